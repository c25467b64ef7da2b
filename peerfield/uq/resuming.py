"""A fit's checkpoint, which knows what it is of, so that no other fit resumes from it."""

from collections.abc import Mapping

from peerfield.simulation.setting import as_first_released
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.files import PathLike
from peerfield.uq.posing import Posed


def open_checkpoint(
    folder: PathLike | None, resume: bool, posed: Posed, choices: object
) -> Checkpoint:
    return Checkpoint(folder, resume, *_described(posed, choices))


def open_checkpoint_of_many(
    folder: PathLike | None, resume: bool, posed: Mapping[str, Posed], choices: object
) -> Checkpoint:
    each = {label: _described(one, choices)[0] for label, one in posed.items()}
    about = dict(next(iter(each.values())))
    for name in ("model", "data"):
        about[name] = {label: own[name] for label, own in each.items()}
    return Checkpoint(folder, resume, about)


def _described(posed: Posed, choices: object) -> tuple[dict[str, object], dict[str, object]]:
    """All that the fit depends on. Stored checkpoints hold fingerprints of just this form."""
    forward = posed.forward
    problem = posed.problem
    model = forward.model
    network = forward.simulator.network
    data = problem.data
    priors = {name: str(parameter) for name, parameter in forward.simulator.parameters.items()}
    estimated = [priors, list(problem.space.names), problem.space.width]
    formerly = as_first_released(model, forward.options, network)
    formerly.setdefault("model", [model.to_dict() if model else None, *estimated])
    # Where its data file lies changes with an upgrade, and is of no account.
    definition = model.replace(data=None).to_dict() if model else None
    about: dict[str, object] = {
        "model": [definition, *estimated],
        "data": {
            "times": data.times,
            "variables": data.variables,
            "values": data.values,
            "as_shares": data.as_shares,
            "sample_sizes": data.sample_sizes,
            "notes": None,
            "source": None,
        },
        "population": [forward.options, network and network.arrays()],
        "seed": problem.seed,
        "choice of options": choices,
    }
    return about, formerly

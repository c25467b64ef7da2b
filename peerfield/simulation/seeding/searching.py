"""`best_seeds`: whom to start in a state, so that a variable ends highest or lowest."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from peerfield.agents.compiled.chosen_starts import Trial
from peerfield.agents.compiled.simulator import AgentSimulator
from peerfield.core.foreign import is_simulator
from peerfield.data.networks.contact_clock import cautions_of_run
from peerfield.data.networks.first_adopters import usual_state
from peerfield.data.networks.names import names_of
from peerfield.data.networks.network import Network
from peerfield.data.networks.population import NetworkLike
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.simulation.seeding.candidates import Candidates, candidates_of
from peerfield.simulation.seeding.greedy import Search, runs_in_search
from peerfield.simulation.seeding.result import CHOICES, Seeds
from peerfield.simulation.seeding.returns import threshold_cautions
from peerfield.simulation.setting import Setting
from peerfield.support import limits, seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, unknown, warn
from peerfield.support.files import PathLike
from peerfield.support.progress import progress_bar
from peerfield.support.workers import Workers, worker_count

_CLEAR_GAP = 2  # Standard errors.


def best_seeds(
    model: Model | PathLike,
    count: int,
    *,
    state: str,
    network: NetworkLike,
    maximise: str | None = None,
    minimise: str | None = None,
    at: float | None = None,
    candidates: int | Iterable[Hashable] | None = None,
    replicates: int = 2000,
    level: str = "agents",
    agents: int | None = None,
    seed: int = 0,
    workers: Workers = None,
) -> Seeds:
    """Search for the people to start in a state, by greedy selection on common random numbers.

    Only the chosen start in `state`. The others start as `[states]` and `[seeding]` say, with
    that state's own size added to the largest other one. If a table of people gives the states,
    the others all keep theirs.

    Parameters
    ----------
    model : Model, str or path
        A model with transitions and no strata, a bundled model's name or a model file.
    count : int
        How many seeds to choose.
    state : str
        The state in which they start.
    network : str, path, graph or Network
        The people to choose from, as for `run`.
    maximise, minimise : str, optional
        The state or observable whose mean is to be highest, or lowest. Give one of the two.
    at : float, optional
        The time at which that counts. By default the model's `end`.
    candidates : int or iterable, optional
        The labels of those who may be chosen, or how many of the highest degree to try. By
        default 250.
    replicates : int
        How many runs decide between the last two candidates for each pick, and how many fresh
        ones judge the result. Worse candidates are dropped after fewer.
    level : {"agents"}
        The search runs only on the compiled agents.
    agents : int, optional
        The size of a generated network.
    seed : int
        Decides the runs, and a generated network.
    workers : int or executor, optional
        How many cores to use, or an executor or Dask client. By default all cores. Results do
        not depend on it.

    Returns
    -------
    Seeds
        The picks with their gains, beside seeds of the highest degree and random ones.

    Examples
    --------
    >>> star = pf.Network.from_ties(5, [2, 2, 2, 2], [0, 1, 3, 4])
    >>> spread = pf.Transition("S", "I", "contacts(I)")
    >>> si = pf.Model(states={"S": 5, "I": 0}, transitions=[spread], end=1)
    >>> found = pf.best_seeds(si, 1, state="I", maximise="I", network=star, replicates=200)
    >>> found.table["person"].tolist()
    ['2']
    """
    count = limits.whole_number("the number of seeds", count)
    replicates = limits.whole_number("the number of replicates", replicates, least=2)
    limits.whole_number("seeds times replicates", count * replicates, most=limits.OUTPUT_VALUES)
    worker_count(workers)
    if (maximise is None) == (minimise is None):
        raise PeerfieldError("give one variable, either to --maximise or to --minimise.")
    model = _searchable(model, level)
    setting = Setting.of(model, agents, network, seed)
    trial = _trial(setting, state, str(maximise or minimise), at)
    ties = setting.network
    assert ties is not None
    pool = candidates_of(ties, state, count, candidates, seed)
    cautions = [*pool.cautions, *threshold_cautions(model.process)]
    cautions += cautions_of_run(ties, trial.time) + model.process.series.cautions_until(trial.time)
    warn(*trial.simulator.cautions, *cautions)

    sign = 1 if minimise is None else -1
    judged = 1 + count * (len(CHOICES) - ties.mixed)
    runs = runs_in_search(len(pool.tried), count, replicates) + judged * replicates
    with progress_bar("seeds", runs) as bar:
        search = Search(trial, replicates, seed, workers, bar)
        chosen = search.choose(pool.tried, count, sign)
        found = _judged(search, _rivals(chosen, pool, ties, replicates, seed))
    doubts = _doubts(search.blind_picks, found, sign)
    warn(*doubts)

    names = names_of(ties)
    options = {
        **setting.options,
        "count": count,
        "state": state,
        "maximise": maximise,
        "minimise": minimise,
        "at": trial.time,
        "candidates": (
            [names[one] for one in pool.allowed] if isinstance(candidates, Iterable) else candidates
        ),
        "replicates": replicates,
        "level": level,
        "seed": seed,
    }
    return Seeds(
        table=_table([names[one] for one in chosen], found),
        people=_first_adopters(model, ties, chosen, state),
        findings=(_summary(trial.variable, found), _where_others_start(trial, ties)),
        notes=(*trial.simulator.notes, *cautions, *doubts),
        model=setting.model,
        network=ties,
        options=options,
    )


def _searchable(model: Model | PathLike, level: str) -> Model:
    if is_simulator(model):
        raise PeerfieldError("the search for seeds builds its own agents. Give the model itself.")
    if level != "agents":
        raise PeerfieldError(
            f"the search for seeds runs only at the level agents, not {level}. Search there, and "
            "run its table of people at any level with --nodes."
        )
    model = load(model)
    if not model.dynamics.has_rates:
        raise PeerfieldError(
            f"the search for seeds cannot hold {model.dynamics.name}. Use a model with transitions."
        )
    if model.process.mixing is not None:
        raise PeerfieldError(
            "the search for seeds cannot hold strata, since a seed's stratum is not known. Give "
            "people attributes instead."
        )
    return model


def _trial(setting: Setting, state: str, variable: str, at: float | None) -> Trial:
    model = setting.model
    if setting.network is None:
        raise PeerfieldError(
            "the search for seeds needs people to choose from. Give --network or --nodes."
        )
    if state not in model.states:
        raise PeerfieldError(unknown("state", state, model.states))
    time = model.end if at is None else at
    if time is None:
        raise PeerfieldError("the model has no `end`. Add one, or give the time with --at.")
    if not model.start < time < np.inf:
        raise PeerfieldError(
            f"--at must be after the model's start, {model.start:g}, not {time:g}."
        )
    simulator = setting.build("agents")
    assert isinstance(simulator, AgentSimulator)
    if variable not in simulator.variables:
        raise PeerfieldError(unknown("variable", variable, simulator.variables))
    # One ordinary run meets every check of the model and the time, and compiles the engine.
    for problem in simulator.simulate({}, np.array([time]), np.array([0])).failures.values():
        raise PeerfieldError(f"{model.name} at level agents: {problem}")

    seeded = model.states.index(state)
    sizes = model.process.own_sizes.copy()
    if setting.network.states is None:
        rounded_away = simulator.too_few(sizes)
        sizes = _without(sizes, seeded, state)
        outdated = set(rounded_away) - set(simulator.too_few(sizes))
        simulator.cautions = [one for one in simulator.cautions if one not in outdated]
        simulator.notes = [one for one in simulator.notes if one not in outdated]
    return Trial(simulator, seeded, sizes, variable, float(time))


def _without(sizes: Floats, seeded: int, state: str) -> Floats:
    """The initial sizes, with that of the seeded state added to the largest other."""
    others = np.where(np.arange(len(sizes)) == seeded, 0.0, sizes)
    if not others.any():
        raise PeerfieldError(
            f"everyone starts in {state}, so the state of those who are not chosen is not known. "
            "Give another state an initial size."
        )
    others[others.argmax()] += sizes[seeded]
    return others


def _where_others_start(trial: Trial, network: Network) -> str:
    if network.states is not None:
        return "Those who are not chosen start as the table of people says."
    states = trial.simulator.model.states
    largest = states[trial.sizes.argmax()]
    others = [name for name, size in zip(states, trial.sizes, strict=True) if size > 0]
    others.remove(largest)
    if not others:
        return f"Everyone who is not chosen starts in {largest}."
    return (
        f"Only the chosen start in {states[trial.state]}. Each run deals people to "
        f"{listing(others)} as the model says, and the rest to {largest}; a chosen person leaves "
        f"the state that they were dealt. A table of just the chosen, as --nodes, starts nobody in "
        f"{listing(others)}."
    )


def _rivals(
    chosen: Integers, pool: Candidates, network: Network, runs: int, seed: int
) -> dict[str, Integers]:
    """The seeds of each of `CHOICES`, by run and pick."""
    sets = {"value": chosen[None]}
    if not network.mixed:
        sets["by_degree"] = pool.by_degree(len(chosen), runs, seeds.generator(seed, "by degree"))
    sets["at_random"] = pool.at_random(len(chosen), runs, seeds.generator(seed, "random seeds"))
    return sets


def _judged(search: Search, rivals: dict[str, Integers]) -> dict[str, Floats]:
    """The variable by number of seeds, from none, and by fresh run."""
    unseeded = search.judge(np.empty((1, 0), np.int64))
    return {
        name: np.array([unseeded, *(search.judge(sets[:, : k + 1]) for k in range(sets.shape[1]))])
        for name, sets in rivals.items()
    }


def _error(runs: Floats) -> Floats:
    """Of the mean over the last axis."""
    return np.asarray(runs.std(axis=-1, ddof=1) / np.sqrt(runs.shape[-1]))


def _table(people: list[str], found: dict[str, Floats]) -> pd.DataFrame:
    table = pd.DataFrame({"pick": np.arange(1, len(people) + 1), "person": people})
    columns = {"gain": np.diff(found["value"], axis=0)}
    columns |= {name: runs[1:] for name, runs in found.items()}
    for name, runs in columns.items():
        table[name] = runs.mean(axis=1)
        table[f"{name}_se"] = _error(runs)
    return table


def _summary(variable: str, found: dict[str, Floats]) -> str:
    def mean(runs: Floats) -> str:
        return f"{runs.mean():.4g} (se {_error(runs):.2g})"

    greedy = found["value"]
    rivals = [f"{mean(found[name][-1])} {name.replace('_', ' ')}" for name in list(found)[1:]]
    return (
        f"In {greedy.shape[1]:,} fresh runs, {variable} has the mean {mean(greedy[-1])} with these "
        f"seeds, against {listing(rivals)}, and {mean(greedy[0])} with none."
    )


def _doubts(blind_picks: list[int], found: dict[str, Floats], sign: float) -> list[str]:
    doubts = []
    if blind_picks:
        doubts.append(
            f"All candidates did alike at pick {listing(blind_picks)}, so the search took the "
            "first by degree. Check that a seed can change the variable by that time."
        )
    for name, runs in found.items():
        lead = sign * (runs[-1] - found["value"][-1])
        if lead.mean() > _CLEAR_GAP * _error(lead):
            doubts.append(
                f"Seeds chosen {name.replace('_', ' ')} did better than the search's. Use more "
                "replicates or candidates, unless the seeds only work together."
            )
    return doubts


def _first_adopters(model: Model, network: Network, chosen: Integers, state: str) -> pd.DataFrame:
    """A table that gives this population back, with the chosen in their state."""
    usual = usual_state(model, model.process.own_sizes)
    states = np.full(network.size, usual, object)
    if network.states is not None:
        states[:] = network.states.tolist()
    states[chosen] = state
    given = {name: own for name, own in network.attributes.items() if name not in network.generated}
    everyone = pd.DataFrame({"person": names_of(network), "state": states.tolist(), **given})
    # Labels may be those of a table, whose people and their order must not be lost.
    if network.labels is not None or given:
        return everyone
    return everyone[states != usual].reset_index(drop=True)

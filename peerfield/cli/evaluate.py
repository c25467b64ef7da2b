"""`peerfield evaluate`: a saved policy beside its baselines."""

from typing import TYPE_CHECKING, Any

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


@click.command("evaluate")
@click.argument("folder", metavar="DIR")
@click.option(
    "--episodes", type=int, metavar="N", help="How many unseen populations. [default: up to 2000]"
)
@click.option(
    "--model", "source", metavar="MODEL", help="Another model with the same states and levers."
)
@click.option("--level", help="Another level than it was trained on.")
@click.option(
    "--draws", metavar="DIR", help="A fit's folder: each episode takes its parameters from there."
)
@options.population
@options.common
def command(
    folder: str,
    episodes: int | None,
    source: str | None,
    level: str | None,
    draws: str | None,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """Score the policy that `train` saved in DIR, beside its baselines and a short rule."""
    output = Output(out, overwrite)
    from peerfield.data.folder import read_record
    from peerfield.model.definition import Model
    from peerfield.policy_rl.evaluation import evaluate

    if source:
        model = load_model(source, settings)
    else:
        trained_on = Model(**read_record(folder, "train")["model"])
        model = load_model(trained_on, settings)
    given = {
        "level": level,
        "draws": draws,
        "agents": agents,
        "network": network_options.read(),
        "workers": workers,
    }
    # What is not given stays as it was in training.
    changes: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    if source is not None or settings:
        changes["model"] = model
    evaluation = evaluate(folder, episodes, seed=seed, **changes)
    with output.saved(evaluation):
        title = f"{model.name}: the objective under each policy"
        # Each line of the rule is a paragraph, since those are wrapped.
        show(title, evaluation.table, "\n".join(evaluation.findings).splitlines())

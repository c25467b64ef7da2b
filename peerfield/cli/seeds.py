"""`peerfield seeds`: whom to start in a state."""

from typing import TYPE_CHECKING

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


@click.command("seeds")
@click.argument("source", metavar="MODEL")
@click.option("--count", type=int, required=True, metavar="K", help="How many seeds to choose.")
@click.option("--state", required=True, metavar="STATE", help="The state in which they start.")
@click.option("--maximise", metavar="VARIABLE", help="The state or observable to make highest.")
@click.option("--minimise", metavar="VARIABLE", help="Or the one to make lowest.")
@click.option(
    "--at",
    "--until",
    type=float,
    metavar="T",
    help="The time at which it counts. [default: the model's end]",
)
@click.option(
    "--candidates",
    type=int,
    metavar="N",
    help="Try only so many people, of the highest degree. [default: 250]",
)
@click.option(
    "--among",
    multiple=True,
    metavar="PEOPLE",
    help="Choose only among these, with commas between. Repeatable.",
)
@click.option(
    "--replicates",
    type=int,
    default=2000,
    show_default=True,
    metavar="R",
    help="The runs that decide each pick, and the fresh ones that judge it.",
)
@click.option("--level", default="agents", show_default=True, help="Only agents can search.")
@options.population
@options.common
def command(
    source: str,
    count: int,
    state: str,
    maximise: str | None,
    minimise: str | None,
    at: float | None,
    candidates: int | None,
    among: tuple[str, ...],
    replicates: int,
    level: str,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """Search for the best people to start in a state of MODEL."""
    if among and candidates is not None:
        raise PeerfieldError(
            "--among names the candidates, and --candidates counts them. Give one."
        )
    output = Output(out, overwrite)
    model = load_model(source, settings)
    network = network_options.read()
    labels = [label.strip() for text in among for label in text.split(",")]
    from peerfield.simulation.seeding.searching import best_seeds

    found = best_seeds(
        model,
        count,
        state=state,
        network=network,
        maximise=maximise,
        minimise=minimise,
        at=at,
        candidates=labels or candidates,
        replicates=replicates,
        level=level,
        agents=agents,
        seed=seed,
        workers=workers,
    )
    with output.saved(found):
        errors = [name for name in found.table if name.endswith("_se") and name != "gain_se"]
        show(found.title, found.table.drop(columns=errors), found.findings, found.notes)

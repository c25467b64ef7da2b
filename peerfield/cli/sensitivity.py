"""`peerfield sensitivity`: which parameters an output depends on."""

from typing import TYPE_CHECKING

import click

from peerfield.cli import options
from peerfield.cli.inputs import PriorOptions, load_model_to_vary
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


@click.command("sensitivity")
@click.argument("source", metavar="MODEL")
@click.option("--method", default="prcc", show_default=True, help="prcc or sobol.")
@click.option(
    "--output",
    "variable",
    required=True,
    metavar="VARIABLE",
    help="The state or observable to explain.",
)
@click.option(
    "--at",
    "--until",
    type=float,
    metavar="T",
    help="The time to look at. [default: the model's end]",
)
@click.option("--samples", type=int, default=1024, show_default=True)
@options.level
@options.priors
@options.population
@options.common
def command(
    source: str,
    method: str,
    variable: str,
    at: float | None,
    samples: int,
    level: str,
    prior_options: PriorOptions,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """Say which of the parameters with priors an output of MODEL depends on."""
    output = Output(out, overwrite)
    priors = prior_options.priors
    model = load_model_to_vary(source, settings, prior_options.estimated)
    network = network_options.read()
    from peerfield.uq.sensitivity import sensitivity

    found = sensitivity(
        model,
        variable,
        method=method,
        at=at,
        samples=samples,
        level=level,
        priors=priors,
        estimate=prior_options.estimated,
        agents=agents,
        network=network,
        seed=seed,
        workers=workers,
    )
    with output.saved(found):
        title = f"{model.name}: {found.output} at time {found.time:g}"
        show(title, found.table, found.findings, found.subject.notes)

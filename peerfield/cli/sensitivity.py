from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output


@click.command("sensitivity")
@click.argument("model")
@click.option("--method", default="prcc", show_default=True, help="prcc or sobol.")
@click.option(
    "--output", required=True, metavar="VARIABLE", help="The state or observable to explain."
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
def command(**given: Any) -> None:
    """Say which of the parameters with priors an output of MODEL depends on."""
    output, model = Output(given), options.take_model_with_priors(given)
    options.take_network(given)
    from peerfield.uq.sensitivity import sensitivity

    found = sensitivity(model, **given)
    output.finish(
        found,
        f"{model.name}: {found.output} at time {found.time:g}",
        found.table,
        found.findings,
        found.subject.notes,
    )

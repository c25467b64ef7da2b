from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output


@click.command("run")
@click.argument("model")
@options.level
@click.option("--replicates", type=int, default=1, show_default=True, metavar="R")
@click.option(
    "--switch-at",
    type=int,
    metavar="N",
    help="zoom: the head count at which equations take over. [default: 1000]",
)
@options.population
@options.span
@options.common
def command(**given: Any) -> None:
    """Run MODEL at one level."""
    output, model = Output(given), options.take_model(given)
    options.take_network(given)
    from peerfield.simulation.running import run

    result = run(model, **given)
    output.finish(
        result,
        f"{model.name} at level {result.level}: {result.population}",
        result.summary(),
        notes=result.notes,
    )

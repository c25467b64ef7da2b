from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output
from peerfield.support.errors import PeerfieldError


@click.command("analyse")
@click.argument("model")
@click.option(
    "--infected",
    metavar="STATES",
    help="For R0: the infected states, with commas between. [default: worked out]",
)
@click.option(
    "--at",
    type=float,
    metavar="T",
    help="Hold the rates as they are at this time. [default: the start]",
)
@click.option("--network", metavar="NET", help="For the mean degree that contacts() needs.")
@options.common
def command(infected: str | None, **given: Any) -> None:
    """Find the equilibria of MODEL's equations, their stability, and R0."""
    output, model = Output(given), options.take_model(given)
    from peerfield.report.analysis import Analysis
    from peerfield.simulation.analysis import equilibria, r0

    try:
        threshold = repr(
            r0(
                model,
                (infected and [name.strip() for name in infected.split(",")]) or None,
                **given,
            )
        )
    except PeerfieldError as error:
        if infected:
            raise
        threshold = f"No R0: {error}"
    found = Analysis(model, equilibria(model, **given), threshold, given)
    output.finish(found, f"{model.name}: equilibria", found.table, found.findings)

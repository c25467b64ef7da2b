import warnings
from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output
from peerfield.support.errors import PeerfieldError, PeerfieldWarning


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
@click.option(
    "--network", metavar="NET", help="The network. R0 is then that of the pair equations."
)
@options.common
def command(infected: str | None, **given: Any) -> None:
    """Find the equilibria of MODEL's equations, their stability, and R0."""
    output, model = Output(given), options.take_model(given)
    from peerfield.report.analysis import Analysis
    from peerfield.simulation.analysis import equilibria, r0

    states = [name.strip() for name in infected.split(",")] if infected else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PeerfieldWarning)
        try:
            threshold = repr(r0(model, states, **given))
        except PeerfieldError as error:
            if infected:
                raise
            threshold = f"No R0: {error}"
        points = equilibria(model, **given)
    cautions = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    found = Analysis(model, points, threshold, given, cautions)
    words = [*found.findings, *(f"Warning: {caution}" for caution in cautions)]
    output.finish(found, f"{model.name}: equilibria", found.table, words)

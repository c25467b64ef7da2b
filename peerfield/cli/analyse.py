"""`peerfield analyse`: equilibria, their stability, and R0."""

import warnings

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model, split_names
from peerfield.cli.output import Output
from peerfield.support.errors import PeerfieldError, PeerfieldWarning


@click.command("analyse")
@click.argument("source", metavar="MODEL")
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
def command(
    source: str,
    infected: str | None,
    at: float | None,
    network: str | None,
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """Find the equilibria of MODEL's equations, their stability, and R0."""
    output = Output(out, overwrite)
    model = load_model(source, settings)
    from peerfield.report.analysis import Analysis
    from peerfield.simulation.analysis import equilibria, r0

    states = split_names(infected) if infected else None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PeerfieldWarning)
        try:
            r0_text = repr(r0(model, states, network=network, at=at, seed=seed))
        except PeerfieldError as error:
            if infected:
                raise
            r0_text = f"No R0: {error}"
        points = equilibria(model, network=network, at=at, seed=seed)
    cautions = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    recorded = {"at": at, "network": network, "seed": seed}
    analysis = Analysis(model, points, r0_text, recorded, cautions)
    paragraphs = [*analysis.findings, *(f"Warning: {caution}" for caution in cautions)]
    output.finish(analysis, f"{model.name}: equilibria", analysis.table, paragraphs)

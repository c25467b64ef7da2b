"""`peerfield analyse`: equilibria, their stability, and R0."""

import click

from peerfield.cli import network_options, options
from peerfield.cli.inputs import load_model, split_names
from peerfield.cli.output import Output, show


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
@network_options.network("The network, or its layers. R0 is then that of the pair equations.")
@options.common
def command(
    source: str,
    infected: str | None,
    at: float | None,
    network: network_options.Source,
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """Find the equilibria of MODEL's equations, their stability, and R0."""
    output = Output(out, overwrite)
    model = load_model(source, settings)
    from peerfield.report.analysis import analyse

    states = split_names(infected) if infected else None
    analysis = analyse(model, infected=states, network=network, at=at, seed=seed)
    with output.saved(analysis):
        warnings = [f"Warning: {caution}" for caution in analysis.warnings]
        show(
            f"{model.name}: equilibria",
            analysis.table if analysis.equilibria else None,
            [*analysis.findings, *warnings],
        )

from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output


@click.command("compare")
@click.argument("model")
@click.option(
    "--levels",
    default="ode,agents",
    show_default=True,
    help="The levels, with commas between; or all.",
)
@click.option("--replicates", type=int, default=100, show_default=True, metavar="R")
@click.option(
    "--within",
    type=float,
    default=0.01,
    show_default=True,
    help="The gap to tolerate, as a share of everyone.",
)
@options.population
@options.span
@options.common
@click.option("--data", metavar="FILE", help="A table to draw. [default: the model's own]")
@options.observe
@options.table
def command(levels: str, **given: Any) -> None:
    """Run MODEL at several levels, and say whether the mean field is adequate."""
    output, model = Output(given), options.take_model(given)
    options.take_network(given)
    given["data"] = options.take_table(given, given["data"] or model.data_file)
    from peerfield.simulation.comparison import compare

    comparison = compare(model, [level.strip() for level in levels.split(",")], **given)
    title = f"{model.name}: largest gaps to {comparison.results[comparison.reference].population}"
    output.finish(
        comparison,
        title,
        comparison.gaps if len(comparison.results) == 2 else comparison.ranking,
        comparison.findings,
        comparison.notes,
    )

"""`peerfield compare`: a model at several levels."""

from typing import TYPE_CHECKING

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model, observed_columns, split_names
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show
from peerfield.cli.table_options import TableOptions, table_file

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


@click.command("compare")
@click.argument("source", metavar="MODEL")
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
@table_file
def command(
    source: str,
    levels: str,
    replicates: int,
    within: float,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    until: float | None,
    every: float,
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
    data: str | None,
    observe: tuple[str, ...],
    table_options: TableOptions,
) -> None:
    """Run MODEL at several levels, and say whether the mean field is adequate."""
    output = Output(out, overwrite)
    model = load_model(source, settings)
    network = network_options.read()
    columns = observed_columns(observe)
    table = table_options.read(data or model.data_file)
    from peerfield.simulation.comparing import compare

    comparison = compare(
        model,
        split_names(levels),
        agents=agents,
        network=network,
        replicates=replicates,
        until=until,
        every=every,
        within=within,
        data=table,
        observe=columns,
        seed=seed,
        workers=workers,
    )
    with output.saved(comparison):
        reference = comparison.results[comparison.reference]
        title = f"{model.name}: largest gaps to {reference.population}"
        summary = comparison.gaps if len(comparison.results) == 2 else comparison.ranking
        show(title, summary, comparison.findings, comparison.notes)

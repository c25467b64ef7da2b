from typing import Any

import click

from peerfield.cli import options
from peerfield.support.errors import PeerfieldError


@click.command("data")
@click.argument("file", required=False)
@options.table
@click.option("--network", metavar="FILE", help="Show a network file.")
@options.network_files
def command(file: str | None, **given: Any) -> None:
    """Show what is read from the table FILE, or from a network."""
    from peerfield.data.networks.files import read_network
    from peerfield.report.page import table_text

    options.take_network(given)
    network, table = given["network"], options.take_table(given, file)
    notes: list[str] = []
    if table is None and network is None:
        raise PeerfieldError("give a table, as in `peerfield data survey.csv`, or --network FILE.")
    if table is not None:
        series = table.rows.groupby("variable", sort=False).agg(
            values=("value", "size"),
            first=("time", "min"),
            last=("time", "max"),
            least=("value", "min"),
            most=("value", "max"),
        )
        click.echo(f"{table_text(series.reset_index())}\n\n{table_text(table.to_frame())}")
        notes += table.notes
    if network is not None:
        network = read_network(network)
        click.echo(repr(network).strip("<>"))
        for what, names in (("Attributes", network.attributes), ("Groups", network.groups)):
            if names:
                click.echo(f"{what}: {', '.join(names)}")
        notes += network.notes
    for note in notes:
        click.echo(f"Note: {note}", err=True)

"""`peerfield data`: what is read from a table or a network."""

from typing import TYPE_CHECKING

import click

from peerfield.cli.network_options import NetworkOptions, network_files
from peerfield.cli.table_options import TableOptions, table_file
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.data.networks.network import Network
    from peerfield.data.tables.table import Table


@click.command("data")
@click.argument("file", required=False)
@table_file
@click.option("--network", metavar="FILE", help="Show a network file.")
@network_files
@click.option("--csv", "as_csv", is_flag=True, help="Write the table as time,variable,value.")
def command(
    file: str | None, as_csv: bool, table_options: TableOptions, network_options: NetworkOptions
) -> None:
    """Show what is read from the table FILE, or from a network."""
    from peerfield.data.networks.files import read_network

    source = network_options.read()
    table = table_options.read(file)
    if table is None and source is None:
        raise PeerfieldError("give a table, as in `peerfield data survey.csv`, or --network FILE.")
    if as_csv and (table is None or source is not None):
        raise PeerfieldError("--csv writes a table. Give one, and no network.")
    notes: list[str] = []
    if table is not None:
        if as_csv:
            _write_csv(table)
        else:
            _print_table(table)
        notes += table.notes
    if source is not None:
        network = read_network(source)
        _print_network(network)
        notes += network.notes
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def _print_table(table: "Table") -> None:
    from peerfield.report.page import table_text

    series = table.rows.groupby("variable", sort=False).agg(
        values=("value", "size"),
        first=("time", "min"),
        last=("time", "max"),
        least=("value", "min"),
        most=("value", "max"),
    )
    click.echo(f"{table_text(series.reset_index())}\n\n{table_text(table.to_frame())}")


def _write_csv(table: "Table") -> None:
    """As UTF-8 bytes, so that no console's code page can change a name."""
    from peerfield.data.folder import csv_bytes

    click.echo(csv_bytes(table.to_frame()), nl=False)


def _print_network(network: "Network") -> None:
    click.echo(repr(network).strip("<>"))
    if network.states is not None:
        click.echo(f"Initial states: {', '.join(sorted(set(network.states.tolist())))}")
    if network.attributes:
        click.echo(f"Attributes: {', '.join(network.attributes)}")
    if network.groups:
        click.echo(f"Groups: {', '.join(network.groups)}")

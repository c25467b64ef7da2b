"""`peerfield data`: what is read from a table or a network."""

from typing import TYPE_CHECKING

import click

from peerfield.cli.network_options import NetworkOptions, network, network_files
from peerfield.cli.table_options import TableOptions, table_file
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.data.networks.network import Network
    from peerfield.data.networks.plan import Plan
    from peerfield.data.tables.table import Table


@click.command("data")
@click.argument("file", required=False)
@table_file
@network("Show a network file or a recipe. Repeat it for named layers.")
@network_files
@click.option("--csv", "as_csv", is_flag=True, help="Write the table as time,variable,value.")
def command(
    file: str | None, as_csv: bool, table_options: TableOptions, network_options: NetworkOptions
) -> None:
    """Show what is read from the table FILE, or from a network."""
    source = network_options.read()
    if source == "mixed":
        raise PeerfieldError("mixed has no ties to show. Give a file or a recipe.")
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
        ties = _built(source)
        _print_network(ties)
        notes += ties.notes
    for note in notes:
        click.echo(f"Note: {note}", err=True)


def _built(source: "Plan | str") -> "Network":
    """A recipe gets the default size, unless files or tables say who there is."""
    from peerfield.data.networks.files import plan_network
    from peerfield.model.head_count import DEFAULT_AGENTS

    plan = plan_network(source) if isinstance(source, str) else source
    return plan.built(None, 0, DEFAULT_AGENTS, usual_state="")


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
    from peerfield.data.networks.contact_clock import span_text

    click.echo(repr(network).strip("<>"))
    for name, layer in network.layers.items():
        span = f", {span_text(layer)}" if layer.timed else ""
        click.echo(f"Layer {name}: {repr(layer).rpartition(' people, ')[2].rstrip('>')}{span}")
    if network.timed and not network.layers:
        click.echo(f"Contacts: {span_text(network)}")
    if network.states is not None:
        click.echo(f"Initial states: {', '.join(sorted(set(network.states.tolist())))}")
    if network.attributes:
        click.echo(f"Attributes: {', '.join(network.attributes)}")
    if network.groups:
        click.echo(f"Groups: {', '.join(network.groups)}")

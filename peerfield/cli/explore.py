"""`peerfield explore`: the agents and the mean field, in a browser."""

import importlib.util

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model, observed_columns
from peerfield.cli.network_options import NetworkOptions, network_files, with_recipes
from peerfield.cli.table_options import TableOptions, table_file
from peerfield.support.errors import PeerfieldError


@click.command("explore")
@click.argument("source", metavar="MODEL")
@click.argument("data", required=False)
@click.option(
    "--agents",
    type=int,
    metavar="N",
    help="How many agents. [default: a network file's own count, or 300]",
)
@with_recipes(default="ws:6:0.1")
@network_files
@options.observe
@table_file
@options.model_settings
@click.option("--port", type=click.IntRange(1, 65535), default=8765, show_default=True)
@click.option("--browser/--no-browser", default=True, help="Whether to open the page.")
def command(
    source: str,
    data: str | None,
    agents: int | None,
    network_options: NetworkOptions,
    observe: tuple[str, ...],
    table_options: TableOptions,
    seed: int,
    settings: tuple[str, ...],
    port: int,
    browser: bool,
) -> None:
    """Watch MODEL's agents beside its mean field and DATA, in a browser on this machine."""
    if not all(map(importlib.util.find_spec, ("solara", "altair"))):
        raise PeerfieldError(
            'explore needs the extra viz. In Peerfield\'s folder, run: pip install ".[viz]"'
        )
    model = load_model(source, settings)
    network = network_options.read()
    columns = observed_columns(observe)
    table = table_options.read(data or model.data_file)
    from peerfield.explorer.model import ExplorerSetup
    from peerfield.explorer.server import serve

    setup = ExplorerSetup(model, table, agents=agents, network=network, observe=columns, seed=seed)
    serve(setup, port, browser)

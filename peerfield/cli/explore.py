import importlib.util
from typing import Any

import click

from peerfield.cli import options
from peerfield.support.errors import PeerfieldError


@click.command("explore")
@click.argument("model")
@click.argument("data", required=False)
@click.option(
    "--agents",
    type=int,
    metavar="N",
    help="How many agents. [default: a network file's own count, or 300]",
)
@click.option(
    "--network",
    metavar="NET",
    help="mixed, regular:K, er:K, ba:M, ws:K:P, or a file. [default: ws:6:0.1]",
)
@options.network_files
@options.observe
@options.table
@options.model_settings
@click.option("--port", type=click.IntRange(1, 65535), default=8765, show_default=True)
@click.option("--browser/--no-browser", default=True, help="Whether to open the page.")
def command(port: int, browser: bool, **given: Any) -> None:
    """Watch MODEL's agents beside its mean field and DATA, in a browser on this machine."""
    if not all(map(importlib.util.find_spec, ("solara", "altair"))):
        raise PeerfieldError(
            'explore needs the extra viz. In Peerfield\'s folder, run: pip install ".[viz]"'
        )
    model = options.take_model(given)
    options.take_network(given)
    table = options.take_table(given, given.pop("data") or model.data_file)
    from peerfield.explorer.scene import Scene
    from peerfield.explorer.server import serve

    serve(Scene(model, table, **given), port, browser)

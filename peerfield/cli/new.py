"""`peerfield new`: a model file to start from."""

import re
from importlib import resources
from pathlib import Path

import click

from peerfield.support.errors import PeerfieldError
from peerfield.support.files import write_text


@click.command("new")
@click.argument("file", default="my_model.toml")
@click.option("--overwrite", is_flag=True, help="Replace a file of that name.")
def command(file: str, overwrite: bool) -> None:
    """Write a commented starter model to FILE."""
    path = Path(file if file.lower().endswith(".toml") else f"{file}.toml")
    if path.exists() and not overwrite:
        raise PeerfieldError(f"{path}: exists already. Choose another name, or add --overwrite.")
    starter = resources.files("peerfield.cli").joinpath("starter.toml").read_text("utf-8")
    name = re.sub(r"\W", "_", path.stem)
    write_text(path, starter.replace("my_model", name))
    click.echo(f"Written to {path}. Edit it, and then: peerfield run {path}")

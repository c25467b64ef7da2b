"""The `peerfield` command."""

import logging
from typing import Any

import click

from peerfield.cli import (
    analyse,
    compare,
    data,
    evaluate,
    explore,
    fit,
    models,
    new,
    run,
    sensitivity,
    train,
)
from peerfield.cli.output import gathering_warnings
from peerfield.support.errors import PeerfieldError


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            with gathering_warnings(context):
                return super().invoke(context)
        except PeerfieldError as error:
            raise _BadInput(str(error)) from None
        except MemoryError:
            raise _BadInput(
                "this needs more memory than there is. Use fewer agents or replicates."
            ) from None
        except KeyboardInterrupt:
            click.echo(
                "\nStopped. A long fit or training with --out goes on with --resume.", err=True
            )
            context.exit(130)


class _SayOnce(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        click.echo(record.getMessage(), err=True)
        self.setLevel(logging.CRITICAL)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="peerfield")
def main() -> None:
    """Write a model of spreading behaviour once; run it as equations or as agents.

    MODEL is a bundled name (see `peerfield models`) or the path of a model file.
    """
    compiling = logging.getLogger("peerfield.compiling")
    compiling.setLevel(logging.INFO)
    compiling.handlers = [_SayOnce()]


for module in (
    run,
    compare,
    analyse,
    fit,
    sensitivity,
    train,
    evaluate,
    explore,
    models,
    new,
    data,
):
    main.add_command(module.command)

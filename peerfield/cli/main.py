"""The `peerfield` command."""

import logging
from collections import Counter
from contextlib import suppress
from typing import Any

import click

from peerfield.cli import (
    analyse,
    compare,
    data,
    evaluate,
    explore,
    fit,
    forecast,
    models,
    new,
    run,
    seeds,
    sensitivity,
    train,
)
from peerfield.cli.output import gathering_warnings
from peerfield.support.console import escape_unprintable, say_in_passing
from peerfield.support.errors import PeerfieldError, warn

_EXIT_INTERRUPTED = 130  # As shells report it: 128 and the number of SIGINT.


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Turns warnings, errors and Ctrl-C into plain messages and exit codes."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        escape_unprintable()  # Before the arguments are parsed, which may print help or an error.
        return super().main(*arguments, **options)

    def resolve_command(
        self, context: click.Context, arguments: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(context, arguments)
        if command is not None:
            _warn_of_repeats(command, rest)
        return name, command, rest

    def invoke(self, context: click.Context) -> object:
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
            context.exit(_EXIT_INTERRUPTED)


def _warn_of_repeats(command: click.Command, arguments: list[str]) -> None:
    """Click would keep the last value in silence."""
    with suppress(click.UsageError):  # The command's own parsing reports it.
        _, _, given = command.make_parser(click.Context(command)).parse_args(list(arguments))
        for option, count in Counter(given).items():
            takes_a_value = isinstance(option, click.Option) and not option.is_flag
            if count > 1 and takes_a_value and not option.multiple:
                warn(f"{option.opts[0]} is given {count} times, and only the last is used.")


class _SayOnce(logging.Handler):
    """Prints the first notice that kernels are compiling, and no later ones."""

    def emit(self, record: logging.LogRecord) -> None:
        say_in_passing(record.getMessage())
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


main.add_command(run.command)
main.add_command(compare.command)
main.add_command(analyse.command)
main.add_command(fit.command)
main.add_command(forecast.command)
main.add_command(sensitivity.command)
main.add_command(seeds.command)
main.add_command(train.command)
main.add_command(evaluate.command)
main.add_command(explore.command)
main.add_command(models.command)
main.add_command(new.command)
main.add_command(data.command)

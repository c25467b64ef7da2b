"""What a command prints and saves."""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import click

from peerfield.support.errors import PeerfieldWarning

if TYPE_CHECKING:
    import pandas as pd

_WARNINGS_KEY = "peerfield.warnings"  # In click's `Context.meta`.
_LINE_WIDTH = 100


class _WarningLog:
    """A command's warnings, each of which is printed once."""

    def __init__(self) -> None:
        self.raised: list[str] = []
        self.printed: set[str] = set()

    def flush(self) -> None:
        for text in self.raised:
            if text not in self.printed:
                click.echo(f"Warning: {text}", err=True)
                self.printed.add(text)
        self.raised.clear()


@contextmanager
def gathering_warnings(context: click.Context) -> Iterator[None]:
    """Keep each `PeerfieldWarning`, to be printed once and plainly after the command's table."""
    log = _WarningLog()
    context.meta[_WARNINGS_KEY] = log
    show_as_usual = warnings.showwarning

    def keep(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if not issubclass(category, PeerfieldWarning):
            show_as_usual(message, category, filename, lineno, file, line)
        elif str(message) not in log.raised:
            log.raised.append(str(message))

    with warnings.catch_warnings(action="always", category=PeerfieldWarning):
        warnings.showwarning = keep
        try:
            yield
        finally:
            log.flush()


class Output:
    """Where a command's result goes. Making one checks the folder, before any work is done."""

    def __init__(self, folder: str | None, overwrite: bool, resume: bool = False) -> None:
        from peerfield.data.folder import check_free
        from peerfield.support.checkpoint import CHECKPOINT

        self.folder = folder
        self.overwrite = overwrite
        if folder is None:
            return
        checkpoint = Path(folder) / CHECKPOINT
        if resume and checkpoint.is_file():
            self.overwrite = True
        check_free(folder, self.overwrite)
        if overwrite and not resume:
            checkpoint.unlink(missing_ok=True)

    @contextmanager
    def saved(self, result: object) -> Iterator[None]:
        """Save `result`, and only then enter the block that prints it, since printing can fail.

        If saving fails, the result is still printed, ahead of the error.
        """
        if self.folder is None:
            yield
            return
        from peerfield.report.saving import save

        try:
            path = save(result, self.folder, overwrite=self.overwrite)
        except (Exception, KeyboardInterrupt):
            yield
            raise
        yield
        click.echo(f"\nReport: {path / 'report.html'}")


def show(
    title: str,
    table: "pd.DataFrame | None",
    paragraphs: Iterable[str] = (),
    notes: Iterable[str] = (),
) -> None:
    """Print the table and paragraphs, and then any warnings and notes that are news."""
    from peerfield.report.page import table_text

    log = click.get_current_context().meta.get(_WARNINGS_KEY, _WarningLog())
    click.echo(title if table is None else f"{title}\n\n{table_text(table)}")
    for paragraph in paragraphs:
        click.echo(f"\n{textwrap.fill(paragraph, _LINE_WIDTH)}")
        log.printed.add(paragraph.removeprefix("Warning: "))
    log.flush()
    for note in notes:
        if note not in log.printed:
            click.echo(f"Note: {note}", err=True)

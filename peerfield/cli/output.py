"""What a command prints and saves."""

import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from peerfield.support.errors import PeerfieldWarning

_WARNED = "peerfield.warned"


@contextmanager
def gathering_warnings(context: click.Context) -> Iterator[None]:
    """Keep each `PeerfieldWarning`, to be printed once and plainly after the command's table."""
    printed = context.meta[_WARNED] = dict[str, bool]()
    usual = warnings.showwarning

    def keep(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, PeerfieldWarning):
            printed.setdefault(str(message), False)
        else:
            usual(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=PeerfieldWarning):
        warnings.showwarning = keep
        try:
            yield
        finally:
            _print_warnings(printed)


def _print_warnings(printed: dict[str, bool]) -> None:
    for text in [text for text, done in printed.items() if not done]:
        click.echo(f"Warning: {text}", err=True)
        printed[text] = True


class Output:
    """Takes --out and --overwrite from the options, and checks the folder before any work."""

    def __init__(self, options: dict[str, Any]) -> None:
        from peerfield.data.folder import check_free
        from peerfield.support.checkpoint import CHECKPOINT

        self.folder, self.overwrite = options.pop("out"), options.pop("overwrite")
        resuming = options.get("resume", False)
        if self.folder is not None:
            checkpoint = Path(self.folder) / CHECKPOINT
            self.overwrite = self.overwrite or (resuming and checkpoint.is_file())
            check_free(self.folder, self.overwrite)
            if self.overwrite and not resuming:
                checkpoint.unlink(missing_ok=True)
        if "resume" in options:
            options["checkpoint"] = self.folder

    def finish(
        self,
        result: object,
        title: str,
        table: Any,
        words: Iterable[str] = (),
        notes: Iterable[str] = (),
    ) -> None:
        from peerfield.report.page import table_text
        from peerfield.report.saving import save

        click.echo(f"{title}\n\n{table_text(table)}")
        printed = click.get_current_context().meta.get(_WARNED, {})
        for paragraph in words:
            click.echo(f"\n{textwrap.fill(paragraph, 100)}")
            printed[paragraph.removeprefix("Warning: ")] = True
        _print_warnings(printed)
        for note in notes:
            if note not in printed:
                click.echo(f"Note: {note}", err=True)
        if self.folder is not None:
            click.echo(
                f"\nReport: {save(result, self.folder, overwrite=self.overwrite) / 'report.html'}"
            )

"""What a command prints and saves."""

import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click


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
        for paragraph in words:
            click.echo(f"\n{textwrap.fill(paragraph, 100)}")
        for note in notes:
            click.echo(f"Note: {note}", err=True)
        if self.folder is not None:
            click.echo(
                f"\nReport: {save(result, self.folder, overwrite=self.overwrite) / 'report.html'}"
            )

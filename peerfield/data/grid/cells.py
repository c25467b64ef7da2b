"""A grid: rows of cells, as text."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.support import limits
from peerfield.support.errors import PeerfieldError


class ExactNumber(str):
    """A number that was stored as one, so that `.` is its decimal mark."""


class Row(NamedTuple):
    """The trimmed cells of a line, with its number for messages."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        """How many cells are not empty."""
        return len(self.cells) - self.cells.count("")

    @property
    def is_comment(self) -> bool:
        return self.cell(0).startswith("#")


class Grid(NamedTuple):
    source: str
    """What messages call the table."""
    rows: list[Row]
    """Those that are not empty, each without the empty cells at its end."""
    separator: str = ""
    """Empty unless the table was text."""


def plain_name(header: str) -> str:
    """A header without its case, underscores and any unit in brackets."""
    without_unit = re.sub(r"[(\[].*|^#", "", header)
    return re.sub(r"[\s_]+", " ", without_unit).strip().casefold()


def label_key(text: str) -> str:
    """The same for labels that differ only in case, Unicode form, spacing or a trailing stop."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())
    spaced = " ".join(folded.split())
    return spaced.rstrip(". ") or spaced


def make_row(line: int, values: Iterable[object]) -> Row:
    cells = [_cell_text(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.replace("\u200b", "").replace("\ufeff", "").split())
    if value is None or value != value:  # NaN, or pandas' NaT.
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return ExactNumber(str(value).removesuffix(".0"))
    return str(value)


def check_size(cell_count: int, source: str) -> None:
    if cell_count > limits.TABLE_CELLS:
        raise PeerfieldError(
            f"{source}: has more than {limits.TABLE_CELLS:,} cells, the limit for a table. "
            "Keep only the part that you need."
        )

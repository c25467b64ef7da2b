"""A grid: rows of cells, as text."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.support import limits
from peerfield.support.errors import PeerfieldError

_SPREADSHEET_ERRORS = frozenset(
    ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#N/A", "#SPILL!", "#CALC!"]
)


class ExactNumber(str):
    """A number that was stored as one, so that `.` is its decimal mark."""


class StoredPercent(ExactNumber):
    """A share that a workbook shows as a percentage: its text is 0.03 for 3%."""


def is_percentage(cell: str) -> bool:
    return isinstance(cell, StoredPercent) or "%" in cell


def is_spreadsheet_error(cell: str) -> bool:
    return cell in _SPREADSHEET_ERRORS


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
        return self.cell(0).startswith("#") and not is_spreadsheet_error(self.cells[0])


class Grid(NamedTuple):
    source: str
    """What messages call the table."""
    rows: list[Row]
    """Those that are not empty, each without the empty cells at its end."""
    separator: str = ""
    """Empty unless the table was text."""
    notes: tuple[str, ...] = ()
    """What was chosen in reading it, such as a sheet. Each is to follow the table's name."""
    copies: frozenset[tuple[int, int]] = frozenset()
    """The line and column of each cell that repeats a merged cell above it."""
    empty_rows: tuple[int, ...] = ()
    """The lines of the rows that are there, but have nothing in any cell."""
    blank_lines: tuple[int, ...] = ()
    """Those of a text that may be such rows, or only spacing."""
    open_ended: bool = False
    """Whether empty rows at its end would not show, as in a workbook."""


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

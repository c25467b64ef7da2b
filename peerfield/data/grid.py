"""A table file as rows of cells, whatever its format, encoding and separator."""

import csv
import datetime
import io
import itertools
import os
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import pandas as pd

from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.files import PathLike, decode, read_bytes

TableLike: TypeAlias = PathLike | pd.DataFrame | Mapping[str, object] | Iterable[object]
"""A file, a data frame, or anything that pandas makes one from, such as a dictionary of columns."""

_XLSX_SIGNATURE = b"PK\x03\x04"  # That of any zip archive.
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"

_SEPARATORS = "\t;|,"  # In order of preference. A comma comes last, since it may be a decimal mark.
_NEARLY_BEST = 0.6  # A preferred separator wins if it splits this share of what the best one does.
_LINES_TO_JUDGE_BY = 200
_CHARACTERS_TO_JUDGE_BY = 2_000_000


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


def read_grid(source: TableLike, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """`sheet` is for a workbook, and `encoding` for a text file."""
    if not isinstance(source, str | os.PathLike):
        return _frame_grid(source)
    content = read_bytes(source, limits.TABLE_FILE_BYTES)
    if content.startswith(_XLSX_SIGNATURE):
        return _workbook_grid(content, str(source), sheet)
    if content.startswith(_XLS_SIGNATURE):
        raise PeerfieldError(f"{source}: is an old or locked Excel file. Save it as .xlsx or .csv.")
    return _text_grid(decode(content, source, encoding), str(source))


def _frame_grid(source: object) -> Grid:
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise PeerfieldError(
            f"the data must be a file, a data frame or columns of one length ({error})."
        ) from None
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index()
    body = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [_make_row(line, values) for line, values in enumerate([frame.columns, *body], 1)]
    return Grid("the data frame", [row for row in rows if row.cells])


def _text_grid(text: str, source: str) -> Grid:
    separator, text = split_separator(text)
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.strip(" \t\n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    cell_count = 0
    line = 1
    try:
        for cells in reader:
            cell_count += len(cells) + 1
            _check_size(cell_count, source)
            if _has_open_quote(cells, separator):
                raise csv.Error("a quote is never closed")
            rows.append(_make_row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise PeerfieldError(
            f"{source}, line {line}: {error}. Check the quotes on that line."
        ) from None
    return Grid(source, [row for row in rows if row.cells], separator)


def _has_open_quote(cells: list[str], separator: str) -> bool:
    """Whether a cell seems to have taken in the rest of the file, separators and all."""
    if not any(cell.count("\n") > 1 for cell in cells):
        return False
    return any(
        cell.endswith("\n") and cell.count(separator) >= cell.count("\n") - 1 for cell in cells
    )


def split_separator(text: str) -> tuple[str, str]:
    """The separator, and the text without any line in which Excel declares it."""
    if declared := re.match(r'"?sep=([^"\n])"?[ ,;\t]*(?=\n)', text):
        return declared[1], text[declared.end() :]
    return _find_separator(text), text


def _find_separator(text: str) -> str:
    """The one that splits most lines; or a space, if that splits far more."""
    head = io.StringIO(text[:_CHARACTERS_TO_JUDGE_BY])
    lines = (line for line in head if line.strip() and not line.startswith("#"))
    unquoted = [
        re.sub(r'"[^"]*"', "", line) for line in itertools.islice(lines, _LINES_TO_JUDGE_BY)
    ]
    split = {separator: _lines_split(unquoted, separator) for separator in _SEPARATORS}
    best = max(split.values())
    with_spaces = sum(" " in line.strip() for line in unquoted)
    if best <= len(unquoted) / 3 and with_spaces > 2 * best:
        return " "
    return next(separator for separator in _SEPARATORS if split[separator] >= _NEARLY_BEST * best)


def _lines_split(lines: list[str], separator: str) -> int:
    """For a comma, which has other uses, only lines that have the same number of them count."""
    lines_by_count = Counter(line.count(separator) for line in lines if separator in line)
    if separator == ",":
        return max(lines_by_count.values(), default=0)
    return lines_by_count.total()


def _make_row(line: int, values: Iterable[object]) -> Row:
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


def _check_size(cell_count: int, source: str) -> None:
    if cell_count > limits.TABLE_CELLS:
        raise PeerfieldError(
            f"{source}: has more than {limits.TABLE_CELLS:,} cells, the limit for a table. "
            "Keep only the part that you need."
        )


def _workbook_grid(content: bytes, source: str, sheet: str | None) -> Grid:
    sheets = _read_sheets(content, source)
    if sheet is not None:
        if sheet not in sheets:
            raise PeerfieldError(f"{source}: {unknown('sheet', sheet, sheets)}")
        return Grid(source, sheets[sheet])
    candidates = [name for name, rows in sheets.items() if _holds_numbers(rows)] or list(sheets)
    if len(candidates) > 1:
        raise PeerfieldError(
            f"{source}: several sheets hold tables ({', '.join(candidates)}). Pick one with "
            "--sheet."
        )
    return Grid(source, sheets[candidates[0]] if candidates else [])


def _holds_numbers(rows: list[Row]) -> bool:
    """Whether several rows have a number after their first cell, unlike a sheet of notes."""
    with_number = [row for row in rows if any(cell[:1].isdigit() for cell in row.cells[1:])]
    return len(with_number) > 1


def _read_sheets(content: bytes, source: str) -> dict[str, list[Row]]:
    """The rows of each sheet that is not empty."""
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    try:
        _check_unpacked_size(content, source)
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            cell_count = 0
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    cell_count += len(values) + 1
                    _check_size(cell_count, source)
                    row = _make_row(line, values)
                    if row.cells:
                        sheets.setdefault(sheet.title, []).append(row)
    except PeerfieldError:
        raise
    except Exception:  # A damaged workbook can fail in any of openpyxl's parsers.
        raise PeerfieldError(
            f"{source}: is no readable .xlsx workbook. Unzip it, or save it as .csv."
        ) from None
    return sheets


def _check_unpacked_size(content: bytes, source: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > limits.TABLE_FILE_BYTES:
        megabytes = limits.TABLE_FILE_BYTES // 10**6
        raise PeerfieldError(
            f"{source}: unpacks to more than {megabytes} MB. Keep only the part that you need."
        )

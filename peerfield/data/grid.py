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
from typing import Any, NamedTuple

import pandas as pd

from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.files import PathLike, decode, read_bytes

SEPARATORS = "\t;|,"
_LINES_TO_JUDGE_BY = 200


class ExactNumber(str):
    """A number that was stored as one, so that `.` is its decimal mark."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Trimmed, and without the empty ones at the end."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    source: str
    rows: list[Row]
    """Those that are not empty."""
    separator: str = ""


def any_grid(source: Any, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """From a file, a data frame or a dictionary of columns."""
    return (
        read_grid(source, sheet, encoding)
        if isinstance(source, str | os.PathLike)
        else _frame_grid(source)
    )


def _frame_grid(source: Any) -> Grid:
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise PeerfieldError(
            f"the data must be a file, a data frame or columns of one length ({error})."
        ) from None
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [make_row(line, values) for line, values in enumerate([list(frame.columns), *cells], 1)]
    return Grid("the data frame", [row for row in rows if row.cells])


def read_grid(path: PathLike, sheet: str | None = None, encoding: str | None = None) -> Grid:
    content = read_bytes(path, limits.TABLE_FILE_BYTES)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, str(path), sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise PeerfieldError(f"{path}: is an old or locked Excel file. Save it as .xlsx or .csv.")
    return text_grid(decode(content, path, encoding), str(path))


def text_grid(text: str, source: str) -> Grid:
    separator, text = split_separator(text)
    rows, cell_count, line = [], 0, 1
    reader = _reader(text, separator)
    try:
        for cells in reader:
            cell_count += len(cells) + 1
            _check_size(cell_count, source)
            if any(cell.count("\n") > 1 for cell in cells) and _swallows_rows(cells, separator):
                raise csv.Error("a quote is never closed")
            rows.append(make_row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise PeerfieldError(
            f"{source}, line {line}: {error}. Check the quotes on that line."
        ) from None
    return Grid(source, [row for row in rows if row.cells], separator)


def _swallows_rows(cells: list[str], separator: str) -> bool:
    return any(
        cell.endswith("\n") and cell.count(separator) >= cell.count("\n") - 1 for cell in cells
    )


def _reader(text: str, separator: str) -> "csv._reader":  # type: ignore[name-defined]
    lines = io.StringIO(text)
    tidy = (line.strip(" \t\n") + "\n" for line in lines) if separator == " " else lines
    return csv.reader(tidy, delimiter=separator, skipinitialspace=True)


def split_separator(text: str) -> tuple[str, str]:
    """The separator, and the text without any line in which Excel declares it."""
    if declared := re.match(r'"?sep=([^"\n])"?[ ,;\t]*(?=\n)', text):
        return declared[1], text[declared.end() :]
    return _find_separator(text), text


def _find_separator(text: str) -> str:
    """The one that splits most lines alike. A comma comes last, since it may be a decimal mark."""
    lines = (
        line for line in io.StringIO(text[:2_000_000]) if line.strip() and not line.startswith("#")
    )
    sample = [re.sub(r'"[^"]*"', "", line) for line in itertools.islice(lines, _LINES_TO_JUDGE_BY)]
    alike = {}
    for separator in SEPARATORS:
        counts = Counter(line.count(separator) for line in sample if separator in line)
        alike[separator] = counts.total() if separator != "," else max(counts.values(), default=0)
    best = max(alike.values())
    if best <= len(sample) / 3 and sum(" " in line.strip() for line in sample) > 2 * best:
        return " "
    return next(separator for separator in SEPARATORS if alike[separator] >= 0.6 * best)


def make_row(line: int, values: list[object] | list[str]) -> Row:
    cells = [_cell_text(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return " ".join(value.replace("\u200b", "").replace("\ufeff", "").split())
    if value is None or value != value:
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


def _workbook(content: bytes, source: str, sheet: str | None) -> Grid:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.TABLE_FILE_BYTES:
                megabytes = limits.TABLE_FILE_BYTES // 10**6
                raise PeerfieldError(
                    f"{source}: unpacks to more than {megabytes} MB. Keep only the part that "
                    "you need."
                )
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            cell_count = 0
            for page in book.worksheets:
                page.reset_dimensions()
                for line, values in enumerate(page.iter_rows(values_only=True), 1):
                    cell_count += len(values) + 1
                    _check_size(cell_count, source)
                    if (row := make_row(line, list(values))).cells:
                        sheets.setdefault(page.title, []).append(row)
    except PeerfieldError:
        raise
    except Exception:  # A damaged workbook can fail in any of openpyxl's parsers.
        raise PeerfieldError(
            f"{source}: is no readable .xlsx workbook. Unzip it, or save it as .csv."
        ) from None
    if sheet is not None and sheet not in sheets:
        raise PeerfieldError(f"{source}: {unknown('sheet', sheet, sheets)}")
    with_numbers = [
        name
        for name, rows in sheets.items()
        if sum(any(c[:1].isdigit() for c in row.cells[1:]) for row in rows) > 1
    ]
    candidates = [sheet] if sheet else with_numbers or list(sheets)
    if len(candidates) > 1:
        raise PeerfieldError(
            f"{source}: several sheets hold tables ({', '.join(candidates)}). Pick one with "
            "--sheet."
        )
    return Grid(source, sheets[candidates[0]] if candidates else [])

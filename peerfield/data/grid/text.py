"""Delimited text as a grid, whatever its separator."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from peerfield.data.grid.cells import Grid, Row, check_size, make_row
from peerfield.support.errors import PeerfieldError

_SEPARATORS = "\t;|,"  # In order of preference. A comma comes last, since it may be a decimal mark.
_NEARLY_BEST = 0.6  # A preferred separator wins if it splits this share of what the best one does.
_LINES_TO_JUDGE_BY = 200
_CHARACTERS_TO_JUDGE_BY = 2_000_000


def text_grid(text: str, source: str) -> Grid:
    separator, text = split_separator(text)
    rows = []
    cell_count = 0
    for row in text_rows(io.StringIO(text), separator, source):
        cell_count += len(row.cells) + 1
        check_size(cell_count, source)
        if row.cells:
            rows.append(row)
    return Grid(source, rows, separator)


def text_rows(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    """Every row, empty ones too. Lazy, since a large file may be needed only as far as its head."""
    if separator == " ":
        lines = (line.strip(" \t\n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if _has_open_quote(cells, separator):
                raise csv.Error("a quote is never closed")
            yield make_row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise PeerfieldError(
            f"{source}, line {line}: {error}. Check the quotes on that line."
        ) from None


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
    lines = (line for line in head if line.strip() and not line.startswith(("#", "% ", "//")))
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

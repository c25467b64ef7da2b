"""Finding a grid's header and its body, and saying which columns became what.

Tables, edge lists, matrices and tables of people all go through here. They differ only in what
they recognise as their own header.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from peerfield.data.grid.cells import Row, plain_name
from peerfield.data.grid.numbers import is_missing, is_number
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown

HEADER_WITHIN = 100
"""How many rows of titles may stand above a header."""

ROWS_TO_JUDGE_BY = 200

INDEX_NAMES = ("", "unnamed: 0", "index", "...1", "row", "no", "no.")
"""What pandas, R, Stata and spreadsheets call a first column that may only number the rows."""

_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"[(\[].*[)\]]")
_FOOTNOTE = re.compile(r"\W*(source|note)", re.IGNORECASE)


class Candidate(NamedTuple):
    """A row that may be the header."""

    row: Row
    below: list[Row]
    is_full: bool
    """Whether it is as wide as most rows, unlike a title."""


def header_candidates(rows: list[Row]) -> Iterator[Candidate]:
    """Each early row with several cells, from the top."""
    if not rows:
        return
    median_width = sorted(len(row.cells) for row in rows)[len(rows) // 2]
    for index, row in enumerate(rows[:HEADER_WITHIN]):
        if row.filled > 1:
            yield Candidate(row, rows[index + 1 :], len(row.cells) >= median_width)


def find_header(rows: list[Row], recognises: Callable[[Candidate], bool]) -> Candidate | None:
    """The first candidate that a reader knows for its header."""
    return next(filter(recognises, header_candidates(rows)), None)


def words_above_numbers(candidate: Candidate, columns: Sequence[int]) -> bool:
    """Whether one of these columns has a word over numbers, which no row of data would."""
    below = candidate.below[:ROWS_TO_JUDGE_BY]
    for column in columns:
        top = candidate.row.cell(column)
        if not is_missing(top) and not is_number(top) and holds_numbers(below, column):
            return True
    return False


def holds_numbers(rows: Sequence[Row], column: int) -> bool:
    """Whether at least half of the cells that are given are numbers."""
    cells = (row.cell(column) for row in rows)
    given = [cell for cell in cells if not is_missing(cell)]
    return bool(given) and 2 * sum(map(is_number, given)) >= len(given)


def is_summary(cell: str) -> bool:
    """Whether a row that begins so adds up the others."""
    return bool(_SUMMARY.fullmatch(cell))


def is_footnote(row: Row) -> bool:
    return bool(_FOOTNOTE.match(row.cell(0)))


def is_aside(row: Row) -> bool:
    """Whether a row at the foot of a list is its total, or a footnote."""
    first = next(cell for cell in row.cells if cell)
    return is_summary(first) or (row.filled == 1 and is_footnote(row))


def is_units_row(row: Row, below: Sequence[Row]) -> bool:
    """Whether the row under a header has no numbers, and words over every column of numbers."""
    if any(map(is_number, row.cells)):
        return False
    if all(is_missing(cell) or _IN_BRACKETS.fullmatch(cell) for cell in row.cells):
        return True
    sample = below[:ROWS_TO_JUDGE_BY]
    for column, cell in enumerate(row.cells):
        if not is_missing(cell) and any(other.cell(column) == cell for other in sample):
            return False
    width = max((len(other.cells) for other in sample), default=0)
    tops = [row.cell(column) for column in range(width) if holds_numbers(sample, column)]
    return not all(map(is_missing, tops))


def with_row_names(header: Candidate, separator: str) -> Candidate:
    """The header, with an empty first cell if R left that out above its row names."""
    below = header.below[:ROWS_TO_JUDGE_BY]
    if not below or any(len(row.cells) != len(header.row.cells) + 1 for row in below):
        return header
    names = [row.cell(0) for row in below]
    counted = names == [str(number) for number in range(1, len(names) + 1)]
    # Between commas, decimal commas also give each row one cell too many.
    may_be_decimals = separator == "," and all(row.cells[-1].isdigit() for row in below)
    if len(set(names)) < len(names) or (separator == "," and (may_be_decimals or not counted)):
        return header
    return header._replace(row=Row(header.row.line, ["", *header.row.cells]))


def column_named(source: str, header: Sequence[str], name: str) -> int:
    """The column that the user named: exactly, else but for its case and any unit."""
    for tidy in (str.strip, plain_name):
        found = [column for column, cell in enumerate(header) if tidy(cell) == tidy(name)]
        if len(found) > 1:
            raise PeerfieldError(f"{source}: two columns are named '{shorten(name)}'. Rename one.")
        if found:
            return found[0]
    raise PeerfieldError(f"{source}: {unknown('column', name, filter(None, header))}")


def describe_columns(source: str, roles: Mapping[str, Sequence[str]], unused: Sequence[str]) -> str:
    """The note of a read, from the names of the columns that have each role."""
    taken = [f"{listing(names)} as {role}" for role, names in roles.items() if names]
    note = f"{source}: took {'; '.join(taken)}."
    if unused:
        note += f" Did not use {listing(unused)}."
    return note

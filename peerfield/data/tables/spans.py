"""Headers and labels that are written once, and stand for several columns or rows."""

import itertools
import re
from collections.abc import Iterable, Sequence

from peerfield.data.grid.cells import Row
from peerfield.data.tables.records import column_title

_UNIT = re.compile(r"\(.*\)|\[.*\]|(in )?(%|percent|prozent|anzahl|number|1[ ,.]?000|eur)|", re.I)


def _carried_on(cells: Iterable[str]) -> list[str]:
    """Each empty cell takes the one before it."""
    filled: list[str] = []
    for cell in cells:
        filled.append(cell if cell or not filled else filled[-1])
    return filled


def filled_right(row: Row, width: int) -> list[str]:
    return _carried_on(row.cell(column) for column in range(width))


def names_each(header: Row, columns: Sequence[int]) -> bool:
    """Whether each of these columns has a name of its own."""
    names = [header.cell(column) for column in columns]
    return all(names) and len(set(names)) == len(names)


def is_units(row: Row, columns: Sequence[int]) -> bool:
    return all(_UNIT.fullmatch(row.cell(column)) for column in columns)


def stacked(rows: Sequence[Row], time: int) -> Row:
    """Several rows of headers as one, with names such as `Men smokers`."""
    width = max(time + 1, *(len(row.cells) for row in rows))
    *upper, lowest = rows
    without_time = [
        Row(row.line, ["" if column == time else cell for column, cell in enumerate(row.cells)])
        for row in upper
    ]
    spread = [filled_right(row, width) for row in without_time]
    names = []
    for column in range(width):
        if column != time and lowest.cell(column):
            parts = [*(cells[column] for cells in spread), lowest.cell(column)]
        else:
            parts = [row.cell(column) for row in rows]
        names.append(" ".join(dict.fromkeys(filter(None, parts))))
    return Row(rows[0].line, names)


def filled_down(
    header: Row, rows: list[Row], columns: Sequence[int]
) -> tuple[list[Row], list[str]]:
    """With a note, fills the columns that give a label only in its first row, as if merged."""
    notes = []
    for index, column in enumerate(columns):
        cells = [row.cell(column) for row in rows]
        if all(cells) or not cells[0] or not looks_merged(rows, column, columns[:index]):
            continue
        labels = _carried_on(cells)
        rows = [
            Row(row.line, [*row.cells[:column], label, *row.cells[column + 1 :]])
            for row, label in zip(rows, labels, strict=True)
        ]
        notes.append(f"an empty cell of {column_title(header, column)} repeats the one above it.")
    return rows, notes


def looks_merged(rows: list[Row], column: int, outer: Sequence[int]) -> bool:
    """Not if a label is ever repeated, or is lacking where a new group begins."""
    for before, row in itertools.pairwise(rows):
        if row.cell(column):
            if row.cell(column) == before.cell(column):
                return False
        elif any(row.cell(other) != before.cell(other) for other in outer):
            return False
    return True

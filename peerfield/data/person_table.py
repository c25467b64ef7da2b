"""A table whose rows are about people: their attributes, their groups, or when they adopted."""

import re
from collections.abc import Collection
from typing import NamedTuple

from peerfield.data.grid.cells import Grid, Row, plain_name
from peerfield.data.grid.header import (
    INDEX_NAMES,
    ROWS_TO_JUDGE_BY,
    Candidate,
    find_header,
    holds_numbers,
    is_aside,
    is_units_row,
    with_row_names,
    words_above_numbers,
)
from peerfield.data.grid.numbers import NumberReader, is_number, plain_label
from peerfield.data.grid.reading import TableLike, read_grid
from peerfield.support.errors import PeerfieldError, shorten

_LABEL_NAMES = ("node", "person", "id", "label", "name")
_ID_NAME = re.compile(r".+[ .](id|name|code)|[a-z]{1,2}id|(student|person|user|subject)id")
_FAMILIAR_NAMES = (*_LABEL_NAMES, "state", "initial state", "group", "kind")


class PersonTable(NamedTuple):
    """A table with a column that names people. If it has no header, it gets `column1` and so on."""

    source: str
    separator: str
    header: list[str]
    rows: list[Row]
    label_column: int
    decimal: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        return self.column(self.label_column)

    def find(self, *names: str) -> int | None:
        """The first column that has one of these names."""
        for index, cell in enumerate(self.header):
            if plain_name(cell) in names:
                return index
        return None

    def column(self, index: int) -> list[str]:
        return [row.cell(index) for row in self.rows]

    def name_of(self, index: int) -> str:
        """What notes call a column."""
        return self.header[index] or f"column {index + 1}"

    def numbers(self, index: int) -> list[float | None]:
        """A column's values, with None for those that are missing."""
        all_cells = (cell for row in self.rows for cell in row.cells)
        reader = NumberReader(all_cells, self.separator, self.decimal)
        values = []
        for row in self.rows:
            try:
                values.append(reader.read(row.cell(index)))
            except PeerfieldError as error:
                place = f"line {row.line}, column '{shorten(self.header[index])}'"
                raise PeerfieldError(f"{self.source}, {place}: {error}") from None
        return values


def read_person_table(
    source: TableLike,
    encoding: str | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    known: Collection[str] = (),
) -> PersonTable:
    """The labels are in a column with a name such as `id`, or else in the first.

    `known` are labels to expect, which tell a first person from a header, and names from numbers.
    """
    grid = read_grid(source, sheet, encoding)
    for row in grid.rows:  # Our own files put an apostrophe before what a spreadsheet would run.
        if row.cell(0).startswith("'") and row.cell(0) not in known and row.cell(0)[1:] in known:
            row.cells[0] = row.cell(0)[1:]
    header, body, notes = _header_and_body(grid, known)
    notes += [f"{grid.source}: {note}" for note in grid.notes]
    label_column = _label_column(grid.source, header, body, known)
    for row in body:
        if not row.cell(label_column) or len(row.cells) > len(header):
            raise PeerfieldError(
                f"{grid.source}, line {row.line}: needs a person's label, and no more cells "
                "than the header."
            )
        row.cells[label_column] = plain_label(row.cells[label_column])
    return PersonTable(
        grid.source, grid.separator, header, body, label_column, decimal, tuple(notes)
    )


def _header_and_body(grid: Grid, known: Collection[str]) -> tuple[list[str], list[Row], list[str]]:
    rows = [row for row in grid.rows if not row.is_comment or row.cell(0) in known]
    top = find_header(rows, lambda top: top.is_full)
    if top is None or not _has_a_familiar_name(top):
        top = find_header(rows, _is_no_title)
    if top is None and rows:  # One column.
        top = Candidate(rows[0], rows[1:], is_full=True)
    if top is None or not (top.below or is_number(top.row.cell(0)) or top.row.cell(0) in known):
        raise PeerfieldError(f"{grid.source}: needs a header, and a row for each person.")

    notes = []
    hidden = [
        row for row in grid.rows if row.is_comment and row.filled > 1 and row.cell(0) not in known
    ]
    if lines := [row.line for row in hidden if row.line > top.row.line]:
        notes.append(
            f"{grid.source}, line {lines[0]}: skipped as a comment, like every row that begins "
            "with #."
        )
    if _is_a_person(top, known):
        body = [top.row, *top.below]
        width = max(len(row.cells) for row in body)
        header = [f"column{number}" for number in range(1, width + 1)]
        notes.append(f"{grid.source}: has no header, so its columns are column1, column2, ...")
    else:
        header = with_row_names(top, grid.separator).row.cells
        body = [row for row in top.below if row.cells != top.row.cells]
        if body and is_units_row(body[0], body[1:]) and body[0].cell(0) not in known:
            notes.append(f"{grid.source}, line {body.pop(0).line}: skipped a row of units.")
    while body and is_aside(body[-1]) and body[-1].cell(0) not in known:
        row = body.pop()
        notes.append(f"{grid.source}, line {row.line}: skipped the row '{shorten(row.cell(0))}'.")
    if not body:
        raise PeerfieldError(f"{grid.source}: needs a header, and a row for each person.")
    return header, body, notes


def _has_a_familiar_name(top: Candidate) -> bool:
    return any(plain_name(cell) in _FAMILIAR_NAMES for cell in top.row.cells)


def _is_no_title(top: Candidate) -> bool:
    """A header may lack one cell, over R's row names."""
    return top.is_full or all(len(row.cells) <= len(top.row.cells) + 1 for row in top.below[:2])


def _is_a_person(top: Candidate, known: Collection[str]) -> bool:
    """Whether the first row is like those below it, and so no header."""
    cells = top.row.cells
    if plain_label(cells[0]) in known or not top.below:
        return True
    if words_above_numbers(top, range(len(cells))) or not cells[0]:
        return False
    if _has_a_familiar_name(top):
        return False
    below = [row for row in top.below[:ROWS_TO_JUDGE_BY] if row.cells != cells]
    numbered = is_number(cells[0]) and holds_numbers(below, 0)
    recurs = any(
        cell and row.cell(column) == cell for row in below for column, cell in enumerate(cells)
    )
    return numbered or recurs


def _label_column(source: str, header: list[str], body: list[Row], known: Collection[str]) -> int:
    """The first with a name for labels. Another wins only if it names more of the `known`."""

    def matches(column: int) -> int:
        return len({label for row in body if (label := plain_label(row.cell(column))) in known})

    names = [plain_name(cell) for cell in header]
    candidates = [names.index(name) for name in _LABEL_NAMES if name in names]
    if not candidates and names[0] in INDEX_NAMES and len(names) > 1:
        # The index may be the labels, or may only number the rows.
        candidates = [column for column, name in enumerate(names) if _ID_NAME.fullmatch(name)]
        fitting = [column for column in (0, 1) if known and matches(column) == len(known)]
        differ = any(row.cell(0) != row.cell(1) for row in body)
        if not candidates and len(fitting) == 2 and differ:
            raise PeerfieldError(
                f"{source}: both its first column and '{shorten(header[1])}' could name the "
                "people. Call the right one id."
            )
        candidates += [*fitting, 0]
    candidates = candidates or [0]
    return max(candidates, key=matches) if known else candidates[0]

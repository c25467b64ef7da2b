"""A table whose rows are about people: their attributes, their groups, or when they adopted."""

from typing import NamedTuple

from peerfield.data.grid.cells import Grid, Row, plain_name
from peerfield.data.grid.numbers import NumberReader, plain_label
from peerfield.data.grid.reading import TableLike, read_grid
from peerfield.support.errors import PeerfieldError, shorten

_LABEL_NAMES = ("node", "person", "id", "label", "name")
_HEADER_WITHIN = 20


class PersonTable(NamedTuple):
    """A table with a header, and a column that names people."""

    source: str
    separator: str
    header: list[str]
    rows: list[Row]
    label_column: int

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

    def numbers(self, index: int) -> list[float | None]:
        """A column's values, with None for those that are missing."""
        all_cells = (cell for row in self.rows for cell in row.cells)
        reader = NumberReader(all_cells, self.separator)
        values = []
        for row in self.rows:
            try:
                values.append(reader.read(row.cell(index)))
            except PeerfieldError as error:
                place = f"line {row.line}, column '{shorten(self.header[index])}'"
                raise PeerfieldError(f"{self.source}, {place}: {error}") from None
        return values


def read_person_table(source: TableLike, encoding: str | None = None) -> PersonTable:
    """The labels are in the column with a name such as `id`, or else in the first."""
    grid = read_grid(source, encoding=encoding)
    rows = _from_header_on(grid)
    if len(rows) < 2:
        raise PeerfieldError(f"{grid.source}: needs a header, and a row for each person.")
    header, *body = rows
    names = [plain_name(cell) for cell in header.cells]
    label_column = next((names.index(name) for name in _LABEL_NAMES if name in names), 0)
    for row in body:
        if not row.cell(label_column) or len(row.cells) > len(names):
            raise PeerfieldError(
                f"{grid.source}, line {row.line}: needs a person's label, and no more cells "
                "than the header."
            )
        row.cells[label_column] = plain_label(row.cells[label_column])
    return PersonTable(grid.source, grid.separator, header.cells, body, label_column)


def _from_header_on(grid: Grid) -> list[Row]:
    """The rows without comments, and without any titles above the header."""
    rows = [row for row in grid.rows if not row.is_comment]
    for index, row in enumerate(rows[:_HEADER_WITHIN]):
        if row.filled > 1:
            return rows[index:]
    return rows

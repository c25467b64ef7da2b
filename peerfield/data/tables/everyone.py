"""The people whose rows look like no rows, but who count towards a share of adopters."""

from peerfield.data.grid.cells import Grid, Row
from peerfield.data.grid.numbers import is_missing
from peerfield.data.person_table import PersonTable
from peerfield.support.errors import PeerfieldError, shorten, warn


def with_everyone(people: PersonTable, grid: Grid) -> PersonTable:
    """In a table of one column, someone who never adopts has an empty row."""
    first = people.rows[0].line
    above = [row.line for row in grid.rows if row.line < first and row.cells == people.header]
    top = max(above, default=first)
    empty = [line for line in grid.empty_rows if line > top]
    if len(people.header) > 1:
        _warn_of_comments(grid, top, len(people.header))
        note = f"{grid.source}: {len(empty)} wholly empty row(s) do not count as people."
        return people._replace(notes=(*people.notes, note)) if empty else people

    _check_blank_lines(grid, top, max([people.rows[-1].line, *empty]))
    # Straight under the header, a lone NA was taken for a row of units.
    skipped = [row.line for row in grid.rows if top < row.line < first and is_missing(row.cell(0))]
    places = tuple(f"{grid.source}, line {line}:" for line in skipped)
    notes = [note for note in people.notes if not note.startswith(places)]
    if empty:
        notes.append(f"{grid.source}: {len(empty)} empty row(s) are people who never adopt.")
    rows = sorted([*people.rows, *(Row(line, []) for line in [*skipped, *empty])])
    return people._replace(rows=rows, notes=tuple(notes))


def _check_blank_lines(grid: Grid, top: int, last: int) -> None:
    blank = [line for line in grid.blank_lines if line > top]
    if blank and blank[0] < last:
        raise PeerfieldError(
            f"{grid.source}, line {blank[0]}: is blank, which in a table of one column may be "
            "someone who never adopts. Write NA there if so, or else remove the line."
        )
    if blank or grid.open_ended:
        warn(
            f"{grid.source}: any blank rows after line {last} do not count as people. Write NA "
            "for each who never adopts, or add a column that names everyone."
        )


def _warn_of_comments(grid: Grid, top: int, width: int) -> None:
    rows = [row for row in grid.rows if row.line > top and row.is_comment]
    if alike := [row for row in rows if 1 < len(row.cells) <= width]:
        warn(
            f"{grid.source}: {len(alike)} row(s) such as '{shorten(alike[0].cell(0))}' in line "
            f"{alike[0].line} are skipped as comments. If they are people, remove the #."
        )

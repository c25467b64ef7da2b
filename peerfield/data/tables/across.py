"""A table with a column for each time."""

from peerfield.data.grid.cells import Grid, Row, plain_name
from peerfield.data.grid.header import Candidate, holds_numbers, is_footnote
from peerfield.data.grid.numbers import is_missing, is_number
from peerfield.data.tables.calendar import is_calendar, is_time, period_kind
from peerfield.data.tables.qualified import as_written, with_bare_numbers
from peerfield.data.tables.records import (
    TIME_NAMES,
    Fault,
    Layout,
    Record,
    column_title,
    is_remark,
    too_wide,
    without_comments,
)
from peerfield.data.tables.spans import filled_down, filled_right
from peerfield.support.errors import PeerfieldError

_SERIES = "series"
_FEW_CELLS = 3  # A row of no more may look like a run of times by chance.


def times_run_across(header: Row, is_first_full: bool) -> bool:
    """Whether the header's cells are times. Plain numbers count only in the first full row."""
    cells = [cell for cell in header.cells if cell]
    labelled = not is_time(header.cells[0])
    long_enough = len(cells) > _FEW_CELLS
    if is_first_full and labelled and long_enough and all(cell.isdigit() for cell in cells[1:]):
        return True
    times = [cell for cell in cells if is_calendar(cell)]
    distinct = list(dict.fromkeys(times))
    has_values = any(is_number(cell) and not is_calendar(cell) for cell in cells)
    has_time_column = any(plain_name(cell) in TIME_NAMES for cell in cells[1:])
    if len(distinct) < 2 or has_values or has_time_column:
        return False
    in_order = distinct in (sorted(distinct), sorted(distinct, reverse=True))
    if labelled and (is_first_full or in_order):
        return True
    return in_order and long_enough and len(times) == len(cells)


def times_across(grid: Grid, found: Candidate, above: list[Row]) -> Layout:
    below, comments = without_comments(
        list(map(with_bare_numbers, found.below)), lambda row: any(map(_is_value, row.cells[1:]))
    )
    header, series, below = _whole_header(found.row, above, below)
    columns = range(len(header.cells))
    timed = [column for column in columns if is_time(header.cells[column])]
    times = [column for column in timed if not is_remark(series.cell(column))]
    if series.cells and below and below[0].filled == len(below[0].cells) == timed[0]:
        # Under two rows of headers, pandas gives the names of the labels a row of their own.
        corner = header.cells[: timed[0]]
        if all(_key_name(cell) == _SERIES for cell in corner):
            header = Row(header.line, [*below[0].cells, *header.cells[timed[0] :]])
    others = [column for column in columns if column not in timed]
    # Between the times, a column with no header holds flags.
    keys = [column for column in others if header.cells[column] or column < timed[0]]
    rows = _data_rows(below, keys, times)
    for column in others:
        if column not in keys and holds_numbers(rows, column):
            raise PeerfieldError(
                f"{grid.source}, line {header.line}: column {column + 1} holds numbers, but has no "
                "time above it. Write its time there, such as 2021 or 2021Q3."
            )
    outer = [column for column in keys if column < timed[0]][:-1]
    rows, notes = filled_down(header, rows, outer)

    has_series = any(map(series.cell, times))
    records = []
    faults = []
    for row in rows:
        labels = tuple(as_written(row.cell(column)) for column in keys)
        if error := too_wide(grid.source, header, row):
            faults.append(Fault(row.line, labels, error))
            continue
        for column in times:
            value = "" if (row.line, column) in grid.copies else row.cell(column)
            name = series.cell(column) or ("(blank)" if has_series else "")
            records.append(Record(row.line, header.cells[column], labels, name, value))
    key_names = [_key_name(header.cells[column]) for column in keys]
    roles = {
        "the times": [f"the headers {header.cells[timed[0]]} to {header.cells[timed[-1]]}"],
        "series": list(dict.fromkeys(filter(None, map(series.cell, times)))),
        "labels": [column_title(header, column) for column in keys],
    }
    left = [column for column in columns if column not in times and column not in keys]
    unused = [f"column {column + 1}" for column in left if any(row.cell(column) for row in rows)]
    layout = Layout("time", key_names, records, roles, unused, [*comments, *notes])
    return layout._replace(faults=tuple(faults), empty=_empty_rows(grid.source, below, rows, keys))


def _empty_rows(
    source: str, below: list[Row], data: list[Row], keys: list[int]
) -> tuple[Fault, ...]:
    """Those among the data that have no number. A lone cell after the data is a footnote."""
    lines = {row.line for row in data}
    last = max(lines, default=0)
    return tuple(
        Fault(
            row.line,
            tuple(as_written(row.cell(column)) for column in keys),
            PeerfieldError(f"{source}, line {row.line}: holds no values."),
        )
        for row in below
        if row.line not in lines and not is_footnote(row) and (row.line < last or row.filled > 1)
    )


def _data_rows(below: list[Row], keys: list[int], times: list[int]) -> list[Row]:
    """Those with values, and empty ones of the same series, which hold a survey's place."""
    valued = {row.line for row in below if any(_is_value(row.cell(column)) for column in times)}
    series = {tuple(map(row.cell, keys)) for row in below if row.line in valued}

    def holds_a_place(row: Row) -> bool:
        labels = tuple(map(row.cell, keys))
        return any(labels) and labels in series and all(is_missing(row.cell(at)) for at in times)

    return [row for row in below if row.line in valued or holds_a_place(row)]


def _is_value(cell: str) -> bool:
    """A count that is hidden as `<5` must be refused, and not skipped like a footnote."""
    return is_number(cell.lstrip("<>"))


def _whole_header(header: Row, above: list[Row], below: list[Row]) -> tuple[Row, Row, list[Row]]:
    """The time of each column, its series if a second row of headers names that, and the body."""
    first = next(column for column, cell in enumerate(header.cells) if is_time(cell))
    if below and _divides_times(header, below[0], first):
        second, *body = below
        width = max(len(header.cells), len(second.cells))
        spread = filled_right(header, width)
        cells = []
        series = []
        for column in range(width):
            name = second.cell(column)
            cell = header.cell(column)
            if column < first or not is_time(spread[column]):
                cell = cell or name
            elif period_kind(f"{spread[column]} {name}") not in ("years", "numbers"):  # 2021 Q3
                cell = f"{spread[column]} {name}"
                name = ""
            elif name:
                cell = spread[column]
            cells.append(cell)
            series.append(name)
        return Row(header.line, cells), Row(second.line, series), body
    times = [cell for cell in header.cells if is_time(cell)]
    if above and len(set(times)) < len(times) and above[-1].cell(first):
        return header, Row(above[-1].line, filled_right(above[-1], len(header.cells))), below
    return header, Row(header.line, []), below


def _divides_times(header: Row, second: Row, first: int) -> bool:
    """Whether the row has words under the times, and several of them under one."""
    words = {
        column: cell
        for column, cell in enumerate(second.cells)
        if column >= first and not is_missing(cell)
    }
    spread = filled_right(header, len(second.cells))
    over = [spread[column] for column in words if is_time(spread[column])]
    return not any(map(_is_value, words.values())) and len(set(over)) < len(over)


def _key_name(header: str) -> str:
    """A corner that says "Year" is about the times beside it, not the labels below."""
    return _SERIES if not header or plain_name(header) in TIME_NAMES else header

"""Finding the header and the times in a grid, and turning any layout into one record a value."""

import itertools
import re
from collections.abc import Sequence

import pandas as pd

from peerfield.data.grid.cells import Grid, Row, label_key, plain_name
from peerfield.data.grid.header import (
    HEADER_WITHIN,
    ROWS_TO_JUDGE_BY,
    Candidate,
    find_header,
    header_candidates,
)
from peerfield.data.grid.numbers import is_number
from peerfield.data.grid.reading import TableLike
from peerfield.data.tables.across import times_across, times_run_across
from peerfield.data.tables.calendar import is_calendar, is_time
from peerfield.data.tables.down import times_down
from peerfield.data.tables.records import SURE_TIME_NAMES, TIME_NAMES, Layout, is_tagged
from peerfield.data.tables.spans import is_units, names_each, stacked
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown

_UNFAMILIAR_HEADERS_TRIED = 3
_LEAST_SHARE_OF_DATES = 0.8  # For a column with an unfamiliar header to be the time.


def with_telling_index(source: TableLike) -> TableLike:
    """A frame whose index has no name, but holds the times or the series, with that as a column."""
    if not isinstance(source, pd.DataFrame | pd.Series) or any(source.index.names):
        return source
    frame = pd.DataFrame(source)
    if frame.empty or frame.index.nlevels > 1:
        return source
    headers = [str(name) for name in frame.columns]
    if any(plain_name(name) in TIME_NAMES for name in headers):
        return source
    labels = [str(label) for label in frame.index]
    if sum(map(is_calendar, headers)) > 1:
        return source if all(map(is_number, labels)) else frame.rename_axis("series")
    has_dates = any(is_calendar(str(cell)) and not is_number(str(cell)) for cell in frame.iloc[0])
    timed = isinstance(frame.index, pd.TimedeltaIndex) or all(map(is_calendar, labels))
    return frame.rename_axis("time") if timed and not has_dates else source


def find_layout(grid: Grid, time: str | None, picked: Sequence[str]) -> Layout:
    """`picked` names the columns that the user selects rows by, which therefore hold no values."""
    rows = _split_joined_keys(grid.rows)
    if not rows:
        raise PeerfieldError(f"{grid.source}: is empty.")
    # Any early row with several cells may be the header. One of full width is likelier.
    full = [candidate for candidate in header_candidates(rows) if candidate.is_full]

    def runs_across(found: Candidate) -> bool:
        is_first_full = bool(full) and found.row is full[0].row
        return time is None and times_run_across(found.row, is_first_full)

    def is_header(found: Candidate) -> bool:
        return runs_across(found) or _named_time_column(found.row, found.below, time) is not None

    def above(found: Candidate) -> list[Row]:
        return rows[: len(rows) - len(found.below) - 1]

    if time is None and (layout := _under_metadata(grid, rows, picked)):
        return layout
    if found := find_header(rows, is_header):
        column = None if runs_across(found) else _named_time_column(found.row, found.below, time)
        if column is None:
            return times_across(grid, found, above(found))
        return times_down(grid, found, above(found), column, picked)
    if found := _with_open_corner(rows, time):
        return times_down(grid, found, [], 0, picked)
    if time is None:
        for found in full[:_UNFAMILIAR_HEADERS_TRIED]:
            column = _calendar_column(found.row, found.below)
            if column is not None:
                return times_down(grid, found, above(found), column, picked)

    if len(rows) == 1:
        raise PeerfieldError(f"{grid.source}: has a header but no rows of values.")
    likeliest = full[0] if full else next(header_candidates(rows), None)
    header = likeliest.row if likeliest else rows[0]
    _check_named_times(grid.source, header, rows, time)
    if time is not None:
        raise PeerfieldError(
            f"{grid.source}: no times under {unknown('column', time, header.cells)}"
        )
    raise PeerfieldError(
        f"{grid.source}, line {header.line}: found no time column among {listing(header.cells)}, "
        "and no years across the top. A table needs a header and times; name their column with "
        "--time."
    )


def _check_named_times(source: str, header: Row, rows: list[Row], time: str | None) -> None:
    """Where the column is there, the fault is in its cells."""
    for column, name in enumerate(header.cells):
        if label_key(name) == label_key(time) if time else plain_name(name) in SURE_TIME_NAMES:
            for row in rows:
                cell = row.cell(column)
                if row.line > header.line and cell and not row.is_comment and not is_time(cell):
                    raise PeerfieldError(
                        f"{source}, line {row.line}: '{shorten(cell)}' under '{shorten(name)}' is "
                        "not a time. Write a number, a year, 2021Q3, 2021-07 or a date, or name "
                        "another column with --time."
                    )
            if time:
                raise PeerfieldError(f"{source}: the column '{shorten(name)}' holds no times.")


def _before_the_times(rows: list[Row]) -> list[Row]:
    return list(itertools.takewhile(lambda row: not is_time(row.cell(0)), rows[:HEADER_WITHIN]))


def _under_metadata(grid: Grid, rows: list[Row], picked: Sequence[str]) -> Layout | None:
    """The ONS has no header, but a row for each fact about its series: Title, CDID, Unit."""
    top = _before_the_times(rows)
    facts = {label_key(row.cell(0)): row for row in top}
    if not {"title", "cdid"} <= facts.keys() or facts.keys() & set(TIME_NAMES):
        return None
    header = Row(facts["title"].line, ["", *facts["title"].cells[1:]])
    layout = times_down(grid, Candidate(header, rows[len(top) :], True), [], 0, picked)
    if "unit" in facts and (units := list(filter(None, facts["unit"].cells[1:]))):
        layout.notes.append(f"gives its unit as {listing(dict.fromkeys(units))}.")
    return layout._replace(years_first=True)


def _with_open_corner(rows: list[Row], time: str | None) -> Candidate | None:
    """Rows of headers with nothing above the times, as Destatis and pandas write them."""
    top = _before_the_times(rows)
    body = rows[len(top) :]
    corner = top.pop().cell(0) if top and len(top[-1].cells) == 1 else ""
    if time is not None and label_key(time) != label_key(corner):
        return None
    is_named = time is not None or plain_name(corner) in TIME_NAMES
    if not body or not (is_named or is_calendar(body[0].cell(0))):
        return None
    headers = list(itertools.takewhile(lambda row: not row.cell(0), reversed(top)))[::-1]
    if not headers:
        return None
    columns = range(1, max(len(row.cells) for row in headers))
    headers = [row for row in headers if not is_units(row, columns)] or headers
    header = stacked(headers[-1:] if names_each(headers[-1], columns) else headers, 0)
    header.cells[0] = corner if is_named else ""
    return Candidate(header, body, True)


def _split_joined_keys(rows: list[Row]) -> list[Row]:
    r"""Eurostat joins its keys in one column, headed like `unit,geo\TIME_PERIOD`."""
    for index, header in enumerate(rows[:HEADER_WITHIN]):
        if re.fullmatch(r"[\w,]+\\\w+", header.cell(0)):
            names = header.cell(0).split("\\")[0].split(",")
            body = [_with_split_keys(row, len(names)) for row in rows[index + 1 :]]
            return [Row(header.line, [*names, *header.cells[1:]]), *body]
    return rows


def _with_split_keys(row: Row, count: int) -> Row:
    keys = row.cell(0).split(",")
    return Row(row.line, [*keys, *row.cells[1:]]) if len(keys) == count else row


def _named_time_column(header: Row, below: list[Row], time: str | None) -> int | None:
    """The column of times with the header that the user gave, or else with a familiar one."""
    if time is None:
        names = [plain_name(cell) for cell in header.cells]
        wanted = list(TIME_NAMES)
    else:
        names = [label_key(cell) for cell in header.cells]
        wanted = [label_key(time)]
    for wanted_name in wanted:
        for column, name in enumerate(names):
            likelier_a_state = time is None and column > 0 and header.cells[column] == "T"
            if name == wanted_name and not likelier_a_state and _holds_times(below, column):
                return column
    return None


def _holds_times(below: list[Row], column: int) -> bool:
    """Whether most cells are times, and they begin at once or after a row of units."""
    rows = [row for row in below[:ROWS_TO_JUDGE_BY] if row.filled > 1]
    rows = [r for r in rows if not r.is_comment or (is_tagged(r) and is_time(r.cell(column)))]
    cells = [row.cell(column) for row in rows if row.cell(column)]
    return any(map(is_time, cells[:2])) and 2 * sum(map(is_time, cells)) >= len(cells)


def _calendar_column(header: Row, below: list[Row]) -> int | None:
    """An unfamiliar header over dates, or over years in the first column."""
    rows = [row for row in below[:ROWS_TO_JUDGE_BY] if row.filled > 1]
    if not rows or any(map(is_time, header.cells)):
        return None
    first_column = min(_first_filled(row) for row in rows)
    for column in range(len(header.cells)):
        cells = [row.cell(column) for row in rows]
        dates = [cell for cell in cells if is_calendar(cell)]
        if column != first_column:
            dates = [cell for cell in dates if not is_number(cell)]
        if is_calendar(cells[0]) and len(dates) >= _LEAST_SHARE_OF_DATES * len(cells):
            return column
    return None


def _first_filled(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)

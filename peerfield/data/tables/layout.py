"""Finding the header and the times in a grid, and turning any layout into one record a value."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from peerfield.data.grid.cells import Grid, Row, plain_name
from peerfield.data.grid.numbers import is_missing, is_number
from peerfield.data.tables.calendar import is_calendar, is_time
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown

# Most exact first. A table with "date" and "year" is read by its dates.
_SURE_TIME_NAMES = (
    "time", "time period", "date", "fecha", "datum", "period", "periodo", "período", "période",
    "year", "years", "año", "ano", "anno", "année", "annee", "jahr", "jaar", "yr", "quarter",
    "trimestre", "month", "months", "mes", "week", "weeks", "day", "days",
)  # fmt: skip
_TIME_NAMES = (*_SURE_TIME_NAMES, "t", "step", "wave")  # These three may also head values.
_VALUE_NAMES = ("obs value", "value", "valor", "wert", "valeur")
_SAMPLE_SIZE_NAMES = ("sample size", "respondents")
# The columns that can refine one of years, each after the text that joins it on.
_CALENDAR_PARTS = ({"-": "month", "/": "day"}, {"-": "month"}, {"Q": "quarter"}, {"W": "week"})

_REMARK = re.compile(
    r"\b(status|flags?|notes?|footnotes?|comments?|remarks?|sources?|conf|decimals|unit "
    r"mult\w*|last update\w*)\b"
)
_FOOTNOTE = re.compile(r"\W*(source|note)")
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)

_HEADER_WITHIN = 100
_UNFAMILIAR_HEADERS_TRIED = 3
_ROWS_TO_JUDGE_BY = 200
_LEAST_SHARE_OF_DATES = 0.8  # For a column with an unfamiliar header to be the time.
_FEW_CELLS = 3  # A row of no more may look like a run of times by chance.


class Record(NamedTuple):
    """The cells that say what one value is."""

    line: int
    time: str
    keys: tuple[str, ...]
    """The row's labels, such as a country and a sex."""
    column: str
    """The header of the value's column; empty if that is a time."""
    value: str
    sample_size: str = ""


class Layout(NamedTuple):
    time_name: str
    key_names: list[str]
    records: list[Record]
    notes: list[str]

    def numeric_cells(self) -> Iterator[str]:
        """Those that may show the table's decimal mark."""
        for record in self.records:
            yield from (record.value, record.sample_size, record.time)


def is_remark(header: str) -> bool:
    """Whether a column says something about a value, rather than which series it belongs to."""
    return bool(_REMARK.search(plain_name(header)))


def find_layout(grid: Grid, time: str | None, picked: Sequence[str]) -> Layout:
    """`picked` names the columns that the user selects rows by, which therefore hold no values."""
    rows = _split_joined_keys(grid.rows)
    if not rows:
        raise PeerfieldError(f"{grid.source}: is empty.")
    # Any early row with several cells may be the header. One of full width is likelier.
    candidates = [index for index, row in enumerate(rows[:_HEADER_WITHIN]) if row.filled > 1]
    median_width = sorted(len(row.cells) for row in rows)[len(rows) // 2]
    full = [index for index in candidates if len(rows[index].cells) >= median_width]

    for index in candidates:
        header, *below = rows[index:]
        if time is None and _times_run_across(header, is_first_full=index in full[:1]):
            return _times_across(grid.source, header, below)
        column = _named_time_column(header, below, time)
        if column is not None:
            return _times_down(grid.source, header, below, column, picked)
    if time is None:
        for index in full[:_UNFAMILIAR_HEADERS_TRIED]:
            header, *below = rows[index:]
            column = _calendar_column(header, below)
            if column is not None:
                return _times_down(grid.source, header, below, column, picked)

    if len(rows) == 1:
        raise PeerfieldError(f"{grid.source}: has a header but no rows of values.")
    header = rows[min(full or candidates, default=0)]
    if time is not None:
        raise PeerfieldError(
            f"{grid.source}: no times under {unknown('column', time, header.cells)}"
        )
    raise PeerfieldError(
        f"{grid.source}, line {header.line}: found no time column among {listing(header.cells)}, "
        "and no years across the top. A table needs a header and times; name their column with "
        "--time."
    )


def _split_joined_keys(rows: list[Row]) -> list[Row]:
    r"""Eurostat joins its keys in one column, headed like `unit,geo\TIME_PERIOD`."""
    for index, header in enumerate(rows[:_HEADER_WITHIN]):
        if re.fullmatch(r"[\w,]+\\\w+", header.cell(0)):
            names = header.cell(0).split("\\")[0].split(",")
            body = [_with_split_keys(row, len(names)) for row in rows[index + 1 :]]
            return [Row(header.line, [*names, *header.cells[1:]]), *body]
    return rows


def _with_split_keys(row: Row, count: int) -> Row:
    keys = row.cell(0).split(",")
    return Row(row.line, [*keys, *row.cells[1:]]) if len(keys) == count else row


def _times_run_across(header: Row, is_first_full: bool) -> bool:
    """Whether the header's cells are times. Plain numbers count only in the first full row."""
    cells = [cell for cell in header.cells if cell]
    labelled = not is_time(header.cells[0])
    long_enough = len(cells) > _FEW_CELLS
    if is_first_full and labelled and long_enough and all(cell.isdigit() for cell in cells[1:]):
        return True
    times = [cell for cell in cells if is_calendar(cell)]
    has_values = any(is_number(cell) and not is_calendar(cell) for cell in cells)
    has_time_column = any(plain_name(cell) in _TIME_NAMES for cell in cells[1:])
    if len(set(times)) < 2 or has_values or has_time_column:
        return False
    in_order = times in (sorted(times), sorted(times, reverse=True))
    if labelled and (is_first_full or in_order):
        return True
    return in_order and long_enough and len(times) == len(cells)


def _named_time_column(header: Row, below: list[Row], time: str | None) -> int | None:
    """The column of times with the header that the user gave, or else with a familiar one."""
    if time is None:
        names = [plain_name(cell) for cell in header.cells]
        wanted = list(_TIME_NAMES)
    else:
        names = [cell.casefold() for cell in header.cells]
        wanted = [time.casefold()]
    for wanted_name in wanted:
        for column, name in enumerate(names):
            likelier_a_state = time is None and column > 0 and header.cells[column] == "T"
            if name == wanted_name and not likelier_a_state and _holds_times(below, column):
                return column
    return None


def _holds_times(below: list[Row], column: int) -> bool:
    """Whether most cells are times, and they begin at once or after a row of units."""
    rows = [row for row in below[:_ROWS_TO_JUDGE_BY] if row.filled > 1 and not row.is_comment]
    cells = [row.cell(column) for row in rows if row.cell(column)]
    return any(map(is_time, cells[:2])) and 2 * sum(map(is_time, cells)) >= len(cells)


def _calendar_column(header: Row, below: list[Row]) -> int | None:
    """An unfamiliar header over dates, or over years in the first column."""
    rows = [row for row in below[:_ROWS_TO_JUDGE_BY] if row.filled > 1]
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


def _check_width(source: str, header: Row, row: Row) -> None:
    if len(row.cells) > len(header.cells):
        raise PeerfieldError(
            f"{source}, line {row.line}: has {len(row.cells)} cells, but the header has "
            f"{len(header.cells)}. Name every column, and put quotes around a number with a comma."
        )


def _times_across(source: str, header: Row, below: list[Row]) -> Layout:
    """A table with a column for each time."""
    times = [column for column, cell in enumerate(header.cells) if is_time(cell)]
    others = [column for column in range(len(header.cells)) if column not in times]
    # Between the times, a column with no header holds flags.
    keys = [column for column in others if header.cells[column] or column < times[0]]
    records = []
    for row in below:
        if row.is_comment or not any(is_number(row.cell(column)) for column in times):
            continue
        _check_width(source, header, row)
        labels = tuple(row.cell(column) for column in keys)
        for column in times:
            records.append(Record(row.line, header.cells[column], labels, "", row.cell(column)))
    key_names = [_key_name(header.cells[column]) for column in keys]
    return Layout("time", key_names, records, notes=[])


def _key_name(header: str) -> str:
    """A corner that says "Year" is about the times beside it, not the labels below."""
    return "series" if not header or plain_name(header) in _TIME_NAMES else header


def _times_down(
    source: str, header: Row, below: list[Row], time: int, picked: Sequence[str]
) -> Layout:
    """A table with its times in the column `time`."""
    rows, notes = _data_rows(source, header, below, time)
    names = [plain_name(cell) for cell in header.cells]
    parts = _calendar_parts(names, time, rows)
    size_column = next((names.index(name) for name in _SAMPLE_SIZE_NAMES if name in names), None)
    taken = (time, size_column, *parts.values())
    others = [column for column, cell in enumerate(header.cells) if cell and column not in taken]
    picked_names = {name.casefold() for name in picked}
    keys = [
        column
        for column in others
        if header.cells[column].casefold() in picked_names or not _holds_numbers(rows, column)
    ]
    values = _value_columns(source, header, [column for column in others if column not in keys])

    records = []
    for row in rows:
        when = row.cell(time)
        for joint, column in parts.items():
            when += joint + row.cell(column).lstrip("QqTt")
        labels = tuple(row.cell(column) for column in keys)
        sample_size = "" if size_column is None else row.cell(size_column)
        records += [
            Record(row.line, when, labels, header.cells[column], row.cell(column), sample_size)
            for column in values
        ]
    key_names = [header.cells[column] for column in keys]
    return Layout(header.cells[time], key_names, records, notes)


def _value_columns(source: str, header: Row, numeric: list[int]) -> list[int]:
    """Of the numeric columns, the one that is called the value; or else all that may be series."""
    values = []
    for column in numeric:
        name = plain_name(header.cells[column])
        if name in _VALUE_NAMES:
            return [column]
        if not is_remark(name) and name not in _SURE_TIME_NAMES:
            values.append(column)
    headers = [header.cells[column] for column in values]
    if len(set(headers)) < len(headers):
        twice = next(name for name in headers if headers.count(name) > 1)
        raise PeerfieldError(
            f"{source}, line {header.line}: two columns are named '{shorten(twice)}'. Rename one."
        )
    return values


def _calendar_parts(names: list[str], time: int, rows: list[Row]) -> dict[str, int]:
    """The columns that refine a column of years, each by the text that joins it on."""
    if not all(row.cell(time).isdigit() and is_calendar(row.cell(time)) for row in rows):
        return {}
    for parts in _CALENDAR_PARTS:
        if all(name in names and names.index(name) != time for name in parts.values()):
            return {joint: names.index(name) for joint, name in parts.items()}
    return {}


def _holds_numbers(rows: list[Row], column: int) -> bool:
    cells = (row.cell(column) for row in rows)
    given = [cell for cell in cells if not is_missing(cell)]
    return bool(given) and 2 * sum(map(is_number, given)) >= len(given)


def _data_rows(
    source: str, header: Row, below: list[Row], time: int
) -> tuple[list[Row], list[str]]:
    """The rows that have a time, and a note for each row of totals that is skipped."""
    rows = []
    notes = []
    for row in below:
        when = row.cell(time)
        if row.is_comment or row.cells == header.cells:
            continue
        if is_time(when):
            _check_width(source, header, row)
            rows.append(row)
        elif not any(map(is_number, row.cells[1:])) or _FOOTNOTE.match(row.cell(0).lower()):
            continue  # A footnote, or a row of units.
        elif _SUMMARY.fullmatch(when) or _SUMMARY.fullmatch(row.cell(0)):
            notes.append(
                f"{source}, line {row.line}: skipped the row '{shorten(when or row.cell(0))}'."
            )
        else:
            raise PeerfieldError(
                f"{source}, line {row.line}: '{shorten(when)}' is not a time. "
                "Write a number, a year, 2021Q3, 2021-07 or a date, or remove the row."
            )
    return rows, notes

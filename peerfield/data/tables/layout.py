"""Finding the header and the times in a grid, and turning any layout into one record a value."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from peerfield.data.tables.calendar import is_calendar, is_time
from peerfield.data.tables.grid import Grid, Row
from peerfield.data.tables.numbers import is_missing, is_number
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown

# Most exact first. A table with "date" and "year" is read by its dates.
_TIME_NAMES = (
    "time", "time period", "date", "fecha", "datum", "period", "periodo", "período", "période",
    "year", "years", "año", "ano", "anno", "année", "annee", "jahr", "jaar", "yr", "quarter",
    "trimestre", "month", "months", "mes", "week", "weeks", "day", "days", "t", "step", "wave",
)  # fmt: skip
_VALUE_NAMES = ("obs value", "value", "valor", "wert", "valeur")
_SIZE_NAMES = ("sample size", "respondents")
_REMARK = re.compile(
    r"\b(status|flags?|notes?|footnotes?|comments?|remarks?|sources?|conf|decimals|unit "
    r"mult\w*|last update\w*)\b"
)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)\b.*", re.IGNORECASE)
_HEADER_WITHIN = 100


class Record(NamedTuple):
    line: int
    time: str
    keys: tuple[str, ...]
    column: str
    """The header of the value's column; empty if that is a time."""
    value: str
    sample_size: str = ""


class Layout(NamedTuple):
    time_name: str
    key_names: list[str]
    records: list[Record]
    notes: list[str]


def plain_name(header: str) -> str:
    """A header without its case, underscores and any unit in brackets."""
    return re.sub(r"[\s_]+", " ", re.sub(r"[(\[].*|^#", "", header)).strip().casefold()


def is_remark(header: str) -> bool:
    """Whether a column says something about a value, rather than which series it belongs to."""
    return bool(_REMARK.search(plain_name(header)))


def find_layout(grid: Grid, time: str | None, picked: Sequence[str]) -> Layout:
    """`picked` names the columns that the user selects rows by, which therefore hold no values."""
    rows = _split_joined_keys(grid.rows)
    if not rows:
        raise PeerfieldError(f"{grid.source}: is empty.")
    heads = [(index, row) for index, row in enumerate(rows[:_HEADER_WITHIN]) if _filled(row) > 1]
    widest = sorted(len(row.cells) for row in rows)[len(rows) // 2]
    full = [(index, row) for index, row in heads if len(row.cells) >= widest]
    for index, header in heads:
        below = rows[index + 1 :]
        if time is None and _runs_across(header, lenient=bool(full) and index == full[0][0]):
            return _wide(grid.source, header, below)
        if (column := _named_time_column(header, below, time)) is not None:
            return _long(grid.source, header, below, column, picked)
    for index, header in full[:3] if time is None else ():
        if (column := _calendar_column(header, rows[index + 1 :])) is not None:
            return _long(grid.source, header, rows[index + 1 :], column, picked)
    if len(rows) == 1:
        raise PeerfieldError(f"{grid.source}: has a header but no rows of values.")
    header = (full or heads or [(0, rows[0])])[0][1]
    if time is not None:
        raise PeerfieldError(
            f"{grid.source}: no times under {unknown('column', time, header.cells)}"
        )
    raise PeerfieldError(
        f"{grid.source}, line {header.line}: found no time column among "
        f"{listing(header.cells)}, and no "
        "years across the top. A table needs a header and times; name their column with --time."
    )


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _split_joined_keys(rows: list[Row]) -> list[Row]:
    r"""Eurostat joins its keys in one column, headed like `unit,geo\TIME_PERIOD`."""
    for index, header in enumerate(rows[:_HEADER_WITHIN]):
        if re.fullmatch(r"[\w,]+\\\w+", header.cell(0)):
            names = header.cell(0).split("\\")[0].split(",")
            body = [
                Row(row.line, [*keys, *row.cells[1:]])
                if len(keys := row.cell(0).split(",")) == len(names)
                else row
                for row in rows[index + 1 :]
            ]
            return [Row(header.line, [*names, *header.cells[1:]]), *body]
    return rows


def _runs_across(header: Row, lenient: bool) -> bool:
    """Whether the header's cells are times. Plain numbers count only in the first full row."""
    cells = [cell for cell in header.cells if cell]
    times = [cell for cell in cells if is_calendar(cell)]
    labelled = not is_time(header.cells[0])
    if len(set(times)) >= 2 and not any(
        is_number(cell) and not is_calendar(cell) for cell in cells
    ):
        in_order = times in (sorted(times), sorted(times, reverse=True))
        named_time = any(plain_name(cell) in _TIME_NAMES for cell in cells[1:])
        if not named_time and (
            (labelled and (lenient or in_order)) or (in_order and len(times) == len(cells) > 3)
        ):
            return True
    return lenient and labelled and len(cells) > 3 and all(cell.isdigit() for cell in cells[1:])


def _holds_times(below: list[Row], column: int) -> bool:
    cells = [row.cell(column) for row in below[:200] if _filled(row) > 1 and not _is_comment(row)]
    cells = [cell for cell in cells if cell]
    return any(map(is_time, cells[:2])) and 2 * sum(map(is_time, cells)) >= len(cells)


def _named_time_column(header: Row, below: list[Row], time: str | None) -> int | None:
    names = [plain_name(cell) for cell in header.cells]
    if time is not None:
        names, wanted = [cell.casefold() for cell in header.cells], [time.casefold()]
    else:
        wanted = list(_TIME_NAMES)
    for name in wanted:
        for column in (index for index, found in enumerate(names) if found == name):
            # A column T after the first is likelier a state than the time.
            if (time or header.cells[column] != "T" or column == 0) and _holds_times(below, column):
                return column
    return None


def _calendar_column(header: Row, below: list[Row]) -> int | None:
    """An unfamiliar header over dates, or over years in the first column."""
    if any(map(is_time, header.cells)):
        return None
    rows = [row for row in below[:200] if _filled(row) > 1]
    first = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    for column in range(len(header.cells)):
        cells = [row.cell(column) for row in rows]
        found = [
            cell for cell in cells if is_calendar(cell) and (column == first or not is_number(cell))
        ]
        if cells and is_calendar(cells[0]) and len(found) >= 0.8 * len(cells):
            return column
    return None


def _is_comment(row: Row) -> bool:
    return row.cell(0).startswith("#")


def _check_width(source: str, header: Row, row: Row) -> None:
    if len(row.cells) > len(header.cells):
        raise PeerfieldError(
            f"{source}, line {row.line}: has {len(row.cells)} cells, but the header has "
            f"{len(header.cells)}. Name every column, and put quotes around a number with a comma."
        )


def _wide(source: str, header: Row, below: list[Row]) -> Layout:
    times = [index for index, cell in enumerate(header.cells) if is_time(cell)]
    keys = [index for index in range(len(header.cells)) if index not in times]
    # Between the times, a column with no header holds flags.
    keys = [index for index in keys if header.cells[index] or index < times[0]]
    records = []
    for row in below:
        if not _is_comment(row) and any(is_number(row.cell(index)) for index in times):
            _check_width(source, header, row)
            labels = tuple(row.cell(index) for index in keys)
            records += [Record(row.line, header.cells[i], labels, "", row.cell(i)) for i in times]
    names = [header.cells[index] or "series" for index in keys]
    return Layout(
        "time",
        ["series" if plain_name(name) in _TIME_NAMES else name for name in names],
        records,
        [],
    )


def _long(source: str, header: Row, below: list[Row], time: int, picked: Sequence[str]) -> Layout:
    notes: list[str] = []
    rows = list(_data_rows(source, header, below, time, notes))
    names = [plain_name(cell) for cell in header.cells]
    parts = _calendar_parts(names, time, rows)
    size = next((names.index(name) for name in _SIZE_NAMES if name in names), None)
    others = [
        i for i, cell in enumerate(header.cells) if i not in (time, size, *parts.values()) and cell
    ]
    chosen = {name.casefold() for name in picked}
    numeric = [
        i for i in others if header.cells[i].casefold() not in chosen and _holds_numbers(rows, i)
    ]
    values = [i for i in numeric if names[i] in _VALUE_NAMES][:1]
    values = values or [
        i for i in numeric if not is_remark(names[i]) and names[i] not in _TIME_NAMES[:-3]
    ]
    keys = [
        i
        for i in others
        if i not in values and (i not in numeric or header.cells[i].casefold() in chosen)
    ]
    if len(set(headers := [header.cells[i] for i in values])) < len(values):
        twice = next(name for name in headers if headers.count(name) > 1)
        raise PeerfieldError(
            f"{source}, line {header.line}: two columns are named '{shorten(twice)}'. Rename one."
        )
    records = []
    for row in rows:
        when = row.cell(time) + "".join(
            f"{gap}{row.cell(i).lstrip('QqTt')}" for gap, i in parts.items()
        )
        labels = tuple(row.cell(index) for index in keys)
        sample = "" if size is None else row.cell(size)
        records += [
            Record(row.line, when, labels, header.cells[i], row.cell(i), sample) for i in values
        ]
    return Layout(header.cells[time], [header.cells[i] for i in keys], records, notes)


def _calendar_parts(names: list[str], time: int, rows: list[Row]) -> dict[str, int]:
    """The columns that refine a column of years, each by the text that joins it on."""
    if not all(row.cell(time).isdigit() and is_calendar(row.cell(time)) for row in rows):
        return {}
    for wanted in ({"-": "month", "/": "day"}, {"-": "month"}, {"Q": "quarter"}, {"W": "week"}):
        if all(name in names and names.index(name) != time for name in wanted.values()):
            return {gap: names.index(name) for gap, name in wanted.items()}
    return {}


def _holds_numbers(rows: list[Row], column: int) -> bool:
    cells = [cell for row in rows if not is_missing(cell := row.cell(column))]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _data_rows(
    source: str, header: Row, below: list[Row], time: int, notes: list[str]
) -> Iterator[Row]:
    for row in below:
        when = row.cell(time)
        if _is_comment(row) or row.cells == header.cells:
            continue
        if is_time(when):
            _check_width(source, header, row)
            yield row
        elif not any(is_number(cell) for cell in row.cells[1:]) or re.match(
            r"\W*(source|note)", row.cell(0).lower()
        ):
            continue  # A footnote, or a row of units.
        elif any(_SUMMARY.fullmatch(cell) for cell in (when, row.cell(0))):
            notes.append(
                f"{source}, line {row.line}: skipped the row '{shorten(when or row.cell(0))}'."
            )
        else:
            raise PeerfieldError(
                f"{source}, line {row.line}: '{shorten(when)}' is not a time. "
                "Write a number, a year, 2021Q3, 2021-07 or a date, or remove the row."
            )

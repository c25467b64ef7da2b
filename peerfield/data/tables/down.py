"""A table with its times in one column."""

import itertools
import re
from collections.abc import Sequence

from peerfield.data.grid.cells import Grid, Row, label_key, plain_name
from peerfield.data.grid.header import Candidate, holds_numbers, is_footnote, is_summary
from peerfield.data.grid.numbers import is_number
from peerfield.data.tables.calendar import is_calendar, is_time
from peerfield.data.tables.qualified import as_written, with_bare_numbers
from peerfield.data.tables.records import (
    SURE_TIME_NAMES,
    TIME_NAMES,
    Fault,
    Layout,
    Record,
    column_title,
    is_remark,
    too_wide,
    without_comments,
)
from peerfield.data.tables.spans import filled_down, is_units, names_each, stacked
from peerfield.support.errors import PeerfieldError, shorten

_VALUE_NAMES = ("obs value", "value", "valor", "wert", "valeur")
_SAMPLE_SIZE_NAMES = ("sample size", "respondents")
# The columns that can refine one of years, each after the text that joins it on.
_CALENDAR_PARTS = ({"-": "month", "/": "day"}, {"-": "month"}, {"Q": "quarter"}, {"W": "week"})
# Under these, the cells must show that they are months or quarters. Destatis gives no name.
_OTHER_PART_NAMES = ("", "monat", "monate", "mes", "mois", "quartal", "quartale", "trimestre")
_QUARTER = re.compile(r"[QT][1-4]|[1-4]\. Quartal")
_KIND_OF_WEEK = re.compile(r"^(mmwr|epi|iso) ?")


def times_down(
    grid: Grid, found: Candidate, above: list[Row], time: int, picked: Sequence[str]
) -> Layout:
    """`picked` names the columns that the user selects rows by, which therefore hold no values."""
    below = [row for row in found.below if row.cells != found.row.cells]
    below, comments = without_comments(below, lambda row: is_time(row.cell(time)))
    header, below = _whole_header(found.row, above, list(map(with_bare_numbers, below)), time)
    names = [plain_name(cell) for cell in header.cells]
    _check_one_table(grid.source, header, below, time)
    below, notes = _with_years_filled(header, below, time)
    rows, skipped, bad = _data_rows(grid.source, header, below, time)
    parts = _calendar_parts(names, time, rows)
    size_column = next((names.index(name) for name in _SAMPLE_SIZE_NAMES if name in names), None)
    taken = (time, size_column, *parts.values())
    others = [column for column, cell in enumerate(header.cells) if cell and column not in taken]
    picked_names = set(map(label_key, picked))
    keys = [
        column
        for column in others
        if label_key(header.cells[column]) in picked_names or not holds_numbers(rows, column)
    ]
    numeric = [column for column in others if column not in keys]
    values = _value_columns(grid.source, header, numeric)
    labelling = [
        column
        for column in keys
        if label_key(header.cells[column]) in picked_names
        or (not is_remark(names[column]) and any(row.cell(column) for row in rows))
    ]
    rows, filled = filled_down(header, rows, [column for column in labelling if column < time])

    records = []
    for row in rows:
        when = row.cell(time)
        for joint, column in parts.items():
            when += joint + _part(row, column)
        labels = _labels(row, keys)
        sample_size = "" if size_column is None else row.cell(size_column)
        for column in values:
            value = "" if (row.line, column) in grid.copies else row.cell(column)
            records.append(Record(row.line, when, labels, header.cells[column], value, sample_size))
    if any(column in values for _, column in grid.copies):
        notes.append("a value in merged cells counts once, for the first of its rows.")

    roles = {
        "the time": [time, *parts.values()],
        "values": values,
        "labels": labelling,
        "the sample size": [] if size_column is None else [size_column],
    }
    used = set(itertools.chain(*roles.values()))
    unused = [
        column_title(header, column)
        for column, cell in enumerate(header.cells)
        if column not in used and (cell or any(row.cell(column) for row in rows))
    ]
    return Layout(
        time_name=header.cells[time],
        key_names=[header.cells[column] for column in keys],
        records=records,
        roles={role: [column_title(header, at) for at in held] for role, held in roles.items()},
        unused=unused,
        notes=[*comments, *notes, *skipped, *filled],
        faults=tuple(Fault(row.line, _labels(row, keys), error) for row, error in bad),
    )


def _labels(row: Row, keys: list[int]) -> tuple[str, ...]:
    return tuple(as_written(row.cell(column)) for column in keys)


def _whole_header(
    header: Row, above: list[Row], below: list[Row], time: int
) -> tuple[Row, list[Row]]:
    """With the row below or above it, if it takes both to name the columns; and the body."""
    timed = [row for row in below if is_time(row.cell(time))]
    if not timed:
        return header, below
    second = below[0]
    width = max(len(header.cells), len(second.cells))
    numeric = [column for column in range(time + 1, width) if holds_numbers(timed, column)]
    if names_each(header, numeric):
        return header, below
    is_header = second.cell(time) in ("", header.cell(time)) and not is_units(second, numeric)
    if is_header and not all(is_number(second.cell(column)) for column in numeric):
        joined = stacked([header, second], time)
        if names_each(joined, numeric):
            return joined, below[1:]
    if above and above[-1].filled > 1 and all(map(header.cell, numeric)):
        joined = stacked([above[-1], header], time)
        if names_each(joined, numeric):
            joined.cells[time] = header.cell(time)
            return joined, below
    return header, below


def _check_one_table(source: str, header: Row, rows: list[Row], time: int) -> None:
    """Tables side by side each have their times: under the same name, or beyond an empty column."""
    # pandas calls a second Year `Year.1`, and an empty header `Unnamed: 2`.
    names = [re.sub(r"\.[0-9]+$|^unnamed: .*", "", plain_name(cell)) for cell in header.cells]
    for column, name in enumerate(names):
        if column == time or not (name in TIME_NAMES or (name and name == names[time])):
            continue
        between = range(min(column, time) + 1, max(column, time))
        has_gap = any(not names[at] and not any(row.cell(at) for row in rows) for at in between)
        if not (has_gap or name == names[time]):
            continue
        differs = any(is_time(r.cell(column)) and r.cell(column) != r.cell(time) for r in rows)
        if differs and any(holds_numbers(rows, at) for at in between):
            raise PeerfieldError(
                f"{source}, line {header.line}: columns {between.start} and {between.stop + 1} "
                "hold different times, as if two tables stood side by side. Give them one column "
                "of times, or save each as a file of its own."
            )


def _with_years_filled(header: Row, below: list[Row], time: int) -> tuple[list[Row], list[str]]:
    """Beside its quarters, months or weeks, a year may be written only once."""
    names = [plain_name(cell) for cell in header.cells]
    parts = _calendar_parts(names, time, [row for row in below if is_time(row.cell(time))])
    part = min(parts.values(), default=-1)
    if part < time:
        return below, []
    rows = [row for row in below if is_calendar(f"2000{next(iter(parts))}{_part(row, part)}")]
    filled, notes = filled_down(header, rows, [time]) if rows else ([], [])
    by_line = {row.line: row for row in filled}
    return [by_line.get(row.line, row) for row in below], notes


def _part(row: Row, column: int) -> str:
    return row.cell(column).lstrip("QqTtWw").removesuffix(". Quartal")


def _value_columns(source: str, header: Row, numeric: list[int]) -> list[int]:
    """Of the numeric columns, the one that is called the value; or else all that may be series."""
    values = []
    for column in numeric:
        name = plain_name(header.cells[column])
        if name in _VALUE_NAMES:
            return [column]
        if not is_remark(name) and name not in SURE_TIME_NAMES:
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
    names = [_KIND_OF_WEEK.sub("", name) for name in names]
    for parts in _CALENDAR_PARTS:
        if all(name in names and names.index(name) != time for name in parts.values()):
            return {joint: names.index(name) for joint, name in parts.items()}
    beside = time + 1
    if rows and beside < len(names) and names[beside] in _OTHER_PART_NAMES:
        cells = {row.cell(beside) for row in rows}
        if all(cell.rstrip(".").isalpha() and is_calendar(f"2000-{cell}") for cell in cells):
            return {"-": beside}
        if all(map(_QUARTER.fullmatch, cells)):
            return {"Q": beside}
    return {}


def _data_rows(
    source: str, header: Row, below: list[Row], time: int
) -> tuple[list[Row], list[str], list[tuple[Row, PeerfieldError]]]:
    """The rows that have a time, a note for each row of totals, and the rows that are faulty."""
    rows = []
    notes = []
    bad = []
    for row in below:
        when = row.cell(time)
        if is_time(when):
            if error := too_wide(source, header, row):
                bad.append((row, error))
            else:
                rows.append(row)
        elif not any(map(is_number, row.cells[1:])) or is_footnote(row):
            continue  # A footnote, or a row of units.
        elif is_summary(when) or is_summary(row.cell(0)):
            notes.append(f"skipped the row '{shorten(when or row.cell(0))}' in line {row.line}.")
        else:
            error = PeerfieldError(
                f"{source}, line {row.line}: '{shorten(when)}' is not a time. "
                "Write a number, a year, 2021Q3, 2021-07 or a date, or remove the row."
            )
            bad.append((row, error))
    if bad and not rows:
        raise bad[0][1]
    return rows, notes, bad

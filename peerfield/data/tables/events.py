"""A table with a row for each person, and the time at which they adopted."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from peerfield.data.grid.cells import Row, label_key
from peerfield.data.grid.header import column_named, describe_columns
from peerfield.data.grid.numbers import is_missing, is_number
from peerfield.data.person_table import PersonTable
from peerfield.data.tables.calendar import Moment, is_time
from peerfield.data.tables.labels import quoted, spellings
from peerfield.data.tables.selection import as_texts
from peerfield.data.tables.spans import filled_down, looks_merged
from peerfield.data.tables.time_reader import TimeReader
from peerfield.support.errors import PeerfieldError, shorten, unknown

_LONGEST_FILLED_SPAN = 1000  # Over less, whole times get a value even where nobody adopts.


def pick_people(
    table: PersonTable,
    event: int,
    where: Mapping[str, object],
    notes: list[str],
    warnings: list[str],
) -> tuple[PersonTable, dict[int, object]]:
    """Those who meet every condition on a label, and all the conditions by their columns.

    One on the event's own column is left for the curve: dropping those who adopt at other times
    would change everyone's share.
    """
    has_time = "time" in map(label_key, table.header)
    conditions = {}
    picks = []
    for name, wanted in where.items():
        about_time = label_key(name) == "time" and not has_time
        column = event if about_time else column_named(table.source, table.header, name)
        conditions[column] = wanted
        if column != event:
            picks.append((name, column, as_texts(wanted)))
    labelling = sorted({column for _, column, labels in picks if "" not in labels})
    outer = [column for column in labelling if column < table.label_column]
    rows, filled = filled_down(Row(0, table.header), table.rows, outer)
    notes += filled
    for column in labelling:
        if lacking := sum(not row.cell(column) for row in rows):
            message = f"{lacking:,} row(s) have no {table.name_of(column)}, and are left out."
            if looks_merged(rows, column, []) and rows[0].cell(column):
                warnings.append(f"{message} If an empty cell repeats the one above, fill it in.")
            else:
                notes.append(message)
    for name, column, labels in picks:
        rows = _with_labels(table, rows, column, labels)
        for group in spellings(row.cell(column) for row in rows):
            notes.append(f"in {name}, the labels {quoted(group)} are one.")
    return table._replace(rows=rows), conditions


def _with_labels(table: PersonTable, rows: list[Row], column: int, labels: list[str]) -> list[Row]:
    present = dict.fromkeys(row.cell(column) for row in rows)
    keys = set(map(group_key, present))
    for label in labels:
        if group_key(label) not in keys:
            problem = unknown(f"value of {table.header[column]}", label, present)
            raise PeerfieldError(f"{table.source}: {problem}")
    wanted = set(map(group_key, labels))
    return [row for row in rows if group_key(row.cell(column)) in wanted]


def group_key(label: str) -> str:
    """pandas writes village 1 as 1.0 if anyone's is missing."""
    return label_key(label).removesuffix(".0")


def describe_people(name: str, table: PersonTable, event: int, picked: list[int]) -> str:
    roles = {
        "people": [table.label_column] if table.label_column != event else [],
        "the time of adopting": [event],
        "labels": [column for column in picked if column != event],
    }
    used = {column for columns in roles.values() for column in columns}
    return describe_columns(
        name,
        {role: list(map(table.name_of, columns)) for role, columns in roles.items()},
        [table.name_of(column) for column in range(len(table.header)) if column not in used],
    )


def adoption_curve(
    table: PersonTable, everyone: PersonTable, event: int, never: float | None, times: TimeReader
) -> dict[Moment, float]:
    """The share of these people who had adopted by each time, until the last of `everyone` did."""
    cells = event_cells(table, event, never, times)
    whole_study = _usable_cells(everyone, event, never, times)
    if not whole_study:
        name = shorten(table.header[event])
        raise PeerfieldError(f"{table.source}: the column '{name}' holds no times. Name another.")
    try:
        moments = _moments(cells, whole_study, times)
    except PeerfieldError as error:
        raise PeerfieldError(f"{table.source}, column '{table.header[event]}': {error}") from None
    if never is not None and _usable_cells(everyone, event, None, times) == whole_study:
        times.notes.append(f"nobody has the time {never:g}, which --never names.")
    adoptions = np.sort([moments[cell].time for cell in cells])
    by_time = {moment.time: moment for moment in moments.values()}
    own = set(adoptions.tolist()) or {min(by_time)}
    # After their last adoption they were still watched, which is how a plateau shows.
    steps = sorted(by_time[time] for time in by_time if time in own or time > max(own))
    first, end = steps[0].time, steps[-1].time
    whole = steps[0].date is None and all(step.time % 1 == 0 for step in steps)
    if whole and end - first < _LONGEST_FILLED_SPAN:
        steps = [Moment(float(time)) for time in np.arange(first, end + 1)]
    shares = np.searchsorted(adoptions, [step.time for step in steps], "right") / len(table.rows)

    note = f"{len(adoptions):,} of {len(table.rows):,} people adopt"
    note += f", the last at {_text(by_time[adoptions[-1]])}." if cells else "."
    if end > max(own):
        note += (
            f" The whole table's last is at {_text(by_time[end])}, where the curve ends by default."
        )
    if never is None:
        note += " If a value stands for never, name it with --never."
    times.notes.append(note)
    counts = Counter(map(label_key, table.labels))
    if table.label_column != event and len(counts) < len(table.rows):
        twice = next(label for label in table.labels if counts[label_key(label)] > 1)
        times.notes.append(
            f"{table.name_of(table.label_column)} has '{shorten(twice)}' in several rows. Each row "
            "counts as a person."
        )
    return dict(zip(steps, shares.tolist(), strict=True))


def _moments(cells: list[str], whole_study: list[str], times: TimeReader) -> dict[str, Moment]:
    """Of all these cells; or of just the first, if one of the others cannot be read."""
    try:
        return times.read(list(dict.fromkeys([*cells, *whole_study])))
    except PeerfieldError as error:
        if not cells:
            raise
        moments = times.read(cells)
        times.warnings.append(
            f"the others' times cannot all be read, so a curve ends at its last adoption: {error}"
        )
        return moments


def _text(moment: Moment) -> str:
    return str(moment.date.date()) if moment.date else f"{moment.time:g}"


def _usable_cells(
    table: PersonTable, event: int, never: float | None, times: TimeReader
) -> list[str]:
    """The distinct times of adopting. A bad cell is reported only where its own row is used."""
    cells = []
    for cell in dict.fromkeys(table.column(event)):
        with suppress(PeerfieldError):
            is_given = not is_missing(cell) and is_time(cell)
            if is_given and (not is_number(cell) or times.numbers.read(cell) != never):
                cells.append(cell)
    return cells


def event_cells(
    table: PersonTable, event: int, never: float | None, times: TimeReader
) -> list[str]:
    """Those of the people who adopt."""
    name = shorten(table.header[event])
    given = [row for row in table.rows if not is_missing(row.cell(event))]
    cells = []
    for row in given:
        cell = row.cell(event)
        try:
            if not is_time(cell):
                raise PeerfieldError(
                    f"'{shorten(cell)}' is not a number or a date. Correct it, or leave the cell "
                    "empty for never."
                )
            if not is_number(cell) or times.numbers.read(cell) != never:
                cells.append(cell)
        except PeerfieldError as error:
            place = f"line {row.line}, column '{name}'"
            raise PeerfieldError(f"{table.source}, {place}: {error}") from None
    return cells

"""A user's table of observations, whatever its shape, as rows of time, variable and value."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from peerfield.data.tables import calendar
from peerfield.data.tables.events import adoption_curve
from peerfield.data.tables.grid import any_grid
from peerfield.data.tables.layout import Layout, Record, find_layout, is_remark, plain_name
from peerfield.data.tables.numbers import NumberReader, hundredth, is_missing
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown

Where = Mapping[str, Any]
"""For each column, the value to keep or a list of them. For the time, also a range: "1995..2005".
"""

_NAMING_COLUMNS = ("variable", "series", "state", "name", "entity", "indicator")


@dataclass(frozen=True, eq=False)
class Table:
    """What was read. `rows` has the columns time, variable, value, sample_size and date.

    Its `days` is the length of a named period, and `as_read` the time before any change of clock.
    """

    rows: pd.DataFrame
    source: str = "table"
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names for the variables, such as the label that goes with a code."""
    percent: frozenset[str] = frozenset()
    """The variables that were percentages, and now are shares."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    time_name: str = "time"
    first_time: float | None = None
    """The earliest that the table lists, with a value or without."""

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(self.rows["variable"]))

    def to_frame(self) -> pd.DataFrame:
        return self.rows[["time", "variable", "value"]].copy()


def read_table(
    source: Any,
    *,
    where: Where | None = None,
    percent: bool = False,
    time: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    event_time: str | None = None,
    never: float | None = None,
) -> Table:
    """Read a CSV, TSV or xlsx file, a data frame or a dictionary of columns, long or wide.

    `where` picks rows, and `percent` divides by 100. The rest settle what a file leaves open:
    the `time` column, the `decimal` mark, the order of `dates` (dmy or mdy), and the `sheet`.
    For a row per person, `event_time` names the column of when each adopted, which is empty or
    `never` for those who did not. That gives one series, `adopted`: their share by each time.
    """
    if event_time is not None:
        curve, note = adoption_curve(source, event_time, never, encoding)
        return replace(read_table(curve, where=where), notes=(note,))
    if never is not None:
        raise PeerfieldError("--never is about a column of event times. Name it with --event-time.")
    grid = any_grid(source, sheet, encoding)
    where = dict(where or {})
    layout = find_layout(grid, time, list(where))
    cells = (
        cell
        for record in layout.records
        for cell in (record.value, record.sample_size, record.time)
    )
    numbers = NumberReader(cells, grid.separator, decimal)
    periods = [
        where.pop(key)
        for key in list(where)
        if key.casefold() in ("time", layout.time_name.casefold())
    ]
    try:
        records = _select(layout, where)
        moments = calendar.read_times(dict.fromkeys(r.time for r in records), numbers, dates)
        for period in periods:
            kept = _times_within(moments, period, dates)
            records = [record for record in records if record.time in kept]
        first_time = min((moments[record.time].time for record in records), default=None)
        records = [record for record in records if not is_missing(record.value)]
        if not records:
            raise PeerfieldError(
                "holds no values" + (" in the rows picked." if where or periods else ".")
            )
        names, aliases = _name_series(layout, records)
    except PeerfieldError as error:
        raise PeerfieldError(f"{grid.source}: {error}") from None
    rows: dict[tuple[str, float], tuple[Record, float | None, float | None]] = {}
    in_percent = set()
    for record, name in zip(records, names, strict=True):
        try:
            value, size = numbers.read(record.value), numbers.read(record.sample_size)
        except PeerfieldError as error:
            place = f"line {record.line}, column '{shorten(record.column or record.time)}'"
            raise PeerfieldError(f"{grid.source}, {place}: {error}") from None
        if percent or "%" in record.value:
            in_percent.add(name)
            value = value if "%" in record.value else hundredth(value or 0)
        first = rows.setdefault((name, moments[record.time].time), (record, value, size))
        if first[1] != value:
            raise PeerfieldError(
                f"{grid.source}, lines {first[0].line} and {record.line}: two values of "
                f"{shorten(name)} for the "
                f"time {record.time}. Pick one series with --where COLUMN=VALUE, or remove a row."
            )
    _check_percent_signs(grid.source, records, names, percent)
    order = {name: index for index, name in enumerate(dict.fromkeys(names))}
    frame = pd.DataFrame(
        [
            (when, name, value, size, moments[record.time].date, moments[record.time].days, when)
            for (name, when), (record, value, size) in sorted(
                rows.items(), key=lambda r: (r[0][1], order[r[0][0]])
            )
        ],
        columns=["time", "variable", "value", "sample_size", "date", "days", "as_read"],
    ).astype({"sample_size": float, "days": float})
    notes = layout.notes
    if repeats := len(records) - len(rows):
        notes.append(f"{grid.source}: {repeats} value(s) stood twice, and count once.")
    return Table(
        frame,
        grid.source,
        aliases,
        frozenset(in_percent),
        tuple(notes),
        (),
        layout.time_name,
        first_time,
    )


def _as_list(values: Any) -> list[str]:
    many = isinstance(values, Iterable) and not isinstance(values, str)
    return [" ".join(str(value).split()) for value in (values if many else [values])]


def _select(layout: Layout, where: Where) -> list[Record]:
    records = layout.records
    for column, values in where.items():
        # SDMX files have SEX for the code and Sex for the label. Either may be meant.
        columns = [
            i
            for i, name in enumerate(layout.key_names)
            if name.casefold() == column.strip().casefold()
        ]
        if not columns:
            raise PeerfieldError(
                unknown("column for --where", column, [*layout.key_names, layout.time_name])
            )
        present = dict.fromkeys(record.keys[i] for i in columns for record in records)
        wanted = set()
        for value in _as_list(values):
            alike = (
                [value]
                if value in present
                else [key for key in present if key.casefold() == value.casefold()]
            )
            if not alike:
                raise PeerfieldError(unknown(f"value of {column}", value, present))
            wanted.update(alike)
        records = [record for record in records if any(record.keys[i] in wanted for i in columns)]
    return records


def _times_within(
    moments: Mapping[str, calendar.Moment], period: Any, dates: str | None
) -> set[str]:
    def position(text: str, moment: calendar.Moment) -> int:
        """Whether the moment lies before (-1), in (0) or after (1) the time written."""
        if not calendar.is_time(text):
            raise PeerfieldError(
                f"'{shorten(text)}' in --where is not a time, nor a range like 1995..2005."
            )
        limit = calendar.read_times([text], NumberReader([], ",", "."), dates)[text]
        a, b = moment.time, limit.time
        if moment.date:
            a, b = (
                (moment.date.toordinal(), limit.date.toordinal())
                if limit.date
                else (moment.date.year, b)
            )
        return (a > b) - (a < b)

    kept = set()
    for text in _as_list(period):
        first, last = (
            (part.strip() for part in text.split("..", 1)) if ".." in text else (text, text)
        )
        for cell, moment in moments.items():
            if (not first or position(first, moment) >= 0) and (
                not last or position(last, moment) <= 0
            ):
                kept.add(cell)
    return kept


def _name_series(layout: Layout, records: Sequence[Record]) -> tuple[list[str], dict[str, str]]:
    """Each record's variable. One column of labels may tell series apart, but not two."""
    labels = {
        index: [record.keys[index] for record in records] for index in range(len(layout.key_names))
    }
    times = [record.time for record in records]
    naming = [i for i in labels if plain_name(layout.key_names[i]) in _NAMING_COLUMNS]
    varying = [i for i in labels if len(set(labels[i])) > 1 and not is_remark(layout.key_names[i])]
    if (
        len(set(times)) > 2
    ):  # A label for each time, such as the name of a survey wave, is no series.
        varying = [i for i in varying if i in naming or not _one_to_one(labels[i], times)]
    independent: list[int] = []
    for index in sorted(varying, key=lambda i: (-len(set(labels[i])), i not in naming)):
        if not any(_determines(labels[other], labels[index]) for other in independent):
            independent.append(index)
    columns = [record.column for record in records]
    if len(independent) + (len(set(columns)) > 1) > 1:
        choices = "; ".join(
            f"{layout.key_names[i]} ({listing(dict.fromkeys(labels[i]))})"
            for i in sorted(independent)
        )
        example = f"{layout.key_names[independent[-1]]}={labels[independent[-1]][0]}"
        raise PeerfieldError(
            f"several series are left, which differ in {choices}. Pick with --where, as in --where "
            f'"{example}".'
        )
    if independent:
        names = [name or "(blank)" for name in labels[independent[0]]]
    elif len(set(columns)) > 1:
        return columns, {}
    elif naming and plain_name(columns[0]) in ("", "value"):
        names = labels[naming[0]]
    else:
        names = [columns[0] or "value"] * len(records)
    others = [*labels.values(), columns, ["value"] * len(records)]
    aliases = {
        a: name
        for other in others
        if _one_to_one(other, names)
        for a, name in zip(other, names, strict=True)
        if a
    }
    return names, aliases


def _determines(first: Sequence[str], second: Sequence[str]) -> bool:
    return len(set(zip(first, second, strict=True))) == len(set(first))


def _one_to_one(first: Sequence[str], second: Sequence[str]) -> bool:
    return _determines(first, second) and _determines(second, first)


def _check_percent_signs(
    source: str, records: Sequence[Record], names: Sequence[str], percent: bool
) -> None:
    signed = {name for record, name in zip(records, names, strict=True) if "%" in record.value}
    for record, name in zip(records, names, strict=True) if signed and not percent else ():
        if name in signed and "%" not in record.value and record.value.strip("0.,"):
            raise PeerfieldError(
                f"{source}, line {record.line}: '{record.value}' has no percent sign, but other "
                "values of "
                f"{shorten(name)} do. Add the sign, or use --percent if all are percentages."
            )

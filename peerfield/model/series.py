"""A model's `[series]`, checked and put on its clock."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerfield.expressions.curves import Curve
from peerfield.model.calendar import FIRST_YEAR, Calendar, counts_years, date_text, parse_date
from peerfield.model.schema import ModelTable, SeriesTable
from peerfield.model.scope import at
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import DefinitionError, PeerfieldError, listing

# A jump comes early by a few roundings, so that a time computed in another way has its new value.
_EARLY_BY_TIME = 1e-15
_EARLY_BY_STEP = 1e-8
_SAME_TIME = 1e-12  # Relative to the largest.
_LARGEST = 1e150  # Of a time or a value, so that differences and products stay finite.


class Series(NamedTuple):
    curve: Curve
    first: float
    last: float
    """Its first and its last time, on the model's clock."""
    entry: SeriesTable

    def covers(self, time: float) -> bool:
        rounding = _SAME_TIME * max(abs(self.first), abs(self.last))
        return self.first - rounding <= time <= self.last + rounding

    def held(self, index: int) -> str:
        """The warning that its first value (0) or its last (-1) is used beyond its time."""
        ends, which, side = ("ends", "last", "after") if index else ("begins", "first", "before")
        return (
            f"The series {self.curve.name} {ends} at {time_text(self.entry.times[index])}, and its "
            f"{which} value, {self.entry.values[index]:g}, is held {side} that. Give it values "
            "that cover the run."
        )


@dataclass(frozen=True)
class AllSeries:
    by_name: Mapping[str, Series]
    assumed: tuple[str, ...] = ()
    """Warnings of what was assumed to put them on the clock."""

    def cautions_from(self, start: float) -> list[str]:
        """For anything that begins at this time."""
        late = [one for one in self.by_name.values() if start < one.first and not one.covers(start)]
        return [*self.assumed, *(one.held(0) for one in late)]

    def cautions_until(self, end: float) -> list[str]:
        """For anything that goes on to this time."""
        return [
            one.held(-1) for one in self.by_name.values() if end > one.last and not one.covers(end)
        ]

    @property
    def notes(self) -> list[str]:
        """How their tables were read."""
        return [
            f"The series {name}: {note}"
            for name, one in self.by_name.items()
            for note in one.entry.notes
        ]


def time_text(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:g}"


def has_dates(entry: SeriesTable) -> bool:
    return isinstance(entry.times[0], str)


def is_on_the_calendar(entry: SeriesTable, time_unit: str) -> bool:
    """Whether its times are dates or calendar years, which stay when the model is moved."""
    return has_dates(entry) or (counts_years(time_unit) and entry.times[0] > FIRST_YEAR)


def stated_calendar(table: ModelTable) -> Calendar | None:
    if table.calendar is None:
        return None
    if counts_years(table.time_unit):
        raise DefinitionError(
            ("calendar",),
            "this is for a `time_unit` from hour to quarter. In years, write start = 2010 instead.",
        )
    with at("calendar", "date"):
        date = _date(table.calendar.date)
    if not abs(table.calendar.time) < _LARGEST:
        raise DefinitionError(("calendar", "time"), "this must be finite.")
    return Calendar(date, table.calendar.time, table.time_unit)


def build_series(table: ModelTable, step: float | None) -> AllSeries:
    points = sum(len(entry.times) for entry in table.series.values())
    if points > limits.SERIES_VALUES:
        raise DefinitionError(
            ("series",),
            f"these have {points:,} values, and the limit is {limits.SERIES_VALUES:,} in all. Keep "
            "the times that the run needs, with `where`, or take means over longer periods.",
        )
    for name, entry in table.series.items():
        with at("series", name):
            _check(entry)
    times, assumed = _on_the_clock(table)
    by_name = {}
    for name, entry in table.series.items():
        with at("series", name):
            by_name[name] = _series(name, entry, times[name], step)
    return AllSeries(by_name, assumed)


def _date(text: str) -> datetime.datetime:
    date = parse_date(text)
    if date is None or not datetime.MINYEAR < date.year < datetime.MAXYEAR:
        raise PeerfieldError('write a date as in "2021-03-01".')
    return date


def _check(entry: SeriesTable) -> None:
    for time, value in zip(entry.times, entry.values, strict=True):
        if not (abs(value) < _LARGEST and (isinstance(time, str) or abs(time) < _LARGEST)):
            raise PeerfieldError(
                f"it has the value {value:g} at {time_text(time)}. Both must be finite, and under "
                f"{_LARGEST:g}."
            )


def _on_the_clock(table: ModelTable) -> tuple[dict[str, Floats], tuple[str, ...]]:
    """Each series' times as the model counts them, and a warning if that took an assumption."""
    calendar = stated_calendar(table)
    series = table.series
    dated = [name for name in series if is_on_the_calendar(series[name], table.time_unit)]
    times = {name: np.array(one.times, float) for name, one in series.items() if not has_dates(one)}
    if not dated:
        return times, ()
    if counts_years(table.time_unit):
        first = min(series[name].times[0] for name in dated)
        if table.start != 0 or first <= (table.end or 0):
            return times, ()
        assumed = (
            f"The model starts at 0 and its series {listing(dated)} in {first:g}, so {first:g} is "
            f"taken as time 0. To keep the calendar, give the model start = {first:g} and an end "
            "to match."
        )
        return times | {name: times[name] - first for name in dated}, (assumed,)

    dates = {}
    for name in dated:
        with at("series", name):
            dates[name] = list(map(_date, series[name].times))
    warnings: tuple[str, ...] = ()
    if calendar is None:
        calendar = Calendar(min(own[0] for own in dates.values()), table.start, table.time_unit)
        text = date_text(calendar.date)
        warnings = (
            f"The first date of the series {listing(dated)}, {text}, is taken as the model's "
            f'start. Say when it starts, as in calendar = {{ date = "{text}", time = '
            f"{table.start:g} }}.",
        )
    return times | {name: np.array(calendar.times(dates[name])) for name in dated}, warnings


def _series(name: str, entry: SeriesTable, times: Floats, step: float | None) -> Series:
    largest = float(np.abs(times).max())
    out_of_order = np.flatnonzero(np.diff(times) <= _SAME_TIME * largest)
    if out_of_order.size:
        before, after = entry.times[out_of_order[0] : out_of_order[0] + 2]
        raise PeerfieldError(
            f"its times must rise, but {time_text(after)} follows {time_text(before)}. Sort them, "
            "and give each once."
        )
    linear = entry.between == "linear"
    early = 0.0 if linear else _EARLY_BY_TIME * largest + _EARLY_BY_STEP * (step or 0)
    curve = Curve(name, times - early, entry.values, linear)
    return Series(curve, float(times[0]), float(times[-1]), entry)

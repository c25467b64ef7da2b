"""One clock for a table and a model: which model time each row stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from peerfield.data.tables.matching import matched_columns
from peerfield.data.tables.table import Table
from peerfield.expressions.tree import leaves
from peerfield.model import clock
from peerfield.model.calendar import FIRST_YEAR, MONTHS_IN, Calendar, counts_years, date_text
from peerfield.model.definition import Model, series_cautions
from peerfield.model.prior import parse_prior
from peerfield.model.units import UNIT_DAYS, unit_name
from peerfield.support.errors import PeerfieldError, listing, unknown

_NEAR_YEARS = 300  # A landmark this close to the data is a calendar year too.
_SAME_LENGTH = 0.1  # Months differ by a tenth.
_SAME_TIME = 1e-9  # Times that differ by less differ only by rounding.
_WHOLE_WINDOW = 1 - 1e-6  # This share of a window is all of it, give or take rounding.
_SECONDS_PER_DAY = 86400
_DATE_MARKS = ("start", "end")


def line_up(
    model: Model,
    table: Table,
    observe: Mapping[str, str] | None = None,
    date_marks: str | None = None,
    priors: Mapping[str, str] | None = None,
) -> tuple[Model, Table]:
    """The model, moved to where the data begin if need be, and the table on its clock."""
    if date_marks not in (None, *_DATE_MARKS):
        raise PeerfieldError(unknown("end of a period for --date-marks", date_marks, _DATE_MARKS))
    has_calendar = clock.calendar_of(model) is not None
    model, table = _on_one_calendar(model, table)
    alignment = _Alignment(model, table, table.rows.copy(), has_calendar)
    counts = _counts(model, table, observe)
    periodic = [count for count in counts if not count.since_start]
    for count in periodic:
        alignment.place(count, date_marks)
    if date_marks and not periodic:
        alignment.warnings.append(
            "No series counts moves over a period, so --date-marks is not used."
        )
    model = alignment.moved_model(priors or {})
    for count in counts:
        alignment.check_first_window(count, model.start)
    alignment.warnings += series_cautions(model, model.start)
    alignment.warnings += model.process.series.cautions_until(alignment.rows["time"].max())
    return model, replace(
        table,
        rows=alignment.rows,
        notes=(*table.notes, *alignment.notes),
        warnings=(*table.warnings, *alignment.warnings),
    )


def _on_one_calendar(model: Model, table: Table) -> tuple[Model, Table]:
    """Dated data and dated series are placed alike: by the model's calendar, or else the data's."""
    calendar = clock.calendar_of(model)
    by_dates = table.rows["date"].notna().all() and not counts_years(model.time_unit)
    if not (by_dates and (calendar or clock.dated_series(model))):
        return model, on_clock(table, model.start, model.time_unit)
    dates = [date.to_pydatetime() for date in pd.to_datetime(table.rows["date"])]
    if calendar is None:
        table = on_clock(table, model.start, model.time_unit)
        calendar = Calendar(min(dates), model.start, model.time_unit)
    else:
        note = f"By the model's calendar, {date_text(calendar.date)} is its time {calendar.time:g}."
        table = replace(table, notes=(*table.notes, note))
    rows = table.rows.assign(time=calendar.times(dates))
    return clock.with_calendar(model, calendar), replace(table, rows=rows)


def on_clock(table: Table, start: float, time_unit: str) -> Table:
    """Dates count in years, unless the clock has a shorter unit: then from the first date."""
    rows = table.rows
    unit = unit_name(time_unit)
    if unit is None:
        return table
    if rows["date"].isna().any():
        return with_header_checked(table, unit)
    if unit == "year":
        return table
    dates = pd.to_datetime(rows["date"])
    first_date = f"{dates.min():%Y-%m-%d}"
    if table.first_time is not None and table.first_time < rows["time"].min():
        table = _with_warning(
            table,
            f"The table's first dates have no values, so the model is lined up with {first_date}. "
            "To begin it earlier, number the times instead.",
        )
    note = f"The first date, {first_date}, is taken as {unit} {start:g} of the model."
    rows = rows.assign(time=start + _since_first(dates, unit))
    return replace(table, rows=rows, notes=(*table.notes, note))


def _with_warning(table: Table, warning: str) -> Table:
    return replace(table, warnings=(*table.warnings, warning))


def with_header_checked(table: Table, unit: str) -> Table:
    """Warns if numbered times are headed with another unit than the model's."""
    headed = unit_name(table.time_name)
    if headed in (None, unit):
        return table
    return _with_warning(
        table,
        f"The times are headed '{table.time_name}', but are read as the model's {unit}s. If "
        f"they count {headed}s, convert them, or give the model that `time_unit`.",
    )


def _since_first(dates: pd.Series, unit: str) -> pd.Series:
    """The time since the first date. Monthly dates are whole months apart, however long."""
    days = (dates - dates.min()).dt.total_seconds() / _SECONDS_PER_DAY
    monthly = dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()
    if monthly and unit in MONTHS_IN:
        months = (days / UNIT_DAYS["month"]).round()
        return months / MONTHS_IN[unit]
    return days / UNIT_DAYS[unit]


def from_first_year(table: Table, start: float) -> Table:
    """For a level that cannot be moved to the calendar: count the years from the first."""
    first = float(table.rows["time"].min())
    if start != 0 or first <= FIRST_YEAR:
        return table
    warning = (
        f"The level starts at 0 and the data in {first:g}, so times are counted from {first:g}. "
        "To keep the calendar, give the level that start."
    )
    rows = table.rows.assign(time=table.rows["time"] - first)
    return _with_warning(replace(table, rows=rows), warning)


class _Count(NamedTuple):
    """A series whose variable adds something up over time."""

    column: str
    variable: str
    window: float
    """The longest period over which it counts moves, or 0."""
    since_start: bool
    """Whether any of it counts all the time since the start."""


def _counts(model: Model, table: Table, observe: Mapping[str, str] | None) -> list[_Count]:
    columns = matched_columns(table, [*model.states, *model.observables], observe)
    by_column = {}
    for variable, column in columns.items():
        tree = model.process.observables.get(variable)
        totals = leaves([tree], "moved", "accumulated") if tree else []
        windows = [node.value.over if node.op == "moved" else None for node in totals]
        if windows:
            longest = max(window or 0 for window in windows)
            by_column[column] = _Count(column, variable, longest, since_start=None in windows)
    return list(by_column.values())


def _are_whole_years(times: pd.Series) -> bool:
    return bool(times.min() > FIRST_YEAR and not (times % 1).any())


@dataclass
class _Alignment:
    """The work of `line_up`, with what it has to tell the user."""

    model: Model
    table: Table
    rows: pd.DataFrame
    """A copy of the table's, in which counts are moved to the ends of their periods."""
    has_calendar: bool
    """Whether the model says itself on which date it starts."""
    first_period_start: float = math.inf
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def first_time(self) -> float:
        return float(self.table.rows["time"].min())

    @property
    def dated(self) -> bool:
        return bool(self.rows["date"].notna().all())

    @property
    def unit(self) -> str | None:
        return unit_name(self.model.time_unit)

    @property
    def in_years(self) -> bool:
        return self.unit in (None, "year")

    @property
    def counted_from_first_date(self) -> bool:
        """Whether `on_clock` has turned the dates into the model's days, weeks or months."""
        return self.dated and not self.in_years

    @property
    def off_the_calendar(self) -> bool:
        """Whether the model counts from 0, and the data in calendar years."""
        if self.counted_from_first_date:
            return False
        return self.model.start == 0 and self.first_time > max(self.model.end or 0, FIRST_YEAR)

    def place(self, count: _Count, marks: str | None) -> None:
        """Put each value at the end of the period that it counts, where the model has it."""
        chosen = self.rows["variable"] == count.column
        rows = self.rows[chosen]
        if marks is None:
            marks = "start" if self._times_name_periods(rows) else "end"
        if marks == "start":
            self.rows.loc[chosen, "time"] += count.window
        period_start = self.rows["time"][chosen].min() - count.window
        self.first_period_start = min(self.first_period_start, period_start)

        units = f"{self.unit or 'time unit'}(s)"
        first = f"{rows['date'].iloc[0]:%Y-%m-%d}" if self.dated else f"{rows['time'].iloc[0]:g}"
        direction = "from" if marks == "start" else "up to"
        other = "end" if marks == "start" else "start"
        self.notes.append(
            f"{count.column} at {first} is taken to count the {count.window:g} {units} {direction} "
            f"then, and so on. If a time marks the {other} of its period, add --date-marks {other}."
        )
        period = self._period(rows)
        if period and abs(period / count.window - 1) > _SAME_LENGTH:
            self.warnings.append(
                f"{count.column} has a value every {period:.3g} {units}, but {count.variable} "
                f"counts {count.window:g} {units}. If each value counts its whole period, use "
                f"over = {period:.3g}."
            )

    def _times_name_periods(self, rows: pd.DataFrame) -> bool:
        """Whether the times are names of periods, such as 2021Q3 or 2021, and no instants."""
        if self.dated:
            on_the_first = len(rows) > 1 and (pd.to_datetime(rows["date"]).dt.day == 1).all()
            return bool(rows["days"].notna().all() or on_the_first)
        if not (self.in_years and _are_whole_years(rows["time"])):
            return False
        # On the model's own calendar they are its times, unless the first would count nothing.
        too_early = rows["time"].iloc[0] <= self.model.start and rows["value"].iloc[0] != 0
        return bool(self.off_the_calendar or too_early)

    def _period(self, rows: pd.DataFrame) -> float | None:
        """How long each value is for, in the model's time, if its times show that."""
        if not self.dated:
            return 1.0 if self.in_years and _are_whole_years(rows["time"]) else None
        if rows["days"].notna().all():
            return float(rows["days"].iloc[0] / UNIT_DAYS[self.unit or "year"])
        times = rows["time"].drop_duplicates()
        return float(times.diff().min()) if len(times) > 1 else None

    def moved_model(self, priors: Mapping[str, str]) -> Model:
        """The model, beginning where the data do if its own start cannot be meant."""
        model = self.model
        first = self.first_time
        begin = min(first, self.first_period_start)
        if self.counted_from_first_date:
            if self.has_calendar or begin > model.start - _SAME_TIME:
                return model
            self.notes.append(
                f"The model begins at {begin:g}, with the first period that the data count, and "
                "its `t` is moved with it."
            )
            return clock.shifted(model, begin - model.start)
        if not self.off_the_calendar:
            if model.start == 0 and first > FIRST_YEAR and self.unit == "year":
                self.warnings.append(
                    f"The model runs from the year 0, long before the data begin in {first:g}. "
                    f"If that is not meant, add --set start={first:g}."
                )
            return model
        if not self.in_years and unit_name(self.table.time_name) == "year":
            raise PeerfieldError(
                f"{self.table.source} counts years, and the model {model.time_unit}s. Write the "
                f"times as dates, such as {first:.0f}-01-01, or give the model that `time_unit`."
            )
        if not self.in_years:
            raise PeerfieldError(
                f"{self.table.source} begins at {first:g}, long after the model's end, and "
                f"the model counts in {model.time_unit}s from 0. Line them up with "
                f"--set start={first:g} --set end=..."
            )
        return self._on_the_calendar(begin, priors)

    def _on_the_calendar(self, begin: float, priors: Mapping[str, str]) -> Model:
        """Its `t` moves with it, unless it already meets `t` with a year near the data."""
        model = self.model
        landmarks = clock.landmarks(model, _prior_centres(model, priors))
        years = [mark for mark in landmarks if abs(mark.time - begin) < _NEAR_YEARS]
        self.notes.append(f"The model's time 0 is taken to be {begin:g}, where the data begin.")
        if dated := clock.dated_series(model):
            self.notes.append(f"The series {listing(dated)} stays on the calendar.")
        if not years:
            if clock.timed_formulas(model):
                self.notes.append(f"Its `t` counts the years since {begin:g}.")
            return clock.shifted(model, begin, with_t=True)

        year = years[0].time
        message = f"The model's `t` is taken as the calendar year, since it meets {year:g}."
        if any(mark.is_plain for mark in years):
            self.notes.append(message)
        else:
            self.warnings.append(message)
        tested = [mark.time for mark in landmarks if mark.is_test]
        if too_early := [f"{time:g}" for time in tested if 0 < time < FIRST_YEAR]:
            self.warnings.append(
                f"The model tests `t` against {year:g} and also against {listing(too_early)}. "
                "All are taken as calendar years. Write them on one clock."
            )
        return clock.shifted(model, begin, with_t=False)

    def check_first_window(self, count: _Count, start: float) -> None:
        """Warns if the first value counts a period that begins before the model does."""
        first = self.rows[self.rows["variable"] == count.column].iloc[0]
        counted = first["time"] - start
        if first["value"] != 0 and (counted <= 0 or counted < count.window * _WHOLE_WINDOW):
            self.warnings.append(
                f"The first value of {count.column} is {first['value']:g}, but by then "
                f"{count.variable} has counted for only {max(counted, 0):g} of the model's time. "
                "Give the data numbered times, and start the model where that count begins."
            )


def _prior_centres(model: Model, priors: Mapping[str, str]) -> dict[str, float]:
    centres = {}
    for name, parameter in model.parameters.items():
        if prior := priors.get(name, parameter.prior):
            centres[name] = parse_prior(prior).centre
    return centres

"""One clock for a table and a model: which model time each row stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from peerfield.data.tables.series import matched_columns
from peerfield.data.tables.table import Table
from peerfield.expressions.tree import leaves
from peerfield.model import clock
from peerfield.model.definition import Model
from peerfield.model.prior import parse_prior
from peerfield.model.units import UNIT_DAYS, unit_name
from peerfield.support.errors import PeerfieldError, listing, unknown

_FIRST_YEAR = 1500  # A time beyond this, and beyond the model's end, is a calendar year.
_NEAR_YEARS = 300  # A landmark this close to the data is a calendar year too.
_SAME_LENGTH = 0.1  # Months differ by a tenth.
MARKS = ("start", "end")


def line_up(
    model: Model,
    table: Table,
    observe: Mapping[str, str] | None = None,
    date_marks: str | None = None,
    priors: Mapping[str, str] | None = None,
) -> tuple[Model, Table]:
    """The model, moved to where the data begin if need be, and the table on its clock."""
    if date_marks not in (None, *MARKS):
        raise PeerfieldError(unknown("end of a period for --date-marks", date_marks, MARKS))
    table = on_clock(table, model.start, model.time_unit)
    timing = _Timing(model, table, table.rows.copy())
    columns = matched_columns(table, [*model.states, *model.observables], observe)
    counts = {column: name for name, column in columns.items() if _windows(model, name)}
    windows = {column: _windows(model, name) for column, name in counts.items()}
    for column, name in counts.items():
        if None not in windows[column]:
            timing.place_counts(column, name, max(filter(None, windows[column])), date_marks)
    if date_marks and not timing.placed:
        timing.warnings.append("No series counts moves over a period, so --date-marks is not used.")
    model = timing.moved_model(priors or {})
    for column, name in counts.items():
        timing.check_first_window(model, column, name, windows[column])
    return model, replace(
        table,
        rows=timing.rows,
        notes=(*table.notes, *timing.notes),
        warnings=(*table.warnings, *timing.warnings),
    )


def on_clock(table: Table, start: float, time_unit: str) -> Table:
    """Dates count in years, unless the clock has a shorter unit: then from the first date."""
    rows, unit = table.rows, unit_name(time_unit)
    headed = unit_name(table.time_name)
    if rows["date"].isna().any() and unit and headed not in (None, unit):
        warning = (
            f"The times are headed '{table.time_name}', but are read as the model's {unit}s. If "
            f"they count {headed}s, convert them, or give the model that `time_unit`."
        )
        return replace(table, warnings=(*table.warnings, warning))
    if unit in (None, "year") or rows["date"].isna().any():
        return table
    dates = pd.to_datetime(rows["date"])
    days = (dates - dates.min()).dt.total_seconds() / 86400
    elapsed = days / UNIT_DAYS[str(unit)]
    monthly = dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()
    if unit in ("month", "quarter") and monthly:
        elapsed = (days / UNIT_DAYS["month"]).round() / (3 if unit == "quarter" else 1)
    note = f"The first date, {dates.min():%Y-%m-%d}, is taken as {unit} {start:g} of the model."
    if table.first_time is not None and table.first_time < rows["time"].min():
        warning = (
            f"The table's first dates have no values, so the model is lined up with "
            f"{dates.min():%Y-%m-%d}. To begin it earlier, number the times instead."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    return replace(table, rows=rows.assign(time=start + elapsed), notes=(*table.notes, note))


def from_first_year(table: Table, start: float) -> Table:
    """For a level that cannot be moved to the calendar: count the years from the first."""
    first = float(table.rows["time"].min())
    if start != 0 or first <= _FIRST_YEAR:
        return table
    warning = (
        f"The level starts at 0 and the data in {first:g}, so times are counted from {first:g}. "
        "To keep the calendar, give the level that start."
    )
    rows = table.rows.assign(time=table.rows["time"] - first)
    return replace(table, rows=rows, warnings=(*table.warnings, warning))


def _windows(model: Model, variable: str) -> set[float | None]:
    """The periods over which it counts; None for all the time since the start."""
    tree = model.process.observables.get(variable)
    totals = leaves([tree], "moved", "accumulated") if tree else []
    return {node.value.over if node.op == "moved" else None for node in totals}


@dataclass
class _Timing:
    model: Model
    table: Table
    rows: pd.DataFrame
    placed: bool = False
    earliest: float = math.inf
    """When the first period that a count covers begins."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def first(self) -> float:
        return float(self.table.rows["time"].min())

    @property
    def dated(self) -> bool:
        return bool(self.rows["date"].notna().all())

    @property
    def counts_years(self) -> bool:
        return unit_name(self.model.time_unit) in (None, "year")

    @property
    def off_the_calendar(self) -> bool:
        """Whether the model counts from 0, and the data in calendar years."""
        if self.dated and not self.counts_years:
            return False
        return self.model.start == 0 and self.first > max(self.model.end or 0, _FIRST_YEAR)

    def place_counts(self, column: str, name: str, over: float, marks: str | None) -> None:
        """Put each count at the end of the period that it counts, where the model has it."""
        chosen = self.rows["variable"] == column
        rows, unit = self.rows[chosen], unit_name(self.model.time_unit)
        marks = marks or ("start" if self._name_periods(rows) else "end")
        if marks == "start":
            self.rows.loc[chosen, "time"] += over
        self.placed = True
        self.earliest = min(self.earliest, self.rows["time"][chosen].min() - over)
        label = f"{rows['date'].iloc[0]:%Y-%m-%d}" if self.dated else f"{rows['time'].iloc[0]:g}"
        length = f"{over:g} {unit or 'time unit'}(s)"
        other = MARKS[marks == "start"]
        self.notes.append(
            f"{column} at {label} is taken to count the {length} "
            f"{'from' if marks == 'start' else 'up to'} then, and so on. If a time marks the "
            f"{other} of its period, add --date-marks {other}."
        )
        period = self._period(rows)
        if period and abs(period / over - 1) > _SAME_LENGTH:
            self.warnings.append(
                f"{column} has a value every {period:.3g} {unit or 'time unit'}(s), but {name} "
                f"counts {length}. If each value counts its whole period, use over = {period:.3g}."
            )

    def _name_periods(self, rows: Any) -> bool:
        """Whether the times are names of periods, such as 2021Q3 or 2021, and no instants."""
        if self.dated:
            on_the_first = len(rows) > 1 and (pd.to_datetime(rows["date"]).dt.day == 1).all()
            return bool(rows["days"].notna().all() or on_the_first)
        times = rows["time"]
        years = self.counts_years and times.min() > _FIRST_YEAR and not (times % 1).any()
        # On the model's own calendar they are its times, unless the first would count nothing.
        too_early = times.iloc[0] <= self.model.start and rows["value"].iloc[0] != 0
        return bool(years and (self.off_the_calendar or too_early))

    def _period(self, rows: Any) -> float | None:
        """How long each dated value is for, in the model's time."""
        if not self.dated:
            yearly = rows["time"].min() > _FIRST_YEAR and not (rows["time"] % 1).any()
            return 1.0 if yearly and self.counts_years else None
        if rows["days"].notna().all():
            return float(
                rows["days"].iloc[0] / UNIT_DAYS[unit_name(self.model.time_unit) or "year"]
            )
        return float(rows["time"].diff().min()) if len(rows) > 1 else None

    def moved_model(self, priors: Mapping[str, str]) -> Model:
        model, begin = self.model, min(self.first, self.earliest)
        if self.dated and not self.counts_years:
            if begin > model.start - 1e-9:
                return model
            self.notes.append(
                f"The model begins at {begin:g}, with the first period that the data count, and "
                "its `t` is moved with it."
            )
            return clock.moved(model, begin - model.start)
        if not self.off_the_calendar:
            if (
                model.start == 0
                and self.first > _FIRST_YEAR
                and unit_name(model.time_unit) == "year"
            ):
                self.warnings.append(
                    f"The model runs from the year 0, long before the data begin in "
                    f"{self.first:g}. If that is not meant, add --set start={self.first:g}."
                )
            return model
        if not self.counts_years:
            raise PeerfieldError(
                f"{self.table.source} begins at {self.first:g}, long after the model's end, and "
                f"the model counts in {model.time_unit}s from 0. Line them up with "
                f"--set start={self.first:g} --set end=..."
            )
        return self._on_the_calendar(begin, priors)

    def _on_the_calendar(self, begin: float, priors: Mapping[str, str]) -> Model:
        model = self.model
        texts = {name: priors.get(name, p.prior) for name, p in model.parameters.items()}
        centres = {name: parse_prior(text).centre for name, text in texts.items() if text}
        marks = clock.landmarks(model, centres)
        years = [mark for mark in marks if abs(mark.time - begin) < _NEAR_YEARS]
        self.notes.append(f"The model's time 0 is taken to be {begin:g}, where the data begin.")
        if years:
            said = (
                f"The model's `t` is taken as the calendar year, since it meets {years[0].time:g}."
            )
            (self.notes if any(mark.is_plain for mark in years) else self.warnings).append(said)
        elif clock.timed_formulas(model):
            self.notes.append(f"Its `t` counts the years since {begin:g}.")
        others = [f"{m.time:g}" for m in marks if m.is_test and 0 < m.time < _FIRST_YEAR]
        if years and others:
            self.warnings.append(
                f"The model tests `t` against {years[0].time:g} and also against "
                f"{listing(others)}. All are taken as calendar years. Write them on one clock."
            )
        return clock.moved(model, begin, with_t=not years)

    def check_first_window(
        self, model: Model, column: str, name: str, windows: set[float | None]
    ) -> None:
        first = self.rows[self.rows["variable"] == column].iloc[0]
        counted = first["time"] - model.start
        over = max(window or 0 for window in windows)
        if first["value"] != 0 and (counted <= 0 or counted < over * (1 - 1e-6)):
            self.warnings.append(
                f"The first value of {column} is {first['value']:g}, but by then {name} has "
                f"counted for only {max(counted, 0):g} of the model's time. Give the data numbered "
                "times, and start the model where that count begins."
            )

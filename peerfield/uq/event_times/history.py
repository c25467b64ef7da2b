"""Who adopted when, on the model's clock, and how precisely that is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import Row
from peerfield.data.tables.calendar import Moment
from peerfield.data.tables.observations import Observations
from peerfield.data.tables.points import Point, as_frame
from peerfield.data.tables.table import Table
from peerfield.data.tables.timing import line_up
from peerfield.model.definition import Model
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.steps import NEARLY_COMPLETE, step_time
from peerfield.uq.event_times.codes import doubts_about_codes
from peerfield.uq.event_times.table import ABSENT, AdoptionTable

_ON_THE_GRID = 0.1  # Of a step or a period. Months are that uneven, and thirds get rounded.
_MANY_TIES = 0.5  # Of the adoptions: with fewer distinct times, these are surely periods.
_MARKS = ("start", "end")


@dataclass(frozen=True, eq=False)
class History:
    """The arrays have an entry for each person of the network."""

    start: float
    adopted: Floats
    """When; by step or period, the end of it. `start` for the first adopters, infinity if never."""
    observed_until: Floats
    counted: Flags
    """Whether their own adoption counts in the likelihood. The others are only contacts."""
    step: float | None
    period: float
    """For a model in continuous time, the length of a period; 0 if the times are exact."""

    @property
    def first_adopters(self) -> Flags:
        return self.adopted <= self.start

    @cached_property
    def events(self) -> Flags:
        """Who was seen to adopt after the start."""
        return self.counted & ~self.first_adopters & (self.adopted <= self.observed_until)

    @cached_property
    def exits(self) -> Floats:
        """When each ceased to be at risk."""
        exits = np.clip(self.observed_until, self.start, self.adopted)
        return np.where(self.counted, exits, self.start)

    @cached_property
    def seen(self) -> Floats:
        """From when others count each as an adopter. By period, that is the middle of it."""
        return (self.adopted + np.maximum(self.adopted - self.period, self.start)) / 2

    @property
    def end(self) -> float:
        return float(self.exits.max())

    def curve(self, state: str) -> Observations:
        """The share of everyone who is known to have adopted, at each time when it rises."""
        times = np.unique([self.start, *self.adopted[self.adopted <= self.end], self.end])
        shares = np.searchsorted(np.sort(self.adopted), times, "right") / len(self.adopted)
        sizes = np.full((len(times), 1), float(len(self.adopted)))
        return Observations(times, (state,), shares[:, None], (True,), sizes, units=("share",))


class Timing(NamedTuple):
    """The arguments of `fit` that say what the times mean."""

    observed_until: float | str | None
    period: float | None
    date_marks: str | None


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def read_history(
    model: Model,
    state: str,
    table: AdoptionTable,
    rows: Sequence[Row],
    first_adopters: Flags,
    timing: Timing,
    remarks: Remarks,
) -> tuple[Model, History]:
    """The model, moved to where the data begin if need be, and the history of these rows.

    `first_adopters` are those who are known to be, though they have no time.
    """
    _check(model, timing)
    moments = table.moments(rows, timing.observed_until)
    remarks.warnings.extend(doubts_about_codes(model, table, *moments))
    model, time_of = _on_clock(model, state, table, [*moments[0], *moments[1]], remarks)
    adopted, until = (np.array([time_of[moment] for moment in own]) for own in moments)
    until = _with_ends(table, adopted, until, model.step or timing.period, remarks)
    length = model.step or timing.period
    if length and timing.date_marks == "start":
        adopted = adopted + length
        until = until + length
    adopted = np.where(adopted > until.max(), np.inf, np.maximum(adopted, model.start))
    adopted[first_adopters] = model.start
    if model.step:
        whole = _in_steps(adopted, until, model.start, model.step, remarks)
        adopted, until = _cut_short(*whole, float(until.max()), model.step, remarks)
    elif length:
        in_periods = _in_periods(adopted, until, model.start, length)
        adopted, until = _cut_short(adopted, in_periods, float(until.max()), length, remarks)
    counted = np.array([row.line in table.picked_lines or row.line == ABSENT for row in rows])
    period = 0.0 if model.step else float(timing.period or 0)
    history = History(model.start, adopted, until, counted, model.step, period)
    if not history.events.any():
        raise PeerfieldError(
            f"{table.people.source}: nobody adopts between the model's start, {model.start:g}, and "
            "the end of observation. Move these with --set start=TIME and --observed-until."
        )
    if length:
        _describe_periods(history, length, timing.date_marks, remarks)
    else:
        _describe_exact(history, table, timing, remarks)
    return model, history


def _check(model: Model, timing: Timing) -> None:
    period = timing.period
    if timing.date_marks not in (None, *_MARKS):
        raise PeerfieldError(unknown("end of a period for --date-marks", timing.date_marks, _MARKS))
    if period is None:
        return
    if not isinstance(period, Real) or not 0 <= period < math.inf:
        raise PeerfieldError(f"--period is a length of time, or 0 for exact times, not {period!r}.")
    if model.step and not math.isclose(period, model.step):
        raise PeerfieldError(
            f"the model has steps of {model.step:g}, and those are its periods. Leave --period "
            "out, or change `step`."
        )


def _on_clock(
    model: Model,
    state: str,
    table: AdoptionTable,
    moments: Sequence[Moment | None],
    remarks: Remarks,
) -> tuple[Model, dict[Moment | None, float]]:
    """As for a series with these times. A time that is not given is infinite."""
    distinct = sorted({moment for moment in moments if moment}, key=lambda moment: moment.time)
    series = Table(
        as_frame([Point(state, moment, 0.0) for moment in distinct]),
        table.people.source,
        time_name="days" if table.times.in_days else table.times.header,
    )
    model, series = line_up(model, series, {state: state})
    remarks.notes.extend(series.notes)
    remarks.warnings.extend(series.warnings)
    times = dict(zip(series.rows["as_read"], series.rows["time"], strict=True))
    return model, {None: math.inf, **{moment: times[moment.time] for moment in distinct}}


def _with_ends(
    table: AdoptionTable, adopted: Floats, until: Floats, length: float | None, remarks: Remarks
) -> Floats:
    """Whoever has no end of observation gets the last time that the table has."""
    given = np.isfinite(until)
    adopts = np.isfinite(adopted)
    last = float(np.r_[adopted[adopts], until[given]].max())
    if open_ended := int((~given & ~adopts).sum()):
        message = (
            f"The {open_ended:,} people with no time are taken to be observed until {last:g}, the "
            "table's last time. If it was for longer, the rates are too high: give the end with "
            "--observed-until."
        )
        code_follows = length and table.never and math.isclose(table.never, last + length)
        (remarks.notes if code_follows else remarks.warnings).append(message)
    return np.where(given, until, last)


def _is_on_grid(times: Floats, start: float, length: float) -> bool:
    steps = (times[np.isfinite(times)] - start) / length
    return bool((np.abs(steps - steps.round()) <= _ON_THE_GRID).all())


def _in_steps(
    adopted: Floats, until: Floats, start: float, step: float, remarks: Remarks
) -> tuple[Floats, Floats]:
    """An adoption is at the end of its step, and a step counts only if all of it was observed."""
    slack = _ON_THE_GRID
    if not _is_on_grid(adopted, start, step):
        slack = NEARLY_COMPLETE
        remarks.warnings.append(
            f"Some times lie between the model's steps of {step:g}, and count for the step in "
            "which they lie. To use them as they are, remove `step`."
        )
    adopted_steps = np.ceil((adopted - start) / step - slack)
    until_steps = np.floor((until - start) / step + slack)
    # Someone who was followed until they adopted has been observed for that step. Not so if others
    # were lost just then: the step would count only for its adopters.
    followed = (adopted == until) & ~np.isin(until, until[adopted > until])
    until_steps = np.where(followed, adopted_steps, until_steps)
    return step_times(start, step, adopted_steps), step_times(start, step, until_steps)


def _in_periods(adopted: Floats, until: Floats, start: float, length: float) -> Floats:
    """A period that the study ends in has no adoptions on record, so nobody is at risk in it."""
    times = adopted[np.isfinite(adopted) & (adopted > start)]
    if not len(times) or not _is_on_grid(times, times.min(), length):
        return until
    whole = math.floor((until.max() - times.max()) / length + _ON_THE_GRID)
    end = times.max() + whole * length
    return np.minimum(until, end) if until.max() - end > _ON_THE_GRID * length else until


def _cut_short(
    adopted: Floats, until: Floats, given_end: float, length: float, remarks: Remarks
) -> tuple[Floats, Floats]:
    """Without the adoptions after the last whole step or period."""
    end = until.max()
    late = np.isfinite(adopted) & (adopted > end)
    if late.any() or given_end - end > _ON_THE_GRID * length:
        left_out = f", and leaves out {late.sum():,} later adoption(s)" if late.any() else ""
        remarks.warnings.append(
            f"Observation ends at {given_end:g}, inside a step or period. Only whole ones count, "
            f"so the fit ends at {end:g}{left_out}."
        )
    return np.where(late, np.inf, adopted), until


def step_times(start: float, step: float, taken: Floats) -> Floats:
    """The times after so many steps, rounded as the agents' are."""
    distinct, position = np.unique(taken, return_inverse=True)
    times = [step_time(start, step, int(n)) if n < math.inf else n for n in distinct]
    return np.array(times)[position]


def _describe_periods(history: History, length: float, marks: str | None, remarks: Remarks) -> None:
    word = "step" if history.step else "period"
    direction, other = ("begins", "end") if marks == "start" else ("ends", "start")
    remarks.notes.append(
        f"A time stands for the {word} of length {length:g} that {direction} then. If it marks "
        f"the {other} of its {word}, add --date-marks {other}."
    )
    times = history.adopted[history.events]
    if not _is_on_grid(times, times.min(), length):
        remarks.warnings.append(
            f"The times are not whole periods of {length:g} apart, so their periods overlap. "
            "Check --period."
        )


def _describe_exact(
    history: History, table: AdoptionTable, timing: Timing, remarks: Remarks
) -> None:
    times = history.adopted[history.events]
    distinct = np.unique(times)
    tied = len(times) - len(distinct)
    are_whole = not ((times - history.start) % 1).any()
    look_rounded = are_whole or len(distinct) < _MANY_TIES * len(times)
    if tied and look_rounded and timing.period is None:
        gap = f"{np.diff(distinct).min():.4g}" if len(distinct) > 1 else "LENGTH"
        raise PeerfieldError(
            f"{table.people.source}: {len(times):,} adoptions have only {len(distinct):,} distinct "
            "times, which look like periods, but the model runs in continuous time. For a chance "
            f"in each period, add --set step={gap}. To keep continuous time, add --period {gap}, "
            "or --period 0 if the times are exact."
        )
    note = "The times are taken as exact. If they stand for periods, add --period."
    if tied:
        note += f" {tied:,} repeat another's, and those who adopt at once do not see each other."
    remarks.notes.append(note)
    if timing.date_marks:
        remarks.warnings.append("The times are exact, so --date-marks is not used.")

"""Reading when each contact of a table begins and ends."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import plain_name
from peerfield.data.grid.columns import Columns
from peerfield.data.grid.numbers import NumberReader, is_missing
from peerfield.data.networks.choices import SECONDS_IN, Choices
from peerfield.data.networks.contact_clock import EPOCH
from peerfield.data.networks.spell_columns import unit_in
from peerfield.data.networks.tie_columns import UNIX_TIMES, TieColumns
from peerfield.data.networks.tie_header import TieHeader
from peerfield.data.networks.tie_table import TieTable
from peerfield.data.networks.timetable import Clock
from peerfield.data.tables.calendar import is_time, period_kind, read_times
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, shorten, warn

_INFINITE = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_SAME_TIME = 1e-6  # As a part of an interval.
# The shortest gap between times is a sampling interval if it is this part of the gaps, and all are
# its multiples; or if it is nearly all of them, since a sensor may be out of step the next day.
_MANY_GAPS = 0.25
_NEARLY_ALL_GAPS = 0.9
_SECOND = datetime.timedelta(seconds=1)


class ContactTimes(NamedTuple):
    begins: Floats
    ends: Floats
    clock: Clock
    notes: list[str]


class _Values(NamedTuple):
    """By row and column, with NaN for an empty cell."""

    values: Floats
    clock: Clock
    """"model" for plain numbers."""


def read_contact_times(
    table: TieTable, header: TieHeader, columns: TieColumns, kept: Flags, choices: Choices
) -> ContactTimes:
    source = table.source
    assert columns.time is not None
    name = header.name_of(columns.time)

    def read(*wanted: int | None) -> tuple[Columns, _Values]:
        own = [column for column in wanted if column is not None]
        cells = table.columns(header.sample[0].line, own).only(kept)
        return cells, _values(table, cells, choices, "date" in plain_name(header.name_of(own[0])))

    cells, (times, clock) = read(columns.time, columns.end)
    sound = times[:, 0] < np.inf if columns.end is not None else np.isfinite(times[:, 0])
    _check(source, cells, sound, "needs the time at which the contact begins. Fill it in.")
    unit = choices.contact_unit or unit_in(name)
    length = choices.fixed_length
    if choices.contact_unit and clock != "model" and (columns.duration, length) == (None, None):
        warn(f"{source}: its times are no plain numbers, so --contact-unit is not used.")
    notes = []
    if clock == "model":
        scale, clock, meaning = _what_numbers_count(times, unit)
        notes.append(f"{source}: took the times as {meaning}.")
        times = times * scale
        if clock == "dates" and unit is None:
            unit = "second"
    elif clock == "seconds":
        notes.append(f"{source}: took the times as hours, minutes and seconds from the start.")
    begins = times[:, 0]

    def scale_of(own_unit: str | None) -> float:
        """Of a length that is a plain number."""
        length_unit = own_unit or unit
        if (clock == "model") != (length_unit in (None, "model")):
            raise PeerfieldError(
                f"{source}: the times and the lengths of contacts have no common unit. Say what "
                "the plain numbers count, as in --contact-unit minute."
            )
        return SECONDS_IN.get(str(length_unit), 1.0)

    if columns.end is not None:
        ends = times[:, 1]
        if open_ended := np.count_nonzero(np.isnan(ends)):
            notes.append(f"{source}: {open_ended:,} contact(s) have no end, and so never end.")
        ends = np.where(np.isnan(ends), np.inf, ends)
    elif columns.duration is not None:
        cells, (durations, kind) = read(columns.duration)
        sound = ~np.isnan(durations[:, 0]) & (kind != "dates")
        _check(source, cells, sound, "needs the contact's duration. Give a number.")
        scale = 1.0 if kind == "seconds" else scale_of(unit_in(header.name_of(columns.duration)))
        if kind == "seconds":
            scale_of("second")
        ends = _joined_up(begins, durations[:, 0] * scale)
    elif length is None:
        interval = _sampling_interval(source, begins)
        ends = _joined_up(begins, interval)
        notes.append(
            f"{source}: each contact lasts {interval:g}{'' if clock == 'model' else ' seconds'} "
            "from its time, the interval between the times. For another, give --contact-length."
        )
    else:
        ends = begins
    _check(source, cells, ends >= begins, "the contact ends before it begins. Correct it.")
    instants = ends == begins
    if length is None:
        problem = "the contact ends as it begins. Give such contacts a --contact-length."
        _check(source, cells, ~instants, problem)
    elif instants.any():
        ends = np.where(instants, _joined_up(begins, length * scale_of(None)), ends)
    else:
        warn(f"{source}: says how long each contact lasts, so --contact-length is not used.")
    _check(source, cells, ends > begins, "the contact is too short for times so large. Shift them.")
    return ContactTimes(begins, ends, clock, notes)


def _check(source: str, cells: Columns, sound: Flags, problem: str) -> None:
    if not sound.all():
        raise PeerfieldError(f"{source}, line {cells.lines[sound.argmin()]}: {problem}")


def _values(table: TieTable, cells: Columns, choices: Choices, says_date: bool) -> _Values:
    """Dates and clock times become seconds."""
    spellings = cells.spellings
    is_compact_date = says_date and period_kind(spellings[0]) == "dates"  # Such as 20210301.
    if table.separator != ";" and choices.decimal != "," and not is_compact_date:
        try:
            return _Values(np.array(spellings, float)[cells.codes], "model")
        except ValueError:
            pass
    values = {cell: np.nan for cell in spellings if is_missing(cell)}
    values |= {cell: float(cell) for cell in spellings if _INFINITE.fullmatch(cell)}
    written = [cell for cell in spellings if cell not in values]
    for cell in written:
        if not is_time(cell):
            problem = f"'{shorten(cell)}' is no time. Write a number, or as in 2021-03-01 08:30:00."
            _check(table.source, cells, np.asarray(~cells.holds(cell).any(axis=1)), problem)
    try:
        moments = read_times(written, NumberReader(written, table.separator, choices.decimal), None)
    except PeerfieldError as error:  # It names options that only tables of data have.
        problem = re.sub(r"Say which with --dates.*", "Write dates as 2021-03-01.", str(error))
        problem = re.sub(r", or keep one kind.*", ".", problem)
        raise PeerfieldError(f"{table.source}: {problem}") from None
    clock: Clock = "model"
    for cell, moment in moments.items():
        values[cell] = moment.time
        if moment.date is not None:
            clock = "dates"
            values[cell] = (moment.date - EPOCH) / _SECOND
        elif ":" in cell:
            clock = "seconds"
            values[cell] = round(moment.time * SECONDS_IN["day"], 6)
    return _Values(np.array([values[cell] for cell in spellings])[cells.codes], clock)


def _what_numbers_count(times: Floats, unit: str | None) -> tuple[float, Clock, str]:
    """The factor that puts plain numbers on a clock, that clock, and the words for it."""
    finite = times[np.isfinite(times)]
    if unit != "model" and finite.size:
        for (low, high), scale in zip(UNIX_TIMES, (1, 1e-3), strict=True):
            if low <= finite.min() and finite.max() <= high:
                words = "Unix times, in UTC. If they are the model's own, give --contact-unit model"
                return scale, "dates", words
    if unit is None or unit == "model":
        return (
            1,
            "model",
            "the model's own. If they are not, give a unit, as in --contact-unit second",
        )
    return SECONDS_IN[unit], "seconds", f"{unit}s from the model's start"


def _sampling_interval(source: str, begins: Floats) -> float:
    gaps = np.diff(np.unique(begins))
    if gaps.size:
        interval = float(f"{gaps.min():.6g}")
        steps = gaps / interval
        whole = np.abs(steps - np.rint(steps)) <= np.minimum(10 * _SAME_TIME * steps, 0.01)
        share = np.mean(whole & (np.rint(steps) == 1))
        if share >= (_MANY_GAPS if whole.all() else _NEARLY_ALL_GAPS):
            is_round = abs(interval - gaps.min()) <= 4 * np.spacing(np.abs(begins).max())
            return interval if is_round else float(gaps.min())
    raise PeerfieldError(
        f"{source}: its times are no regular steps, so it is not clear how long a contact lasts. "
        "Give --contact-length, or a column headed end or duration."
    )


def _joined_up(begins: Floats, lengths: Floats | float) -> Floats:
    """The ends. One that misses another's beginning only by rounding is put there."""
    ends = begins + lengths
    known = np.unique(begins)
    rounding = np.where(np.isfinite(lengths), _SAME_TIME * np.abs(lengths), 0)
    nearest = known[np.minimum(np.searchsorted(known, ends - rounding), len(known) - 1)]
    with np.errstate(invalid="ignore"):  # A spell may have been on for ever.
        return np.asarray(np.where(np.abs(nearest - ends) <= rounding, nearest, ends))

"""Ends of observation, rewritten in the form that the dates of adopting have."""

import datetime
import math
from collections.abc import Collection

from peerfield.data.tables.calendar import Moment
from peerfield.data.tables.time_reader import TimeReader
from peerfield.model.units import UNIT_DAYS

_DAY = datetime.timedelta(days=1)
_MIDNIGHT = datetime.time()
_MONTHS_IN_YEAR = 12


def alike_ends(
    ends: Collection[Moment], adoptions: Collection[Moment], times: TimeReader
) -> dict[Moment, Moment]:
    """A named period sits at its first day but stands for all of it, so an end must do the same.

    Among periods, an end becomes the last that was observed whole. Among days, it is a last day.
    """
    by_date = {moment.date: moment for moment in adoptions if moment.date}
    if not by_date:
        return {}
    first = min(by_date)
    lengths = {moment.days for moment in adoptions}
    days = lengths.pop() if len(lengths) == 1 else None
    months = _months_in(days)
    on_firsts = all(map(_begins_a_month, by_date))
    if not days and on_firsts:
        months = math.gcd(*(_month(date) - _month(first) for date in by_date))
    changed = {}
    for end in ends:
        if end.date is None:
            continue
        after = _after(end.date, end.days)
        if months and on_firsts:
            if not (days or end.days) and _begins_a_month(end.date):
                continue
            whole = (_month(after) - _month(first)) // months
            date = _first_of(_month(first) + (whole - 1) * months)
        elif days:
            length = days * _DAY
            date = first + ((after - first) // length - 1) * length
        elif end.days:
            date = after - _DAY if all(one.time() == _MIDNIGHT for one in by_date) else after
        else:
            continue
        # The first date sets the clock, so no end may come to lie before it.
        date = max(date, min(first, end.date))
        if date != end.date:
            changed[end] = by_date.get(date) or times.limit(date.isoformat())
    return changed


def _months_in(days: float | None) -> int:
    """0 unless it is the length of a named month, quarter or half."""
    months = (days or 0) / UNIT_DAYS["month"]
    return round(months) if math.isclose(months, round(months)) else 0


def _after(date: datetime.datetime, days: float | None) -> datetime.datetime:
    """The instant at which a period or a day is over."""
    if months := _months_in(days):
        return _first_of(_month(date) + months)
    return date + (days or 1) * _DAY if date.time() == _MIDNIGHT else date


def _begins_a_month(date: datetime.datetime) -> bool:
    return (date.day, date.time()) == (1, _MIDNIGHT)


def _month(date: datetime.datetime) -> int:
    return _MONTHS_IN_YEAR * date.year + date.month - 1


def _first_of(month: int) -> datetime.datetime:
    year, within = divmod(month, _MONTHS_IN_YEAR)
    return datetime.datetime(year, within + 1, 1)

"""Dates on a model's clock."""

import calendar
import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.model.units import UNIT_DAYS, unit_name

FIRST_YEAR = 1500
"""On a clock in years, a time beyond this is taken for a calendar year."""

MONTHS_IN = {"month": 1, "quarter": 3}

_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(T[0-9:.]+)?")
_DAY = datetime.timedelta(days=1)


def counts_years(time_unit: str) -> bool:
    """Whether dates are years on this clock. Without a known unit, they are."""
    return unit_name(time_unit) in (None, "year")


def parse_date(text: str) -> datetime.datetime | None:
    """None unless it is written like 2021-03-01 or 2021-03-01T12:00."""
    try:
        return datetime.datetime.fromisoformat(text) if _ISO_DATE.fullmatch(text) else None
    except ValueError:
        return None


def date_text(date: datetime.datetime) -> str:
    return date.isoformat().removesuffix("T00:00:00")


class Calendar(NamedTuple):
    """A date and the model's time on it, for a unit shorter than a year."""

    date: datetime.datetime
    time: float
    time_unit: str

    def times(self, dates: Iterable[datetime.datetime]) -> list[float]:
        unit = unit_name(self.time_unit)
        assert unit is not None
        if unit in MONTHS_IN:
            return [self.time + self._months_until(date) / MONTHS_IN[unit] for date in dates]
        length = UNIT_DAYS[unit] * _DAY
        return [self.time + (date - self.date) / length for date in dates]

    def _months_until(self, date: datetime.datetime) -> float:
        """Each month counts as one, however long it is."""
        whole = 12 * (date.year - self.date.year) + date.month - self.date.month
        if date < self._months_later(whole):
            whole -= 1
        begin = self._months_later(whole)
        return whole + (date - begin) / (self._months_later(whole + 1) - begin)

    def _months_later(self, months: int) -> datetime.datetime:
        """The end of a month leads to the ends of the others."""
        own = self.date
        year, month = divmod(12 * own.year + own.month - 1 + months, 12)
        length = calendar.monthrange(year, month + 1)[1]
        is_last_day = own.day == calendar.monthrange(own.year, own.month)[1]
        day = length if is_last_day else min(own.day, length)
        return own.replace(year=year, month=month + 1, day=day)

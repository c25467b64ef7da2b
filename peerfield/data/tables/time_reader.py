"""Times that only their whole column explains: CDC weeks, date serials and durations."""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from peerfield.data.grid.numbers import NumberReader, is_number
from peerfield.data.tables.calendar import (
    Moment,
    first_of_two_years,
    has_open_order,
    period_kind,
    read_times,
    week_of,
)
from peerfield.support.errors import PeerfieldError, unknown

_ORDERS = ("dmy", "mdy")
_DATES = (*_ORDERS, "excel", "numbers")
_WEEKS = ("iso", "cdc")
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_LIKELY_SERIALS = (18_264, 54_789)  # From 1950 to 2050.
_SERIALS = (61, 401_768)  # From March 1900, before which Excel has a false leap day, to 2999.
_SECONDS_PER_DAY = 86400
_DATE_HEADER = re.compile(r"(?<![a-z])(dates?|fecha|datum)(?![a-z])", re.IGNORECASE)
_CDC_HEADER = re.compile(r"mmwr|cdc|\bepi[ _]?(week|year)", re.IGNORECASE)
_MONTH_HEADER = re.compile(r"month|monat|yyyymm|(?<![a-z])(mes|mois|ym)(?![a-z])", re.IGNORECASE)
_QUARTER_HEADER = re.compile(r"quart|trimestre|qtr", re.IGNORECASE)
_YEAR_HEADER = re.compile(r"year|jahr|season", re.IGNORECASE)
# A year and a part of it, with no letter to say which: 201451 or 2014-51.
_BARE_PERIODS = {
    "W": re.compile(r"((?:19|20)[0-9]{2})(?:[-/]|(?=..$))([0-5]?[0-9])"),
    "Q": re.compile(r"((?:19|20)[0-9]{2})[-/]?([1-4])"),
    "M": re.compile(r"((?:19|20)[0-9]{2})(0[1-9]|1[0-2])"),
}
_MONTH_AND_SHORT_YEAR = re.compile(r"([^\W\d]+)-([0-9]{2})")  # Jan-20
_MONTHS_IN_YEAR = 12
_LONGEST_MONTH = 31
_USUAL_WEEKS = 52


@dataclass
class TimeReader:
    """Reads the times of one table, all in the same way, and keeps what to tell the user."""

    header: str
    numbers: NumberReader
    dates: str | None = None
    weeks: str | None = None
    order: str | None = None
    """That of day and month, if the whole table shows it. The rows picked may not."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    in_days: bool = False
    """Whether the times were durations, and now are days."""
    part: str | None = None
    """The key of `_BARE_PERIODS` that the times are read by, if any."""
    two_years: bool = False
    """Whether the times are school or fiscal years."""

    def __post_init__(self) -> None:
        if self.dates not in (None, *_DATES):
            raise PeerfieldError(unknown("way to read dates", self.dates, _DATES))
        if self.weeks not in (None, *_WEEKS):
            raise PeerfieldError(unknown("kind of weeks", self.weeks, _WEEKS))

    def read(self, cells: Iterable[str]) -> dict[str, Moment]:
        texts = {cell: cell for cell in cells}
        plain = bool(texts) and all(map(is_number, texts))
        if texts and not (plain and self.dates in ("numbers", "excel")):
            self._settle_periods(list(texts))
            self._settle_short_years(list(texts))
        if self.part or self.two_years:
            texts = {cell: self._spelt_out(cell) for cell in texts}
        elif plain:
            texts = self._what_numbers_stand_for(texts)
        open_order = any(map(has_open_order, texts))
        if self.dates and not (open_order if self.dates in _ORDERS else plain):
            self.warnings.append(f"no time is written so that --dates {self.dates} applies.")
        self._settle_weeks(list(texts.values()))
        if any(period_kind(cell) == "durations" for cell in texts):
            self.in_days = True
            self.notes.append("the times are durations, and are counted in days.")
        moments = self._moments(texts.values(), self.numbers)
        return {cell: moments[text] for cell, text in texts.items()}

    def limit(self, text: str) -> Moment:
        """A time that the user typed."""
        text = self._spelt_out(text)
        return self._moments([text], NumberReader([], separator=",", decimal="."))[text]

    def _moments(self, texts: Iterable[str], numbers: NumberReader) -> dict[str, Moment]:
        order = self.dates if self.dates in _ORDERS else self.order
        return read_times(texts, numbers, order, cdc_weeks=self.weeks == "cdc")

    def _spelt_out(self, cell: str) -> str:
        if self.part and (match := _BARE_PERIODS[self.part].fullmatch(cell)):
            return f"{match[1]}{self.part}{match[2]}"
        return (first_of_two_years(cell) or cell) if self.two_years else cell

    def _settle_periods(self, cells: list[str]) -> None:
        """2011-12 may be a week, a month or a fiscal year. The header or the other cells tell."""
        about_months = bool(_MONTH_HEADER.search(self.header))
        headed = {
            "W": self.weeks or "week" in self.header.lower(),
            "Q": _QUARTER_HEADER.search(self.header),
            "M": about_months,
        }
        fitting = [part for part, form in _BARE_PERIODS.items() if all(map(form.fullmatch, cells))]
        self.part = next((part for part in fitting if headed[part]), None)
        first = cells[0]
        if self.part:
            self.notes.append(f"the time {first} is read as {self._spelt_out(first)}, and so on.")
        elif "M" in fitting:
            self.warnings.append(
                f"the times are read as plain numbers, but {first} could be a month. If so, head "
                "the column 'month'; if not, add --dates numbers."
            )
        elif all(map(first_of_two_years, cells)):
            may_be_months = all(int(cell[len("2009/") :]) <= _MONTHS_IN_YEAR for cell in cells)
            shows_years = len(cells) > 1 or _YEAR_HEADER.search(self.header)
            if not may_be_months or (shows_years and not about_months):
                self.two_years = True
                self.notes.append(
                    f"the times are school or fiscal years, so {first} is read as "
                    f"{first_of_two_years(first)}, in which it begins."
                )

    def _settle_short_years(self, cells: list[str]) -> None:
        """Excel writes January 2020 as Jan-20, but a person may mean the 20th."""
        found = [match for cell in cells if (match := _MONTH_AND_SHORT_YEAR.fullmatch(cell))]
        if not found:
            return
        message = f"in times such as {found[0][0]}, the number is read as the year."
        may_be_days = all(0 < int(match[2]) <= _LONGEST_MONTH for match in found)
        if may_be_days and not _MONTH_HEADER.search(self.header):
            self.warnings.append(
                f"{message} If it is, head the column 'month'; if it is the day, write whole dates."
            )
        else:
            self.notes.append(message)

    def _what_numbers_stand_for(self, texts: dict[str, str]) -> dict[str, str]:
        if self.dates == "numbers":
            return texts
        serials = {cell: self.numbers.read(cell) or 0 for cell in texts}
        first = min(serials.values())
        last = max(serials.values())
        if self.dates != "excel":
            if not _LIKELY_SERIALS[0] <= first <= last <= _LIKELY_SERIALS[1]:
                return texts
            if not _DATE_HEADER.search(self.header):
                self.warnings.append(
                    f"the times are read as plain numbers, but {first:g} could be Excel's "
                    f"{_from_serial(first):%Y-%m-%d}. Say which with --dates excel or "
                    "--dates numbers."
                )
                return texts
        elif not _SERIALS[0] <= first <= last <= _SERIALS[1]:
            raise PeerfieldError(
                f"the times from {first:g} to {last:g} are no dates of Excel's. Leave --dates out."
            )
        self.notes.append(
            f"the times are read as Excel's dates, so {first:g} is {_from_serial(first):%Y-%m-%d}. "
            "If they are not, add --dates numbers."
        )
        return {cell: _from_serial(serial).isoformat() for cell, serial in serials.items()}

    def _settle_weeks(self, texts: list[str]) -> None:
        """The two calendars have their 53rd weeks in different years."""
        weeks = set(filter(None, map(week_of, texts)))
        if not weeks and self.weeks:
            self.warnings.append("the times are no weeks of a year, so --weeks is not used.")
        if not weeks or self.weeks:
            return
        long_years = [year for year, week in weeks if week > _USUAL_WEEKS]
        if _CDC_HEADER.search(self.header) or not all(map(_has_iso_week_53, long_years)):
            self.weeks = "cdc"
            self.notes.append("the weeks are read as the CDC's, which begin on a Sunday.")
            return
        message = "the weeks are read as ISO's, from Monday. For the CDC's, add --weeks cdc."
        for year, week in sorted(weeks):
            runs_on = week == _USUAL_WEEKS and (year + 1, 1) in weeks and year not in long_years
            if runs_on and _has_iso_week_53(year):
                self.warnings.append(f"week 53 of {year} is missing, yet {message}")
                return
        self.notes.append(message)


def _has_iso_week_53(year: int) -> bool:
    return datetime.date(year, 12, 28).isocalendar().week > _USUAL_WEEKS


def _from_serial(serial: float) -> datetime.datetime:
    return _EXCEL_EPOCH + datetime.timedelta(seconds=round(serial * _SECONDS_PER_DAY))

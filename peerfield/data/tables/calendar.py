"""Times as people write them: years, halves, quarters, months, weeks and dates."""

import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.data.grid.cells import is_percentage
from peerfield.data.grid.numbers import NumberReader, is_number
from peerfield.model.units import UNIT_DAYS
from peerfield.support.errors import PeerfieldError

_MONTH_NAMES = (
    "jan ene", "feb fév fev", "mar mär mrz", "apr abr avr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug ago aoû", "sep set", "oct okt out ott", "nov", "dec dic dez déc",
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# By the letter of a quarter (or trimestre), a semester (or half) and a month.
_MONTHS_IN = {"q": 3, "t": 3, "s": 6, "h": 6, "m": 1}
_CENTURY_PIVOT = 69  # POSIX's rule: 69 is 1969, and 68 is 2068.
_TOO_LONG = 40  # Characters. No time is written so long.

_YEAR = r"(?P<year>[12][0-9]{3})"
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_CLOCK = (
    r"(?:[t ](?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<seconds>[0-6]?[0-9](?:\.[0-9]*)?))?"
    r"(?: ?(?P<meridiem>[ap])m)?(?:z|(?P<offset>[-+][0-9]{2}(?::?[0-9]{2})?))?)?"
)
_GAP = r"[-/., ]{1,2}"
_PATTERNS = (
    # 2021, YR2021, 2021 (p)
    rf"(?:yr?|x)?{_YEAR} ?(?:[*†¹²³]+|\(\w{{1,3}}\)|\[\w{{1,6}}\]| [bep])?",
    # 2021Q3, 2021-W05; and Q3 2021
    rf"{_YEAR}[-/_ ]?(?P<unit>[qtshmw]) ?(?P<part>[0-9]{{1,2}})",
    rf"(?P<unit>[qtshw])(?P<part>[0-9]{{1,2}})[-/ ]{_YEAR}",
    # 2021 week 5; and a week or a fiscal year by its days, 2021-07-05/2021-07-11
    rf"{_YEAR}[-, ]{{0,2}}(?P<unit>w)(?:eek|k) ?(?P<part>[0-9]{{1,2}})",
    rf"{_YEAR}-(?P<month>[0-9]{{2}})-(?P<day>[0-9]{{2}})/(?P<until>[0-9]{{4}}(?:-[0-9]{{2}}){{2}})",
    # 2021-07; and 07/2021
    rf"{_YEAR}[-/](?P<month>[0-9]{{1,2}})",
    rf"(?P<month>[0-9]{{1,2}})[-/]{_YEAR}",
    # 2021-07-31, perhaps with a time of day; and 20210731
    rf"{_YEAR}[-/.](?P<month>[0-9]{{1,2}})[-/.](?P<day>[0-9]{{1,2}}){_CLOCK}",
    r"(?P<year>19[0-9]{2}|20[0-9]{2})(?P<month>0[1-9]|1[0-2])(?P<day>[0-3][0-9])",
    # 01/02/2021 or 1.2.21, with the day either first or second
    r"(?P<first>[0-9]{1,2})(?P<gap>[-/.])(?P<second>[0-9]{1,2})(?P=gap)"
    rf"(?P<year>[12][0-9]{{3}}|[0-9]{{2}}){_CLOCK}",
    # Jul 2021, 31st July 2021; 31-Jul-21; July 31, 2021; and 2021 Jul
    rf"(?:(?P<day>[0-9]{{1,2}})(?:st|nd|rd|th)?{_GAP})?{_NAME}{_GAP}{_YEAR}",
    rf"(?P<day>[0-9]{{1,2}})-{_NAME}-(?P<year>[0-9]{{2}})",
    rf"{_NAME} (?P<day>[0-9]{{1,2}})(?:st|nd|rd|th)?,? {_YEAR}",
    rf"{_YEAR}{_GAP}{_NAME}",
    # Excel's Jul-21, and Stata's 31jul2021
    r"(?P<name>[^\W\d]{3,4})-(?P<year>[0-9]{2})",
    rf"(?P<day>[0-9]{{1,2}}){_NAME}{_YEAR}{_CLOCK}",
)
_FORMS = [re.compile(pattern) for pattern in _PATTERNS]
_TWO_YEARS = re.compile(rf"{_YEAR}[-/]([0-9]{{2}}|[0-9]{{4}})")
# 36:00:00, and as Python or pandas write it: 1 day, 12:00:00
_DURATION = re.compile(
    r"(?:([0-9]{1,6}) days?,? )?([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?)"
)
_KINDS = {
    "s": "halves",
    "h": "halves",
    "q": "quarters",
    "t": "quarters",
    "m": "months",
    "w": "weeks",
}
PERIOD_KINDS = ("years", *dict.fromkeys(_KINDS.values()), "dates", "durations", "numbers")

_Fields = dict[str, str]
"""What a cell has of the named groups above, with a month's name turned into its number."""


class Moment(NamedTuple):
    time: float
    """A plain number, or for the calendar the year with its fraction."""
    date: datetime.datetime | None = None
    days: float | None = None
    """The length of a week, month, quarter or half that the cell names."""


def _fields(cell: str) -> _Fields:
    """Empty if the cell is no time of the calendar."""
    if len(cell) >= _TOO_LONG:
        return {}
    if len(cell) == len("2009/2010") and (year := first_of_two_years(cell)):
        return {"year": year}
    for form in _FORMS:
        if match := form.fullmatch(cell.lower()):
            fields = {key: value for key, value in match.groupdict().items() if value}
            name = fields.pop("name", None)
            if name is None:
                return fields
            if month := _MONTHS.get(name[:4]) or _MONTHS.get(name[:3]):
                return {**fields, "month": str(month)}
    return {}


def first_of_two_years(cell: str) -> str | None:
    """The year in which a school or fiscal year such as 2009/10 or 2009-2010 begins."""
    match = _TWO_YEARS.fullmatch(cell)
    return match[1] if match and str(int(match[1]) + 1).endswith(match[2]) else None


def is_calendar(cell: str) -> bool:
    return bool(_fields(cell))


def is_time(cell: str) -> bool:
    if is_calendar(cell) or _DURATION.fullmatch(cell):
        return True
    return is_number(cell) and not is_percentage(cell)


def period_kind(cell: str) -> str:
    """Which of `PERIOD_KINDS` a time is."""
    fields = _fields(cell)
    if not fields:
        return "durations" if _DURATION.fullmatch(cell) else "numbers"
    if fields.keys() == {"year"}:
        return "years"
    return "dates" if "day" in fields or "first" in fields else _KINDS[fields.get("unit", "m")]


def has_open_order(cell: str) -> bool:
    """Whether it is a date such as 01/02/2021."""
    return "first" in _fields(cell)


def week_of(cell: str) -> tuple[int, int] | None:
    """The year and the number of a week."""
    fields = _fields(cell)
    return (int(fields["year"]), int(fields["part"])) if fields.get("unit") == "w" else None


def read_times(
    cells: Iterable[str], numbers: NumberReader, dates: str | None, cdc_weeks: bool = False
) -> dict[str, Moment]:
    """The moment that each cell stands for. A period stands for its beginning."""
    parsed = {cell: _fields(cell) for cell in cells}
    dated = {cell: fields for cell, fields in parsed.items() if fields.keys() - {"year"}}
    timed = dated or [cell for cell in parsed if _DURATION.fullmatch(cell)]
    if timed and len(timed) < len(parsed):
        other = next(iter(timed))
        raise _two_forms(min(parsed.keys() - timed), other)
    if not dated:
        return {cell: _year_or_number(cell, fields, numbers) for cell, fields in parsed.items()}
    day_first = dates == "dmy" if dates else _day_comes_first(dated)
    date_of = {cell: _date(cell, fields, day_first, cdc_weeks) for cell, fields in dated.items()}
    date_of = _in_one_zone(date_of, dated)
    monthly = all((date.day, date.time()) == (1, datetime.time()) for date in date_of.values())
    return {
        cell: Moment(_as_year(date, monthly), date, _days_in(cell, dated[cell], date))
        for cell, date in date_of.items()
    }


def _two_forms(one: str, other: str) -> PeerfieldError:
    return PeerfieldError(
        f"the times mix two forms, '{one}' and '{other}'. Write them alike, or keep one kind with "
        f"--where time={period_kind(one)} or --where time={period_kind(other)}."
    )


def _year_or_number(cell: str, fields: _Fields, numbers: NumberReader) -> Moment:
    if fields:
        return Moment(float(fields["year"]))
    if duration := _DURATION.fullmatch(cell):
        days, hours, minutes, seconds = map(float, duration.groups("0"))
        length = datetime.timedelta(days, seconds, minutes=minutes, hours=hours)
        return Moment(length / datetime.timedelta(days=1))
    return Moment(numbers.read(cell) or 0.0)


def _in_one_zone(
    date_of: dict[str, datetime.datetime], dated: dict[str, _Fields]
) -> dict[str, datetime.datetime]:
    """Hours go by one clock, across a change to summer time. Whole days stay whole."""
    if len({date.time() for date in date_of.values()}) == 1:
        return date_of
    offsets = {}
    for cell, fields in dated.items():
        digits = fields.get("offset", "+00").replace(":", "")
        minutes = 60 * int(digits[1:3]) + int(digits[3:] or 0)
        offsets[cell] = datetime.timedelta(minutes=-minutes if digits[0] == "-" else minutes)
    first = offsets[min(date_of, key=lambda cell: date_of[cell])]
    return {cell: date - offsets[cell] + first for cell, date in date_of.items()}


def _days_in(cell: str, fields: _Fields, start: datetime.datetime) -> float | None:
    """The length of the period; None for a single date."""
    if "until" in fields:
        days = (_date(cell, _fields(fields["until"]), True, False) - start).days + 1
        if days < 1:
            raise PeerfieldError(f"'{cell}' ends before it begins. Correct it.")
        return days
    if "day" in fields or "first" in fields:
        return None
    unit = fields.get("unit", "m")
    return UNIT_DAYS["week"] if unit == "w" else _MONTHS_IN[unit] * UNIT_DAYS["month"]


def order_shown(cells: Iterable[str]) -> str | None:
    """`dmy` or `mdy`, if some of these dates show their order and none shows the other."""
    shown = {_shows_day_first(_fields(cell)) for cell in cells} - {None}
    if len(shown) != 1:
        return None
    return "dmy" if shown.pop() else "mdy"


def _shows_day_first(fields: _Fields) -> bool | None:
    """Points, or a number too large for a month, show the order in dates such as 01/02/2021."""
    if "first" not in fields:
        return None
    first = int(fields["first"])
    second = int(fields["second"])
    return second <= 12 if fields["gap"] == "." or max(first, second) > 12 else None


def _day_comes_first(dated: dict[str, _Fields]) -> bool:
    open_order = {cell: fields for cell, fields in dated.items() if "first" in fields}
    for fields in open_order.values():
        if (shown := _shows_day_first(fields)) is not None:
            return shown
    for cell, fields in open_order.items():
        if int(fields["first"]) != int(fields["second"]):
            raise PeerfieldError(
                f"the date '{cell}' could have the day or the month first. "
                "Say which with --dates dmy or --dates mdy."
            )
    return True  # Either order gives the same dates.


def _date(cell: str, fields: _Fields, day_first: bool, cdc_weeks: bool) -> datetime.datetime:
    if not fields:
        raise PeerfieldError(f"'{cell}' is not in the calendar. Correct it.")
    year = int(fields["year"])
    if year < 100:
        year += 1900 if year >= _CENTURY_PIVOT else 2000
    try:
        if fields.get("unit") == "w":
            week = int(fields["part"])
            if cdc_weeks:
                return _cdc_week(year, week)
            return datetime.datetime.fromisocalendar(year, week, 1)
        month, day = _month_and_day(fields, day_first)
        date = datetime.datetime(year, month, day, _hour(fields), int(fields.get("minute", 0)))
        return date + datetime.timedelta(seconds=float(fields.get("seconds", 0)))
    except ValueError:
        raise PeerfieldError(f"'{cell}' is not in the calendar. Correct it.") from None


def _cdc_week(year: int, week: int) -> datetime.datetime:
    """Its Sunday. An MMWR week belongs to the year that has four of its days, so its Wednesday."""
    fourth = datetime.datetime(year, 1, 4)
    sunday = fourth + datetime.timedelta(days=-(fourth.isoweekday() % 7), weeks=week - 1)
    if (sunday + datetime.timedelta(days=3)).year != year:
        raise ValueError(week)
    return sunday


def _month_and_day(fields: _Fields, day_first: bool) -> tuple[int, int]:
    if "unit" in fields:
        months_before = (int(fields["part"]) - 1) * _MONTHS_IN[fields["unit"]]
        return months_before + 1, 1
    if "first" in fields:
        first = int(fields["first"])
        second = int(fields["second"])
        return (second, first) if day_first else (first, second)
    return int(fields["month"]), int(fields.get("day", 1))


def _hour(fields: _Fields) -> int:
    hour = int(fields.get("hour", 0))
    if "meridiem" not in fields:
        return hour
    return hour % 12 + 12 if fields["meridiem"] == "p" else hour % 12


def _as_year(date: datetime.datetime, monthly: bool) -> float:
    """The year with its fraction. In a `monthly` table, all months are equally long."""
    if monthly:
        return date.year + (date.month - 1) / 12
    new_year = datetime.datetime(date.year, 1, 1)
    next_new_year = datetime.datetime(date.year + 1, 1, 1)
    return date.year + (date - new_year) / (next_new_year - new_year)

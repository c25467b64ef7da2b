"""Times as people write them: years, halves, quarters, months, weeks and dates."""

import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.data.tables.numbers import NumberReader, is_number
from peerfield.model.units import UNIT_DAYS
from peerfield.support.errors import PeerfieldError, shorten

_MONTH_NAMES = (
    "jan ene", "feb fév fev", "mar mär mrz", "apr abr avr", "may mai mag", "jun juin giu",
    "jul juil lug", "aug ago aoû", "sep set", "oct okt out ott", "nov", "dec dic dez déc",
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_MONTHS_IN = {"q": 3, "t": 3, "s": 6, "h": 6, "m": 1}

_YEAR = r"(?P<year>[12][0-9]{3})"
_NAME = r"(?P<name>[^\W\d]{3,10})\.?"
_CLOCK = (
    r"(?:[t ](?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::[0-9.]+)?"
    r"(?: ?(?P<half>[ap])m)?(?:z|[-+][0-9:]+)?)?"
)
_GAP = r"[-/., ]{1,2}"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?:yr?|x)?{_YEAR} ?(?:[*†¹²³]+|\(\w{{1,3}}\)|\[\w{{1,6}}\]| [bep])?",
        rf"{_YEAR}[-/_ ]?(?P<unit>[qtshmw]) ?(?P<part>[0-9]{{1,2}})",
        rf"(?P<unit>[qtshw])(?P<part>[0-9]{{1,2}})[-/ ]{_YEAR}",
        rf"{_YEAR}[-/](?P<month>[0-9]{{1,2}})",
        rf"(?P<month>[0-9]{{1,2}})[-/]{_YEAR}",
        rf"{_YEAR}[-/.](?P<month>[0-9]{{1,2}})[-/.](?P<day>[0-9]{{1,2}}){_CLOCK}",
        r"(?P<year>19[0-9]{2}|20[0-9]{2})(?P<month>0[1-9]|1[0-2])(?P<day>[0-3][0-9])",
        rf"(?P<first>[0-9]{{1,2}})(?P<gap>[-/.])(?P<second>[0-9]{{1,2}})(?P=gap)(?P<year>[12][0-9]{{3}}|[0-9]{{2}}){_CLOCK}",
        rf"(?:(?P<day>[0-9]{{1,2}})(?:st|nd|rd|th)?{_GAP})?{_NAME}{_GAP}{_YEAR}",
        rf"(?P<day>[0-9]{{1,2}})-{_NAME}-(?P<year>[0-9]{{2}})",
        rf"{_NAME} (?P<day>[0-9]{{1,2}})(?:st|nd|rd|th)?,? {_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}",
    )
]  # fmt: skip


class Moment(NamedTuple):
    time: float
    """A plain number, or for the calendar the year with its fraction."""
    date: datetime.datetime | None = None
    days: float | None = None
    """The length of a week, month, quarter or half that the cell names."""


def _fields(cell: str) -> dict[str, str]:
    for form in _FORMS if len(cell) < 40 else ():
        if match := form.fullmatch(cell.lower()):
            fields = {key: value for key, value in match.groupdict().items() if value}
            name = fields.pop("name", None)
            if name is None:
                return fields
            if month := _MONTHS.get(name[:4]) or _MONTHS.get(name[:3]):
                return {**fields, "month": str(month)}
    return {}


def is_calendar(cell: str) -> bool:
    return bool(_fields(cell))


def is_time(cell: str) -> bool:
    return is_calendar(cell) or (is_number(cell) and "%" not in cell)


def read_times(cells: Iterable[str], numbers: NumberReader, dates: str | None) -> dict[str, Moment]:
    """The moment that each cell stands for. A period stands for its beginning."""
    if dates not in (None, "dmy", "mdy"):
        raise PeerfieldError(f"the order of dates is dmy or mdy, not '{shorten(str(dates))}'.")
    fields = {cell: _fields(cell) for cell in cells}
    dated = {cell: parts for cell, parts in fields.items() if len(parts) > 1}
    if not dated:
        return {
            cell: Moment(float(parts["year"]) if parts else numbers.read(cell) or 0.0)
            for cell, parts in fields.items()
        }
    if plain := [cell for cell in fields if cell not in dated]:
        raise PeerfieldError(
            f"the times mix two forms, '{plain[0]}' and '{next(iter(dated))}'. "
            "Write them alike, or keep one kind with --where."
        )
    day_first = _day_comes_first(dated, dates)
    moments = {cell: _date(cell, parts, day_first) for cell, parts in dated.items()}
    monthly = all((date.day, date.hour, date.minute) == (1, 0, 0) for date in moments.values())
    return {
        cell: Moment(_as_year(date, monthly), date, _days_in(dated[cell]))
        for cell, date in moments.items()
    }


def _days_in(parts: dict[str, str]) -> float | None:
    if "day" in parts or "first" in parts:
        return None
    unit = parts.get("unit", "m")
    return UNIT_DAYS["week"] if unit == "w" else _MONTHS_IN[unit] * UNIT_DAYS["month"]


def _day_comes_first(dated: dict[str, dict[str, str]], dates: str | None) -> bool:
    open_order = {cell: parts for cell, parts in dated.items() if "first" in parts}
    if dates or not open_order:
        return dates == "dmy"
    for parts in open_order.values():
        if parts["gap"] == "." or max(int(parts["first"]), int(parts["second"])) > 12:
            return int(parts["second"]) <= 12
    for cell, parts in open_order.items():
        if int(parts["first"]) != int(parts["second"]):
            raise PeerfieldError(
                f"the date '{cell}' could have the day or the month first. "
                "Say which with --dates dmy or --dates mdy."
            )
    return True


def _date(cell: str, parts: dict[str, str], day_first: bool) -> datetime.datetime:
    year = int(parts["year"])
    if year < 100:
        year += 1900 if year >= 69 else 2000  # POSIX's rule.
    month, day = parts.get("month", "1"), parts.get("day", "1")
    if "first" in parts:
        month, day = (
            (parts["second"], parts["first"]) if day_first else (parts["first"], parts["second"])
        )
    hour = int(parts.get("hour", 0))
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    try:
        if parts.get("unit") == "w":
            return datetime.datetime.fromisocalendar(year, int(parts["part"]), 1)
        if "unit" in parts:
            month = str(1 + (int(parts["part"]) - 1) * _MONTHS_IN[parts["unit"]])
        return datetime.datetime(year, int(month), int(day), hour, int(parts.get("minute", 0)))
    except ValueError:
        raise PeerfieldError(f"'{cell}' is not in the calendar. Correct it.") from None


def _as_year(date: datetime.datetime, monthly: bool) -> float:
    if monthly:
        return date.year + (date.month - 1) / 12
    first, following = datetime.datetime(date.year, 1, 1), datetime.datetime(date.year + 1, 1, 1)
    return date.year + (date - first) / (following - first)

"""Reading the numbers of a table's records, with one value for each series, time and survey."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from peerfield.data.grid.cells import is_percentage
from peerfield.data.grid.numbers import NumberReader, hundredth, is_missing
from peerfield.data.tables.calendar import Moment, period_kind
from peerfield.data.tables.qualified import is_bound
from peerfield.data.tables.records import Record
from peerfield.support.errors import PeerfieldError, shorten


class Point(NamedTuple):
    """A record, read."""

    variable: str
    moment: Moment
    value: float
    sample_size: float | None = None
    repeat: int = 0
    """Which of the surveys at its time it belongs to."""


def read_points(
    source: str,
    records: Sequence[Record],
    names: Sequence[str],
    moments: Mapping[str, Moment],
    numbers: NumberReader,
    percent: bool,
    repeats: Sequence[int],
) -> list[Point]:
    """Within a survey, a value may stand twice only if it is the same."""
    points: dict[tuple[str, float, int], tuple[Point, Record]] = {}
    for record, name, repeat in zip(records, names, repeats, strict=True):
        try:
            value = numbers.read(record.value)
            sample_size = numbers.read(record.sample_size)
        except PeerfieldError as error:
            place = f"line {record.line}, column '{shorten(record.column or record.time)}'"
            raise PeerfieldError(f"{source}, {place}: {error}") from None
        assert value is not None
        if is_bound(record.value):
            value /= 2
        if percent and not is_percentage(record.value):
            value = hundredth(value)
        point = Point(name, moments[record.time], value, sample_size, repeat)
        first, earlier = points.setdefault((name, point.moment.time, repeat), (point, record))
        if (first.value, first.sample_size) != (value, sample_size):
            raise _two_values(source, name, earlier, record)
    return [point for point, _ in points.values()]


def _two_values(source: str, name: str, first: Record, second: Record) -> PeerfieldError:
    advice = (
        "If they are separate surveys, keep all with --keep-repeats. Otherwise pick one series "
        "with --where COLUMN=VALUE, or remove a row."
    )
    if period_kind(first.time) != period_kind(second.time):
        advice = f"Keep one kind of time, as with --where time={period_kind(first.time)}."
    return PeerfieldError(
        f"{source}, lines {first.line} and {second.line}: two values of {shorten(name)} for the "
        f"time {second.time}. {advice}"
    )


def survey_numbers(
    records: Sequence[Record], series: Sequence[tuple[str, ...]], moments: Mapping[str, Moment]
) -> list[int]:
    """For each record with a value, its survey at that time. The values in a row are of one.

    A missing value holds its place, or the next would be paired with another's sample size.
    """
    rows: dict[tuple[float, int], list[int]] = defaultdict(list)
    for index, record in enumerate(records):
        rows[moments[record.time].time, record.line].append(index)
    places = {}
    used: dict[float, set[int]] = defaultdict(set)
    counts: dict[tuple[float, tuple[str, ...]], int] = defaultdict(int)
    for (time, _), indices in rows.items():
        survey = max(counts[time, series[index]] for index in indices)
        for index in indices:
            place = max(survey, counts[time, series[index]])
            counts[time, series[index]] = place + 1
            if not is_missing(records[index].value):
                places[index] = (time, place)
                used[time].add(place)
    # A survey with no values at all gets no number.
    number = {(time, place): n for time in used for n, place in enumerate(sorted(used[time]))}
    return [number[places[index]] for index in sorted(places)]


def with_percent_signs(source: str, records: Sequence[Record], names: Sequence[str]) -> set[str]:
    """The series that have them. In these, only a zero may go without."""
    signed = {
        name for record, name in zip(records, names, strict=True) if is_percentage(record.value)
    }
    for record, name in zip(records, names, strict=True):
        if name in signed and not is_percentage(record.value) and record.value.strip("0.,"):
            raise PeerfieldError(
                f"{source}, line {record.line}: '{record.value}' has no percent sign, but other "
                f"values of {shorten(name)} do. Add the sign, or use --percent if all are "
                "percentages."
            )
    return signed


def as_frame(points: list[Point]) -> pd.DataFrame:
    """In order of time, and then of the variables' first appearance."""
    variables = dict.fromkeys(point.variable for point in points)
    rank = {variable: index for index, variable in enumerate(variables)}
    ordered = sorted(
        points, key=lambda point: (point.moment.time, point.repeat, rank[point.variable])
    )
    rows = [
        (moment.time, variable, value, sample_size, moment.date, moment.days, moment.time, repeat)
        for variable, moment, value, sample_size, repeat in ordered
    ]
    columns = ["time", "variable", "value", "sample_size", "date", "days", "as_read", "repeat"]
    return pd.DataFrame(rows, columns=columns).astype({"sample_size": float, "days": float})

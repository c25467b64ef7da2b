"""A user's table of observations, whatever its shape, as rows of time, variable and value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from peerfield.data.grid.numbers import NumberReader, hundredth, is_missing
from peerfield.data.grid.reading import TableLike, read_grid
from peerfield.data.tables.calendar import Moment
from peerfield.data.tables.events import adoption_curve
from peerfield.data.tables.layout import Record, find_layout
from peerfield.data.tables.naming import name_series
from peerfield.data.tables.selection import select
from peerfield.support.errors import PeerfieldError, shorten

Where = Mapping[str, object]
"""For each column, the value to keep or a list of them. For the time, also `"1995..2005"`."""


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` read.

    Attributes
    ----------
    rows : DataFrame
        One for each value, in order of time, with the columns `time`, `variable`, `value`,
        `sample_size`, `date`, `days` (the length of a named period) and `as_read` (the time before
        any change of clock).
    source : str
        What messages call the table.
    aliases : dict of str to str
        Other names for the variables, such as the label that goes with a code.
    percent : frozenset of str
        The variables that were percentages, and now are shares.
    notes : tuple of str
        What was skipped or assumed.
    warnings : tuple of str
        What may have been misread in putting it on a model's clock.
    time_name : str
        The header of the times.
    first_time : float or None
        The earliest that the table lists, with a value or without.
    """

    rows: pd.DataFrame
    source: str = "table"
    aliases: dict[str, str] = field(default_factory=dict)
    percent: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    time_name: str = "time"
    first_time: float | None = None

    @property
    def variables(self) -> list[str]:
        """The names of the series."""
        return list(dict.fromkeys(self.rows["variable"]))

    def to_frame(self) -> pd.DataFrame:
        """Give the values in long form.

        Returns
        -------
        DataFrame
            A copy, with the columns `time`, `variable` and `value`.
        """
        return self.rows[["time", "variable", "value"]].copy()


class _Point(NamedTuple):
    """A record, read."""

    variable: str
    moment: Moment
    value: float | None
    sample_size: float | None
    line: int


def read_table(
    source: TableLike,
    *,
    where: Where | None = None,
    percent: bool = False,
    time: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    event_time: str | None = None,
    never: float | None = None,
) -> Table:
    """Read a table of observations, long or wide.

    A table that can be read in two ways is refused, with the argument that settles it.

    Parameters
    ----------
    source : str, path, DataFrame or dict
        A CSV, TSV or xlsx file, a data frame, or a dictionary of columns. Text may be gzipped.
    where : dict, optional
        For each column of labels, the value to keep or a list of them. For the time, also a range
        such as `"1995..2005"`, with both ends included. By default all rows are kept.
    percent : bool, default False
        Whether to divide the values by 100. Those with a percent sign are divided anyway.
    time : str, optional
        The column of times. By default it is found from the headers and the cells.
    decimal : {".", ","}, optional
        The decimal mark. By default the numbers show it.
    dates : {"dmy", "mdy"}, optional
        The order in a date such as `01/02/2024`. By default the other dates show it.
    sheet : str, optional
        The sheet of a workbook. By default it is the only one with numbers.
    encoding : str, optional
        Of a text file, such as `"cp1251"`. By default it is found from the content.
    event_time : str, optional
        For a table with a row for each person: the column of when each adopted, which is empty
        for those who did not. That gives one series, `adopted`, their share by each time. Of the
        arguments above, only `where` and `encoding` then apply.
    never : float, optional
        A value of `event_time` that also stands for not adopting.

    Returns
    -------
    Table
        To pass as data to `fit` or `compare`. Its `to_frame()` has the columns `time`, `variable`
        and `value`, `variables` names the series, and `notes` says what was skipped.

    Examples
    --------
    >>> table = pf.read_table({"quarter": ["2021Q3", "2021Q4"], "A": ["3,4 %", "5,1 %"]})
    >>> table.to_frame()
          time variable  value
    0  2021.50        A  0.034
    1  2021.75        A  0.051
    """
    if event_time is not None:
        curve, note = adoption_curve(source, event_time, never, encoding)
        return replace(read_table(curve, where=where), notes=(note,))
    if never is not None:
        raise PeerfieldError("--never is about a column of event times. Name it with --event-time.")
    grid = read_grid(source, sheet, encoding)
    where = dict(where or {})
    layout = find_layout(grid, time, list(where))
    numbers = NumberReader(layout.numeric_cells(), grid.separator, decimal)
    try:
        picked, moments = select(layout, where, numbers, dates)
        records = [record for record in picked if not is_missing(record.value)]
        if not records:
            problem = "holds no values in the rows picked." if where else "holds no values."
            raise PeerfieldError(problem)
        names, aliases = name_series(layout.key_names, records)
    except PeerfieldError as error:
        raise PeerfieldError(f"{grid.source}: {error}") from None

    points = _read_points(grid.source, records, names, moments, numbers, percent)
    in_percent = set(names) if percent else _with_percent_signs(grid.source, records, names)
    notes = list(layout.notes)
    if repeats := len(records) - len(points):
        notes.append(f"{grid.source}: {repeats} value(s) stood twice, and count once.")
    return Table(
        rows=_as_frame(points),
        source=grid.source,
        aliases=aliases,
        percent=frozenset(in_percent),
        notes=tuple(notes),
        time_name=layout.time_name,
        first_time=min(moments[record.time].time for record in picked),
    )


def _read_points(
    source: str,
    records: Sequence[Record],
    names: Sequence[str],
    moments: Mapping[str, Moment],
    numbers: NumberReader,
    percent: bool,
) -> list[_Point]:
    """One for each variable and time. A value may stand twice only if it is the same."""
    points: dict[tuple[str, float], _Point] = {}
    for record, name in zip(records, names, strict=True):
        try:
            value = numbers.read(record.value)
            sample_size = numbers.read(record.sample_size)
        except PeerfieldError as error:
            place = f"line {record.line}, column '{shorten(record.column or record.time)}'"
            raise PeerfieldError(f"{source}, {place}: {error}") from None
        if percent and "%" not in record.value:
            value = hundredth(value or 0)
        moment = moments[record.time]
        point = _Point(name, moment, value, sample_size, record.line)
        first = points.setdefault((name, moment.time), point)
        if first.value != value:
            raise PeerfieldError(
                f"{source}, lines {first.line} and {record.line}: two values of {shorten(name)} "
                f"for the time {record.time}. Pick one series with --where COLUMN=VALUE, or "
                "remove a row."
            )
    return list(points.values())


def _with_percent_signs(source: str, records: Sequence[Record], names: Sequence[str]) -> set[str]:
    """The series that have them. In these, only a zero may go without."""
    signed = {name for record, name in zip(records, names, strict=True) if "%" in record.value}
    for record, name in zip(records, names, strict=True):
        if name in signed and "%" not in record.value and record.value.strip("0.,"):
            raise PeerfieldError(
                f"{source}, line {record.line}: '{record.value}' has no percent sign, but other "
                f"values of {shorten(name)} do. Add the sign, or use --percent if all are "
                "percentages."
            )
    return signed


def _as_frame(points: list[_Point]) -> pd.DataFrame:
    """In order of time, and then of the variables' first appearance."""
    variables = dict.fromkeys(point.variable for point in points)
    rank = {variable: index for index, variable in enumerate(variables)}
    ordered = sorted(points, key=lambda point: (point.moment.time, rank[point.variable]))
    rows = [
        (moment.time, variable, value, sample_size, moment.date, moment.days, moment.time)
        for variable, moment, value, sample_size, _ in ordered
    ]
    columns = ["time", "variable", "value", "sample_size", "date", "days", "as_read"]
    return pd.DataFrame(rows, columns=columns).astype({"sample_size": float, "days": float})

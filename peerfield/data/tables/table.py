"""A user's table of observations, whatever its shape, as rows of time, variable and value."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from peerfield.data.grid.cells import ExactNumber, is_percentage
from peerfield.data.grid.header import column_named, describe_columns
from peerfield.data.grid.numbers import NumberReader, is_missing
from peerfield.data.grid.reading import TableLike, read_grid
from peerfield.data.person_table import PersonTable, read_person_table
from peerfield.data.tables.calendar import order_shown
from peerfield.data.tables.events import adoption_curve, describe_people, pick_people
from peerfield.data.tables.everyone import with_everyone
from peerfield.data.tables.labels import with_labels_merged
from peerfield.data.tables.layout import find_layout, with_telling_index
from peerfield.data.tables.naming import name_series, series_keys
from peerfield.data.tables.points import (
    Point,
    as_frame,
    read_points,
    survey_numbers,
    with_percent_signs,
)
from peerfield.data.tables.qualified import value_notes
from peerfield.data.tables.records import Record
from peerfield.data.tables.selection import as_texts, select, times_within
from peerfield.data.tables.time_reader import TimeReader
from peerfield.support.errors import PeerfieldError, warn

Where = Mapping[str, object]
"""For each column, the value to keep or a list of them. For the time, also `"1995..2005"`."""


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` read.

    Attributes
    ----------
    rows : DataFrame
        One for each value, in order of time, with the columns `time`, `variable`, `value`,
        `sample_size`, `date`, `days` (the length of a named period), `as_read` (the time before
        any change of clock) and `repeat` (which of the surveys at that time, from 0).
    source : str
        What messages call the table.
    aliases : dict of str to str
        Other names for the variables, such as the label that goes with a code.
    percent : frozenset of str
        The variables that were percentages, and now are shares.
    notes : tuple of str
        Which columns became what, and what was skipped or assumed.
    warnings : tuple of str
        What may have been misread in putting it on a model's clock.
    time_name : str
        The header of the times.
    first_time : float or None
        The earliest that the table lists, with a value or without.
    cumulative : bool
        Whether its series cannot fall, as a curve of event times cannot.
    people : tuple or None
        What a curve of event times was read from, and how: the likelihood `event-times` uses that.
    """

    rows: pd.DataFrame
    source: str = "table"
    aliases: dict[str, str] = field(default_factory=dict)
    percent: frozenset[str] = frozenset()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    time_name: str = "time"
    first_time: float | None = None
    cumulative: bool = False
    people: "tuple[TableLike, ReadingOptions, Where] | None" = field(
        default=None, kw_only=True, repr=False
    )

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
    weeks: str | None = None,
    keep_repeats: bool = False,
) -> Table:
    """Read a table of observations, long or wide.

    A table that can be read in two ways is refused, with the argument that settles it.

    Parameters
    ----------
    source : str, path, DataFrame or dict
        A CSV, TSV, xlsx, Stata or SPSS file, a data frame, or a dictionary of columns. A file may
        be gzipped.
    where : dict, optional
        For each column of labels, the value to keep or a list of them. For the time, also a range
        such as `"1995..2005"`, with both ends included, or a kind of time such as
        `"quarters"`. By default all rows are kept.
    percent : bool, default False
        Whether to divide the values by 100. Those with a percent sign are divided anyway.
    time : str, optional
        The column of times. By default it is found from the headers and the cells.
    decimal : {".", ","}, optional
        The decimal mark. By default the numbers show it.
    dates : {"dmy", "mdy", "excel", "numbers"}, optional
        The order in a date such as `01/02/2024`. By default the other dates show it. Or
        whether times such as 44197 are Excel's dates; by default they are under a header `date`.
    sheet : str, optional
        The sheet of a workbook. By default it is the only visible one with numbers.
    encoding : str, optional
        Of a text file, such as `"cp1251"`. By default it is found from the content.
    event_time : str, optional
        For a table with a row for each person: the column of when each adopted, which is empty
        for those who did not. That gives one series, `adopted`, their share by each time.
        `where` then picks the people.
    never : float, optional
        A value of `event_time` that also stands for not adopting.
    weeks : {"iso", "cdc"}, optional
        Whether numbered weeks are ISO's or the CDC's (MMWR). By default they are ISO's, unless a
        header or a 53rd week shows otherwise.
    keep_repeats : bool, default False
        Whether several values of a series at one time are separate surveys, all to be kept.

    Returns
    -------
    Table
        To pass as data to `fit` or `compare`. Its `to_frame()` has the columns `time`, `variable`
        and `value`, `variables` names the series, and `notes` says how it was read.

    Examples
    --------
    >>> table = pf.read_table({"quarter": ["2021Q3", "2021Q4"], "A": ["3,4 %", "5,1 %"]})
    >>> table.to_frame()
          time variable  value
    0  2021.50        A  0.034
    1  2021.75        A  0.051
    """
    where = dict(where or {})
    options = ReadingOptions(
        percent, time, decimal, dates, sheet, encoding, event_time, never, weeks, keep_repeats
    )
    if event_time is not None:
        events = EventReader(source, event_time, options)
        return replace(events.table(events.people, where), people=(source, options, where))
    reader = SeriesReader(source, list(where), options)
    if reader.layout.faults:
        raise reader.layout.faults[0].error
    return reader.table(reader.layout.records, where)


class ReadingOptions(NamedTuple):
    """As `read_table` describes them."""

    percent: bool = False
    time: str | None = None
    decimal: str | None = None
    dates: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    event_time: str | None = None
    never: float | None = None
    weeks: str | None = None
    keep_repeats: bool = False


class SeriesReader:
    """A table of values, with all that its whole decides. Any part of it becomes a `Table`."""

    def __init__(self, source: TableLike, picked: list[str], options: ReadingOptions) -> None:
        if options.never is not None:
            raise PeerfieldError(
                "--never is about a column of event times. Name it with --event-time."
            )
        self.options = options
        self.grid = read_grid(with_telling_index(source), options.sheet, options.encoding)
        self.layout = with_labels_merged(find_layout(self.grid, options.time, picked))
        cells = self.layout.numeric_cells
        self._numbers = NumberReader(cells(), self.grid.separator, options.decimal)
        self._order = order_shown({record.time for record in self.layout.records})
        self._decimal_unused = options.decimal == "," and all(
            isinstance(cell, ExactNumber) for cell in filter(None, cells())
        )

    def table(self, records: list[Record], where: Where) -> Table:
        """Of those among these records that meet the conditions."""
        grid = self.grid
        layout = self.layout
        options = self.options
        percent = options.percent
        header = " ".join(layout.roles.get("the time", []))
        times = TimeReader(header, self._numbers, options.dates, options.weeks, self._order)
        try:
            picked, moments = select(layout._replace(records=records), where, times)
            records = [record for record in picked if not is_missing(record.value)]
            if not records:
                problem = "holds no values in the rows picked." if where else "holds no values."
                raise PeerfieldError(problem)
            names, aliases = name_series(layout.key_names, records)
        except PeerfieldError as error:
            raise PeerfieldError(f"{grid.source}: {error}") from None

        surveys = [0] * len(records)
        if options.keep_repeats:
            series = series_keys(layout.key_names, records, picked)
            surveys = survey_numbers(picked, series, moments)
        points = read_points(grid.source, records, names, moments, self._numbers, percent, surveys)
        in_percent = set(names) if percent else with_percent_signs(grid.source, records, names)
        notes = [*grid.notes, *layout.notes, *times.notes, *value_notes(picked)]
        notes += self._option_notes(records, points)
        if self._decimal_unused:
            times.warnings.append("its numbers are stored as numbers, so --decimal is not used.")
        name = _short_name(grid.source)
        warn(*_about(name, times.warnings))
        return Table(
            rows=as_frame(points),
            source=grid.source,
            aliases=aliases,
            percent=frozenset(in_percent),
            notes=(describe_columns(name, layout.roles, layout.unused), *_about(name, notes)),
            time_name="days" if times.in_days else layout.time_name,
            first_time=min(moments[record.time].time for record in picked),
        )

    def _option_notes(self, records: list[Record], points: list[Point]) -> list[str]:
        notes = []
        if twice := len(records) - len(points):
            notes.append(
                f"{twice} value(s) stood twice, and count once. If they are separate surveys, add "
                "--keep-repeats."
            )
        if self.options.keep_repeats:
            repeats = sum(point.repeat > 0 for point in points)
            notes.append(f"kept {repeats} value(s) from further surveys at the same times.")
        if self.options.percent and all(is_percentage(record.value) for record in records):
            notes.append(
                "the values are marked as percentages already, so --percent changes nothing."
            )
        return notes


class EventReader:
    """A table with a row for each person. Any of its people give a curve of adoption."""

    def __init__(self, source: TableLike, column: str, options: ReadingOptions) -> None:
        if isinstance(options.never, str):
            raise PeerfieldError(f"`never` is a number, such as 18, and not {options.never!r}.")
        grid = read_grid(source, options.sheet, options.encoding)
        people = with_everyone(read_person_table(grid, decimal=options.decimal), grid)
        given = {
            "--percent": options.percent,
            "--time": options.time,
            "--keep-repeats": options.keep_repeats,
        }
        for flag in filter(given.get, given):
            warn(f"{flag} does not apply with --event-time, and is not used.")
        self.people = people
        self.event = column_named(people.source, people.header, column)
        self._column = column
        self._options = options
        cells = (cell for row in people.rows for cell in row.cells)
        self._numbers = NumberReader(cells, people.separator, options.decimal)
        self._order = order_shown(set(people.column(self.event)))

    def table(self, people: PersonTable, where: Where) -> Table:
        """Of those among these people who meet the conditions."""
        options = self._options
        times = TimeReader(self._column, self._numbers, options.dates, options.weeks, self._order)
        return _adoptions(people, self.people, self.event, where, options.never, times)


def _short_name(source: str) -> str:
    """Notes are saved with results, which should not say where a file lay."""
    return os.path.basename(source)


def _about(name: str, messages: Iterable[str]) -> list[str]:
    return [f"{name}: {message}" for message in messages]


def _adoptions(
    people: PersonTable,
    everyone: PersonTable,
    event: int,
    where: Where,
    never: float | None,
    times: TimeReader,
) -> Table:
    people, conditions = pick_people(people, event, where, times.notes, times.warnings)
    curve = adoption_curve(people, everyone, event, never, times)
    kept = list(curve)
    if event in conditions:
        kept = times_within(kept, as_texts(conditions[event]), times)
        if not kept:
            raise PeerfieldError(f"{people.source}: holds no values in the rows picked.")
    name = _short_name(people.source)
    warn(*_about(name, times.warnings))
    notes = [describe_people(name, people, event, list(conditions))]
    notes += [note.replace(people.source, name, 1) for note in people.notes]
    return Table(
        rows=as_frame([Point("adopted", moment, curve[moment]) for moment in kept]),
        source=people.source,
        aliases={"adopted": "adopted", "value": "adopted"},
        notes=(*notes, *_about(name, times.notes)),
        time_name="days" if times.in_days else "time",
        first_time=kept[0].time,
        cumulative=True,
    )

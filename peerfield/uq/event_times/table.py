"""A table with a row for each person, read as who adopted when and not as a curve."""

import datetime
import os
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import Row, label_key, plain_name
from peerfield.data.grid.header import column_named, describe_columns
from peerfield.data.grid.numbers import NumberReader, is_missing
from peerfield.data.grid.reading import TableLike, read_grid
from peerfield.data.networks.attributes import attributes_from
from peerfield.data.person_table import PersonTable, read_person_table
from peerfield.data.tables.calendar import Moment, is_time, order_shown
from peerfield.data.tables.events import event_cells, group_key, pick_people
from peerfield.data.tables.everyone import with_everyone
from peerfield.data.tables.selection import as_texts
from peerfield.data.tables.table import ReadingOptions, Where
from peerfield.data.tables.time_reader import TimeReader
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, shorten, warn
from peerfield.uq.event_times.ends import alike_ends

ABSENT = -1
"""The line of the empty row that stands for someone whom a table of adopters leaves out."""

_LOG_COLUMNS = ("replicate", "time", "person", "from", "to")
_STATUS_WORDS = ("status", "event", "adopt", "censor", "observed", "fail", "delta")
_HAS_ADOPTED = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


class AdoptionSource(NamedTuple):
    """A table that is yet to be read, since the network helps to find its column of labels."""

    source: TableLike
    options: ReadingOptions
    where: Where


class AdoptionTable:
    """Its columns are read on demand, for some of its rows. It keeps what each was taken for."""

    def __init__(self, given: AdoptionSource, known: Collection[str], status: str | None) -> None:
        """`known` are the labels to expect, and `status` the column of who adopted, if any."""
        source, options, where = given
        if options.event_time is None:
            raise PeerfieldError(
                "the likelihood event-times needs a row for each person. Name the column of when "
                "each adopted with --event-time."
            )
        if isinstance(options.never, str):
            raise PeerfieldError(f"`never` is a number, such as 18, and not {options.never!r}.")
        unused = {
            "--percent": options.percent,
            "--time": options.time,
            "--keep-repeats": options.keep_repeats,
        }
        for flag in filter(unused.get, unused):
            warn(f"{flag} does not apply with --event-time, and is not used.")
        grid = read_grid(source, options.sheet, options.encoding)
        people = with_everyone(read_person_table(grid, decimal=options.decimal, known=known), grid)
        self.people = people
        self.name = os.path.basename(people.source)
        self.never = options.never
        self.first_date: datetime.datetime | None = None
        """Of the adoptions, once they have been read and if they are dates."""
        self.event = column_named(people.source, people.header, options.event_time)
        cells = (cell for row in people.rows for cell in row.cells)
        numbers = NumberReader(cells, people.separator, options.decimal)
        order = order_shown(set(people.column(self.event)))
        self.times = TimeReader(options.event_time, numbers, options.dates, options.weeks, order)
        picked, self._conditions = pick_people(
            people, self.event, where, self.times.notes, self.times.warnings
        )
        self.picked_lines = {row.line for row in picked.rows}
        self._roles = {
            "people": [people.label_column] if self.has_labels else [],
            "the time of adopting": [self.event],
            "labels": [column for column in self._conditions if column != self.event],
        }
        self.is_log = set(_LOG_COLUMNS) <= set(people.header)
        """Whether it is the events.csv of a run."""
        if self.is_log:
            self.people = self._one_run(picked.rows)
        self._censored = set() if status is None else self._censored_lines(status)
        times = event_cells(picked, self.event, self.never, self.times)
        self.has_only_adopters = len(times) == len(picked.rows) and status is None

    def _one_run(self, rows: list[Row]) -> PersonTable:
        """Other replicates are other worlds, and their people no contacts."""
        run = self.people._replace(rows=rows)
        replicate, source, target = map(run.header.index, ("replicate", "from", "to"))
        if len(replicates := set(run.column(replicate))) > 1:
            raise PeerfieldError(
                f"{run.source}: is the event log of {len(replicates):,} replicates. Fit one, as "
                f"with --where replicate={rows[0].cell(replicate)}."
            )
        moves = set(zip(run.column(source), run.column(target), strict=True))
        if len(moves) > 1 or self._conditions.keys() - {replicate, self.event}:
            raise PeerfieldError(
                f"{run.source}: an event log can be fitted only if it has one kind of move, and "
                "--where picks only a replicate. Make a table with a row for each person."
            )
        return run

    def _censored_lines(self, status: str) -> set[int]:
        people = self.people
        column = column_named(people.source, people.header, status)
        self._roles["who adopted"] = [column]
        censored = set()
        for row in people.rows:
            place = f"{people.source}, line {row.line}, column '{shorten(people.header[column])}'"
            has_adopted = _HAS_ADOPTED.get(group_key(row.cell(column)))
            if has_adopted is None:
                raise PeerfieldError(
                    f"{place}: '{shorten(row.cell(column))}' is no status. Write 1 for adopted, "
                    "and 0 for censored."
                )
            if not has_adopted:
                censored.add(row.line)
            elif not event_cells(people._replace(rows=[row]), self.event, self.never, self.times):
                raise PeerfieldError(f"{place}: this person adopted, but has no time. Give one.")
        return censored

    def likely_status(self) -> str | None:
        """A column of two values whose name suggests that it says who adopted."""
        for column, name in enumerate(self.people.header):
            is_named_so = any(word in plain_name(name) for word in _STATUS_WORDS)
            if is_named_so and column != self.event and len(set(self.people.column(column))) == 2:
                return name
        return None

    @property
    def can_leave_out(self) -> bool:
        """Whether someone with no row can be taken not to adopt."""
        return self.has_only_adopters and len(self.picked_lines) == len(self.people.rows)

    def _use(self, role: str, column: int, rows: Sequence[Row]) -> None:
        if any(row.line == ABSENT for row in rows):
            raise PeerfieldError(
                f"{self.people.source}: lists only adopters, so the others have no "
                f"'{shorten(self.people.header[column])}'. Add a row for everyone, with an empty "
                "time for those who did not adopt."
            )
        self._roles.setdefault(role, []).append(column)

    @property
    def has_labels(self) -> bool:
        return self.people.label_column != self.event

    def moments(
        self, rows: Sequence[Row], observed_until: float | str | None
    ) -> tuple[list[Moment | None], list[Moment | None]]:
        """When each adopted, and when they were last observed. None where it is not said."""
        people = self.people._replace(rows=list(rows))
        adoptions = set(event_cells(people, self.event, self.never, self.times))
        if not adoptions:
            raise PeerfieldError(
                f"{people.source}: the column '{shorten(people.header[self.event])}' holds no "
                "times. Name another."
            )
        written = people.column(self.event)
        if self.never is not None and all(is_missing(c) or c in adoptions for c in written):
            self.times.notes.append(f"nobody has the time {self.never:g}, which --never names.")
        limit = self._limit(observed_until)
        ends = [""] * len(rows)
        if limit is not None and not is_time(limit):
            column = column_named(people.source, people.header, limit)
            self._use("the end of observation", column, rows)
            event_cells(people, column, None, self.times)
            ends = people.column(column)
        try:
            cells = [*sorted(adoptions), *(cell for cell in ends if not is_missing(cell))]
            read = self.times.read(cells)
            common = self.times.limit(limit) if limit and is_time(limit) else None
        except PeerfieldError as error:
            raise PeerfieldError(f"{people.source}: {error}") from None
        adopted = [read[cell] if cell in adoptions else None for cell in written]
        last = [read.get(cell, common) for cell in ends]
        if len({moment.date is None for moment in {*adopted, *last} if moment}) > 1:
            raise PeerfieldError(
                f"{people.source}: some times are dates and some are numbers. Write the times of "
                "adopting and the end of observation alike."
            )
        self.first_date = min((one.date for one in adopted if one and one.date), default=None)
        alike = alike_ends(set(filter(None, last)), set(filter(None, adopted)), self.times)
        if alike:
            self.times.notes.append(
                "observation ends with the last whole day or period, of the kind that the times "
                "of adopting name."
            )
        last = [end and alike.get(end, end) for end in last]
        for person, row in enumerate(rows):
            if row.line in self._censored:
                given = filter(None, (adopted[person], last[person]))
                last[person] = min(given, key=lambda moment: moment.time, default=None)
                adopted[person] = None
        return adopted, last

    def _limit(self, observed_until: float | str | None) -> str | None:
        """The end of observation, as a time or a column's name. `where` may give it too."""
        if self.event not in self._conditions:
            return None if observed_until is None else str(observed_until)
        periods = as_texts(self._conditions[self.event])
        if observed_until is not None or len(periods) > 1 or not periods[0].startswith(".."):
            raise PeerfieldError(
                "with the likelihood event-times, --where cannot pick times. End the observation "
                "with --observed-until, and begin it with --set start=TIME."
            )
        return periods[0].removeprefix("..").strip() or None

    def attributes(self, rows: Sequence[Row], wanted: Collection[str]) -> dict[str, Floats]:
        """Those of the `wanted` that its columns give, as a table of nodes would."""
        people = self.people._replace(rows=list(rows))
        found: dict[str, Floats] = {}
        for column, name in enumerate(people.header):
            cells = people.column(column)
            offered = attributes_from(name, cells, list).keys() & wanted
            if not offered or column in (people.label_column, self.event):
                continue
            if twice := offered & found.keys():
                raise PeerfieldError(f"{people.source}: two columns give {min(twice)}. Rename one.")
            values = attributes_from(name, cells, partial(people.numbers, column))
            found |= {attribute: values[attribute] for attribute in sorted(offered)}
            self._use("attributes", column, rows)
        return found

    def classes(self, rows: Sequence[Row], name: str, role: str) -> Integers:
        """A number for each distinct label in a column."""
        column = column_named(self.people.source, self.people.header, name)
        self._use(role, column, rows)
        labels = [group_key(row.cell(column)) for row in rows]
        return np.asarray(np.unique(labels, return_inverse=True)[1])

    def column_like(self, name: str) -> str | None:
        """The header that is this name, but for its case."""
        alike = (cell for cell in self.people.header if label_key(cell) == label_key(name))
        return next(alike, None)

    def notes(self) -> list[str]:
        """On all that has been read so far."""
        people = self.people
        used = {column for columns in self._roles.values() for column in columns}
        roles = {role: list(map(people.name_of, columns)) for role, columns in self._roles.items()}
        unused = [people.name_of(at) for at in range(len(people.header)) if at not in used]
        return [
            describe_columns(self.name, roles, unused),
            *(note.replace(people.source, self.name, 1) for note in people.notes),
            *(f"{self.name}: {note}" for note in self.times.notes),
        ]

    def warnings(self) -> list[str]:
        return [f"{self.name}: {warning}" for warning in self.times.warnings]

"""A table with a row for each person, read as who adopted when and not as a curve."""

import datetime
import os
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import Row, label_key
from peerfield.data.grid.header import column_named, describe_columns
from peerfield.data.grid.numbers import NumberReader, is_missing
from peerfield.data.grid.reading import TableLike, read_grid
from peerfield.data.networks.attributes import attributes_from
from peerfield.data.person_table import read_person_table
from peerfield.data.tables.calendar import Moment, is_time, order_shown
from peerfield.data.tables.events import event_cells, group_key, pick_people
from peerfield.data.tables.everyone import with_everyone
from peerfield.data.tables.selection import as_texts
from peerfield.data.tables.table import ReadingOptions, Where
from peerfield.data.tables.time_reader import TimeReader
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, shorten, warn


class AdoptionSource(NamedTuple):
    """A table that is yet to be read, since the network helps to find its column of labels."""

    source: TableLike
    options: ReadingOptions
    where: Where


class AdoptionTable:
    """Its columns are read on demand, for some of its rows. It keeps what each was taken for."""

    def __init__(self, given: AdoptionSource, known: Collection[str]) -> None:
        """`known` are the labels to expect."""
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
            self._roles["the end of observation"] = [column]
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
            self._roles.setdefault("attributes", []).append(column)
        return found

    def classes(self, rows: Sequence[Row], name: str, role: str) -> Integers:
        """A number for each distinct label in a column."""
        column = column_named(self.people.source, self.people.header, name)
        self._roles[role] = [column]
        labels = [group_key(row.cell(column)) for row in rows]
        return np.asarray(np.unique(labels, return_inverse=True)[1])

    def has_column(self, name: str) -> bool:
        return label_key(name) in map(label_key, self.people.header)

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

"""One table with many series, such as countries, as a table for each: the option `by`."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from peerfield.data.grid.cells import Row, label_key
from peerfield.data.grid.header import column_named
from peerfield.data.grid.reading import TableLike
from peerfield.data.tables.events import group_key, pick_people
from peerfield.data.tables.records import Fault, Layout, Record
from peerfield.data.tables.selection import as_texts, is_about_time, with_labels
from peerfield.data.tables.table import EventReader, ReadingOptions, SeriesReader, Table, Where
from peerfield.support.errors import PeerfieldError, kept_warnings, shorten, unknown, warn

Groups = dict[str, Table | PeerfieldError]
"""For each label, its table or what is wrong with its rows."""

_EACH_COLUMN = ("series", "column", "columns")  # What `by` may be, for a column to each series.
_BLANK = "(blank)"


def read_groups(
    source: TableLike, by: str, *, where: Where | None = None, **options: Any
) -> Groups:
    """Read a table of many series, each as `read_table` would with `where`.

    The file is read once. A series with bad cells or no values does not stop the rest, but if none
    can be read, the first error is raised.

    Parameters
    ----------
    source : str, path, DataFrame or dict
        As for `read_table`.
    by : str
        The column of labels. `"series"` takes each column of values on its own, unless a column has
        that name.
    where : dict, optional
        Which rows to keep, as for `read_table`. It may name the column `by` too.
    **options
        Any other arguments of `read_table`.

    Returns
    -------
    dict
        For each label, as text and in the table's order, its `Table` or the `PeerfieldError` that
        says what is wrong with it. To pass as data to `fit`, with `by`.

    Examples
    --------
    >>> table = {"town": ["A", "B"], "2020": [0.1, 0.3], "2021": [0.2, "3o"]}
    >>> groups = pf.read_groups(table, "town")
    >>> groups["A"].to_frame()["value"].tolist()
    [0.1, 0.2]
    >>> type(groups["B"]).__name__
    'PeerfieldError'
    """
    for name in options.keys() - set(ReadingOptions._fields):
        raise PeerfieldError(unknown("option for reading", name, ReadingOptions._fields))
    if not isinstance(by, str) or not by.strip():
        raise PeerfieldError("--by takes the name of one column, such as --by country.")
    reading = ReadingOptions(**options)
    where = dict(where or {})
    if reading.event_time is None:
        readers = _of_values(SeriesReader(source, [*where, by], reading), by, where)
    else:
        readers = _of_people(EventReader(source, reading.event_time, reading), by, where)
    groups: Groups = {}
    with kept_warnings() as warnings:
        for label, read in readers.items():
            try:
                groups[label] = read if isinstance(read, PeerfieldError) else read()
            except PeerfieldError as error:
                groups[label] = error
    warn(*dict.fromkeys(warnings))
    errors = [error for error in groups.values() if isinstance(error, PeerfieldError)]
    if len(errors) == len(groups):
        raise errors[0]
    return groups


def label_column(by: str, taken: Collection[str]) -> str:
    """The header for the labels, in results that have the columns `taken`."""
    return f"{by}_label" if by in taken else by


def stacked(tables: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """Each series' rows below those of the last, with its label in a new first column."""
    whole = pd.concat(tables.values(), ignore_index=True)
    whole.insert(0, column, [label for label, rows in tables.items() for _ in range(len(rows))])
    return whole


_Readers = dict[str, Callable[[], Table] | PeerfieldError]


def _of_values(reader: SeriesReader, by: str, where: Where) -> _Readers:
    layout = reader.layout
    source = reader.grid.source
    on_time = {column: wanted for column, wanted in where.items() if is_about_time(layout, column)}
    on_labels = {column: as_texts(where[column]) for column in where if column not in on_time}
    # A faulty or empty row stands in as a record, to be picked and ordered like any other.
    records = [*layout.records, *map(_stand_in, (*layout.faults, *layout.empty))]
    try:
        key = _key_named(layout, by)
        for column, labels in on_labels.items():
            records = with_labels(layout, records, column, labels)
    except PeerfieldError as error:
        raise PeerfieldError(f"{source}: {error}") from None

    parts: dict[str, list[Record]] = defaultdict(list)
    for record in sorted(records, key=lambda record: record.line):
        label = record.column if key is None else record.keys[key]
        if record.time:
            parts[label or _BLANK].append(record)
        elif label:
            parts.setdefault(label, [])
    if not any(parts.values()):
        if layout.faults:
            raise layout.faults[0].error
        raise PeerfieldError(
            f"{source}: holds no values. If they are in '{shorten(by)}', give --by a column of "
            "labels instead."
        )
    if list(parts) == [_BLANK] and not on_labels:
        raise PeerfieldError(f"{source}: the column '{shorten(by)}' holds no labels.")
    readers: _Readers = {
        label: partial(reader.table, part, on_time) for label, part in parts.items()
    }
    for fault in reversed(layout.empty):
        if key is not None and parts.get(fault.keys[key]) == []:
            readers[fault.keys[key]] = fault.error
    for fault in reversed(layout.faults):
        if key is None or not fault.keys[key]:
            raise fault.error  # It may be of any series.
        if fault.keys[key] in readers:
            readers[fault.keys[key]] = fault.error
    return readers


def _stand_in(fault: Fault) -> Record:
    return Record(fault.line, "", fault.keys, "", "")


def _key_named(layout: Layout, by: str) -> int | None:
    """Its place among the labels, or None if the columns of values are meant."""
    for tidy in (str.strip, label_key):
        for key, name in enumerate(layout.key_names):
            if tidy(name) == tidy(by):
                return key
    if is_about_time(layout, by):
        raise PeerfieldError(
            f"'{shorten(by)}' holds the times. Give --by a column of labels, such as countries."
        )
    columns = {record.column for record in layout.records}
    if label_key(by) in _EACH_COLUMN and any(columns):
        return None
    problem = unknown("column for --by", by, layout.key_names)
    if len(columns) > 1:
        problem += " If each column of values is a series of its own, use --by series."
    raise PeerfieldError(problem)


def _of_people(reader: EventReader, by: str, where: Where) -> _Readers:
    people = reader.people
    column = column_named(people.source, people.header, by)
    if column == reader.event:
        raise PeerfieldError(
            f"{people.source}: '{shorten(by)}' holds the event times. Give --by a column of "
            "labels, such as villages."
        )
    if not (labels := _first_spellings(filter(None, people.column(column)))):
        raise PeerfieldError(f"{people.source}: the column '{shorten(by)}' holds no labels.")
    on_labels = {name: where[name] for name in where if label_key(name) != label_key(by)}
    asked = [where[name] for name in where if name not in on_labels]
    notes: list[str] = []
    warnings: list[str] = []
    everyone = {by: asked[0] if asked else list(labels.values())} | on_labels
    picked, conditions = pick_people(people, reader.event, everyone, notes, warnings)
    warn(*(f"{people.source}: {warning}" for warning in warnings))
    picked = picked._replace(notes=(*picked.notes, *(f"{people.source}: {n}" for n in notes)))

    parts: dict[str, list[Row]] = defaultdict(list)
    for row in picked.rows:
        parts[labels.get(group_key(row.cell(column)), "")].append(row)
    readers: _Readers = {}
    for label, rows in parts.items():
        # Each group is picked anew, for its notes. It may lack some of the labels wanted.
        own = {
            people.header[at]: wanted if at == reader.event else {row.cell(at) for row in rows}
            for at, wanted in conditions.items()
        }
        part = picked._replace(rows=rows)
        readers[label or _BLANK] = partial(reader.table, part, own)
    return readers


def _first_spellings(labels: Iterable[str]) -> dict[str, str]:
    first: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        first.setdefault(group_key(label), label)
    return first

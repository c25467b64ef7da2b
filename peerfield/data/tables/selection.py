"""Picking a table's records by their labels and their times: the option `where`."""

from collections.abc import Iterable, Mapping

from peerfield.data.grid.numbers import NumberReader
from peerfield.data.tables.calendar import Moment, is_time, read_times
from peerfield.data.tables.layout import Layout, Record
from peerfield.support.errors import PeerfieldError, shorten, unknown


def select(
    layout: Layout, where: Mapping[str, object], numbers: NumberReader, dates: str | None
) -> tuple[list[Record], dict[str, Moment]]:
    """The records that meet every condition, and the moment for each of their times."""
    records = layout.records
    periods = []
    for column, wanted in where.items():
        if column.casefold() in ("time", layout.time_name.casefold()):
            periods.append(wanted)
        else:
            records = _with_labels(layout, records, column, _as_texts(wanted))
    moments = read_times(dict.fromkeys(record.time for record in records), numbers, dates)
    for wanted in periods:
        kept = _times_within(moments, _as_texts(wanted), dates)
        records = [record for record in records if record.time in kept]
    return records, moments


def _as_texts(wanted: object) -> list[str]:
    """One value or several, each trimmed as a cell is."""
    values = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    return [" ".join(str(value).split()) for value in values]


def _with_labels(
    layout: Layout, records: list[Record], column: str, labels: list[str]
) -> list[Record]:
    # SDMX files have SEX for the code and Sex for the label. Either may be meant.
    folded = column.strip().casefold()
    keys = [key for key, name in enumerate(layout.key_names) if name.casefold() == folded]
    if not keys:
        choices = [*layout.key_names, layout.time_name]
        raise PeerfieldError(unknown("column for --where", column, choices))
    present = dict.fromkeys(record.keys[key] for key in keys for record in records)
    kept = set()
    for label in labels:
        if label in present:
            kept.add(label)
        elif alike := [other for other in present if other.casefold() == label.casefold()]:
            kept.update(alike)
        else:
            raise PeerfieldError(unknown(f"value of {column}", label, present))
    return [record for record in records if any(record.keys[key] in kept for key in keys)]


def _times_within(moments: Mapping[str, Moment], periods: list[str], dates: str | None) -> set[str]:
    """A period is one time or `FIRST..LAST`, where either end may be left open."""
    kept = set()
    for period in periods:
        first, dots, last = (part.strip() for part in period.partition(".."))
        if not dots:
            last = first
        for cell, moment in moments.items():
            if first and _how_far_after(moment, first, dates) < 0:
                continue
            if last and _how_far_after(moment, last, dates) > 0:
                continue
            kept.add(cell)
    return kept


def _how_far_after(moment: Moment, text: str, dates: str | None) -> float:
    """Negative if the moment lies before the time written, and 0 if in that day or year."""
    if not is_time(text):
        raise PeerfieldError(
            f"'{shorten(text)}' in --where is not a time, nor a range like 1995..2005."
        )
    numbers = NumberReader([], separator=",", decimal=".")
    limit = read_times([text], numbers, dates)[text]
    if moment.date is None:
        return moment.time - limit.time
    if limit.date is None:
        return moment.date.year - limit.time
    return moment.date.toordinal() - limit.date.toordinal()

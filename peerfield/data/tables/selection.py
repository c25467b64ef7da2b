"""Picking a table's records by their labels and their times: the option `where`."""

from collections.abc import Collection, Iterable, Mapping

from peerfield.data.grid.cells import label_key
from peerfield.data.tables.calendar import PERIOD_KINDS, Moment, is_time, period_kind
from peerfield.data.tables.labels import labels_meant
from peerfield.data.tables.records import Layout, Record
from peerfield.data.tables.time_reader import TimeReader
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown


def select(
    layout: Layout, where: Mapping[str, object], times: TimeReader
) -> tuple[list[Record], dict[str, Moment]]:
    """The records that meet every condition, and the moment for each of their times."""
    records = layout.records
    kinds: list[str] = []
    periods = []
    for column, wanted in where.items():
        texts = as_texts(wanted)
        if is_about_time(layout, column):
            kinds += [text for text in texts if text in PERIOD_KINDS]
            if ranges := [text for text in texts if text not in PERIOD_KINDS]:
                periods.append(ranges)
        else:
            records = with_labels(layout, records, column, texts)
    records = _of_kinds(records, kinds, layout.years_first, times.notes)
    moments = times.read(record.time for record in records)
    for ranges in periods:
        kept = set(times_within(moments.values(), ranges, times))
        records = [record for record in records if moments[record.time] in kept]
    return records, moments


def is_about_time(layout: Layout, column: str) -> bool:
    return label_key(column) in ("time", label_key(layout.time_name))


def as_texts(wanted: object) -> list[str]:
    """One value or several, each trimmed as a cell is."""
    values = wanted if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    return [" ".join(str(value).split()) for value in values]


def _of_kinds(
    records: list[Record], kinds: list[str], years_first: bool, notes: list[str]
) -> list[Record]:
    """Only the years, or only the quarters, of a table that has both."""
    if not (kinds or years_first):
        return records
    kind_of = {cell: period_kind(cell) for cell in dict.fromkeys(r.time for r in records)}
    present = list(dict.fromkeys(kind_of.values()))
    if absent := [kind for kind in kinds if kind not in present]:
        raise PeerfieldError(unknown("kind of time", absent[0], present))
    if not kinds and len(present) > 1:
        notes.append(
            f"took the {present[0]}, and not the {listing(present[1:])}. For those, add "
            f"--where time={present[1]}."
        )
    return [record for record in records if kind_of[record.time] in (kinds or present[:1])]


def with_labels(
    layout: Layout, records: list[Record], column: str, labels: list[str]
) -> list[Record]:
    # SDMX files have SEX for the code and Sex for the label. Either may be meant.
    folded = label_key(column)
    keys = [key for key, name in enumerate(layout.key_names) if label_key(name) == folded]
    if not keys:
        choices = [*layout.key_names, layout.time_name or "time"]
        raise PeerfieldError(unknown("column for --where", column, choices))
    kept = labels_meant(labels, (record.keys[key] for key in keys for record in records), column)
    return [record for record in records if any(record.keys[key] in kept for key in keys)]


def times_within(
    moments: Collection[Moment], periods: list[str], times: TimeReader
) -> list[Moment]:
    """A period is one time or `FIRST..LAST`, where either end may be left open."""
    kept = set()
    for period in periods:
        first, dots, last = (part.strip() for part in period.partition(".."))
        if not dots:
            last = first
        for moment in moments:
            if first and _how_far_after(moment, first, times) < 0:
                continue
            if last and _how_far_after(moment, last, times) > 0:
                continue
            kept.add(moment)
    return [moment for moment in moments if moment in kept]


def _how_far_after(moment: Moment, text: str, times: TimeReader) -> float:
    """Negative if the moment lies before the time written, and 0 if in that day or year."""
    if not is_time(text):
        raise PeerfieldError(
            f"'{shorten(text)}' in --where is not a time, nor a range like 1995..2005."
        )
    limit = times.limit(text)
    if moment.date is None:
        return moment.time - limit.time
    if limit.date is None:
        return moment.date.year - limit.time
    return moment.date.toordinal() - limit.date.toordinal()

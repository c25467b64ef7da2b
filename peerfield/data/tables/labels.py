"""Labels that are spelt in more than one way."""

from collections import defaultdict
from collections.abc import Iterable

from peerfield.data.grid.cells import label_key
from peerfield.data.grid.numbers import is_missing
from peerfield.data.tables.records import Layout, Record
from peerfield.support.errors import PeerfieldError, listing, unknown


def labels_meant(wanted: Iterable[str], present: Iterable[str], column: str) -> set[str]:
    """The labels that the user asks for: as written, or else in any other spelling."""
    labels = dict.fromkeys(present)
    kept = set()
    for label in wanted:
        alike = [other for other in labels if label_key(other) == label_key(label)]
        if not alike:
            raise PeerfieldError(unknown(f"value of {column}", label, labels))
        kept.update([label] if label in labels else alike)
    return kept


def spellings(labels: Iterable[str]) -> list[list[str]]:
    """The groups of labels that differ only in case, Unicode form or a trailing stop."""
    groups = defaultdict(list)
    for label in dict.fromkeys(labels):
        groups[label_key(label)].append(label)
    return [group for group in groups.values() if len(group) > 1]


def quoted(labels: Iterable[str]) -> str:
    return listing(f"'{label}'" for label in labels)


def with_labels_merged(layout: Layout) -> Layout:
    """Spellings become the first one, unless they have values side by side, as S and s may."""
    records = layout.records
    notes = list(layout.notes)
    for key, name in enumerate(layout.key_names):
        groups = spellings(record.keys[key] for record in records)
        if not groups:
            continue
        first = {label: group[0] for group in groups for label in group}
        apart = _side_by_side(records, key, first)
        for group in groups:
            fate = "have values for one time, so are kept apart" if group[0] in apart else "are one"
            notes.append(f"in {name}, the labels {quoted(group)} {fate}.")
        merged = {label: to for label, to in first.items() if to not in apart}
        records = [_relabelled(record, key, merged) for record in records]
    for group in spellings(record.column for record in records):
        notes.append(f"the columns {quoted(group)} have like names, but are kept apart.")
    return layout._replace(records=records, notes=notes)


def _relabelled(record: Record, key: int, labels: dict[str, str]) -> Record:
    keys = list(record.keys)
    keys[key] = labels.get(keys[key], keys[key])
    return record._replace(keys=tuple(keys))


def _side_by_side(records: list[Record], key: int, first: dict[str, str]) -> set[str]:
    """The first spellings of the labels that have two spellings for one and the same value."""
    seen: dict[tuple[str, ...], str] = {}
    apart = set()
    for record in records:
        label = record.keys[key]
        if label in first and not is_missing(record.value):
            place = (record.time, record.column, *_relabelled(record, key, first).keys)
            if seen.setdefault(place, label) != label:
                apart.add(first[label])
    return apart

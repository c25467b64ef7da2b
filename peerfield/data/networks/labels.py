"""People's labels: one person for each, however it was typed or saved."""

import re
import unicodedata
from collections.abc import Sequence

from peerfield.data.grid.cells import label_key
from peerfield.data.grid.columns import Columns
from peerfield.data.grid.numbers import plain_label
from peerfield.support.errors import shorten

_SAVED_BY_NUMPY = re.compile(r"\d\.\d{18}e\+(0\d|1[0-4])")


def person_label(cell: str) -> str:
    """12.0 and 1.2E+01 are 12, and an accent is the same whether or not it is a mark of its own."""
    if _SAVED_BY_NUMPY.fullmatch(cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return plain_label(unicodedata.normalize("NFC", cell))


def with_person_labels(columns: Columns) -> Columns:
    """`person_label` of every cell, skipped where one look at them all shows no need."""
    joined = "\n".join(columns.spellings)
    may_be_rewritten = "E+" in joined or re.search(r"\.0+(\n|$)|e\+", joined)
    if joined.isascii() and not may_be_rewritten:
        return columns
    return columns.respelt(person_label)


def near_duplicates(source: str, labels: Sequence[str]) -> list[str]:
    """A note on labels that may be one person's. They stay apart, since codes can differ so."""
    joined = "\n".join(labels) + "\n"
    if joined.isascii() and ".\n" not in joined:
        one_case = joined.islower() or joined.isupper() or joined.lower() == joined
        if one_case or len(set(joined.lower().split("\n"))) > len(labels):
            return []
    first_with: dict[str, str] = {}
    pairs = []
    for label in labels:
        first = first_with.setdefault(label_key(label), label)
        if first != label:
            pairs.append((first, label))
    if not pairs:
        return []
    first, second = map(shorten, pairs[0])
    more = f", and so do {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
    return [
        f"{source}: '{first}' and '{second}' count as two people, though they differ only in case "
        f"or a stop{more}. If they are one, write them alike."
    ]

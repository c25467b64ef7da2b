"""The warnings or notes of hundreds of series, as a few lines."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from peerfield.support.errors import shorten

_NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")
_WORDS = 3  # Remarks that begin and end alike, but for numbers and labels, are of one kind.
_MOST_KINDS = 12
_MOST_LABELS = 6


def some_labels(labels: Sequence[str]) -> str:
    shown = ", ".join(map(shorten, labels[:_MOST_LABELS]))
    hidden = len(labels) - _MOST_LABELS
    return f"{shown} and {hidden} more" if hidden > 0 else shown


def condensed(remarks: Mapping[str, Sequence[str]], count: int) -> list[str]:
    """One line for each kind, with the labels that it is about, unless it is about all `count`."""
    about_all = []
    kinds: dict[tuple[str, ...], dict[str, list[str]]] = {}
    labels_of: dict[str, list[str]] = {}
    for label, texts in remarks.items():
        for text in dict.fromkeys(texts):
            labels_of.setdefault(text, []).append(label)
    for text, labels in labels_of.items():
        if len(labels) == count > 1:
            about_all.append(text)
            continue
        bare = re.sub(rf"\b{re.escape(labels[0])}\b", "#", text)
        words = _NUMBER.sub("#", bare).split()
        kind = (*words[:_WORDS], *words[-_WORDS:])
        kinds.setdefault(kind, {})[text] = labels
    lines = [_line(texts) for texts in kinds.values()]
    if len(lines) > _MOST_KINDS:
        lines[_MOST_KINDS:] = [f"{len(lines) - _MOST_KINDS} more kinds are with their own series."]
    return about_all + lines


def _line(texts: Mapping[str, list[str]]) -> str:
    text, first = next(iter(texts.items()))
    if len(texts) == 1:
        return f"{some_labels(first)}: {text}"
    labels = list(dict.fromkeys(label for own in texts.values() for label in own))
    others = [label for label in labels if label not in first]
    alike = f" Much the same for {some_labels(others)}." if others else ""
    return f"{some_labels(first)}: {text}{alike}"


def as_table(
    by: str, warnings: Mapping[str, Sequence[str]], notes: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """A row for each warning and note of each series."""
    rows = [
        (label, kind, text)
        for label in warnings
        for kind, texts in (("warning", warnings[label]), ("note", notes[label]))
        for text in texts
    ]
    return pd.DataFrame(rows, columns=[by, "kind", "text"])

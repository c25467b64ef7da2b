"""Edge lists as people have them: any separator, a header or none, comments and any labels."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from peerfield.data.tables.grid import split_separator
from peerfield.data.tables.layout import plain_name
from peerfield.data.tables.numbers import NumberReader, is_missing, is_number, plain_label
from peerfield.support.errors import PeerfieldError, listing, shorten

_SOURCES = ("source", "from", "src", "ego", "sender", "origin", "tail", "fromnodeid", "origen")
_TARGETS = (
    "target",
    "to",
    "dst",
    "dest",
    "alter",
    "receiver",
    "destination",
    "head",
    "tonodeid",
    "destino",
)
_PAIRS = (("u", "v"), ("i", "j"))
_WEIGHTS = ("weight", "weights", "w", "strength", "peso", "value")
_SAMPLE = 300
_COMMENT = re.compile(r"\s*(#|%|//)")


class TieList(NamedTuple):
    labels: list[Any]
    sources: Any
    targets: Any
    weights: Any
    notes: list[str]


def read_edge_list(text: str, source: str) -> TieList:
    separator, text = split_separator(text)
    lines = rows_of(text, separator, source)
    rows = list(islice(lines, _SAMPLE))
    titles = next((index for index, (_, cells) in enumerate(rows[:20]) if _names_ends(cells)), 0)
    columns, skipped, notes = _columns(rows[titles:], source) if rows else ([], 0, [])
    if not (rows := rows[titles + skipped :]):
        raise PeerfieldError(f"{source}: holds no ties. Give one on each line, as two labels.")
    if columns == [0, 1] and (plain := _plain_numbers(text, rows[0][0], separator)) is not None:
        numbers, labels = pd.factorize(plain.ravel())
        return TieList(labels.astype(str).tolist(), numbers[0::2], numbers[1::2], None, notes)
    rows += lines
    if columns == [0, 1] and not skipped:
        _columns(rows, source)  # A third column may begin after the sample.
    width = max(columns[:2]) + 1
    for line, cells in rows:
        if len(cells) < width or not (cells[columns[0]] and cells[columns[1]]):
            raise PeerfieldError(
                f"{source}, line {line}: a tie needs two labels, not '{shorten(' '.join(cells))}'."
            )
    ends = [cells[column] for _, cells in rows for column in columns[:2]]
    numbers, labels = pd.factorize(np.array(ends, dtype=object))
    merged, labels = pd.factorize(np.array([plain_label(label) for label in labels], dtype=object))
    numbers, words = merged[numbers], [label for label in labels if not is_number(label)]
    if len(words) < len(labels) / 2 and (
        gap := next((w for w in words if is_missing(w) or w.startswith("#")), None)
    ):
        raise PeerfieldError(
            f"{source}, line {rows[ends.index(gap) // 2][0]}: '{shorten(gap)}' is no person's "
            "number. Fill it in, or remove the line."
        )
    weights = None
    if len(columns) > 2:
        texts = [
            (line, cells[columns[2]] if len(cells) > columns[2] else "") for line, cells in rows
        ]
        reader = NumberReader((text for _, text in texts), separator)
        weights = [_weight(reader, text, f"{source}, line {line}") for line, text in texts]
    return TieList(labels.tolist(), numbers[0::2], numbers[1::2], weights, notes)


def _plain_numbers(text: str, first_line: int, separator: str) -> Any:
    """The usual large file, two whole numbers a line and nothing else, read without
    Python's loops.
    """
    body = text.split("\n", first_line - 1)[-1].encode()
    padded = any(
        re.search(start + rb"0\d", body) for start in (b"\n", re.escape(separator.encode()))
    )
    if (
        padded
        or re.match(rb"0\d", body)
        or body.translate(None, f"0123456789\n{separator}".encode())
    ):
        return None
    try:
        ends = pd.read_csv(io.BytesIO(body), sep=separator, header=None).to_numpy()
    except ValueError:
        return None
    return ends if ends.shape[1] == 2 and ends.dtype == np.int64 else None


def rows_of(text: str, separator: str, source: str) -> Iterator[tuple[int, list[str]]]:
    for line, match in enumerate(re.finditer(r"[^\n]*\n?", text), 1):
        content = match[0]
        if content.strip() and not _COMMENT.match(content):
            content = content.split(" #")[0].strip(" \n")
            try:
                cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True), [])
            except csv.Error as error:
                raise PeerfieldError(f"{source}, line {line}: {error}. Check that line.") from None
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells


def _names_ends(cells: list[str]) -> bool:
    names = set(map(plain_name, cells))
    return not (names.isdisjoint(_SOURCES) or names.isdisjoint(_TARGETS))


def _columns(rows: list[tuple[int, list[str]]], source: str) -> tuple[list[int], int, list[str]]:
    """The columns of the two ends and of any weight, the rows that are headers, and notes."""
    names = [plain_name(cell) for cell in rows[0][1]]
    found = [
        next((names.index(n) for n in known if n in names), None)
        for known in (_SOURCES, _TARGETS, _WEIGHTS)
    ]
    later = [cell for _, cells in rows[1:200] for cell in cells[:2]]
    numbered = bool(later) and all(map(is_number, later)) and not any(map(is_number, names[:2]))
    if sum(column is not None for column in found) > 1 or numbered or tuple(names[:2]) in _PAIRS:
        if None in found[:2] and found[2] in (0, 1):
            raise PeerfieldError(
                f"{source}: needs two columns of labels, such as source and target."
            )
        ends = [0, 1] if None in found[:2] else found[:2]
        columns = [column for column in (*ends, found[2]) if column is not None]
        unused = [cell for index, cell in enumerate(rows[0][1]) if index not in columns and cell]
        return (
            columns,
            1,
            [f"{source}: did not use the column(s) {listing(unused)}."] if unused else [],
        )
    if len(names) == 3 and is_number(names[2]):
        return [0, 1, 2], 0, [f"{source}: took the third column as the ties' weights."]
    if any(len(cells) > 2 and any(cells[2:]) for _, cells in rows):
        raise PeerfieldError(
            f"{source}: has more than two columns and no header. Add one: source, target, weight."
        )
    return [0, 1], 0, []


def _weight(reader: NumberReader, text: str, place: str) -> float:
    try:
        weight = reader.read(text)
    except PeerfieldError as error:
        raise PeerfieldError(f"{place}: {error}") from None
    if weight is None or weight < 0:
        raise PeerfieldError(f"{place}: the weight '{text}' must be a number, zero or more.")
    return weight

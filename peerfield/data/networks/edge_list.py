"""Edge lists as people have them: any separator, a header or none, comments and any labels."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from peerfield.data.grid.cells import Row, plain_name
from peerfield.data.grid.numbers import NumberReader, is_missing, is_number, plain_label
from peerfield.data.grid.text import split_separator
from peerfield.support.arrays import Integers
from peerfield.support.errors import PeerfieldError, listing, shorten

_SOURCE_NAMES = ("source", "from", "src", "ego", "sender", "origin", "tail", "fromnodeid", "origen")
_TARGET_NAMES = (
    "target", "to", "dst", "dest", "alter", "receiver", "destination", "head", "tonodeid",
    "destino",
)  # fmt: skip
_PAIRS_OF_NAMES = (("u", "v"), ("i", "j"))
_WEIGHT_NAMES = ("weight", "weights", "w", "strength", "peso", "value")
_COMMENT = re.compile(r"\s*(#|%|//)")

_SAMPLE_ROWS = 300  # Read first, to settle the columns.
_HEADER_WITHIN = 20
_ROWS_TO_JUDGE_BY = 200


class EdgeList(NamedTuple):
    """Ties between people who are numbered by their place in `labels`."""

    labels: list[str]
    sources: Integers
    targets: Integers
    weights: list[float] | None
    notes: list[str]


class _Columns(NamedTuple):
    source: int = 0
    target: int = 1
    weight: int | None = None
    has_header: bool = False
    notes: tuple[str, ...] = ()

    @property
    def are_first_two(self) -> bool:
        return (self.source, self.target) == (0, 1) and self.weight is None


def read_edge_list(text: str, source: str) -> EdgeList:
    separator, text = split_separator(text)
    unread = read_rows(text, separator, source)
    rows = _without_titles(list(islice(unread, _SAMPLE_ROWS)))
    columns = _find_columns(rows, source) if rows else _Columns()
    if columns.has_header:
        rows = rows[1:]
    if not rows:
        raise PeerfieldError(f"{source}: holds no ties. Give one on each line, as two labels.")
    notes = list(columns.notes)

    if columns.are_first_two:
        pairs = _read_integer_pairs(text, rows[0].line, separator)
        if pairs is not None:
            ends, labels = pd.factorize(pairs.ravel())
            return EdgeList(labels.astype(str).tolist(), ends[0::2], ends[1::2], None, notes)

    rows += unread
    if columns.are_first_two and not columns.has_header:
        _find_columns(rows, source)  # Refuses a third column that begins after the sample.
    ends, labels = _number_people(rows, columns, source)
    weights = None
    if columns.weight is not None:
        weights = _read_weights(rows, columns.weight, separator, source)
    return EdgeList(labels, ends[0::2], ends[1::2], weights, notes)


def read_rows(text: str, separator: str, source: str) -> Iterator[Row]:
    """The lines that hold more than a comment. Lazy, since a large file may need only its first."""
    for line, match in enumerate(re.finditer(r"[^\n]*\n?", text), 1):
        content = match[0]
        if not content.strip() or _COMMENT.match(content):
            continue
        content = content.split(" #")[0].strip(" \n")
        try:
            cells = next(csv.reader([content], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise PeerfieldError(f"{source}, line {line}: {error}. Check that line.") from None
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(line, cells)


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drops what stands above a header that names both ends."""
    for index, row in enumerate(rows[:_HEADER_WITHIN]):
        names = set(map(plain_name, row.cells))
        if names.intersection(_SOURCE_NAMES) and names.intersection(_TARGET_NAMES):
            return rows[index:]
    return rows


def _find_columns(rows: list[Row], source: str) -> _Columns:
    names = [plain_name(cell) for cell in rows[0].cells]
    if _is_header(names, rows[1:_ROWS_TO_JUDGE_BY]):
        return _columns_by_header(rows[0].cells, source)
    if len(names) == 3 and is_number(names[2]):
        return _Columns(weight=2, notes=(f"{source}: took the third column as the ties' weights.",))
    if any(len(row.cells) > 2 and any(row.cells[2:]) for row in rows):
        raise PeerfieldError(
            f"{source}: has more than two columns and no header. Add one: source, target, weight."
        )
    return _Columns()


def _is_header(names: list[str], below: list[Row]) -> bool:
    """Whether the first row has familiar names, or has words above numbered people."""
    familiar = [
        known
        for known in (_SOURCE_NAMES, _TARGET_NAMES, _WEIGHT_NAMES)
        if _position(names, known) is not None
    ]
    if len(familiar) > 1 or tuple(names[:2]) in _PAIRS_OF_NAMES:
        return True
    labels = [cell for row in below for cell in row.cells[:2]]
    return bool(labels) and all(map(is_number, labels)) and not any(map(is_number, names[:2]))


def _position(names: list[str], known: tuple[str, ...]) -> int | None:
    return next((names.index(name) for name in known if name in names), None)


def _columns_by_header(header: list[str], source: str) -> _Columns:
    names = [plain_name(cell) for cell in header]
    first = _position(names, _SOURCE_NAMES)
    second = _position(names, _TARGET_NAMES)
    weight = _position(names, _WEIGHT_NAMES)
    if first is None or second is None:
        if weight in (0, 1):
            raise PeerfieldError(
                f"{source}: needs two columns of labels, such as source and target."
            )
        first = 0
        second = 1
    used = (first, second, weight)
    unused = [cell for index, cell in enumerate(header) if cell and index not in used]
    notes = (f"{source}: did not use the column(s) {listing(unused)}.",) if unused else ()
    return _Columns(first, second, weight, has_header=True, notes=notes)


def _read_integer_pairs(text: str, first_line: int, separator: str) -> Integers | None:
    """The usual large file, read without Python's loops: two whole numbers a line, and no more."""
    body = text.split("\n", first_line - 1)[-1].encode()
    # 007 and 7 are different labels.
    cell_starts = (b"\n", re.escape(separator.encode()))
    if re.match(rb"0\d", body) or any(re.search(start + rb"0\d", body) for start in cell_starts):
        return None
    other_characters = body.translate(None, f"0123456789\n{separator}".encode())
    if other_characters:
        return None
    try:
        pairs: Integers = pd.read_csv(io.BytesIO(body), sep=separator, header=None).to_numpy()
    except ValueError:
        return None
    return pairs if pairs.shape[1] == 2 and pairs.dtype == np.int64 else None


def _number_people(rows: list[Row], columns: _Columns, source: str) -> tuple[Integers, list[str]]:
    """The number of each tie's source and target in turn, and the label for each number."""
    first = columns.source
    second = columns.target
    width = max(first, second) + 1
    written = []
    for line, cells in rows:
        if len(cells) < width or not (cells[first] and cells[second]):
            raise PeerfieldError(
                f"{source}, line {line}: a tie needs two labels, not '{shorten(' '.join(cells))}'."
            )
        written.append(cells[first])
        written.append(cells[second])
    spelling_of_end, spellings = pd.factorize(np.array(written, dtype=object))
    tidied = [plain_label(spelling) for spelling in spellings]
    person_of_spelling, labels = pd.factorize(np.array(tidied, dtype=object))

    # Among numbered people, NA or a spreadsheet's #REF! is a gap and no name.
    words = [label for label in labels if not is_number(label)]
    if len(words) < len(labels) / 2:
        for word in words:
            if is_missing(word) or word.startswith("#"):
                line = rows[written.index(word) // 2].line
                raise PeerfieldError(
                    f"{source}, line {line}: '{shorten(word)}' is no person's number. Fill it in, "
                    "or remove the line."
                )
    return person_of_spelling[spelling_of_end], labels.tolist()


def _read_weights(rows: list[Row], column: int, separator: str, source: str) -> list[float]:
    cells = [row.cell(column) for row in rows]
    reader = NumberReader(cells, separator)
    weights = []
    for row, cell in zip(rows, cells, strict=True):
        try:
            weight = reader.read(cell)
        except PeerfieldError as error:
            raise PeerfieldError(f"{source}, line {row.line}: {error}") from None
        if weight is None or weight < 0:
            raise PeerfieldError(
                f"{source}, line {row.line}: the weight '{cell}' must be a number, zero or more."
            )
        weights.append(weight)
    return weights

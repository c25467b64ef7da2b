"""Networks as square tables of numbers, with or without labels."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import Row
from peerfield.data.grid.numbers import is_number
from peerfield.data.grid.text import split_separator
from peerfield.data.networks.edge_list import read_rows
from peerfield.data.networks.network import Network
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_WEIGHTED_EDGE_LIST_WIDTH = 3


class _Square(NamedTuple):
    """A matrix's cells without its labels, and with its columns in the order of its rows."""

    rows: list[Row]
    labels: list[str] | None


def read_matrix(text: str, source: str, directed: bool | None) -> Network | None:
    """The network, if the text is an adjacency matrix."""
    separator, text = split_separator(text)
    unread = read_rows(text, separator, source)
    rows = list(islice(unread, 2))
    if len(rows) < 2:
        return None
    width = len(rows[1].cells)
    if width < _WEIGHTED_EDGE_LIST_WIDTH:
        return None
    rows += islice(unread, width + 1)  # Enough to tell that there are too many for a square.
    square = _find_square(rows)
    if square is None:
        return None

    size = len(square.rows)
    if width == _WEIGHTED_EDGE_LIST_WIDTH:
        weights = np.array([_numbers_or_nan(row.cells, size) for row in square.rows])
        if np.isnan(weights).any() or weights.diagonal().any():
            return None
    else:
        weights = np.array([_weights(row, size, separator, source) for row in square.rows])
    return _network(weights, square.labels, source, directed)


def _network(
    weights: Floats, labels: list[str] | None, source: str, directed: bool | None
) -> Network:
    if labels and len(set(labels)) < len(labels):
        raise PeerfieldError(
            f"{source}, line 1: names someone twice. Give each column its own label."
        )
    numbering = "" if labels else ", with people numbered from 0"
    notes = [f"{source}: read as an adjacency matrix{numbering}."]
    symmetric = np.array_equal(weights, weights.T)
    if directed is None and not symmetric:
        directed = True
        notes.append(f"{source}: is not symmetric, so each row is taken to look to its columns.")
    each_tie_once = np.triu(weights) if symmetric and not directed else weights
    sources, targets = np.nonzero(each_tie_once)
    network = Network.from_ties(
        len(weights),
        sources,
        targets,
        weights[sources, targets],
        directed=bool(directed),
        labels=labels,
        name=source,
    )
    return network.with_notes(notes)


def _find_square(rows: list[Row]) -> _Square | None:
    """Labels may stand along both the top and a side, only along the top, or nowhere."""
    if not any(row.cells[-1] for row in rows):  # Each line ends in a separator.
        rows = [Row(row.line, row.cells[:-1]) for row in rows]
    top = rows[0].cells
    body = rows[1:]
    width = len(body[0].cells)
    if len(rows) == width:
        # A symmetric matrix with no labels also begins its rows as its first row goes on.
        may_be_header = len(top) < width or not all(top) or not _all_numbers(top)
        if may_be_header and (square := _labelled_both_ways(top, body)):
            return square
        return _Square(rows, labels=None) if _all_numbers(top) else None
    if len(body) == width == len(top) and _all_numbers(body[0].cells):
        return _Square(body, labels=top)
    return None


def _labelled_both_ways(top: list[str], body: list[Row]) -> _Square | None:
    """The matrix, if one column holds the labels that head the others, in any order and case."""
    width = len(body[0].cells)
    if any(len(row.cells) != width for row in body):
        return None
    corner = [""] * (width - len(top))  # R leaves it out.
    header = [cell.casefold() for cell in corner + top]
    for label_column in range(width):
        labels = [row.cells[label_column] for row in body]
        folded = [label.casefold() for label in labels]
        column_of = {name: index for index, name in enumerate(header) if index != label_column}
        if sorted(column_of) == sorted(folded):
            order = [column_of[label] for label in folded]
            rows = [Row(line, [cells[column] for column in order]) for line, cells in body]
            return _Square(rows, labels)
    return None


def _all_numbers(cells: list[str]) -> bool:
    return all(is_number(cell or "0") for cell in cells)


def _weights(row: Row, count: int, separator: str, source: str) -> Floats:
    cells = row.cells
    if separator != ",":
        cells = [cell.replace(",", ".") for cell in cells]
    values = _numbers_or_nan(cells, count)
    if not (values >= 0).all():
        raise PeerfieldError(
            f"{source}, line {row.line}: a row of this adjacency matrix needs {count} numbers, "
            "each zero or more."
        )
    return values


def _numbers_or_nan(cells: list[str], count: int) -> Floats:
    """All NaN, unless the cells are `count` numbers. An empty one is 0."""
    try:
        return np.array([cell or "0" for cell in cells], float).reshape(count)
    except ValueError:
        return np.full(count, np.nan)

"""Networks as square tables of numbers, with or without labels."""

from dataclasses import replace
from itertools import dropwhile, islice
from typing import NamedTuple

import numpy as np

from peerfield.data.grid.cells import Row, label_key
from peerfield.data.grid.header import is_aside, is_summary
from peerfield.data.grid.numbers import NumberReader, is_number
from peerfield.data.networks.choices import Choices
from peerfield.data.networks.labels import near_duplicates, person_label
from peerfield.data.networks.network import Network, from_raw_graph
from peerfield.data.networks.raw_graph import from_matrix
from peerfield.data.networks.tie_table import TieTable
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_WEIGHTED_EDGE_LIST_WIDTH = 3
_WIDEST_EDGE_LIST = 5
_MOST_OTHER_ROWS = 20  # Labels, titles, totals and footnotes.


class Square(NamedTuple):
    """A matrix's cells without its labels, and with its columns in the order of its rows."""

    rows: list[Row]
    labels: list[str] | None
    labels_on_both_sides: bool = False
    notes: tuple[str, ...] = ()


def find_square(table: TieTable) -> Square | None:
    """Labels may stand along both the top and a side, only along the top, or nowhere."""
    width = max((len(row.cells) for row in table.head), default=0)
    rows = list(islice(table.rows(), width + _MOST_OTHER_ROWS + 1))
    if width < 2 or len(rows) > width + _MOST_OTHER_ROWS:
        return None
    rows = list(dropwhile(_is_title, rows))
    notes: tuple[str, ...] = ()
    while len(rows) > 1 and is_aside(rows[-1]) and rows[-1].cell(0) not in rows[0].cells[:-1]:
        notes += (f"{table.source}, line {rows.pop().line}: skipped a total or a footnote.",)
    if len(rows) < 2:
        return None
    top, *body = rows
    if is_summary(top.cells[-1]) and all(row.cell(0) != top.cells[-1] for row in body):
        notes += (f"{table.source}: skipped the column '{top.cells[-1]}'.",)
        top, *body = (Row(row.line, row.cells[: len(top.cells) - 1]) for row in rows)
    width = max(len(row.cells) for row in (top, *body))

    square = None
    # A symmetric matrix with no labels also begins its rows as its first row goes on.
    if len(top.cells) < width or not all(top.cells) or not _all_numbers(top.cells):
        square = _labelled_both_ways(top.cells, body)
    if square is None and len(rows) == width and _all_numbers(top.cells):
        square = Square([top, *body], labels=None)
    if square is None and len(body) == width == len(top.cells) and _all_numbers(body[0].cells):
        square = Square(body, labels=top.cells)
    return square._replace(notes=notes) if square else None


def _is_title(row: Row) -> bool:
    return row.filled == 1 and not _all_numbers(row.cells)


def _labelled_both_ways(top: list[str], body: list[Row]) -> Square | None:
    """The matrix, if one column holds the labels that head the others, in any order and case."""
    width = len(body) + 1
    if width < _WEIGHTED_EDGE_LIST_WIDTH or len(top) not in (width - 1, width):
        return None
    if any(len(row.cells) > width for row in body):
        return None
    corner = [""] * (width - len(top))  # R leaves it out.
    for fold in (person_label, _folded, _as_r_writes_it):
        header = [fold(cell) for cell in corner + top]
        for label_column in (0, width - 1):
            labels = [row.cell(label_column) for row in body]
            folded = [fold(label) for label in labels]
            column_of = {name: index for index, name in enumerate(header) if index != label_column}
            if sorted(column_of) == sorted(folded):
                order = [column_of[label] for label in folded]
                rows = [Row(row.line, [row.cell(column) for column in order]) for row in body]
                if any(is_number(cell) for row in rows for cell in row.cells):
                    return Square(rows, labels, labels_on_both_sides=True)
    return None


def _folded(label: str) -> str:
    return label_key(person_label(label))


def _as_r_writes_it(label: str) -> str:
    """R puts an X or a V before a column's name that is a number."""
    return label.lstrip("XV") if label[1:].isdecimal() else label


def _all_numbers(cells: list[str]) -> bool:
    return all(is_number(cell or "0") for cell in cells)


def is_surely_a_matrix(table: TieTable, square: Square) -> bool:
    """A few rows of an edge list can be square too. With no sign of either, this asks."""
    size = len(square.rows)
    if square.labels_on_both_sides or size > _WIDEST_EDGE_LIST:
        return True
    if size < _WEIGHTED_EDGE_LIST_WIDTH or not all(_all_numbers(row.cells) for row in square.rows):
        return False
    try:
        weights = _weights(table, square)
    except PeerfieldError:
        return size > _WEIGHTED_EDGE_LIST_WIDTH
    if not weights.diagonal().any():
        return True
    if size == _WEIGHTED_EDGE_LIST_WIDTH:
        return False
    if np.array_equal(weights, weights.T) or (weights <= 1).all():
        return True
    raise PeerfieldError(
        f"{table.source}: could be an adjacency matrix, or {size} rows of an edge list. Say which "
        "with --layout matrix or --layout edges."
    )


def read_matrix(table: TieTable, square: Square, choices: Choices) -> Network:
    source = table.source
    weights = _weights(table, square, choices.decimal)
    labels = None if square.labels is None else [person_label(label) for label in square.labels]
    if labels and len(set(labels)) < len(labels):
        raise PeerfieldError(f"{source}: names someone twice. Give each column its own label.")
    numbering = "" if labels else ", with people numbered from 0"
    notes = [f"{source}: read as an adjacency matrix{numbering}.", *square.notes]
    graph = from_matrix(source, weights, labels or range(len(weights)))
    network = from_raw_graph(graph, choices.directed, choices.weight)
    if labels is None:
        network = replace(network, labels=None)
    return network.with_notes([*notes, *near_duplicates(source, labels or [])])


def _weights(table: TieTable, square: Square, decimal: str | None = None) -> Floats:
    """An empty cell is 0, and so is a mark for a missing one on the diagonal."""
    size = len(square.rows)
    spellings = dict.fromkeys(cell for row in square.rows for cell in row.cells)
    reader = NumberReader(spellings, table.separator, decimal)
    value_of: dict[str, float | None] = {"": 0.0}
    weights = np.zeros((size, size))
    for index, row in enumerate(square.rows):
        try:
            value_of.update({cell: reader.read(cell) for cell in set(row.cells) - value_of.keys()})
        except PeerfieldError as error:
            raise PeerfieldError(f"{table.source}, line {row.line}: {error}") from None
        weights[index, : len(row.cells)] = np.array([value_of[cell] for cell in row.cells], float)
        weights[index, index] = np.nan_to_num(weights[index, index])
        cut_short = table.separator == " " and len(row.cells) < size
        if cut_short or not (weights[index] >= 0).all():
            raise PeerfieldError(
                f"{table.source}, line {row.line}: a row of this adjacency matrix needs {size} "
                "numbers, each zero or more."
            )
    return weights

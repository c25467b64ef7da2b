"""Networks as adjacency matrices, GraphML, GEXF and GML."""

import io
import re
from itertools import islice
from typing import Any

import numpy as np

from peerfield.data.networks.edge_list import rows_of
from peerfield.data.networks.network import Network
from peerfield.data.tables.grid import split_separator
from peerfield.data.tables.numbers import is_number
from peerfield.support.errors import PeerfieldError, shorten

Rows = list[tuple[int, list[str]]]

_GML = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def read_graph(text: str, source: str, directed: bool | None) -> Network | None:
    """The network, if the text is GraphML, GEXF or GML. Numbers on nodes become attributes."""
    head = text[:5000]
    kind = next((k for k in ("GraphML", "GEXF") if f"<{k.lower()}" in head), None)
    if not (kind := kind or ("GML" if _GML.search(head) else None)):
        return None
    if "<!ENTITY" in text:
        raise PeerfieldError(
            f"{source}: defines XML entities, which can grow without bound. Remove them."
        )
    import networkx as nx

    try:
        if kind == "GML":
            graph = nx.parse_gml(
                _GML.sub("graph [ multigraph 1", text, count=1)
                if "multigraph" not in head
                else text,
                label="label" if re.search(r"node\s*\[[^\]]*\blabel\b", head) else "id",
            )
        else:  # It has been decoded already, so the encoding that it declares no longer holds.
            stream = io.BytesIO(re.sub(r"^\s*<\?xml[^>]*>", "", text).encode())
            graph = nx.read_gexf(stream) if kind == "GEXF" else nx.read_graphml(stream)
    except Exception as error:  # These parsers raise all kinds of error on a damaged file.
        raise PeerfieldError(
            f"{source}: is not valid {kind} ({shorten(str(error))}). Export it again."
        ) from None
    if directed is not None and directed != graph.is_directed():
        graph = graph.to_directed() if directed else graph.to_undirected()
    return Network.from_networkx(graph, name=source)


def read_matrix(text: str, source: str, directed: bool | None) -> Network | None:
    """The network, if the text is a square table of numbers, with or without labels."""
    separator, text = split_separator(text)
    lines = rows_of(text, separator, source)
    rows = list(islice(lines, 2))
    if len(rows) < 2 or (width := len(rows[1][1])) < 3:
        return None
    rows += islice(lines, width + 1)
    labels, rows = _labels_and_body(rows)
    if not rows:
        return None
    weights = np.array(
        [
            _numbers(cells, len(rows), separator, f"{source}, line {line}")
            if width > 3
            else _lenient(cells, len(rows))
            for line, cells in rows
        ]
    )
    # Three columns are also what a weighted edge list has.
    if width == 3 and (np.isnan(weights).any() or weights.diagonal().any()):
        return None
    if labels and len(set(labels)) < len(labels):
        raise PeerfieldError(
            f"{source}, line 1: names someone twice. Give each column its own label."
        )
    symmetric = np.array_equal(weights, weights.T)
    notes = [
        f"{source}: read as an adjacency matrix"
        + ("." if labels else ", with people numbered from 0.")
    ]
    if directed is None and not symmetric:
        directed = True
        notes.append(f"{source}: is not symmetric, so each row is taken to look to its columns.")
    sources, targets = np.nonzero(np.triu(weights) if symmetric and not directed else weights)
    return Network.from_ties(
        len(rows),
        sources,
        targets,
        weights[sources, targets],
        directed=bool(directed),
        labels=labels,
        name=source,
    ).with_notes(notes)


def _labels_and_body(rows: Rows) -> tuple[list[str] | None, Rows]:
    """The body is empty if the rows do not have a matrix's shape."""
    if not any(cells[-1] for _, cells in rows):  # Each line ends in a separator.
        rows = [(line, cells[:-1]) for line, cells in rows]
    first, *rest = [cells for _, cells in rows]
    width, numeric = len(rest[0]), all(is_number(cell or "0") for cell in first)
    # A symmetric matrix with no labels also begins its rows as its first row goes on.
    if len(rest) == width - 1 and (len(first) < width or not all(first) or not numeric):
        header = [cell.casefold() for cell in [""] * (width - len(first)) + first]
        for column in range(width if all(len(cells) == width for cells in rest) else 0):
            labels = [cells[column] for cells in rest]
            places = {name: index for index, name in enumerate(header) if index != column}
            if sorted(places) == sorted(label.casefold() for label in labels):
                order = [places[label.casefold()] for label in labels]
                return labels, [(line, [cells[i] for i in order]) for line, cells in rows[1:]]
    if len(rest) == width - 1:
        return None, rows if numeric else []
    if len(rest) == width == len(first) and all(is_number(cell or "0") for cell in rest[0]):
        return first, rows[1:]
    return None, []


def _numbers(cells: list[str], count: int, separator: str, place: str) -> Any:
    values = _lenient(
        [cell if separator == "," else cell.replace(",", ".") for cell in cells], count
    )
    if not (values >= 0).all():
        raise PeerfieldError(
            f"{place}: a row of this adjacency matrix needs {count} numbers, each zero or more."
        )
    return values


def _lenient(cells: list[str], count: int) -> Any:
    try:
        return np.array([cell or "0" for cell in cells], float).reshape(count)
    except ValueError:
        return np.full(count, np.nan)

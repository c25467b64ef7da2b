"""GML (Himsolt 1997). networkx's reader refuses repeated ties and labels, and misreads 1e-05."""

import html
import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from peerfield.data.networks.raw_graph import Collector, RawGraph, are_distinct, labelled_by_name
from peerfield.support.errors import PeerfieldError, shorten

_TOKEN = re.compile(r'#.*|"[^"]*"|[^\s\[\]"]+|\S')
_KEY = re.compile(r"[^\W\d]\w*")
_DEEPEST = 50

_Block = dict[str, list[Any]]
"""Each key's values, since a key may be repeated."""


def read_gml(text: str, source: str) -> RawGraph:
    graphs = _blocks(_parse(text, source), "graph", source)
    if len(graphs) != 1:
        raise PeerfieldError(f"{source}: holds {len(graphs)} graphs. Give a file with one.")
    directed = _is_directed(graphs[0], False, source)
    found = Collector(source)
    for node in _blocks(graphs[0], "node", source):
        found.add_node(_take(node, "id", "a node", source), _data(node))
    for edge in _blocks(graphs[0], "edge", source):
        u = _take(edge, "source", "an edge", source)
        v = _take(edge, "target", "an edge", source)
        is_arc = _is_directed(edge, directed, source)
        if "multigraph" in graphs[0]:
            edge.pop("key", None)
        found.add_tie(u, v, is_arc, _data(edge))
    graph = found.finish(directed)
    if "label" not in graph.nodes.given:
        return labelled_by_name(graph)
    size = len(graph.labels)
    labels = [label for label in graph.nodes.column("label", size) if isinstance(label, Hashable)]
    if are_distinct(labels, size):
        return replace(graph, labels=labels)
    del graph.nodes.given["label"]
    graph.notes.append("its labels are repeated or missing, so people go by their `id`.")
    return graph


def _parse(text: str, source: str) -> _Block:
    blocks: list[_Block] = [{}]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None and token == "]" and len(blocks) > 1:
            blocks.pop()
        elif key is None and _KEY.fullmatch(token):
            key = token
        elif key is None or token in ("]", '"') or len(blocks) > _DEEPEST:
            line = text.count("\n", 0, match.start()) + 1
            raise PeerfieldError(
                f"{source}, line {line}: is not valid GML at '{shorten(token)}'. Export it again."
            )
        else:
            value = {} if token == "[" else _value(token)
            blocks[-1].setdefault(key, []).append(value)
            if isinstance(value, dict):
                blocks.append(value)
            key = None
    if key is not None or len(blocks) > 1:
        raise PeerfieldError(f"{source}: is not valid GML, as it ends too soon. Export it again.")
    return blocks[0]


def _value(token: str) -> object:
    if token[0] == '"':
        try:
            return html.unescape(token[1:-1])
        except ValueError:  # A character's number with thousands of digits.
            return token[1:-1]
    for convert in (int, float):
        try:
            return convert(token)
        except ValueError:
            continue
    return token


def _blocks(parent: _Block, key: str, source: str) -> list[_Block]:
    blocks = parent.get(key, [])
    if not all(isinstance(block, dict) for block in blocks):
        raise PeerfieldError(f"{source}: is not valid GML, as a `{key}` lacks its [ ]. Add them.")
    return blocks


def _is_directed(block: _Block, default: bool, source: str) -> bool:
    values = block.pop("directed", [default])
    if values not in ([0], [1]):
        raise PeerfieldError(f"{source}: `directed` must be given once, as 0 or 1.")
    return bool(values[0])


def _take(block: _Block, key: str, owner: str, source: str) -> Hashable:
    values = block.pop(key, [])
    if len(values) != 1 or not isinstance(values[0], int | float | str):
        raise PeerfieldError(f"{source}: is not valid GML, as {owner} needs one `{key}`. Mend it.")
    return values[0]


def _data(block: _Block) -> dict[str, object]:
    return {key: values[0] if len(values) == 1 else values for key, values in block.items()}

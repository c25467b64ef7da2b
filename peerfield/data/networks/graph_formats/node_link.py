"""JSON as networkx's `node_link_data` and `adjacency_data` write it, and as d3 takes it."""

import json
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from peerfield.data.networks.raw_graph import Collector, RawGraph, are_distinct
from peerfield.support.errors import PeerfieldError, shorten

_TIE_LISTS = ("links", "edges", "adjacency")


def read_json(text: str, source: str) -> RawGraph:
    try:
        return _graph(json.loads(text), source)
    except PeerfieldError:
        raise
    except (ValueError, RecursionError) as error:
        raise PeerfieldError(
            f"{source}: is not valid JSON ({shorten(str(error))}). Export it again."
        ) from None


def _graph(document: dict[str, Any], source: str) -> RawGraph:
    lists = [key for key in _TIE_LISTS if key in document]
    if "nodes" not in document or len(lists) != 1:
        raise PeerfieldError(
            f"{source}: a graph in JSON needs `nodes`, and one of {', '.join(_TIE_LISTS)}. "
            "Write it with networkx's node_link_data."
        )
    directed = document.get("directed", False)
    if directed not in (True, False):
        raise PeerfieldError(f"{source}: `directed` must be true or false.")
    found = Collector(source)
    if "directed" not in document:
        found.notes.append("does not say whether it is directed; by default it is not.")
    nodes = _records(document["nodes"], "nodes", source)
    has_ids = any("id" in node for node in nodes)
    for position, node in enumerate(nodes):
        found.add_node(_take(node, "id", source) if has_ids else position, node)
    if lists == ["adjacency"]:
        ties = _adjacent(document["adjacency"], list(found.number_of), directed, source)
    else:
        links = _records(document[lists[0]], lists[0], source)
        ties = [(_take(tie, "source", source), _take(tie, "target", source), tie) for tie in links]
    for u, v, data in ties:
        if document.get("multigraph"):
            data.pop("key", None)
        found.add_tie(u, v, bool(directed), data)
    graph = found.finish(bool(directed))
    if has_ids:
        return graph
    graph.notes.append("its nodes have no `id`, so ties name them by position, from 0.")
    names = [name for name in graph.nodes.column("name", len(nodes)) if isinstance(name, str)]
    return replace(graph, labels=names) if are_distinct(names, len(nodes)) else graph


def _adjacent(
    lists: object, nodes: list[Hashable], directed: bool, source: str
) -> list[tuple[Hashable, Hashable, dict[str, Any]]]:
    """An undirected tie is in the lists of both its people, and counts once."""
    if not isinstance(lists, list) or len(lists) != len(nodes):
        raise PeerfieldError(f"{source}: `adjacency` needs a list for each node. Export it again.")
    ties = []
    awaited: Counter[tuple[Hashable, Hashable]] = Counter()
    for u, contacts in zip(nodes, lists, strict=True):
        for data in _records(contacts, "adjacency", source):
            v = _take(data, "id", source)
            if awaited[u, v]:
                awaited[u, v] -= 1
                continue
            if not directed and u != v:
                awaited[v, u] += 1
            ties.append((u, v, data))
    return ties


def _records(value: object, key: str, source: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(item, dict) for item in value):
        raise PeerfieldError(f"{source}: `{key}` must list objects in {{ }}. Export it again.")
    return value


def _take(record: dict[str, Any], key: str, source: str) -> Hashable:
    if record.get(key) is None:
        raise PeerfieldError(f"{source}: {shorten(json.dumps(record))} has no `{key}`. Add one.")
    return _label(record.pop(key), source)


def _label(value: Any, source: str) -> Hashable:
    """networkx writes a node that is a tuple as a list."""
    if isinstance(value, list):
        return tuple(_label(part, source) for part in value)
    if not isinstance(value, Hashable):
        raise PeerfieldError(f"{source}: calls a node by an object in {{ }}. Use its `id`.")
    return value

"""A network's ties as a networkx graph."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from scipy import sparse

from peerfield.data.networks.timetable import Timetable

if TYPE_CHECKING:
    import networkx as nx


def to_graph(
    ties: sparse.csr_array,
    labels: Sequence[Hashable],
    directed: bool,
    weighted: bool,
    layers: Mapping[str, sparse.csr_array],
    timetable: Timetable | None,
) -> "nx.Graph":
    import networkx as nx

    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(labels)
    for u, v, weight in _entries(ties):
        graph.add_edge(labels[u], labels[v], **({"weight": weight} if weighted else {}))
    for name, layer in layers.items():
        for u, v, _ in _entries(layer):
            if directed or u < v:
                graph[labels[u]][labels[v]].setdefault("layers", []).append(name)
    for u, v, *spell in zip(*(part.tolist() for part in timetable or ()), strict=True):
        graph[labels[u]][labels[v]].setdefault("spells", []).append(tuple(spell))
    return graph


def _entries(matrix: sparse.csr_array) -> "zip[tuple[Any, ...]]":
    entries = matrix.tocoo()
    return zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)

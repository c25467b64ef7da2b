"""What counts as a networkx graph, decided without importing networkx, which is slow to load."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, Protocol, TypeGuard

from peerfield.data.networks.raw_graph import Collector, RawGraph
from peerfield.support.errors import shorten


class Graph(Protocol):
    """What Peerfield uses of networkx's `Graph`, `DiGraph` and their multigraphs."""

    @property
    def name(self) -> object: ...

    @property
    def graph(self) -> dict[str, Any]: ...

    @property
    def nodes(self) -> Callable[..., Iterable[Any]]: ...

    @property
    def edges(self) -> Callable[..., Iterable[Any]]: ...

    def is_directed(self) -> bool: ...

    def __iter__(self) -> Iterator[Hashable]: ...


def is_graph(value: object) -> TypeGuard[Graph]:
    return all(hasattr(value, name) for name in ("is_directed", "graph", "nodes", "edges"))


def from_graph(graph: Graph, name: str = "") -> RawGraph:
    found = Collector(name or shorten(str(graph.name)) or "graph")
    directed = graph.is_directed()
    for node, data in graph.nodes(data=True):
        found.add_node(node, data)
    for u, v, data in graph.edges(data=True):
        found.add_tie(u, v, directed, data)
    # Where networkx's readers of GraphML and GEXF leave a file's defaults.
    for key, data in (("node_default", found.nodes), ("edge_default", found.ties)):
        if isinstance(defaults := graph.graph.get(key), dict):
            data.defaults = {str(name): value for name, value in defaults.items()}
    return found.finish(directed)

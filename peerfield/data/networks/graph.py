"""What counts as a networkx graph, decided without importing networkx, which is slow to load."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, Protocol, TypeGuard


class Graph(Protocol):
    """What Peerfield uses of networkx's `Graph`, `DiGraph` and their multigraphs."""

    @property
    def name(self) -> object: ...

    @property
    def nodes(self) -> Callable[..., Iterable[Any]]: ...

    @property
    def edges(self) -> Callable[..., Iterable[Any]]: ...

    def is_directed(self) -> bool: ...

    def __iter__(self) -> Iterator[Hashable]: ...


def is_graph(value: object) -> TypeGuard[Graph]:
    return hasattr(value, "is_directed")

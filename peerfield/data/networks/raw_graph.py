"""A graph as its source has it. Every graph format and object is first put in this form."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

from numpy.typing import ArrayLike
from scipy import sparse

from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, shorten

WEIGHT = "weight"
"""The key for weights that a format has a place of its own for."""


@dataclass
class Data:
    """What is said of the nodes, or of the ties: for each key, the values by their number."""

    given: dict[str, dict[int, object]] = field(default_factory=dict)
    defaults: dict[str, object] = field(default_factory=dict)

    def add(self, number: int, values: Mapping[Any, object]) -> None:
        for key, value in values.items():
            if value is not None:
                self.given.setdefault(str(key), {})[number] = value

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.given, *self.defaults]))

    def column(self, key: str, count: int) -> list[object]:
        """Everyone's value, or the default, or None."""
        given = self.given.get(key, {})
        default = self.defaults.get(key)
        return [given.get(number, default) for number in range(count)]


@dataclass
class RawGraph:
    """Nodes numbered from 0, their ties, and data that have no meaning yet."""

    name: str
    labels: Sequence[Hashable]
    sources: ArrayLike
    targets: ArrayLike
    directed: bool | None
    """None for a matrix, which is directed unless it is symmetric."""
    entries: Floats | None = None
    """A matrix's value for each tie."""
    both_ways: Sequence[int] = ()
    """The ties of a directed graph that are undirected or mutual."""
    relations: Sequence[tuple[str, int]] = ()
    """If there are kinds of tie: the name and first tie of each stretch of one kind."""
    nodes: Data = field(default_factory=Data)
    ties: Data = field(default_factory=Data)
    notes: list[str] = field(default_factory=list)


class Collector:
    """Gathers the nodes and ties of a source that calls its nodes by name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.number_of: dict[Hashable, int] = {}
        self.nodes = Data()
        self.ties = Data()
        self.notes: list[str] = []
        self._ends: list[Hashable] = []
        self._arcs: list[bool] = []

    def add_node(self, node: Hashable, data: Mapping[Any, object]) -> None:
        if node in self.number_of:
            raise PeerfieldError(
                f"{self.name}: has the node '{shorten(str(node))}' twice. Give each its own id."
            )
        self.nodes.add(len(self.number_of), data)
        self.number_of[node] = len(self.number_of)

    def add_tie(self, u: Hashable, v: Hashable, is_arc: bool, data: Mapping[Any, object]) -> None:
        self.ties.add(len(self._arcs), data)
        self._ends += (u, v)
        self._arcs.append(is_arc)

    def finish(self, directed: bool, *, add_unlisted: bool = False) -> RawGraph:
        """The graph, which is directed if the source says so or if any tie is an arc."""
        unlisted = [end for end in dict.fromkeys(self._ends) if end not in self.number_of]
        if unlisted and not add_unlisted:
            raise PeerfieldError(
                f"{self.name}: a tie names '{shorten(str(unlisted[0]))}', which is no node's id. "
                "Add that node, or remove the tie."
            )
        if unlisted:
            self.notes.append(f"added {len(unlisted):,} people whom only the ties name.")
            for node in unlisted:
                self.add_node(node, {})
        ends = [self.number_of[end] for end in self._ends]
        directed = directed or any(self._arcs)
        both_ways = [tie for tie, is_arc in enumerate(self._arcs) if directed and not is_arc]
        return RawGraph(
            self.name,
            list(self.number_of),
            ends[0::2],
            ends[1::2],
            directed,
            both_ways=both_ways,
            nodes=self.nodes,
            ties=self.ties,
            notes=self.notes,
        )


def from_matrix(name: str, matrix: Any, labels: Sequence[Hashable]) -> RawGraph:
    """Each entry that is not 0 is a tie from its row to its column."""
    entries = sparse.csr_array(matrix, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    ties = entries.tocoo()
    return RawGraph(name, labels, ties.row, ties.col, directed=None, entries=ties.data)


def checked_size(name: str, rows: int, columns: int) -> int:
    """The number of people, checked before anything of that size is made."""
    if rows != columns:
        refuse_two_modes(name, f"{rows:,} rows and {columns:,} columns")
    return limits.whole_number(f"{name}: the number of people", rows, most=limits.NETWORK_AGENTS)


def refuse_two_modes(name: str, evidence: str) -> NoReturn:
    raise PeerfieldError(
        f"{name}: has {evidence}, so it is two-mode, as of people and their clubs. Give ties "
        "between people, or give the memberships as a table with --groups (groups=)."
    )


def are_distinct(labels: Iterable[Hashable], count: int) -> bool:
    """Whether each of `count` people has a label of their own."""
    return len(set(labels) - {None, ""}) == count


def labelled_by_name(graph: RawGraph) -> RawGraph:
    """igraph numbers its vertices itself, and keeps the user's labels as their `name`."""
    if "name" not in graph.nodes.given:
        return graph
    size = len(graph.labels)
    names = [name for name in graph.nodes.column("name", size) if isinstance(name, Hashable)]
    if not are_distinct(names, size):
        return graph
    del graph.nodes.given["name"]
    graph.notes.append("people go by their `name`.")
    return replace(graph, labels=names)

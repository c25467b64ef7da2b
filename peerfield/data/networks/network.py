"""Who looks to whom, as compact arrays."""

import io
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, shorten, unknown


class Grouping(NamedTuple):
    """One kind of group, such as households: each person's group, or -1, and their role in it."""

    number: NDArray[np.int32]
    role: NDArray[np.str_]

    def holders(self, role: str | None) -> NDArray[np.bool_]:
        return np.asarray((self.number >= 0) & (role is None or self.role == role))

    def degrees(self, role: str | None) -> NDArray[np.int64]:
        """How many others with this role are in each person's group."""
        holders = self.holders(role)
        sizes = np.bincount(self.number[holders], minlength=self.number.max() + 2)
        return np.asarray(sizes[self.number] - holders)


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Person `u` looks to `contacts[offsets[u]:offsets[u + 1]]`. Nothing ever changes it."""

    offsets: NDArray[np.int32]
    contacts: NDArray[np.int32]
    weights: NDArray[np.float64] | None = None
    directed: bool = False
    labels: Sequence[Hashable] | None = None
    name: str = "network"
    notes: tuple[str, ...] = ()
    mixed: bool = False
    """True if only people or groups were given, and no ties: peers are then everyone."""
    states: NDArray[np.str_] | None = None
    """Each person's initial state, if these are not to be dealt at random."""
    attributes: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    groups: Mapping[str, Grouping] = field(default_factory=dict)

    @classmethod
    def from_ties(
        cls,
        size: int,
        sources: ArrayLike,
        targets: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        directed: bool = False,
        labels: Sequence[Hashable] | None = None,
        name: str = "network",
    ) -> "Network":
        """From ties between people numbered from 0. `notes` says what was tidied."""
        limits.whole_number(f"{name}: the number of people", size, most=limits.NETWORK_AGENTS)
        u, v = np.asarray(sources), np.asarray(targets)
        limits.whole_number(f"{name}: the number of ties", len(u), 0, limits.TIES)
        if len(u) != len(v) or (
            len(u) and (min(u.min(), v.min()) < 0 or max(u.max(), v.max()) >= size)
        ):
            raise PeerfieldError(f"{name}: each tie joins two people numbered 0 to {size - 1}.")
        u, v = u.astype(np.int32, copy=False), v.astype(np.int32, copy=False)
        strength = np.ones(len(u), bool) if weights is None else _checked_weights(weights, name)
        notes = []
        loops, weightless = u == v, strength == 0
        for dropped, what in ((loops, "self-loop(s)"), (weightless, "tie(s) of weight 0")):
            if dropped.any():
                notes.append(f"{name}: dropped {dropped.sum():,} {what}.")
        if notes:
            kept = ~(loops | weightless)
            u, v, strength = u[kept], v[kept], strength[kept]
        if not directed:
            u, v = np.minimum(u, v), np.maximum(u, v)
        matrix = sparse.csr_array((strength, (u, v)), shape=(size, size))
        if repeats := len(u) - matrix.nnz:
            rule = "counting each pair once" if weights is None else "adding their weights"
            notes.append(f"{name}: merged {repeats:,} repeated tie(s), {rule}.")
        del u, v
        both_ways = matrix + matrix.T
        if isolated := int((np.diff(both_ways.indptr) == 0).sum()):
            notes.append(f"{name}: kept {isolated:,} isolated people, who have no contacts.")
        matrix = matrix if directed else both_ways
        weighted = weights is not None and bool((matrix.data != 1).any())
        return cls(
            matrix.indptr.astype(np.int32, copy=False),
            matrix.indices.astype(np.int32, copy=False),
            _summable(matrix) if weighted else None,
            directed,
            labels,
            name,
            tuple(notes),
        )

    @classmethod
    def from_networkx(
        cls, graph: Any, *, weight: str | None = "weight", name: str = ""
    ) -> "Network":
        """A copy of any networkx graph. Ties that lack the `weight` attribute count 1.

        The nodes' numbers become attributes, and their `state` the initial state.
        """
        number = {node: index for index, node in enumerate(graph)}
        ties = list(graph.edges(data=True))
        weighted = any(weight in attributes for _, _, attributes in ties)
        network = cls.from_ties(
            len(number),
            [number[u] for u, _, _ in ties],
            [number[v] for _, v, _ in ties],
            [attributes.get(weight, 1) for _, _, attributes in ties] if weighted else None,
            directed=graph.is_directed(),
            labels=list(number),
            name=name or shorten(str(graph.name)) or "graph",
        )
        return _with_node_data(network, [data for _, data in graph.nodes(data=True)])

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], name: str) -> "Network":
        """From what `to_bytes` stored. The ties are checked again, since engines trust them."""
        size = len(arrays["offsets"]) - 1
        sources, directed = (
            np.repeat(np.arange(size), np.diff(arrays["offsets"])),
            bool(arrays["directed"]),
        )
        once = directed | (sources < arrays["contacts"])
        weights = arrays["weights"][once] if "weights" in arrays else None
        ties = cls.from_ties(
            size, sources[once], arrays["contacts"][once], weights, directed=directed, name=name
        )
        parts = {
            prefix: {key.partition("/")[2]: arrays[key] for key in arrays if key.startswith(prefix)}
            for prefix in ("attribute/", "group/")
        }
        groups = {
            kind: Grouping(numbers, arrays[f"role/{kind}"])
            for kind, numbers in parts["group/"].items()
        }
        return replace(
            ties,
            notes=(),
            mixed=bool(arrays["mixed"]),
            states=arrays.get("states"),
            attributes=parts["attribute/"],
            groups=groups,
        )

    def arrays(self) -> dict[str, Any]:
        """All that a run depends on."""
        keys = ("offsets", "contacts", "weights", "directed", "mixed", "states")
        arrays = {key: getattr(self, key) for key in keys if getattr(self, key) is not None}
        arrays |= {f"attribute/{name}": values for name, values in self.attributes.items()}
        for kind, (numbers, roles) in self.groups.items():
            arrays |= {f"group/{kind}": numbers, f"role/{kind}": roles}
        return arrays

    def to_bytes(self) -> bytes:
        stream = io.BytesIO()
        np.savez(stream, format=1, **self.arrays())
        return stream.getvalue()

    def grouping(self, kind: str, role: str | None = None) -> Grouping:
        if kind not in self.groups:
            raise PeerfieldError(unknown("kind of group", kind, self.groups))
        if role is not None and role not in self.groups[kind].role:
            raise PeerfieldError(
                unknown(
                    f"role in {kind}",
                    role,
                    filter(None, np.unique(self.groups[kind].role).tolist()),
                )
            )
        return self.groups[kind]

    def with_notes(self, notes: Sequence[str]) -> "Network":
        return replace(self, notes=(*notes, *self.notes))

    def to_networkx(self) -> Any:
        import networkx as nx

        graph = nx.DiGraph() if self.directed else nx.Graph()
        labels = range(self.size) if self.labels is None else self.labels
        graph.add_nodes_from(labels)
        ties = self.matrix().tocoo()
        for u, v, weight in zip(
            ties.row.tolist(), ties.col.tolist(), ties.data.tolist(), strict=True
        ):
            graph.add_edge(
                labels[u], labels[v], **({} if self.weights is None else {"weight": weight})
            )
        return graph

    @property
    def is_recipe(self) -> bool:
        """Whether its name and a seed are enough to make it again."""
        return (
            self.labels is None
            and bool(re.fullmatch(r"[a-z]+(:[0-9.]+)+", self.name))
            and len(self.arrays()) == 4
        )

    @property
    def size(self) -> int:
        return len(self.offsets) - 1

    @property
    def degrees(self) -> NDArray[np.int32]:
        """How many others each person looks to."""
        return np.diff(self.offsets)

    def matrix(self) -> Any:
        """The sparse adjacency matrix: row `u` holds the weights of those whom `u` looks to."""
        values = np.ones(len(self.contacts), np.int8) if self.weights is None else self.weights
        return sparse.csr_array((values, self.contacts, self.offsets), shape=(self.size, self.size))

    @cached_property
    def audience(self) -> "Network":
        """The same ties the other way round: who looks to each person."""
        if not self.directed:
            return self
        flipped = self.matrix().T.tocsr()
        weights = None if self.weights is None else flipped.data
        return Network(
            flipped.indptr.astype(np.int32), flipped.indices.astype(np.int32), weights, True
        )

    def __repr__(self) -> str:
        ties = (
            f"{len(self.contacts):,} arcs" if self.directed else f"{len(self.contacts) // 2:,} ties"
        )
        return f"<Network {self.name!r}: {self.size:,} people, {ties}>"


def _with_node_data(network: Network, nodes: list[dict[str, Any]]) -> Network:
    attributes = {
        re.sub(r"\W+", "_", str(key)): np.array([node.get(key, np.nan) for node in nodes], float)
        for key in dict.fromkeys(key for node in nodes for key in node)
        if all(isinstance(node.get(key, 0), Real) for node in nodes)
    }
    states = (
        np.array([str(node["state"]) for node in nodes])
        if all(isinstance(node.get("state"), str) for node in nodes)
        else None
    )
    return replace(network, attributes=attributes, states=states)


def _checked_weights(weights: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        numbers = np.asarray(weights, dtype=float)
    except (TypeError, ValueError):
        raise PeerfieldError(f"{name}: the ties' weights must be numbers.") from None
    bad = np.flatnonzero(~((numbers >= 0) & (numbers < 1e100)))
    if bad.size:
        raise PeerfieldError(
            f"{name}: tie {bad[0] + 1} has the weight {numbers[bad[0]]:g}. "
            "Weights must be zero or more, and finite."
        )
    return numbers


def _summable(matrix: Any) -> NDArray[np.float64]:
    """The weights, rounded up in their last bits to a grid on which every sum is exact.

    Otherwise adding and removing contacts leaves a residue, and `contacts(I) > 0` goes wrong.
    """
    largest_sum = matrix.data.max() * np.diff(matrix.indptr).max()
    grid = 2.0 ** max(np.ceil(np.log2(largest_sum)) - 52, -1000)
    return np.asarray(np.ceil(matrix.data / grid) * grid)

"""Who looks to whom, as compact arrays."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from peerfield.data.networks import storage
from peerfield.data.networks.graph import Graph, from_graph
from peerfield.data.networks.graph_people import people_of
from peerfield.data.networks.graph_ties import NO_WEIGHTS, ties_of
from peerfield.data.networks.grouping import Grouping
from peerfield.data.networks.raw_graph import WEIGHT, RawGraph, checked_size
from peerfield.data.networks.ties import adjacency, compressed
from peerfield.data.networks.timetable import Clock, Timetable
from peerfield.data.networks.to_graph import to_graph
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown

if TYPE_CHECKING:
    import networkx as nx

_RECIPE = re.compile(r"[a-z]+(:[0-9.]+)+")


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """People numbered from 0, and whom each looks to. Nothing ever changes it.

    Make one with `read_network`, `generate_network`, `Network.from_ties` or
    `Network.from_networkx`, which check the ties. The constructor does not.

    Parameters
    ----------
    offsets : ndarray of int32
        Where each person's contacts begin, and then where the last person's end.
    contacts : ndarray of int32
        Person `u` looks to `contacts[offsets[u]:offsets[u + 1]]`: compressed sparse rows. An
        undirected tie is listed for both of its people.
    weights : ndarray of float, optional
        One for each entry of `contacts`. By default all are 1.
    directed : bool, default False
        Whether a tie may go only one way.
    labels : sequence, optional
        Each person's name in the source. By default it is their number.
    name : str, default "network"
        What messages and reports call it.
    notes : tuple of str, optional
        What was tidied or assumed in reading it.
    mixed : bool, default False
        True if only people or groups were given, and no ties: peers are then everyone.
    states : ndarray of str, optional
        Each person's initial state. By default these are dealt at random.
    attributes : mapping of str to ndarray, optional
        For each attribute, everyone's values.
    groups : mapping of str to Grouping, optional
        For each kind of group, everyone's group `number` and `role`.
    tentative_states : bool, default False
        Whether `states` may mean something else, as a graph's `state` of "TX" does. A model that
        lacks them then warns and leaves them out, where it would otherwise refuse them.
    layers : mapping of str to Network, optional
        Kinds of tie among the same people, by name. Its own ties are then all of those together,
        with the sum of their weights where two people are tied in several.
    timetable : Timetable, optional
        When each contact is on. Its own ties are then all that are ever on. With several
        layers, each has its own.
    clock : str, default "model"
        What the timetable counts. A run turns `"seconds"` and `"dates"` into the model's time.
    generated : tuple of str, optional
        The attributes that a recipe made, which a model may leave unused without a warning.

    Examples
    --------
    >>> path = pf.Network.from_ties(3, [0, 1], [1, 2], name="path")
    >>> path
    <Network 'path': 3 people, 2 ties>
    >>> path.degrees.tolist()
    [1, 2, 1]
    """

    offsets: NDArray[np.int32]
    contacts: NDArray[np.int32]
    weights: Floats | None = None
    directed: bool = False
    labels: Sequence[Hashable] | None = None
    name: str = "network"
    notes: tuple[str, ...] = ()
    mixed: bool = False
    states: NDArray[np.str_] | None = None
    attributes: Mapping[str, Floats] = field(default_factory=dict)
    groups: Mapping[str, Grouping] = field(default_factory=dict)
    tentative_states: bool = field(default=False, kw_only=True)
    layers: Mapping[str, "Network"] = field(default_factory=dict, kw_only=True)
    timetable: Timetable | None = field(default=None, kw_only=True)
    clock: Clock = field(default="model", kw_only=True)
    generated: tuple[str, ...] = field(default=(), kw_only=True)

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
        """Make a network from a list of ties.

        Self-loops and ties of weight 0 are dropped. A repeated tie counts once, or with weights
        has their sum.

        Parameters
        ----------
        size : int
            The number of people.
        sources, targets : array_like of int
            The two people of each tie, numbered from 0.
        weights : array_like of float, optional
            For each tie, zero or more. By default all are 1.
        directed : bool, default False
            Whether only the source looks to the target.
        labels : sequence, optional
            A name for each person.
        name : str, default "network"
            What messages and reports call it.

        Returns
        -------
        Network
            Its `notes` say what was tidied.
        """
        matrix, notes = adjacency(size, sources, targets, weights, directed, name)
        ties = compressed(matrix)
        return cls(**ties, directed=directed, labels=labels, name=name, notes=tuple(notes))

    @classmethod
    def from_networkx(
        cls, graph: Graph, *, weight: str | None = "weight", name: str = ""
    ) -> "Network":
        """Copy a networkx graph.

        Parameters
        ----------
        graph : networkx graph
            Of any class. The nodes' data become attributes, as a table of people's columns do,
            but for positions and colours. If every node has a `state` that is text, it is the
            initial state.
        weight : str or None, default "weight"
            The edge attribute with the weights, which is 1 where it is missing. None ignores them.
            If no edge has `weight`, one such as `Weight` or `value` stands in for it.
        name : str, optional
            By default the graph's own, or else `"graph"`.

        Returns
        -------
        Network
            With people in the order of the nodes, which are its `labels`. Its `notes` say what
            became of the data.
        """
        raw = from_graph(graph, name)
        if weight == WEIGHT and WEIGHT not in raw.ties.names:
            return from_raw_graph(raw, None, None)
        return from_raw_graph(raw, None, NO_WEIGHTS if weight is None else str(weight))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], name: str) -> "Network":
        """Rebuild a stored network. The ties are checked again, since kernels check no index.

        Parameters
        ----------
        arrays : mapping of str to ndarray
            What the method `arrays` gave, or the content of the file that `to_bytes` gave.
        name : str
            What messages and reports call it.

        Returns
        -------
        Network
            With no labels and no notes, which are not stored.
        """
        fields = storage.stored_fields(arrays, name)
        stored = storage.stored_layers(arrays)
        return cls(**fields, layers={key: cls.from_arrays(stored[key], key) for key in stored})

    def arrays(self) -> dict[str, Any]:
        """Collect all that a run depends on.

        Returns
        -------
        dict
            `offsets`, `contacts`, `directed` and `mixed`; and where there are any, `weights`,
            `states`, `attribute/NAME`, `group/KIND`, `role/KIND`, `generated`, the timetable's
            `spell/FIELD` and `clock`, the names of the `layers`, and their `layer/NAME/KEY`.
        """
        return storage.as_arrays(vars(self))

    def to_bytes(self) -> bytes:
        """Store the network.

        Returns
        -------
        bytes
            An .npz file with what `arrays` gives, and a format number.
        """
        return storage.as_bytes(self.arrays())

    def grouping(self, kind: str, role: str | None = None) -> Grouping:
        """Look up one kind of group.

        Parameters
        ----------
        kind : str
            A key of `groups`, such as `"household"`.
        role : str, optional
            A role that someone must have in it, or else this is an error.

        Returns
        -------
        Grouping
            Everyone's group `number`, which is -1 for none, and their `role`.
        """
        if kind not in self.groups:
            raise PeerfieldError(unknown("kind of group", kind, self.groups))
        grouping = self.groups[kind]
        if role is not None and role not in grouping.role:
            roles = [name for name in np.unique(grouping.role).tolist() if name]
            raise PeerfieldError(unknown(f"role in {kind}", role, roles))
        return grouping

    def with_notes(self, notes: Sequence[str]) -> "Network":
        """Add notes.

        Parameters
        ----------
        notes : sequence of str
            These go before those that it has.

        Returns
        -------
        Network
            A copy, which shares the arrays.
        """
        return replace(self, notes=(*notes, *self.notes))

    def to_networkx(self) -> "nx.Graph":
        """Copy the ties to networkx.

        Returns
        -------
        networkx.Graph or networkx.DiGraph
            With the labels as nodes, and any weights as `weight`. An edge lists its `layers`, and
            its `spells` as (begin, end, weight); with several layers, those are in each layer's
            own graph. States, attributes and groups are left out.
        """
        labels = range(self.size) if self.labels is None else self.labels
        layers = {name: layer.matrix() for name, layer in self.layers.items()}
        weighted = self.weights is not None
        return to_graph(self.matrix(), labels, self.directed, weighted, layers, self.timetable)

    @property
    def is_recipe(self) -> bool:
        """Whether its name and a seed are enough to make it again."""
        only_ties = self.labels is None and self.weights is None and self.states is None
        has_more = set(self.attributes) - set(self.generated) or self.groups or self.layers
        return only_ties and not (has_more or self.timed) and bool(_RECIPE.fullmatch(self.name))

    @property
    def timed(self) -> bool:
        """Whether it has contacts that come and go, in any layer."""
        return self.timetable is not None or any(one.timed for one in self.layers.values())

    @property
    def size(self) -> int:
        """The number of people."""
        return len(self.offsets) - 1

    @property
    def degrees(self) -> NDArray[np.int32]:
        """How many others each person looks to."""
        return np.diff(self.offsets)

    def matrix(self) -> sparse.csr_array:
        """Give the adjacency matrix.

        Returns
        -------
        scipy.sparse.csr_array
            Row `u` holds the weights of those whom `u` looks to, or 8-bit ones if there are none.
        """
        values = np.ones(len(self.contacts), np.int8) if self.weights is None else self.weights
        return sparse.csr_array((values, self.contacts, self.offsets), shape=(self.size, self.size))

    @cached_property
    def audience(self) -> "Network":
        """The ties reversed, so that a person's contacts are their in-neighbours."""
        if not self.directed:
            return self
        transposed = self.matrix().T.tocsr()
        return Network(
            offsets=transposed.indptr.astype(np.int32),
            contacts=transposed.indices.astype(np.int32),
            weights=None if self.weights is None else transposed.data,
            directed=True,
        )

    def __repr__(self) -> str:
        count = len(self.contacts)
        ties = f"{count:,} arcs" if self.directed else f"{count // 2:,} ties"
        if len(self.layers) > 1:
            ties += f" in {len(self.layers)} layers" + (", timed" if self.timed else "")
        if self.timetable is not None:
            ties += f", {len(self.timetable.begins):,} spells"
        return f"<Network {self.name!r}: {self.size:,} people, {ties}>"


def from_raw_graph(graph: RawGraph, directed: bool | None, weight: str | None) -> Network:
    """The one conversion of every graph object and graph format.

    `weight` is a key of the ties, or "none" to ignore weights, or None to find them.
    """
    size = checked_size(graph.name, len(graph.labels), len(graph.labels))
    ties = ties_of(graph, directed, weight)
    people = people_of(graph)
    network = Network.from_ties(
        size,
        ties.sources,
        ties.targets,
        ties.weights,
        directed=ties.directed,
        labels=graph.labels,
        name=graph.name,
    )
    network = replace(
        network,
        states=people.states,
        attributes=people.attributes,
        tentative_states=people.states is not None,
    )
    notes = [*graph.notes, *ties.notes, *people.notes]
    return network.with_notes([f"{graph.name}: {note}" for note in notes])

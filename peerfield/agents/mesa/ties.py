"""The Mesa model's network, and its ties when people come and go. docs/levels.md gives the rule."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import networkx as nx

from peerfield.agents.guards import REWIRING_TRIES
from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.data.networks.network import Network

Item = TypeVar("Item")


class HalfEdge(NamedTuple):
    """One person's end of a tie."""

    person: Person
    weight: float
    outgoing: bool
    """Whether the person looks along it, as both do on an undirected network."""


class Ties:
    """A networkx graph of people, in which an arc goes from the viewer to the viewed."""

    def __init__(
        self, model: PersonModel, people: Sequence[Person], directed: bool, layer: str | None
    ) -> None:
        """With no ties yet. `layer` is None if the network has no layers."""
        self._model = model
        self.directed = directed
        self._layer = layer
        self.graph = nx.DiGraph() if directed else nx.Graph()
        self.graph.add_nodes_from(people)
        self._pairs: list[tuple[Person, Person]] = []  # To draw a random tie from, by its `number`.
        self._loose: list[HalfEdge] = []
        if layer is not None:
            model.layers[layer] = self.graph
            for person in people:
                person.seen_by_layer[layer] = dict.fromkeys(model.counts, 0.0)

    @classmethod
    def of(cls, model: PersonModel, network: Network, people: Sequence[Person]) -> "Ties":
        """Those of a network with one layer at most."""
        ties = cls(model, people, network.directed, next(iter(network.layers), None))
        matrix = network.matrix().tocoo()
        arcs = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
        for viewer, viewed, weight in arcs:
            if network.directed or viewer < viewed:
                ties.tie(people[viewer], people[viewed], weight)
        return ties

    def state_changed(self, person: Person, old: str) -> None:
        for viewer, tie in self.in_neighbours(person).items():
            viewer.seen[old] -= tie["weight"]
            if self._layer is not None:
                viewer.seen_by_layer[self._layer][old] -= tie["weight"]
                viewer.seen_by_layer[self._layer][person.state] += tie["weight"]
            self._model.contact_changed(viewer, person.state, tie["weight"])

    def arcs_of(self, person: Person) -> list[tuple[Person, Person]]:
        """The viewer and the viewed of each of the person's ties."""
        arcs = [(person, other) for other in self.graph[person]]
        if self.directed:
            arcs += [(other, person) for other in self.in_neighbours(person)]
        return arcs

    def in_neighbours(self, person: Person) -> Mapping[Person, Mapping[str, float]]:
        """Those who look to this person, each with the attributes of their tie."""
        adjacency = self.graph.pred if self.directed else self.graph.adj
        ties: Mapping[Person, Mapping[str, float]] = adjacency[person]
        return ties

    def half_edges_of(self, person: Person) -> list[HalfEdge]:
        half_edges = [HalfEdge(person, tie["weight"], True) for tie in self.graph[person].values()]
        if self.directed:
            incoming = self.in_neighbours(person).values()
            half_edges += [HalfEdge(person, tie["weight"], False) for tie in incoming]
        return half_edges

    def arrive(self, person: Person, half_edges: list[HalfEdge]) -> None:
        """Tie a newcomer in, with half-edges like these."""
        self.graph.add_node(person)
        self._loose += [half_edge._replace(person=person) for half_edge in half_edges]
        self._join_loose()

    def leave(self, person: Person) -> list[HalfEdge]:
        """Returns the half-edges that the person had."""
        for viewer, viewed in self.arcs_of(person):
            self._loose += self.cut(viewer, viewed)
        own = [half_edge for half_edge in self._loose if half_edge.person is person]
        self._loose = [half_edge for half_edge in self._loose if half_edge.person is not person]
        self.graph.remove_node(person)
        self._join_loose()
        return own

    def tie(self, viewer: Person, viewed: Person, weight: float) -> None:
        self.graph.add_edge(viewer, viewed, weight=weight, number=len(self._pairs))
        self._pairs.append((viewer, viewed))
        self._count_tie(viewer, viewed, weight)

    def cut(self, viewer: Person, viewed: Person) -> tuple[HalfEdge, HalfEdge]:
        """Returns the viewer's half-edge, and the other."""
        tie = self.graph[viewer][viewed]
        self.graph.edges[self._pairs[-1]]["number"] = tie["number"]
        pop_at(self._pairs, tie["number"])
        self.graph.remove_edge(viewer, viewed)
        self._count_tie(viewer, viewed, -tie["weight"])
        tail = HalfEdge(viewer, tie["weight"], outgoing=True)
        head = HalfEdge(viewed, tie["weight"], outgoing=not self.directed)
        return tail, head

    def _count_tie(self, viewer: Person, viewed: Person, weight: float) -> None:
        count = self._model.contact_changed if self._layer is None else self._count
        count(viewer, viewed.state, weight)
        if not self.directed:
            count(viewed, viewer.state, weight)

    def _count(self, viewer: Person, state: str, weight: float) -> None:
        if self._layer is not None:
            viewer.seen_by_layer[self._layer][state] += weight
        self._model.contact_changed(viewer, state, weight)

    def can_tie(self, viewer: Person, viewed: Person) -> bool:
        return viewer is not viewed and not self.graph.has_edge(viewer, viewed)

    def _join_loose(self) -> None:
        """Join loose half-edges in random pairs."""
        random = self._model.random
        tails = [half_edge for half_edge in self._loose if half_edge.outgoing]
        if self.directed:
            heads = [half_edge for half_edge in self._loose if not half_edge.outgoing]
            heads_needed = 1
        else:  # Both are drawn from one list.
            heads = tails
            heads_needed = 2
        failures = 0
        while failures < REWIRING_TRIES and tails and len(heads) >= heads_needed:
            tail = pop_at(tails, random.randrange(len(tails)))
            head = pop_at(heads, random.randrange(len(heads)))
            if self._try_to_join(tail, head):
                failures = 0
            else:
                tails.append(tail)
                heads.append(head)
                failures += 1
        self._loose = tails + heads if self.directed else tails

    def _try_to_join(self, tail: HalfEdge, head: HalfEdge) -> bool:
        """Join them to each other, or else each to one half of a random tie."""
        random = self._model.random
        if self.can_tie(tail.person, head.person):
            self.tie(tail.person, head.person, tail.weight)
            return True
        if not self._pairs:
            return False
        viewer, viewed = random.choice(self._pairs)
        if not self.directed and random.random() < 0.5:
            viewer, viewed = viewed, viewer
        if not (self.can_tie(tail.person, viewed) and self.can_tie(viewer, head.person)):
            return False
        other_tail, _ = self.cut(viewer, viewed)
        self.tie(tail.person, viewed, tail.weight)
        self.tie(viewer, head.person, other_tail.weight)
        return True


def pop_at(items: list[Item], index: int) -> Item:
    """Remove an item in constant time, by moving the last one to its place."""
    items[index], items[-1] = items[-1], items[index]
    return items.pop()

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

    def __init__(self, model: PersonModel, network: Network, people: Sequence[Person]) -> None:
        self._model = model
        self._directed = network.directed
        self.graph = nx.DiGraph() if network.directed else nx.Graph()
        self.graph.add_nodes_from(people)
        self._pairs: list[tuple[Person, Person]] = []  # To draw a random tie from, by its `number`.
        self._loose: list[HalfEdge] = []
        matrix = network.matrix().tocoo()
        arcs = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
        for viewer, viewed, weight in arcs:
            if network.directed or viewer < viewed:
                self._tie(people[viewer], people[viewed], weight)

    def in_neighbours(self, person: Person) -> Mapping[Person, Mapping[str, float]]:
        """Those who look to this person, each with the attributes of their tie."""
        adjacency = self.graph.pred if self._directed else self.graph.adj
        ties: Mapping[Person, Mapping[str, float]] = adjacency[person]
        return ties

    def half_edges_of(self, person: Person) -> list[HalfEdge]:
        half_edges = [HalfEdge(person, tie["weight"], True) for tie in self.graph[person].values()]
        if self._directed:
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
        arcs = [(person, other) for other in self.graph[person]]
        if self._directed:
            arcs += [(other, person) for other in self.in_neighbours(person)]
        for viewer, viewed in arcs:
            self._loose += self._cut(viewer, viewed)
        own = [half_edge for half_edge in self._loose if half_edge.person is person]
        self._loose = [half_edge for half_edge in self._loose if half_edge.person is not person]
        self.graph.remove_node(person)
        self._join_loose()
        return own

    def _tie(self, viewer: Person, viewed: Person, weight: float) -> None:
        self.graph.add_edge(viewer, viewed, weight=weight, number=len(self._pairs))
        self._pairs.append((viewer, viewed))
        self._count_tie(viewer, viewed, weight)

    def _cut(self, viewer: Person, viewed: Person) -> tuple[HalfEdge, HalfEdge]:
        """Returns the viewer's half-edge, and the other."""
        tie = self.graph[viewer][viewed]
        self.graph.edges[self._pairs[-1]]["number"] = tie["number"]
        pop_at(self._pairs, tie["number"])
        self.graph.remove_edge(viewer, viewed)
        self._count_tie(viewer, viewed, -tie["weight"])
        tail = HalfEdge(viewer, tie["weight"], outgoing=True)
        head = HalfEdge(viewed, tie["weight"], outgoing=not self._directed)
        return tail, head

    def _count_tie(self, viewer: Person, viewed: Person, weight: float) -> None:
        self._model.contact_changed(viewer, viewed.state, weight)
        if not self._directed:
            self._model.contact_changed(viewed, viewer.state, weight)

    def _can_tie(self, viewer: Person, viewed: Person) -> bool:
        return viewer is not viewed and not self.graph.has_edge(viewer, viewed)

    def _join_loose(self) -> None:
        """Join loose half-edges in random pairs."""
        random = self._model.random
        tails = [half_edge for half_edge in self._loose if half_edge.outgoing]
        if self._directed:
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
        self._loose = tails + heads if self._directed else tails

    def _try_to_join(self, tail: HalfEdge, head: HalfEdge) -> bool:
        """Join them to each other, or else each to one half of a random tie."""
        random = self._model.random
        if self._can_tie(tail.person, head.person):
            self._tie(tail.person, head.person, tail.weight)
            return True
        if not self._pairs:
            return False
        viewer, viewed = random.choice(self._pairs)
        if not self._directed and random.random() < 0.5:
            viewer, viewed = viewed, viewer
        if not (self._can_tie(tail.person, viewed) and self._can_tie(viewer, head.person)):
            return False
        other_tail, _ = self._cut(viewer, viewed)
        self._tie(tail.person, viewed, tail.weight)
        self._tie(viewer, head.person, other_tail.weight)
        return True


def pop_at(items: list[Item], index: int) -> Item:
    """Remove an item in constant time, by moving the last one to its place."""
    items[index], items[-1] = items[-1], items[index]
    return items.pop()

"""The Mesa model's network, and its ties when people come and go. docs/levels.md gives the rule."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx

from peerfield.agents.compiled.rewiring import PATIENCE
from peerfield.data.networks.network import Network

if TYPE_CHECKING:
    from peerfield.agents.mesa.model import ContagionModel
    from peerfield.agents.mesa.person import Person


class End(NamedTuple):
    """One end of a tie. Only on a directed network are there ends that do not look."""

    person: "Person"
    weight: float
    looks: bool


class Ties:
    def __init__(
        self, world: "ContagionModel", network: Network, people: Sequence["Person"]
    ) -> None:
        self._world, self._directed = world, network.directed
        self.graph: Any = nx.DiGraph() if network.directed else nx.Graph()
        self.graph.add_nodes_from(people)
        self._all: list[tuple[Person, Person]] = []  # To draw a random tie from.
        self._loose: list[End] = []
        arcs = network.matrix().tocoo()
        for u, v, weight in zip(
            arcs.row.tolist(), arcs.col.tolist(), arcs.data.tolist(), strict=True
        ):
            if network.directed or u < v:
                self._tie(people[u], people[v], weight)

    def audience(self, person: "Person") -> Any:
        """Those who look to this person, each with the attributes of their tie."""
        return (self.graph.pred if self._directed else self.graph.adj)[person]

    def arrive(self, person: "Person", place: list[End]) -> None:
        self.graph.add_node(person)
        self._loose += [end._replace(person=person) for end in place]
        self._mend()

    def leave(self, person: "Person") -> list[End]:
        """Returns the ends that the person had."""
        arcs = [(person, other) for other in self.graph[person]]
        arcs += [(other, person) for other in self.audience(person)] if self._directed else []
        for viewer, viewed in arcs:
            self._loose += self._cut(viewer, viewed)
        own = [end for end in self._loose if end.person is person]
        self._loose = [end for end in self._loose if end.person is not person]
        self.graph.remove_node(person)
        self._mend()
        return own

    def ends_of(self, person: "Person") -> list[End]:
        ends = [End(person, tie["weight"], True) for tie in self.graph[person].values()]
        if self._directed:
            ends += [End(person, tie["weight"], False) for tie in self.audience(person).values()]
        return ends

    def _tie(self, viewer: "Person", viewed: "Person", weight: float) -> None:
        self.graph.add_edge(viewer, viewed, weight=weight, number=len(self._all))
        self._all.append((viewer, viewed))
        self._notice(viewer, viewed, weight)

    def _cut(self, viewer: "Person", viewed: "Person") -> list[End]:
        tie = self.graph[viewer][viewed]
        self.graph.edges[self._all[-1]]["number"] = tie["number"]
        pop_at(self._all, tie["number"])
        self.graph.remove_edge(viewer, viewed)
        self._notice(viewer, viewed, -tie["weight"])
        return [End(viewer, tie["weight"], True), End(viewed, tie["weight"], not self._directed)]

    def _notice(self, viewer: "Person", viewed: "Person", weight: float) -> None:
        self._world.contact_changed(viewer, viewed.state, weight)
        if not self._directed:
            self._world.contact_changed(viewed, viewer.state, weight)

    def _can_tie(self, viewer: "Person", viewed: "Person") -> bool:
        return viewer is not viewed and not self.graph.has_edge(viewer, viewed)

    def _mend(self) -> None:
        """Join loose ends at random. Two that cannot be joined split a random tie between them."""
        random, failures = self._world.random, 0
        looking = [end for end in self._loose if end.looks]
        seen = [end for end in self._loose if not end.looks] if self._directed else looking
        while failures < PATIENCE and looking and len(seen) > (not self._directed):
            first = pop_at(looking, random.randrange(len(looking)))
            second = pop_at(seen, random.randrange(len(seen)))
            if self._join(first, second):
                failures = 0
            else:
                looking.append(first)
                seen.append(second)
                failures += 1
        self._loose = looking + seen if self._directed else looking

    def _join(self, first: End, second: End) -> bool:
        random = self._world.random
        if self._can_tie(first.person, second.person):
            self._tie(first.person, second.person, first.weight)
            return True
        if not self._all:
            return False
        viewer, viewed = random.choice(self._all)
        if not self._directed and random.random() < 0.5:
            viewer, viewed = viewed, viewer
        if not (self._can_tie(first.person, viewed) and self._can_tie(viewer, second.person)):
            return False
        cut, _ = self._cut(viewer, viewed)
        self._tie(first.person, viewed, first.weight)
        self._tie(viewer, second.person, cut.weight)
        return True


def pop_at(items: list[Any], index: int) -> Any:
    """Remove an item in constant time, by moving the last one to its place."""
    items[index], items[-1] = items[-1], items[index]
    return items.pop()

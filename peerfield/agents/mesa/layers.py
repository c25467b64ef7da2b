"""The Mesa model's ties where they have layers, follow a timetable, or change by `[[ties]]`."""

import math
from collections.abc import Sequence

import networkx as nx

from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.mesa.ties import Ties, pop_at
from peerfield.agents.tie_kinds import layers_of
from peerfield.agents.tie_list import tie_list
from peerfield.data.networks.network import Network

_QUICK_DRAWS = 50  # Of anyone at all, before those who could be a new partner are listed.

_Tie = tuple[str | None, Person, Person]
"""The layer, the viewer and the viewed. Of a mutual tie, the older person comes first."""


class _Rule:
    """One of `[[ties]]`, and the ties that it applies to now."""

    def __init__(self, model: PersonModel, index: int) -> None:
        rule = model.definition.process.tie_rules[index]
        names = model.definition.states
        self.first = {names[state] for state in rule.first}
        self.second = {names[state] for state in rule.second}
        self.rewired_to = {names[state] for state in rule.rewired_to}
        self.layer = rule.layer
        self.ties: list[_Tie] = []
        self._positions: dict[_Tie, int] = {}

    def fits(self, first: Person, second: Person) -> bool:
        return first.state in self.first and second.state in self.second

    def note(self, tie: _Tie, applies: bool) -> None:
        if applies and tie not in self._positions:
            self._positions[tie] = len(self.ties)
            self.ties.append(tie)
        elif not applies and tie in self._positions:
            self._positions[self.ties[-1]] = self._positions[tie]
            pop_at(self.ties, self._positions.pop(tie))


class LayeredTies:
    """`Ties` for each layer, and a graph of them all. Nobody arrives or leaves."""

    def __init__(self, model: PersonModel, network: Network, people: Sequence[Person]) -> None:
        self._model = model
        self._people = people
        self.layers = {
            name: Ties(model, people, layer.directed, name)
            for name, layer in layers_of(network).items()
        }
        self._names = list(self.layers)
        self.graph = nx.DiGraph() if network.directed else nx.Graph()
        self.graph.add_nodes_from(people)
        rule_count = len(model.definition.process.tie_rules)
        self._rules = [_Rule(model, index) for index in range(rule_count)]
        self._list = tie_list(network, model.definition.start)
        self._changes_made = 0
        for number in self._list.on.nonzero()[0].tolist():
            self._switch(number, on=True)

    def next_change(self) -> float:
        """The time at which the next timed contact begins or ends."""
        changes = self._list.changes
        return (
            float(changes["time"][self._changes_made])
            if self._changes_made < len(changes)
            else math.inf
        )

    def make_due_changes(self) -> None:
        while self.next_change() <= self._model.now:
            change = self._list.changes[self._changes_made]
            self._switch(change["tie"], change["on"])
            self._changes_made += 1

    def _switch(self, number: int, on: bool) -> None:
        layer = self._names[self._list.layers[number]]
        viewer = self._people[self._list.viewers[number]]
        viewed = self._people[self._list.viewed[number]]
        if on:
            self._tie(layer, viewer, viewed, float(self._list.weights[number]))
        else:
            self._cut(layer, viewer, viewed)

    def _tie(self, layer: str | None, viewer: Person, viewed: Person, weight: float) -> None:
        self.layers[layer].tie(viewer, viewed, weight)
        self._changed(layer, viewer, viewed, weight)

    def _cut(self, layer: str | None, viewer: Person, viewed: Person) -> float:
        weight = self.layers[layer].cut(viewer, viewed)[0].weight
        self._changed(layer, viewer, viewed, -weight)
        return weight

    def _changed(self, layer: str | None, viewer: Person, viewed: Person, weight: float) -> None:
        self._add_to_graph(viewer, viewed, weight)
        if self.graph.is_directed() and not self.layers[layer].directed:
            self._add_to_graph(viewed, viewer, weight)
        self._relist(layer, viewer, viewed)

    def _add_to_graph(self, viewer: Person, viewed: Person, weight: float) -> None:
        weight += self.graph.get_edge_data(viewer, viewed, {"weight": 0})["weight"]
        if weight:
            self.graph.add_edge(viewer, viewed, weight=weight)
        else:
            self.graph.remove_edge(viewer, viewed)

    def state_changed(self, person: Person, old: str) -> None:
        for layer, ties in self.layers.items():
            ties.state_changed(person, old)
            if self._rules:
                for viewer, viewed in ties.arcs_of(person):
                    self._relist(layer, viewer, viewed)

    def _relist(self, layer: str | None, viewer: Person, viewed: Person) -> None:
        if not self._rules:
            return
        ties = self.layers[layer]
        if not ties.directed and viewed.unique_id < viewer.unique_id:
            viewer, viewed = viewed, viewer
        is_on = ties.graph.has_edge(viewer, viewed)
        counts = self._model.ties_by_rule
        for index, rule in enumerate(self._rules):
            fits = rule.fits(viewer, viewed) or (not ties.directed and rule.fits(viewed, viewer))
            rule.note((layer, viewer, viewed), is_on and fits and rule.layer in (None, layer))
            if counts[index] != len(rule.ties):
                counts[index] = len(rule.ties)
                self._model.timeline.reschedule(None)

    def apply_rule(self, index: int) -> None:
        """Drop or rewire a random one of the ties that it applies to."""
        rule = self._rules[index]
        random = self._model.random
        layer, keeper, other = random.choice(rule.ties)
        if not rule.rewired_to:
            self._cut(layer, keeper, other)
            return
        could_be_other = not self.layers[layer].directed and rule.fits(other, keeper)
        if could_be_other and (not rule.fits(keeper, other) or random.random() < 0.5):
            keeper, other = other, keeper
        if partner := self._new_partner(rule, self.layers[layer], keeper):
            self._tie(layer, keeper, partner, self._cut(layer, keeper, other))

    def _new_partner(self, rule: _Rule, ties: Ties, keeper: Person) -> Person | None:
        def is_eligible(person: Person) -> bool:
            return person.state in rule.rewired_to and ties.can_tie(keeper, person)

        random = self._model.random
        for _ in range(_QUICK_DRAWS):
            person: Person = random.choice(self._people)
            if is_eligible(person):
                return person
        eligible = list(filter(is_eligible, self._people))
        return random.choice(eligible) if eligible else None

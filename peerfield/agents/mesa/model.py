"""A model file as a `mesa.Model`."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from peerfield.agents.compiled.engine import too_many_people
from peerfield.agents.head_counts import agents_per_unit, initial_counts
from peerfield.agents.mesa.compat import let_models_be_freed, mesa
from peerfield.agents.mesa.person import Group, Person
from peerfield.agents.mesa.rates import RateBook
from peerfield.agents.mesa.ties import End, Ties, pop_at
from peerfield.agents.mesa.timeline import ExactTimeline, Timeline
from peerfield.agents.mesa.totals import RunningTotals
from peerfield.data.networks.network import Network
from peerfield.data.networks.population import NetworkLike, populate, starting_from
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.files import PathLike


class _Place(NamedTuple):
    """What a newcomer takes over."""

    label: Hashable
    ends: list[End]
    attributes: dict[str, float]
    groups: dict[str, tuple[Group, str]]


def _count(state: str, model: "ContagionModel") -> int:
    return model.counts[state]


class ContagionModel(mesa.Model):
    """One `Person` for each person, on a networkx `graph`, with a `datacollector`.

    Each `step()` moves the clock `now` on by `every`. To extend it, set `person_class`, or
    override `step` and use `person.state = ...`, `add_person`, `person.remove()` and
    `set_parameters`. The process stays exact through all of these.
    """

    person_class: type[Person] = Person

    def __init__(
        self,
        model: Model | PathLike,
        *,
        agents: int | None = None,
        network: NetworkLike = None,
        seed: int = 0,
        every: float = 1.0,
    ) -> None:
        let_models_be_freed()
        super().__init__(rng=limits.whole_number("the seed", seed, least=0))
        if not 0 < every < math.inf:
            raise PeerfieldError(f"every must be a positive length of time, not {every}.")
        definition = load(model)
        agents, network = populate(definition, agents, network, seed, limits.MESA_AGENTS)
        self.definition = definition = starting_from(definition, network)
        self.transitions = definition.transitions
        self.parameters: dict[str, Any] = {
            name: p.value for name, p in definition.parameters.items()
        }
        self.now, self.every = definition.start, every
        self.counts = dict.fromkeys(definition.states, 0)
        self.moved = [0] * len(self.transitions)
        self.people: dict[Person, None] = {}
        """Everyone, in order of arrival. Unlike `agents`, it holds no agents of other kinds."""
        self.rate_book = RateBook(definition.process, network)
        self.timeline = Timeline(self) if definition.step else ExactTimeline(self)
        self.graph: Any = None
        self._ties: Ties | None = None
        self._founding: list[_Place] = []
        self._vacant: list[_Place] = []

        sizes = definition.process.own_sizes
        self.agents_per_unit = float(agents_per_unit(sizes, agents))
        self.running_totals = RunningTotals(self)
        counts = zip(
            definition.states, initial_counts(definition.process, sizes, agents), strict=True
        )
        states = [state for state, count in counts for _ in range(int(count))]
        self.random.shuffle(states)
        if network is not None and network.states is not None:
            states = network.states.tolist()
        labels = range(agents) if network is None or network.labels is None else network.labels
        founders = [
            self.add_person(state, label) for state, label in zip(states, labels, strict=True)
        ]
        if network is not None:
            self._settle(founders, network)

        reporters = {state: partial(_count, state) for state in self.counts}
        self.datacollector = mesa.DataCollector({"time": "now", **reporters})
        self.datacollector.collect(self)

    def _settle(self, founders: list[Person], network: Network) -> None:
        for name in self.definition.process.attributes.keys() & network.attributes.keys():
            for person, value in zip(founders, network.attributes[name].tolist(), strict=True):
                person.attributes[name] = value
        for kind, (numbers, roles) in network.groups.items():
            groups = [Group() for _ in range(numbers.max() + 1)]
            for index in np.flatnonzero(numbers >= 0):
                founders[index].groups[kind] = groups[numbers[index]], str(roles[index])
        for person in founders:
            self._count_in_groups(person, person.state, 1)
        if not network.mixed:
            self._ties = Ties(self, network, founders)
            self.graph = self._ties.graph
        self._founding = [
            _Place(None, self._ties.ends_of(p) if self._ties else [], p.attributes, {})
            for p in founders
        ]

    def step(self) -> None:
        self.advance(self.now + self.every)
        self.datacollector.collect(self)
        if self.definition.end is not None and self.now >= self.definition.end - 1e-9 * self.every:
            self.running = False

    def advance(self, until: float) -> None:
        """Run the process on to the time `until`."""
        if not self.now <= until < math.inf:
            raise PeerfieldError(f"cannot advance to {until:g}: the time is already {self.now:g}.")
        self.timeline.advance(until)
        self.now = float(until)

    def size(self, *states: str) -> float:
        """The size of these states, in the units of the model's `[states]`."""
        return sum(self.counts[state] for state in states) / self.agents_per_unit

    def share(self, *states: str) -> float:
        return sum(self.counts[state] for state in states) / max(len(self.people), 1)

    def set_parameters(self, /, **values: float) -> None:
        """Change parameters from now on."""
        for name in values:
            if name not in self.parameters:
                raise PeerfieldError(unknown("parameter", name, self.parameters))
        self.running_totals.up_to_now()
        self.parameters.update({name: float(value) for name, value in values.items()})
        self.timeline.reset()

    def add_person(self, state: str, label: Hashable = None) -> Person:
        """A newcomer in `state`, tied into the network if there is one."""
        self.check_state(state)
        if len(self.people) >= limits.MESA_AGENTS:
            raise PeerfieldError(too_many_people(limits.MESA_AGENTS, self.now))
        person = self.person_class(self, state, label)
        self.running_totals.up_to_now()
        self.people[person] = None
        self.counts[person.state] += 1
        if self._founding:
            place = self._place_for(label)
            person.attributes, person.groups = dict(place.attributes), dict(place.groups)
            self._count_in_groups(person, person.state, 1)
            if self._ties:
                self._ties.arrive(person, place.ends)
        self.timeline.reschedule(person)
        return person

    # The rest keeps the books. People, ties and the timeline call it.

    def _place_for(self, label: Hashable) -> _Place:
        """Their own if they are back, or else a random leaver's, or else one like a founder's."""
        if not self._vacant:
            return self._founding[int(self.random.randrange(len(self._founding)))]
        own = (
            [index for index, place in enumerate(self._vacant) if place.label == label]
            if label is not None
            else []
        )
        place: _Place = pop_at(
            self._vacant, own[0] if own else self.random.randrange(len(self._vacant))
        )
        return place

    def _count_in_groups(self, person: Person, state: str, change: int) -> None:
        for group, role in person.groups.values():
            group.counts[role, state] += change
            if change > 0:
                group.members[person] = None
            else:
                del group.members[person]
            self.timeline.reschedule_all(
                m for m in group.members if m.state in self.rate_book.looks_at_contacts
            )

    def apply(self, move: int, person: Person | None) -> None:
        transition = self.transitions[move]
        self.moved[move] += 1
        if person is None:
            person = self.add_person(str(transition.target))
        elif transition.target is not None:
            person.state = transition.target
        person.on_transition(transition)
        if transition.target is None:
            person.remove()

    def check_state(self, state: str) -> None:
        if state not in self.counts:
            raise PeerfieldError(unknown("state", state, self.counts))

    def state_changed(self, person: Person, old: str) -> None:
        if person not in self.people:  # A subclass sets it in `__init__`.
            return
        self.running_totals.up_to_now()
        self.counts[old] -= 1
        self.counts[person.state] += 1
        for group, role in person.groups.values():
            group.counts[role, old] -= 1
        self._count_in_groups(person, person.state, 1)
        self.timeline.reschedule(person)
        for viewer, tie in self._ties.audience(person).items() if self._ties else ():
            viewer.seen[old] -= tie["weight"]
            self.contact_changed(viewer, person.state, tie["weight"])

    def contact_changed(self, viewer: Person, state: str, weight: float) -> None:
        viewer.seen[state] += weight
        if viewer.state in self.rate_book.looks_at_contacts:
            self.timeline.reschedule(viewer)

    def person_left(self, person: Person) -> None:
        if person in self.people:
            if self._founding:
                ends = self._ties.leave(person) if self._ties else []
                self._count_in_groups(person, person.state, -1)
                self._vacant.append(_Place(person.label, ends, person.attributes, person.groups))
            self.running_totals.up_to_now()
            del self.people[person]
            self.counts[person.state] -= 1
            self.timeline.cancel(person)

"""The Mesa model as a Level."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from peerfield.agents.mesa.model import ContagionModel
from peerfield.agents.mesa.person import Person
from peerfield.agents.records import traced_from
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.expressions.tree import Node
from peerfield.model.attributes import rank_name
from peerfield.model.definition import with_values_quietly
from peerfield.model.scope import Centrality
from peerfield.support.arrays import Floats

# What ties a person to one model. All else goes with them to another level, as their traits.
_BOOKKEEPING = {
    "model",
    "unique_id",
    "pos",
    "seen",
    "seen_by_layer",
    "_state",
    "groups",
    "attributes",
    "ranks",
}


class ContagionLevel(ModelLevel):
    whole_people = True

    world: ContagionModel
    """The Mesa model of the run, as against `model`, its definition."""

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        self._carried = self.carried({})
        definition = with_values_quietly(self.model, self.inputs)
        self.world = ContagionModel(
            definition, agents=int(self._persons), network=self.network, seed=seed
        )

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.world.set_parameters(**values)

    def _reseed(self, seed: int) -> None:
        self.world.timeline.reset()  # Everyone's next try was drawn from the old stream.

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        if "world" in vars(self):
            world = self.world
            for shared in (world.definition, world.transitions, world.rate_book):
                memo[id(shared)] = shared
        return super().__deepcopy__(memo)

    def _advance(self, until: float) -> None:
        self.world.advance(until)

    def traced(self) -> Floats:
        world = self.world
        record = np.array([*world.running_totals.record(), *world.personal.subgroup_sizes()], float)
        traced = traced_from(self.process, record)
        traced[len(world.counts) : self.simulator.observer.first_subgroup] += self._carried
        return traced

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        graph = self.world.graph
        ties = [] if graph is None else list(graph.edges)
        return {person: person.state for person in self.world.people}, ties

    def _rescaled(self) -> None:
        self.world.agents_per_unit = self._scale
        self.world.set_parameters()  # Has everyone's rates worked out anew.

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self._carried = self.carried(memory)
        self.world.now = time
        self.world.running_totals.time = time
        self.world.timeline.skip_to(time)
        for person in self.world.people:
            self.world.timeline.waits.restart(person)

    def _pick(self, state: str, persons: float) -> list[Person]:
        members = [person for person in self.world.people if person.state == state]
        return list(self.world.random.sample(members, int(persons)))

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            traits = people.traits.get(state, [])
            if len(traits) != persons:
                traits = [{}] * int(persons)
            for own in traits:
                self._add_with_traits(state, own)

    def _add_with_traits(self, state: str, traits: Mapping[str, Any]) -> None:
        person = self.world.add_person(state, traits.get("label"))
        ranked = {rank_name(name): name for name in person.ranks}
        for name, value in traits.items():
            if name in ranked:
                person.ranks[ranked[name]] = value
            elif name in person.attributes:
                person.attributes[name] = value
            else:
                person.__dict__[name] = value
        self.world.personal.work_out(person, [ranked[name] for name in traits if name in ranked])
        if traits or person.attributes:
            self.world.timeline.reschedule(person)

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict(counts))
        for state, persons in counts.items():
            for person in self._pick(state, persons):
                person.remove()
                people.traits.setdefault(state, []).append(_traits_of(person))
        return people

    def _move(self, source: str, target: str, persons: float) -> None:
        for person in self._pick(source, persons):
            person.state = target

    def move_targeted(
        self, source: str, target: str, persons: float, reached: float, score: Node
    ) -> None:
        moved = int(self._checked_move(source, target, persons))
        for person in self.world.personal.targeted(source, (moved, round(reached)), score):
            person.state = target


def _traits_of(person: Person) -> dict[str, Any]:
    own = {name: value for name, value in vars(person).items() if name not in _BOOKKEEPING}
    own |= {name: value for name, value in person.attributes.items() if not Centrality.named(name)}
    return own | {rank_name(name): rank for name, rank in person.ranks.items()}

"""The Mesa model as a Level."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from peerfield.agents.compiled.engine import traced_from
from peerfield.agents.mesa.model import ContagionModel
from peerfield.agents.mesa.person import Person
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.model.definition import with_values_quietly
from peerfield.support.arrays import Floats
from peerfield.support.steps import steps_by

_BOOKKEEPING = {"model", "unique_id", "pos", "seen", "_state", "groups", "attributes"}


class ContagionLevel(ModelLevel):
    whole_people = True

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        self._carried = self.carried({})
        model = with_values_quietly(self.model, self.inputs)
        self.world = ContagionModel(
            model, agents=int(self._persons), network=self.network, seed=seed
        )

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.world.set_parameters(**values)

    def _advance(self, until: float) -> None:
        self.world.advance(until)

    def traced(self) -> Floats:
        world = self.world
        record = np.array(
            [*world.counts.values(), *world.moved, *world.running_totals.up_to_now()], float
        )
        traced = traced_from(self.process, record)
        traced[len(world.counts) :] += self._carried
        return traced

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        graph = self.world.graph
        ties = [] if graph is None else [tie[:2] for tie in graph.edges]
        return {person: person.state for person in self.world.people}, ties

    def _rescaled(self) -> None:
        self.world.agents_per_unit = self._scale
        self.world.set_parameters()

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self._carried, self.world.now = self.carried(memory), time
        self.world.running_totals.time = time
        self.world.timeline.steps = (
            steps_by(self.start, self.process.step, time) if self.process.step else 0
        )
        self.world.timeline.reset()

    def _pick(self, state: str, persons: float) -> list[Person]:
        members = [person for person in self.world.people if person.state == state]
        return list(self.world.random.sample(members, int(persons)))

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            records = people.traits.get(state, [])
            for index in range(int(persons)):
                record = dict(records[index]) if len(records) == persons else {}
                person = self.world.add_person(state, record.get("label"))
                person.attributes.update(
                    {name: record.pop(name) for name in person.attributes if name in record}
                )
                if record or person.attributes:
                    person.__dict__.update(record)
                    self.world.timeline.reschedule(person)

    def _remove(self, counts: Mapping[str, float]) -> People:
        traits: dict[str, list[dict[str, Any]]] = {}
        for state, persons in counts.items():
            for person in self._pick(state, persons):
                person.remove()
                traits.setdefault(state, []).append(
                    {k: v for k, v in vars(person).items() if k not in _BOOKKEEPING}
                    | person.attributes
                )
        return People(dict(counts), traits)

    def _move(self, source: str, target: str, persons: float) -> None:
        for person in self._pick(source, persons):
            person.state = target

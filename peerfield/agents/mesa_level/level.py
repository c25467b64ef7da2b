"""The Mesa model as a Level."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.agents.mesa_level.model import ContagionModel
from peerfield.agents.mesa_level.person import Person
from peerfield.model.level import ModelLevel
from peerfield.model.protocols import Floats, People

if TYPE_CHECKING:
    from peerfield.agents.mesa_level.simulator import MesaSimulator

_BOOKKEEPING = {"model", "unique_id", "pos", "seen", "_state"}


class ContagionLevel(ModelLevel):
    whole_people = True

    def __init__(self, simulator: "MesaSimulator") -> None:
        super().__init__(simulator, simulator.agents)
        self._network = simulator.network

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        model = self.model.with_values(self.inputs)
        self.world = ContagionModel(
            model, agents=int(self._persons), network=self._network, seed=seed
        )

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.world.set_parameters(**values)

    def _advance(self, until: float) -> None:
        self.world.advance(until)

    def traced(self) -> Floats:
        counters = [
            sum(self.world.moved[move] for move in moves) for moves in self.process.counters
        ]
        return np.array([*self.world.counts.values(), *counters], float)

    def _pick(self, state: str, persons: float) -> list[Person]:
        members = [person for person in self.world.people if person.state == state]
        return list(self.world.random.sample(members, int(persons)))

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            records = people.traits.get(state, [])
            for index in range(int(persons)):
                person = self.world.add_person(state)
                if len(records) == persons:
                    person.__dict__.update(records[index])
                    self.world.timeline.reschedule(person)

    def _remove(self, counts: Mapping[str, float]) -> People:
        traits: dict[str, list[dict[str, Any]]] = {}
        for state, persons in counts.items():
            for person in self._pick(state, persons):
                person.remove()
                traits.setdefault(state, []).append(
                    {k: v for k, v in vars(person).items() if k not in _BOOKKEEPING}
                )
        return People(dict(counts), traits)

    def _move(self, source: str, target: str, persons: float) -> None:
        for person in self._pick(source, persons):
            person.state = target

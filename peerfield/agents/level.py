"""The compiled agents as a Level."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from peerfield.agents import shelves
from peerfield.agents.changes import move_counts, move_person, pick
from peerfield.agents.crowd import Crowd, Numbers, enlarged
from peerfield.agents.engine import Run, too_many_people
from peerfield.agents.rewiring import has_room
from peerfield.agents.rules import AGENTS_PER_UNIT, Rules
from peerfield.model.level import ModelLevel
from peerfield.model.protocols import Floats, People
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel
from peerfield.support.reference import refer

if TYPE_CHECKING:
    from peerfield.agents.simulator import AgentSimulator


class AgentLevel(ModelLevel):
    whole_people = True

    def __init__(self, simulator: "AgentSimulator") -> None:
        super().__init__(simulator, simulator.agents)
        self._engine = simulator.steered_engine
        self.run: Run | None = None

    @property
    def crowd(self) -> Crowd:
        assert self.run is not None
        return self.run.crowd

    def _constants(self) -> Floats:
        values = {**self.process.leaf_values(self.inputs), AGENTS_PER_UNIT: self._scale}
        return np.asarray(self._engine.code.constants(values, 1)[0])

    def _reset(self, seed: int) -> None:
        sizes = self._initial_sizes()
        constants = self._constants()
        self.run = self.run or Run(self._engine, len(constants))
        self.run.begin(constants, sizes, int(self._persons), seed)

    def _advance(self, until: float) -> None:
        assert self.run is not None
        self.run.record(
            np.array([until]), np.empty((1, len(self.process.states) + len(self.process.moves)))
        )

    def traced(self) -> Floats:
        counters = [self.crowd.moved[list(moves)].sum() for moves in self.process.counters]
        return np.concatenate([self.crowd.counts[:-1], counters])

    def _interrupt(self) -> None:
        """What was drawn about the future no longer holds."""
        clock = self.crowd.clock[0]
        clock["next_time"] = math.nan
        if not self.process.step:
            clock["time"] = self.time

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.crowd.constants[:] = self._constants()
        self._interrupt()
        if self.crowd.networked and not self.process.step:
            self.crowd.clock["status"] = (
                shelves.UNBOUNDED
            )  # Has everyone's ceiling worked out anew.

    def _shift(self, source: str | None, target: str | None, persons: float) -> Numbers:
        """Returns the places concerned."""
        assert self.run is not None
        rules, states = self._engine.rules, [*self.process.states, None]
        if source is None and self.population + persons > self._engine.most_people:
            raise PeerfieldError(too_many_people(self._engine.most_people, self.time))
        self._interrupt()
        places, done = np.empty(int(persons) if self.crowd.networked else 0, np.int32), 0
        while True:
            done += _shift(
                rules,
                self.crowd,
                states.index(source),
                states.index(target),
                int(persons) - done,
                places[done:],
            )
            if done == persons:
                return places
            self.run.crowd = enlarged(self.crowd)

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            self._shift(None, state, persons)

    def _remove(self, counts: Mapping[str, float]) -> People:
        for state, persons in counts.items():
            self._shift(state, None, persons)
        return People(dict(counts))

    def _move(self, source: str, target: str, persons: float) -> None:
        self._shift(source, target, persons)


@kernel
def _shift(rules: Rules, crowd: Crowd, old: int, new: int, people: int, places: Numbers) -> int:
    """Returns how many were moved before room ran out."""
    rules, crowd = refer(rules), refer(crowd)
    if not crowd.networked:
        move_counts(rules, crowd, old, new, people)
        return people
    for index in range(people):
        if old == rules.nobody and not has_room(rules, crowd):
            return index
        places[index] = pick(rules, crowd, old)
        move_person(rules, crowd, places[index], new)
    return people

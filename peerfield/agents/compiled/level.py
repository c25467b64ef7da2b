"""The compiled agents as a Level."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.agents.compiled import shelves
from peerfield.agents.compiled.changes import move_counts, move_person, pick
from peerfield.agents.compiled.crowd import Crowd, Numbers, enlarged
from peerfield.agents.compiled.engine import Engine, Run, blank_record, too_many_people, traced_from
from peerfield.agents.compiled.rewiring import has_room
from peerfield.agents.compiled.rules import AGENTS_PER_UNIT, Rules, attribute_names
from peerfield.core.level import Watch
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.data.networks.network import Network
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel
from peerfield.support.reference import refer
from peerfield.support.steps import step_time, steps_by

if TYPE_CHECKING:
    from peerfield.agents.compiled.simulator import AgentSimulator


class AgentLevel(ModelLevel):
    whole_people = True

    simulator: "AgentSimulator"

    def __init__(self, simulator: "AgentSimulator") -> None:
        super().__init__(simulator)
        self.run: Run | None = None
        self._attributes = attribute_names(self.process, simulator.network)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "run": self.run and self.run.crowd}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "run": None})
        if crowd := state["run"]:
            self.run = Run(self._engine, len(crowd.constants))
            self.run.crowd = crowd

    @property
    def _engine(self) -> Engine:
        return self.simulator.steered_engine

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
        self._carried = self.carried({})
        self.run.begin(constants, sizes, int(self._persons), seed)

    def _advance(self, until: float) -> None:
        assert self.run is not None
        self.run.record(np.array([until]), blank_record(self.process, 1))

    def traced(self) -> Floats:
        crowd = self.crowd
        record = np.concatenate([crowd.counts[:-1], crowd.moved, crowd.integrals])
        return self._traced(record[:, None])[:, 0]

    def _traced(self, record: Floats) -> Floats:
        traced = traced_from(self.process, record)
        traced[len(self.process.states) :] += self._carried[:, None]
        return traced

    def memory(self) -> dict[str, Any]:
        memory = super().memory()
        if self.network is not None:
            memory["people"] = self._people_now
            if not self.network.mixed:
                memory["ties"] = self._ties_now
        return memory

    def _people_now(self) -> tuple[Integers, dict[str, Floats]]:
        """Each place's state and attributes: see `Cohorts.recall`."""
        places, first = self.crowd.clock[0]["places"], self._engine.rules.tally_count
        attributes = zip(self._attributes, self.crowd.tallies[:places, first:].T, strict=True)
        return self.crowd.state[:places].astype(np.int64), dict(attributes)

    def _ties_now(self) -> tuple[Network, Integers]:
        """The network as rewiring has left it, and everyone's state."""
        crowd = self.crowd
        living = crowd.state[: crowd.clock[0]["places"]] < len(self.process.states)
        tied, number = (
            np.flatnonzero(crowd.mate[: crowd.clock[0]["ends"]] >= 0),
            living.cumsum() - 1,
        )
        network = Network.from_ties(
            int(living.sum()),
            number[crowd.audience[tied]],
            number[crowd.owner[tied]],
            directed=crowd.directed,
        )
        return network, crowd.state[: len(living)][living].astype(np.int64)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self._carried, clock = self.carried(memory), self.crowd.clock[0]
        clock["integrated_to"] = time
        if step := self.process.step:
            clock["steps"] = steps_by(self.start, step, time)
            clock["time"] = step_time(self.start, step, clock["steps"])
        self._inputs_changed({})

    def trace_until(
        self, times: Floats, looks: Any, watch: Watch | None, out: Floats | None
    ) -> int:
        """The kernel pauses every so many events, so that a watch is asked when there is news."""
        if watch is None:
            return super().trace_until(times, looks, watch, out)
        assert self.run is not None
        record = blank_record(self.process, len(times))
        count = self.run.record(
            times, record, lambda: bool(watch.due(self.crowd.counts[:-1])), watch.events
        )
        if out is not None:
            out[:, :count] = self._traced(record[:count].T)
        if count:
            self.time = float(times[count - 1])
        if count < len(times):
            self.advance(self.crowd.clock[0]["time"].clip(min=self.time))
        return count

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

    def _shift(
        self, source: str | None, target: str | None, persons: float, wanted: Any = -1
    ) -> Numbers:
        """Returns the places concerned. Those `wanted` are taken if they are in the
        source state.
        """
        assert self.run is not None
        rules, states = self._engine.rules, [*self.process.states, None]
        if source is None and self.population + persons > self._engine.most_people:
            raise PeerfieldError(too_many_people(self._engine.most_people, self.time))
        self._interrupt()
        places, done = (
            np.full(int(persons), wanted, np.int32)
            if self.crowd.networked
            else np.empty(0, np.int32),
            0,
        )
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
        first = self._engine.rules.tally_count
        for state, persons in people.counts.items():
            records = people.traits.get(state, [])
            records = records if len(records) == persons and self.crowd.networked else []
            places = self._shift(
                None, state, persons, [record.get("place", -1) for record in records] or -1
            )
            for index, name in enumerate(self._attributes if records else (), first):
                self.crowd.tallies[places, index] = [
                    r.get(name, old)
                    for r, old in zip(records, self.crowd.tallies[places, index], strict=True)
                ]
                self._inputs_changed({})

    def _remove(self, counts: Mapping[str, float]) -> People:
        people, first = People(dict(counts)), self._engine.rules.tally_count
        for state, persons in counts.items():
            places = self._shift(state, None, persons)
            rows = zip(places.tolist(), self.crowd.tallies[places, first:].tolist(), strict=True)
            if self.crowd.networked:
                people.traits[state] = [
                    {"place": place, **dict(zip(self._attributes, row, strict=True))}
                    for place, row in rows
                ]
        return people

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
        if not (
            0 <= places[index] < crowd.clock[0]["places"] and crowd.state[places[index]] == old
        ):
            if old == rules.nobody and not has_room(rules, crowd):
                return index
            places[index] = pick(rules, crowd, old)
        move_person(rules, crowd, places[index], new)
    return people

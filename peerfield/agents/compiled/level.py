"""The compiled agents as a Level.

The one kernel here moves people between states, or in or out, with the same steps as an event
(`changes`). `population` says what its arrays hold.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerfield.agents.compiled.changes import move_counts, move_person, random_place
from peerfield.agents.compiled.copies import AgentCopies
from peerfield.agents.compiled.engine import CompiledSimulator, Engine, Run
from peerfield.agents.compiled.half_edges import Indices
from peerfield.agents.compiled.population import Population, enlarged
from peerfield.agents.compiled.rewiring import has_room
from peerfield.agents.compiled.scalars import STALE_CEILINGS
from peerfield.agents.compiled.tables import TransitionTables, attribute_names
from peerfield.agents.guards import too_many_people
from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.records import blank_records, traced_from
from peerfield.core.copies import Copies, Particles
from peerfield.core.level import Watch
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.data.networks.network import Network
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import fresh_streams
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel
from peerfield.support.reference import refer
from peerfield.support.steps import step_time, steps_by
from peerfield.support.workers import Workers

_ANY_PLACE = -1


class AgentLevel(ModelLevel):
    whole_people = True

    simulator: CompiledSimulator

    def __init__(self, simulator: CompiledSimulator) -> None:
        super().__init__(simulator)
        self.run: Run | None = None
        self._attributes = attribute_names(self.process, simulator.network)

    def __getstate__(self) -> dict[str, Any]:
        """Of the run, only the population travels: its engine is machine code."""
        population = None if self.run is None else self.run.population
        return {**super().__getstate__(), "run": population}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({**state, "run": None})
        population = state["run"]
        if population is not None:
            self.run = Run(self._engine, population)

    @property
    def _engine(self) -> Engine:
        return self.simulator.steered_engine

    @property
    def _run(self) -> Run:
        assert self.run is not None
        return self.run

    def _constants(self) -> Floats:
        values = {**self.process.leaf_values(self.inputs), AGENTS_PER_UNIT: self._scale}
        return np.asarray(self._engine.code.constants(values, 1)[0])

    def _reset(self, seed: int) -> None:
        sizes = self._initial_sizes()
        constants = self._constants()
        if self.run is None:
            self.run = Run(self._engine, self._engine.new_population(len(constants)))
        self._carried = self.carried({})
        self.run.begin(constants, sizes, int(self._persons), seed)

    def _advance(self, until: float) -> None:
        self._run.record(np.array([until]), blank_records(self.process, 1))

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        return self.particles_at_once(workers)

    def particles_at_once(self, workers: Workers) -> Particles | None:
        return AgentCopies(self.simulator, workers)

    def _reseed(self, seed: int) -> None:
        self._run.population.stream[:] = fresh_streams(seed, 1)[0]
        self._forget_next_time()

    def traced(self) -> Floats:
        population = self._run.population
        record = np.concatenate([population.counts[:-1], population.moved, population.integrals])
        return self._traced(record[:, None])[:, 0]

    def _traced(self, records: Floats) -> Floats:
        """From a record in each column."""
        traced = traced_from(self.process, records)
        traced[len(self.process.states) :] += self._carried[:, None]
        return traced

    def trace_until(
        self, times: Floats, looks: Flags, watch: Watch | None, out: Floats | None
    ) -> int:
        """The kernel pauses every so many events, so that a watch is asked when there is news."""
        if watch is None:
            return super().trace_until(times, looks, watch, out)
        run = self._run

        def is_due() -> bool:
            return bool(watch.due(run.population.counts[:-1]))

        records = blank_records(self.process, len(times))
        passed = run.record(times, records, is_due, watch.events)
        if out is not None:
            out[:, :passed] = self._traced(records[:passed].T)
        if passed:
            self.time = float(times[passed - 1])
        if passed < len(times):
            paused_at = run.population.scalars[0]["time"]
            self.advance(max(paused_at, self.time))
        return passed

    def memory(self) -> dict[str, Any]:
        memory = super().memory()
        if self.network is not None:
            memory["people"] = self._people_now
            if not self.network.mixed:
                memory["ties"] = self._ties_now
        return memory

    def _states_now(self) -> Integers:
        population = self._run.population
        return population.state[: population.scalars[0]["places"]].astype(np.int64)

    def _attribute_table(self) -> Floats:
        """A view by place and attribute."""
        return self._run.population.tallies[:, self._engine.tables.tally_count :]

    def _people_now(self) -> tuple[Integers, dict[str, Floats]]:
        """Each place's state and attributes: see `Cohorts.recall`."""
        states = self._states_now()
        columns = self._attribute_table()[: len(states)].T
        return states, dict(zip(self._attributes, columns, strict=True))

    def _ties_now(self) -> tuple[Network, Integers]:
        """The network as rewiring has left it, and everyone's state."""
        population = self._run.population
        states = self._states_now()
        occupied = states != self._engine.tables.outside
        number = occupied.cumsum() - 1
        tied = np.flatnonzero(population.mate[: population.scalars[0]["half_edges"]] >= 0)
        network = Network.from_ties(
            int(occupied.sum()),
            number[population.neighbour[tied]],
            number[population.owner[tied]],
            directed=population.directed,
        )
        return network, states[occupied]

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self._carried = self.carried(memory)
        scalars = self._run.population.scalars[0]
        scalars["integrated_to"] = time
        if step := self.process.step:
            scalars["steps"] = steps_by(self.start, step, time)
            scalars["time"] = step_time(self.start, step, scalars["steps"])
        self._rates_changed()

    def _forget_next_time(self) -> None:
        """What was drawn about the future no longer holds."""
        scalars = self._run.population.scalars[0]
        scalars["next_time"] = math.nan
        if not self.process.step:
            scalars["time"] = self.time

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self._rates_changed()

    def _rates_changed(self) -> None:
        population = self._run.population
        population.constants[:] = self._constants()
        self._forget_next_time()
        if population.networked and not self.process.step:
            population.scalars["status"] = STALE_CEILINGS

    def _transfer(
        self, source: str | None, target: str | None, persons: float, wanted: Sequence[int] = ()
    ) -> Indices:
        """Move people, where the state None is outside. Returns their places, if they have any.

        The places `wanted` are taken if they are in the source state, and random ones if not.
        """
        run = self._run
        engine = self._engine
        if source is None and self.population + persons > engine.most_people:
            raise PeerfieldError(too_many_people(engine.most_people, self.time))
        self._forget_next_time()
        states = [*self.process.states, None]
        old = states.index(source)
        new = states.index(target)
        places = np.empty(0, np.int32)
        if run.population.networked:
            places = np.full(int(persons), wanted or _ANY_PLACE, np.int32)
        done = 0
        while True:
            left = int(persons) - done
            done += _move_people(engine.tables, run.population, old, new, left, places[done:])
            if done == persons:
                return places
            run.population = enlarged(run.population)

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            traits = people.traits.get(state, [])
            if len(traits) == persons and self._run.population.networked:
                self._add_with_traits(state, traits)
            else:
                self._transfer(None, state, persons)

    def _add_with_traits(self, state: str, traits: Sequence[Mapping[str, Any]]) -> None:
        """Those who are back get their own place, if it is still vacant."""
        wanted = [own.get("place", _ANY_PLACE) for own in traits]
        places = self._transfer(None, state, len(traits), wanted)
        if not self._attributes:
            return
        table = self._attribute_table()
        for column, name in enumerate(self._attributes):
            inherited = zip(traits, table[places, column], strict=True)
            table[places, column] = [own.get(name, value) for own, value in inherited]
        self._rates_changed()

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict(counts))
        for state, persons in counts.items():
            places = self._transfer(state, None, persons)
            if self._run.population.networked:
                rows = self._attribute_table()[places].tolist()
                people.traits[state] = [
                    {"place": place, **dict(zip(self._attributes, row, strict=True))}
                    for place, row in zip(places.tolist(), rows, strict=True)
                ]
        return people

    def _move(self, source: str, target: str, persons: float) -> None:
        self._transfer(source, target, persons)


@kernel
def _move_people(
    tables: TransitionTables,
    population: Population,
    old: int,
    new: int,
    people: int,
    places: Indices,
) -> int:
    """Returns how many were moved before room ran out. `places` wanted become those taken."""
    tables = refer(tables)
    population = refer(population)
    if not population.networked:
        move_counts(tables, population, old, new, people)
        return people
    for index in range(people):
        wanted = places[index]
        exists = 0 <= wanted < population.scalars[0]["places"]
        if not (exists and population.state[wanted] == old):
            if old == tables.outside and not has_room(tables, population):
                return index
            places[index] = random_place(tables, population, old)
        move_person(tables, population, places[index], new)
    return people

"""The compiled agents as a Level. `population` says what its arrays hold."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerfield.agents.compiled.changes import move_people
from peerfield.agents.compiled.copies import AgentCopies
from peerfield.agents.compiled.engine import CompiledSimulator, Engine, Run
from peerfield.agents.compiled.half_edges import Indices
from peerfield.agents.compiled.link_layout import OFF
from peerfield.agents.compiled.population import enlarged
from peerfield.agents.compiled.scalars import STALE_CEILINGS
from peerfield.agents.guards import too_many_people
from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.records import blank_records, traced_from
from peerfield.agents.tie_kinds import NO_TURNOVER
from peerfield.core.copies import Copies, Particles
from peerfield.core.level import Watch
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues, Node, leaf
from peerfield.model.attributes import rank_name
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import fresh_streams
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.steps import step_time, steps_by
from peerfield.support.workers import Workers

_ANY_PLACE = -1


class AgentLevel(ModelLevel):
    whole_people = True

    simulator: CompiledSimulator

    def __init__(self, simulator: CompiledSimulator) -> None:
        super().__init__(simulator)
        self.run: Run | None = None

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

    @property
    def _values(self) -> LeafValues:
        return self.process.leaf_values(self.inputs)

    def _constants(self) -> Floats:
        values = {**self._values, AGENTS_PER_UNIT: self._scale}
        return np.asarray(self._engine.code.constants(values, 1)[0])

    def _reset(self, seed: int) -> None:
        sizes = self._initial_sizes()
        constants = self._constants()
        engine = self._engine
        people = int(self._persons)
        if self.run is None or (engine.places_by_run and people > len(self.run.population.state)):
            self.run = Run(engine, engine.new_population(len(constants), people))
        self._carried = self.carried({})
        if engine.deals_people:
            engine.deal(self.run.population, sizes, people, seed, self._values)
        self.run.begin(constants, sizes, people, seed)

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
        parts = [self._counts(), population.moved, population.integrals]
        if self.process.subgroups:
            parts.append(np.array(self._engine.subgroup_sizes(population, self._values)))
        return self._traced(np.concatenate(parts)[:, None])[:, 0]

    def _counts(self) -> Floats:
        return self._run.population.counts[: len(self.process.states)]

    def counts(self) -> dict[str, float]:
        return dict(zip(self.process.states, self._counts().tolist(), strict=True))

    def _traced(self, records: Floats) -> Floats:
        """From a record in each column."""
        traced = traced_from(self.process, records)
        totals = slice(len(self.process.states), self.simulator.observer.first_subgroup)
        traced[totals] += self._carried[:, None]
        return traced

    def trace_until(
        self, times: Floats, looks: Flags, watch: Watch | None, out: Floats | None
    ) -> int:
        """The kernel pauses every so many events, so that a watch is asked when there is news."""
        if watch is None or self.process.subgroups:
            return super().trace_until(times, looks, watch, out)
        run = self._run

        def is_due() -> bool:
            return bool(watch.due(self._counts()))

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
        if self._run.population.networked:
            memory["people"] = self._people_now
        if self.network is not None and not self.network.mixed:
            memory["ties"] = self._ties_now
        return memory

    def _states_now(self) -> Integers:
        population = self._run.population
        return population.state[: population.scalars[0]["places"]].astype(np.int64)

    def _columns(self) -> dict[Node, Floats]:
        population = self._run.population
        return self._engine.columns(population, population.scalars[0]["places"])

    def _named_columns(self) -> dict[str, Floats]:
        """Views by place, of each attribute and rank."""
        return {
            rank_name(node.value) if node.op == "rank" else node.value: column
            for node, column in self._columns().items()
        }

    def _people_now(self) -> tuple[Integers, dict[str, Floats]]:
        """Each place's state and attributes: see `Cohorts.recall`."""
        return self._states_now(), self._named_columns()

    def _ties_now(self) -> tuple[Network, Integers]:
        """The network as rewiring has left it, and everyone's state."""
        population = self._run.population
        states = self._states_now()
        if self._engine.tables.has_links:
            links = population.links
            looking = np.flatnonzero((links["previous"] != OFF) & links["looks"])
            ends = links["neighbour"][looking ^ 1], links["neighbour"][looking]
            return Network.from_ties(len(states), *ends, directed=not links["looks"].all()), states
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
        before = scalars["time"]
        if step := self.process.step:
            scalars["steps"] = steps_by(self.start, step, time)
            scalars["time"] = step_time(self.start, step, scalars["steps"])
        self._rates_changed()
        if self.process.waits:  # They all begin now.
            for field in ("time", "since"):
                self._run.population.queue[field] += scalars["time"] - before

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
        population.scalars["stale_waits"] = True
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
        if None in (source, target) and engine.tables.has_links:
            raise PeerfieldError(NO_TURNOVER)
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
            done += move_people(engine.tables, run.population, old, new, left, places[done:])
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
        columns = self._portable_columns()
        if not columns:
            return
        for name, column in columns.items():
            inherited = zip(traits, column[places], strict=True)
            column[places] = [own.get(name, value) for own, value in inherited]
        brought = traits[0].keys()
        drawn = self._engine.attributes.drawn
        if lost := [name for name in drawn if name in brought and rank_name(name) not in brought]:
            warn(f"People who join draw their {listing(lost)} anew, in place of their own.")
        self._rates_changed()

    def _portable_columns(self) -> dict[str, Floats]:
        attributes = self._engine.attributes
        columns = self._named_columns()
        return {
            name: columns[name]
            for name in (*attributes.portable, *map(rank_name, attributes.drawn))
        }

    def _traits(self, places: Indices) -> list[dict[str, Any]]:
        """What people take along: their attributes, and their ranks in those that are drawn."""
        attributes = self._engine.attributes
        table = {name: column[places] for name, column in self._portable_columns().items()}
        own = {node: column[places] for node, column in self._columns().items()}
        for name in attributes.drawn:
            table[name] = attributes.values(leaf("attribute", name), own, self._values, len(places))
        rows = zip(places.tolist(), *(column.tolist() for column in table.values()), strict=True)
        return [dict(zip(["place", *table], row, strict=True)) for row in rows]

    def _remove(self, counts: Mapping[str, float]) -> People:
        people = People(dict(counts))
        for state, persons in counts.items():
            places = self._transfer(state, None, persons)
            if self._run.population.networked:
                people.traits[state] = self._traits(places)
        return people

    def _move(self, source: str, target: str, persons: float) -> None:
        self._transfer(source, target, persons)

    def move_targeted(
        self, source: str, target: str, persons: float, reached: float, score: Node
    ) -> None:
        moved = int(self._checked_move(source, target, persons))
        old = self.process.states.index(source)
        head_counts = moved, round(reached)
        places = self._engine.targeted(self._run.population, old, head_counts, score, self._values)
        if moved:
            self._transfer(source, target, moved, places.tolist())

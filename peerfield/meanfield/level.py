"""Equations as a Level."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.core.copies import Copies, Particles, state_numbers
from peerfield.core.level import Watch
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.expressions.tree import Node
from peerfield.meanfield.copies import EquationCopies
from peerfield.meanfield.simulator import EquationSimulator, raise_first
from peerfield.model.attributes import rank_name
from peerfield.model.head_count import PERSONS
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import listing, warn
from peerfield.support.workers import Workers

_SEEDS = 2**63  # As many as fit in a signed 64-bit integer.


class OdeLevel(ModelLevel):
    """One run of any level of equations. `unknowns` has a single row, in the model's units."""

    simulator: EquationSimulator

    def _reset(self, seed: int) -> None:
        sizes = self._initial_sizes()[None]
        self._first_values = self._values = self.process.leaf_values(self.inputs)
        self.unknowns = self.simulator.unknowns_at(sizes, self._values, np.array([seed]))
        self._inputs_changed({})
        self._rng = np.random.default_rng(seed) if self.random else None

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        new = {**self.process.leaf_values(self.inputs), PERSONS: self._persons}
        self.simulator.change_values(self.unknowns, self._first_values, self._values, new)
        self._values = new
        self._constants = self.simulator.engine.constants(new, 1)

    def _advance(self, until: float) -> None:
        no_output = np.empty((0, 1, 1))
        self._solve(np.array([until]), no_output)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        vector = self.unknowns[0]
        totals = slice(len(self.process.states), self.simulator.observer.first_subgroup)
        vector[totals] = self.carried(memory) / self.persons_per_unit
        self.simulator.recall_at(vector, memory, self.persons_per_unit, self._values)

    def memory(self) -> dict[str, Any]:
        cohorts = self.simulator.cohorts
        if cohorts is None:
            return super().memory()
        places = cohorts.places(self.unknowns[0, self.simulator.observer.traced :])
        return {**super().memory(), "cohorts": (cohorts, places * self.persons_per_unit)}

    def trace_until(
        self, times: Floats, looks: Flags, watch: Watch | None, out: Floats | None
    ) -> int:
        """With a watch, in one call of the solver, which then goes back to where it was due."""
        if watch is None or self.random:
            return super().trace_until(times, looks, watch, out)
        path = np.empty((self.unknowns.shape[1], 1, len(times)))
        self._solve(times, path)
        traced = self.simulator.traced(path, self._values)[:, 0] * self.persons_per_unit
        counts = traced[: len(self.process.states)]
        stops = np.flatnonzero(looks & watch.due(counts))
        passed = int(stops[0]) + 1 if stops.size else len(times)
        if out is not None:
            out[:, :passed] = traced[:, :passed]
        self.unknowns[0] = path[:, 0, passed - 1]
        self.time = float(times[passed - 1])
        return passed

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        # With noise, the engine's copies do not make the very runs that Levels make.
        return None if self.random else self.particles_at_once(workers)

    def particles_at_once(self, workers: Workers) -> Particles | None:
        return EquationCopies(self.simulator, workers) if self.simulator.releases_gil else None

    def traced(self) -> Floats:
        now = self.unknowns.T[..., None]
        traced = self.simulator.traced(now, self._values)[:, 0, 0] * self.persons_per_unit
        states = len(self.process.states)
        traced[:states] = np.maximum(traced[:states], 0)  # With noise, a counter can be negative.
        return np.asarray(traced)

    def counts(self) -> dict[str, float]:
        """Without the work of reading subgroups."""
        states = self.process.states
        persons = np.maximum(self.unknowns[0, : len(states)] * self.persons_per_unit, 0)
        return dict(zip(states, persons.tolist(), strict=True))

    def _solve(self, times: Floats, out: Floats) -> None:
        seeds = None if self._rng is None else self._rng.integers(0, _SEEDS, 1)
        engine = self.simulator.engine
        raise_first(engine.solve(self._constants, self.unknowns, self.time, times, out, seeds))

    def _index(self, state: str | None) -> int | None:
        return None if state is None else self.process.states.index(state)

    def _move(self, source: str, target: str | None, persons: float) -> None:
        size = persons / self.persons_per_unit
        self.simulator.shift(self.unknowns[0], self._index(source), self._index(target), size)

    def move_targeted(
        self, source: str, target: str, persons: float, reached: float, score: Node
    ) -> None:
        self.simulator.shift_targeted(
            self.unknowns[0],
            *state_numbers(self.model, source, target),
            persons / self.persons_per_unit,
            reached / self.persons_per_unit,
            score,
            self._values,
        )

    def _add(self, people: People) -> None:
        self._warn_of_lost_attributes(people)
        for state, persons in people.counts.items():
            size = persons / self.persons_per_unit
            target = self.process.states.index(state)
            self.simulator.add(self.unknowns[0], target, size, self._values)

    def _warn_of_lost_attributes(self, people: People) -> None:
        cohorts = self.simulator.cohorts
        if cohorts is None:
            return
        given: set[str] = set()
        for records in people.traits.values():
            if len(records):
                given.update(records[0])
        if lost := [name for name in cohorts.attributes if {name, rank_name(name)} & given]:
            warn(
                f"People who join equations lose their own {listing(sorted(lost))}, and take that "
                "of others. The level agents keeps it."
            )

    def _remove(self, counts: Mapping[str, float]) -> People:
        for state, persons in counts.items():
            self._move(state, None, persons)
        return People(dict(counts))

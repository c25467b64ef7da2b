"""Equations as a Level."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Copies
from peerfield.core.level import Watch
from peerfield.core.model_level import ModelLevel
from peerfield.core.protocols import People
from peerfield.expressions.kinds import share_of
from peerfield.model.head_count import PERSONS
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.workers import Workers

if TYPE_CHECKING:
    from peerfield.meanfield.ode import OdeSimulator


class OdeLevel(ModelLevel):
    simulator: "OdeSimulator"

    def _reset(self, seed: int) -> None:
        self.unknowns = self.simulator.unknowns(self._initial_sizes()[None])
        self._inputs_changed({})
        self._rng = np.random.default_rng(seed) if self.random else None

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        leaves = {**self.process.leaf_values(self.inputs), PERSONS: self._persons}
        self._constants = self.simulator.engine.constants(leaves, 1)

    def _advance(self, until: float) -> None:
        out = np.empty((0, 1, 1))
        self._solve(np.array([until]), out)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self.unknowns[0, len(self.process.states) : self.simulator.observer.traced] = (
            self.carried(memory) / self._scale
        )

        self.simulator.recall(self.unknowns[0], memory, self._scale)

    def trace_until(
        self, times: Floats, looks: Any, watch: Watch | None, out: Floats | None
    ) -> int:
        """With a watch, in one call of the solver, which then goes back to where it was due."""
        if watch is None or self.random:
            return super().trace_until(times, looks, watch, out)
        path = np.empty((self.unknowns.shape[1], 1, len(times)))
        self._solve(times, path)
        traced = path[: self.simulator.observer.traced, 0] * self._scale
        stops = np.flatnonzero(looks & watch.due(traced[: len(self.process.states)]))
        count = int(stops[0]) + 1 if stops.size else len(times)
        if out is not None:
            out[:, :count] = traced[:, :count]
        self.unknowns[0] = path[:, 0, count - 1]
        self.time = float(times[count - 1])
        return count

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        if self.random or not self.simulator.releases_gil:
            return None
        return EquationCopies(self.simulator)

    def traced(self) -> Floats:
        traced = self.unknowns[0, : self.simulator.observer.traced] * self._scale
        states = len(self.process.states)
        traced[:states] = np.maximum(traced[:states], 0)  # With noise, a counter can be negative.
        return np.asarray(traced)

    def _solve(self, times: Floats, out: Floats) -> None:
        seeds = [] if self._rng is None else [self._rng.integers(0, 2**63, 1)]
        for problem in self.simulator.engine.solve(
            self._constants, self.unknowns, self.time, times, out, *seeds
        ).values():
            raise PeerfieldError(problem)

    def _move(self, source: str | None, target: str | None, persons: float) -> None:
        old, new = (
            None if state is None else self.process.states.index(state)
            for state in (source, target)
        )
        self.simulator.shift(self.unknowns[0], old, new, persons / self._scale)

    def _add(self, people: People) -> None:
        cohorts = self.simulator.cohorts
        given = {name for records in people.traits.values() for one in records[:1] for name in one}
        if cohorts and (lost := given.intersection(cohorts.attributes)):
            warn(
                f"People who join equations lose their own {listing(sorted(lost))}, and take that "
                "of others. The level agents keeps it."
            )
        for state, persons in people.counts.items():
            self._move(None, state, persons)

    def _remove(self, counts: Mapping[str, float]) -> People:
        for state, persons in counts.items():
            self._move(state, None, persons)
        return People(dict(counts))


class EquationCopies:
    """Deterministic equations, which the solver takes all at once."""

    def __init__(self, simulator: "OdeSimulator") -> None:
        self._simulator = simulator
        self._process = simulator.process

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        self._inputs: dict[str, Any] = {
            **{name: p.value for name, p in self._process.parameters.items()},
            **values,
        }
        sizes = self._process.initial_sizes(self._process.leaf_values(self._inputs), len(seeds))
        for problem in self._process.initial_problems(sizes).values():
            raise PeerfieldError(problem)
        self._per_unit = np.where(
            sizes.any(axis=1),
            share_of(self._simulator.head_counts(sizes), sizes.sum(axis=1)),
            1,
        )
        self._unknowns, self._time = self._simulator.unknowns(sizes), self._simulator.model.start

    def observe(self) -> dict[str, Floats]:
        observer = self._simulator.observer
        return dict(
            observer.now(
                np.maximum(self._unknowns[:, : observer.traced].T, 0), self._time, self._inputs
            )
        )

    def persons_per_unit(self) -> Floats:
        return self._per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        old, new = map(self._process.states.index, (source, target))
        for row in np.flatnonzero(persons):
            self._simulator.shift(self._unknowns[row], old, new, persons[row] / self._per_unit[row])

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._inputs.update(inputs)
        solver, rows = self._simulator.engine, len(self._unknowns)
        constants = solver.constants(self._process.leaf_values(self._inputs), rows)
        for problem in solver.solve(
            constants, self._unknowns, self._time, np.array([until]), np.empty((0, rows, 1))
        ).values():
            raise PeerfieldError(problem)
        self._time = until

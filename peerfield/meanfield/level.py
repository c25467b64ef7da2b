"""Equations as a Level."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.model.model_level import ModelLevel
from peerfield.model.protocols import Floats, People
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.meanfield.ode import OdeSimulator


class OdeLevel(ModelLevel):
    def __init__(self, simulator: "OdeSimulator") -> None:
        super().__init__(simulator, simulator.persons)
        self._ode, self._solver = simulator, simulator.engine

    def _reset(self, seed: int) -> None:
        self.unknowns = self._ode.unknowns(self._initial_sizes()[None])
        self._inputs_changed({})
        self._rng = np.random.default_rng(seed) if self.random else None

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self._constants = self._solver.constants(self.process.leaf_values(self.inputs), 1)

    def _advance(self, until: float) -> None:
        out = np.empty((0, 1, 1))
        self._solve(np.array([until]), out)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self.unknowns[0, len(self.process.states) : self.simulator.observer.traced] = (
            self.carried(memory) / self._scale
        )

        self._ode.recall(self.unknowns[0], memory, self._scale)

    def trace_until(
        self, times: Floats, out: Floats, due: Callable[[Floats], Any], events: int
    ) -> int:
        """In one call of the solver, which then goes back to where it was first due."""
        path = np.empty((self.unknowns.shape[1], 1, len(times)))
        self._solve(times, path)
        traced = path[: len(out), 0] * self._scale
        stops = np.flatnonzero(due(traced))
        count = int(stops[0]) + 1 if stops.size else len(times)
        out[:, :count], self.unknowns[0], self.time = (
            traced[:, :count],
            path[:, 0, count - 1],
            float(times[count - 1]),
        )
        return count

    def traced(self) -> Floats:
        return np.maximum(self.unknowns[0, : self.simulator.observer.traced], 0) * self._scale

    def _solve(self, times: Floats, out: Floats) -> None:
        seeds = [] if self._rng is None else [self._rng.integers(0, 2**63, 1)]
        for problem in self._solver.solve(
            self._constants, self.unknowns, self.time, times, out, *seeds
        ).values():
            raise PeerfieldError(problem)

    def _move(self, source: str | None, target: str | None, persons: float) -> None:
        old, new = (
            None if state is None else self.process.states.index(state)
            for state in (source, target)
        )
        self._ode.shift(self.unknowns[0], old, new, persons / self._scale)

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            self._move(None, state, persons)

    def _remove(self, counts: Mapping[str, float]) -> People:
        for state, persons in counts.items():
            self._move(state, None, persons)
        return People(dict(counts))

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

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self._constants = self._solver.code.constants(self.process.leaf_values(self.inputs), 1)

    def _advance(self, until: float) -> None:
        out = np.empty((0, 1, 1))
        for problem in self._solver.solve(
            self._constants, self.unknowns, self.time, np.array([until]), out
        ).values():
            raise PeerfieldError(problem)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self.unknowns[0, len(self.process.states) : self.simulator.observer.traced] = (
            self.carried(memory) / self._scale
        )

    def trace_until(
        self, times: Floats, out: Floats, due: Callable[[Floats], Any], events: int
    ) -> int:
        """In one call of the solver, which then goes back to where it was first due."""
        path = np.empty((self.unknowns.shape[1], 1, len(times)))
        for problem in self._solver.solve(
            self._constants, self.unknowns, self.time, times, path
        ).values():
            raise PeerfieldError(problem)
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

    def _shift(self, counts: Mapping[str, float], sign: int) -> None:
        for state, persons in counts.items():
            index = self.process.states.index(state)
            self.unknowns[0, index] = max(self.unknowns[0, index] + sign * persons / self._scale, 0)

    def _add(self, people: People) -> None:
        self._shift(people.counts, 1)

    def _remove(self, counts: Mapping[str, float]) -> People:
        self._shift(counts, -1)
        return People(dict(counts))

"""Many copies of a level of equations, which a policy steers together."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Cores, checked_inputs, state_numbers
from peerfield.expressions.kinds import share_of
from peerfield.meanfield.simulator import EquationSimulator, raise_first
from peerfield.support.arrays import Floats, Integers, Numbers
from peerfield.support.workers import Workers

# With many cohorts, one stiff row changes the method for all that are solved with it. So those go
# in spans of a fixed length, whatever the number of workers.
_SPAN_WITH_COHORTS = 64


class EquationCopies:
    """The `Copies` of deterministic equations. Each copy is one row for the solver."""

    def __init__(self, simulator: EquationSimulator, workers: Workers) -> None:
        self._simulator = simulator
        self._process = simulator.process
        self._cores = Cores(workers)

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        process = self._process
        self._time = self._simulator.model.start
        given = checked_inputs(self._simulator.model, values, self._time)
        self._inputs: dict[str, Numbers] = {**process.own_values, **given}
        sizes = process.initial_sizes(process.leaf_values(self._inputs), len(seeds))
        raise_first(process.initial_problems(sizes))
        persons_per_unit = share_of(self._simulator.head_counts(sizes), sizes.sum(axis=1))
        self._persons_per_unit = np.where(sizes.any(axis=1), persons_per_unit, 1)
        self._unknowns = self._simulator.unknowns(sizes)

    def observe(self) -> dict[str, Floats]:
        observer = self._simulator.observer
        traced = np.maximum(self._unknowns[:, : observer.traced].T, 0)
        return dict(observer.now(traced, self._time, self._inputs))

    def persons_per_unit(self) -> Floats:
        return self._persons_per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        old, new = state_numbers(self._simulator.model, source, target)
        sizes = persons / self._persons_per_unit
        rows = np.flatnonzero(persons)
        unknowns = self._unknowns
        if unknowns.shape[1] == self._simulator.observer.traced:
            unknowns[rows, old] = np.maximum(unknowns[rows, old] - sizes[rows], 0)
            unknowns[rows, new] = np.maximum(unknowns[rows, new] + sizes[rows], 0)
            return
        for row in rows:  # Only the level knows what becomes of its cohorts or pairs.
            self._simulator.shift(unknowns[row], old, new, sizes[row])

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._inputs.update(checked_inputs(self._simulator.model, inputs, self._time))
        rows = len(self._unknowns)
        constants = self._simulator.engine.constants(self._process.leaf_values(self._inputs), rows)
        span = _SPAN_WITH_COHORTS if self._simulator.cohorts else None
        self._cores.share(partial(self._solve, constants, np.array([until])), rows, span)
        self._time = until

    def _solve(self, constants: Floats, times: Floats, span: slice) -> None:
        unknowns = self._unknowns[span]
        no_output = np.empty((0, len(unknowns), 1))
        engine = self._simulator.engine
        raise_first(engine.solve(constants[span], unknowns, self._time, times, no_output))

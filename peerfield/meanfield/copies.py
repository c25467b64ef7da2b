"""Many copies of a level of equations, which a policy steers together."""

from collections.abc import Mapping

import numpy as np

from peerfield.core.budget import Budget
from peerfield.expressions.kinds import share_of
from peerfield.meanfield.simulator import EquationSimulator, raise_first
from peerfield.support.arrays import Floats, Integers, Numbers


class EquationCopies:
    """The `Copies` of deterministic equations. Each copy is one row for the solver."""

    def __init__(self, simulator: EquationSimulator) -> None:
        self._simulator = simulator
        self._process = simulator.process

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        process = self._process
        own_values = {node.value: value for node, value in process.leaf_values({}).items()}
        self._inputs: dict[str, Numbers] = {**own_values, **values}
        sizes = process.initial_sizes(process.leaf_values(self._inputs), len(seeds))
        raise_first(process.initial_problems(sizes))
        persons_per_unit = share_of(self._simulator.head_counts(sizes), sizes.sum(axis=1))
        self._persons_per_unit = np.where(sizes.any(axis=1), persons_per_unit, 1)
        self._unknowns = self._simulator.unknowns(sizes)
        self._time = self._simulator.model.start

    def observe(self) -> dict[str, Floats]:
        observer = self._simulator.observer
        traced = np.maximum(self._unknowns[:, : observer.traced].T, 0)
        return dict(observer.now(traced, self._time, self._inputs))

    def persons_per_unit(self) -> Floats:
        return self._persons_per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        source_index = self._process.states.index(source)
        target_index = self._process.states.index(target)
        for row in np.flatnonzero(persons):
            size = persons[row] / self._persons_per_unit[row]
            self._simulator.shift(self._unknowns[row], source_index, target_index, size)

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._inputs.update(inputs)
        engine = self._simulator.engine
        rows = len(self._unknowns)
        constants = engine.constants(self._process.leaf_values(self._inputs), rows)
        times = np.array([until])
        no_output = np.empty((0, rows, 1))
        raise_first(engine.solve(constants, self._unknowns, self._time, times, no_output))
        self._time = until

"""A model's equations as a function of a Gaussian filter's state, for many states at once.

A *state* is a column: the sizes (of stages, with `after`) and running totals, each drift's offset,
and then the totals as they were at some earlier times, which `moved(..., over = ...)` will need.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.meanfield.simulator import EquationSimulator
from peerfield.meanfield.stages.expansion import StagedProcess
from peerfield.support.arrays import Floats
from peerfield.uq.filters.state_space import StateSpace

Parameters = Mapping[str, Floats]


class Equations:
    def __init__(self, state_space: StateSpace, simulator: EquationSimulator) -> None:
        self._state_space = state_space
        self._simulator = simulator
        self._observer = simulator.observer
        states = len(simulator.process.states)
        self.sizes = slice(0, states)
        self.totals = slice(states, self._observer.traced)
        self.traced = slice(0, self._observer.traced)
        self.offsets = slice(self.traced.stop, self.traced.stop + len(state_space.drifts))
        self.effects = state_space.effects.reshape(len(state_space.channels), self.traced.stop)
        """Of process noise, by channel. Equations with stages have none."""

    def earlier_times(self, time: float, variables: Sequence[str]) -> list[float]:
        """Those after the start whose totals these variables need, to be reported at `time`."""
        return self._observer.earlier_times(time, variables)

    def initial(self, parameters: Parameters, count: int) -> tuple[Floats, dict[int, str]]:
        process = self._simulator.process
        sizes = process.initial_sizes(process.leaf_values(parameters), count)
        failures = process.initial_problems(sizes)
        sizes[list(failures)] = 0
        states = np.zeros((self.offsets.stop, count))
        states[self.sizes] = sizes.T
        return states, failures

    def values(self, states: Floats, parameters: Parameters) -> dict[str, Floats]:
        """Those of the estimated and the drifting parameters."""
        return {**parameters, **self._state_space.drifted(parameters, states[self.offsets])}

    def solve(
        self, states: Floats, parameters: Parameters, start: float, times: Floats
    ) -> tuple[Floats, dict[int, str]]:
        """What is traced, by state and time. One that fails stays where it was."""
        engine = self._simulator.engine
        count = states.shape[1]
        leaves = self._simulator.process.leaf_values(self.values(states, parameters))
        unknowns = np.array(states[self.traced].T, order="C")
        traces = np.empty((self.traced.stop, count, len(times)))
        failures = engine.solve(engine.constants(leaves, count), unknowns, start, times, traces)
        failed = list(failures)
        traces[:, failed] = states[self.traced, failed, None]
        return traces, failures

    def observe(
        self, traced: Floats, earlier: Mapping[float, Floats], time: float, values: Parameters
    ) -> Batch:
        """Every variable at one time. `earlier` has the totals at times before it."""
        batch = self._observer.at_one_time(traced, earlier, time, values)
        if isinstance(self._simulator.process, StagedProcess):
            batch.values = self._simulator.process.folded_values(batch.values)
        return batch

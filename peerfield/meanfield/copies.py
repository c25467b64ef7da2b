"""Many copies of a level of equations, which a policy or a filter runs together."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Cores, checked_inputs, repeats, selected, state_numbers
from peerfield.expressions.kinds import share_of
from peerfield.expressions.tree import Node, of_rows
from peerfield.meanfield.simulator import EquationSimulator, raise_first
from peerfield.model.head_count import PERSONS
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.workers import Workers

# With many cohorts, one stiff row changes the method for all that are solved with it. So those go
# in spans of a fixed length, whatever the number of workers.
_SPAN_WITH_COHORTS = 64
_NEXT_SEED = 0x2545F4914F6CDD1D  # Added for each period. Any large odd number would do.


class EquationCopies:
    """The `Particles` of equations. Each copy is one row for the solver."""

    def __init__(self, simulator: EquationSimulator, workers: Workers) -> None:
        self._simulator = simulator
        self._process = simulator.process
        self._cores = Cores(workers)

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget | None) -> None:
        process = self._process
        self._time = self._simulator.model.start
        given = checked_inputs(self._simulator.model, values, self._time)
        self._inputs: dict[str, Numbers] = {**process.own_values, **given}
        self._first_inputs = dict(self._inputs)
        process.check_requirements(self._inputs, len(seeds))
        sizes = process.initial_sizes(self._values(), len(seeds))
        raise_first(process.initial_problems(sizes))
        self._persons = self._simulator.head_counts(sizes)
        self._seeds = np.array(seeds, np.int64)
        persons_per_unit = share_of(self._persons, sizes.sum(axis=1))
        self._persons_per_unit = np.where(sizes.any(axis=1), persons_per_unit, 1)
        self._unknowns = self._simulator.unknowns_at(sizes, self._values(), self._seeds)

    def _values(self) -> dict[Node, Numbers]:
        return self._process.leaf_values(self._inputs)

    def observe(self) -> dict[str, Floats]:
        observer = self._simulator.observer
        traced = np.maximum(self.traced(), 0)
        return dict(observer.now(traced, self._time, self._inputs))

    def persons_per_unit(self) -> Floats:
        return self._persons_per_unit

    def traced(self) -> Floats:
        traced = self._simulator.traced(self._unknowns.T[..., None], self._values())[..., 0]
        states = len(self._process.states)
        traced[:states] = np.maximum(traced[:states], 0)  # With noise, a counter can be negative.
        return traced

    def whole_people(self) -> Flags:
        return np.zeros(len(self._unknowns), bool)

    def select(self, rows: Integers, seeds: Integers) -> None:
        self._inputs = selected(self._inputs, rows)
        self._first_inputs = selected(self._first_inputs, rows)
        self._persons = self._persons[rows]
        self._persons_per_unit = self._persons_per_unit[rows]
        self._unknowns = self._unknowns[rows]
        self._seeds = np.where(repeats(rows), seeds, self._seeds[rows])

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

    def move_targeted(
        self, source: str, target: str, persons: Floats, reached: Floats, score: Node
    ) -> None:
        """Move random `persons` among the `reached` of `source` who have the highest scores."""
        old, new = state_numbers(self._simulator.model, source, target)
        values = self._values()
        sizes = persons / self._persons_per_unit
        among = reached / self._persons_per_unit
        for row in np.flatnonzero(persons).tolist():
            own = of_rows(values, row)
            vector = self._unknowns[row]
            self._simulator.shift_targeted(vector, old, new, sizes[row], among[row], score, own)

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        raise_first(self.attempt(until, inputs))

    def attempt(self, until: float, inputs: Mapping[str, Floats]) -> dict[int, str]:
        old = self._values()
        self._inputs.update(checked_inputs(self._simulator.model, inputs, self._time))
        rows = len(self._unknowns)
        values = {**self._values(), PERSONS: self._persons}
        first = self._process.leaf_values(self._first_inputs)
        self._simulator.change_values(self._unknowns, first, old, values)
        constants = self._simulator.engine.constants(values, rows)
        failures: dict[int, str] = {}
        span = _SPAN_WITH_COHORTS if self._simulator.cohorts else None
        self._cores.share(
            partial(self._solve, constants, np.array([until], float), failures), rows, span
        )
        self._time = until
        self._seeds += _NEXT_SEED
        failures |= self._process.unmet_requirements(values, rows)
        return dict(sorted(failures.items()))

    def _solve(
        self, constants: Floats, times: Floats, failures: dict[int, str], span: slice
    ) -> None:
        unknowns = self._unknowns[span]
        no_output = np.empty((0, len(unknowns), 1))
        engine = self._simulator.engine
        seeds = self._seeds[span]
        failed = engine.solve(constants[span], unknowns, self._time, times, no_output, seeds)
        failures.update({span.start + row: why for row, why in failed.items()})

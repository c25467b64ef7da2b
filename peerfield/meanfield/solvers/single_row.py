"""Solving one row by scipy: with LSODA if it is stiff, or with RK45 if it is too wide for lanes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from peerfield.meanfield.solvers.drift import Drift
from peerfield.meanfield.solvers.faults import FAILED, HUGE, SOLVED, STIFF, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution, smooth_until
from peerfield.meanfield.solvers.lanes import RUNNING, Job, error_floor
from peerfield.support.arrays import Floats
from peerfield.support.workers import stop_if_abandoned

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_MOST_STEPS = 200_000
_STIFF_FLOOR = 1e-5  # Of the population, for all unknowns but the states.
_SHORT_STEP = 1e-5  # Of the time still to go.
_MOST_SHORT_STEPS = 2000  # More explicit steps in succession that are so short mean stiffness.
_RUNAWAY_GROWTH = 1e6
_RUNAWAY_TIME = 1e-7
"""A row has blown up if its largest size is `_RUNAWAY_GROWTH` times what it was, and is on course
to double within this share of the time gone by."""


class RowOutcome(NamedTuple):
    status: int
    time: float


class SingleRow:
    """It moves the row's unknowns on in place, and fills its part of `job.out`."""

    def __init__(self, job: Job, row: int, drift: Drift, state_count: int, *, stiff: bool) -> None:
        self._job = job
        self._drift = drift
        self._stiff = stiff
        self._constants = job.constants[row]
        self._out = job.out[:, row]
        self._y = job.unknowns[row]
        self._sizes = self._y[:state_count]  # A view, which follows the solution.
        self._runaway_size = _RUNAWAY_GROWTH * (self._sizes.max() or 1)
        self._floors = self._error_floors()
        self._slope = np.empty(drift.size)
        self._scratch = np.empty(drift.size)
        self._steps = 0
        self._short_steps = 0

    def _error_floors(self) -> Floats:
        # A cohort need only be right beside everyone, or each threshold would cost many steps. For
        # LSODA the bound is finer, but still above the rounding in a balance of births and deaths.
        everyone = self._sizes.sum() or 1.0
        floor = _STIFF_FLOOR * everyone if self._stiff else everyone
        floors = np.full(len(self._y), floor)
        floors[: len(self._sizes)] = error_floor(self._sizes)
        return floors

    def solve(self) -> RowOutcome:
        times = self._job.times
        t = self._job.start
        end = times[-1]
        finest = resolution(t, end)
        while True:
            self._out[:, times >= t - 4 * finest] = np.maximum(self._y[: len(self._out), None], 0)
            if t >= end:
                return RowOutcome(SOLVED, end)
            stop = end
            if self._drift.is_smooth:
                stop = smooth_until(self._drift.is_smooth, self._constants, t, end, self._scratch)
            outcome = self._solve_between_jumps(t, stop)
            if outcome.status != RUNNING:
                return outcome
            t = stop + 2 * finest  # Past the jump.

    def _solve_between_jumps(self, start: float, stop: float) -> RowOutcome:
        if self._has_bad_rates(start):  # scipy would look for a first step for ever.
            return RowOutcome(FAILED, start)
        solver = self._scipy_solver(start, stop)
        elapsed = self._job.times - start
        written = np.searchsorted(elapsed, 0, side="right")
        while solver.status == "running":
            stop_if_abandoned()
            status = self._step(solver, start)
            if status != RUNNING:
                return RowOutcome(status, start + solver.t)
            reached = np.searchsorted(elapsed, solver.t, side="right")
            if reached > written:
                path = solver.dense_output()(elapsed[written:reached])
                self._out[:, written:reached] = np.maximum(path[: len(self._out)], 0)
                written = reached
        return RowOutcome(RUNNING, stop)

    def _scipy_solver(self, start: float, stop: float) -> "OdeSolver":
        """Its time starts at zero, where the first steps can be as short as they must be."""
        from scipy.integrate import LSODA, RK45

        def slopes(elapsed: float, y: Floats) -> Floats:
            return self._drift.slopes(start + elapsed, np.ascontiguousarray(y), self._constants)

        method = LSODA if self._stiff else RK45
        return method(
            slopes,
            t0=0,
            y0=self._y.copy(),
            t_bound=stop - start,
            max_step=self._job.longest_step,
            rtol=self._job.tolerance / 10,
            atol=self._job.tolerance * self._floors,
        )

    def _step(self, solver: "OdeSolver", start: float) -> int:
        """Take one step, and return the row's status."""
        self._steps += 1
        if self._steps > _MOST_STEPS or not _took_step(solver):
            return FAILED
        now = start + solver.t
        if solver.step_size < _SHORT_STEP * (self._job.times[-1] - now):
            self._short_steps += 1
        else:
            self._short_steps = 0
        if self._short_steps > _MOST_SHORT_STEPS and not self._stiff:
            return STIFF

        y = self._y
        y[:] = solver.y
        largest = self._sizes.argmax()
        if y[largest] > HUGE:
            return FAILED
        if self._has_bad_rates(now):
            return FAILED
        if self._runaway_size < y[largest] < self._slope[largest] * _RUNAWAY_TIME * solver.t:
            return FAILED
        return RUNNING

    def _has_bad_rates(self, time: float) -> bool:
        derivative = self._job.derivative
        return has_bad_rates(derivative, time, self._y, self._constants, self._slope, self._scratch)


def _took_step(solver: "OdeSolver") -> bool:
    """Whether the solver got any further.

    LSODA warns when it fails. That warning is let through, since the filters that could hide it
    belong to all threads at once.
    """
    try:
        solver.step()
    except UserWarning:  # The user has made warnings errors.
        return False
    if solver.status == "failed" or np.isnan(solver.y).any():
        return False
    return bool(solver.status == "finished" or solver.t > solver.t_old)

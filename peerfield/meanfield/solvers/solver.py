"""Solving a model's equations for many parameter rows, and saying why any row cannot be."""

import math

import numpy as np

from peerfield.expressions.tree import LeafValues
from peerfield.meanfield.solvers import dormand_prince
from peerfield.meanfield.solvers.difference import step_rows
from peerfield.meanfield.solvers.drift import Drift
from peerfield.meanfield.solvers.faults import HUGE, SOLVED, STIFF
from peerfield.meanfield.solvers.lanes import Job
from peerfield.meanfield.solvers.single_row import SingleRow
from peerfield.model.process import Process
from peerfield.support.arrays import Floats, Integers
from peerfield.support.steps import MOST_LEAVING, steps_by

LEAST_STEPS_WHEN_TIMED = 200  # So that a smooth pulse in a rate is not stepped over.
_WIDE = 200  # With more unknowns than this, the lanes' arrays no longer fit in a core's cache.


class Solver:
    """The `Engine` of deterministic equations. It chooses the method for each row."""

    def __init__(self, process: Process, drift: Drift, origin: float, tolerance: float) -> None:
        self.process = process
        self.drift = drift
        self.origin = origin
        self.tolerance = tolerance
        self.size = drift.size

    def constants(self, values: LeafValues, rows: int) -> Floats:
        return self.drift.constants(values, rows)

    def derivative(self, t: float, y: Floats, constants: Floats) -> Floats:
        y = np.ascontiguousarray(y, dtype=float)
        return self.drift.slopes(t, y, self.drift.bind(constants))

    def solve(
        self,
        constants: Floats,
        unknowns: Floats,
        start: float,
        times: Floats,
        out: Floats,
        seeds: Integers | None = None,
    ) -> dict[int, str]:
        drift = self.drift
        start = float(start)  # A whole number would compile the kernels again.
        longest_step = (times[-1] - start) / LEAST_STEPS_WHEN_TIMED if drift.timed else math.inf
        job = Job(
            derivative=drift.derivative,
            in_lanes=drift.in_lanes,
            is_smooth=drift.is_smooth,
            constants=drift.bind(constants),
            unknowns=unknowns,
            start=start,
            times=times,
            tolerance=self.tolerance,
            longest_step=longest_step,
            out=out,
            status=np.empty(len(unknowns), np.int64),
            stopped_at=np.empty(len(unknowns)),
        )
        if self.process.step:
            self._solve_differences(job, self.process.step)
        elif drift.cohort_rates and self.size > _WIDE:
            self._solve_wide(job)
        else:
            self._solve_in_lanes(job)
        return {
            int(row): self.diagnose(job.stopped_at[row], unknowns[row], job.constants[row])
            for row in np.flatnonzero(job.status)
        }

    def _solve_differences(self, job: Job, step: float) -> None:
        first_step = steps_by(self.origin, step, job.start)
        output_steps = np.array([steps_by(self.origin, step, time) for time in job.times])
        work = np.empty((2, self.size))
        step_rows(
            job.derivative,
            job.constants,
            job.unknowns,
            self.origin,
            step,
            first_step,
            output_steps,
            job.out,
            job.status,
            job.stopped_at,
            work,
        )

    def _solve_in_lanes(self, job: Job) -> None:
        """By Dormand-Prince. Rows that prove stiff start again, with LSODA."""
        initial = job.unknowns.copy()
        dormand_prince.solve(job)
        for row in np.flatnonzero(job.status == STIFF):
            job.unknowns[row] = initial[row]
            self._solve_row(job, int(row), stiff=True)

    def _solve_wide(self, job: Job) -> None:
        """One row at a time. If any is stiff or fails, all start again in lanes."""
        initial = job.unknowns.copy()
        for row in range(len(initial)):
            with np.errstate(all="ignore"):
                self._solve_row(job, row, stiff=False)
            if job.status[row] != SOLVED:
                job.unknowns[:] = initial
                self._solve_in_lanes(job)
                return

    def _solve_row(self, job: Job, row: int, *, stiff: bool) -> None:
        outcome = SingleRow(job, row, self.drift, len(self.process.states), stiff=stiff).solve()
        job.status[row] = outcome.status
        job.stopped_at[row] = outcome.time

    def diagnose(self, time: float, y: Floats, constants: Floats) -> str:
        """Why the equations cannot go on from this point, given bound constants."""
        process = self.process
        sizes = y[: len(process.states)]
        rates = self.drift.rates(time, y, constants)
        bad = np.argwhere(~np.isfinite(rates) | (rates < 0))
        if bad.size and sizes.max() < HUGE**0.5:  # With larger sizes, a rate may just overflow.
            cohort, move = bad[0]
            return process.bad_rate(int(move), rates[cohort, move], time)
        if process.step:
            for state, moves in enumerate(process.leaving):
                share_leaving = process.step * rates[:, moves].sum(axis=1).max()
                if share_leaving > MOST_LEAVING:
                    return process.overfull_step(state, share_leaving, time)
        return (
            f"the solution blows up near time {time:.6g}, where {process.states[sizes.argmax()]} "
            f"is {sizes.max():.3g}. Look for a rate that grows without bound, or end sooner."
        )

"""Solving a model's equations for many parameter rows, and saying why any row cannot be."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.expressions.tree import Node
from peerfield.meanfield.solvers import dormand_prince
from peerfield.meanfield.solvers.difference import step_rows
from peerfield.meanfield.solvers.drift import Drift
from peerfield.meanfield.solvers.faults import HUGE, SOLVED, STIFF, STUCK, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution, smooth_until
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.steps import FULL, steps_by
from peerfield.support.workers import stop_if_abandoned

_LEAST_STEPS_WHEN_TIMED = 200  # So that a smooth pulse in a rate is not stepped over.
_MOST_STIFF_STEPS = 200_000
_STIFF_FLOOR = 1e-5  # Of the population, for all unknowns but the states.
_WIDE = 200  # With more unknowns than this, the lanes' arrays no longer fit in a core's cache.
_CRAWL = 1e-5  # Of the time still to go.
_MOST_CRAWLING = 2000  # Explicit steps in a row that are so short mean that a row is stiff.
_RUNAWAY_GROWTH = 1e6
_RUNAWAY_TIME = 1e-7
"""A row has blown up if its largest size is `_RUNAWAY_GROWTH` times what it was, and is on course
to double within this share of the time gone by."""


class Solver:
    def __init__(self, process: Process, drift: Drift, origin: float, tolerance: float) -> None:
        self.process = process
        self.drift = drift
        self.origin = origin
        self.tolerance = tolerance
        self.size = drift.size

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        return self.drift.constants(values, rows)

    def derivative(self, t: float, y: Floats, constants: Floats) -> Floats:
        y = np.ascontiguousarray(y, dtype=float)
        return self.drift.slopes(t, y, self.drift.bound(constants))

    def solve(
        self, constants: Floats, unknowns: Floats, start: float, times: Floats, out: Floats
    ) -> dict[int, str]:
        """Move `unknowns` on from `start`, writing the first ones to `out[unknown, row, time]`."""
        status, stopped_at = np.empty(len(unknowns), np.int64), np.empty(len(unknowns))
        drift = self.drift
        constants = drift.bound(constants)
        start = float(start)  # A whole number would compile the kernels again.
        results = (out, status, stopped_at)
        if step := self.process.step:
            steps = np.array([steps_by(self.origin, step, time) for time in times])
            first, work = steps_by(self.origin, step, start), np.empty((2, self.size))
            step_rows(
                drift.derivative,
                constants,
                unknowns,
                self.origin,
                step,
                first,
                steps,
                *results,
                work,
            )
        else:
            longest = (times[-1] - start) / _LEAST_STEPS_WHEN_TIMED if drift.timed else math.inf
            code = (drift.derivative, drift.in_lanes, drift.steady)
            job = dormand_prince.Job(
                *code, constants, unknowns, start, times, self.tolerance, longest, *results
            )
            if not (drift.class_rates and self.size > _WIDE and self._solve_wide(job)):
                self._solve_in_lanes(job)
        return {
            int(row): self.diagnose(stopped_at[row], unknowns[row], constants[row])
            for row in np.flatnonzero(status)
        }

    def _solve_in_lanes(self, job: dormand_prince.Job) -> None:
        initial = job.unknowns.copy()
        dormand_prince.solve(job)
        for row in np.flatnonzero(job.status == STIFF):
            job.unknowns[row] = initial[row]
            job.status[row], job.stopped_at[row] = self._solve_row(job, int(row), stiff=True)

    def _solve_wide(self, job: dormand_prince.Job) -> bool:
        """One row at a time. If any is stiff or fails, all is left as it was, for the lanes."""
        initial = job.unknowns.copy()
        for row in range(len(initial)):
            with np.errstate(all="ignore"):
                job.status[row], job.stopped_at[row] = self._solve_row(job, row, stiff=False)
            if job.status[row] != SOLVED:
                job.unknowns[:] = initial
                return False
        return True

    def _solve_row(self, job: dormand_prince.Job, row: int, stiff: bool) -> tuple[int, float]:
        """By scipy. Returns how it ended, and when."""
        from scipy.integrate import LSODA, RK45

        drift = self.drift
        constants, y, out = job.constants[row], job.unknowns[row], job.out[:, row]
        t, times = job.start, job.times
        end = times[-1]
        finest = resolution(t, end)
        count = len(self.process.states)
        scratch = np.empty((2, self.size))
        runaway = _RUNAWAY_GROWTH * (y[:count].max() or 1)
        # A class need only be right beside everyone, or each threshold would cost many steps. For
        # LSODA the bound is finer, but still above the rounding in a balance of births and deaths.
        everyone = y[:count].sum() or 1.0
        floors = np.full(self.size, _STIFF_FLOOR * everyone if stiff else everyone)
        floors[:count] = dormand_prince.error_floor(y[:count])
        accuracy: dict[str, Any] = {"rtol": self.tolerance / 10, "atol": self.tolerance * floors}
        steps = crawling = 0
        while True:
            out[:, times >= t - 4 * finest] = np.maximum(y[: len(out), None], 0)
            if t >= end:
                return SOLVED, end
            stop = end
            if drift.steady:
                stop = smooth_until(drift.steady, constants, t, end, scratch[0])
            # On a clock that starts at zero, the first steps can be as short as they must be.
            solver = (LSODA if stiff else RK45)(
                lambda s, y, t=t: drift.slopes(t + s, np.ascontiguousarray(y), constants),
                *(0, y.copy(), stop - t),
                max_step=job.longest_step,
                **accuracy,
            )
            elapsed = times - t
            written = np.searchsorted(elapsed, 0, side="right")
            while solver.status == "running":
                stop_if_abandoned()
                steps += 1
                if steps > _MOST_STIFF_STEPS or not _took_step(solver):
                    return STUCK, t + solver.t
                now = t + solver.t
                crawling = crawling + 1 if solver.step_size < _CRAWL * (end - now) else 0
                if crawling > _MOST_CRAWLING and not stiff:
                    return STIFF, now
                y[:] = solver.y
                largest = y[:count].argmax()
                if y[largest] > HUGE or has_bad_rates(
                    drift.derivative, now, y, constants, *scratch
                ):
                    return STUCK, now
                if runaway < y[largest] < scratch[0, largest] * _RUNAWAY_TIME * solver.t:
                    return STUCK, now
                reached = np.searchsorted(elapsed, solver.t, side="right")
                if reached > written:
                    path = solver.dense_output()(elapsed[written:reached])
                    out[:, written:reached] = np.maximum(path[: len(out)], 0)
                    written = reached
            t = stop + 2 * finest

    def diagnose(self, time: float, y: Floats, constants: Floats) -> str:
        """Why the equations cannot go on from this point, given bound constants."""
        process = self.process
        sizes = y[: len(process.states)]
        rates = self.drift.rates(time, y, constants)
        bad = np.argwhere(~np.isfinite(rates) | (rates < 0))
        if bad.size and sizes.max() < HUGE**0.5:
            cohort, move = bad[0]
            return process.bad_rate(int(move), rates[cohort, move], time)
        for state in range(len(sizes) if process.step else 0):
            leaving = (process.step or 0) * rates[:, process.leaving[state]].sum(axis=1).max()
            if leaving > FULL:
                return process.overfull_step(state, leaving, time)
        return (
            f"the solution blows up near time {time:.6g}, where {process.states[sizes.argmax()]} "
            f"is {sizes.max():.3g}. Look for a rate that grows without bound, or end sooner."
        )


def _took_step(solver: Any) -> bool:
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

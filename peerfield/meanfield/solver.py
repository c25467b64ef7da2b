"""Solving a model's equations for many parameter rows, and saying why any row cannot be."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.meanfield import adaptive
from peerfield.meanfield.difference import step_rows
from peerfield.meanfield.equations import Equations
from peerfield.meanfield.faults import HUGE, SOLVED, STIFF, STUCK, has_bad_rates
from peerfield.meanfield.jumps import resolution, smooth_until, steadiness
from peerfield.model.expression import ONE, Node, add_up, apply, leaves
from peerfield.model.native import Compiled, Routine
from peerfield.model.process import Process
from peerfield.model.protocols import Floats
from peerfield.support.steps import FULL, steps_by
from peerfield.support.workers import stop_if_abandoned

_DERIVATIVE, _IN_LANES, _RATES, _STEADY = range(4)
_LEAST_STEPS_WHEN_TIMED = 200  # So that a smooth pulse in a rate is not stepped over.
_MOST_STIFF_STEPS = 200_000


class Solver:
    def __init__(
        self, process: Process, equations: Equations, origin: float, tolerance: float
    ) -> None:
        self.process, self.origin, self.tolerance = process, origin, tolerance
        self.size = len(equations.derivatives)
        steady = steadiness(equations.derivatives)
        derivative = Routine(equations.derivatives, count_faults(process, equations.rates))
        in_lanes = Routine() if process.step else derivative._replace(in_lanes=True)
        self.code = Compiled([derivative, in_lanes, Routine(equations.rates), steady])
        self._steady = 0 if steady.result is ONE else self.code.addresses[_STEADY]
        self._timed = bool(leaves(equations.derivatives, "time"))

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        return self.code.constants(values, rows)

    def derivative(self, t: float, y: Floats, constants: Floats) -> Floats:
        y, slope = np.ascontiguousarray(y, dtype=float), np.empty(self.size)
        self.code.call(_DERIVATIVE, t, y, constants, y, slope)
        return slope

    def solve(
        self, constants: Floats, unknowns: Floats, start: float, times: Floats, out: Floats
    ) -> dict[int, str]:
        """Move `unknowns` on from `start`, writing the first ones to `out[unknown, row, time]`."""
        status, stopped_at = np.empty(len(unknowns), np.int64), np.empty(len(unknowns))
        derivative, in_lanes = self.code.addresses[:2]
        results = (out, status, stopped_at)
        if step := self.process.step:
            steps = np.array([steps_by(self.origin, step, time) for time in times])
            first, work = steps_by(self.origin, step, start), np.empty((2, self.size))
            step_rows(
                derivative, constants, unknowns, self.origin, step, first, steps, *results, work
            )
        else:
            initial = unknowns.copy()
            longest = (times[-1] - start) / _LEAST_STEPS_WHEN_TIMED if self._timed else math.inf
            code = (derivative, in_lanes, self._steady)
            adaptive.solve(
                adaptive.Job(
                    *code, constants, unknowns, start, times, self.tolerance, longest, *results
                )
            )
            for row in np.flatnonzero(status == STIFF):
                unknowns[row] = initial[row]
                status[row], stopped_at[row] = self._solve_stiff(
                    constants[row], unknowns[row], start, times, longest, out[:, row]
                )
        return {
            int(row): self.diagnose(stopped_at[row], unknowns[row], constants[row])
            for row in np.flatnonzero(status)
        }

    def _solve_stiff(
        self, constants: Floats, y: Floats, t: float, times: Floats, longest: float, out: Floats
    ) -> tuple[int, float]:
        from scipy.integrate import LSODA

        end, scratch, steps = times[-1], np.empty(self.size), 0
        address, finest = self.code.addresses[_DERIVATIVE], resolution(t, end)
        accuracy = {"rtol": self.tolerance / 10, "atol": self.tolerance * adaptive.error_floor(y)}
        while True:
            out[:, times >= t - 4 * finest] = np.maximum(y[: len(out), None], 0)
            if t >= end:
                return SOLVED, end
            stop = smooth_until(self._steady, constants, t, end, scratch) if self._steady else end
            # On a clock that starts at zero, the first steps can be as short as they must be.
            solver = LSODA(
                lambda s, y, t=t: self.derivative(t + s, y, constants),
                *(0, y.copy(), stop - t),
                max_step=longest,
                **accuracy,
            )
            while solver.status == "running":
                stop_if_abandoned()
                with warnings.catch_warnings(action="ignore"):  # A failure is diagnosed below.
                    solver.step()
                steps += 1
                now = t + solver.t
                if (
                    solver.status == "failed"
                    or steps > _MOST_STIFF_STEPS
                    or np.isnan(solver.y).any()
                ):
                    return STUCK, now
                y[:] = solver.y
                if y.max() > HUGE or has_bad_rates(address, now, y, constants, scratch, scratch):
                    return STUCK, now
                passed = (times - t > solver.t_old) & (times - t <= solver.t)
                if passed.any():
                    out[:, passed] = np.maximum(
                        solver.dense_output()(times[passed] - t)[: len(out)], 0
                    )
            t = stop + 2 * finest

    def diagnose(self, time: float, y: Floats, constants: Floats) -> str:
        """Why the equations cannot go on from this point."""
        process = self.process
        sizes = y[: len(process.states)]
        rates = np.empty(len(process.moves))
        self.code.call(_RATES, time, y, constants, y, rates)
        bad = np.flatnonzero(~np.isfinite(rates) | (rates < 0))
        if bad.size and sizes.max() < HUGE**0.5:
            return process.bad_rate(int(bad[0]), rates[bad[0]], time)
        for state in range(len(sizes) if process.step else 0):
            leaving = (process.step or 0) * rates[process.leaving[state]].sum()
            if leaving > FULL:
                return process.overfull_step(state, leaving, time)
        return (
            f"the solution blows up near time {time:.6g}, where {process.states[sizes.argmax()]} "
            f"is {sizes.max():.3g}. Look for a rate that grows without bound, or end sooner."
        )


def count_faults(process: Process, rates: tuple[Node, ...]) -> Node:
    """How many rates are negative or NaN, and how many states a step would more than empty."""
    faults = [1 - apply(">=", rate, 0) for rate in rates]
    if process.step:
        for moves in process.leaving:
            faults.append(apply(">", add_up(rates[move] for move in moves) * process.step, FULL))
    # Constant terms go first, where they add up to one constant.
    faults.sort(key=lambda fault: bool(leaves([fault], "slot", "time", "sum_over")))
    return add_up(faults)

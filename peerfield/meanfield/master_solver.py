"""Solving the approximate master equations by scipy's RK45, between the jumps in their rates."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import Compiled
from peerfield.expressions.tree import TIME, LeafValues, Node, Program, leaves, rewrite
from peerfield.meanfield.equations import of_unknowns, unknown
from peerfield.meanfield.master_equations import MasterEquations
from peerfield.meanfield.neighbourhood import local_values
from peerfield.meanfield.solvers.faults import HUGE
from peerfield.meanfield.solvers.jumps import resolution, smooth_until, smoothness_test
from peerfield.meanfield.solvers.solver import LEAST_STEPS_WHEN_TIMED
from peerfield.model.process import LOCAL, Process
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import report_part
from peerfield.support.workers import stop_if_abandoned

if TYPE_CHECKING:
    from scipy.integrate import OdeSolver

_LOWEST_RATE = -1e-7  # The solver's own error can take a rate this far below zero.
_ERROR_FLOOR = 1e-4  # Of the population. Errors are relative down to this size.


class MasterSolver:
    """The `Engine` of the level `degree`."""

    def __init__(
        self, process: Process, network: Network, equations: MasterEquations, tolerance: float
    ) -> None:
        self.equations = equations
        self._process = process
        self._tolerance = tolerance
        self._state_count = len(process.states)
        self._parameters = list(process.leaf_values({}))
        rates = process.rates_among(network)
        kinds = [(state,) for state in range(equations.contacts.shape[1])]
        self._local_values = {
            node: local_values(node, kinds, equations.contacts, weight=1.0)
            for node in leaves(rates, *LOCAL)
        }
        terms = [*rates, *process.integrands]
        self._terms = Program(terms)
        self._timed = bool(leaves(terms, "time"))
        self._terms_vary = bool(leaves(terms, "time", "size", "share"))
        # The test need only know that contacts are no function of time, so any unknown will do.
        stand_ins = dict.fromkeys(leaves(terms, *LOCAL), unknown(0))
        testable = rewrite(of_unknowns(terms, self._state_count), stand_ins.get)
        self._is_smooth = Compiled([smoothness_test(testable)])

    def constants(self, values: LeafValues, rows: int) -> Floats:
        """Just the parameters' values."""
        columns = [np.broadcast_to(values[node], rows) for node in self._parameters]
        return np.array(columns, float).reshape(-1, rows).T

    def solve(
        self,
        constants: Floats,
        unknowns: Floats,
        start: float,
        times: Floats,
        out: Floats,
        seeds: Integers | None = None,
    ) -> dict[int, str]:
        """Of a single row."""
        values = dict(zip(self._parameters, constants[0], strict=True)) | self._local_values
        try:
            self._solve(values, unknowns[0], start, times, out[:, 0])
        except PeerfieldError as error:
            return {0: str(error)}
        return {}

    def _solve(
        self, values: dict[Node, Numbers], y: Floats, start: float, times: Floats, out: Floats
    ) -> None:
        from scipy.integrate import RK45

        self._check_rates(start, y, values)
        slopes = self._slope_function(start, y, values)
        end = times[-1]
        finest = resolution(start, end)
        longest_step = (end - start) / LEAST_STEPS_WHEN_TIMED if self._timed else math.inf
        atol = _ERROR_FLOOR * self._tolerance * (y[: self._state_count].sum() or 1)
        t = start
        while True:
            out[:, times >= t - 4 * finest] = np.maximum(y[: len(out), None], 0)
            if t >= end:
                return
            constants = self._is_smooth.constants(values, 1)[0]
            stop = smooth_until(self._is_smooth.addresses[0], constants, t, end, np.zeros(1))
            solver = RK45(
                slopes, t, y.copy(), stop, max_step=longest_step, rtol=self._tolerance, atol=atol
            )
            while solver.status == "running":
                self._step(solver, values)
                for index in np.flatnonzero((times > solver.t_old) & (times <= solver.t)):
                    point = solver.dense_output()(times[index])
                    out[:, index] = np.maximum(point[: len(out)], 0)
                report_part((solver.t - start) / (end - start))
            y[:] = solver.y
            t = stop + 2 * finest  # Past the jump.

    def _step(self, solver: "OdeSolver", values: dict[Node, Numbers]) -> None:
        stop_if_abandoned()
        solver.step()
        is_too_slow = solver.nfev > limits.STEPS // 10
        if solver.status == "failed" or not solver.y.max() < HUGE or is_too_slow:
            raise PeerfieldError(
                f"the equations blow up or are too stiff near time {solver.t:.6g}. Check the "
                "rates, or use pair."
            )
        if self._terms_vary:
            self._check_rates(solver.t, solver.y, values)

    def _slope_function(
        self, start: float, initial: Floats, values: dict[Node, Numbers]
    ) -> Callable[[float, Floats], Floats]:
        if self._terms_vary:
            return lambda t, y: self.equations.slopes(y, *self._evaluate(t, y, values))
        rates, integrands = self._evaluate(start, initial, values)
        return lambda t, y: self.equations.slopes(y, rates, integrands)

    def _evaluate(
        self, t: float, y: Floats, values: dict[Node, Numbers]
    ) -> tuple[list[Numbers], list[Numbers]]:
        """The rates and the integrands. The time and the sizes are put into `values`."""
        sizes = np.maximum(y[: self._state_count], 0)
        for node in self._terms.inputs:
            if node.op == "size":
                values[node] = sizes[list(node.value)].sum()
            elif node.op == "share":
                values[node] = sizes[list(node.value)].sum() / (sizes.sum() or 1)
            elif node is TIME:
                values[node] = t
        terms = self._terms.on_arrays(values)
        moves = len(self._process.moves)
        return terms[:moves], terms[moves:]

    def _check_rates(self, t: float, y: Floats, values: dict[Node, Numbers]) -> None:
        rates, _ = self._evaluate(t, y, values)
        for move, rate in enumerate(rates):
            lowest = float(np.min(rate))
            highest = float(np.max(rate))
            if not (lowest > _LOWEST_RATE and highest < math.inf):
                worst = lowest if lowest < 0 else highest
                raise PeerfieldError(self._process.bad_rate(move, worst, t))

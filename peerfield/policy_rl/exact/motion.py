"""How chance moves between the cases within a period, once the levers are set.

In continuous time this is the master equation, solved by uniformisation (Jensen, 1953). Rates that
change smoothly with time take the fourth-order commutator-free steps of Blanes and Moan (2006).
In discrete time it is the agents' chain-binomial step.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, pdtrik, xlogy

from peerfield.expressions.tree import leaves
from peerfield.policy_rl.exact.head_counts import HeadCounts, Parameters, binomial_draws
from peerfield.policy_rl.exact.kernels import power_series
from peerfield.policy_rl.exact.scope import NoExactSolution, Work, check_size
from peerfield.policy_rl.exact.time_pieces import Span, TimePieces
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Floats
from peerfield.support.steps import MOST_LEAVING, step_time, steps_by

_TAIL = 1e-10  # The chance of more events in a stage than its series counts.
_GAUSS_NODES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6)
_NEAR = 0.25 + math.sqrt(3) / 6  # The weight of the nearer node in each half of a piece.
_FAR = 0.25 - math.sqrt(3) / 6
_ONE_STEP = np.array([0.0, 1.0])
_LOOP_OVERHEAD = 12  # A loop over budgets takes as long as if there were so many more.


class Stage(NamedTuple):
    """Chances by case before and after: the sum of `weights[k] * matrix^k`."""

    matrix: sparse.csr_array
    weights: Floats


class Passage(NamedTuple):
    """Through one period."""

    stages: list[Stage]

    def work(self, columns: int) -> float:
        entries = [(matrix.nnz + matrix.shape[0]) * len(weights) for matrix, weights in self.stages]
        return float(sum(entries) * (columns + _LOOP_OVERHEAD))

    def expected(self, values: Floats) -> Floats:
        """From values at the end, by case and budget, to their means as the period begins."""
        for matrix, weights in reversed(self.stages):
            sums = np.zeros((2, *values.shape))
            starts = matrix.indptr.astype(np.int64)
            columns = matrix.indices.astype(np.int64)
            power_series(starts, columns, matrix.data, weights, values, sums)
            values = sums[0]
        return values

    def carried(self, chances: Floats) -> Floats:
        """From the chance of each case as the period begins, to that at its end."""
        for matrix, weights in self.stages:
            onward = matrix.T
            power = chances
            chances = weights[0] * power
            for weight in weights[1:]:
                power = onward @ power
                chances += weight * power
        return chances


class Motion:
    """Makes each passage once."""

    def __init__(self, task: PolicyTask, counts: HeadCounts, work: Work) -> None:
        self._task = task
        self._process = task.model.process
        self._counts = counts
        self._work = work
        self._rates = self._process.rates_among(None)
        self._uses_time = bool(leaves(self._rates, "time"))
        self._made: dict[object, list[Stage]] = {}
        moves = self._process.moves
        self._sources = [move.source or 0 for move in moves]
        self._persons = counts.counts[self._sources].astype(float)
        check_size(self._persons.size)
        everywhere = np.arange(counts.cases)
        self._targets = [everywhere]
        for move, source in zip(moves, self._sources, strict=True):
            one = np.minimum(counts.counts[source], 1)
            self._targets.append(counts.moved(everywhere, source, move.target, one))
        if self._uses_time and not self._process.step:
            self._pieces = TimePieces(self._rates, counts, work)

    def passage(self, period: int, parameters: Parameters) -> Passage:
        start, end = map(float, self._task.times[period : period + 2])
        step = self._process.step
        spans = [(start, end)]
        if step:
            origin = self._task.model.start
            taken = range(steps_by(origin, step, start), steps_by(origin, step, end))
            self._work.foresee(len(taken) * self._counts.cases * _LOOP_OVERHEAD)
            times = [step_time(origin, step, number) for number in taken]
            spans = [(time, time + step) for time in times]
        stages = []
        for span in spans:
            when = span if self._uses_time else f"{span[1] - span[0]:.12g}"
            key = (when, *parameters.values())
            if key not in self._made:
                self._made[key] = self._stages(span, parameters)
            stages += self._made[key]
        return Passage(stages)

    def _stages(self, span: Span, parameters: Parameters) -> list[Stage]:
        if not self._rates:
            return []
        if self._process.step:
            return [self._step(span[0], self._process.step, parameters)]
        if not self._uses_time:
            return [self._uniformised((span[1] - span[0]) * self._rates_at(span[0], parameters))]
        stages = []
        for start, end in self._pieces.of(span, parameters, np.sign(self._persons)):
            length = end - start
            early, late = (self._rates_at(start + at * length, parameters) for at in _GAUSS_NODES)
            if np.array_equal(early, late):
                stages.append(self._uniformised(length * early))
            else:
                stages.append(self._uniformised(length * (_NEAR * early + _FAR * late)))
                stages.append(self._uniformised(length * (_FAR * early + _NEAR * late)))
        return stages

    def _rates_at(self, time: float, parameters: Parameters) -> Floats:
        """For each person, by transition and case. They are 0 where there is nobody."""
        rates = np.zeros(self._persons.shape)
        for move, formula in enumerate(self._rates):
            rate = self._counts.value(formula, time, parameters)
            rates[move] = np.where(self._persons[move] > 0, rate, 0)
            wrong = rates[move][~((rates[move] >= 0) & (rates[move] < np.inf))]
            if wrong.size:
                problem = self._process.bad_rate(move, wrong[0], time)
                raise NoExactSolution(f"at some head counts, {problem}")
        return rates

    def _uniformised(self, hazards: Floats) -> Stage:
        """`hazards` are rates for each person, times the length of the stage."""
        cases = self._counts.cases
        self._work.add_table(hazards.size)
        flows = hazards * self._persons
        leaving = flows.sum(axis=0)
        pace = float(leaving.max())
        if pace <= 0:
            return Stage(sparse.eye_array(cases, format="csr"), np.ones(1))
        self._work.foresee(pace * cases * _LOOP_OVERHEAD)
        check_size(int(pace))
        entries = np.vstack([pace - leaving, flows]).ravel() / pace
        origins = np.tile(self._targets[0], len(self._targets))
        matrix = sparse.csr_array((entries, (origins, np.ravel(self._targets))), (cases, cases))
        matrix.eliminate_zeros()
        events = np.arange(math.ceil(pdtrik(1 - _TAIL, pace)) + 2)
        weights = np.exp(xlogy(events, pace) - pace - gammaln(events + 1))
        return Stage(matrix, weights / weights.sum())

    def _step(self, time: float, step: float, parameters: Parameters) -> Stage:
        """A multinomial draw for each state, as a binomial for each of its transitions in turn."""
        counts = self._counts
        shares = step * self._rates_at(time, parameters)
        origins = cases = np.arange(counts.cases)
        chances = np.ones(counts.cases)
        for state, moves in enumerate(self._process.leaving):
            most = shares[moves].sum(axis=0).max()
            if most > MOST_LEAVING:
                problem = self._process.overfull_step(state, most, time)
                raise NoExactSolution(f"at some head counts, {problem}")
            staying = counts.counts[state, origins]
            unclaimed = np.ones(counts.cases)
            for move in moves:
                share = np.minimum(shares[move] / np.where(unclaimed > 0, unclaimed, 1), 1)
                unclaimed = unclaimed - shares[move]
                rows, movers, chances = binomial_draws(staying, share[origins], chances, self._work)
                origins = origins[rows]
                staying = staying[rows] - movers
                cases = counts.moved(cases[rows], state, self._process.moves[move].target, movers)
        shape = (counts.cases, counts.cases)
        return Stage(sparse.csr_array((chances, (origins, cases)), shape), _ONE_STEP)

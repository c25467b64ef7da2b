"""Every way to share a task's agents out over its states. Each is a numbered *case*."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from peerfield.agents.head_counts import agents_per_unit, initial_counts
from peerfield.core.observer import leaf_value
from peerfield.expressions.tree import Node, Program
from peerfield.policy_rl.exact.scope import NoExactSolution, Work
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError

NEGLIGIBLE = 1e-15
"""A chance below this is lost in rounding anyway."""

Parameters = Mapping[str, float]


@lru_cache(maxsize=256)
def _program(formula: Node) -> Program:
    return Program([formula])


class HeadCounts:
    """Those who have left the model are counted in one more state, after the model's own."""

    def __init__(self, task: PolicyTask, work: Work, least_work_a_case: float) -> None:
        process = task.model.process
        self.outside = len(process.states)
        sizes = process.own_sizes
        if problems := process.initial_problems(sizes[None]):
            raise PeerfieldError(problems[0])
        agents = int(task.options["agents"])
        self.persons_per_unit = float(agents_per_unit(sizes, agents))
        first = np.append(initial_counts(process, sizes, agents), 0).astype(np.int64)
        self._groups = [(states, int(first[states].sum())) for states in _closed_groups(task)]
        self.cases = math.prod(_ways(persons, len(states)) for states, persons in self._groups)
        if self.cases > limits.EXACT_CASES:
            raise NoExactSolution(
                f"{agents:,} agents can be shared out over the states in more than "
                f"{limits.EXACT_CASES:,} ways. Use fewer agents, or train."
            )
        work.foresee(self.cases * least_work_a_case)
        self.counts = self._all_counts()
        """By state and case."""
        self.sizes = self.counts[:-1] / self.persons_per_unit
        self.start = int(self.case_of(first[:, None])[0])

    def _all_counts(self) -> Integers:
        """In the order of `case_of`: by group, and in a group by its states' counts in turn."""
        counts = np.zeros((self.outside + 1, 1), np.int64)
        for states, persons in self._groups:
            for state in states[:-1]:
                rows, count = _up_to(persons - counts[states].sum(axis=0))
                counts = counts[:, rows]
                counts[state] = count
            counts[states[-1]] = persons - counts[states].sum(axis=0)
        return counts

    def case_of(self, counts: Integers) -> Integers:
        """The number of each column of counts, by the combinatorial number system."""
        case = np.zeros(counts.shape[1], np.int64)
        for states, persons in self._groups:
            case *= _ways(persons, len(states))
            left = np.full(len(case), persons)
            for position, state in enumerate(states[:-1]):
                ways = _ways_up_to(persons, len(states) - position)
                case += ways[left] - ways[left - counts[state]]
                left -= counts[state]
        return case

    def case_of_sizes(self, sizes: Floats) -> Integers:
        """From sizes in the model's units, by state and episode."""
        counts = np.rint(sizes * self.persons_per_unit).astype(np.int64)
        gone = self.counts[:, 0].sum() - counts.sum(axis=0)
        return self.case_of(np.vstack([counts, gone]))

    def moved(
        self, cases: Integers, source: int, target: int | None, persons: Integers
    ) -> Integers:
        """The cases that these become."""
        counts = self.counts[:, cases]
        counts[source] -= persons
        counts[self.outside if target is None else target] += persons
        return self.case_of(counts)

    def value(
        self,
        formula: Node,
        time: float,
        parameters: Parameters,
        others: Mapping[Node, Numbers] | None = None,
        cases: Integers | None = None,
    ) -> Floats:
        """In these cases, or in all; one number if it is the same. `others` are more leaves."""
        program = _program(formula)
        known = dict(others or {})
        looks = cases is not None and any(node.op in ("size", "share") for node in program.inputs)
        sizes = self.sizes[:, cases] if looks else self.sizes
        for node in program.inputs:
            if node not in known:
                known[node] = leaf_value(node, sizes, time, parameters)
        return np.asarray(program.on_arrays(known)[0], float)


def _closed_groups(task: PolicyTask) -> list[list[int]]:
    """The sets of states that nobody enters or leaves, such as strata."""
    process = task.model.process
    outside = len(process.states)
    links = [{move.source, move.target} for move in process.moves]
    links += [set(map(process.states.index, lever.states)) for lever in task.interventions.levers]
    groups = [{state} for state in range(outside + 1)]
    for link in filter(None, links):
        ends = {outside if end is None else end for end in link}
        joined = ends.union(*(group for group in groups if group & ends))
        groups = [*(group for group in groups if not group & ends), joined]
    return sorted(map(sorted, groups))


def _ways(persons: int, states: int) -> int:
    return math.comb(persons + states - 1, states - 1)


@lru_cache(maxsize=16)
def _ways_up_to(persons: int, states: int) -> Integers:
    return np.array([_ways(count, states) for count in range(persons + 1)])


def _up_to(most: Integers) -> tuple[Integers, Integers]:
    """Each row's number, beside each count from 0 to its `most`."""
    rows = np.repeat(np.arange(len(most)), most + 1)
    starts = np.cumsum(most + 1) - (most + 1)
    return rows, np.arange(len(rows)) - starts[rows]


class Draws(NamedTuple):
    rows: Integers
    successes: Integers
    chances: Floats


def binomial_draws(trials: Integers, success: Floats, chances: Floats, work: Work) -> Draws:
    """Split each row, which has one of `chances`, by the outcome of a binomial draw."""
    success = np.broadcast_to(success, trials.shape)
    is_certain = (success == 0) | (success == 1)
    most = np.where(is_certain, 0, trials)
    work.add_table(int((most + 1).sum()))
    rows, wins = _up_to(most)
    wins += np.where(success == 1, trials, 0)[rows]
    losses = trials[rows] - wins
    log_factorial = gammaln(np.arange(trials.max(initial=0) + 1) + 1)
    log_ways = log_factorial[trials[rows]] - log_factorial[wins] - log_factorial[losses]
    log_chance = log_ways + xlogy(wins, success[rows]) + xlog1py(losses, -success[rows])
    chances = chances[rows] * np.exp(log_chance)
    kept = chances > NEGLIGIBLE
    return Draws(rows[kept], wins[kept], chances[kept])

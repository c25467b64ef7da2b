"""A task in terms of cases: its income, what its money buys, and what a period earns.

These are the rules of `purchases.py` and `episode_batch.py`, with every outcome and its chance in
place of one that is drawn.
"""

from typing import NamedTuple

import numpy as np

from peerfield.core.budget import ROUNDING
from peerfield.expressions.kinds import share_of
from peerfield.expressions.tree import Node
from peerfield.model.interventions import STRENGTH, Lever
from peerfield.policy_rl.exact.head_counts import HeadCounts, Parameters, binomial_draws
from peerfield.policy_rl.exact.motion import Motion
from peerfield.policy_rl.exact.scope import NoExactSolution, Work, check_scope
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Floats, Integers, Numbers

_HALVINGS = 38
_STRENGTH_DECIMALS = 10  # Coarser than the halvings, so that the price of 0.3 buys 0.3.
_TRIAL_STRENGTHS = np.linspace(0, 1, 65)[:, None]


class Outcomes(NamedTuple):
    """What a purchase can lead to at once, under one setting of the parameters. One in each row."""

    parameters: Parameters
    origins: Integers
    """The case before people are moved."""
    cases: Integers
    chances: Floats
    costs: Floats


class Problem:
    def __init__(self, task: PolicyTask, work: Work, least_work_a_case: float = 0) -> None:
        check_scope(task)
        self.task = task
        self.work = work
        self.counts = HeadCounts(task, work, least_work_a_case)
        self.motion = Motion(task, self.counts, work)
        self.parameters: Parameters = task.model.process.own_values
        self.levers = sorted(task.funded, key=lambda lever: lever.kind != "set")
        """In the order in which they act."""
        policy = task.interventions
        self.cost_weight = float(
            self._finite("cost_weight", policy.cost_weight, 0, self.parameters)
        )
        self.has_budget = policy.income is not None
        self.receipts = np.zeros(task.periods + 1)
        """The money that comes in as each period opens. None comes at the end."""
        if policy.income is not None:
            income = self._money("the income", policy.income, 0, self.parameters)
            self.receipts[:-1] = [income * policy.payments(at) for at in range(task.periods)]
            initial = self._money("the initial budget", policy.initial_budget, 0, self.parameters)
            self.receipts[0] += initial

    def length(self, period: int) -> float:
        return float(self.task.times[period + 1] - self.task.times[period])

    def earnings(self, period: int, parameters: Parameters) -> tuple[Floats, Floats]:
        """By case: what the objective gains once people are moved, and at the period's end."""
        policy = self.task.interventions
        half = np.full(self.counts.cases, self.length(period) / 2)  # The trapezoid rule.
        first = half * self._finite("running", policy.running, period, parameters)
        last = half * self._finite("running", policy.running, period + 1, parameters)
        if period + 1 == self.task.periods:
            last += self._finite("the objective", policy.objective, period + 1, parameters)
        return first, last

    def allowance(self, period: int) -> Floats:
        """The balance of a task with no income, by case: what all the levers could use."""
        total = np.zeros(self.counts.cases)
        for lever in self.levers:
            cost = self.unit_cost(lever, period, self.parameters, 1.0)
            if lever.kind == "set":
                total += cost * self.length(period)
            else:
                total += cost * self.counts.sizes[self.states(lever)[0]]
        return total

    def states(self, lever: Lever) -> list[int]:
        return [self.task.model.process.states.index(name) for name in lever.states]

    def unit_cost(
        self,
        lever: Lever,
        period: int,
        parameters: Parameters,
        strength: Numbers,
        cases: Integers | None = None,
    ) -> Floats:
        what = f"the cost of {lever.name}"
        return self._money(what, lever.cost, period, parameters, strength, cases)

    def as_set(self, lever: Lever, parameters: Parameters, strength: float) -> Parameters:
        changed = {
            name: float(self._finite(name, formula, 0, parameters, strength))
            for name, formula in lever.sets.items()
        }
        return {**parameters, **changed}

    def buy(
        self, period: int, origins: Integers, money: dict[Lever, Floats], levels: dict[Lever, float]
    ) -> list[Outcomes]:
        """`money` is by case. `levels` are those of the adjustable levers."""
        ones = np.ones(len(origins))
        branches = [Outcomes(self.parameters, origins, origins, ones, 0 * ones)]
        for lever in self.levers:
            if lever.kind == "set":
                parts = [self._set(lever, period, branch, money[lever]) for branch in branches]
                branches = [branch for part in parts for branch in part]
            else:
                level = levels.get(lever, 1.0)
                branches = [self._move(lever, period, one, money[lever], level) for one in branches]
        return branches

    def _set(self, lever: Lever, period: int, before: Outcomes, money: Floats) -> list[Outcomes]:
        """The cases part ways if the same money buys them different strengths."""
        self.work.add_table(len(before.cases))
        money = money[before.origins]

        def cost_at(strength: Numbers) -> Floats:
            unit_cost = self.unit_cost(lever, period, before.parameters, strength, before.cases)
            return unit_cost * self.length(period)

        trials = cost_at(_TRIAL_STRENGTHS) + 0 * _TRIAL_STRENGTHS
        if (trials[:-1] > trials[1:] * ROUNDING).any():
            raise NoExactSolution(f"the cost of {lever.name} must rise with its level.")
        most = ROUNDING * (money if np.ptp(money) else money[:1])
        strengths = np.where(cost_at(1.0) <= most, 1.0, 0.0)
        for halving in range(1, _HALVINGS + 1):
            higher = np.minimum(strengths + 0.5**halving, 1)
            strengths = np.where(cost_at(higher) <= most, higher, strengths)
        strengths = np.broadcast_to(strengths.round(_STRENGTH_DECIMALS), money.shape)
        costs = before.costs + np.minimum(cost_at(strengths), money) * (strengths > 0)
        branches = []
        for strength in np.unique(strengths):
            self.work.add_table(0)
            rows = strengths == strength
            parameters = self.as_set(lever, before.parameters, strength)
            cases = before.cases[rows]
            branches.append(Outcomes(parameters, cases, cases, before.chances[rows], costs[rows]))
        return branches

    def _move(
        self, lever: Lever, period: int, before: Outcomes, money: Floats, level: float
    ) -> Outcomes:
        counts = self.counts
        source, target = self.states(lever)
        parameters, origins, cases, chances, costs = before
        price = self.unit_cost(lever, period, parameters, level, cases) / counts.persons_per_unit
        reached = persons_reached(money[origins], price, counts.counts[source, cases]) * (level > 0)
        what = f"the success of {lever.name}"
        success = self._finite(what, lever.success, period, parameters, level, cases)
        if ((success < 0) | (success > 1)).any():
            raise NoExactSolution(f"{what} is a chance, so it must lie from 0 to 1.")
        costs = costs + np.minimum(reached * price, money[origins])
        rows, movers, chances = binomial_draws(reached, success, chances, self.work)
        cases = counts.moved(cases[rows], source, target, movers)
        return Outcomes(parameters, origins[rows], cases, chances, costs[rows])

    def _finite(
        self,
        what: str,
        formula: Node,
        period: int,
        parameters: Parameters,
        strength: Numbers = 0.0,
        cases: Integers | None = None,
    ) -> Floats:
        time = self.task.times[period]
        value = self.counts.value(formula, time, parameters, {STRENGTH: strength}, cases)
        if not np.isfinite(value).all():
            raise NoExactSolution(
                f"{what} is not finite at some head counts. Guard its division, log or root."
            )
        return value

    def _money(
        self,
        what: str,
        formula: Node,
        period: int,
        parameters: Parameters,
        strength: Numbers = 0.0,
        cases: Integers | None = None,
    ) -> Floats:
        amount = self._finite(what, formula, period, parameters, strength, cases)
        if (amount < 0).any():
            raise NoExactSolution(f"{what} must be zero or more, whatever the head counts.")
        return amount


def persons_reached(money: Numbers, price: Floats, eligible: Integers) -> Integers:
    affordable = np.where(price > 0, share_of(money, price), np.inf)
    return np.asarray(np.floor(np.minimum(affordable, eligible) * ROUNDING), np.int64)

"""What the solver may choose in a period, and the budgets that those choices can leave."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from peerfield.expressions.tree import leaves
from peerfield.model.interventions import Lever
from peerfield.policy_rl.affordable import highest_affordable
from peerfield.policy_rl.exact.head_counts import Parameters
from peerfield.policy_rl.exact.problem import Outcomes, Problem, persons_reached
from peerfield.policy_rl.exact.scope import ARRAY_CALLS, check_size
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Floats, Integers

_SAME_MONEY = 1e-9  # Of all the income. Sums closer than this differ only by rounding.
_SORTING = 60  # The work of sorting, for each entry.
_FINEST_LEVEL = 1e-10  # A purchase rounds levels to this. Steps on it keep equal bills equal.


class Choice(NamedTuple):
    efforts: tuple[float, ...]
    """Of each funded lever, and then the level of each adjustable one."""
    money: Floats
    """By funded lever and case."""
    outcomes: list[Outcomes]


def choice_count(task: PolicyTask, steps: int) -> int:
    """An adjustable lever is idle, or has both an effort and a level above 0."""
    plain = len(task.funded) - len(task.adjustable)
    return int((steps + 1) ** plain * (steps**2 + 1) ** len(task.adjustable))


def choices_by_period(problem: Problem, steps: int) -> list[list[Choice]]:
    """The first in each period is to spend nothing. Periods that are alike share one list."""
    task = problem.task
    formulas = [formula for lever in task.funded for formula in (lever.cost, lever.success)]
    uses_time = bool(leaves(formulas, "time"))
    problem.work.foresee(choice_count(task, steps) * ARRAY_CALLS)
    made: dict[object, list[Choice]] = {}
    by_period = []
    for period in range(task.periods):
        key = period if uses_time else f"{problem.length(period):.12g}"
        if key not in made:
            made[key] = [_choice(problem, period, one, steps) for one in _efforts(task, steps)]
        by_period.append(made[key])
    return by_period


def _efforts(task: PolicyTask, steps: int) -> list[tuple[float, ...]]:
    grid = [step / steps for step in range(steps + 1)]
    funded = len(task.funded)
    positions = [task.funded.index(lever) for lever in task.adjustable]
    return [
        efforts
        for efforts in itertools.product(grid, repeat=funded + len(positions))
        if [efforts[at] > 0 for at in positions] == [level > 0 for level in efforts[funded:]]
    ]


def _level(
    problem: Problem, lever: Lever, period: int, parameters: Parameters, effort: float, steps: int
) -> float:
    """The effort's share of the highest level that all the income buys, for a period or a person.

    Where the price depends on head counts, the lowest that is above 0 counts.
    """
    if not (problem.has_budget and effort):
        return effort
    extent = problem.length(period) if lever.kind == "set" else 1 / problem.counts.persons_per_unit
    all_income = problem.receipts.sum(keepdims=True)
    prices = np.atleast_1d(problem.unit_cost(lever, period, parameters, 1.0))
    cheapest = np.where(prices > 0, prices, np.inf).argmin(axis=0, keepdims=True)

    def cost_at(level: Floats) -> Floats:
        return problem.unit_cost(lever, period, parameters, level, cheapest) * extent + 0 * level

    highest = float(highest_affordable(lever.cost, cost_at, all_income)[0])
    if highest in (0, 1):
        return effort
    return round(effort * steps) * math.floor(highest / steps / _FINEST_LEVEL) * _FINEST_LEVEL


def _choice(problem: Problem, period: int, efforts: tuple[float, ...], steps: int) -> Choice:
    """A lever that moves people reaches its effort's share of the most that it could, rounded up.

    That is everyone in its state, or as many as all the income pays for if those are fewer.
    """
    task = problem.task
    counts = problem.counts
    funded = dict(zip(task.funded, efforts, strict=False))
    levels = dict(zip(task.adjustable, efforts[len(task.funded) :], strict=True))
    all_income = problem.receipts.sum() if problem.has_budget else np.inf
    parameters = problem.parameters
    money = {}
    for lever in problem.levers:
        effort = funded[lever]
        if lever.kind == "set":
            effort = funded[lever] = _level(problem, lever, period, parameters, effort, steps)
            cost = problem.unit_cost(lever, period, parameters, effort) * problem.length(period)
            money[lever] = np.broadcast_to(cost * (effort > 0), counts.cases)
            parameters = problem.as_set(lever, parameters, effort)
        else:
            if lever in levels:
                levels[lever] = _level(problem, lever, period, parameters, levels[lever], steps)
            unit_cost = problem.unit_cost(lever, period, parameters, levels.get(lever, 1.0))
            price = unit_cost / counts.persons_per_unit
            most = persons_reached(all_income, price, counts.counts[problem.states(lever)[0]])
            money[lever] = price * np.ceil(effort * most * (1 - _SAME_MONEY))
    outcomes = problem.buy(period, np.arange(counts.cases), money, levels)
    scaled = (*funded.values(), *levels.values())
    return Choice(scaled, np.array([money[lever] for lever in task.funded]), outcomes)


class Budgets:
    """Every balance that a period can open with, so that no money is lost to a grid.

    The highest stands for all above it, if it pays for everything from then on.
    """

    def __init__(self, problem: Problem, choices: list[list[Choice]], work_a_budget: float) -> None:
        self._receipts = problem.receipts
        self.slack = _SAME_MONEY * float(problem.receipts.sum())
        self.by_period = [np.zeros(1)] * (len(choices) + 1)
        if not problem.has_budget:
            return
        enough = np.zeros(len(choices) + 1)
        for period in reversed(range(len(choices))):
            dearest = max(choice.money.sum(axis=0).max() for choice in choices[period])
            enough[period] = dearest + max(enough[period + 1] - self._receipts[period + 1], 0)
        self.by_period = [np.minimum(self._receipts[:1], enough[0])]
        for period, menu in enumerate(choices):
            if period == 0 or menu is not choices[period - 1]:
                costs = [outcomes.costs for choice in menu for outcomes in choice.outcomes]
                bills = self._distinct(np.concatenate([np.unique(part) for part in costs]))
            balances = self.by_period[-1]
            check_size(len(balances) * len(bills))
            problem.work.add(len(balances) * len(bills) * _SORTING)
            left = (balances - bills[:, None]).ravel()
            opening = left[left >= -self.slack].clip(0) + self._receipts[period + 1]
            self.by_period.append(self._distinct(np.minimum(opening, enough[period + 1])))
            check_size(len(self.by_period[-1]) * problem.counts.cases)
            problem.work.foresee(sum(map(len, self.by_period)) * work_a_budget)

    def _distinct(self, amounts: Floats) -> Floats:
        amounts = np.unique(amounts)
        return amounts[np.diff(amounts, prepend=-np.inf) > self.slack / 2]

    def index(self, period: int, balances: Floats) -> Integers:
        """Of the highest budget that each balance covers."""
        above = np.searchsorted(self.by_period[period], balances + self.slack, side="right")
        return np.maximum(above - 1, 0)

    def after(self, period: int, bills: Floats) -> Integers:
        """The index of the next period's budget, by bill and by this period's budget."""
        left = self.by_period[period] - bills[:, None]
        return self.index(period + 1, left + self._receipts[period + 1])

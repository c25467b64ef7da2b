"""The best feedback policy, by backward induction over head counts, budget and period."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from peerfield.expressions.kinds import share_of
from peerfield.policy_rl.episode_batch import EpisodeBatch, Player
from peerfield.policy_rl.exact.choices import Budgets, Choice, choice_count, choices_by_period
from peerfield.policy_rl.exact.head_counts import HeadCounts, Parameters
from peerfield.policy_rl.exact.kernels import add_outcomes
from peerfield.policy_rl.exact.problem import Problem
from peerfield.policy_rl.exact.scope import ARRAY_CALLS, Work
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers

_TIE = 1e-12  # Of the largest value. More effort must gain more than this.
_COMPARING = 20  # The work of weighing one choice, in one case and with one budget.
_ADDING = 6  # That of adding one outcome, with one budget.


@dataclass(frozen=True, eq=False)
class ExactPolicy:
    """The best of the policies that know the head counts, and whose efforts are in steps."""

    task: PolicyTask
    value: float
    """The mean of its objective."""
    counts: HeadCounts
    budgets: Budgets
    efforts: list[Floats]
    """For each period, the `efforts` of each Choice."""
    money: list[Floats]
    """For each period, by choice, funded lever and case."""
    best: list[Integers]
    """For each period, the choice by case and budget."""

    def player(self, episodes: EpisodeBatch) -> Player:
        """It acts on the true state of this batch, whatever the observations show."""
        return partial(self._act, episodes)

    def _act(self, episodes: EpisodeBatch, _: Floats, period: int | Integers) -> Floats:
        now = min(int(np.max(period)), self.task.periods - 1)  # A batch keeps in step.
        balance = episodes.budget.balance
        cases = self.counts.case_of_sizes(episodes.true_sizes())
        chosen = self.best[now][cases, self.budgets.index(now, balance)]
        money = self.money[now][chosen, :, cases]
        split = np.column_stack([money, np.maximum(balance - money.sum(axis=1), 0)])
        shares = share_of(split, split.sum(axis=1, keepdims=True))
        return np.column_stack([shares, self.efforts[now][chosen, len(self.task.funded) :]])


def solve(task: PolicyTask, *, steps: int = 8, most_work: float = limits.EXACT_WORK) -> ExactPolicy:
    """Efforts are multiples of `1 / steps`. Raises NoExactSolution before the long part begins."""
    steps = limits.whole_number("steps", steps)
    work = Work(most_work)
    weighings = choice_count(task, steps) * _COMPARING
    problem = Problem(task, work, weighings * task.periods)
    # One passage stands for all, so that a refusal need not wait for the others to be made.
    typical = problem.motion.passage(0, problem.parameters)
    work.foresee(task.periods * typical.work(1))
    choices = choices_by_period(problem, steps)
    budgets = Budgets(problem, choices, weighings * problem.counts.cases)
    settings = len(_settings(choices[0]))
    work.foresee(settings * sum(typical.work(len(later)) for later in budgets.by_period[1:]))
    _count_work(problem, choices, budgets)

    values = np.zeros((problem.counts.cases, 1))
    best: list[Integers] = []
    for period in reversed(range(task.periods)):
        values, chosen = _step_back(problem, period, choices[period], budgets, values)
        best.insert(0, chosen)
    stacked = {id(menu): menu for menu in choices}
    money = {key: np.array([choice.money for choice in menu]) for key, menu in stacked.items()}
    efforts = {key: np.array([one.efforts for one in menu]) for key, menu in stacked.items()}
    return ExactPolicy(
        task=task,
        value=float(values[problem.counts.start, 0]),
        counts=problem.counts,
        budgets=budgets,
        efforts=[efforts[id(menu)] for menu in choices],
        money=[money[id(menu)] for menu in choices],
        best=best,
    )


def _settings(menu: list[Choice]) -> dict[tuple[float, ...], Parameters]:
    """The distinct values that the choices give the parameters."""
    settings = [outcomes.parameters for choice in menu for outcomes in choice.outcomes]
    return {tuple(parameters.values()): parameters for parameters in settings}


def _count_work(problem: Problem, choices: list[list[Choice]], budgets: Budgets) -> None:
    for period, menu in enumerate(choices):
        now, then = map(len, budgets.by_period[period : period + 2])
        rows = [len(outcomes.cases) for choice in menu for outcomes in choice.outcomes]
        problem.work.add(len(rows) * ARRAY_CALLS / 4 + sum(rows) * (now * _ADDING + _COMPARING))
        problem.work.add(len(menu) * problem.counts.cases * now * _COMPARING)
        for parameters in _settings(menu).values():
            problem.work.add(problem.motion.passage(period, parameters).work(then))


def _step_back(
    problem: Problem, period: int, menu: list[Choice], budgets: Budgets, later: Floats
) -> tuple[Floats, Integers]:
    """From the next period's values to this one's, with the choices that reach them."""
    shape = (problem.counts.cases, len(budgets.by_period[period]))
    limit = budgets.by_period[period] + budgets.slack
    if not problem.has_budget:
        limit = problem.allowance(period)[:, None] * (1 + _TIE)
    ahead = {}
    for key, parameters in _settings(menu).items():
        first, last = problem.earnings(period, parameters)
        passage = problem.motion.passage(period, parameters)
        ahead[key] = first[:, None] + passage.expected(later + last[:, None])

    values = np.full(shape, -np.inf)
    chosen = np.zeros(shape, np.min_scalar_type(len(menu)))
    tie = _TIE * max(np.abs(worth).max() for worth in ahead.values())
    for number, choice in enumerate(menu):
        worth = np.zeros(shape)
        for parameters, origins, cases, chances, costs in choice.outcomes:
            bills, bill_of = np.unique(costs, return_inverse=True)
            after = budgets.after(period, bills)
            onward = ahead[tuple(parameters.values())]
            penalties = problem.cost_weight * bills
            add_outcomes(origins, cases, chances, bill_of, penalties, after, onward, worth)
        is_better = (worth > values + tie) & (choice.money.sum(axis=0)[:, None] <= limit)
        np.copyto(values, worth, where=is_better)
        chosen[is_better] = number
    return values, chosen

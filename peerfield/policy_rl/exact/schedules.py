"""The exact value of a fixed schedule, by carrying the chance of each case and balance forward."""

from collections import defaultdict

import numpy as np

from peerfield.expressions.kinds import share_of
from peerfield.policy_rl.exact.head_counts import NEGLIGIBLE
from peerfield.policy_rl.exact.problem import Problem
from peerfield.policy_rl.exact.scope import Work
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

Standing = dict[float, Floats]
"""For each balance left, the chance of having it and being in each case."""


def schedule_value(
    task: PolicyTask, schedule: Floats, *, most_work: float = limits.EXACT_WORK
) -> float:
    """The mean objective of an action for each period, or of one action for all."""
    actions = np.asarray(schedule, float)
    shapes = [(task.action_size,), (1, task.action_size), (task.periods, task.action_size)]
    if actions.shape not in shapes or not ((actions >= 0) & (actions <= 1)).all():
        raise PeerfieldError(
            f"a schedule needs {task.action_size} numbers from 0 to 1 for each of the "
            f"{task.periods} periods."
        )
    problem = Problem(task, Work(most_work))
    standing = at_start(problem)
    value = 0.0
    for period, action in enumerate(np.broadcast_to(actions, shapes[-1])):
        gain, standing = play_period(problem, period, action, standing)
        value += gain
    return value


def at_start(problem: Problem) -> Standing:
    chances = np.zeros(problem.counts.cases)
    chances[problem.counts.start] = 1
    return {0.0: chances}


def play_period(
    problem: Problem, period: int, action: Floats, standing: Standing
) -> tuple[float, Standing]:
    """The mean gain in the objective, and where things stand afterwards."""
    task = problem.task
    count = problem.counts.cases
    split = action[: task.split_size]
    shares = dict(zip(task.funded, share_of(split, split.sum()), strict=False))
    levels = dict(zip(task.adjustable, action[task.split_size :], strict=True))
    gain = 0.0
    after: Standing = defaultdict(lambda: np.zeros(count))
    for left, held in standing.items():
        balance = left + problem.receipts[period]
        available = np.full(count, balance) if problem.has_budget else problem.allowance(period)
        money = {lever: available * share for lever, share in shares.items()}
        for outcomes in problem.buy(period, np.flatnonzero(held > NEGLIGIBLE), money, levels):
            chances = held[outcomes.origins] * outcomes.chances
            first, last = problem.earnings(period, outcomes.parameters)
            gain += float(chances @ (first[outcomes.cases] - problem.cost_weight * outcomes.costs))
            passage = problem.motion.passage(period, outcomes.parameters)
            balances = np.maximum(balance - outcomes.costs, 0)
            for kept in np.unique(balances):
                problem.work.add(passage.work(1))
                rows = balances == kept
                opening = np.bincount(outcomes.cases[rows], chances[rows], count)
                carried = passage.carried(opening.astype(float))
                gain += float(carried @ last)
                after[kept] += carried
    return gain, {left: held for left, held in after.items() if held.max() > NEGLIGIBLE}

"""The exact values of doing nothing, of the best fixed schedule and of the best feedback policy.

    python benchmarks/exact_values.py [MODEL ...]

Each is from the master equation. The schedule is the best that a local search finds from several
starts, so its value is exact but a better schedule may exist.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from peerfield.policy_rl.exact.problem import Problem
from peerfield.policy_rl.exact.schedules import at_start, play_period, schedule_value
from peerfield.policy_rl.exact.scope import Work
from peerfield.policy_rl.exact.solver import solve
from peerfield.policy_rl.policy_task import make_task

TASKS = ["flare_up", *map(str, sorted(Path(__file__).with_name("tasks").glob("*.toml")))]
STARTS = 3  # The best so many of the simple plans are each improved.
TRANSFERS = (1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 64, 1 / 128)  # Of all the income.
GAIN = 1e-5  # Less is not worth a move.
RARE = 1e-7  # The search drops balances less likely than this. The final value keeps them.


class ExactValues(NamedTuple):
    nothing: float
    schedule: float
    feedback: float


class Plans:
    """A plan is the money for each period and lever. What is not there yet cannot be spent."""

    def __init__(self, task):
        if task.interventions.income is None or task.adjustable:
            raise ValueError("the search needs an income, and levers that take only money.")
        self.problem = Problem(task, Work(np.inf))
        self.shape = (task.periods, len(task.funded))
        self.income = self.problem.receipts.sum()
        self._played = {}

    def schedule(self, plan):
        actions = []
        balance = 0.0
        for money, receipt in zip(plan, self.problem.receipts, strict=False):
            balance += receipt
            kept = max(balance - money.sum(), 0)
            split = np.append(money, kept)
            actions.append(split / (split.sum() or 1))
            balance = kept
        return np.array(actions)

    def value(self, plan):
        """Plans that begin alike share that part of the work."""
        if len(self._played) > 2000:
            self._played.clear()
        schedule = self.schedule(plan)
        value, standing = 0.0, at_start(self.problem)
        for period, action in enumerate(schedule):
            key = schedule[: period + 1].tobytes()
            if key not in self._played:
                gain, after = play_period(self.problem, period, action, standing)
                likely = {left: held for left, held in after.items() if held.sum() > RARE}
                self._played[key] = gain, likely
            gain, standing = self._played[key]
            value += gain
        return value

    def simple(self):
        """All the money on one lever, evenly over a stretch of periods."""
        periods, levers = self.shape
        ends = np.unique(np.linspace(0, periods, 10).round().astype(int))
        for lever in range(levers):
            for first in ends:
                for last in ends[ends > first]:
                    plan = np.zeros(self.shape)
                    plan[first:last, lever] = self.income / (last - first)
                    yield plan

    def improved(self, plan, amount):
        """Move money from where it is missed least to where it helps most, while that gains."""
        steps = amount * np.eye(plan.size).reshape(-1, *self.shape)
        best = self.value(plan)
        while True:
            before = best
            less = [np.maximum(plan - step, 0) for step in steps if plan[step > 0] > 0]
            less.sort(key=self.value, reverse=True)
            base = less[0] if less else plan
            takers = sorted(steps, key=lambda step: self.value(base + step), reverse=True)
            cuts = [plan - other for other in less]
            for cut in cuts:
                for step in takers[:3]:
                    taken = np.minimum(cut, plan)
                    trial = plan - taken + step * taken.sum() / amount
                    if (value := self.value(trial)) > best + GAIN:
                        plan, best = trial, value
                        break
            if best == before:
                return plan


def best_schedule(task):
    """The actions by period, and their exact value."""
    plans = Plans(task)
    found = sorted(plans.simple(), key=plans.value, reverse=True)[:STARTS]
    for stage, share in enumerate(TRANSFERS):
        found = [plans.improved(plan, share * plans.income) for plan in found]
        found.sort(key=plans.value, reverse=True)
        if stage >= 2:
            del found[1:]
    best = max(found[0], np.zeros(plans.shape), key=plans.value)
    schedule = plans.schedule(best)
    return schedule, schedule_value(task, schedule)


def exact_values(task):
    nothing = schedule_value(task, task.idle_action)
    return ExactValues(nothing, best_schedule(task)[1], solve(task).value)


def main():
    print("| Task | Nothing | Best schedule | Best feedback |\n|---|---|---|---|")
    for model in sys.argv[1:] or TASKS:
        task = make_task(model)
        values = " | ".join(f"{value:.4f}" for value in exact_values(task))
        print(f"| {task.model.name} | {values} |", flush=True)


if __name__ == "__main__":
    main()

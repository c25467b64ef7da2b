"""Episodes of a task, many at once: turning actions into purchases, and keeping the ledger."""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.observer import leaf_value
from peerfield.expressions.kinds import share_of
from peerfield.expressions.tree import Node, Program
from peerfield.model.interventions import LEVEL, Lever
from peerfield.policy_rl.copies import copies_of
from peerfield.policy_rl.task import Task
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import local

Ledger = dict[str, Floats]

_GRID = np.linspace(0, 1, 65)[:, None]


@lru_cache(maxsize=256)
def _program(node: Node) -> Program:
    return Program([node])


class Episodes:
    def __init__(self, task: Task) -> None:
        self.task, self._interventions = task, task.interventions
        self._copies = copies_of(
            task.level,
            any(lever.kind == "move" for lever in self._interventions.levers),
            local(task.workers),
        )
        self.period: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Episodes, (replace(self.task, workers=local(self.task.workers)),)

    @property
    def done(self) -> bool:
        return self.period == self.task.periods

    def reset(self, seeds: Integers) -> Floats:
        task, interventions = self.task, self._interventions
        drawn = task.values_for(seeds)
        self.budget = Budget.empty(len(seeds))
        self._copies.reset(seeds, drawn, self.budget)
        self._inputs: dict[str, Floats] = {}
        """The parameters as the levers have set them for this period."""
        self._seeds, self._zeros, self.period = seeds, np.zeros(len(seeds)), 0
        self._own = {
            name: self._zeros + drawn.get(name, float(p.value or 0))
            for name, p in task.model.parameters.items()
        }
        self._seen, self._per_unit = self._copies.observe(), self._copies.persons_per_unit()
        self._gathered = self._zeros
        self._amounts = {
            interventions.initial_budget: self._money(
                "the initial budget", interventions.initial_budget
            )
        }
        if interventions.income is not None:
            self._amounts[interventions.income] = self._money("the income", interventions.income)
            payments = sum(map(interventions.payments, range(task.periods)))
            self._most = (
                self._amounts[interventions.initial_budget]
                + payments * self._amounts[interventions.income]
            )
        self._open_period()
        self.score = self._score()
        return self.observe()

    def observe(self) -> Floats:
        """The budget as a share of all income, the states' shares, and the share of steps left."""
        sizes = np.array([self._seen[state] for state in self.task.model.states])
        budget = (
            self._zeros + 1
            if self._interventions.income is None
            else share_of(self.budget.balance, self._most)
        )
        left = self._zeros + 1 - (self.period or 0) / self.task.periods
        return np.asarray(
            np.column_stack([budget, *share_of(sizes, sizes.sum(axis=0)), left]).clip(0, 1)
        )

    def step(self, actions: Floats) -> tuple[Floats, Floats, Ledger]:
        """Returns the observations, the rewards and the ledger of this period."""
        task = self.task
        if self.period is None or self.done:
            raise PeerfieldError("the episode is over, or has not begun. Call reset() first.")
        budget, interventions = self.budget, self._interventions
        balance, spent = budget.balance.copy(), budget.spent.copy()
        weights = actions[:, : task.parts]
        money = balance[:, None] * share_of(weights, weights.sum(axis=1, keepdims=True))
        levels = dict(zip(task.levelled, actions[:, task.parts :].T, strict=True))
        ledger = {"budget_before": balance} | self._buy_all(money, levels)
        bought = sum((ledger[f"{lever.name}_spent"] for lever in interventions.levers), self._zeros)

        begin, end = task.times[self.period : self.period + 2]
        running_before = self._value(interventions.running)
        self._copies.advance(end, self._inputs)
        self._seen, self.period = self._copies.observe(), self.period + 1
        ledger["spent"] = budget.spent - spent
        self._settle_support(np.maximum(ledger["spent"] - bought, 0), levels, ledger)
        running = (running_before + self._value(interventions.running)) / 2
        self._gathered = self._gathered + running * (end - begin)
        before, self.score = self.score, self._score()
        ledger |= {
            "budget_after": budget.balance.copy(),
            "total_spent": budget.spent.copy(),
            "total_income": budget.received.copy(),
            "objective": self.score,
        }
        if not self.done:
            self._open_period()
        return self.observe(), self.score - before, ledger

    def _buy_all(self, money: Floats, levels: dict[Lever, Floats]) -> Ledger:
        """Levers that set parameters go first, since the others' costs may use those."""
        levers, left, lines = self._interventions.levers, self.budget.balance.copy(), {}
        for lever in sorted(levers, key=lambda lever: lever.kind != "set"):
            allotted = self._zeros
            if lever.takes_money:
                allotted = np.minimum(money[:, self.task.funded.index(lever)], left)
            cost, bought = self._buy(lever, allotted, levels.get(lever, self._zeros + 1))
            left = left - cost
            if lever.kind != "raises":  # Those are paid for in the engine, from the same budget.
                self.budget.pay(cost)
            lines[lever] = {**bought, "spent": cost}
        return {f"{lever.name}_{what}": x for lever in levers for what, x in lines[lever].items()}

    def exert(self, efforts: Floats) -> Ledger:
        """A step without a budget, by effort instead of money: a `set` lever's level, or the share
        reached.
        """
        task, money = self.task, []
        levels = dict(zip(task.levelled, efforts[:, len(task.funded) :].T, strict=True))
        for lever, effort in zip(task.funded, efforts.T, strict=False):
            each = (
                self._unit_cost(lever, effort)
                if lever.kind == "set"
                else effort * self._unit_cost(lever, levels.get(lever, self._zeros + 1))
            )
            money.append(each * self._room(lever))
        kept = np.maximum(self.budget.balance - sum(money), 0)
        return self.step(np.column_stack([*money, kept, *levels.values()]))[2]

    def _open_period(self) -> None:
        """With no budget, each period gets as much as all the levers could use, and keeps none."""
        self._inputs = {}
        if self._interventions.income is None:
            costs = [
                self._unit_cost(lever, self._zeros + 1) * self._room(lever)
                for lever in self._interventions.levers
            ]
            self.budget.allow(sum(costs, self._zeros))
        else:
            self.budget.collect(self._interventions, self.period or 0, self._amounts.__getitem__)

    def _room(self, lever: Lever) -> Floats:
        """The most that the lever can be applied to: a length of time, or a size."""
        period = self.period or 0
        if lever.kind == "set":
            return self._zeros + np.diff(self.task.times[period : period + 2])
        return sum(
            (self._seen[state] for state in lever.states[:1] or self.task.model.states), self._zeros
        )

    def _buy(self, lever: Lever, money: Floats, level: Floats) -> tuple[Floats, Ledger]:
        """Returns what it costs now, and what was bought."""
        room, inputs = self._room(lever), self._inputs
        if lever.kind == "supports":
            inputs[lever.name] = level
            return self._zeros, {"level": level}
        if lever.kind == "set":
            level = _highest_level(lambda trial: self._unit_cost(lever, trial) * room, money)
            cost = np.where(level > 0, self._unit_cost(lever, level) * room, 0)
            inputs |= {name: self._value(formula, level) for name, formula in lever.sets.items()}
            return np.minimum(cost, money), {"level": level}
        whole = self.task.level.whole_people
        each, persons = self._unit_cost(lever, level) / self._per_unit, room * self._per_unit
        reached = np.minimum(np.where(each > 0, share_of(money, each), np.inf), persons) * (
            level > 0
        )
        reached = np.floor(reached * (1 + 1e-13)) if whole else reached
        if lever.kind == "raises":
            inputs |= {
                f"{lever.name}_share": np.minimum(share_of(reached, persons), 1),
                f"{lever.name}_level": level,
            }
        else:
            self._move(lever, reached, self._value(lever.success, level), whole)
        return np.minimum(reached * each, money), {
            "level": level,
            "reached": reached / self._per_unit,
        }

    def _move(self, lever: Lever, reached: Floats, success: Floats, whole: bool) -> None:
        if not ((success >= 0) & (success <= 1)).all():
            raise PeerfieldError(
                f"the success of {lever.name} is a chance, so it must lie from 0 to 1."
            )
        moved = reached * success
        for row in np.flatnonzero(reached) if whole else ():
            rng = np.random.default_rng(
                [self._seeds[row], self.period or 0, self._interventions.levers.index(lever)]
            )
            moved[row] = rng.binomial(int(reached[row]), success[row])
        self._copies.move(lever.states[0], lever.states[1], moved)
        self._seen = self._copies.observe()

    def _settle_support(self, paid: Floats, levels: dict[Lever, Floats], ledger: Ledger) -> None:
        """Share out what adopters were paid between the levers that offered it."""
        prices = {
            lever: self._unit_cost(lever, level) * (level > 0)
            for lever, level in levels.items()
            if lever.kind == "supports"
        }
        price = sum(prices.values(), self._zeros)
        for lever, own in prices.items():
            ledger[f"{lever.name}_reached"] = share_of(paid, price) * (own > 0)
            ledger[f"{lever.name}_spent"] = paid * share_of(own, price)

    def _score(self) -> Floats:
        interventions = self._interventions
        score = (
            self._value(interventions.objective)
            + self._gathered
            - self._value(interventions.cost_weight) * self.budget.spent
        )
        if not np.isfinite(score).all():
            raise PeerfieldError(
                f"the objective is not finite at time {self.task.times[self.period or 0]:g}. Check "
                "its formula."
            )
        return score

    def _money(self, what: str, formula: Node, level: Any = None) -> Floats:
        amount = self._value(formula, level)
        if not ((amount >= 0) & (amount < np.inf)).all():
            raise PeerfieldError(
                f"{what} must be zero or more, and finite. For no limit on spending, leave "
                "`income` out."
            )
        return amount

    def _unit_cost(self, lever: Lever, level: Floats) -> Floats:
        return self._money(f"the cost of {lever.name}", lever.cost, level)

    def _value(self, formula: Node, level: Any = None) -> Floats:
        """A parameter has the value that a lever gave it. On a Level, an output may be one too."""
        sizes = np.array([self._seen[state] for state in self.task.model.states])
        time, program = self.task.times[self.period or 0], _program(formula)
        known = ChainMap(self._inputs, self._seen, self._own)
        values = {
            node: level if node is LEVEL else leaf_value(node, sizes, time, known)
            for node in program.inputs
        }
        return np.asarray(program.on_arrays(values)[0] + self._zeros)


def _highest_level(cost_at: Callable[[Floats], Floats], money: Floats) -> Floats:
    """The highest level that the money pays for, on ever finer grids; 0 if there is none."""
    low, width, rows = np.zeros(len(money)), 1.0, np.arange(len(money))
    for _ in range(5):
        trials = np.minimum(low + width * _GRID, 1)
        affordable = np.broadcast_to(cost_at(trials) <= money * (1 + 1e-12), trials.shape) | (
            _GRID == 0
        )
        low, width = (
            trials[len(_GRID) - 1 - affordable[::-1].argmax(axis=0), rows],
            width / (len(_GRID) - 1),
        )
    return low


def play(episodes: Episodes, act: Callable[[Floats, int], Floats], seeds: Integers) -> list[Ledger]:
    """Whole episodes. `act` gets the observations and the number of the period."""
    observations, ledgers = episodes.reset(seeds), []
    for period in range(episodes.task.periods):
        actions = act(observations, period)
        seen = observations
        observations, _, ledger = episodes.step(
            np.broadcast_to(actions, (len(seeds), actions.shape[-1]))
        )
        ledgers.append({**ledger, "observations": seen})
    return ledgers


def following(schedules: Floats) -> Callable[[Floats, int], Floats]:
    """The player of a schedule, or of one for each episode."""
    return lambda _, period: schedules[..., period, :]

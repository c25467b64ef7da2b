"""A rule: lines of conditions and purchases, of which the first that holds is followed.

The text and the player are made from the same numbers, so what is scored is what is printed.
"""

import copy
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from peerfield.expressions.tree import ZERO
from peerfield.model.interventions import Lever
from peerfield.policy_rl.episode_batch import EpisodeBatch, Player
from peerfield.policy_rl.playing import TIME, seen_by, seen_names
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Flags, Floats, Integers

_WHEN_SHORT = "If the money falls short, all spending is cut in proportion."
_WHEN_FREE = "Besides, {} is always used as far as it costs nothing."
_DECIMALS_OF_TIME = 3
_TIME_ROUNDING = 1e-9


class Condition(NamedTuple):
    column: int
    """Among `seen_names`."""
    above: bool
    threshold: float

    def holds(self, seen: Floats) -> Flags:
        return np.asarray((seen[:, self.column] > self.threshold) == self.above)


class Order(NamedTuple):
    """What is asked of one lever. It is unused if either number that it takes is 0."""

    level: float = 0.0
    money: float = 0.0
    """Only of a lever that `is_given_money`."""


class Line(NamedTuple):
    conditions: tuple[Condition, ...]
    orders: tuple[Order, ...]
    """One for each lever."""


def is_given_money(lever: Lever) -> bool:
    """Those that pay to reach people. A share to reach would use their true, unseen number."""
    return lever.kind in ("move", "raises") and lever.cost is not ZERO


def is_always_on(lever: Lever) -> bool:
    """Only a lack of money holds back a lever that is not told its level, and this needs none."""
    return lever.cost is ZERO and not lever.takes_strength


@dataclass(frozen=True)
class Rule:
    lines: tuple[Line, ...]
    """The last has no conditions."""
    free_at_times: tuple[str, ...] = ()
    """The levers whose price can fall to 0, and which then act without an order."""

    @property
    def length(self) -> int:
        """How many conditions and purchases there are to read."""
        return sum(
            len(line.conditions) + sum(order != Order() for order in line.orders)
            for line in self.lines
        )

    def text(self, task: PolicyTask) -> str:
        texts = []
        for index, line in enumerate(self.lines):
            tests = " and ".join(_condition_text(task, test) for test in line.conditions)
            if tests:
                opening = f"Otherwise, if {tests}" if index else f"If {tests}"
            else:
                opening = "Otherwise" if index else "Always"
            texts.append(f"{opening}: {_orders_text(task, line.orders)}.")
        texts += map(_WHEN_FREE.format, self.free_at_times)
        buys = any(order != Order() for line in self.lines for order in line.orders)
        if buys and task.interventions.income is not None:
            texts.append(_WHEN_SHORT)
        return "\n".join(texts)

    def player(self, episodes: EpisodeBatch) -> Player:
        """It reads the money at hand and the prices from these episodes."""
        return partial(self._act, episodes)

    def _act(self, episodes: EpisodeBatch, observations: Floats, period: int | Integers) -> Floats:
        seen = seen_by(episodes, observations, period)
        holds = np.ones((len(self.lines), len(seen)), bool)
        for index, line in enumerate(self.lines):
            for condition in line.conditions:
                holds[index] &= condition.holds(seen)
        orders = np.array([line.orders for line in self.lines])[holds.argmax(axis=0)]
        return _actions(episodes, levels=orders[..., 0].T, money=orders[..., 1].T)


def shortened(lines: list[Line]) -> Rule:
    """The same rule, without the lines and conditions that change nothing."""
    kept = [lines[-1]]
    for line in reversed(lines[:-1]):
        following = kept[0]
        falls_through = all(_implied(test, line.conditions) for test in following.conditions)
        if not (falls_through and line.orders == following.orders):
            tests = set(line.conditions)
            needed = [test for test in tests if not _implied(test, tuple(tests - {test}))]
            needed.sort(key=lambda test: (test.column, not test.above))
            kept.insert(0, Line(tuple(needed), line.orders))
    return Rule(tuple(kept))


def _implied(test: Condition, by: tuple[Condition, ...]) -> bool:
    return any(
        other.threshold >= test.threshold if test.above else other.threshold <= test.threshold
        for other in by
        if (other.column, other.above) == (test.column, test.above)
    )


def _actions(episodes: EpisodeBatch, levels: Floats, money: Floats) -> Floats:
    """From the orders, by lever and episode."""
    state = copy.copy(episodes.state)  # A lever's price may depend on what earlier ones set.
    state.inputs = dict(state.inputs)
    split = []
    strengths = []
    for lever, level, amount in zip(episodes.task.interventions.levers, levels, money, strict=True):
        if lever.kind == "set":
            price = state.unit_cost(lever, level) * state.extent(lever)
            split.append(np.where(level > 0, price, 0))
            state.inputs |= {name: state.value(value, level) for name, value in lever.sets.items()}
        elif lever.takes_money:
            split.append(amount)
        if lever.takes_strength:
            strengths.append(level)
    split.append(np.maximum(episodes.budget.balance - sum(split), 0))
    total = np.sum(split, axis=0)
    shares = np.array(split) / np.where(total > 0, total, 1)
    return np.column_stack([*shares, *strengths])


def number_text(value: float) -> str:
    """With every digit that it has."""
    return np.format_float_positional(value, trim="-")


def _condition_text(task: PolicyTask, condition: Condition) -> str:
    if condition.column == TIME:
        # Decisions are made only as periods begin, so this says the same more plainly.
        following = task.times[np.searchsorted(task.times, condition.threshold, "right")]
        start = round(following, _DECIMALS_OF_TIME)
        if abs(start - following) < _TIME_ROUNDING:
            return f"time {'>=' if condition.above else '<'} {number_text(start)}"
    sign = ">" if condition.above else "<="
    return f"{seen_names(task)[condition.column]} {sign} {number_text(condition.threshold)}"


def _orders_text(task: PolicyTask, orders: tuple[Order, ...]) -> str:
    parts = []
    for lever, order in zip(task.interventions.levers, orders, strict=True):
        if is_always_on(lever):
            parts.append(f"{lever.name} at level 1")
            continue
        if order == Order():
            continue
        part = lever.name
        if order.money:
            part = f"spend up to {number_text(order.money)} on {part}"
        if order.level:
            part = f"{part} at level {number_text(order.level)}"
        parts.append(part)
    return ", ".join(parts) or "nothing"

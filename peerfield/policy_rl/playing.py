"""Playing many episodes a batch at a time, and keeping only what is asked for."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from peerfield.expressions.kinds import share_of
from peerfield.policy_rl.episode_batch import EpisodeBatch, Player, play
from peerfield.policy_rl.policy import Policy
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.policy_rl.purchases import Ledger
from peerfield.support.arrays import Flags, Floats, Integers

MONEY = 0
TIME = -1
"""The places of the money at hand and of the time among what is seen."""

_EMPTY_BUDGET = 1e-6  # Of the most that was ever at hand.
_EXHAUSTED = 0.999  # Of the money at hand.


def in_batches(episodes: EpisodeBatch, player: Player, seeds: Integers) -> Iterator[list[Ledger]]:
    """Each period's ledger, for one batch of these episodes after another."""
    size = episodes.task.batch_size
    for first in range(0, len(seeds), size):
        yield play(episodes, player, seeds[first : first + size])


def standard_error(values: Floats) -> float:
    """Of the mean. One value stands for a task without chance."""
    if len(values) == 1:
        return 0.0
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def reacts(policy: Policy, task: PolicyTask) -> bool:
    """Whether what the policy does there can differ between episodes."""
    return task.random and policy.weights is not None


class Watched:
    """A player, and whether its action in any period has differed between episodes."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self._first_actions: dict[int, Floats] = {}
        self.reacted = False

    def __call__(self, observations: Floats, period: int | Integers) -> Floats:
        actions = self._player(observations, period)
        first = self._first_actions.setdefault(int(np.max(period)), np.atleast_2d(actions)[0])
        self.reacted = self.reacted or not np.allclose(actions, first)
        return actions


def seen_names(task: PolicyTask) -> list[str]:
    """The columns of `seen_by`."""
    return ["money at hand", *task.observation_names[1:-1], "time"]


def seen_by(episodes: EpisodeBatch, observations: Floats, period: int | Integers) -> Floats:
    """The observations as a person would give them: the budget in money, the steps left as time."""
    seen = observations.astype(float)
    seen[:, MONEY] = episodes.budget.balance
    seen[:, TIME] = episodes.task.times[period]
    return seen


class Decisions(NamedTuple):
    """What a policy saw and bought. Each array is by episode and period, and some by a third."""

    seen: Floats
    """By `seen_names`."""
    shares: Floats
    """The true ones, by state."""
    levels: Floats
    """By lever."""
    spent: Floats
    """By lever."""
    objective: Floats
    """At the end of the period."""

    @property
    def unforced(self) -> Flags:
        """The decisions that show what the policy wants.

        Not those with an empty budget, nor those in which the money ran out, unless spending
        all of it is what the policy mostly does.
        """
        money = self.seen[..., MONEY]
        spent = self.spent.sum(axis=2)
        had_money = money >= _EMPTY_BUDGET * money.max()
        had_enough = had_money & (spent < _EXHAUSTED * money)
        return np.asarray(had_enough if spent[had_enough].sum() > spent.sum() / 2 else had_money)


def record_decisions(episodes: EpisodeBatch, player: Player, seeds: Integers) -> Decisions:
    levers = episodes.task.interventions.levers
    seen = []
    shares = []

    def watched(observations: Floats, period: int | Integers) -> Floats:
        sizes = episodes.true_sizes()
        seen.append(seen_by(episodes, observations, period))
        shares.append(share_of(sizes, sizes.sum(axis=0)).T)
        return player(observations, period)

    def of_levers(suffix: str) -> Callable[[Ledger], Floats]:
        return lambda ledger: np.column_stack([ledger[lever.name + suffix] for lever in levers])

    batches = []
    for ledgers in in_batches(episodes, watched, seeds):
        levels = list(map(of_levers("_level"), ledgers))
        spent = list(map(of_levers("_spent"), ledgers))
        objective = [ledger["objective"] for ledger in ledgers]
        batches.append([np.stack(part, 1) for part in (seen, shares, levels, spent, objective)])
        seen.clear()
        shares.clear()
    return Decisions(*map(np.concatenate, zip(*batches, strict=True)))

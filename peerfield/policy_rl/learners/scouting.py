"""A few episodes before learning, to find the scales of the observations and of the levers."""

from typing import NamedTuple

import numpy as np

from peerfield.policy_rl.encoding import Encoding
from peerfield.policy_rl.episode_batch import EpisodeBatch, play, schedule_player
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.policy_rl.purchases import Ledger
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers

_EPISODES = 512
_CHANCE_TO_SPEND = 0.25  # In a period. Saving in the others shows how much a lever can take.
_NEAR_ZERO = 0.05  # An observation that falls below this share of its largest is logged too.
_LEAST_FLOOR = 1e-6  # As a share of the largest value.
_CONSTANT = 1e-9  # A spread below this share of the size is rounding.


class Scales(NamedTuple):
    encoding: Encoding
    schedule_efforts: Floats
    """By period: the mean efforts with which the schedule is played."""
    score_spread: float


def scout(task: PolicyTask, schedule: Floats, seed: int, most_episodes: int) -> Scales:
    count = min(_EPISODES, task.batch_size, max(most_episodes // 2, 2 * task.split_size))
    episode_seeds = seeds.spawn(seed, "scouting", count)
    rng = seeds.generator(seed, "scouting actions")
    favourites = np.arange(count) % task.split_size

    def all_on_one_lever(observations: Floats, period: int | Integers) -> Floats:
        spends = rng.random(count) < _CHANCE_TO_SPEND
        split = np.eye(task.split_size)[np.where(spends, favourites, task.split_size - 1)]
        strengths = np.outer(spends, np.ones(len(task.adjustable)))
        return np.hstack([split, strengths])

    episodes = EpisodeBatch(task)
    roaming = play(episodes, all_on_one_lever, episode_seeds)
    planned = play(episodes, schedule_player(schedule), episode_seeds)
    encoding = _encoding(task, [*roaming, *planned])

    money = np.array([_spending(task, ledger).mean(axis=0) for ledger in planned])
    efforts = encoding.efforts_for(money, schedule[:, task.split_size :])
    scores = np.concatenate([roaming[-1]["objective"], planned[-1]["objective"]])
    return Scales(encoding, efforts, float(scores.std()) or 1.0)


def _spending(task: PolicyTask, ledger: Ledger) -> Floats:
    """By episode and funded lever."""
    columns = [ledger[f"{lever.name}_spent"] for lever in task.funded]
    return np.reshape(columns, (len(columns), len(ledger["spent"]))).T


def _encoding(task: PolicyTask, ledgers: list[Ledger]) -> Encoding:
    observations = np.concatenate([ledger["observations"] for ledger in ledgers])
    balances = np.concatenate([ledger["budget_before"] for ledger in ledgers])
    most_money = np.concatenate([_spending(task, ledger) for ledger in ledgers]).max(axis=0)
    # A lever that never got to buy anything might with the whole budget.
    most_money = np.where(most_money > 0, most_money, balances.max())
    if task.interventions.income is None:
        whole_budget = most_money.sum()
    else:
        whole_budget = ledgers[-1]["total_income"].mean()

    lowest = observations.min(axis=0)
    highest = observations.max(axis=0)
    varies = highest - lowest > _CONSTANT * np.abs(highest)
    varies[-1] = True  # The time, even with one period, since a net needs some input.
    near_zero = varies & (lowest >= 0) & (lowest < _NEAR_ZERO * highest)
    near_zero[[0, -1]] = False  # The budget and the time.
    logged = np.flatnonzero(near_zero)
    least_positive = np.where(observations > 0, observations, np.inf).min(axis=0)
    unscaled = Encoding(
        linear=np.flatnonzero(varies),
        logged=logged,
        floors=np.maximum(least_positive, _LEAST_FLOOR * highest)[logged],
        zero_or_not=np.flatnonzero(near_zero & (lowest == 0)),
        centre=np.zeros(0),
        spread=np.ones(0),
        most_money=most_money,
        whole_budget=np.array([whole_budget]),
    )
    features = unscaled.raw_features(observations)
    spread = features.std(axis=0)
    return unscaled._replace(centre=features.mean(axis=0), spread=np.where(spread > 0, spread, 1))

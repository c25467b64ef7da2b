"""Where learners play their episodes: on threads, or on a user's executor."""

import copy
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from peerfield.policy_rl.episode_batch import EpisodeBatch, Player
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Floats, Integers
from peerfield.support.executors import SharedInput
from peerfield.support.workers import Workers, is_executor, run_tasks, stop_if_abandoned

_WORTH_TWO_TRIALS = 0.03  # Seconds. Each trial has a fixed cost of Python in every period.


class Trial(NamedTuple):
    """A batch of episodes to play. How work is cut into trials must not depend on the workers."""

    player: Player
    seeds: Integers


class _Batches:
    """As many `EpisodeBatch`es as are played at once. Each is used again, as it may be dear."""

    def __init__(self, task: PolicyTask, spending_penalty: float) -> None:
        self._task = task
        self._spending_penalty = spending_penalty
        self._idle: list[EpisodeBatch] = []

    def __reduce__(self) -> tuple[type["_Batches"], tuple[PolicyTask, float]]:
        return _Batches, (self._task, self._spending_penalty)

    def scores(self, trial: Trial) -> Floats:
        try:
            episodes = self._idle.pop()
        except IndexError:
            episodes = EpisodeBatch(self._task)
        observations = episodes.reset(trial.seeds)
        for period in range(self._task.periods):
            stop_if_abandoned()
            actions = trial.player(observations, period)
            shape = (len(trial.seeds), actions.shape[-1])
            observations = episodes.step(np.broadcast_to(actions, shape)).observations
        scores = episodes.objective - self._spending_penalty * episodes.budget.spent
        self._idle.append(episodes)
        return scores


class Arena:
    """An episode's score is its objective, less any penalty on spending."""

    def __init__(self, task: PolicyTask, spending_penalty: float) -> None:
        self.task = task
        self.spending_penalty = spending_penalty
        self._batches = SharedInput(_Batches(task, spending_penalty))
        # Copies that are stepped one at a time gain nothing from threads here.
        shared_out = task.plays_in_bulk or is_executor(task.workers)
        self._workers: Workers = task.workers if shared_out else 1

    def play(self, trials: Iterable[Trial]) -> Floats:
        """The scores of all the trials' episodes, in order."""
        outcomes = run_tasks(_Batches.scores, self._batches, trials, self._workers)
        return np.concatenate(list(outcomes))

    def cuts(self, count: int, episodes_each: int = 1) -> Iterator[slice]:
        """Equal trials out of `count` things. An even number, if two cores would pay."""
        most = max(self.task.batch_size // episodes_each, 1)
        pieces = math.ceil(count / most)
        if count * episodes_each * self.task.seconds_an_episode >= _WORTH_TWO_TRIALS:
            pieces = min(pieces + pieces % 2, count)
        ends = np.linspace(0, count, pieces + 1).round().astype(int).tolist()
        return map(slice, ends[:-1], ends[1:])

    def scores(self, player: Player, seeds: Integers) -> Floats:
        """Of one policy. Each trial gets its own copy, since a player may have a memory."""
        return self.play(Trial(copy.deepcopy(player), seeds[cut]) for cut in self.cuts(len(seeds)))

"""The rows of a vector environment, whose episodes need not have begun together.

An engine advances a batch from one time to the next. So the rows that begin together form a group,
with a batch of its own. A row that begins anew leaves its group, where its old episode idles on.
"""

from dataclasses import dataclass

import numpy as np

from peerfield.policy_rl.episode_batch import EpisodeBatch, Step
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.policy_rl.purchases import Ledger
from peerfield.support.arrays import Flags, Floats, Integers


@dataclass(eq=False)
class _Group:
    episodes: EpisodeBatch
    rows: Integers
    """The row of each episode."""
    current: Flags
    """Whether each episode is still that of its row."""


class StaggeredEpisodes:
    """`observations` and `done` hold the present state of every row."""

    def __init__(self, task: PolicyTask, count: int) -> None:
        self._task = task
        self._groups: list[_Group] = []
        self.observations = np.zeros((count, len(task.observation_names)))
        self.done = np.zeros(count, bool)

    @property
    def begun(self) -> bool:
        return bool(self._groups)

    def reset(self, chosen: Flags, seeds: Integers) -> None:
        """Begin anew in the chosen rows, with a seed for each of them."""
        for group in self._groups:
            group.current &= ~chosen[group.rows]
        unused = [group.episodes for group in self._groups if not group.current.any()]
        self._groups = [group for group in self._groups if group.current.any()]
        episodes = unused[0] if unused else EpisodeBatch(self._task)
        self.done[chosen] = True  # If they fail to begin, the next step tries again.
        self.observations[chosen] = episodes.reset(seeds)
        self.done[chosen] = False
        self._groups.append(_Group(episodes, np.flatnonzero(chosen), np.ones(len(seeds), bool)))

    def step(self, actions: Floats) -> Step:
        """Play a period in each row that is not done. The others' rewards and ledgers are zero."""
        rewards = np.zeros(len(self.done))
        ledger: Ledger = {}
        for group in self._groups:
            if group.episodes.done:
                continue
            current = group.current
            own_actions = np.where(current[:, None], actions[group.rows], self._task.idle_action)
            step = group.episodes.step(own_actions)
            rows = group.rows[current]
            self.observations[rows] = step.observations[current]
            self.done[rows] = group.episodes.done
            rewards[rows] = step.rewards[current]
            for name, values in step.ledger.items():
                ledger.setdefault(name, np.zeros(len(rewards)))[rows] = values[current]
        return Step(self.observations, rewards, ledger)

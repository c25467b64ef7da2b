"""A batch of episodes as a Stable-Baselines3 environment, in the terms of an `Encoding`."""

from typing import NoReturn

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from peerfield.policy_rl.environment import Singles
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.learners.scouting import Scales
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Floats, Integers

EFFORT_PER_ACTION = 0.5
"""The effort that a unit of PPO's action stands for."""

_UNBOUNDED = 1e6  # Stable-Baselines3 wants finite bounds. The encoding does the clipping.


class Rollouts(VecEnv):
    """It shows features, and takes changes to the efforts `period_bias`."""

    def __init__(
        self,
        task: PolicyTask,
        count: int,
        scales: Scales,
        period_bias: Floats,
        spending_penalty: float,
    ) -> None:
        self.episode_seeds: Integers = np.zeros(count, np.int64)
        """For the next `reset`."""
        self._episodes = EpisodeBatch(task)
        self._scales = scales
        self._period_bias = period_bias
        self._spending_penalty = spending_penalty
        self._no_news: list[dict[str, object]] = [{} for _ in range(count)]
        features = Box(-np.inf, np.inf, scales.encoding.centre.shape, np.float32)
        efforts = Box(-_UNBOUNDED, _UNBOUNDED, period_bias.shape[1:], np.float32)
        super().__init__(count, features, efforts)

    def reset(self) -> Singles:
        self._period = 0
        self._observations = self._episodes.reset(self.episode_seeds)
        return self._features()

    def _features(self) -> Singles:
        return self._scales.encoding.features(self._observations).astype(np.float32)

    def step_async(self, actions: Singles) -> None:
        efforts = self._period_bias[self._period] + EFFORT_PER_ACTION * actions
        self._actions = self._scales.encoding.actions(efforts, self._observations)

    def step_wait(self) -> VecEnvStepReturn:
        step = self._episodes.step(self._actions)
        self._period += 1
        self._observations = step.observations
        rewards = step.rewards - self._spending_penalty * step.ledger["spent"]
        done = np.full(self.num_envs, self._episodes.done)
        return self._features(), rewards / self._scales.score_spread, done, self._no_news

    # The rest is what VecEnv requires of an environment that wraps others, as this one does not.

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[None]:
        return [None] * self.num_envs  # Asked only for the render mode.

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> NoReturn:
        raise NotImplementedError

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False] * self.num_envs

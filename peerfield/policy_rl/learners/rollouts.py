"""A batch of episodes as a Stable-Baselines3 environment, with a leave-one-out baseline."""

from typing import NoReturn

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from peerfield.policy_rl.environment import Singles, action_space, observation_space
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support.arrays import Integers

GROUP_SIZE = 8
"""How many episodes share a seed, and so a population."""


class Rollouts(VecEnv):
    """Each reward is taken less the mean of the others on the same population.

    Their actions are independent of this one's, so the gradient stays unbiased, while the luck
    of the population, which is most of the variance, cancels.
    """

    def __init__(self, task: PolicyTask, count: int, spending_penalty: float) -> None:
        self.episodes = EpisodeBatch(task)
        self.episode_seeds: Integers = np.zeros(count, np.int64)
        """For the next `reset`, in groups of `GROUP_SIZE` equal ones."""
        self.reward_scale = 1.0
        self._spending_penalty = spending_penalty
        super().__init__(count, observation_space(task), action_space(task))

    def reset(self) -> Singles:
        return self.episodes.reset(self.episode_seeds).astype(np.float32)

    def step_async(self, actions: Singles) -> None:
        self._actions = np.clip((actions.astype(float) + 1) / 2, 0, 1)

    def step_wait(self) -> VecEnvStepReturn:
        step = self.episodes.step(self._actions)
        rewards = step.rewards - self._spending_penalty * step.ledger["spent"]
        groups = rewards.reshape(-1, GROUP_SIZE)
        above_group = (groups - groups.mean(axis=1, keepdims=True)).ravel()
        above_others = above_group * GROUP_SIZE / (GROUP_SIZE - 1)
        observations = step.observations.astype(np.float32)
        done = np.full(self.num_envs, self.episodes.done)
        return observations, above_others / self.reward_scale, done, [{} for _ in done]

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

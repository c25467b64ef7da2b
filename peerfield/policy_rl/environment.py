"""A task as a gymnasium environment, alone or in a batch."""

import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from peerfield.policy_rl.episodes import Episodes
from peerfield.policy_rl.task import Task, make_task
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, PeerfieldWarning
from peerfield.support.limits import whole_number


def spaces(task: Task) -> tuple[Any, Any]:
    """Of observations, and of actions. Actions run from -1 to 1, as learners expect."""
    return (
        gymnasium.spaces.Box(0, 1, (len(task.observation_names),), np.float32),
        gymnasium.spaces.Box(-1, 1, (len(task.action_names),), np.float32),
    )


def unit_actions(actions: Any, shape: tuple[int, ...]) -> Floats:
    """From -1..1 to 0..1."""
    values = np.asarray(actions, dtype=float)
    if values.shape != shape or not np.isfinite(values).all():
        raise PeerfieldError(
            f"an action is {shape[-1]} finite numbers from -1 to 1, in the shape {shape}; this one "
            f"is {actions!r}."
        )
    if np.abs(values).max() > 1 + 1e-6:
        warnings.warn(
            "An action outside -1 to 1 was clipped to that range.", PeerfieldWarning, stacklevel=3
        )
    return np.clip((values.reshape(-1, shape[-1]) + 1) / 2, 0, 1)


class PolicyEnv(gymnasium.Env[Any, Any]):
    """An institution that steers a model or any Level. Takes the options of `train`'s task.

    It sees `observation_names` and gives `action_names`. The reward is the period's gain in the
    objective, less `spending_penalty` for each unit spent. `info` is the period's ledger.
    """

    def __init__(
        self,
        model: Any = "water_meters",
        level: str = "agents",
        *,
        spending_penalty: float = 0.0,
        **options: Any,
    ) -> None:
        self.task = make_task(model, level, **options)
        self.observation_names, self.action_names = (
            self.task.observation_names,
            self.task.action_names,
        )
        self.observation_space, self.action_space = spaces(self.task)
        self._episodes, self._penalty = Episodes(self.task), spending_penalty
        self.np_random = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        observations = self._episodes.reset(self.np_random.integers(0, 2**63, 1))
        return observations[0].astype(np.float32), {
            "budget": float(self._episodes.budget.balance[0])
        }

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observations, rewards, ledger = self._episodes.step(
            unit_actions(action, (len(self.action_names),))
        )
        info = {name: float(values[0]) for name, values in ledger.items()}
        reward = float(rewards[0]) - self._penalty * info["spent"]
        return observations[0].astype(np.float32), reward, self._episodes.done, False, info


class PolicyVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` episodes in step. After their last step, the next one starts them all anew."""

    def __init__(
        self,
        model: Any = "water_meters",
        level: str = "agents",
        *,
        num_envs: int = 64,
        spending_penalty: float = 0.0,
        **options: Any,
    ) -> None:
        self.task, self.num_envs = (
            make_task(model, level, **options),
            whole_number("num_envs", num_envs, most=100_000),
        )
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = singles = spaces(self.task)
        self.observation_space, self.action_space = (
            batch_space(space, num_envs) for space in singles
        )
        self._episodes, self._penalty = Episodes(self.task), spending_penalty
        self.np_random = np.random.default_rng(0)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        return self._episodes.reset(self.np_random.integers(0, 2**63, self.num_envs)).astype(
            np.float32
        ), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        never = np.zeros(self.num_envs, bool)
        if self._episodes.done:
            return self.reset()[0], np.zeros(self.num_envs), never, never.copy(), {}
        observations, rewards, ledger = self._episodes.step(
            unit_actions(actions, (self.num_envs, len(self.task.action_names)))
        )
        info = {**ledger, **{f"_{name}": ~never for name in ledger}}
        return (
            observations.astype(np.float32),
            rewards - self._penalty * ledger["spent"],
            never | self._episodes.done,
            never,
            info,
        )

"""A task as a gymnasium environment, alone or in a batch."""

import warnings
from typing import Any, Unpack

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import ModelOrLevel, PolicyTask, TaskOptions, make_task
from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, PeerfieldWarning
from peerfield.support.limits import whole_number

Singles = NDArray[np.float32]
"""Observations and actions are in single precision, as learners expect."""

_SEED_BOUND = 2**63
_MOST_ENVIRONMENTS = 100_000
_ACTION_ROUNDING = 1e-6  # This far out of range is single-precision rounding, and no mistake.


def observation_space(task: PolicyTask) -> Space[Singles]:
    return Box(0, 1, (len(task.observation_names),), np.float32)


def action_space(task: PolicyTask) -> Box:
    """Learners expect actions from -1 to 1, where `EpisodeBatch` takes them from 0 to 1."""
    return Box(-1, 1, (task.action_size,), np.float32)


def _unit_actions(actions: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """A learner's actions, checked, as rows of numbers from 0 to 1."""
    values = np.asarray(actions, dtype=float)
    if values.shape != shape or not np.isfinite(values).all():
        raise PeerfieldError(
            f"an action is {shape[-1]} finite numbers from -1 to 1, in the shape {shape}; this one "
            f"is {actions!r}."
        )
    if np.abs(values).max() > 1 + _ACTION_ROUNDING:
        warnings.warn(
            "An action outside -1 to 1 was clipped to that range.", PeerfieldWarning, stacklevel=3
        )
    return np.clip((values.reshape(-1, shape[-1]) + 1) / 2, 0, 1)


class PolicyEnv(gymnasium.Env[Singles, ArrayLike]):
    """A gymnasium environment in which an institution steers a model, or any Level.

    An observation holds the budget as a share of all income, the share of each state, and the
    share of steps left. An action runs from -1 to 1: first weights that split the budget between
    the levers and saving, and then the levers' strengths. It cannot overspend. The environment's id
    is `peerfield.policy_rl:peerfield/Policy-v0`.

    Parameters
    ----------
    model : Model, str, path or Level
        A model with levers, its bundled name or its file. A Level with no levers of its own needs
        `levers`, `policy` and `until`.
    level : {"agents", "ode", "sde", "pair", "degree", "mesa", "zoom"}
        The level to run a model at.
    spending_penalty : float
        Taken off the reward for each unit of money spent.
    **options
        `agents`, `network`, `network_seed`, `draws`, `levers`, `policy`, `until` and `workers`,
        as in `train`. Here `network_seed` is 0 by default.

    Attributes
    ----------
    observation_names : list of str
        What each number of an observation is.
    action_names : list of str
        What each number of an action is.
    task : PolicyTask
        The level, its interventions, and the `times` of the decisions.

    Examples
    --------
    >>> environment = pf.PolicyEnv("cocaine", "ode")
    >>> environment.action_names
    ['money for prevention', 'money for treatment', 'money kept']
    >>> observation, info = environment.reset(seed=0)
    >>> observation, reward, done, _, ledger = environment.step([1, -1, -1])
    >>> round(ledger["prevention_level"], 3), round(ledger["spent"], 3)
    (0.5, 20.0)
    """

    def __init__(
        self,
        model: ModelOrLevel = "water_meters",
        level: str = "agents",
        *,
        spending_penalty: float = 0.0,
        **options: Unpack[TaskOptions],
    ) -> None:
        self.task = make_task(model, level, **options)
        self.observation_names = self.task.observation_names
        self.action_names = self.task.action_names
        self.observation_space = observation_space(self.task)
        self.action_space = action_space(self.task)
        self._episodes = EpisodeBatch(self.task)
        self._spending_penalty = spending_penalty
        self.np_random = np.random.default_rng(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, float]]:
        """Start an episode, on a new population.

        Parameters
        ----------
        seed : int, optional
            Fixes this episode and those after it. By default the sequence goes on, from seed 0.
        options : dict, optional
            Part of gymnasium's interface, and not used.

        Returns
        -------
        tuple
            The first observation, and a dictionary with the `budget` at hand.
        """
        super().reset(seed=seed)
        observations = self._episodes.reset(self.np_random.integers(0, _SEED_BOUND, 1))
        info = {"budget": float(self._episodes.budget.balance[0])}
        return observations[0].astype(np.float32), info

    def step(self, action: ArrayLike) -> tuple[Singles, float, bool, bool, dict[str, float]]:
        """Play one period.

        Parameters
        ----------
        action : array_like
            A number from -1 to 1 for each of `action_names`. Others are clipped, with a warning.

        Returns
        -------
        tuple
            The observation; the reward, which is the period's gain in the objective less the
            penalty; whether the horizon is reached; False, since no episode is cut short; and
            the period's ledger.
        """
        step = self._episodes.step(_unit_actions(action, (len(self.action_names),)))
        observation = step.observations[0].astype(np.float32)
        info = {name: float(values[0]) for name, values in step.ledger.items()}
        reward = float(step.rewards[0]) - self._spending_penalty * info["spent"]
        return observation, reward, self._episodes.done, False, info


class PolicyVectorEnv(VectorEnv[Singles, ArrayLike, Floats | Flags]):
    """Many episodes of `PolicyEnv` in step, as a gymnasium vector environment.

    After their last step, the next one starts them all anew.

    Parameters
    ----------
    model : Model, str, path or Level
        As in `PolicyEnv`.
    level : {"agents", "ode", "sde", "pair", "degree", "mesa", "zoom"}
        The level to run a model at.
    num_envs : int
        How many episodes run together, up to 100,000.
    spending_penalty : float
        Taken off the reward for each unit of money spent.
    **options
        As in `PolicyEnv`.

    Examples
    --------
    >>> batch = pf.PolicyVectorEnv("cocaine", "ode", num_envs=2)
    >>> observations, _ = batch.reset(seed=0)
    >>> ledger = batch.step([[1, -1, -1], [-1, -1, 1]])[-1]
    >>> ledger["spent"].round(3).tolist()
    [20.0, 0.0]
    """

    def __init__(
        self,
        model: ModelOrLevel = "water_meters",
        level: str = "agents",
        *,
        num_envs: int = 64,
        spending_penalty: float = 0.0,
        **options: Unpack[TaskOptions],
    ) -> None:
        self.task = make_task(model, level, **options)
        self.num_envs = whole_number("num_envs", num_envs, most=_MOST_ENVIRONMENTS)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = observation_space(self.task)
        self.single_action_space = action_space(self.task)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._episodes = EpisodeBatch(self.task)
        self._spending_penalty = spending_penalty
        self.np_random = np.random.default_rng(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Floats]]:
        """Start all the episodes, each on a new population.

        Parameters
        ----------
        seed : int, optional
            Fixes these episodes and those after them. By default the sequence goes on, from seed 0.
        options : dict, optional
            Part of gymnasium's interface, and not used.

        Returns
        -------
        tuple
            The first observations, with a row for each episode, and an empty dictionary.
        """
        super().reset(seed=seed)
        seeds = self.np_random.integers(0, _SEED_BOUND, self.num_envs)
        return self._episodes.reset(seeds).astype(np.float32), {}

    def step(
        self, actions: ArrayLike
    ) -> tuple[Singles, Floats, Flags, Flags, dict[str, Floats | Flags]]:
        """Play one period of every episode, or start anew if they are over.

        Parameters
        ----------
        actions : array_like
            A row for each episode, as in `PolicyEnv.step`.

        Returns
        -------
        tuple
            What `PolicyEnv.step` returns, as arrays with an entry for each episode.
        """
        truncated = np.zeros(self.num_envs, bool)
        if self._episodes.done:
            observations, _ = self.reset()
            return observations, np.zeros(self.num_envs), truncated.copy(), truncated, {}
        step = self._episodes.step(_unit_actions(actions, (self.num_envs, self.task.action_size)))
        rewards = step.rewards - self._spending_penalty * step.ledger["spent"]
        terminated = np.full(self.num_envs, self._episodes.done)
        # Gymnasium's masks, which say that every episode has every entry.
        masks = {f"_{name}": np.ones(self.num_envs, bool) for name in step.ledger}
        info: dict[str, Floats | Flags] = {**step.ledger, **masks}
        return step.observations.astype(np.float32), rewards, terminated, truncated, info

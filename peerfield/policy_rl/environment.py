"""A task as a gymnasium environment, alone or in a batch."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import ModelOrLevel, PolicyTask, TaskOptions, make_task
from peerfield.policy_rl.staggered import StaggeredEpisodes
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.errors import PeerfieldError, PeerfieldWarning, listing, warn
from peerfield.support.limits import whole_number

Singles = NDArray[np.float32]
"""Observations and actions are in single precision, as learners expect."""

_SEED_BOUND = 2**63
_MOST_ENVIRONMENTS = 100_000
_ACTION_ROUNDING = 1e-6  # This far out of range is single-precision rounding, and no mistake.


def observation_space(task: PolicyTask) -> Space[Singles]:
    low, high = task.observation_bounds
    return Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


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


def _checked_seed(seed: object) -> int | None:
    return None if seed is None else whole_number("a seed", seed, least=0)


def _checked_penalty(penalty: float) -> float:
    if not math.isfinite(penalty):
        raise PeerfieldError(f"the penalty on spending must be a finite number, not {penalty}.")
    return penalty


def _warn_of_rendering(mode: str | None) -> None:
    """No error, since Stable-Baselines3 asks every environment for "rgb_array"."""
    if mode is not None:
        warn(f"The render mode {mode!r} is not used: this environment draws nothing.")


def _warn_of_unused(options: Mapping[str, Any] | None, *used: str) -> None:
    if unused := [name for name in options or {} if name not in used]:
        warn(f"reset() does not use the option(s) {listing(unused)}.")


class PolicyEnv(gymnasium.Env[Singles, ArrayLike]):
    """A gymnasium environment in which an institution steers a model, or any Level.

    An observation holds the budget as a share of all income, what the institution sees (by default
    the share of each state), and the share of steps left. An action runs from -1 to 1: first
    weights that split the budget between the levers and saving, and then the levers' strengths. It
    cannot overspend. The environment's id is `peerfield.policy_rl:peerfield/Policy-v0`.

    Parameters
    ----------
    model : Model, str, path or Level
        A model with levers, its bundled name or its file. A Level with no levers of its own needs
        `levers`, `policy` and `until`. The environment runs a copy of it.
    level : {"agents", "ode", "sde", "pair", "degree", "mesa", "zoom"}
        The level to run a model at.
    spending_penalty : float
        Taken off the reward for each unit of money spent.
    render_mode : None
        Part of gymnasium's interface. Nothing is drawn, so any other value gets a warning.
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
        render_mode: str | None = None,
        **options: Unpack[TaskOptions],
    ) -> None:
        _warn_of_rendering(render_mode)
        self.task = make_task(model, level, **options)
        self.observation_names = self.task.observation_names
        self.action_names = self.task.action_names
        self.observation_space = observation_space(self.task)
        self.action_space = action_space(self.task)
        self._episodes = EpisodeBatch(self.task)
        self._spending_penalty = _checked_penalty(spending_penalty)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, float]]:
        """Start an episode, on a new population.

        Parameters
        ----------
        seed : int, optional
            Fixes this episode and those after it. By default the sequence goes on. One that was
            never seeded differs from one environment to the next.
        options : dict, optional
            Part of gymnasium's interface. Any entry gets a warning.

        Returns
        -------
        tuple
            The first observation, and a dictionary with the `budget` at hand.
        """
        _warn_of_unused(options)
        super().reset(seed=_checked_seed(seed))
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

    def render(self) -> None:
        """Draw nothing, as gymnasium asks of an environment with no render mode."""


class PolicyVectorEnv(VectorEnv[Singles, ArrayLike, Floats | Flags]):
    """Many episodes of `PolicyEnv` at once, as a gymnasium vector environment.

    After an episode's last step, the next step starts another in its row. Episodes that began
    together are advanced together, which is quickest.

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
    render_mode : None
        Part of gymnasium's interface. Nothing is drawn, so any other value gets a warning.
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
        render_mode: str | None = None,
        **options: Unpack[TaskOptions],
    ) -> None:
        _warn_of_rendering(render_mode)
        self.task = make_task(model, level, **options)
        self.num_envs = whole_number("num_envs", num_envs, most=_MOST_ENVIRONMENTS)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.single_observation_space = observation_space(self.task)
        self.single_action_space = action_space(self.task)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._episodes = StaggeredEpisodes(self.task, self.num_envs)
        self._spending_penalty = _checked_penalty(spending_penalty)
        self._own_generators: dict[int, np.random.Generator] = {}  # Of rows seeded one by one.

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Singles, dict[str, Floats]]:
        """Start episodes, each on a new population.

        Parameters
        ----------
        seed : int or list of int, optional
            Fixes these episodes and those after them. With a list, each row plays what a
            `PolicyEnv` with its seed would. By default, and for None in a list, the sequence goes
            on. One that was never seeded differs from one environment to the next.
        options : dict, optional
            `reset_mask` holds True for each row to start anew. The others go on where they are.

        Returns
        -------
        tuple
            The present observations, with a row for each episode, and an empty dictionary.
        """
        _warn_of_unused(options, "reset_mask")
        chosen = self._rows_to_reset(options or {})
        if isinstance(seed, Sequence | np.ndarray):
            self._seed_rows(chosen, np.asarray(seed, dtype=object).tolist())
        elif seed is not None:
            super().reset(seed=_checked_seed(seed))
            own = self._own_generators
            self._own_generators = {row: own[row] for row in own if not chosen[row]}
        self._episodes.reset(chosen, self._next_seeds(chosen))
        return self._episodes.observations.astype(np.float32), {}

    def _rows_to_reset(self, options: Mapping[str, Any]) -> Flags:
        if "reset_mask" not in options:
            return np.ones(self.num_envs, bool)
        mask = np.asarray(options["reset_mask"])
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise PeerfieldError(
                f"reset_mask must hold True or False for each of the {self.num_envs} rows, and at "
                f"least one True; this one is {options['reset_mask']!r}."
            )
        if not (self._episodes.begun or mask.all()):
            raise PeerfieldError("the other rows have not begun. Call reset() with no mask first.")
        return mask

    def _seed_rows(self, chosen: Flags, seeds: object) -> None:
        if not isinstance(seeds, list) or len(seeds) != self.num_envs:
            raise PeerfieldError(
                f"give one seed, or a list with one for each of the {self.num_envs} rows, not "
                f"{seeds!r}."
            )
        checked = [_checked_seed(seed) for seed in seeds]
        for row, seed in enumerate(checked):
            if chosen[row] and seed is not None:
                self._own_generators[row] = np.random.default_rng(seed)

    def _next_seeds(self, chosen: Flags) -> Integers:
        """The seeds of the chosen rows' next episodes."""
        seeds = self.np_random.integers(0, _SEED_BOUND, self.num_envs)
        for row, generator in self._own_generators.items():
            if chosen[row]:
                seeds[row] = generator.integers(0, _SEED_BOUND)
        return seeds[chosen]

    def step(
        self, actions: ArrayLike
    ) -> tuple[Singles, Floats, Flags, Flags, dict[str, Floats | Flags]]:
        """Play one period of every episode, or start anew in the rows where it is over.

        Parameters
        ----------
        actions : array_like
            A row for each episode, as in `PolicyEnv.step`.

        Returns
        -------
        tuple
            What `PolicyEnv.step` returns, as arrays with an entry for each episode.
        """
        episodes = self._episodes
        if not episodes.begun:
            raise PeerfieldError("the episodes have not begun. Call reset() first.")
        over = episodes.done.copy()
        rewards = np.zeros(self.num_envs)
        info: dict[str, Floats | Flags] = {}
        if not over.all():
            step = episodes.step(_unit_actions(actions, (self.num_envs, self.task.action_size)))
            rewards = step.rewards - self._spending_penalty * step.ledger["spent"]
            # Gymnasium's masks, which say which rows have each entry.
            info = {**step.ledger, **{f"_{name}": ~over for name in step.ledger}}
        if over.any():
            episodes.reset(over, self._next_seeds(over))
        observations = episodes.observations.astype(np.float32)
        return observations, rewards, episodes.done.copy(), np.zeros(self.num_envs, bool), info

    def render(self) -> None:
        """Draw nothing, as gymnasium asks of an environment with no render mode."""

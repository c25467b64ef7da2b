"""The problem that a policy solves: a Level with levers, a budget, an objective and a horizon.

An action is a row of numbers from 0 to 1. It begins with the *split*: weights that divide the
budget between the funded levers and saving. Then comes the *strength* of each adjustable lever,
which model files and ledgers call its `level`.
"""

import copy
import math
import os
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypedDict, TypeGuard, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from peerfield.core.foreign import as_level, is_level
from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Level
from peerfield.data.folder import EVERY_DIGIT, RECORD, read_record
from peerfield.data.networks.contact_clock import cautions_of_run
from peerfield.data.networks.network import Network
from peerfield.data.networks.population import NetworkLike
from peerfield.expressions.tree import ZERO
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.model.interventions import Interventions, Lever
from peerfield.policy_rl.sight import Sight
from peerfield.policy_rl.targets import check_level_for_targets, parameters_that_pick_people
from peerfield.simulation.running import warn_already_built
from peerfield.simulation.setting import Setting
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.files import PathLike
from peerfield.support.workers import Workers, local

# Rough costs in seconds. They set the default numbers of episodes, and so the default results.
_PERIOD_IN_BULK = 7e-7  # For each lever.
_PERIOD_OF_EQUATIONS = 2e-6
_PERIOD_OF_A_MODEL = 2e-4
_PERIOD_OF_A_GIVEN_LEVEL = 3e-3
_MIXED_AGENT = 3e-8
_NETWORKED_AGENT = 3e-7
_MESA_AGENT = 5e-5
_ASSUMED_PERSONS = 1000  # In a Level that was given ready made.

# A batch of episodes is about a second's work, within these bounds.
_SMALLEST_BATCH = 16
_LARGEST_BATCH = 4096

_PERIOD_ROUNDING = 1e-9  # Keeps rounding error from adding a last period of no length.


@runtime_checkable
class HasDraws(Protocol):
    """A `Fit`, or anything else that holds a table of parameter values."""

    @property
    def draws(self) -> pd.DataFrame: ...


DrawsLike: TypeAlias = HasDraws | PathLike | pd.DataFrame | Mapping[str, ArrayLike]
ModelOrLevel = Model | PathLike | Level


class _CommonOptions(TypedDict, total=False):
    agents: int | None
    network: NetworkLike
    draws: DrawsLike | None
    levers: Mapping[str, Any] | None
    until: float | None
    network_seed: int
    workers: Workers


class TaskOptions(_CommonOptions, total=False):
    """The keywords of `make_task`, which `train` describes."""

    policy: Mapping[str, Any] | None


class TaskChanges(_CommonOptions, total=False):
    """What `evaluate` can change of a task. There, `policy` names the policy to be scored."""

    model: ModelOrLevel
    level: str


class TaskArguments(TaskOptions, TaskChanges):
    """All that `make_task` takes."""


@dataclass(frozen=True, eq=False)
class PolicyTask:
    """What is steered, with which levers, and until when."""

    level: BaseLevel
    """Episodes run copies of it."""
    model: Model
    """Holds the interventions. For a level with no model file, only those and its names."""
    draws: dict[str, Floats]
    """Rows of parameter values, by column. Each episode takes one row."""
    options: dict[str, Any]
    """What run.json records of the level and its population."""
    network: Network | None = None
    workers: Workers = None

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, since a copied model has new levers, or an executor."""
        state = {field.name: vars(self)[field.name] for field in fields(self)}
        return {**state, "workers": local(self.workers)}

    @property
    def interventions(self) -> Interventions:
        return self.model.interventions

    @property
    def built_from_model(self) -> bool:
        """False if the user gave a Level, which cannot be built again from `options`."""
        return "agents" in self.options

    @cached_property
    def funded(self) -> list[Lever]:
        """The levers that get a share of the budget in advance."""
        return [lever for lever in self.interventions.levers if lever.takes_money]

    @cached_property
    def adjustable(self) -> list[Lever]:
        """The levers whose strength an action gives."""
        return [lever for lever in self.interventions.levers if lever.takes_strength]

    @property
    def split_size(self) -> int:
        """How many numbers of an action split the budget. The last is for the money kept."""
        return len(self.funded) + 1

    @property
    def action_size(self) -> int:
        return self.split_size + len(self.adjustable)

    @property
    def idle_action(self) -> Floats:
        """The action that keeps all the money."""
        action = np.zeros(self.action_size)
        action[self.split_size - 1] = 1
        return action

    @property
    def action_names(self) -> list[str]:
        return [
            *(f"money for {lever.name}" for lever in self.funded),
            "money kept",
            *(f"level of {lever.name}" for lever in self.adjustable),
        ]

    @cached_property
    def sight(self) -> Sight:
        return Sight(self.model, self.level, self.periods)

    @property
    def observation_names(self) -> list[str]:
        return self.sight.names

    @property
    def observation_bounds(self) -> tuple[Floats, Floats]:
        """The least and the most of each observation. Some have no bounds, and so infinite ones."""
        return self.sight.bounds

    @cached_property
    def times(self) -> Floats:
        """When each period begins, and then the end."""
        start = self.model.start
        end = float(self.model.end or 0)
        period = self.interventions.period
        count = math.ceil((end - start) / period - _PERIOD_ROUNDING)
        count = limits.whole_number("the number of periods", count, most=limits.PERIODS)
        return np.append(start + period * np.arange(count), end)

    @property
    def periods(self) -> int:
        return len(self.times) - 1

    @property
    def random(self) -> bool:
        """Whether an episode's seed matters."""
        return self.level.random or bool(self.draws) or self.interventions.survey is not None

    @cached_property
    def plays_in_bulk(self) -> bool:
        """Whether one call of its engine advances a whole batch of episodes."""
        moves_people = any(lever.kind == "move" for lever in self.interventions.levers)
        return self.level.copies_at_once(moves_people, 1) is not None

    @cached_property
    def sets_who_counts(self) -> bool:
        """Whether a lever sets a parameter on which a target or a subgroup depends."""
        used = parameters_that_pick_people(self.model)
        return any(used & lever.sets.keys() for lever in self.funded)

    @cached_property
    def seconds_an_episode(self) -> float:
        """A rough guess from the task's size, for choosing how many episodes to play."""
        persons = self.options.get("agents", _ASSUMED_PERSONS)
        level = self.options["level"]
        person_steps = persons * (self.times[-1] - self.times[0]) / (self.model.step or 1)
        seconds = self.model.dynamics.seconds_a_run(level, person_steps)
        if seconds is not None:
            return float(seconds)
        if self.plays_in_bulk:
            each_period = _PERIOD_IN_BULK * len(self.interventions.levers)
            if not self.level.whole_people:
                each_period += _PERIOD_OF_EQUATIONS
        else:
            each_period = _PERIOD_OF_A_MODEL if self.built_from_model else _PERIOD_OF_A_GIVEN_LEVEL
        process = self.model.process
        are_alike = self.network is None and not (process.waits or process.drawn_attributes(None))
        each_agent = _MIXED_AGENT if are_alike else _NETWORKED_AGENT
        each_person = {"agents": each_agent, "mesa": _MESA_AGENT}.get(level, 0)
        return float(self.periods * each_period + each_person * persons)

    @property
    def batch_size(self) -> int:
        """How many episodes to hold in memory together."""
        return int(np.clip(1 / self.seconds_an_episode, _SMALLEST_BATCH, _LARGEST_BATCH))

    def values_for(self, seeds: Integers) -> dict[str, Floats]:
        """The parameters of each episode: the row of `draws` that its seed picks."""
        return {name: column[seeds % len(column)] for name, column in self.draws.items()}


def make_task(
    model: ModelOrLevel,
    level: str = "agents",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    draws: DrawsLike | None = None,
    levers: Mapping[str, Any] | None = None,
    policy: Mapping[str, Any] | None = None,
    until: float | None = None,
    network_seed: int = 0,
    workers: Workers = None,
) -> PolicyTask:
    """The task for a model or a Level. `train` describes the arguments."""
    given = {"levers": levers, "policy": policy, "end": until}
    changes = {key: value for key, value in given.items() if value is not None}
    if _is_to_be_loaded(model):
        setting = Setting.of(load(model).replace(**changes), agents, network, network_seed)
        running = setting.simulator(level).level()
        definition = setting.model
        contact_network = setting.network
        options = {"level": level, **setting.options, "network_seed": network_seed}
    else:
        chosen_level = None if level == "agents" else level
        warn_already_built(model, level=chosen_level, agents=agents, network=network)
        running, definition = _with_interventions(_private_copy(model), changes)
        contact_network = None
        options = {"level": type(model).__name__}
    _check_complete(definition)
    check_level_for_targets(running, definition)
    warn(*definition.process.series.cautions_until(definition.end or 0))
    warn(*cautions_of_run(running.network, definition.end or 0))
    columns = {} if draws is None else _parameter_columns(draws, running)
    return PolicyTask(running, definition, columns, options, contact_network, workers)


def _is_to_be_loaded(model: ModelOrLevel) -> TypeGuard[Model | PathLike]:
    """What is neither a Level nor a model is left for `load` to refuse."""
    return not is_level(model)


def _private_copy(level: object) -> BaseLevel:
    """The user's own is neither reset nor run, and what they do with it later changes no task."""
    try:
        if isinstance(level, BaseLevel):
            return level.blueprint()()
        return as_level(copy.deepcopy(level))
    except (TypeError, copy.Error, pickle.PicklingError) as error:
        raise PeerfieldError(
            f"each episode runs its own copy of the {type(level).__name__}, which cannot be copied "
            f"({error}). Give its class a `__deepcopy__` that leaves out or shares that part."
        ) from error


def _with_interventions(level: BaseLevel, changes: Mapping[str, Any]) -> tuple[BaseLevel, Model]:
    """A user's Level, and a model that holds its levers, policy and end."""
    level.reset(0)
    own = level.underlying_model
    if own is None:
        return level, Model(**{**_names_of(level), **changes})
    definition = own.replace(**changes)
    if (own.dynamics.spends_money or definition.interventions.targeted) and definition != own:
        # Its engine buys what the levers say, or ranks people for them, so it must know them.
        level = level.rebuilt(lambda _: definition)
    return level, definition


def _names_of(level: BaseLevel) -> dict[str, Any]:
    """A model with nothing but the level's names, so that formulas are parsed in the one way."""
    observed = level.observe()
    states = {state: observed[state] for state in level.counts()}
    outputs = {name: value for name, value in observed.items() if name not in states}
    inputs = {name: parameter.value for name, parameter in level.parameters.items()}
    return {
        "name": type(level).__name__,
        "time_unit": level.time_unit,
        "start": level.time,
        "states": states or {"_": 1},
        "parameters": {**outputs, **inputs},
    }


def _check_complete(model: Model) -> None:
    interventions = model.interventions
    has_objective = interventions.objective is not ZERO or interventions.running is not ZERO
    if not (interventions.levers and has_objective):
        raise PeerfieldError(
            f"{model.name} needs [levers] and an objective under [policy]. See docs/policies.md."
        )
    if model.end is None:
        raise PeerfieldError("a policy needs a horizon. Give the model an `end`, or give `until`.")


def _table_of(draws: DrawsLike) -> pd.DataFrame:
    if isinstance(draws, str | os.PathLike):
        if (Path(draws) / RECORD).is_file() and (by := read_record(draws)["options"].get("by")):
            raise PeerfieldError(
                f"{draws}: holds a fit of many series. Fit one with --where, or in Python give the "
                f"rows of draws.csv for one label, without the column {by}."
            )
        try:
            return pd.read_csv(Path(draws) / "draws.csv", **EVERY_DIGIT)
        except (OSError, ValueError):
            raise PeerfieldError(
                f"{draws}: has no readable draws.csv. Give the folder that `fit --out` wrote."
            ) from None
    return pd.DataFrame(draws.draws if isinstance(draws, HasDraws) else draws)


def _parameter_columns(draws: DrawsLike, level: BaseLevel) -> dict[str, Floats]:
    """The draws of the level's parameters. Those of a fit's observation noise are left out."""
    table = _table_of(draws)
    names = [name for name in table if name in level.parameters]
    others = [name for name in table if name not in level.parameters]
    wandering = [name for name in others if str(name).startswith(("drift_", "process_noise"))]
    if wandering:
        warn(
            f"Episodes have no drift and no process noise, so {listing(wandering)} is not used. "
            "Each parameter keeps its value at the fit's start."
        )
    others = [name for name in others if name not in wandering]
    if foreign := [name for name in others if not str(name).startswith("noise_")]:
        raise PeerfieldError(
            f"the draws hold {listing(foreign)}, which this model lacks. Use a fit of the "
            "same model."
        )
    columns = {name: pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in names}
    if not len(table) or not all(np.isfinite(column).all() for column in columns.values()):
        raise PeerfieldError("the draws must be finite numbers, with at least one row.")
    return columns

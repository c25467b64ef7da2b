"""A policy problem: a Level with levers, a budget, an objective and a horizon."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerfield.core.foreign import as_level, is_level
from peerfield.core.level import BaseLevel
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import ZERO
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.model.interventions import Interventions, Lever
from peerfield.simulation.running import warn_already_built
from peerfield.simulation.setting import Setting
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.workers import Workers


@dataclass(frozen=True, eq=False)
class Task:
    """An action is a row of numbers from 0 to 1: weights that split the budget between the
    `funded` levers and saving, and then the level of each of the `levelled` levers.
    """

    level: BaseLevel
    model: Model
    """Holds the levers and the policy. For a level with no model file, only those and its names."""
    draws: dict[str, Floats]
    options: dict[str, Any]
    network: Network | None = None
    workers: Workers = None

    @property
    def interventions(self) -> Interventions:
        return self.model.interventions

    @cached_property
    def funded(self) -> list[Lever]:
        return [lever for lever in self.interventions.levers if lever.takes_money]

    @cached_property
    def levelled(self) -> list[Lever]:
        return [lever for lever in self.interventions.levers if lever.takes_level]

    @property
    def parts(self) -> int:
        return len(self.funded) + 1

    @property
    def action_names(self) -> list[str]:
        return [
            *(f"money for {lever.name}" for lever in self.funded),
            "money kept",
            *(f"level of {lever.name}" for lever in self.levelled),
        ]

    @property
    def observation_names(self) -> list[str]:
        return ["budget", *(f"share of {state}" for state in self.model.states), "steps left"]

    @cached_property
    def times(self) -> Floats:
        """When each period begins, and then the end."""
        start, end, period = self.model.start, float(self.model.end or 0), self.interventions.period
        count = limits.whole_number(
            "the number of periods", math.ceil((end - start) / period - 1e-9), most=limits.PERIODS
        )
        return np.append(start + period * np.arange(count), end)

    @property
    def periods(self) -> int:
        return len(self.times) - 1

    @property
    def random(self) -> bool:
        return self.level.random or bool(self.draws)

    @cached_property
    def seconds_an_episode(self) -> float:
        """A rough guess from the task's size, for choosing how many episodes to play."""
        persons, level = self.options.get("agents", 1000), self.options["level"]
        person_steps = persons * (self.times[-1] - self.times[0]) / (self.model.step or 1)
        if (seconds := self.model.dynamics.seconds_a_run(level, person_steps)) is not None:
            return float(seconds)
        each_person = {"agents": 3e-8 if self.network is None else 3e-7, "mesa": 5e-5}.get(level, 0)
        return float(
            self.periods * (2e-4 if "agents" in self.options else 3e-3) + each_person * persons
        )

    @property
    def most_at_once(self) -> int:
        """How many episodes to hold in memory together."""
        return int(np.clip(1 / self.seconds_an_episode, 16, 2048))

    def values_for(self, seeds: Integers) -> dict[str, Floats]:
        """The parameters of each episode: a draw that its seed picks."""
        return {name: column[seeds % len(column)] for name, column in self.draws.items()}


def make_task(
    model: Any,
    level: str = "agents",
    *,
    agents: int | None = None,
    network: Any = None,
    draws: Any = None,
    levers: Mapping[str, Any] | None = None,
    policy: Mapping[str, Any] | None = None,
    until: float | None = None,
    network_seed: int = 0,
    workers: Workers = None,
) -> Task:
    """`model` is a model, or a Level. `levers` and `policy` are as in the model file."""
    keys = {
        key: value
        for key, value in {"levers": levers, "policy": policy, "end": until}.items()
        if value is not None
    }
    options: dict[str, Any]
    if is_level(model):
        built = {
            "level": None if level == "agents" else level,
            "agents": agents,
            "network": network,
        }
        warn_already_built(model, **built)
        ties, running, options = None, as_level(model), {"level": type(model).__name__}
        running.reset(0)
        if own := running.underlying_model:
            definition = own.replace(**keys)
            if (
                own.dynamics.spends_money and definition != own
            ):  # Its engine buys what the levers say.
                running = running.rebuilt(lambda _: definition)
        else:
            definition = Model(**{**_names_of(running), **keys})
    else:
        setting = Setting.of(load(model).replace(**keys), agents, network, network_seed)
        running, definition, ties = setting.simulator(level).level(), setting.model, setting.network
        options = {"level": level, **setting.options, "network_seed": network_seed}
    interventions = definition.interventions
    if not interventions.levers or (
        interventions.objective is ZERO and interventions.running is ZERO
    ):
        raise PeerfieldError(
            f"{definition.name} needs [levers] and an objective under [policy]. See "
            "docs/policies.md."
        )
    if definition.end is None:
        raise PeerfieldError("a policy needs a horizon. Give the model an `end`, or give `until`.")
    return Task(running, definition, _draw_columns(draws, running), options, ties, workers)


def _names_of(level: BaseLevel) -> dict[str, Any]:
    """A model with nothing but the level's names, so that formulas are parsed in the one way."""
    observed, states = level.observe(), level.counts()
    others = {name: value for name, value in observed.items() if name not in states}
    return {
        "name": type(level).__name__,
        "time_unit": level.time_unit,
        "start": level.time,
        "states": {state: observed[state] for state in states} or {"_": 1},
        "parameters": {
            **others,
            **{name: parameter.value for name, parameter in level.parameters.items()},
        },
    }


def _draw_columns(draws: Any, level: Any) -> dict[str, Floats]:
    """From a fit, its folder, or a table of parameter values."""
    if draws is None:
        return {}
    if isinstance(draws, str | os.PathLike):
        try:
            draws = pd.read_csv(Path(draws) / "draws.csv", float_precision="round_trip")
        except (OSError, ValueError):
            raise PeerfieldError(
                f"{draws}: has no readable draws.csv. Give the folder that `fit --out` wrote."
            ) from None
    table = pd.DataFrame(getattr(draws, "draws", draws))
    names = [
        name for name in table if name in level.parameters or not str(name).startswith("noise_")
    ]
    if foreign := [name for name in names if name not in level.parameters]:
        raise PeerfieldError(
            f"the draws hold {listing(foreign)}, which this model lacks. Use a fit of the "
            "same model."
        )
    columns = {name: pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in names}
    if not len(table) or not all(np.isfinite(column).all() for column in columns.values()):
        raise PeerfieldError("the draws must be finite numbers, with at least one row.")
    return columns

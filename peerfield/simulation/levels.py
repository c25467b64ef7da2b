"""The levels by name: the one place that knows them all."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from peerfield.agents.population import NetworkLike, populate, starting_from
from peerfield.agents.simulator import AgentSimulator
from peerfield.coupling.automatic import ZoomSimulator
from peerfield.data.network import Network
from peerfield.meanfield.degree import DegreeSimulator
from peerfield.meanfield.ode import TOLERANCE, OdeSimulator
from peerfield.meanfield.pair import PairSimulator
from peerfield.meanfield.sde import SdeSimulator
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.model.level import BaseLevel
from peerfield.model.planned import PlannedSimulator
from peerfield.model.planned_worlds import PlannedWorlds
from peerfield.model.simulator import ModelSimulator
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.support.files import PathLike


@dataclass(frozen=True)
class Setting:
    """A model with the population that it runs on."""

    model: Model
    agents: int
    network: Network | None
    tolerance: float
    switch_at: int | None = None

    @classmethod
    def of(
        cls,
        model: Model | PathLike,
        agents: int | None = None,
        network: NetworkLike = None,
        seed: int = 0,
        tolerance: float | None = None,
        switch_at: int | None = None,
    ) -> "Setting":
        model = load(model)
        if model.behaviour and isinstance(network, str) and network == "mixed":
            model = model.replace(behaviour={**model.to_dict()["behaviour"], "contacts": 0})
        limits.whole_number("the seed", seed, least=0)
        agents, ties = populate(model, agents, network, seed, limits.MIXED_AGENTS)
        return cls(
            starting_from(model, ties),
            agents,
            ties,
            TOLERANCE if tolerance is None else tolerance,
            switch_at,
        )

    def simulator(self, level: str) -> ModelSimulator:
        if level not in LEVELS:
            raise PeerfieldError(unknown("level", level, LEVELS))
        if self.model.behaviour is None or level == "zoom":
            return LEVELS[level](self)
        return PlannedSimulator(self.model, _planned_engine(level), self.agents, self.network)

    @property
    def options(self) -> dict[str, Any]:
        """What to record of it."""
        network, behaviour = self.network, self.model.behaviour
        about: dict[str, Any] = (
            {"network": "mixed"}
            if network is None
            else {"network": network.name, "directed": network.directed}
        )
        if network is None and behaviour and behaviour.contacts:
            about = {"network": None}
        return {
            "agents": self.agents,
            **about,
            "tolerance": self.tolerance,
            "switch_at": self.switch_at,
        }


def _planned_engine(level: str) -> type[PlannedWorlds]:
    homes = {
        "ode": "meanfield.planned",
        "agents": "agents.planned.compiled",
        "mesa": "agents.planned.readable",
    }
    if level not in homes:
        raise PeerfieldError(
            f"a planned-behaviour model runs at the levels {listing([*homes, 'zoom'])}, not "
            f"{level}."
        )
    engine: type[PlannedWorlds] = importlib.import_module(f"peerfield.{homes[level]}").Worlds
    return engine


def _zoom(setting: Setting) -> ModelSimulator:
    """On a network it hands over to `pair`, where that can hold the model."""
    notes = []
    try:
        equations = setting.simulator(
            "pair" if setting.network and not setting.network.mixed else "ode"
        )
    except PeerfieldError as error:
        equations, notes = (
            setting.simulator("ode"),
            [f"Zoom hands over to ode, which forgets who is next to whom, because {error}"],
        )
    return ZoomSimulator(setting.simulator("agents"), equations, setting.switch_at, notes)


def _mesa(setting: Setting) -> ModelSimulator:
    limits.whole_number("the number of Mesa agents", setting.agents, 0, limits.MESA_AGENTS)
    from peerfield.agents.mesa_level.simulator import MesaSimulator

    return MesaSimulator(setting.model, setting.agents, setting.network)


LEVELS: dict[str, Callable[[Setting], ModelSimulator]] = {
    "ode": lambda s: OdeSimulator(s.model, s.network, s.tolerance, s.agents),
    "sde": lambda s: SdeSimulator(s.model, s.network, s.agents),
    "pair": lambda s: PairSimulator(s.model, s.network, s.tolerance),
    "degree": lambda s: DegreeSimulator(s.model, s.network, s.tolerance),
    "mesa": _mesa,
    "agents": lambda s: AgentSimulator(s.model, s.agents, s.network),
    "zoom": _zoom,
}


def simulator(
    model: Model | PathLike,
    level: str = "ode",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    seed: int = 0,
    tolerance: float | None = None,
) -> ModelSimulator:
    """The model at one level, as a Simulator. `seed` serves only to generate a network."""
    return Setting.of(model, agents, network, seed, tolerance).simulator(level)


def level(
    model: Model | PathLike,
    level: str = "ode",
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    seed: int = 0,
) -> BaseLevel:
    """The model at one level, running and ready to be steered or coupled.

    For equations too, `agents` is the number of persons that the initial sizes stand for.
    """
    running = Setting.of(model, agents, network, seed).simulator(level).level()
    running.reset(seed)
    return running

"""The levels by name: the one place that knows them all."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from peerfield.agents.population import NetworkLike, populate
from peerfield.agents.simulator import AgentSimulator
from peerfield.data.network import Network
from peerfield.meanfield.ode import TOLERANCE, OdeSimulator
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.model.simulator import ModelSimulator
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.files import PathLike


@dataclass(frozen=True)
class Setting:
    """A model with the population that it runs on."""

    model: Model
    agents: int
    network: Network | None
    tolerance: float

    @classmethod
    def of(
        cls,
        model: Model | PathLike,
        agents: int | None = None,
        network: NetworkLike = None,
        seed: int = 0,
        tolerance: float | None = None,
    ) -> "Setting":
        model = load(model)
        limits.whole_number("the seed", seed, least=0)
        agents, ties = populate(model, agents, network, seed, limits.MIXED_AGENTS)
        return cls(model, agents, ties, TOLERANCE if tolerance is None else tolerance)

    def simulator(self, level: str) -> ModelSimulator:
        if level not in LEVELS:
            raise PeerfieldError(unknown("level", level, LEVELS))
        return LEVELS[level](self)

    @property
    def options(self) -> dict[str, Any]:
        """What to record of it."""
        network = self.network
        about = (
            {"network": "mixed"}
            if network is None
            else {"network": network.name, "directed": network.directed}
        )
        return {"agents": self.agents, **about, "tolerance": self.tolerance}


def _mesa(setting: Setting) -> ModelSimulator:
    limits.whole_number("the number of Mesa agents", setting.agents, 0, limits.MESA_AGENTS)
    from peerfield.agents.mesa_level.simulator import MesaSimulator

    return MesaSimulator(setting.model, setting.agents, setting.network)


LEVELS: dict[str, Callable[[Setting], ModelSimulator]] = {
    "ode": lambda s: OdeSimulator(s.model, s.network, s.tolerance),
    "mesa": _mesa,
    "agents": lambda s: AgentSimulator(s.model, s.agents, s.network),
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

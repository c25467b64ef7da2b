"""The levels by name: the one place that knows them all."""

import importlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from peerfield.coupling.automatic import ZoomSimulator
from peerfield.model.features import FEATURES, Support, check_features
from peerfield.model.planned import PlannedSimulator
from peerfield.model.simulator import ModelSimulator
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.simulation.levels import Setting


class Entry(NamedTuple):
    """A level. Its classes are named, not imported, since Mesa is slow to load."""

    simulator: str
    make: Callable[[Any, "Setting"], ModelSimulator]
    """From that class."""
    options: tuple[str, ...] = ()
    """Those of `tolerance` and `switch_at` that it uses."""
    planned: str | None = None
    """Its engine for planned behaviour."""

    @property
    def kind(self) -> type[ModelSimulator]:
        kind: type[ModelSimulator] = _load(self.simulator)
        return kind

    @property
    def support(self) -> Mapping[str, Support]:
        return self.kind.support

    def build(self, setting: "Setting") -> ModelSimulator:
        model, network = setting.model, setting.network
        if model.behaviour is None:
            return self.make(self.kind, setting)
        only_behaviour = dict.fromkeys(FEATURES, Support("holds"))
        only_behaviour["behaviour"] = self.support["behaviour"]
        cautions = check_features(self.kind.name, only_behaviour, model, network)
        if self.planned is None:
            return self.make(self.kind, setting)
        simulator = PlannedSimulator(model, _load(self.planned), setting.agents, network)
        simulator.cautions = cautions
        return simulator


def _load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"peerfield.{module}"), name)


def _zoom(kind: type[ZoomSimulator], setting: "Setting") -> ModelSimulator:
    """On a network it hands over to `pair`, where that can hold the model."""
    equations, cautions = None, []
    if setting.network and not setting.network.mixed and not setting.model.behaviour:
        try:
            equations = setting.build("pair")
        except PeerfieldError as error:
            cautions = [
                f"Zoom hands over to ode, which forgets who is next to whom, because {error}"
            ]
    return kind(
        setting.build("agents"), equations or setting.build("ode"), setting.switch_at, cautions
    )


def _mesa(kind: Any, setting: "Setting") -> ModelSimulator:
    limits.whole_number("the number of Mesa agents", setting.agents, 0, limits.MESA_AGENTS)
    simulator: ModelSimulator = kind(setting.model, setting.agents, setting.network)
    return simulator


LEVELS = {
    "ode": Entry(
        "meanfield.ode.OdeSimulator",
        lambda kind, s: kind(s.model, s.network, s.tolerance, s.agents),
        ("tolerance",),
        "meanfield.planned.Worlds",
    ),
    "sde": Entry("meanfield.sde.SdeSimulator", lambda kind, s: kind(s.model, s.network, s.agents)),
    "pair": Entry(
        "meanfield.pair.PairSimulator",
        lambda kind, s: kind(s.model, s.network, s.tolerance),
        ("tolerance",),
    ),
    "degree": Entry(
        "meanfield.degree.DegreeSimulator",
        lambda kind, s: kind(s.model, s.network, s.tolerance),
        ("tolerance",),
    ),
    "mesa": Entry(
        "agents.mesa_level.simulator.MesaSimulator", _mesa, (), "agents.planned.readable.Worlds"
    ),
    "agents": Entry(
        "agents.simulator.AgentSimulator",
        lambda kind, s: kind(s.model, s.agents, s.network),
        (),
        "agents.planned.compiled.Worlds",
    ),
    "zoom": Entry("coupling.automatic.ZoomSimulator", _zoom, ("tolerance", "switch_at")),
}


def deterministic_levels() -> list[str]:
    return [name for name, entry in LEVELS.items() if not entry.kind.random]


def feature_table() -> str:
    """What each level does with each feature, as the manual's Markdown."""
    rows = [["Feature", *(f"`{name}`" for name in LEVELS)], ["---"] * (len(LEVELS) + 1)]
    for key, feature in FEATURES.items():
        verdicts = [entry.support[key].verdict for entry in LEVELS.values()]
        rows.append([feature.title[0].upper() + feature.title[1:], *verdicts])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)

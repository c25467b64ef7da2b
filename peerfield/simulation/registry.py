"""The levels by name: the one place that knows them all."""

from pkgutil import resolve_name

from peerfield.core.features import FEATURES
from peerfield.core.model_simulator import BuildContext, ModelSimulator
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.staged import StagedSimulator
from peerfield.support.errors import PeerfieldError, unknown

# The classes are named and not imported, since Mesa is slow to load.
LEVELS = {
    "ode": "peerfield.meanfield.ode:OdeSimulator",
    "sde": "peerfield.meanfield.sde:SdeSimulator",
    "pair": "peerfield.meanfield.pair:PairSimulator",
    "degree": "peerfield.meanfield.degree:DegreeSimulator",
    "mesa": "peerfield.agents.mesa.simulator:MesaSimulator",
    "agents": "peerfield.agents.compiled.simulator:AgentSimulator",
    "zoom": "peerfield.coupling.zoom_simulator:ZoomSimulator",
}

_OWN_ENGINES = {"planned behaviour": "peerfield.behaviour.levels:build"}
"""By the name of a `Dynamics` other than transitions: what builds its Simulator for a level."""


def simulator_class(level: str) -> type[ModelSimulator]:
    if level not in LEVELS:
        raise PeerfieldError(unknown("level", level, LEVELS))
    found: type[ModelSimulator] = resolve_name(LEVELS[level])
    return found


def build(level: str, context: BuildContext) -> ModelSimulator:
    """The Simulator of this model and population at a level."""
    builder = _OWN_ENGINES.get(context.model.dynamics.name)
    chosen = simulator_class(level)
    if builder is None:
        if context.model.process.waits and issubclass(chosen, OdeSimulator):
            return StagedSimulator(chosen, context)
        return chosen.build(context)
    simulator: ModelSimulator = resolve_name(builder)(chosen, context)
    return simulator


def deterministic_levels() -> list[str]:
    return [name for name in LEVELS if not simulator_class(name).random]


def feature_table() -> str:
    """What each level does with each feature, as the manual's Markdown."""
    header = ["Feature", *(f"`{name}`" for name in LEVELS)]
    rows = [header, ["---"] * len(header)]
    for key, feature in FEATURES.items():
        verdicts = [simulator_class(name).support[key].verdict for name in LEVELS]
        rows.append([feature.title[0].upper() + feature.title[1:], *verdicts])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)

"""Which engine runs a planned-behaviour model at each level."""

from pkgutil import resolve_name

from peerfield.behaviour.simulator import PlannedSimulator
from peerfield.core.features import FEATURES, HOLDS, check_features, refuses
from peerfield.core.model_simulator import BuildContext, ModelSimulator

# Named and not imported, since Mesa is slow to load.
_ENGINES = {
    "ode": "peerfield.behaviour.meanfield:MeanFieldPopulations",
    "mesa": "peerfield.behaviour.mesa_agents:MesaPopulations",
    "agents": "peerfield.behaviour.agents:CompiledPopulations",
}

_ONLY_WITH_TRANSITIONS = ("seeding", "subgroups", "timed", "ties")
_NEEDS_TRANSITIONS = refuses("planned behaviour has engines of its own", "transitions")


def build(level: type[ModelSimulator], context: BuildContext) -> ModelSimulator:
    """The Simulator that stands in for `level`, or its refusal."""
    # The level's other verdicts are about transitions.
    support = dict.fromkeys(FEATURES, HOLDS) | {"behaviour": level.support["behaviour"]}
    support |= dict.fromkeys(_ONLY_WITH_TRANSITIONS, _NEEDS_TRANSITIONS)
    cautions = check_features(level.name, support, context.model, context.network)
    if level.name not in _ENGINES:  # It is made of other levels, as `zoom` is.
        return level.build(context)
    engine = resolve_name(_ENGINES[level.name])
    simulator = PlannedSimulator(context.model, engine, context.agents, context.network)
    simulator.cautions = cautions
    return simulator

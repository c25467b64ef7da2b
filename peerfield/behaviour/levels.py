"""Which engine runs a planned-behaviour model at each level, and what none of them holds."""

from pkgutil import resolve_name

from peerfield.behaviour.simulator import PlannedSimulator
from peerfield.core.features import check_feature
from peerfield.core.model_simulator import BuildContext, ModelSimulator
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import leaves
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError, listing

# Named and not imported, since Mesa is slow to load.
_ENGINES = {
    "ode": "peerfield.behaviour.meanfield:MeanFieldPopulations",
    "mesa": "peerfield.behaviour.mesa_agents:MesaPopulations",
    "agents": "peerfield.behaviour.agents:CompiledPopulations",
}


def build(level: type[ModelSimulator], context: BuildContext) -> ModelSimulator:
    """The Simulator that stands in for `level`, or its refusal."""
    model = context.model
    # The level's other verdicts are about transitions.
    cautions = check_feature(level.name, level.support, "behaviour")
    if obstacle := _obstacle(model, context.network):
        raise PeerfieldError(f"planned behaviour cannot hold {obstacle}.")
    if level.name not in _ENGINES:  # It is made of other levels, as `zoom` is.
        if _uses_a_target(model):
            check_feature(level.name, level.support, "targets")
        return level.build(context)
    engine = resolve_name(_ENGINES[level.name])
    simulator = PlannedSimulator(model, engine, context.agents, context.network)
    if _uses_a_target(model):
        cautions += check_feature(level.name, simulator.support, "targets")
    simulator.cautions = [*cautions, *simulator.cautions, *_unused(model, context.network)]
    return simulator


def _uses_a_target(model: Model) -> bool:
    """At the parameters' own values. The mean field refuses any others as it meets them."""
    values = model.process.own_values
    return any(
        values.get(f"{lever.name}_share") and values.get(f"{lever.name}_level")
        for lever in model.interventions.targeted
        if lever.kind == "raises"
    )


def _obstacle(model: Model, network: Network | None) -> str | None:
    """What only a model with transitions can have, and what to do instead."""
    process = model.process
    if process.seeding_among(network):
        return "[seeding]. Remove it, and list the first adopters in a table of people with --nodes"
    if process.subgroups:
        return "observables of a subgroup. Remove the `where`, or write the model with transitions"
    if network is not None and network.timed:
        return "timed contacts: its people keep theirs. Give the network without --timed"
    return None


def _unused(model: Model, network: Network | None) -> list[str]:
    scores = [lever.score for lever in model.interventions.targeted if lever.score]
    used = {node.value for node in leaves(scores, "attribute")}
    cautions = []
    if idle := [name for name in model.process.attributes if name not in used]:
        cautions.append(
            f"Nothing uses {listing(idle)} of [attributes]. In planned behaviour only a lever's "
            "target can, and people's traits come from [behaviour]."
        )
    if network is not None and len(network.layers) > 1:
        cautions.append(
            f"Planned behaviour looks along the layers {listing(network.layers)} all alike, as one "
            "network."
        )
    return cautions

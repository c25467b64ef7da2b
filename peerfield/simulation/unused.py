"""Warnings for what a model or its population has, and the run makes no use of."""

from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node, Program, leaves
from peerfield.model.definition import Model
from peerfield.model.process import LOCAL
from peerfield.model.scope import Centrality
from peerfield.support.errors import listing
from peerfield.support.steps import steps_to_wait

_ROUNDING = 1e-9  # Of a time over a step.


def unused_parts(model: Model, network: Network | None) -> list[str]:
    cautions = [*_same_for_everyone(model, network), *_rounded_waits(model)]
    if network is not None:
        usage = Usage.of(model, network)
        cautions += [*_unused_in_population(usage, network), *_overruled(usage, network)]
    return cautions


def _attributes_in(expressions: list[Node]) -> set[str]:
    return {node.value for node in leaves(expressions, "attribute")}


def _unused_in_population(usage: Usage, network: Network) -> list[str]:
    """What the population has that the model does not look at."""
    channels = {node.value.channel for node in leaves(usage.rates, *LOCAL)}
    targets = [lever.score for lever in usage.model.interventions.levers if lever.score]
    used = _attributes_in([*usage.personal, *targets])
    measured = {one.layer for one in map(Centrality.named, used) if one}
    used |= set(network.generated)
    kinds = {channel.group for channel in channels}
    unused = [f"the attribute {name}" for name in network.attributes if name not in used]
    unused += [f"the groups of kind {kind}" for kind in network.groups if kind not in kinds]
    layers = measured | {channel.layer for channel in channels if channel.group is None}
    if not (network.mixed or usage.has_ties or measured):
        unused.append(f"the ties of {network.name}, as peers() or contacts() would")
    elif layers and None not in layers and usage.model.dynamics.has_rates:
        unused += [f"the layer {name}" for name in network.layers if name not in layers]
    return [f"No rate uses {listing(unused)}."] if unused else []


def _overruled(usage: Usage, network: Network) -> list[str]:
    """What the model says, where the population says otherwise."""
    process = usage.model.process
    cautions = []
    if process.seeding and network.states is not None:
        cautions.append(f"[seeding] is not used, since {network.name} gives the initial states.")
    for name, own in process.attributes.items():
        if name in network.attributes and own.op != "number":
            cautions.append(f"The table of people gives {name}, so its own formula is not used.")
    centralities = sorted(filter(Centrality.named, _attributes_in(usage.rates)))
    if centralities and (network.timed or process.tie_rules):
        cautions.append(
            f"A rate uses {listing(centralities)} of the network as it was given, which does not "
            "follow the ties as they change. contacts() of all states counts the present ones."
        )
    return cautions


def _same_for_everyone(model: Model, network: Network | None) -> list[str]:
    """For scores and conditions that cannot tell anyone apart."""
    process = model.process
    described = {"A `where`": [subgroup.condition for subgroup in process.subgroups]}
    described["A score of [seeding]"] = [one.score for one in process.seeding_among(network)]
    return [
        f"{what} is the same for everyone. Give its attributes a distribution, or a table of "
        "people."
        for what, expressions in described.items()
        if not all(
            leaves([one], "attribute", "rank") for one in process.personal(expressions, network)
        )
    ]


def _rounded_waits(model: Model) -> list[str]:
    process = model.process
    cautions = []
    for index, wait in process.waits.items():
        if process.step is None or leaves([wait.scale], "attribute"):
            continue
        time = float(Program([wait.scale]).on_arrays(process.leaf_values({}))[0])
        rounded = steps_to_wait(time, process.step) * process.step
        if rounded > time * (1 + _ROUNDING):
            cautions.append(
                f"The `after` of {process.moves[index].label}, {time:g}, is rounded up to whole "
                f"steps: {rounded:g}."
            )
    return cautions

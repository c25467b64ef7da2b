"""What a task must know of its targets: whether the Level holds them, and what they go by."""

from peerfield.core.features import Usage, check_feature
from peerfield.core.level import BaseLevel
from peerfield.core.model_level import ModelLevel
from peerfield.expressions.tree import ZERO, leaves
from peerfield.model.definition import Model
from peerfield.model.interventions import check_targets
from peerfield.support.errors import PeerfieldError, listing, warn


def check_level_for_targets(level: BaseLevel, model: Model) -> None:
    """Refuse now what would otherwise fail in the first episode that uses such a lever."""
    targeted = model.interventions.targeted
    if not targeted:
        return
    if not isinstance(level, ModelLevel):
        raise PeerfieldError(
            "only the level of one model can choose whom a lever reaches, and not a Zoom, a doll, "
            "a Collaboration or a Level of your own. Use the level agents, or remove the `target` "
            f"of {listing(lever.name for lever in targeted)}."
        )
    simulator = level.simulator
    if simulator.support["targets"].matters(Usage.of(model, level.network)):
        warn(*check_feature(simulator.name, simulator.support, "targets"))
    warn(*check_targets(targeted, model.process, model.dynamics, level.network))


def parameters_that_pick_people(model: Model) -> set[str]:
    """Those of the targets and of the observables of subgroups, and of their attributes."""
    process = model.process
    trees = [tree for tree in process.observables.values() if leaves([tree], "subgroup")]
    trees += [subgroup.condition for subgroup in process.subgroups]
    # Not those of `raises` levers: the engine ranks for them once it has the period's inputs.
    moving = [lever for lever in model.interventions.levers if lever.kind == "move"]
    trees += [lever.score for lever in moving if lever.score is not None]
    trees += [process.attributes.get(node.value, ZERO) for node in leaves(trees, "attribute")]
    return {node.value for node in leaves(trees, "parameter")}

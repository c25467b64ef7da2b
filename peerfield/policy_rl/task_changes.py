"""Playing a policy elsewhere than it was trained: what of its task is kept."""

import numpy as np

from peerfield.data.networks.population import has_own_people
from peerfield.model.definition import Model
from peerfield.model.head_count import default_head_counts
from peerfield.policy_rl.policy_task import PolicyTask, TaskArguments, make_task
from peerfield.support.errors import listing, warn


def changed_task(trained: TaskArguments, changes: TaskArguments) -> PolicyTask:
    """The task with these changes. It warns where what is kept overrides another model."""
    kept: TaskArguments = {**trained}
    if has_own_people(changes.get("network")):
        kept.pop("agents", None)  # A ready-made network says how many people there are.
    arguments: TaskArguments = {**kept, **changes}
    task = make_task(**arguments)
    before = trained.get("model")
    if "model" in changes and isinstance(before, Model) and task.built_from_model:
        if "draws" not in changes:
            _warn_of_drawn_values(before, task)
        if "agents" in kept and "agents" not in changes:
            _warn_of_head_count(before, task)
    return task


def _warn_of_drawn_values(before: Model, task: PolicyTask) -> None:
    old = before.process.own_values
    new = task.model.process.own_values
    if overridden := [name for name in task.draws if old.get(name) != new.get(name)]:
        warn(
            f"Each episode takes {listing(overridden)} from the policy's draws, so the model's "
            "value is not used. To change it, give other draws."
        )


def _warn_of_head_count(before: Model, task: PolicyTask) -> None:
    old, new = (
        float(default_head_counts(model.process, np.array([model.process.own_sizes]))[0])
        for model in (before, task.model)
    )
    agents = task.options["agents"]
    if task.level.random and new not in (old, agents):
        warn(
            f"The model has {new:,.0f} people, but is played with the training's {agents:,} "
            "agents. Give `agents` for another number."
        )

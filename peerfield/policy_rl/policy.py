"""A trained policy with its baselines, and how it is stored in a folder."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from peerfield.data.folder import read_record, stored_network
from peerfield.model.definition import Model
from peerfield.policy_rl.encoding import Encoding
from peerfield.policy_rl.episode_batch import Player, schedule_player
from peerfield.policy_rl.neural_net import NeuralPolicy
from peerfield.policy_rl.policy_task import PolicyTask, TaskArguments
from peerfield.policy_rl.task_changes import changed_task
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import read_arrays
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.files import PathLike

FILE = "policy.npz"
FORMAT = 2
"""Format 2 adds neural nets with an `Encoding`. A policy with none is still written as format 1."""


def _interface(task: PolicyTask) -> dict[str, list[str] | list[int]]:
    """What a policy must share with a task to be used on it."""
    return {
        "observations": task.observation_names,
        "actions": task.action_names,
        "periods": [task.periods],
    }


@dataclass(eq=False, repr=False)
class Policy:
    """What `train` found. `act` plays it in a `PolicyEnv`, and `save` writes it to a folder.

    Parameters
    ----------
    task : PolicyTask
        What it was trained on: the `level`, the `model`, and the `times` of the decisions.
    constant : numpy.ndarray
        The best constant action, from 0 to 1, repeated in a row for each period.
    schedule : numpy.ndarray
        The best fixed schedule: an action from 0 to 1 for each period.
    weights : dict of numpy.ndarray, or None
        The neural net of a policy that reacts. None if the policy is the schedule.
    curve : pandas.DataFrame
        The learning curve, in rows of `stage`, `episodes` and `objective`.
    options : dict
        The seed, the level, the population and the options of the training. After a learner,
        also the `winner` and the `checking_scores`.

    Examples
    --------
    >>> model = pf.load("cocaine").replace(end=1997)
    >>> policy = pf.train(model, "ode", method="schedule", episodes=100)
    >>> environment = pf.PolicyEnv(model, "ode")
    >>> observation, _ = environment.reset()
    >>> ledger = environment.step(policy.act(observation))[-1]
    >>> ledger["budget_before"]
    20.0
    """

    task: PolicyTask
    constant: Floats
    schedule: Floats
    weights: dict[str, Floats] | None
    curve: pd.DataFrame
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self._player = self.player()

    def player(self) -> Player:
        """Make a function that plays this policy, with a memory of its own.

        Returns
        -------
        callable
            Takes rows of observations, and the period's number: one for all, or one for each.
            Gives actions from 0 to 1: a row for each observation, or from a schedule with one
            period one action for all.
        """
        if self.weights is None:
            return schedule_player(self.schedule)
        return NeuralPolicy(self.weights, self.task.split_size, self.task.periods)

    def act(self, observation: ArrayLike) -> NDArray[np.float32]:
        """Choose the likeliest action.

        Parameters
        ----------
        observation : array_like
            From a `PolicyEnv`, or a batch whose rows may be at different steps. A recurrent policy
            has a memory for each row, and must get the observations of its episode in order.

        Returns
        -------
        numpy.ndarray
            The environment's action, from -1 to 1, or a batch of them.
        """
        observed = np.asarray(observation, dtype=float)
        names = self.task.observation_names
        if observed.shape[-1:] != (len(names),) or not np.isfinite(observed).all():
            raise PeerfieldError(
                f"this policy was trained on {self.task.model.name}, and sees {listing(names)}."
            )
        rows = observed.reshape(-1, len(names))
        share_done = np.clip(1 - rows[:, -1], 0, 1)
        periods = np.rint(share_done * self.task.periods).astype(np.int64)
        actions = 2 * self._player(rows, periods) - 1
        return actions.reshape(*observed.shape[:-1], actions.shape[-1]).astype(np.float32)

    def check_fits(self, task: PolicyTask) -> None:
        """Raise a `PeerfieldError` unless this policy can play a task.

        Parameters
        ----------
        task : PolicyTask
            Such as the `task` of a `PolicyEnv`. It must have the same observations, actions and
            number of periods.
        """
        other = _interface(task)
        for what, own in _interface(self.task).items():
            if own != other[what]:
                raise PeerfieldError(
                    f"this policy was trained on {self.task.model.name}, whose {what} are "
                    f"{listing(own)}; those of {task.model.name} are {listing(other[what])}. "
                    "Train one for this model."
                )

    def to_bytes(self) -> bytes:
        """Pack its arrays, as `save` does.

        Returns
        -------
        bytes
            The contents of policy.npz, which holds no code.
        """
        arrays: dict[str, Any] = {
            "format": FORMAT if self.weights and Encoding.among(self.weights) else 1,
            "interface": json.dumps(_interface(self.task)),
            "constant": self.constant,
            "schedule": self.schedule,
            **{f"weights.{name}": array for name, array in (self.weights or {}).items()},
            **{f"draws.{name}": column for name, column in self.task.draws.items()},
        }
        stream = io.BytesIO()
        np.savez(stream, **arrays)
        return stream.getvalue()

    def __repr__(self) -> str:
        return f"<Policy for {self.task.model.name}, by {self.options['method']}>"


def load_policy(folder: PathLike, **task_options: Unpack[TaskArguments]) -> Policy:
    """Read a saved policy. This needs no torch.

    Parameters
    ----------
    folder : str or path
        What `peerfield train` wrote, or `save` for a `Policy` or an `Evaluation`.
    **task_options
        Change where it plays: `model`, `level`, or any of the task options of `train`. A policy
        that was trained on a Level needs that again, as `model`.

    Returns
    -------
    Policy
        Ready to `act`, or for `evaluate`.

    Examples
    --------
    >>> model = pf.load("cocaine").replace(end=1997)
    >>> policy = pf.train(model, "ode", method="schedule", episodes=100)
    >>> _ = pf.save(pf.evaluate(policy, 2), "trained")
    >>> pf.load_policy("trained")
    <Policy for cocaine, by schedule>
    """
    path = Path(folder)
    record = read_record(folder, "train")
    arrays = read_arrays(path / FILE)
    if arrays.get("format") not in (1, FORMAT):
        raise PeerfieldError(
            f"{path / FILE}: is not a policy of format 1 or {FORMAT}. Upgrade Peerfield."
        )
    arguments = _stored_task(path, record, task_options)
    arguments["draws"] = arrays_under("draws.", arrays) or None
    task = changed_task(arguments, task_options)
    if json.loads(str(arrays["interface"])) != _interface(task):
        raise PeerfieldError(
            f"{path}: this policy was trained on a model with other states, levers or periods than "
            f"{task.model.name}. Train one for this model."
        )
    weights = arrays_under("weights.", arrays) or None
    curve = pd.read_csv(path / "learning_curve.csv")
    options = {"seed": record["seed"], **record["options"]}
    return Policy(task, arrays["constant"], arrays["schedule"], weights, curve, options)


def _stored_task(path: Path, record: Mapping[str, Any], changes: TaskArguments) -> TaskArguments:
    """The task that run.json describes, as far as it can be built again."""
    stored = record["options"]
    definition = record["model"]
    built_from_model = "agents" in stored
    if built_from_model:
        return {
            "model": Model(**definition),
            "level": stored["level"],
            "agents": stored["agents"],
            "network_seed": stored["network_seed"],
            "network": None if "network" in changes else stored_network(path, stored),
        }
    if "model" not in changes:
        raise PeerfieldError(
            f"{path}: this policy was trained on a {stored['level']}. Load it in Python, and pass "
            "that as `model`."
        )
    return {
        "levers": definition["levers"],
        "policy": definition["policy"],
        "until": definition["end"],
    }


def arrays_under(prefix: str, arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    """Those whose names begin with `prefix`, by the rest of their names."""
    names = [name for name in arrays if name.startswith(prefix)]
    return {name.removeprefix(prefix): arrays[name] for name in names}

"""A trained policy with its baselines, and its folder."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.folder import read_record, stored_network
from peerfield.model.definition import Model
from peerfield.policy_rl.episodes import following
from peerfield.policy_rl.network import NetworkPolicy
from peerfield.policy_rl.task import Task, make_task
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import read_arrays
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.files import PathLike

FILE = "policy.npz"
FORMAT = 1


def interface(task: Task) -> dict[str, Any]:
    """What a policy must share with a task to be used on it."""
    return {
        "observations": task.observation_names,
        "actions": task.action_names,
        "periods": [task.periods],
    }


@dataclass(eq=False, repr=False)
class Policy:
    """What `train` found. `act` plays it in a `PolicyEnv`."""

    task: Task
    constant: Floats
    schedule: Floats
    weights: dict[str, Floats] | None
    """None if only the schedule was searched for."""
    curve: pd.DataFrame
    """Rows of stage, episodes and objective."""
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self._player = self.player()

    def player(self) -> Any:
        if self.weights is None:
            return following(self.schedule)
        return NetworkPolicy(self.weights, self.task.parts, self.task.periods)

    def act(self, observation: Any) -> Any:
        """The environment's action for one observation, or for a batch of them."""
        seen, names = np.asarray(observation, dtype=float), self.task.observation_names
        if seen.shape[-1:] != (len(names),) or not np.isfinite(seen).all():
            raise PeerfieldError(
                f"this policy was trained on {self.task.model.name}, and sees {listing(names)}."
            )
        rows = seen.reshape(-1, len(names))
        period = int(
            np.clip(round((1 - rows[0, -1]) * self.task.periods), 0, self.task.periods - 1)
        )
        actions = np.broadcast_to(self._player(rows, period), (len(rows), self.schedule.shape[1]))
        return (2 * actions - 1).reshape(*seen.shape[:-1], -1).astype(np.float32)

    def check_fits(self, task: Task) -> None:
        for what, own in interface(self.task).items():
            if own != interface(task)[what]:
                raise PeerfieldError(
                    f"this policy was trained on {self.task.model.name}, whose {what} are "
                    f"{listing(own)}; those of "
                    f"{task.model.name} are {listing(interface(task)[what])}. Train one for "
                    "this model."
                )

    def to_bytes(self) -> bytes:
        weights = {f"weights.{name}": array for name, array in (self.weights or {}).items()}
        draws = {f"draws.{name}": column for name, column in self.task.draws.items()}
        stream = io.BytesIO()
        arrays: dict[str, Any] = {
            "constant": self.constant,
            "schedule": self.schedule,
            **weights,
            **draws,
        }
        np.savez(stream, format=FORMAT, interface=json.dumps(interface(self.task)), **arrays)
        return stream.getvalue()

    def __repr__(self) -> str:
        return f"<Policy for {self.task.model.name}, by {self.options['method']}>"


def load_policy(folder: PathLike, **task_options: Any) -> Policy:
    """The policy that `train` saved. One trained on a Level needs that again, as `model`."""
    path, record = Path(folder), read_record(folder, "train")
    arrays, stored = read_arrays(path / FILE), record["options"]
    if arrays.get("format") != FORMAT:
        raise PeerfieldError(
            f"{path / FILE}: is not a policy of format {FORMAT}. Upgrade Peerfield."
        )

    def group(prefix: str) -> dict[str, Floats]:
        return {
            name.removeprefix(prefix): array
            for name, array in arrays.items()
            if name.startswith(prefix)
        }

    definition = record["model"]
    given: dict[str, Any] = {"draws": group("draws.") or None}
    if "agents" in stored:
        given |= {
            "model": Model(**definition),
            **{key: stored[key] for key in ("level", "agents", "network_seed")},
        }
        given["network"] = None if "network" in task_options else stored_network(path, stored)
    elif "model" not in task_options:
        raise PeerfieldError(
            f"{path}: this policy was trained on a {stored['level']}. Load it in Python, and pass "
            "that as `model`."
        )
    else:
        given |= {
            "levers": definition["levers"],
            "policy": definition["policy"],
            "until": definition["end"],
        }
    task = make_task(**(given | task_options))
    if json.loads(str(arrays["interface"])) != interface(task):
        raise PeerfieldError(
            f"{path}: this policy was trained on a model with other states, levers or periods than "
            f"{task.model.name}. "
            "Train one for this model."
        )
    curve = pd.read_csv(path / "learning_curve.csv")
    return Policy(
        task,
        arrays["constant"],
        arrays["schedule"],
        group("weights.") or None,
        curve,
        {"seed": record["seed"], **stored},
    )

"""A model's mean field as a plain function of the sizes, for analysis."""

from typing import Any

import numpy as np

from peerfield.data.network import Network
from peerfield.meanfield.neighbourhood import is_linear, mean_rate
from peerfield.model.definition import Model
from peerfield.model.expression import Program, leaf
from peerfield.model.protocols import Floats
from peerfield.support.errors import PeerfieldError


class Field:
    """Unlike the solver's, it is not clamped at zero, so it has slopes on the boundary too."""

    def __init__(self, model: Model, network: Network | None, time: float | None) -> None:
        process, self.count = model.process, len(model.states)
        rates = process.rates_among(network)
        if model.behaviour or (network and not all(map(is_linear, rates))):
            raise PeerfieldError(
                "this analysis needs transitions, and on a network rates that are linear in "
                "peers() and contacts()."
            )
        self.rates = (
            [
                mean_rate(rate, network, lambda states: leaf("share", states), self.count)
                for rate in rates
            ]
            if network
            else rates
        )
        self.model, self.process, self.time = model, process, model.start if time is None else time
        self._program, each = Program(self.rates), np.eye(self.count + 1)[:, :-1]
        self.sources = [-1 if source is None else source for source, *_ in process.moves]
        self.targets = [-1 if target is None else target for _, target, *_ in process.moves]
        self.effects = each[self.targets] - each[self.sources]
        """By transition and state."""

    def flows(self, sizes: Floats) -> Floats:
        """By point and transition, for sizes by point and state."""
        values: dict[Any, Any] = self.process.leaf_values({})
        total = sizes.sum(axis=1)
        for node in self._program.inputs:
            if node.op in ("size", "share"):
                values[node] = sizes[:, list(node.value)].sum(axis=1) / (
                    np.where(total == 0, 1, total) if node.op == "share" else 1
                )
        rates = np.array(
            [
                rate + 0 * total
                for rate in self._program.on_arrays({**values, leaf("time"): self.time})
            ]
        ).reshape(-1, len(sizes))
        from_whom = np.column_stack([sizes, np.ones(len(sizes))])[:, self.sources]
        with np.errstate(all="ignore"):
            return np.where(from_whom == 0, 0, rates.T * from_whom)

    def slopes(self, sizes: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.flows(sizes) @ self.effects


def jacobians(function: Any, points: Floats, unit: float) -> Floats:
    """By point, output and state. One-sided and of second order, so that sizes stay positive."""
    rows, count = points.shape
    steps = 1e-5 * (np.abs(points) + 1e-2 * unit)
    shifted = points[:, None, None] + np.arange(3)[:, None, None] * (
        steps[:, None, :, None] * np.eye(count)
    )
    values = function(shifted.reshape(-1, count)).reshape(rows, 3, count, -1)
    with np.errstate(all="ignore"):
        return np.asarray(
            (
                (4 * values[:, 1] - 3 * values[:, 0] - values[:, 2]) / (2 * steps[..., None])
            ).transpose(0, 2, 1)
        )


def settle(
    function: Any, starts: Floats, conserved: Floats, amounts: Floats, unit: float
) -> Floats:
    """Newton's method from each start, keeping sizes at zero or more and `conserved` at
    `amounts`.
    """
    points = starts.copy()
    for _ in range(60):
        slopes, scale = jacobians(function, points, unit), points + 1e-3 * unit
        system = (
            np.concatenate(
                [slopes, np.broadcast_to(conserved, (len(points), *conserved.shape))], axis=1
            )
            * scale[:, None]
        )
        misses = np.hstack([function(points), points @ conserved.T - amounts])
        sound = np.isfinite(system).all(axis=(1, 2)) & np.isfinite(misses).all(axis=1)
        points, system, misses, scale = points[sound], system[sound], misses[sound], scale[sound]
        lengths = np.abs(system).max(axis=2, initial=0) + 1e-300
        step = (
            scale
            * (np.linalg.pinv(system / lengths[..., None], 1e-9) @ (misses / lengths)[..., None])[
                ..., 0
            ]
        )
        points = np.clip(points - step, 0, 1e15 * unit)
        if not len(points) or (np.abs(step) <= 1e-12 * scale).all():
            break
    return np.where(
        points
        < 1e-10 * np.minimum(points.max(axis=1, keepdims=True, initial=0) + unit, 1e3 * unit),
        0,
        points,
    )

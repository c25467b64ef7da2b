"""Finding where a function of sizes is zero."""

import numpy as np

from peerfield.meanfield.analysis.evaluation import Function
from peerfield.support import differences
from peerfield.support.arrays import Floats

_NEWTON_STEPS = 60
_RELAXING_STEPS = 400
_UNBOUNDED = 1e15  # Times the unit.
_LONGEST_STEP = 1e9  # Times the quickest time scale. Longer steps magnify rounding errors.


def slopes_at(function: Function, points: Floats, unit: float) -> Floats:
    """By point, output and size, without any size going below zero."""
    return differences.jacobians(function, points, 1e-5 * (points + 1e-2 * unit), low=0.0)


def settle(
    function: Function, starts: Floats, conserved: Floats, amounts: Floats, unit: float
) -> Floats:
    """Newton's method from each start, with no size negative and `conserved` at `amounts`."""
    points = starts.copy()
    for _ in range(_NEWTON_STEPS):
        scale = points + 1e-3 * unit
        constraints = np.broadcast_to(conserved, (len(points), *conserved.shape))
        system = np.concatenate([slopes_at(function, points, unit), constraints], axis=1)
        system *= scale[:, None]
        misses = np.hstack([function(points), points @ conserved.T - amounts])
        sound = np.isfinite(system).all(axis=(1, 2)) & np.isfinite(misses).all(axis=1)
        points, system, misses, scale = points[sound], system[sound], misses[sound], scale[sound]
        lengths = np.abs(system).max(axis=2, initial=0) + 1e-300
        inverse = np.linalg.pinv(system / lengths[..., None], 1e-9)
        step = scale * (inverse @ (misses / lengths)[..., None])[..., 0]
        points = np.clip(points - step, 0, _UNBOUNDED * unit)
        if not len(points) or (np.abs(step) <= 1e-12 * scale).all():
            break
    largest = points.max(axis=1, keepdims=True, initial=0)
    return np.where(points < 1e-10 * np.minimum(largest + unit, 1e3 * unit), 0, points)


def relax(
    function: Function, start: Floats, unit: float, tolerance: float = 1e-14
) -> Floats | None:
    """Where `function`, as a slope, leads from `start`. None if it does not come to rest.

    These are implicit Euler steps that grow until they are Newton's. Unlike Newton's, they keep
    every conserved sum, and are not drawn to an unstable point.
    """
    point = start.astype(float)
    reach = 0.1
    for _ in range(_RELAXING_STEPS):
        slope = function(point[None])[0]
        jacobian = slopes_at(function, point[None], unit)[0]
        if not np.isfinite(jacobian).all() or point.max() > _UNBOUNDED * unit:
            return None
        # An approximate slope may point below zero, where the size then stays.
        empty = (point <= 0) & (slope < 0)
        slope[empty], jacobian[empty] = 0, 0
        if (np.abs(slope) <= tolerance * (np.abs(jacobian) @ (point + 1e-3 * unit))).all():
            return np.where(point < 1e-12 * unit, 0, point)
        rates = np.linalg.eigvals(jacobian)
        if not rates.any():
            return None
        pace = max(np.abs(rates).max() / reach, 2 * rates.real.max())
        moved = point + np.linalg.solve(pace * np.eye(len(point)) - jacobian, slope)
        if (moved < -1e-9 * unit).any():
            reach /= 4
        else:
            point = np.maximum(moved, 0)
            reach = min(2 * reach, _LONGEST_STEP)
    return None

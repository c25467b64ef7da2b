"""Finding where a function of sizes is zero. `unit` is the scale of those sizes."""

import numpy as np

from peerfield.meanfield.analysis.evaluation import Function
from peerfield.meanfield.neighbourhood import TINY
from peerfield.support import differences
from peerfield.support.arrays import Floats

_DIFFERENCE = 1e-5  # Of a size: about the cube root of the machine epsilon.
_SMALL_SIZE = 1e-3  # Of the unit. Errors in smaller sizes are weighed against this.
_UNBOUNDED = 1e15  # Times the unit.

_NEWTON_STEPS = 60
_SINGULAR = 1e-9  # Of the largest singular value. A line of solutions makes one vanish.
_CONVERGED = 1e-12  # A step, as a share of the size.

_RELAXING_STEPS = 400
_FIRST_STEP = 0.1  # Times the quickest time scale.
_LONGEST_STEP = 1e9  # Likewise. Longer steps magnify rounding errors.
_OVERSHOOT = 1e-9  # Of the unit. A step that ends further below zero is too long.


def jacobians_at(function: Function, points: Floats, unit: float) -> Floats:
    """By point, output and size, without any size going below zero."""
    steps = _DIFFERENCE * (points + 1e-2 * unit)
    return differences.jacobians(function, points, steps, low=0.0)


def newton(
    function: Function, starts: Floats, conserved: Floats, amounts: Floats, unit: float
) -> Floats:
    """Newton's method from each start, with no size negative and `conserved` at `amounts`."""
    points = starts.copy()
    for _ in range(_NEWTON_STEPS):
        scale = points + _SMALL_SIZE * unit
        constraints = np.broadcast_to(conserved, (len(points), *conserved.shape))
        system = np.concatenate([jacobians_at(function, points, unit), constraints], axis=1)
        system *= scale[:, None]
        residuals = np.hstack([function(points), points @ conserved.T - amounts])
        finite = np.isfinite(system).all(axis=(1, 2)) & np.isfinite(residuals).all(axis=1)
        scale = scale[finite]
        step = scale * _least_squares(system[finite], residuals[finite])
        points = np.clip(points[finite] - step, 0, _UNBOUNDED * unit)
        if not len(points) or (np.abs(step) <= _CONVERGED * scale).all():
            break
    largest = points.max(axis=1, keepdims=True, initial=0)
    as_good_as_zero = 1e-10 * np.minimum(largest + unit, 1e3 * unit)
    return np.where(points < as_good_as_zero, 0, points)


def _least_squares(systems: Floats, residuals: Floats) -> Floats:
    """The shortest solution of each system, with its equations scaled alike."""
    lengths = np.abs(systems).max(axis=2, initial=0) + TINY
    inverses = np.linalg.pinv(systems / lengths[..., None], _SINGULAR)
    solutions = inverses @ (residuals / lengths)[..., None]
    return np.asarray(solutions[..., 0])


def relax(
    function: Function, start: Floats, unit: float, tolerance: float = 1e-14
) -> Floats | None:
    """Where `function`, as a slope, leads from `start`. None if it does not come to rest.

    This is pseudo-transient continuation (Kelley and Keyes 1998): implicit Euler steps that grow
    until they are Newton's. Unlike Newton's, they keep every conserved sum, and are not drawn to
    an unstable point.
    """
    point = start.astype(float)
    step = _FIRST_STEP
    for _ in range(_RELAXING_STEPS):
        slope = function(point[None])[0]
        jacobian = jacobians_at(function, point[None], unit)[0]
        if not np.isfinite(jacobian).all() or point.max() > _UNBOUNDED * unit:
            return None
        # An approximate slope may point below zero, where the size then stays.
        empty = (point <= 0) & (slope < 0)
        slope[empty] = 0
        jacobian[empty] = 0
        typical_slope = np.abs(jacobian) @ (point + _SMALL_SIZE * unit)
        if (np.abs(slope) <= tolerance * typical_slope).all():
            return np.where(point < _CONVERGED * unit, 0, point)
        rates = np.linalg.eigvals(jacobian)
        if not rates.any():
            return None
        # A step longer than the time scale of growth would lead back to an unstable point.
        per_time_step = max(np.abs(rates).max() / step, 2 * rates.real.max())
        moved = point + np.linalg.solve(per_time_step * np.eye(len(point)) - jacobian, slope)
        if (moved < -_OVERSHOOT * unit).any():
            step /= 4
        else:
            point = np.maximum(moved, 0)
            step = min(2 * step, _LONGEST_STEP)
    return None

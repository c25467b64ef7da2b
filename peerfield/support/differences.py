"""Slopes by finite differences: the one routine that analysis, fitting and control share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from peerfield.support.arrays import Floats


def jacobians(
    function: Callable[[Floats], Floats],
    points: Floats,
    steps: ArrayLike,
    low: ArrayLike = -np.inf,
    high: ArrayLike = np.inf,
) -> Floats:
    """The slopes of `function` at each point, to second order, from one call of it.

    Differences are central where the bounds leave room, and one-sided where they do not. Where
    `function` fails on one side, the other gives a slope of first order; if it fails on both, the
    slope is NaN.

    Parameters
    ----------
    function
        From rows of inputs to rows of outputs. A row that is not finite has failed.
    points
        By point and input.
    steps
        Positive, and broadcast against `points`.
    low, high
        Bounds on the inputs, which `function` is never asked to cross.

    Returns
    -------
    ndarray
        By point, output and input.
    """
    count, size = points.shape
    room_below = points - np.asarray(low)
    room_above = np.asarray(high) - points
    step = np.minimum(steps, np.maximum(room_below, room_above) / 2)
    central = np.minimum(room_below, room_above) >= step
    first = np.where(room_above >= step, step, -step)
    second = np.where(central, -step, 2 * first)

    # By point, first or second offset, the input that is moved, and input.
    offsets = np.stack([first, second], axis=1)[..., None] * np.eye(size)
    moved = np.clip(points[:, None, None] + offsets, low, high)
    values = function(np.vstack([points, moved.reshape(-1, size)]))
    at_points = values[:count, None, None]
    at_moved = values[count:].reshape(count, 2, size, -1)
    # The offsets as rounding left them, which matters for an input such as a calendar year.
    actual = np.einsum("psii->psi", moved - points[:, None, None])[..., None]
    with np.errstate(all="ignore"):
        secants = (at_moved - at_points) / actual
        near = secants[:, 0]
        far = secants[:, 1]
        # Richardson extrapolation of the two secants to an offset of zero.
        second_order = (near * actual[:, 1] - far * actual[:, 0]) / (actual[:, 1] - actual[:, 0])
    first_order = np.where(np.isfinite(near), near, far)
    slopes = np.where(np.isfinite(second_order), second_order, first_order)
    return np.asarray(slopes.transpose(0, 2, 1))

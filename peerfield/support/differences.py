"""Slopes by finite differences: the one routine that analysis, fitting and control share."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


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
    below, above = points - np.asarray(low), np.asarray(high) - points
    step = np.minimum(steps, np.maximum(below, above) / 2)
    first = np.where(above >= step, step, -step)
    second = np.where(np.minimum(below, above) >= step, -step, 2 * first)

    offsets = np.stack([first, second], axis=1)[..., None] * np.eye(size)
    moved = np.clip(points[:, None, None] + offsets, low, high)
    values = function(np.vstack([points, moved.reshape(-1, size)]))
    centre = values[:count, None, None]
    # The offsets as rounding left them, which matters for an input such as a calendar year.
    runs = np.einsum("psii->psi", moved - points[:, None, None])[..., None]
    with np.errstate(all="ignore"):
        secants = (values[count:].reshape(count, 2, size, -1) - centre) / runs
        near, far = secants[:, 0], secants[:, 1]
        slopes = (near * runs[:, 1] - far * runs[:, 0]) / (runs[:, 1] - runs[:, 0])
    one_sided = np.where(np.isfinite(near), near, far)
    return np.asarray(np.where(np.isfinite(slopes), slopes, one_sided).transpose(0, 2, 1))

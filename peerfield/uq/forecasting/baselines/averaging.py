"""Allow for the error of a model's parameters, by averaging its forecast over a grid of them.

With the level, the slope and the scale of the noise integrated out, the forecast at one point of
the grid is Student's, and its weight is the restricted likelihood.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.protocol import Band

_CHANCES = np.array([[0.5], [0.025], [0.975]])
_HALVINGS = 16
_NEGLIGIBLE = 1e-6
_LEAST_VARIANCE = 1e-20
"""Of a series that spans 1. Anything less is rounding error."""

Point = tuple[float, ...]


class Fit(NamedTuple):
    """For one point: the likelihood that weights it, and the forecasts of the later times."""

    log_likelihood: float
    means: Floats
    variances: Floats


class Parameters(NamedTuple):
    """For each parameter, its values on the grid and the limits of a search."""

    axes: Sequence[Sequence[float]]
    bounds: Sequence[tuple[float, float]]

    def grid(self) -> list[Point]:
        """Every combination of the values."""
        return list(product(*self.axes))

    def likeliest(self, log_likelihood: Callable[[Point], float]) -> Point:
        """For a series so long that the grid is coarser than the parameters' error."""
        from scipy import optimize

        if not self.axes:
            return ()
        start = np.array(max(self.grid(), key=log_likelihood))
        # The first moves are half a cell towards the middle, so that no limit flattens them.
        moves = [
            np.copysign((axis[1] - axis[0]) / 2, np.mean(axis) - value)
            for axis, value in zip(self.axes, start, strict=True)
        ]
        simplex = np.vstack([start, start + np.diag(moves)])
        # A search that stops early still ends no worse than the best of the grid.
        found = optimize.minimize(
            lambda point: -log_likelihood(tuple(point)),
            start,
            method="Nelder-Mead",
            bounds=self.bounds,
            options={"initial_simplex": simplex, "xatol": 0.01, "fatol": 0.01},
        )
        return tuple(found.x)


def standardised(values: Floats) -> Floats:
    """The values less the last, scaled to span 1, so that no tolerance depends on their units."""
    scaled: Floats = (values - values[-1]) / (np.ptp(values) or 1)
    return scaled


def noise_variance(squares: float, freedom: int) -> float:
    """From the sum of the squared innovations. Never 0, so that an exact fit has a likelihood."""
    return max(squares / freedom, _LEAST_VARIANCE)


def averaged_band(fits: Sequence[Fit], values: Floats) -> Band:
    """The band of fits to `standardised(values)`, in the units of the values."""
    log_weights, means, variances = map(np.array, zip(*fits, strict=True))
    freedom = len(values) - 2  # Less the level and the slope.
    edges = mixture_quantiles(log_weights, means, variances, freedom)
    return Band(*(values[-1] + np.ptp(values) * edges))


def mixture_quantiles(
    log_weights: Floats, means: Floats, variances: Floats, freedom: int
) -> Floats:
    """The median and the band of a mixture of Student's: a row for each part, a column a time."""
    weights = special.softmax(log_weights)
    kept = weights > _NEGLIGIBLE
    weights = weights[kept] / weights[kept].sum()
    means = means[kept, None]
    scales = np.sqrt(variances[kept, None])

    def excess(at: Floats) -> Floats:
        chances = special.stdtr(freedom, (at - means) / scales)
        return np.asarray(np.tensordot(weights, chances, 1) - _CHANCES)

    # A quantile of the mixture lies between the least and the greatest of its parts'.
    parts = means + scales * special.stdtrit(freedom, _CHANCES)
    low = parts.min(axis=0)
    high = parts.max(axis=0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        below = excess(middle) < 0
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    short = -excess(low)
    rise = excess(high) + short
    share = np.divide(short, rise, out=np.zeros_like(rise), where=rise > 0)
    return np.asarray(low + share.clip(0, 1) * (high - low))

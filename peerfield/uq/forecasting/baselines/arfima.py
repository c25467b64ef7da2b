"""ARFIMA(1, d, 0) with drift, for 0 < d < 3/2, by the exact likelihood of the changes.

Long memory has no finite state, so this is generalised least squares and no Kalman filter. The
covariances of changes over gaps of any length follow from the variogram.
"""

from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.uq.forecasting.baselines.averaging import (
    Fit,
    Parameters,
    Point,
    averaged_band,
    noise_variance,
    standardised,
)
from peerfield.uq.forecasting.baselines.fractional import variogram
from peerfield.uq.forecasting.baselines.grid import Grid, regular_grid
from peerfield.uq.forecasting.baselines.protocol import Band, require_values

_LEAST_VALUES = 30
_MOST_VALUES = 5000
"""Their covariances take 200 MB."""
_BLOCK = 250
"""The most values whose covariances are factored at every point of the grid."""
_PARAMETERS = Parameters(
    axes=[np.linspace(0.05, 1.45, 15).tolist(), np.linspace(-0.9, 0.9, 13).tolist()],
    bounds=[(0.01, 1.49), (-0.99, 0.99)],
)
"""The order of differencing d, and the autoregressive coefficient."""


class Arfima(NamedTuple):
    """The forecast, and what the likeliest parameters make of the series."""

    band: Band
    d: float
    ar: float
    residuals: Floats
    """The errors of forecasting each value from those before, scaled to a gap of one step."""


def arfima(times: Floats, values: Floats, later: Floats) -> Band:
    """The forecast alone."""
    require_values(values, _LEAST_VALUES, "ARFIMA")
    return fit_arfima(regular_grid(times, later), values).band


def fit_arfima(grid: Grid, values: Floats) -> Arfima:
    """Average over the parameters, or for a long series take the likeliest."""
    if len(values) > _MOST_VALUES:
        raise PeerfieldError(
            f"ARFIMA takes at most {_MOST_VALUES:,} values, and the series has {len(values):,}. "
            "Leave out the earliest."
        )
    scaled = standardised(values)
    points = _PARAMETERS.grid() if len(values) <= _BLOCK else [_likeliest(grid.places, scaled)]
    count = grid.places[-1] + grid.steps[-1] + 1
    fits = []
    residuals = []
    for d, ar in points:
        regression = _Regression(grid.places, scaled, variogram(d, ar, count))
        fits.append(regression.forecast(grid))
        residuals.append(regression.residuals)
    best = np.argmax([fit.log_likelihood for fit in fits])
    d, ar = points[best]
    return Arfima(averaged_band(fits, values), d, ar, np.ptp(values) * residuals[best])


def _likeliest(places: np.ndarray, values: Floats) -> Point:
    """Blocks are taken as independent, each with its own drift and scale, to save cubic time."""
    blocks = np.array_split(np.arange(len(values)), -(-len(values) // _BLOCK))

    def log_likelihood(point: Point) -> float:
        d, ar = point
        spreads = variogram(d, ar, places[-1] + 1)
        return sum(_Regression(places[at], values[at], spreads).log_likelihood for at in blocks)

    return _PARAMETERS.likeliest(log_likelihood)


class _Regression:
    """Of the changes on their gaps. The slope is the drift, and `spreads` is the variogram."""

    def __init__(self, places: np.ndarray, values: Floats, spreads: Floats) -> None:
        from scipy import linalg

        self._places = places
        self._spreads = spreads
        self._factor = linalg.cholesky(self._covariances(places), lower=True, check_finite=False)
        self._gaps = self._whitened(np.diff(places))
        changes = self._whitened(np.diff(values))
        self._information = self._gaps @ self._gaps
        self._drift = self._gaps @ changes / self._information
        self.residuals = changes - self._drift * self._gaps
        freedom = len(changes) - 1
        self._variance = noise_variance((self.residuals**2).sum(), freedom)
        log_determinant = 2 * np.log(self._factor.diagonal()).sum() + np.log(self._information)
        self.log_likelihood: float = -(freedom * np.log(self._variance) + log_determinant) / 2

    def forecast(self, grid: Grid) -> Fit:
        """Of the change since the last value, allowing for the error of the drift."""
        steps = grid.steps
        ends = self._places[-1] + np.append(0, steps)
        weights = self._whitened(np.cumsum(self._covariances(ends), axis=1))
        means = self._drift * steps + self.residuals @ weights
        of_drift = (steps - self._gaps @ weights) ** 2 / self._information
        spreads = self._spreads[steps] - (weights**2).sum(axis=0) + of_drift
        return Fit(
            self.log_likelihood,
            grid.means_at_later(means),
            grid.variances_at_later(self._variance * spreads),
        )

    def _covariances(self, ends: np.ndarray) -> Floats:
        """Of the observed changes, in rows, with the changes between successive `ends`."""
        halves = self._spreads[np.abs(self._places[:, None] - ends)] / -2
        return np.diff(np.diff(halves, axis=0), axis=1)

    def _whitened(self, columns: np.ndarray) -> Floats:
        from scipy import linalg

        return np.asarray(
            linalg.solve_triangular(self._factor, columns, lower=True, check_finite=False)
        )

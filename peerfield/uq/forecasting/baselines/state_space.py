"""Fit a linear model of a level and its slope, with statsmodels' Kalman filter.

The level and the slope start diffuse, and the common scale of the noises is integrated out, so
that for given parameters the forecast is Student's. A short series does not settle the parameters,
and its forecast is averaged over a grid of them, by likelihood. A long one takes the likeliest.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.grid import Grid
from peerfield.uq.forecasting.baselines.mixture import mixture_band
from peerfield.uq.forecasting.baselines.protocol import Band

DIFFUSE = 2
"""The first states, level and slope. As many values go to fix them."""
_LONG = 50
"""From so many values on, the grid of parameters is coarser than their error."""
_LEAST_VARIANCE = 1e-20
"""Of a series that spans 1. Anything less is rounding error."""


class System(NamedTuple):
    """The matrices of a model whose first state is observed, up to a common scale of variance."""

    transition: Floats
    state_noise: Floats
    observation_noise: float = 0.0


class Fit(NamedTuple):
    """For one choice of parameters: the forecasts of the later times."""

    log_likelihood: float
    means: Floats
    variances: Floats


class Series:
    """A series on its grid, scaled to span 1, with the filter that reads it."""

    def __init__(self, grid: Grid, values: Floats, states: int) -> None:
        from statsmodels.tsa.statespace.initialization import Initialization
        from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

        self._grid = grid
        self._last = values[-1]
        self._span = np.ptp(values)
        self._freedom = len(values) - DIFFUSE
        scaled = np.full(grid.places[-1] + 1 + grid.horizon, np.nan)
        scaled[grid.places] = (values - self._last) / (self._span or 1)
        start = Initialization(states)
        start.set((0, DIFFUSE), "diffuse")
        if states > DIFFUSE:
            start.set((DIFFUSE, states), "stationary")
        # No steady state is assumed: a gap would end it.
        self._filter = KalmanFilter(1, states, initialization=start, tolerance=0)
        self._filter.bind(scaled)
        self._filter["design"] = np.eye(1, states)
        self._filter["selection"] = np.eye(states)

    def fits(
        self,
        system: Callable[..., System],
        axes: Sequence[Sequence[float]],
        bounds: Sequence[tuple[float, float]],
    ) -> list[Fit]:
        """The fits to average over. `system` takes one parameter from each of the `axes`."""
        points = list(product(*axes))
        fits = [self._fit(system(*point)) for point in points]
        if not axes or len(self._grid.places) < _LONG:
            return fits
        from scipy import optimize

        # A search that stops early still ends no worse than the best of the grid.
        found = optimize.minimize(
            lambda point: -self._fit(system(*point)).log_likelihood,
            points[np.argmax([fit.log_likelihood for fit in fits])],
            method="Nelder-Mead",
            bounds=bounds,
            options={"xatol": 0.01, "fatol": 0.01},
        )
        return [self._fit(system(*found.x))]

    def band(self, fits: list[Fit]) -> Band:
        """The fits' forecasts together, in the units of the values."""
        log_weights, means, variances = map(np.array, zip(*fits, strict=True))
        band = mixture_band(log_weights, means, variances, self._freedom)
        return Band(*(self._last + self._span * edge for edge in band))

    def _fit(self, system: System) -> Fit:
        self._filter["transition"] = system.transition
        self._filter["state_cov"] = system.state_noise
        self._filter["obs_cov", 0, 0] = system.observation_noise
        run = self._filter.filter()
        spreads = run.forecasts_error_cov[0, 0]
        seen = self._grid.places[DIFFUSE:]
        scale = max(np.mean(run.forecasts_error[0, seen] ** 2 / spreads[seen]), _LEAST_VARIANCE)
        log_likelihood = -(self._freedom * np.log(scale) + np.log(spreads[seen]).sum()) / 2
        future = slice(seen[-1] + 1, None)
        forecast = self._grid.between_steps(0, run.forecasts[0, future], scale * spreads[future])
        return Fit(log_likelihood, *forecast)

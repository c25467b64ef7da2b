"""Fit a linear model of a level and its slope, with statsmodels' Kalman filter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.averaging import (
    Fit,
    Parameters,
    noise_variance,
    standardised,
)
from peerfield.uq.forecasting.baselines.grid import Grid

DIFFUSE = 2
"""The first states, level and slope, of which nothing is known. As many values go to fix them."""
_LONG = 100
"""From so many values on, the likeliest parameters stand for all."""


class System(NamedTuple):
    """The matrices of a model whose first state is observed, up to a common scale of variance."""

    transition: Floats
    state_noise: Floats
    observation_noise: float = 0.0


class Series:
    """A series on its grid, with the filter that reads it."""

    def __init__(self, grid: Grid, values: Floats, states: int) -> None:
        from statsmodels.tsa.statespace.initialization import Initialization
        from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

        self._grid = grid
        with_gaps = np.full(grid.places[-1] + grid.steps[-1] + 1, np.nan)
        with_gaps[grid.places] = standardised(values)
        start = Initialization(states)
        start.set((0, DIFFUSE), "diffuse")
        if states > DIFFUSE:
            start.set((DIFFUSE, states), "stationary")
        # No steady state is assumed: a gap would end it.
        self._filter = KalmanFilter(1, states, initialization=start, tolerance=0)
        self._filter.bind(with_gaps)
        self._filter["design"] = np.eye(1, states)
        self._filter["selection"] = np.eye(states)

    def fits(self, system: Callable[..., System], parameters: Parameters) -> list[Fit]:
        """The fits to average over. `system` has an argument for each of the parameters."""
        points = parameters.grid()
        if len(self._grid.places) >= _LONG:
            points = [parameters.likeliest(lambda point: self._fit(system(*point)).log_likelihood)]
        return [self._fit(system(*point)) for point in points]

    def _fit(self, system: System) -> Fit:
        self._filter["transition"] = system.transition
        self._filter["state_cov"] = system.state_noise
        self._filter["obs_cov", 0, 0] = system.observation_noise
        run = self._filter.filter()
        spreads = run.forecasts_error_cov[0, 0]
        seen = self._grid.places[DIFFUSE:]
        squares = (run.forecasts_error[0, seen] ** 2 / spreads[seen]).sum()
        variance = noise_variance(squares, len(seen))
        future = seen[-1] + self._grid.steps
        return Fit(
            -np.log(variance * spreads[seen]).sum() / 2,
            self._grid.means_at_later(run.forecasts[0, future]),
            self._grid.variances_at_later(variance * spreads[future]),
        )

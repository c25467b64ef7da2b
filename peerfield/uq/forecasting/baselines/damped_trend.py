"""The damped trend: a wandering level, observed with noise, whose slope wanders and fades."""

from functools import partial

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.averaging import Parameters, averaged_band
from peerfield.uq.forecasting.baselines.grid import regular_grid
from peerfield.uq.forecasting.baselines.protocol import Band, require_values
from peerfield.uq.forecasting.baselines.state_space import DIFFUSE, Series, System

_LEAST_VALUES = 4
_DAMPINGS = (0.8, 0.9, 0.98)
"""What is left of the slope after a usual gap. The range is that of statsmodels' `ETSModel`."""
_LOG_RATIOS = (-4.5, -1.5, 1.5, 4.5)
"""Of the variance of the slope's changes, or of an observation, to that of the level's."""
_PARAMETERS = Parameters(
    axes=[_DAMPINGS, _LOG_RATIOS, _LOG_RATIOS],
    bounds=[(_DAMPINGS[0], _DAMPINGS[-1]), (-15, 15), (-15, 15)],
)


def damped_trend(times: Floats, values: Floats, later: Floats) -> Band:
    """The structural form, in which a gap is a missing value."""
    require_values(values, _LEAST_VALUES, "a damped trend")
    grid = regular_grid(times, later)
    series = Series(grid, values, states=DIFFUSE)
    return averaged_band(series.fits(partial(_system, 1 / grid.usual_gap), _PARAMETERS), values)


def _system(step: float, damping: float, log_slope: float, log_observation: float) -> System:
    kept = damping**step
    return System(
        transition=np.array([[1, step * kept], [0, kept]]),
        state_noise=step * np.diag([1, np.exp(log_slope)]),
        observation_noise=np.exp(log_observation),
    )

"""The random walk with drift, observed at any times."""

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.protocol import Band, require_values

_LEAST_VALUES = 3


def random_walk(times: Floats, values: Floats, later: Floats) -> Band:
    """The band is Student's, and allows for the error of the estimated drift."""
    require_values(values, _LEAST_VALUES, "a random walk with drift")
    gaps = np.diff(times)
    span = gaps.sum()
    drift = (values[-1] - values[0]) / span
    freedom = len(gaps) - 1
    variance = ((np.diff(values) - drift * gaps) ** 2 / gaps).sum() / freedom
    ahead = later - times[-1]
    half_width = special.stdtrit(freedom, 0.975) * np.sqrt(variance * ahead * (1 + ahead / span))
    median = values[-1] + drift * ahead
    return Band(median, median - half_width, median + half_width)

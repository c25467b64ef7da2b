"""ARIMA(p, 1, q) with drift, with p and q of 0 or 1 weighted by AICc.

The series is always differenced once: on a few values a test for a unit root has no power. A
stationary AR(1), about a mean or a line, is the limit of ARIMA(1, 1, 1).
"""

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.averaging import Fit, Parameters, averaged_band
from peerfield.uq.forecasting.baselines.grid import regular_grid
from peerfield.uq.forecasting.baselines.protocol import Band, require_values
from peerfield.uq.forecasting.baselines.state_space import DIFFUSE, Series, System

_LEAST_VALUES = 4
_ORDERS = ((0, 0), (1, 0), (0, 1), (1, 1))
_AXES = {
    0: [],
    1: [np.linspace(-0.9, 0.9, 7).tolist()],
    2: [np.linspace(-0.8, 0.8, 5).tolist()] * 2,
}
"""The values that are tried of each coefficient, by the number of coefficients."""
_BOUNDS = (-0.999, 0.999)


def arima(times: Floats, values: Floats, later: Floats) -> Band:
    """Of order (0, 1, 0), which is all that a few values allow, it is the random walk."""
    require_values(values, _LEAST_VALUES, "ARIMA")
    series = Series(regular_grid(times, later), values, states=4)
    freedom = len(values) - DIFFUSE
    weighted: list[Fit] = []
    for p, q in _ORDERS:
        estimated = p + q + 1  # With the variance.
        spare = freedom - estimated - 1
        if spare <= 0 and weighted:
            break
        fits = _fits(series, p, q)
        logs = np.array([fit.log_likelihood for fit in fits])
        aicc = 2 * estimated * freedom / max(spare, 1) - 2 * logs.max()
        # The order's Akaike weight is shared among its fits by likelihood.
        for fit, share in zip(fits, special.log_softmax(logs), strict=True):
            weighted.append(fit._replace(log_likelihood=share - aicc / 2))
    return averaged_band(weighted, values)


def _fits(series: Series, p: int, q: int) -> list[Fit]:
    def system(*coefficients: float) -> System:
        return _system(coefficients[0] if p else 0, coefficients[-1] if q else 0)

    return series.fits(system, Parameters(_AXES[p + q], [_BOUNDS] * (p + q)))


def _system(ar: float, ma: float) -> System:
    """The states are the value, the drift, and the two of the ARMA process of the next change."""
    transition = np.array([[1, 1, 1, 0], [0, 1, 0, 0], [0, 0, ar, 1], [0, 0, 0, 0]], float)
    shock = np.array([0, 0, 1, ma], float)
    return System(transition, np.outer(shock, shock))

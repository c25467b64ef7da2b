"""The weights and autocovariances of fractional differencing (Hosking 1981)."""

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats

_FADED = 1e-14
"""The share of a shock at which an autoregression is taken to have forgotten it."""


def difference_weights(d: float, count: int) -> Floats:
    """The first coefficients of (1 - B)^d, where B is the shift back by a step."""
    lags = np.arange(1, count)
    return np.cumprod(np.append(1.0, (lags - 1 - d) / lags))


def autocovariances(d: float, ar: float, count: int) -> Floats:
    """Of ARFIMA(1, d, 0) with innovations of variance 1, from lag 0 on. It needs d < 1/2."""
    from scipy import signal

    memory = int(np.log(_FADED) / np.log(max(abs(ar), _FADED))) + 1
    lags = np.arange(1, count + memory)
    variance = special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2
    noise = variance * np.cumprod(np.append(1.0, (lags - 1 + d) / (lags - d)))
    # The autoregression acts on a covariance once in each direction of time.
    forwards = signal.lfilter([1], [1, -ar], np.append(noise[memory:0:-1], noise))
    both: Floats = signal.lfilter([1], [1, -ar], forwards[::-1])[::-1]
    return both[memory : memory + count]


def variogram(d: float, ar: float, count: int) -> Floats:
    """The variance of a change over 0, 1, 2, ... steps. It exists for any d < 3/2."""
    of_changes = autocovariances(d - 1, ar, count - 1)
    return np.append(0.0, np.cumsum(2 * np.cumsum(of_changes) - of_changes[0]))

"""The families of distribution, as plain functions of arrays.

A chain asks for a density at every step, and a policy search for quantiles in every episode.
scipy's distribution objects cost more for each call than the simulation does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats


class Family(NamedTuple):
    """Each function takes a point, and then the arguments that `prior.py` names."""

    cdf: Callable[..., Floats]
    quantile: Callable[..., Floats]
    log_density: Callable[..., Floats]


_NORMAL = Family(
    cdf=lambda x, mean, sd: special.ndtr((x - mean) / sd),
    quantile=lambda u, mean, sd: mean + sd * special.ndtri(u),
    log_density=lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)),
)

FAMILIES = {
    "uniform": Family(
        cdf=lambda x, low, high: (x - low) / (high - low),
        quantile=lambda u, low, high: low + u * (high - low),
        log_density=lambda x, low, high: np.zeros_like(x) - np.log(high - low),
    ),
    "normal": _NORMAL,
    "lognormal": Family(
        cdf=lambda x, mean, sd: _NORMAL.cdf(np.log(x), mean, sd),
        quantile=lambda u, mean, sd: np.exp(_NORMAL.quantile(u, mean, sd)),
        log_density=lambda x, mean, sd: np.where(
            x > 0, _NORMAL.log_density(np.log(x), mean, sd) - np.log(x), -np.inf
        ),
    ),
    "loguniform": Family(
        cdf=lambda x, low, high: np.log(x / low) / np.log(high / low),
        quantile=lambda u, low, high: low * (high / low) ** u,
        log_density=lambda x, low, high: -np.log(x * np.log(high / low)),
    ),
    "beta": Family(
        cdf=lambda x, a, b: special.betainc(a, b, x),
        quantile=lambda u, a, b: special.betaincinv(a, b, u),
        log_density=lambda x, a, b: (
            special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)
        ),
    ),
    "gamma": Family(
        cdf=lambda x, shape, scale: special.gammainc(shape, x / scale),
        quantile=lambda u, shape, scale: scale * special.gammaincinv(shape, u),
        log_density=lambda x, shape, scale: (
            special.xlogy(shape - 1, x / scale) - x / scale - special.gammaln(shape) - np.log(scale)
        ),
    ),
    "exponential": Family(
        cdf=lambda x, scale: -np.expm1(-x / scale),
        quantile=lambda u, scale: -scale * np.log1p(-u),
        log_density=lambda x, scale: -x / scale - np.log(scale),
    ),
}

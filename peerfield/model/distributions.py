"""The families of distribution, as plain functions of arrays.

A chain asks for a density at every step, and a policy search for quantiles in every episode.
scipy's distribution objects cost more for each call than the simulation does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Family(NamedTuple):
    cdf: Callable[..., Any]
    quantile: Callable[..., Any]
    log_density: Callable[..., Any]


_NORMAL = Family(
    lambda x, mean, sd: special.ndtr((x - mean) / sd),
    lambda u, mean, sd: mean + sd * special.ndtri(u),
    lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)),
)

FAMILIES = {
    "uniform": Family(
        lambda x, low, high: (x - low) / (high - low),
        lambda u, low, high: low + u * (high - low),
        lambda x, low, high: np.zeros_like(x) - np.log(high - low),
    ),
    "normal": _NORMAL,
    "lognormal": Family(
        lambda x, mean, sd: _NORMAL.cdf(np.log(x), mean, sd),
        lambda u, mean, sd: np.exp(_NORMAL.quantile(u, mean, sd)),
        lambda x, mean, sd: np.where(
            x > 0, _NORMAL.log_density(np.log(x), mean, sd) - np.log(x), -np.inf
        ),
    ),
    "beta": Family(
        lambda x, a, b: special.betainc(a, b, x),
        lambda u, a, b: special.betaincinv(a, b, u),
        lambda x, a, b: special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b),
    ),
    "gamma": Family(
        lambda x, shape, scale: special.gammainc(shape, x / scale),
        lambda u, shape, scale: scale * special.gammaincinv(shape, u),
        lambda x, shape, scale: (
            special.xlogy(shape - 1, x / scale) - x / scale - special.gammaln(shape) - np.log(scale)
        ),
    ),
    "exponential": Family(
        lambda x, scale: -np.expm1(-x / scale),
        lambda u, scale: -scale * np.log1p(-u),
        lambda x, scale: -x / scale - np.log(scale),
    ),
}

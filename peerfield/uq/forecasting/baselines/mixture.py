"""The band of a forecast that is averaged over a model's parameters."""

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.forecasting.baselines.protocol import Band

_CHANCES: Floats = np.array([0.5, 0.025, 0.975])[:, None]
_HALVINGS = 16
_NEGLIGIBLE = 1e-6


def mixture_band(log_weights: Floats, means: Floats, variances: Floats, freedom: int) -> Band:
    """The quantiles of a mixture of Student's distributions: a row each, and a column a time."""
    weights = special.softmax(log_weights)
    kept = weights > _NEGLIGIBLE
    weights = weights[kept] / weights[kept].sum()
    means = means[kept, None]
    scales = np.sqrt(variances[kept, None])

    def excess(at: Floats) -> Floats:
        chances: Floats = np.tensordot(weights, special.stdtr(freedom, (at - means) / scales), 1)
        return chances - _CHANCES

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
    return Band(*(low + share.clip(0, 1) * (high - low)))

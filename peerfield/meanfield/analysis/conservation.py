"""What a mean field conserves, whether by its transitions' structure or by rates that match."""

import numpy as np
from scipy.linalg import null_space, orth

from peerfield.meanfield.analysis.field import Field
from peerfield.support.arrays import Floats

_ROUNDING = 1e-12
_SAME_DIRECTION = 1e-7


def probes_for(field: Field, rng: np.random.Generator) -> Floats:
    """Sizes of many scales and mixtures, so that each branch of a rate is likely to be met."""
    shape = (4 * field.count + 100, field.count)
    mixtures = 10 ** (rng.uniform(-3, 0, shape) * rng.random((shape[0], 1)))
    totals = (field.process.own_sizes.sum() or 1.0) * 10 ** rng.uniform(-3, 3, (shape[0], 1))
    return np.asarray(totals * mixtures / mixtures.sum(axis=1, keepdims=True))


def conserved_sums(field: Field, probes: Floats, in_shares: bool) -> Floats:
    """Orthonormal rows of weights, whose sums keep their initial values.

    A share of everyone can be conserved while the total is not, as when strata grow at one rate.
    """
    slopes, traffic = field.slopes(probes), field.traffic(probes)
    shares = probes / probes.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        steady_shares = _unchanged(
            slopes - shares * slopes.sum(axis=1, keepdims=True),
            traffic + shares * traffic.sum(axis=1, keepdims=True),
        )
    if in_shares:
        return steady_shares
    sums = _unchanged(slopes, traffic)
    initial = field.process.own_sizes
    if initial.any():
        # A share c.x / total that stays at s is a sum (c - s).x that stays at zero.
        sums = np.vstack([sums, steady_shares - (steady_shares @ initial / initial.sum())[:, None]])
    sums = sums[np.linalg.norm(sums, axis=1) > _SAME_DIRECTION]
    return np.asarray(orth(sums.T, _SAME_DIRECTION).T) if len(sums) else sums


def _unchanged(slopes: Floats, traffic: Floats) -> Floats:
    """The weights under which every row of slopes adds up to nothing but rounding error."""
    usable = np.isfinite(slopes).all(axis=1) & traffic.any(axis=1)
    if not usable.any():
        return np.eye(slopes.shape[1])
    busiest = traffic[usable].max(axis=1, keepdims=True)
    scale = (traffic[usable] / busiest).max(axis=0)
    scale[scale == 0] = 1
    scaled = slopes[usable] / busiest / scale
    floor = _ROUNDING * np.sqrt(len(scaled))
    largest = np.linalg.norm(scaled, 2)
    if largest <= floor:
        return np.eye(slopes.shape[1])
    weights = null_space(scaled, floor / largest) / scale[:, None]
    return np.asarray(np.linalg.qr(weights)[0].T)

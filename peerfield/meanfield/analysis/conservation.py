"""What a mean field conserves, whether by its transitions' structure or by rates that match."""

import numpy as np
from scipy.linalg import null_space, orth

from peerfield.meanfield.analysis.mean_field import MeanField
from peerfield.support.arrays import Floats

ROUNDING = 1e-12
"""The error of a slope, as a share of the gross flows."""
_SAME_DIRECTION = 1e-7  # Rows of weights that differ by less are one conserved sum.


def probes_for(field: MeanField, rng: np.random.Generator) -> Floats:
    """Sizes of many scales and mixtures, so that each branch of a rate is likely to be met."""
    count = 4 * field.count + 100
    decades = rng.uniform(-3, 0, (count, field.count))
    unevenness = rng.random((count, 1))
    mixtures = 10 ** (decades * unevenness)
    unit = field.process.own_sizes.sum() or 1.0
    totals = unit * 10 ** rng.uniform(-3, 3, (count, 1))
    return np.asarray(totals * mixtures / mixtures.sum(axis=1, keepdims=True))


def conserved_sums(field: MeanField, probes: Floats, in_shares: bool) -> Floats:
    """Orthonormal rows of weights, whose sums keep their initial values.

    A share of everyone can be conserved while the total is not, as when strata grow at one rate.
    """
    slopes = field.slopes(probes)
    gross = field.gross_flows(probes)
    shares = probes / probes.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        share_slopes = slopes - shares * slopes.sum(axis=1, keepdims=True)
        gross_of_shares = gross + shares * gross.sum(axis=1, keepdims=True)
        steady_shares = _unchanged(share_slopes, gross_of_shares)
    if in_shares:
        return steady_shares
    sums = _unchanged(slopes, gross)
    initial = field.process.own_sizes
    if initial.any():
        # A share c.x / total that stays at s is a sum (c - s).x that stays at zero.
        initial_values = steady_shares @ initial / initial.sum()
        sums = np.vstack([sums, steady_shares - initial_values[:, None]])
    sums = sums[np.linalg.norm(sums, axis=1) > _SAME_DIRECTION]
    return np.asarray(orth(sums.T, _SAME_DIRECTION).T) if len(sums) else sums


def _unchanged(slopes: Floats, gross: Floats) -> Floats:
    """The weights under which every row of slopes adds up to nothing but rounding error."""
    usable = np.isfinite(slopes).all(axis=1) & gross.any(axis=1)
    if not usable.any():
        return np.eye(slopes.shape[1])
    busiest = gross[usable].max(axis=1, keepdims=True)
    scale = (gross[usable] / busiest).max(axis=0)
    scale[scale == 0] = 1
    scaled = slopes[usable] / busiest / scale
    floor = ROUNDING * np.sqrt(len(scaled))
    largest = np.linalg.norm(scaled, 2)
    if largest <= floor:
        return np.eye(slopes.shape[1])
    weights = null_space(scaled, floor / largest) / scale[:, None]
    return np.asarray(np.linalg.qr(weights)[0].T)

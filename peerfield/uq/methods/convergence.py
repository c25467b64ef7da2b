"""Whether Markov chains have mixed, after Vehtari and others (2021), Bayesian Analysis 16.

ArviZ has these too, and the tests compare with it; a fit should not need it installed.
`draws` are of one parameter, by chain and step.
"""

import numpy as np
from scipy import special, stats

from peerfield.support.arrays import Floats

_NO_VARIANCE = 1e-20  # Of normal scores: the chains have not moved.


def r_hat(draws: Floats) -> float:
    """Rank-normalised split R-hat: the worse of that for the bulk and that for the tails."""
    halves = _split_chains(draws)
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(halves), _scale_reduction(folded))


def effective_size(draws: Floats) -> float:
    """The bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _normal_scores(_split_chains(draws))
    length = scores.shape[1]
    within, overall = _variances(scores)
    if within <= _NO_VARIANCE:
        return float(len(draws))
    centred = scores - scores.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(centred, 2 * length)) ** 2
    autocovariances = np.fft.irfft(power)[:, :length].mean(axis=0) / length
    correlations = 1 - (within - autocovariances) / overall
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    correlation_time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(correlation_time, 1 / np.log10(scores.size)))


def _split_chains(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    """With Blom's offsets."""
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))


def _variances(draws: Floats) -> tuple[float, float]:
    """Within the chains, and overall."""
    within = draws.var(axis=1, ddof=1).mean()
    between = draws.mean(axis=1).var(ddof=1)
    return within, within * (1 - 1 / draws.shape[1]) + between


def _scale_reduction(draws: Floats) -> float:
    within, overall = _variances(_normal_scores(draws))
    return float(np.sqrt(overall / within)) if within > _NO_VARIANCE else np.inf

"""Whether Markov chains have mixed, after Vehtari and others (2021), Bayesian Analysis 16.

ArviZ has these too, and the tests compare with it; a fit should not need it installed.
"""

import numpy as np
from scipy import special, stats

from peerfield.support.arrays import Floats


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    return np.asarray(
        special.ndtri((stats.rankdata(draws).reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))
    )


def _variances(draws: Floats) -> tuple[float, float]:
    """Within the chains, and overall."""
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def r_hat(draws: Floats) -> float:
    """Rank-normalised split R-hat of one parameter's draws by chain and step."""
    halves = _halves(draws)
    pairs = [
        _variances(_normal_scores(values))
        for values in (halves, np.abs(halves - np.median(halves)))
    ]
    return max(
        float(np.sqrt(overall / within)) if within > 1e-20 else np.inf for within, overall in pairs
    )


def effective_size(draws: Floats) -> float:
    """The bulk effective sample size, by Geyer's initial monotone sequence."""
    scores = _normal_scores(_halves(draws))
    (within, overall), length = _variances(scores), scores.shape[1]
    if within <= 1e-20:
        return float(len(draws))
    power = np.abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(power)[:, :length].mean(axis=0) / length) / overall
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))

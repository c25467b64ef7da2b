"""Constants and small helpers that the estimators share."""

import numpy as np

from peerfield.support.arrays import Floats, Integers

TINY = 1e-300
"""Keeps a divisor from zero, and changes no number of ordinary size."""

UNIFORM_PRECISION = 12
"""One over the variance of a uniform distribution of width 1."""

MEDIAN_AND_LIMITS = (0.5, 0.025, 0.975)
"""The quantiles of an estimate and of its 95 % interval."""

_JITTER = 1e-10  # On the diagonal of a correlation matrix, so that a singular one has a factor.


def draw_seeds(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Integers:
    """Seeds for runs of a simulator."""
    return rng.integers(0, 2**63, shape)


def cholesky_factor(covariance: Floats, sds: Floats) -> Floats:
    """By way of the correlations, since parameters may differ by many orders of magnitude."""
    correlations = covariance / np.outer(sds, sds) + _JITTER * np.eye(len(sds))
    return np.asarray(sds[:, None] * np.linalg.cholesky(correlations))


def effective_count(log_weights: Floats) -> float:
    """How many equally likely draws these weighted ones are worth (Kish 1965)."""
    highest = log_weights.max()
    if not np.isfinite(highest):
        return 0.0
    weights = np.exp(log_weights - highest)
    return float(weights.sum() ** 2 / (weights**2).sum())

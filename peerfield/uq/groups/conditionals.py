"""A normal approximation to each series' local scores, given the common ones.

Each series' likelihood is taken as a quadratic, and the prior is kept as it is. So the
approximation narrows with a pooled parameter's spread just as far as that series' data let it.
"""

from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.uq.groups.hierarchy import Hierarchy

_JITTER = 1e-10  # Relative to each variance or precision.
_LEAST_VARIANCE = 1e-26  # Of a score, for draws that have not moved.


class Normals(NamedTuple):
    """By chain and series."""

    means: Floats
    whitening: Floats
    """Upper triangular. It turns an offset from the mean into standard normal numbers."""
    colouring: Floats
    """Its inverse."""

    def whitened(self, local: Floats) -> Floats:
        return matvec(self.whitening, local - self.means)

    def coloured(self, standard: Floats) -> Floats:
        return self.means + matvec(self.colouring, standard)

    def log_volume(self) -> Floats:
        """By chain, over all series."""
        return np.asarray(np.log(np.einsum("cgii->cgi", self.colouring)).sum(axis=(1, 2)))


class Quadratics(NamedTuple):
    """By series: its log-likelihood in the local scores, around `origin`."""

    origin: Floats
    gradient: Floats
    precision: Floats
    coupling: Floats
    """How the gradient changes with the shared scores."""
    shared_origin: Floats
    """One for all series."""

    def given(self, hierarchy: Hierarchy, common: Floats) -> Normals:
        means, precisions = hierarchy.local_prior(common)
        shared = hierarchy.split(common)[0] - self.shared_origin
        pull = self.gradient + np.einsum("gls,cs->cgl", self.coupling, shared)
        pull += precisions * (means - self.origin)
        diagonal = precisions + _JITTER * np.einsum("gii->gi", self.precision)
        precision = self.precision + diagonal[..., None] * np.eye(self.origin.shape[1])
        whitening = np.asarray(np.linalg.cholesky(precision).mT, float)
        colouring = np.asarray(np.linalg.inv(whitening), float)
        offsets = matvec(colouring, matvec(colouring.mT, pull))
        return Normals(self.origin + offsets, whitening, colouring)


def matvec(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def covariance_root(covariances: Floats) -> Floats:
    """The lower Cholesky factors, also of singular ones."""
    diagonal = _JITTER * np.einsum("...ii->...i", covariances) + _LEAST_VARIANCE
    padded = covariances + diagonal[..., None] * np.eye(diagonal.shape[-1])
    return np.asarray(np.linalg.cholesky(padded), float)


def likelihood_precision(covariances: Floats, prior_share: Floats) -> Floats:
    """What is left of a posterior's precision, less the prior's, but never below zero.

    `prior_share` is the prior's precision times the posterior's covariance.
    """
    root = covariance_root(covariances)
    inverse = np.linalg.inv(root)
    share = root.mT @ prior_share @ inverse.mT
    shares, axes = np.linalg.eigh((share + share.mT) / 2)
    factor = inverse.mT @ axes * np.sqrt(np.clip(1 - shares, 0, 1))[..., None, :]
    return np.asarray(factor @ factor.mT)


def fitted_quadratics(hierarchy: Hierarchy, common: Floats, local: Floats) -> Quadratics:
    """To draws of the posterior, by score matching (Hyvärinen 2005), which has a closed form."""
    means, precisions = hierarchy.local_prior(common)
    prior_pulls = precisions * (local - means)
    # Any weights that depend on the common scores alone will do. These tame the smallest spreads.
    weights = 1 / (1 + (precisions / np.median(precisions, axis=0)).sum(axis=(1, 2)))
    weights /= weights.sum()
    shared = hierarchy.split(common)[0]
    shared_origin = weights @ shared
    shared = shared - shared_origin
    origin, slopes, residuals = regressed(local, shared, weights)
    gradient, pull_slopes, pull_residuals = regressed(prior_pulls, shared, weights)
    weighted = (weights * residuals).mT
    precision = likelihood_precision(residuals @ weighted, pull_residuals @ weighted)
    return Quadratics(origin, gradient, precision, precision @ slopes + pull_slopes, shared_origin)


def regressed(values: Floats, shared: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """By series and score: the mean, the slopes in `shared`, whose mean is 0, and the residuals."""
    inverse_root = np.linalg.inv(covariance_root((weights * shared.T) @ shared))
    mean = np.tensordot(weights, values, 1)
    centred = (values - mean).transpose(1, 2, 0)
    slopes = centred @ (inverse_root.T @ inverse_root @ (weights * shared.T)).T
    return mean, slopes, centred - slopes @ shared.T

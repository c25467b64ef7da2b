"""The particles: their prior, a generation of them, and the proposal for the next."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from peerfield.support.arrays import Floats
from peerfield.uq.numerics import TINY, cholesky_factor
from peerfield.uq.problem import Problem

_NOISE_DECADES = 10  # The span of the noise parameters' prior, at most.
_CENTRES_A_PARAMETER = 3  # A proposal has at least so many centres, and a fifth of the particles.
_MOST_PAIRS = 2e6  # Of positions and centres, in memory at once.


class Generation(NamedTuple):
    positions: Floats
    weights: Floats
    distances: Floats
    tolerance: float
    simulations: int
    log_evidence: float
    evidence_error: float
    """Relative to the evidence."""

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())


def least_distance(history: list[Generation]) -> float:
    return min((float(generation.distances.min()) for generation in history), default=math.inf)


class ParticlePrior:
    """The parameters' priors, and a log-uniform one for each noise parameter that is sampled."""

    def __init__(self, problem: Problem, with_noise: bool) -> None:
        self._space = problem.space
        self._noise_names = problem.likelihood.noise_names if with_noise else []
        self.names = [*problem.space.names, *self._noise_names]
        low, high = problem.likelihood.noise_range
        self._log_noise_range = np.log([max(low, high / 10**_NOISE_DECADES), high])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        low, high = self._log_noise_range
        log_noise = rng.uniform(low, high, (count, len(self._noise_names)))
        return np.hstack([self._space.sample(count, rng), log_noise])

    def log_density(self, positions: Floats) -> Floats:
        points, log_noise = np.hsplit(positions, [len(self._space)])
        density = self._space.log_prior(points)
        low, high = self._log_noise_range
        for column in log_noise.T:
            inside = (low <= column) & (column <= high)
            density = np.where(inside, density - math.log(high - low), -np.inf)
        return density


class Proposal:
    """A normal step from a particle of the last generation that already meets the new tolerance.

    This is the multivariate normal perturbation of Filippi and others (2013).
    """

    def __init__(self, last: Generation, tolerance: float) -> None:
        count, size = last.positions.shape
        least_centres = min(max(_CENTRES_A_PARAMETER * size, count // 5), count - 1)
        near = last.distances <= max(tolerance, np.sort(last.distances)[least_centres])
        self._centres = last.positions[near]
        self._weights = last.weights[near] / last.weights[near].sum()
        self._mean = self._weights @ self._centres
        centred = self._centres - self._mean
        covariance = 2 * (centred.T * self._weights) @ centred
        sds = np.sqrt(np.diag(covariance)) + np.abs(np.spacing(self._mean)) + TINY
        self._root = cholesky_factor(covariance, sds)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        centres = self._centres[rng.choice(len(self._weights), count, p=self._weights)]
        return np.asarray(centres + rng.standard_normal(centres.shape) @ self._root.T)

    def log_density(self, positions: Floats) -> Floats:
        whiten = np.linalg.inv(self._root).T
        centres = (self._centres - self._mean) @ whiten
        points = (positions - self._mean) @ whiten
        parts = np.array_split(points, math.ceil(len(points) * len(centres) / _MOST_PAIRS))
        sums = [np.exp(-0.5 * cdist(p, centres, "sqeuclidean")) @ self._weights for p in parts]
        log_normaliser = np.log(np.diag(self._root) * math.sqrt(2 * math.pi)).sum()
        return np.asarray(np.log(np.concatenate(sums)) - log_normaliser)

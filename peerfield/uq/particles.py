"""A generation of ABC's particles, and the kernel that proposes the next from it.

The kernel is the multivariate normal of Filippi and others (2013).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from peerfield.support.arrays import Floats


class Generation(NamedTuple):
    positions: Floats
    """Points, followed by the logs of any noise parameters."""
    weights: Floats
    distances: Floats
    tolerance: float
    simulations: int
    log_evidence: float
    evidence_error: float
    """Relative to the evidence."""


class Kernel:
    """A normal step from a particle of the last generation that already meets the new tolerance."""

    def __init__(self, last: Generation, tolerance: float) -> None:
        size = last.positions.shape[1]
        enough = np.sort(last.distances)[
            min(max(3 * size, len(last.weights) // 5), len(last.weights) - 1)
        ]
        near = last.distances <= max(tolerance, enough)
        self._centres, self._weights = (
            last.positions[near],
            last.weights[near] / last.weights[near].sum(),
        )
        self._mean = self._weights @ self._centres
        centred = self._centres - self._mean
        covariance = 2 * (centred.T * self._weights) @ centred
        spread = np.sqrt(np.diag(covariance)) + np.abs(np.spacing(self._mean)) + 1e-300
        self._root = spread[:, None] * np.linalg.cholesky(
            covariance / np.outer(spread, spread) + 1e-10 * np.eye(size)
        )

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        centres = self._centres[rng.choice(len(self._weights), count, p=self._weights)]
        return np.asarray(centres + rng.standard_normal(centres.shape) @ self._root.T)

    def log_density(self, positions: Floats) -> Floats:
        whiten = np.linalg.inv(self._root).T
        centres, points = (self._centres - self._mean) @ whiten, (positions - self._mean) @ whiten
        parts = np.array_split(points, math.ceil(len(points) * len(centres) / 2e6))
        sums = np.concatenate(
            [np.exp(-0.5 * cdist(part, centres, "sqeuclidean")) @ self._weights for part in parts]
        )
        return np.asarray(np.log(sums) - np.log(np.diag(self._root) * math.sqrt(2 * math.pi)).sum())

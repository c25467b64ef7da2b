"""CMA-ES (Hansen 2016) on a filter's likelihood, in the normal scores of the priors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from cmaes import CMA
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.support.progress import ProgressBar
from peerfield.uq.filters.state_space import Filter
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.problem import Problem

_FURTHEST_SCORE = 7.5  # Of a prior. Further out, its quantiles round to its ends.
_CANDIDATES_A_PARAMETER = 12


class Generation(NamedTuple):
    """The best come first."""

    scores: Floats
    points: Floats
    log_densities: Floats

    @property
    def height(self) -> float:
        """What the best tenth reaches. The very best is too much a matter of luck."""
        return float(self.log_densities[len(self.log_densities) // 10])


def generations(
    problem: Problem,
    filter_: Filter,
    centre: Floats,
    axes: Floats,
    rng: np.random.Generator,
    bar: ProgressBar,
    with_prior: bool = False,
) -> Iterator[Generation]:
    """Without end. Each row of `axes` is a first step of one sd."""
    size = len(centre)
    dimensions = max(size, 2)  # What the package cmaes accepts.
    candidates = _CANDIDATES_A_PARAMETER * dimensions
    search = CMA(
        np.zeros(dimensions), 1.0, seed=int(rng.integers(2**32)), population_size=candidates
    )
    while True:
        steps = np.array([search.ask() for _ in range(candidates)])
        scores = centre + steps[:, :size] @ axes
        points = points_at(filter_, scores)
        allowed = filter_.space.allows(points)
        found = np.full(candidates, -np.inf)
        evidence = problem.evidence(points[allowed], draw_seeds(rng, int(allowed.sum())), bar)
        found[allowed] = evidence.increments.sum(axis=1)
        if with_prior:
            found -= (scores**2).sum(axis=1) / 2
        order = np.argsort(-found, kind="stable")
        search.tell([(steps[index], rank) for rank, index in enumerate(order)])
        yield Generation(scores[order], points[order], found[order])


def axes_of(covariance: Floats) -> Floats:
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray((directions * np.sqrt(np.maximum(variances, 0))).T)


def points_at(filter_: Filter, scores: Floats) -> Floats:
    shares = special.ndtr(scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE))
    return filter_.space.from_unit_cube(shares)

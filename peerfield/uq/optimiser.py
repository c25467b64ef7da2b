"""Finding a problem's best fits, from several starts."""

from typing import Any, NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.uq.descent import Optima, descend
from peerfield.uq.scales import Scales
from peerfield.uq.surface import Surface

_TOLERANCE = 1e-8  # In deviance, so a ten-thousandth of a standard error.
_COSTLY_TOLERANCE = 1e-5
_ROUGH_TOLERANCE = 1e-2
_DRAWS_A_START = 50
_COSTLY_DRAWS_A_START = 10
_MOST_SCREENINGS = 10


class Optimum(NamedTuple):
    point: Floats
    noise: Floats
    predicted: Floats
    log_likelihood: float
    converged: bool

    @classmethod
    def of(cls, optima: Optima, row: int) -> "Optimum":
        return cls(
            optima.points[row],
            optima.noise[row],
            optima.predicted[row],
            float(optima.log_likelihood[row]),
            bool(optima.converged[row]),
        )


def climb(surface: Surface, starts: Floats, bar: Any = None) -> list[Optimum]:
    """The nearest optimum to each start, best first."""
    tolerance = _COSTLY_TOLERANCE if surface.problem.costly else _TOLERANCE
    if surface.problem.random:
        tolerance = _ROUGH_TOLERANCE
    optima = descend(surface, starts, tolerance, bar=bar)
    return [Optimum.of(optima, row) for row in np.argsort(-optima.log_likelihood, kind="stable")]


def search(
    surface: Surface, starts: int, bar: Any = None, scales: Scales | None = None
) -> list[Optimum]:
    """Optima from the model's own values and from promising draws of the priors, best first."""
    points, errors = _screen(surface, starts, scales or Scales(surface.problem))
    usable = np.flatnonzero(np.isfinite(errors))
    ranked = usable[errors[usable].argsort()]
    # The best few tend to lie in one valley, so the ranks grow apart.
    ranks = np.geomspace(1, max(len(ranked) / 4, 1), starts).astype(int) - 1
    ranks = np.minimum(np.maximum(ranks, np.arange(starts)), len(ranked) - 1)
    chosen = list(dict.fromkeys([ranked[0], *usable[usable == 0], *ranked[ranks]]))[:starts]
    return climb(surface, points[chosen], bar)


def _screen(surface: Surface, starts: int, scales: Scales) -> tuple[Floats, Floats]:
    """The model's own values and many draws, with their squared errors; more if none runs."""
    problem = surface.problem
    sparing = problem.random or problem.costly
    count = starts * (_COSTLY_DRAWS_A_START if sparing else _DRAWS_A_START)
    rng = problem.rng("starts")
    for _ in range(_MOST_SCREENINGS):
        points = np.vstack([surface.space.own, scales.sample(count, rng)])
        with np.errstate(over="ignore"):
            errors = ((surface.predict(points) - surface.likelihood.observed) ** 2).sum(axis=1)
        errors[~surface.space.allows(points)] = np.inf
        if np.isfinite(errors).any():
            return points, errors
    raise problem.nothing_runs()

"""Finding a problem's best fits, from several starts."""

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.progress import ProgressBar
from peerfield.uq.optimisation.levenberg_marquardt import Optimum, levenberg_marquardt
from peerfield.uq.optimisation.magnitudes import Magnitudes
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Problem

STARTS = 8
FEW_STARTS = 2

_TOLERANCE = 1e-8  # In deviance, so a ten-thousandth of a standard error.
_COSTLY_TOLERANCE = 1e-5
_RANDOM_TOLERANCE = 1e-2
_DRAWS_A_START = 50
_COSTLY_DRAWS_A_START = 10
_MOST_SCREENINGS = 10


def default_starts(problem: Problem) -> int:
    return FEW_STARTS if problem.random or problem.costly else STARTS


def local_optima(
    response: MeanResponse, starts: Floats, bar: ProgressBar | None = None
) -> list[Optimum]:
    """The nearest optimum to each start, best first."""
    if response.problem.random:
        tolerance = _RANDOM_TOLERANCE
    elif response.problem.costly:
        tolerance = _COSTLY_TOLERANCE
    else:
        tolerance = _TOLERANCE
    optima = levenberg_marquardt(response, starts, tolerance, bar=bar)
    return [optima.row(row) for row in np.argsort(-optima.log_likelihood, kind="stable")]


def multistart(
    response: MeanResponse,
    starts: int,
    bar: ProgressBar | None = None,
    magnitudes: Magnitudes | None = None,
) -> list[Optimum]:
    """Optima from the model's own values and from promising draws of the priors, best first."""
    points, errors = _screen(response, starts, magnitudes or Magnitudes(response.problem))
    usable = np.flatnonzero(np.isfinite(errors))
    ranked = usable[errors[usable].argsort()]
    # The best few tend to lie in one valley, so the ranks grow apart, over the best quarter.
    ranks = np.geomspace(1, max(len(ranked) / 4, 1), starts).astype(int) - 1
    ranks = np.minimum(np.maximum(ranks, np.arange(starts)), len(ranked) - 1)
    own = [0] if np.isfinite(errors[0]) else []
    chosen = list(dict.fromkeys([ranked[0], *own, *ranked[ranks]]))
    return local_optima(response, points[chosen[:starts]], bar)


def _screen(response: MeanResponse, starts: int, magnitudes: Magnitudes) -> tuple[Floats, Floats]:
    """The model's own values and then many draws, with their distances; more if none runs."""
    problem = response.problem
    sparing = problem.random or problem.costly
    count = starts * (_COSTLY_DRAWS_A_START if sparing else _DRAWS_A_START)
    rng = problem.rng("starts")
    for _ in range(_MOST_SCREENINGS):
        points = np.vstack([problem.space.own, magnitudes.sample(count, rng)])
        with np.errstate(over="ignore"):
            errors = problem.likelihood.distance(response.predict(points))
        errors[~problem.space.allows(points)] = np.inf
        if np.isfinite(errors).any():
            return points, errors
    raise problem.nothing_runs()

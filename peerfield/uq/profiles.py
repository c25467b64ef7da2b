"""Profile likelihoods: the best fit that remains when one parameter is held at other values."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Floats
from peerfield.uq.descent import descend
from peerfield.uq.optimiser import Optimum, climb
from peerfield.uq.problem import Problem
from peerfield.uq.surface import Surface

_MOST_STEPS = 16
_TOLERANCE = 1e-7


def threshold(problem: Problem) -> float:
    """The rise in deviance that bounds a 95 % interval; by the F test if the noise is estimated."""
    if not problem.likelihood.noise_names:
        return float(stats.chi2.ppf(0.95, 1))
    spare = max(problem.spare_cells, 1)
    return len(problem.likelihood.observed) * math.log1p(stats.f.ppf(0.95, 1, spare) / spare)


def profile(problem: Problem, point: Floats, name: str, spread: float) -> pd.DataFrame:
    """Rows of value, deviance (above the best) and inside (the 95 % interval), out to
    either side.
    """
    problem.require_no_chance("a profile likelihood", "one run gives no likelihood")
    surface = Surface(problem)
    space = problem.space
    limit = threshold(problem)
    index = space.index(name)
    held = np.arange(len(space)) == index
    best = climb(surface, point[None])[0]
    found = {best.point[index]: best.log_likelihood}
    for wall in (space.low[index], space.high[index]):
        here = best
        step = min(spread / 2, space.width[index] / 10) or 1e-9 * space.width[index]
        for _ in range(_MOST_STEPS):
            start = here.point.copy()
            start[index] += np.clip(wall - start[index], -step, step)
            following = Optimum.of(descend(surface, start[None], _TOLERANCE, held=held), 0)
            if not np.isfinite(following.log_likelihood):
                break
            step *= 2 if 2 * abs(here.log_likelihood - following.log_likelihood) < limit / 20 else 1
            here, found[start[index]] = following, following.log_likelihood
            if (
                start[index] == wall
                or 2 * (best.log_likelihood - here.log_likelihood) > 1.5 * limit
            ):
                break
    values = sorted(found)
    deviance = 2 * (max(found.values()) - np.array([found[value] for value in values]))
    return pd.DataFrame(
        {"parameter": name, "value": values, "deviance": deviance, "inside": deviance <= limit}
    )

"""A profile likelihood to look at: the best fit that remains when one parameter is held."""

import math

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Floats
from peerfield.uq.optimisation.levenberg_marquardt import levenberg_marquardt
from peerfield.uq.optimisation.multistart import local_optima
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Problem

_MOST_STEPS = 16
_TOLERANCE = 1e-7
_LEAST_STEP = 1e-9  # Of the prior's width, for an estimate with no error.
_OVERSHOOT = 1.5  # The curve goes on to this multiple of the threshold.
_FINEST_PARTS = 20  # A step that covers less than one such part of the threshold is doubled.


def deviance_threshold(problem: Problem) -> float:
    """The rise in deviance that bounds a 95 % interval; by the F test if the noise is estimated."""
    if not problem.likelihood.noise_names:
        return float(stats.chi2.ppf(0.95, 1))
    freedom = max(problem.residual_freedom, 1)
    return len(problem.likelihood.observed) * math.log1p(stats.f.ppf(0.95, 1, freedom) / freedom)


def profile_curve(problem: Problem, point: Floats, name: str, error: float) -> pd.DataFrame:
    """Rows of parameter, value, deviance and inside, in steps that suit the standard `error`."""
    problem.require_deterministic("a profile likelihood", "one run gives no likelihood")
    response = MeanResponse(problem)
    space = problem.space
    threshold = deviance_threshold(problem)
    index = space.index(name)
    held = np.arange(len(space)) == index
    best = local_optima(response, point[None])[0]
    log_likelihoods = {best.point[index]: best.log_likelihood}
    for bound in (space.low[index], space.high[index]):
        last = best
        step = min(error / 2, space.width[index] / 10) or _LEAST_STEP * space.width[index]
        for _ in range(_MOST_STEPS):
            start = last.point.copy()
            start[index] += np.clip(bound - start[index], -step, step)
            found = levenberg_marquardt(response, start[None], _TOLERANCE, held=held).row(0)
            if not np.isfinite(found.log_likelihood):
                break
            log_likelihoods[start[index]] = found.log_likelihood
            rise = 2 * (best.log_likelihood - found.log_likelihood)
            if start[index] == bound or rise > _OVERSHOOT * threshold:
                break
            if 2 * abs(last.log_likelihood - found.log_likelihood) < threshold / _FINEST_PARTS:
                step *= 2
            last = found
    values = sorted(log_likelihoods)
    curve = np.array([log_likelihoods[value] for value in values])
    deviance = 2 * (max(log_likelihoods.values()) - curve)
    return pd.DataFrame(
        {"parameter": name, "value": values, "deviance": deviance, "inside": deviance <= threshold}
    )

"""`max-likelihood`: the best point, with standard errors and t-tests.

Least squares and the bootstrap build on it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.intervals.draws import profile_draws, wald_draws
from peerfield.uq.intervals.profile_limits import ProfileIntervals, profile_intervals
from peerfield.uq.intervals.wald import Wald, wald_approximation, wald_holds
from peerfield.uq.methods.filtered import filtered_maximum, noisy_maximum
from peerfield.uq.methods.particles import noisy_filter
from peerfield.uq.numerics import TINY
from peerfield.uq.optimisation.levenberg_marquardt import Optimum
from peerfield.uq.optimisation.multistart import STARTS, local_optima, multistart
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Estimate, Method, Problem

_MOST_RESTARTS = 3
_RIDGE = 2.5  # A profile that reaches this many times as far as Wald's interval.
_RIVAL = 2.0  # In log-likelihood: an optimum this near to the best fits about as well.
_SAME_VALUE = 1e-6  # Relative to an estimate.


def max_likelihood(
    problem: Problem, *, starts: int = STARTS, particles: int | None = None
) -> Estimate:
    noisy = noisy_filter(problem, particles)
    if problem.filter:
        if starts != STARTS:
            warn("A filter's search begins from the posterior, so `starts` is not used.")
        if noisy:
            return noisy_maximum(problem, noisy, particles)
        return filtered_maximum(problem, problem.filter)
    problem.require_deterministic("max-likelihood", "one run gives no likelihood")
    return estimate_at_optimum(MeanResponse(problem), starts)


METHOD = Method(
    "max-likelihood",
    max_likelihood,
    "Intervals are 95 %: Wald's, or the profile likelihood's if a note says so. A random simulator "
    "has no profile, so there Wald's shape is not checked. t and p test for a value of zero.",
    uses_filter=True,
)


class Maximum(NamedTuple):
    """The best fit, and the shape of the likelihood around it."""

    best: Optimum
    wald: Wald
    profiled: ProfileIntervals | None
    """None where Wald's intervals hold, or cannot be checked."""
    optima: list[Optimum]
    """Where each search ended."""

    @property
    def on_ridge(self) -> Flags:
        """The parameters whose profile reaches far beyond what their standard error suggests."""
        point = self.best.point
        if self.profiled is None:
            return np.zeros(len(point), bool)
        extent = np.maximum(point - self.profiled.lower, self.profiled.upper - point)
        return np.asarray(extent > _RIDGE * self.wald.half_widths)


def maximise(response: MeanResponse, starts: int) -> Maximum:
    """If a profile meets a better fit than the searches did, it goes on from there."""
    problem = response.problem
    least_freedom = 1 if problem.likelihood.noise_names else 0
    if problem.residual_freedom < least_freedom:
        raise PeerfieldError(
            f"{problem.likelihood.independent_observations} observation(s) cannot determine "
            f"{len(problem.space)} parameter(s) and the noise. Estimate fewer with --estimate, or "
            "let the priors help with mcmc."
        )
    with progress_bar("searching", whole_number("starts", starts, most=10_000)) as bar:
        optima = multistart(response, starts, bar)
    best = optima[0]
    restarts = 0
    while True:
        wald = wald_approximation(response, best)
        if problem.random or wald_holds(response, best, wald):
            return Maximum(best, wald, None, optima)
        profiled = profile_intervals(response, best, wald)
        if profiled.better is None or restarts == _MOST_RESTARTS:
            return Maximum(best, wald, profiled, optima)
        best = local_optima(response, profiled.better[None])[0]
        restarts += 1


def estimate_at_optimum(response: MeanResponse, starts: int) -> Estimate:
    problem = response.problem
    space = response.space
    maximum = maximise(response, starts)
    best, wald, profiled, _ = maximum
    if profiled is None:
        lower = np.maximum(best.point - wald.half_widths, space.low)
        upper = np.minimum(best.point + wald.half_widths, space.high)
        draws = wald_draws(response, best, wald)
    else:
        lower = profiled.lower
        upper = profiled.upper
        draws = profile_draws(response, best, wald, profiled)
    t = best.point / np.maximum(wald.standard_errors, TINY)
    table = pd.DataFrame(
        {
            "parameter": space.names,
            "estimate": best.point,
            "lower": lower,
            "upper": upper,
            "se": wald.standard_errors,
            "t": t,
            "p": 2 * stats.t.sf(np.abs(t), wald.freedom),
        }
    )
    estimate = Estimate(with_noise_rows(table, problem, best), draws, intervals_from_sample=False)
    if not best.converged:
        estimate.warnings.append(
            "The search ran out of steps before it settled. The fit may not be the best."
        )
    if profiled is not None:
        estimate.notes.append(
            "The likelihood is not of Wald's shape, so the intervals and the draws follow its "
            "profiles. se, t and p describe only the curvature at the best fit."
        )
    estimate.warnings += ridge_warnings(problem, maximum)
    if not problem.random:
        estimate.statistics = information_criteria(problem, best)
        estimate.warnings += rival_warnings(problem, maximum, lower, upper)
    return estimate


def information_criteria(problem: Problem, best: Optimum) -> dict[str, float]:
    return problem.information_criteria(best.log_likelihood, len(best.point) + len(best.noise))


def ridge_warnings(problem: Problem, maximum: Maximum) -> list[str]:
    names = np.array(problem.space.names)[maximum.on_ridge]
    if not names.size:
        return []
    return [
        f"The data determine {listing(names)} only poorly: values far beyond two standard errors "
        "fit about as well. Quote the interval, not the standard error."
    ]


def rival_warnings(problem: Problem, maximum: Maximum, lower: Floats, upper: Floats) -> list[str]:
    """About another optimum that fits as well, and lies clear of the intervals."""
    best = maximum.best
    for rival in maximum.optima:
        gap = np.maximum(lower - rival.point, rival.point - upper)
        apart = gap > (upper - lower) / 2 + _SAME_VALUE * np.abs(best.point)
        if apart.any() and best.log_likelihood - rival.log_likelihood < _RIVAL:
            index = apart.argmax()
            return [
                f"The data cannot determine {problem.space.names[index]}: "
                f"{rival.point[index]:.4g} fits about as well as {best.point[index]:.4g}. The "
                "interval covers only the latter."
            ]
    return []


def with_noise_rows(table: pd.DataFrame, problem: Problem, best: Optimum) -> pd.DataFrame:
    likelihood = problem.likelihood
    if not likelihood.noise_names:
        return table
    intervals = likelihood.noise_intervals(best.predicted, len(best.point))
    noise = pd.DataFrame(intervals, columns=["estimate", "lower", "upper"])
    return pd.concat([table, noise.assign(parameter=likelihood.noise_names)], ignore_index=True)

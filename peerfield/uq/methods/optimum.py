"""`least-squares` and `max-likelihood`: the best point, with standard errors and t-tests."""

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.curvature import Curvature, curvature
from peerfield.uq.draws import profile_draws, wald_draws
from peerfield.uq.ends import Profiles, follow_profiles, wald_holds
from peerfield.uq.optimiser import Optimum, climb, search
from peerfield.uq.problem import Estimate, Problem
from peerfield.uq.surface import Surface

_MOST_RESTARTS = 3
_RIDGE = 2.5  # A profile that reaches this many times as far as Wald's interval.
_RIVAL = 2.0  # In log-likelihood: an optimum this near to the best fits about as well.


def least_squares(problem: Problem, *, starts: int | None = None, replicates: int = 32) -> Estimate:
    if problem.likelihood.name != "gaussian":
        raise PeerfieldError(
            f"least-squares means a gaussian likelihood. For {problem.likelihood.name}, use "
            "max-likelihood."
        )
    if starts is None:
        starts = 2 if problem.random or problem.costly else 8
    return _estimate(Surface(problem, whole_number("replicates", replicates, 2, 100_000)), starts)


def max_likelihood(problem: Problem, *, starts: int = 8) -> Estimate:
    problem.require_no_chance("max-likelihood", "one run gives no likelihood")
    return _estimate(Surface(problem), starts)


def find_optima(surface: Surface, starts: int) -> list[Optimum]:
    problem = surface.problem
    if problem.spare_cells < bool(problem.likelihood.noise_names):
        raise PeerfieldError(
            f"{problem.likelihood.independent_cells} observation(s) cannot determine "
            f"{len(problem.space)} "
            "parameter(s) and the noise. Estimate fewer with --estimate, or let the priors help "
            "with mcmc."
        )
    with progress_bar("searching", whole_number("starts", starts, most=10_000)) as bar:
        return search(surface, starts, bar)


def information_criteria(problem: Problem, best: Optimum) -> dict[str, float]:
    count, deviance = len(best.point) + len(best.noise), -2 * best.log_likelihood
    return {
        "log_likelihood": best.log_likelihood,
        "aic": deviance + 2 * count,
        "bic": deviance + count * float(np.log(problem.likelihood.independent_cells)),
    }


def examine(surface: Surface, best: Optimum) -> tuple[Optimum, Curvature, Profiles | None]:
    """The likelihood's shape around the best fit, with profiles if Wald's shape is wrong.

    If a profile meets a better fit, that one is examined and returned instead.
    """
    restarts = 0
    while True:
        shape = curvature(surface, best)
        if surface.problem.random or wald_holds(surface, best, shape):
            return best, shape, None
        profiles = follow_profiles(surface, best, shape)
        if profiles.better is None or restarts == _MOST_RESTARTS:
            return best, shape, profiles
        best = climb(surface, profiles.better[None])[0]
        restarts += 1


def _estimate(surface: Surface, starts: int) -> Estimate:
    problem, space = surface.problem, surface.space
    optima = find_optima(surface, starts)
    best, shape, profiles = examine(surface, optima[0])
    if profiles is None:
        lower = np.maximum(best.point - shape.reach, space.low)
        upper = np.minimum(best.point + shape.reach, space.high)
        draws = wald_draws(surface, best, shape)
    else:
        lower, upper = profiles.lower, profiles.upper
        draws = profile_draws(surface, best, shape, profiles)
    t = best.point / np.maximum(shape.errors, 1e-300)
    table = pd.DataFrame(
        {
            "parameter": space.names,
            "estimate": best.point,
            "lower": lower,
            "upper": upper,
            "se": shape.errors,
            "t": t,
            "p": 2 * stats.t.sf(np.abs(t), shape.freedom),
        }
    )
    estimate = Estimate(with_noise_rows(table, problem, best), draws)
    if not best.converged:
        estimate.warnings.append(
            "The search ran out of steps before it settled. The fit may not be the best."
        )
    if profiles is not None:
        estimate.notes.append(
            "The likelihood is not of Wald's shape, so the intervals and the draws follow its "
            "profiles. se, t and p describe only the curvature at the best fit."
        )
        estimate.warnings += ridge_warnings(problem, best, shape, profiles)
    if not problem.random:
        estimate.statistics = information_criteria(problem, best)
        estimate.warnings += rival_warnings(problem, best, optima, lower, upper)
    return estimate


def on_ridge(best: Optimum, shape: Curvature, profiles: Profiles) -> np.ndarray:
    """The parameters whose profile reaches far beyond what their standard error suggests."""
    reach = np.maximum(best.point - profiles.lower, profiles.upper - best.point)
    return np.asarray(reach > _RIDGE * shape.reach)


def ridge_warnings(
    problem: Problem, best: Optimum, shape: Curvature, profiles: Profiles
) -> list[str]:
    names = np.array(problem.space.names)[on_ridge(best, shape, profiles)]
    if not names.size:
        return []
    return [
        f"The data determine {listing(names)} only poorly: values far beyond two standard errors "
        "fit about as well. Quote the interval, not the standard error."
    ]


def rival_warnings(
    problem: Problem, best: Optimum, optima: list[Optimum], lower: Floats, upper: Floats
) -> list[str]:
    """About another optimum that fits as well, and lies clear of the intervals."""
    for rival in optima:
        gap = np.maximum(lower - rival.point, rival.point - upper)
        apart = gap > (upper - lower) / 2 + 1e-6 * np.abs(best.point)
        if apart.any() and best.log_likelihood - rival.log_likelihood < _RIVAL:
            index = apart.argmax()
            return [
                f"The data cannot determine {problem.space.names[index]}: "
                f"{rival.point[index]:.4g} fits about as well as {best.point[index]:.4g}. The "
                "interval covers only the latter."
            ]
    return []


def with_noise_rows(table: pd.DataFrame, problem: Problem, best: Optimum) -> pd.DataFrame:
    names = problem.likelihood.noise_names
    noise = pd.DataFrame(
        problem.likelihood.noise_intervals(best.predicted, len(best.point)),
        columns=["estimate", "lower", "upper"],
    )
    return pd.concat([table, noise.assign(parameter=names)], ignore_index=True) if names else table

"""`least-squares` and `max-likelihood`: the best point, with standard errors and t-tests."""

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.curvature import curvature, plausible_draws
from peerfield.uq.optimiser import Optimiser, Optimum
from peerfield.uq.problem import Estimate, Problem

_DRAWS = 1000


def least_squares(problem: Problem, *, starts: int | None = None, replicates: int = 32) -> Estimate:
    if problem.likelihood.name != "gaussian":
        raise PeerfieldError(
            f"least-squares means a gaussian likelihood. For {problem.likelihood.name}, use "
            "max-likelihood."
        )
    if starts is None:
        starts = 2 if problem.random or problem.costly else 8
    return _estimate(Optimiser(problem, whole_number("replicates", replicates, 2, 100_000)), starts)


def max_likelihood(problem: Problem, *, starts: int = 8) -> Estimate:
    problem.require_no_chance("max-likelihood", "one run gives no likelihood")
    return _estimate(Optimiser(problem), starts)


def find_optima(optimiser: Optimiser, starts: int) -> list[Optimum]:
    problem = optimiser.problem
    if problem.spare_cells < bool(problem.likelihood.noise_names):
        raise PeerfieldError(
            f"{problem.likelihood.independent_cells} observation(s) cannot determine "
            f"{len(problem.space)} "
            "parameter(s) and the noise. Estimate fewer with --estimate, or let the priors help "
            "with mcmc."
        )
    with progress_bar("searching", whole_number("starts", starts, most=10_000)) as bar:
        return optimiser.search(starts, bar)


def information_criteria(problem: Problem, best: Optimum) -> dict[str, float]:
    count, deviance = len(best.point) + len(best.noise), -2 * best.log_likelihood
    return {
        "log_likelihood": best.log_likelihood,
        "aic": deviance + 2 * count,
        "bic": deviance + count * float(np.log(problem.likelihood.independent_cells)),
    }


def _estimate(optimiser: Optimiser, starts: int) -> Estimate:
    problem, space = optimiser.problem, optimiser.space
    best, *others = find_optima(optimiser, starts)
    shape = curvature(optimiser, best)
    errors = np.where(shape.undetermined, np.inf, np.sqrt(np.diag(shape.covariance)))
    reach = stats.t.ppf(0.975, shape.freedom) * errors
    t = best.point / np.maximum(errors, 1e-300)
    table = pd.DataFrame(
        {
            "parameter": space.names,
            "estimate": best.point,
            "lower": np.maximum(best.point - reach, space.low),
            "upper": np.minimum(best.point + reach, space.high),
            "se": errors,
            "t": t,
            "p": 2 * stats.t.sf(np.abs(t), shape.freedom),
        }
    )
    noise = problem.likelihood.noise_intervals(best.predicted, len(space))
    draws = np.hstack(
        [plausible_draws(optimiser, best, shape, _DRAWS), np.tile(noise[:, 0], (_DRAWS, 1))]
    )
    estimate = Estimate(with_noise_rows(table, problem, best), draws)
    if not best.converged:
        estimate.warnings.append(
            "The search ran out of steps before it settled. The fit may not be the best."
        )
    if not problem.random:
        estimate.statistics = information_criteria(problem, best)
        for rival in others:
            apart = np.abs(rival.point - best.point) > np.maximum(2 * reach, 1e-3 * space.width)
            if apart.any() and best.log_likelihood - rival.log_likelihood < 2:
                name = space.names[apart.argmax()]
                estimate.warnings.append(
                    f"The data cannot determine {name}: {rival.point[apart.argmax()]:.4g} fits "
                    "about as well as "
                    f"{best.point[apart.argmax()]:.4g}. The interval covers only the latter."
                )
                break
    return estimate


def with_noise_rows(table: pd.DataFrame, problem: Problem, best: Optimum) -> pd.DataFrame:
    names = problem.likelihood.noise_names
    noise = pd.DataFrame(
        problem.likelihood.noise_intervals(best.predicted, len(best.point)),
        columns=["estimate", "lower", "upper"],
    )
    return pd.concat([table, noise.assign(parameter=names)], ignore_index=True) if names else table

"""How well a fit matches the data, and plain warnings about when to doubt it."""

from dataclasses import replace

import numpy as np
from scipy import stats

from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import listing
from peerfield.uq.likelihoods.gaussian import Gaussian
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.problem import Estimate, Problem
from peerfield.uq.space import ParameterSpace

_RUNS = 64  # Of a random simulator, at the estimate.
_LITTLE_LEARNT = 0.85  # An interval this much of the prior's is the prior's.
_COLLINEAR = 200  # A variance inflation factor, of the draws' ranks.
_WIDE = 0.1  # An sd of the draws, in widths of the prior.
_JITTER = 1e-9
_ON_BOUND = 1e-3  # Of the interval's width, for an optimum.
_PILED_ON_BOUND = 0.012  # Likewise, for the end of a sample.
_FEW_FAILURES = 0.01
_SMALL_COUNT = 5
_FALSE_ALARM = 1e-3
_LEAST_FOR_A_TREND = 10
_LEAST_FOR_RUNS = 6
_WORTH_A_NOTE = 0.025
_EXACT = 1e-6  # Of the data's size: residuals this small may be the solver's.


def diagnose(problem: Problem, estimate: Estimate) -> Estimate:
    """The estimate, with the statistics and the warnings that every method gets."""
    point = estimate.table["estimate"].to_numpy()[: len(problem.space)]
    rng = problem.rng("at the estimate")
    if problem.filter:
        runs = problem.histories(estimate.draws[rng.integers(len(estimate.draws), size=_RUNS)], rng)
    else:
        runs = problem.replicate(point[None], draw_seeds(rng, _RUNS if problem.random else 1))[0]
    statistics = {
        **_goodness_of_fit(problem, runs),
        **estimate.statistics,
        "simulations": problem.simulations,
    }
    warnings = [
        *estimate.warnings,
        *parameter_warnings(problem.space, estimate),
        *_failure_warnings(problem),
    ]
    notes = list(estimate.notes)
    if not (problem.random or problem.filter):
        warnings += _likelihood_warnings(problem, runs[0])
        notes += _signs_of_a_wrong_model(problem, runs[0])
    return replace(estimate, statistics=statistics, warnings=warnings, notes=notes)


def _goodness_of_fit(problem: Problem, runs: Floats) -> dict[str, float]:
    """Of the mean of the runs. MAPE is in percent, and leaves out zeros."""
    observed = problem.likelihood.observed
    statistics: dict[str, float] = {"observations": len(observed)}
    ran = runs[np.isfinite(runs).all(axis=1)]
    if len(ran):
        residuals = observed - ran.mean(axis=0)
        statistics["sum_of_squares"] = float(residuals @ residuals)
        statistics["rmse"] = float(np.sqrt(np.mean(residuals**2)))
        nonzero = observed != 0
        if nonzero.any():
            statistics["mape"] = float(100 * np.abs(residuals[nonzero] / observed[nonzero]).mean())
    if problem.failures:
        statistics["failures"] = problem.failures
    return statistics


def parameter_warnings(space: ParameterSpace, estimate: Estimate) -> list[str]:
    """About parameters that the data do not determine, and those that sit on a bound."""
    table = estimate.table.iloc[: len(space)]
    point, lower, upper, errors = table[["estimate", "lower", "upper", "se"]].to_numpy().T
    names = np.array(space.names)
    warnings = []
    undetermined = (
        (upper - lower > _LITTLE_LEARNT * space.width)
        | ~np.isfinite(errors)
        | _collinear(estimate.draws[:, : len(space)], space.width)
    )
    if undetermined.any():
        warnings.append(
            f"The data cannot determine {listing(names[undetermined])}: very different values fit "
            "about equally well. Fix some from other sources, or observe more variables."
        )

    extent = np.minimum(upper - lower, space.width)
    if estimate.intervals_from_sample:  # A sample never touches a bound, but piles up against it.
        what = "interval"
        at_low = np.minimum(point, lower) <= space.low + _PILED_ON_BOUND * extent
        at_high = np.maximum(point, upper) >= space.high - _PILED_ON_BOUND * extent
    else:
        what = "estimate"
        at_low = point <= space.low + _ON_BOUND * extent
        at_high = point >= space.high - _ON_BOUND * extent
    bounds = np.where(at_low, space.low, space.high)
    on_bound = np.flatnonzero((at_low | at_high) & ~undetermined)
    if on_bound.size:
        places = [f"{names[index]} at {bounds[index]:g}" for index in on_bound]
        warnings.append(
            f"The {what} sits on a bound: {listing(places)}. Widen the prior if values beyond "
            "are possible; the interval is cut off there."
        )
    return warnings


def _collinear(draws: Floats, width: Floats) -> Flags:
    """Parameters whose draws are all but fixed by the others', and yet range widely."""
    size = draws.shape[1]
    ranks = stats.rankdata(draws, axis=0)
    if size < 2 or (np.ptp(ranks, axis=0) == 0).any():
        return np.zeros(size, bool)
    inflation = np.diag(np.linalg.inv(np.corrcoef(ranks.T) + _JITTER * np.eye(size)))
    return np.asarray((inflation > _COLLINEAR) & (draws.std(axis=0) > _WIDE * width))


def _failure_warnings(problem: Problem) -> list[str]:
    # An exception in a user's own code may be a bug, however rare it is.
    is_users_code = problem.batcher.simulator is not problem.simulator
    tolerated = 0 if is_users_code else _FEW_FAILURES * problem.simulations
    if problem.failures <= tolerated:
        return []
    return [
        f"{problem.failures:,} of {problem.simulations:,} simulations failed and were ruled out. "
        f"The first: {problem.first_failure}"
    ]


def _likelihood_warnings(problem: Problem, predicted: Floats) -> list[str]:
    """About a likelihood that does not suit the data."""
    warnings = _misfit(problem, predicted)
    if isinstance(problem.likelihood, Gaussian):
        warnings += _small_counts(problem) or _heteroscedasticity(problem, predicted)
    return warnings


def _misfit(problem: Problem, predicted: Floats) -> list[str]:
    """A likelihood with no noise parameter cannot widen itself to cover a wrong model."""
    likelihood = problem.likelihood
    freedom = problem.residual_freedom
    if likelihood.noise_names or freedom < 1 or not np.isfinite(predicted).all():
        return []
    deviance = float((likelihood.deviance_residuals(predicted, np.empty(0)) ** 2).sum())
    if stats.chi2.sf(deviance, freedom) > _FALSE_ALARM:
        return []
    return [
        f"The data stray further from the model than {likelihood.name} noise explains (a deviance "
        f"of {deviance:.4g} on {freedom} degrees of freedom), so the intervals are too narrow. Try "
        "a likelihood whose noise is estimated."
    ]


def _signs_of_a_wrong_model(problem: Problem, predicted: Floats) -> list[str]:
    """Residuals that keep to one side for long, by von Neumann's ratio, or that are too large.

    Fitting makes the ratio larger, so the test errs towards saying nothing.
    """
    likelihood = problem.likelihood
    if not np.isfinite(predicted).all():
        return []
    names = []
    for column, name in enumerate(problem.data.variables):
        of_variable = likelihood.columns == column
        residuals = (likelihood.observed - predicted)[of_variable]
        count = len(residuals)
        exact = np.abs(residuals).max(initial=0) <= _EXACT * np.abs(predicted).max()
        if count < _LEAST_FOR_RUNS or exact:
            continue
        ratio = (np.diff(residuals) ** 2).sum() / (residuals**2).sum()
        if stats.norm.cdf(ratio, 2, 2 * np.sqrt((count - 2) / (count**2 - 1))) < _WORTH_A_NOTE:
            names.append(name)
    if not (names or _misfit(problem, predicted)):
        return []
    sign = (
        f"The residuals of {listing(names)} run in streaks" if names else "The residuals are large"
    )
    return [
        f"{sign}, so the model may be off, and its forecast bands too narrow. `peerfield forecast` "
        "allows for a wrong model, and so does a fit with --drift or --process-noise."
    ]


def _small_counts(problem: Problem) -> list[str]:
    """Gaussian noise is as large at every time, and that of small counts is far from it."""
    data = problem.data
    names = []
    for column, name in enumerate(data.variables):
        seen = data.observed[:, column]
        counts = data.values[seen, column]
        if data.as_shares[column]:
            counts = counts * data.sample_sizes[seen, column]
        whole = np.allclose(counts, np.abs(counts).round(), rtol=1e-6, atol=0)
        if whole and counts.size and np.median(counts) < _SMALL_COUNT:
            names.append(name)
    if not names:
        return []
    return [
        f"The data for {listing(names)} look like small counts, whose noise is not gaussian, so "
        "the intervals may cover much less than 95 %. State a likelihood for counts, as in "
        "--method max-likelihood --likelihood poisson."
    ]


def _heteroscedasticity(problem: Problem, predicted: Floats) -> list[str]:
    """Noise that grows with the value makes the largest values seem surer than they are."""
    likelihood = problem.likelihood
    if not np.isfinite(predicted).all():
        return []
    names = []
    for column, name in enumerate(problem.data.variables):
        of_variable = likelihood.columns == column
        sizes = np.abs(predicted[of_variable])
        errors = np.abs(likelihood.observed - predicted)[of_variable]
        if len(sizes) < _LEAST_FOR_A_TREND or np.ptp(sizes) == 0:
            continue
        if np.ptp(errors) <= _EXACT * sizes.max():
            continue
        if stats.kendalltau(sizes, errors, alternative="greater").pvalue < _FALSE_ALARM:
            names.append(name)
    if not names:
        return []
    return [
        f"The noise in {listing(names)} grows with its value, but the gaussian likelihood takes it "
        "to be even, so the intervals may be too narrow. For counts, try --method max-likelihood "
        "--likelihood negative-binomial; otherwise observe a logarithm."
    ]

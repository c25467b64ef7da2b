"""How well a fit matches the data, and plain warnings about when not to trust it."""

import numpy as np
from scipy import stats

from peerfield.support.arrays import Floats
from peerfield.support.errors import listing
from peerfield.uq.problem import Estimate, Problem

_LITTLE_LEARNT = 0.85  # An interval this much of the prior's is the prior's.
_ON_BOUND = 1e-3  # Of the interval's width, for an optimum.
_PILED_ON_BOUND = 0.012  # Likewise, for the end of a sample.
_FEW_FAILURES = 0.01
_SMALL_COUNT = 5
_FALSE_ALARM = 1e-3
_LEAST_FOR_A_TREND = 10
_EXACT = 1e-6  # Of the data's size: misses this small may be the solver's.


def goodness_of_fit(problem: Problem, runs: Floats) -> dict[str, float]:
    """Of the mean of `runs` at the estimate. MAPE is in percent, and leaves out zeros."""
    observed, ran = problem.likelihood.observed, runs[np.isfinite(runs).all(axis=1)]
    failures = {"failures": problem.failures} if problem.failures else {}
    if not len(ran):
        return {"observations": len(observed), **failures}
    errors = observed - ran.mean(axis=0)
    relative = np.abs(errors[observed != 0] / observed[observed != 0])
    return {
        "observations": len(observed),
        "sum_of_squares": float(errors @ errors),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        **({"mape": float(100 * relative.mean())} if relative.size else {}),
        **failures,
    }


def warnings_about(problem: Problem, estimate: Estimate, runs: Floats) -> list[str]:
    space, table = problem.space, estimate.table.iloc[: len(problem.space)]
    point, lower, upper, error = (
        table[column].to_numpy() for column in ("estimate", "lower", "upper", "se")
    )
    names, found = np.array(space.names), []
    vague = (
        (upper - lower > _LITTLE_LEARNT * space.width)
        | ~np.isfinite(error)
        | _on_a_ridge(estimate.draws[:, : len(space)], space.width)
    )
    if vague.any():
        found.append(
            f"The data cannot determine {listing(names[vague])}: very different values fit about "
            "equally well. "
            "Fix some from other sources, or observe more variables."
        )
    # A sample never touches a bound, but piles up against it.
    is_optimum = "t" in table
    extent = np.minimum(upper - lower, space.width)
    near = (_ON_BOUND if is_optimum else _PILED_ON_BOUND) * extent
    at_low = (point if is_optimum else np.minimum(point, lower)) <= space.low + near
    at_high = (point if is_optimum else np.maximum(point, upper)) >= space.high - near
    if (stuck := (at_low | at_high) & ~vague).any():
        places = [
            f"{name} at {bound:g}"
            for name, bound in zip(
                names[stuck], np.where(at_low, space.low, space.high)[stuck], strict=True
            )
        ]
        what = "estimate" if is_optimum else "interval"
        found.append(
            f"The {what} sits on a bound: {listing(places)}. Widen the prior if values beyond "
            "are possible; the interval is cut off there."
        )
    # An exception in a user's own code may be a bug, however rare it is.
    own_code = problem.batcher.simulator is not problem.simulator
    if problem.failures > (0 if own_code else _FEW_FAILURES * problem.simulations):
        found.append(
            f"{problem.failures:,} of {problem.simulations:,} simulations failed and were "
            "ruled out. "
            f"The first: {problem.first_failure}"
        )
    return found + _misfit(problem, runs) + (_small_counts(problem) or _uneven(problem, runs))


def _on_a_ridge(draws: Floats, width: Floats) -> np.ndarray:
    """Parameters whose draws are all but fixed by the others', and yet range widely."""
    ranks = stats.rankdata(draws, axis=0)
    if draws.shape[1] < 2 or (np.ptp(ranks, axis=0) == 0).any():
        return np.zeros(draws.shape[1], bool)
    inflation = np.diag(np.linalg.inv(np.corrcoef(ranks.T) + 1e-9 * np.eye(draws.shape[1])))
    return np.asarray((inflation > 200) & (draws.std(axis=0) > 0.1 * width))


def _small_counts(problem: Problem) -> list[str]:
    """Gaussian noise is as large at every time, and that of small counts is far from it."""
    data = problem.data
    if problem.likelihood.name != "gaussian" or problem.random:
        return []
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


def _uneven(problem: Problem, runs: Floats) -> list[str]:
    """Noise that grows with the value makes the largest values seem surer than they are."""
    likelihood = problem.likelihood
    if likelihood.name != "gaussian" or problem.random or not np.isfinite(runs).all():
        return []
    names = []
    for column, name in enumerate(problem.data.variables):
        cells = likelihood.columns == column
        sizes = np.abs(runs[0, cells])
        misses = np.abs(likelihood.observed - runs[0])[cells]
        if cells.sum() < _LEAST_FOR_A_TREND or not np.ptp(sizes):
            continue
        if np.ptp(misses) <= _EXACT * sizes.max():
            continue
        if stats.kendalltau(sizes, misses, alternative="greater").pvalue < _FALSE_ALARM:
            names.append(name)
    if not names:
        return []
    return [
        f"The noise in {listing(names)} grows with its value, but the gaussian likelihood takes it "
        "to be even, so the intervals may be too narrow. For counts, try --method max-likelihood "
        "--likelihood negative-binomial; otherwise observe a logarithm."
    ]


def _misfit(problem: Problem, runs: Floats) -> list[str]:
    """A likelihood with no noise parameter cannot widen itself to cover a wrong model."""
    likelihood = problem.likelihood
    if (
        likelihood.noise_names
        or problem.random
        or problem.spare_cells < 1
        or not np.isfinite(runs).all()
    ):
        return []
    deviance = float((likelihood.residuals(runs[0], np.empty(0)) ** 2).sum())
    if stats.chi2.sf(deviance, problem.spare_cells) > _FALSE_ALARM:
        return []
    return [
        f"The data stray further from the model than {likelihood.name} noise explains (a deviance "
        f"of {deviance:.4g} on "
        f"{problem.spare_cells} degrees of freedom), so the intervals are too narrow. Try a "
        "likelihood whose noise is estimated."
    ]

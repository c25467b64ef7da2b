"""`bootstrap`: refit to many resampled data sets, and take percentiles (Efron 1979).

The size of the noise is itself uncertain. So each data set gets a size of its own, drawn from
what the residuals allow, which widens the intervals as Student's t widens the normal's.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.support.workers import is_executor, run_tasks
from peerfield.uq.intervals.draws import profile_draws
from peerfield.uq.likelihoods.gaussian import Gaussian
from peerfield.uq.methods.max_likelihood import (
    information_criteria,
    maximise,
    ridge_warnings,
    rival_warnings,
    with_noise_rows,
)
from peerfield.uq.numerics import TINY
from peerfield.uq.optimisation.levenberg_marquardt import Optimum, levenberg_marquardt
from peerfield.uq.optimisation.multistart import STARTS
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Estimate, Method, Problem, RunCounts, summarise
from peerfield.uq.residuals import LJUNG_BOX, check_residuals

_LEAST_TASKS = 4  # So that a checkpoint or a cluster has something to share out.
_MOST_REFITS_A_TASK = 125
_COSTLY_REFITS_A_TASK = 5
_TOLERANCE = 1e-4  # In deviance, so a hundredth of a standard error.
_FEW_EVENTS = 5  # For each parameter. With fewer, percentiles fall short of the truth.
_EXACT = 1e-9  # Of the largest observation: a residual this small is none.
_SIGNIFICANCE = 0.05  # Of all tests of the residuals together.
_SCHEMES = ("residual", "parametric")
_PART = "bootstrap with noise"
_PART_AT_FIXED_NOISE = "bootstrap"  # In a checkpoint of an earlier release.


class _Resampling(NamedTuple):
    """What every task of refits needs."""

    problem: Problem
    best: Optimum
    residuals: Floats
    scheme: str
    noise: Floats
    """For each data set, the noise parameters to draw it with."""
    starts: Floats
    """Points that the refits take turns to start from."""
    steps: Floats


def bootstrap(
    problem: Problem, *, samples: int = 500, resample: str | None = None, starts: int = STARTS
) -> Estimate:
    problem.require_deterministic(
        "bootstrap", "its errors are correlated in time and cannot be resampled"
    )
    samples = whole_number("samples", samples, least=10, most=1_000_000)
    scheme = _scheme(problem, resample)
    size = len(problem.space)
    response = MeanResponse(problem)
    maximum = maximise(response, starts)
    best, wald, profiled, _ = maximum
    residuals = _residuals(problem, best)
    # Along a ridge a refit stays near its start, so the refits cannot tell how long it is.
    loose = wald.undetermined | maximum.on_ridge
    ridge = profiled if loose.any() else None
    if ridge is None:
        refit_starts = best.point[None]
    else:
        refit_starts = profile_draws(response, best, wald, ridge)[:, :size]
    rng = problem.rng("bootstrap noise")
    noise = problem.likelihood.noise_draws(rng, best.predicted, size, samples)
    resampling = _Resampling(problem, best, residuals, scheme, noise, refit_starts, wald.steps)
    draws = _all_refits(resampling)

    table = summarise(problem.space.names, draws[:, :size]).assign(estimate=best.point)
    notes = []
    if ridge is not None:
        table["lower"] = np.where(loose, ridge.lower, table["lower"])
        table["upper"] = np.where(loose, ridge.upper, table["upper"])
        table["se"] = np.where(wald.undetermined, np.inf, table["se"])
        notes.append(
            f"The intervals of {listing(table['parameter'][loose])} follow the profile "
            "likelihood, since refits do not explore a ridge."
        )
    if problem.checkpoint.get(_PART_AT_FIXED_NOISE):
        notes.append(
            "The checkpoint's refits did not allow for the uncertainty of the noise, so they "
            "were made again."
        )
    warnings = [
        *ridge_warnings(problem, maximum),
        *rival_warnings(problem, maximum, table["lower"].to_numpy(), table["upper"].to_numpy()),
        *_coverage_warnings(problem, scheme),
    ]
    details = {}
    if isinstance(problem.likelihood, Gaussian):
        checks = check_residuals(residuals, problem.data.variables, problem.rng("checks"))
        details["residual_checks"] = checks
        warnings += _residual_warnings(checks, scheme)
    statistics = information_criteria(problem, best)
    table = with_noise_rows(table, problem, best)
    return Estimate(table, draws, statistics, details, warnings, notes)


METHOD = Method(
    "bootstrap",
    bootstrap,
    "Intervals hold 95 % of the refits, which allow for the noise's uncertain size.",
)


def _scheme(problem: Problem, resample: str | None) -> str:
    gaussian = isinstance(problem.likelihood, Gaussian)
    if not resample:
        return "residual" if gaussian and problem.likelihood.known_noise is None else "parametric"
    if resample not in _SCHEMES:
        raise PeerfieldError(unknown("way to resample", resample, _SCHEMES))
    if resample == "residual" and not gaussian:
        raise PeerfieldError(
            "counts have errors of unequal size, so their residuals cannot be shuffled. Use "
            "--resample parametric."
        )
    return resample


def _coverage_warnings(problem: Problem, scheme: str) -> list[str]:
    likelihood = problem.likelihood
    warnings = []
    if likelihood.events < _FEW_EVENTS * len(problem.space):
        warnings.append(
            f"With only {likelihood.events:.0f} events, the bootstrap's intervals may "
            "cover much less than 95 %. Use max-likelihood or mcmc."
        )
    if scheme == "residual" and likelihood.known_noise is not None:
        warnings.append(
            "Resampled residuals have their own size, so the stated noise does not enter the "
            "intervals. Use --resample parametric for that."
        )
    return warnings


def _residual_warnings(checks: pd.DataFrame, scheme: str) -> list[str]:
    if scheme == "residual":  # It needs them to be independent, but not normal.
        checks = checks[checks["test"] == LJUNG_BOX]
    failed = checks[checks["p"] < _SIGNIFICANCE / max(len(checks), 1)]
    warnings = []
    for test, variable in zip(failed["test"], failed["variable"], strict=True):
        flaw = "correlated in time" if test == LJUNG_BOX else "not normal"
        warnings.append(
            f"The residuals of {variable} are {flaw} ({test}), so the intervals may be too narrow."
        )
    return warnings


def _residuals(problem: Problem, best: Optimum) -> Floats:
    """By time and variable. A first time that the model meets by construction has none."""
    observed = problem.likelihood.observed
    residuals = np.full(problem.data.values.shape, np.nan)
    residuals[problem.data.observed] = observed - best.predicted
    first_is_exact = np.nanmax(np.abs(residuals[0])) < _EXACT * np.abs(observed).max()
    if first_is_exact and len(residuals) > 1:
        residuals[0] = np.nan
    return residuals


def _all_refits(resampling: _Resampling) -> Floats:
    """Rows of a refitted point, and then the noise parameters behind its data."""
    problem = resampling.problem
    samples = len(resampling.noise)
    refits = list(problem.recall(_PART).get("refits", []))
    most = _COSTLY_REFITS_A_TASK if problem.costly else _MOST_REFITS_A_TASK
    size = min(most, samples // _LEAST_TASKS)
    tasks = (range(at, min(at + size, samples)) for at in range(len(refits), samples, size))
    # On threads, the simulator's batches are shared out instead.
    workers = problem.batcher.workers if is_executor(problem.batcher.workers) else 1
    with progress_bar("bootstrap", samples - len(refits)) as bar:
        for done, counts in run_tasks(_refits, resampling, tasks, workers):
            refits += list(done)
            problem.count_runs(*counts)
            problem.keep(_PART, {"refits": refits})
            bar.update(len(done))
    return np.array(refits)


def _refits(resampling: _Resampling, indices: range) -> tuple[Floats, RunCounts]:
    problem = resampling.problem.with_own_counts()
    data, noise = _data_sets(resampling, indices)
    starts = resampling.starts[np.array(indices) % len(resampling.starts)]
    found = levenberg_marquardt(
        MeanResponse(problem), starts, _TOLERANCE, observed=data, steps=resampling.steps
    )
    return np.hstack([found.points, noise]), problem.run_counts


def _data_sets(resampling: _Resampling, indices: range) -> tuple[Floats, Floats]:
    """Rows of synthetic observations, and the noise parameters of each."""
    problem = resampling.problem
    likelihood = problem.likelihood
    predicted = resampling.best.predicted
    estimated = len(problem.space)
    sets = len(indices)
    rng = problem.rng("bootstrap", indices.start)
    from_residuals = resampling.scheme == "residual" or likelihood.known_noise is None
    if not (isinstance(likelihood, Gaussian) and from_residuals):
        noise = resampling.noise[indices]
        return likelihood.draw(rng, np.tile(predicted, (sets, 1)), noise), noise
    freedom = _effective_freedom(resampling.residuals, estimated)
    sizes = np.sqrt(freedom / rng.chisquare(freedom, (sets, 1)))
    errors = _resampled_errors(resampling.residuals, estimated, resampling.scheme, sets, rng)
    sds = likelihood.noise_intervals(predicted, estimated)[:, 0]
    return predicted + sizes * errors[:, problem.data.observed], sizes * sds


def _resampled_errors(
    residuals: Floats, estimated: int, scheme: str, sets: int, rng: np.random.Generator
) -> Floats:
    """By set, time and variable. Where no time has gaps, whole times keep their correlation."""
    present = ~np.isnan(residuals)
    # Residuals are smaller than the errors, by the freedom that the fit used.
    errors = residuals * np.sqrt(present.sum() / max(present.sum() - estimated, 1))
    variables = np.arange(residuals.shape[1])
    no_gaps = present[present.any(axis=1)].all()
    drawn_together = variables[None, :] if no_gaps else variables[:, None]
    drawn = np.zeros((sets, *residuals.shape))
    for group in drawn_together:
        rows, columns = np.ix_(present[:, group[0]], group)
        pool = errors[rows, columns]
        count = len(pool)
        if scheme == "residual" and count > 1:
            centred = pool - pool.mean(axis=0)
            centred *= np.linalg.norm(pool, axis=0) / (np.linalg.norm(centred, axis=0) + TINY)
            drawn[:, rows, columns] = centred[rng.integers(0, count, (sets, count))]
        else:  # Normal, with exactly the residuals' covariance.
            normals = rng.standard_normal((sets, count, min(count, len(group))))
            root = np.linalg.qr(pool, "r") / np.sqrt(max(count, 1))
            drawn[:, rows, columns] = normals @ root
    return drawn


def _effective_freedom(residuals: Floats, estimated: int) -> float:
    """Of the residuals' size. Variables that move together, or are dwarfed, count for less."""
    present = ~np.isnan(residuals)
    filled = np.nan_to_num(residuals) / (np.nanmax(np.abs(residuals)) or 1)
    products = filled.T @ filled
    times = present.any(axis=1).sum()
    # Chance alone adds about trace^2 / times to the squared products.
    squares = (products**2).sum() - np.trace(products) ** 2 / times
    variables = np.clip(np.trace(products) ** 2 / max(squares, TINY), 1, residuals.shape[1])
    observations = variables * present.sum() / residuals.shape[1]
    return float(max(observations * (1 - estimated / present.sum()), 1))

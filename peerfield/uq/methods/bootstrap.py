"""`bootstrap`: refit to many resampled data sets.

The size of the noise is itself uncertain. So each data set gets a size of its own, drawn from
what the residuals allow, which widens the intervals as Student's t widens the normal's.
"""

from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.support.workers import is_executor, run_tasks
from peerfield.uq.descent import descend
from peerfield.uq.draws import profile_draws
from peerfield.uq.methods.optimum import (
    examine,
    find_optima,
    information_criteria,
    on_ridge,
    ridge_warnings,
    rival_warnings,
    with_noise_rows,
)
from peerfield.uq.optimiser import Optimum
from peerfield.uq.problem import Estimate, Problem, summarise
from peerfield.uq.residuals import check_residuals
from peerfield.uq.surface import Surface

_LEAST_TASKS = 4  # So that a checkpoint or a cluster has something to share out.
_MOST_REFITS_A_TASK = 125
_COSTLY_REFITS_A_TASK = 5
_TOLERANCE = 1e-4  # In deviance, so a hundredth of a standard error.
_FEW_EVENTS = 5  # For each parameter. With fewer, percentiles fall short of the truth.
_SCHEMES = ("residual", "parametric")
_PART = "bootstrap with noise"
_PART_AT_FIXED_NOISE = "bootstrap"  # In a checkpoint of an earlier release.


class _Job(NamedTuple):
    problem: Problem
    best: Optimum
    errors: Floats
    scheme: str
    noise: Floats
    """For each data set, the noise parameters to draw it with."""
    starts: Floats
    """Points that the refits take turns to start from."""
    steps: Floats


def bootstrap(
    problem: Problem, *, samples: int = 500, resample: str | None = None, starts: int = 8
) -> Estimate:
    problem.require_no_chance(
        "bootstrap", "its errors are correlated in time and cannot be resampled"
    )
    samples = whole_number("samples", samples, 10, 1_000_000)
    gaussian = problem.likelihood.name == "gaussian"
    noise_is_known = problem.likelihood.known is not None
    scheme = resample or ("residual" if gaussian and not noise_is_known else "parametric")
    if scheme not in _SCHEMES:
        raise PeerfieldError(unknown("way to resample", scheme, _SCHEMES))
    if scheme == "residual" and not gaussian:
        raise PeerfieldError(
            "counts have errors of unequal size, so their residuals cannot be shuffled. Use "
            "--resample parametric."
        )
    surface = Surface(problem)
    optima = find_optima(surface, starts)
    best, shape, profiles = examine(surface, optima[0])
    errors = _errors(problem, best)
    # Along a ridge a refit stays near its start, so the refits cannot tell how long it is.
    loose = shape.undetermined | (profiles is not None and on_ridge(best, shape, profiles))
    origins = best.point[None]
    if profiles is not None and loose.any():
        origins = profile_draws(surface, best, shape, profiles)[:, : len(best.point)]
    noise = problem.likelihood.noise_draws(
        problem.rng("bootstrap noise"), best.predicted, len(best.point), samples
    )
    draws = _all_refits(_Job(problem, best, errors, scheme, noise, origins, shape.steps))
    table = summarise(problem.space.names, draws[:, : len(best.point)]).assign(estimate=best.point)
    estimate = Estimate(table, draws, information_criteria(problem, best))
    if profiles is not None and loose.any():
        table["lower"] = np.where(loose, profiles.lower, table["lower"])
        table["upper"] = np.where(loose, profiles.upper, table["upper"])
        table["se"] = np.where(shape.undetermined, np.inf, table["se"])
        estimate.notes.append(
            f"The intervals of {listing(table['parameter'][loose])} follow the profile "
            "likelihood, since refits do not explore a ridge."
        )
        estimate.warnings += ridge_warnings(problem, best, shape, profiles)
    lower, upper = table[["lower", "upper"]].to_numpy().T
    estimate.warnings += rival_warnings(problem, best, optima, lower, upper)
    estimate.table = with_noise_rows(table, problem, best)
    if problem.likelihood.events < _FEW_EVENTS * len(best.point):
        estimate.warnings.append(
            f"With only {problem.likelihood.events:.0f} events, the bootstrap's intervals may "
            "cover much less than 95 %. Use max-likelihood or mcmc."
        )
    if scheme == "residual" and noise_is_known:
        estimate.warnings.append(
            "Resampled residuals have their own size, so the stated noise does not enter the "
            "intervals. Use --resample parametric for that."
        )
    if problem.checkpoint.get(_PART_AT_FIXED_NOISE):
        estimate.notes.append(
            "The checkpoint's refits did not allow for the uncertainty of the noise, so they "
            "were made again."
        )
    if gaussian:
        checks = estimate.details["residual_checks"] = check_residuals(
            errors, problem.data.variables, problem.rng("checks")
        )
        relevant = checks if scheme == "parametric" else checks[checks["test"] == "Ljung-Box"]
        for test, variable in relevant[relevant["p"] < 0.05 / max(len(relevant), 1)][
            ["test", "variable"]
        ].to_numpy():
            flaw = "correlated in time" if test == "Ljung-Box" else "not normal"
            estimate.warnings.append(
                f"The residuals of {variable} are {flaw} ({test}), so the intervals may be "
                "too narrow."
            )
    return estimate


def _errors(problem: Problem, best: Optimum) -> Floats:
    """Residuals by time and variable. A time that the model meets by construction has none."""
    errors = np.full(problem.data.values.shape, np.nan)
    errors[problem.data.observed] = problem.likelihood.observed - best.predicted
    exact = np.nanmax(np.abs(errors[0])) < 1e-9 * np.abs(problem.likelihood.observed).max()
    if exact and len(errors) > 1:
        errors[0] = np.nan
    return errors


def _resampled_errors(
    errors: Floats, estimated: int, scheme: str, sets: int, rng: np.random.Generator
) -> Floats:
    """Whole times are drawn together where none has gaps, which keeps the variables'
    correlation.
    """
    present = ~np.isnan(errors)
    # Residuals are smaller than the errors, by the freedom that the fit used.
    pool = errors * np.sqrt(present.sum() / max(present.sum() - estimated, 1))
    times = present.any(axis=1)
    together = (
        [np.arange(errors.shape[1])]
        if present[times].all()
        else np.arange(errors.shape[1])[:, None]
    )
    drawn = np.zeros((sets, *errors.shape))
    for columns in together:
        cells = np.ix_(present[:, columns[0]], columns)
        count = len(pool[cells])
        if scheme == "residual" and count > 1:
            centred = pool[cells] - pool[cells].mean(axis=0)
            centred *= np.linalg.norm(pool[cells], axis=0) / (
                np.linalg.norm(centred, axis=0) + 1e-300
            )
            drawn[:, cells[0], cells[1]] = centred[rng.integers(0, count, (sets, count))]
        else:  # Normal, with exactly the residuals' covariance.
            mixtures = rng.standard_normal((sets, count, min(count, len(columns))))
            root = np.linalg.qr(pool[cells], "r") / np.sqrt(max(count, 1))
            drawn[:, cells[0], cells[1]] = mixtures @ root
    return drawn


def _freedom(errors: Floats, estimated: int) -> float:
    """Of the residuals' size. Variables that move together, or are dwarfed, count for less."""
    present = ~np.isnan(errors)
    filled = np.nan_to_num(errors) / (np.nanmax(np.abs(errors)) or 1)
    products = filled.T @ filled
    times = present.any(axis=1).sum()
    # Chance alone adds about trace^2 / times to the squared products.
    squares = (products**2).sum() - np.trace(products) ** 2 / times
    variables = np.clip(np.trace(products) ** 2 / max(squares, 1e-300), 1, errors.shape[1])
    cells = variables * present.sum() / errors.shape[1]
    return float(max(cells * (1 - estimated / present.sum()), 1))


def _all_refits(job: _Job) -> Floats:
    """Rows of a refitted point, and then the noise parameters behind its data."""
    problem = job.problem
    samples = len(job.noise)
    refits = list(problem.recall(_PART).get("refits", []))
    most = _COSTLY_REFITS_A_TASK if problem.costly else _MOST_REFITS_A_TASK
    size = min(most, samples // _LEAST_TASKS)
    parts = (range(at, min(at + size, samples)) for at in range(len(refits), samples, size))
    # On threads, the simulator's batches are shared out instead.
    workers = problem.batcher.workers if is_executor(problem.batcher.workers) else 1
    with progress_bar("bootstrap", samples - len(refits)) as bar:
        for done, counts in run_tasks(_refits, job, parts, workers):
            refits += list(done)
            problem.count(*counts)
            problem.keep(_PART, {"refits": refits})
            bar.update(len(done))
    return np.array(refits)


def _refits(job: _Job, indices: range) -> tuple[Floats, tuple[int, int, str]]:
    problem = job.problem.apart()
    data, noise = _data_sets(job, indices)
    starts = job.starts[np.array(indices) % len(job.starts)]
    found = descend(Surface(problem), starts, _TOLERANCE, observed=data, steps=job.steps)
    counts = (problem.simulations, problem.failures, problem.first_failure)
    return np.hstack([found.points, noise]), counts


def _data_sets(job: _Job, indices: range) -> tuple[Floats, Floats]:
    """Rows of cells, and the noise parameters of each."""
    problem, best = job.problem, job.best
    likelihood = problem.likelihood
    rng = problem.rng("bootstrap", indices.start)
    from_residuals = job.scheme == "residual" or bool(likelihood.noise_names)
    if likelihood.name != "gaussian" or not from_residuals:
        noise = job.noise[indices]
        return likelihood.draw(rng, np.tile(best.predicted, (len(indices), 1)), noise), noise
    freedom = _freedom(job.errors, len(best.point))
    sizes = np.sqrt(freedom / rng.chisquare(freedom, (len(indices), 1)))
    errors = _resampled_errors(job.errors, len(best.point), job.scheme, len(indices), rng)
    sds = likelihood.noise_intervals(best.predicted, len(best.point))[:, 0]
    return best.predicted + sizes * errors[:, problem.data.observed], sizes * sds

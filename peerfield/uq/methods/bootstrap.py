"""`bootstrap`: refit to many resampled data sets."""

from typing import Any

import numpy as np

from peerfield.model.protocols import Floats
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.support.workers import is_executor, run_tasks
from peerfield.uq.methods.optimum import find_optima, information_criteria, with_noise_rows
from peerfield.uq.optimiser import Optimiser, Optimum
from peerfield.uq.problem import Estimate, Problem, summarise
from peerfield.uq.residuals import check_residuals

_REFITS_A_TASK = 5
_SCHEMES = ("residual", "parametric")


def bootstrap(
    problem: Problem, *, samples: int = 500, resample: str | None = None, starts: int = 8
) -> Estimate:
    problem.require_no_chance(
        "bootstrap", "its errors are correlated in time and cannot be resampled"
    )
    samples = whole_number("samples", samples, 10, 1_000_000)
    gaussian = problem.likelihood.name == "gaussian"
    scheme = resample or ("residual" if gaussian else "parametric")
    if scheme not in _SCHEMES:
        raise PeerfieldError(unknown("way to resample", scheme, _SCHEMES))
    if scheme == "residual" and not gaussian:
        raise PeerfieldError(
            "counts have errors of unequal size, so their residuals cannot be shuffled. Use "
            "--resample parametric."
        )
    best = find_optima(Optimiser(problem), starts)[0]
    errors = _errors(problem, best)
    refits, workers = list(problem.recall("bootstrap").get("refits", [])), problem.batcher.workers
    parts = (
        range(at, min(at + _REFITS_A_TASK, samples))
        for at in range(len(refits), samples, _REFITS_A_TASK)
    )
    with progress_bar("bootstrap", samples - len(refits)) as bar:
        # Threads gain nothing here, where most of the time goes to the optimiser's own Python.
        for done in run_tasks(
            _refits, (problem, best, errors, scheme), parts, workers if is_executor(workers) else 1
        ):
            refits += done
            problem.keep("bootstrap", {"refits": refits})
            bar.update(len(done))
    noise = problem.likelihood.noise_intervals(best.predicted, len(best.point))[:, 0]
    table = summarise(problem.space.names, np.array(refits)).assign(estimate=best.point)
    estimate = Estimate(
        with_noise_rows(table, problem, best), np.hstack([refits, np.tile(noise, (samples, 1))])
    )
    estimate.statistics = information_criteria(problem, best)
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
    errors: Floats, estimated: int, scheme: str, rng: np.random.Generator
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
    drawn = np.zeros(errors.shape)
    for columns in together:
        cells = np.ix_(present[:, columns[0]], columns)
        count = len(pool[cells])
        if scheme == "residual" and count > 1:
            centred = pool[cells] - pool[cells].mean(axis=0)
            centred *= np.linalg.norm(pool[cells], axis=0) / (
                np.linalg.norm(centred, axis=0) + 1e-300
            )
            drawn[cells] = centred[rng.integers(0, count, count)]
        else:  # A normal mixture of the residuals has exactly their covariance.
            drawn[cells] = (
                rng.standard_normal((count, count)) @ pool[cells] / np.sqrt(max(count, 1))
            )
    return drawn


def _refits(shared: tuple[Problem, Optimum, Floats, Any], indices: range) -> list[Floats]:
    return [_refit(shared, index) for index in indices]


def _refit(shared: tuple[Problem, Optimum, Floats, Any], index: int) -> Floats:
    problem, best, errors, scheme = shared
    likelihood, rng = problem.likelihood, problem.rng("bootstrap", index)
    if likelihood.name == "gaussian" and (scheme == "residual" or likelihood.noise_names):
        data = (
            best.predicted
            + _resampled_errors(errors, len(best.point), scheme, rng)[problem.data.observed]
        )
    else:
        data = likelihood.draw(rng, best.predicted[None], best.noise[None])[0]
    return Optimiser(problem.with_data(data)).climb(best.point).point

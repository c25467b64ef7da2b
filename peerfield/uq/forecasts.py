"""Forecast bands from a fit's draws, and scoring them on data that the fit never saw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from peerfield.data.tables.observations import Observations
from peerfield.simulation.batches import simulate_all
from peerfield.simulation.running import check_output_size
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.uq.measuring import measure
from peerfield.uq.numerics import MEDIAN_AND_LIMITS
from peerfield.uq.optimisation.response import MeanResponse
from peerfield.uq.problem import Estimate, Problem

_RUNS = 1000
_RANDOM_RUNS = 400
_COSTLY_RUNS = 200
_LEAST_SUCCESS = 0.975  # With more failures, a whole tail of the band could be missing.
_ROUNDING = 1e-6  # By which a solver may carry a share past 0 or 1.
_RUNS_FOR_NOISE = 64
_COST_OF_A_MISS = 2 / 0.05  # In the interval score of a 95 % band (Gneiting and Raftery 2007).


def forecast(
    problem: Problem, estimate: Estimate, times: Floats, surveys: Observations | None = None
) -> pd.DataFrame:
    """Bands of the model's true values, or with `surveys` of what such surveys would report."""
    count = number_of_runs(problem)
    draws = estimate.draws[np.arange(count) * len(estimate.draws) // count]
    runs = ForecastRuns(problem, draws, times)
    if surveys is None:
        return runs.true_bands()
    if runs.noise.shape[1] < len(problem.likelihood.noise_names):  # The method did not model it.
        runs.noise = _noise_around(problem, estimate, count)
    return runs.survey_bands(surveys)


class ForecastRuns:
    """A run for each draw. A filter's runs are given the first so many surveys; by default all."""

    def __init__(
        self, problem: Problem, draws: Floats, times: Floats, given: int | None = None
    ) -> None:
        self._problem = problem
        self._times = times
        self._as_share = _shown_as_shares(problem)
        count = len(draws)
        check_output_size(count * len(times) * len(self._as_share))
        points, self.noise = np.hsplit(draws, [len(problem.space)])
        distinct, self._position = np.unique(times, return_inverse=True)
        if problem.filter:
            self.noise = problem.filter.state_space.split(draws).noise
            self._batch = problem.filter.paths(draws, distinct, problem.rng("forecast"), given)
        else:
            self._batch = simulate_all(
                problem.batcher.simulator,
                problem.space.columns(points),
                distinct,
                seeds.spawn(problem.seed, "forecast", count),
                problem.batcher.workers,
                "forecast",
            )
        failures = self._batch.failures
        self._ran = np.delete(np.arange(count), list(failures))
        if len(self._ran) < _LEAST_SUCCESS * count:
            raise PeerfieldError(
                f"{len(failures)} of {count} forecasts failed, too many for a band: "
                f"{next(iter(failures.values()))}"
            )

    def true_bands(self, variables: Sequence[str] | None = None) -> pd.DataFrame:
        names = list(variables or self._as_share)
        return self._bands(self._values(names), names, with_noise=False)

    def survey_bands(self, surveys: Observations) -> pd.DataFrame:
        names = list(surveys.variables)
        noise = self.noise[self._ran]
        values = _with_survey_noise(self._problem, surveys, self._values(names), noise)
        return self._bands(values, names, with_noise=True)

    def _values(self, names: list[str]) -> Floats:
        """By variable, run and time."""
        as_shares = [self._as_share[name] for name in names]
        values = measure(self._problem.simulator, self._batch, names, as_shares)
        return values[:, self._ran].take(self._position, axis=2)

    def _bands(self, values: Floats, names: list[str], with_noise: bool) -> pd.DataFrame:
        """A row for each time and variable."""
        median, lower, upper = np.quantile(values, MEDIAN_AND_LIMITS, axis=1)
        summaries = {"median": median, "lower": lower, "upper": upper, "mean": values.mean(axis=1)}
        times = len(self._times)
        units = ["share" if self._as_share[name] else "value" for name in names]
        return pd.DataFrame(
            {
                "time": np.repeat(self._times, len(names)),
                "variable": names * times,
                **{name: summary.T.ravel() for name, summary in summaries.items()},
                "unit": units * times,
                "includes_survey_noise": with_noise,
            }
        )


def number_of_runs(problem: Problem) -> int:
    if problem.costly:
        return _COSTLY_RUNS
    return _RANDOM_RUNS if problem.random else _RUNS


def _shown_as_shares(problem: Problem) -> dict[str, bool]:
    """Each variable is forecast in the units of its data; the other sizes follow those."""
    kinds = problem.simulator.variables
    given = dict(zip(problem.data.variables, problem.data.as_shares, strict=True))
    of_sizes = [as_share for name, as_share in given.items() if kinds[name] == "size"]
    sizes_as_shares = any(given.values()) and all(of_sizes)
    by_kind = {"share": True, "size": sizes_as_shares}
    shown = {name: given.get(name, by_kind.get(kind, False)) for name, kind in kinds.items()}
    drifts = problem.filter.state_space.drifts if problem.filter else []
    return shown | {drift.name: False for drift in drifts}


def _with_survey_noise(
    problem: Problem, surveys: Observations, values: Floats, noise: Floats
) -> Floats:
    """Like `values`, by variable, run and time."""
    variables, runs, times = values.shape
    predicted = values.transpose(1, 2, 0).reshape(runs, -1)
    likelihood = problem.likelihood.for_design(surveys)
    drawn = likelihood.draw(problem.rng("survey noise"), predicted, noise)
    drawn = drawn.reshape(runs, times, variables).transpose(2, 0, 1)
    # A survey's share lies from 0 to 1, but a cumulative one can truly pass 1.
    is_share = np.array(surveys.as_shares)[:, None, None]
    bounded = is_share & (values >= -_ROUNDING) & (values <= 1 + _ROUNDING)
    return np.where(bounded, np.clip(drawn, 0, 1), drawn)


def _noise_around(problem: Problem, estimate: Estimate, count: int) -> Floats:
    """Draws of the noise parameters, from how far the data lie from the model at the estimate."""
    size = len(problem.space)
    point = estimate.table["estimate"].to_numpy()[:size]
    response = MeanResponse(problem.with_own_counts(), _RUNS_FOR_NOISE)
    predicted = response.predict(point[None])[0]
    if not np.isfinite(predicted).all():  # The middle of the draws need not be a point that runs.
        predicted = response.predict(estimate.draws[:1, :size])[0]
    return problem.likelihood.noise_draws(problem.rng("noise draws"), predicted, size, count)


def survey_design(data: Observations, times: Floats) -> Observations:
    """Surveys of the same variables at these times, each as large as the nearest real one."""
    sizes = pd.DataFrame(data.sample_sizes).ffill().bfill().to_numpy()
    nearest = np.abs(times[:, None] - data.times).argmin(axis=1)
    if np.array_equal(times, data.times):  # Surveys at one time may differ in size.
        nearest = np.arange(len(times))
    values = np.zeros((len(times), len(data.variables)))
    return replace(data, times=times, values=values, sample_sizes=sizes[nearest])


def backtest(problem: Problem, estimate: Estimate, held_out: Observations) -> pd.DataFrame:
    """Each held-out value beside the model's forecast and a straight line's, with 95 % bands."""
    times = held_out.times
    by_model = forecast(problem, estimate, times, survey_design(held_out, times))
    by_model = by_model.rename(columns={"median": "predicted"}).assign(forecaster="model")
    # A time may have several surveys, so values are paired by their row of the data.
    row = np.arange(len(times))
    by_model["row"] = row.repeat(len(held_out.variables))
    lines = [
        _linear_trend(*problem.data.points(name), times).assign(variable=name, row=row)
        for name in held_out.variables
    ]
    both = pd.concat([by_model, pd.concat(lines).assign(forecaster="linear trend")])
    actual = held_out.to_frame()[["time", "variable", "value"]]
    actual = actual.assign(row=np.nonzero(held_out.observed)[0])
    rows = both.merge(actual.rename(columns={"value": "observed"}))
    return rows[["forecaster", "time", "variable", "observed", "predicted", "lower", "upper"]]


def _linear_trend(times: Floats, values: Floats, later: Floats) -> pd.DataFrame:
    """The least-squares line and its prediction interval."""
    count = len(times)
    centred = times - times.mean()
    slope = centred @ values / (centred @ centred)
    variance = ((values - values.mean() - slope * centred) ** 2).sum() / (count - 2)
    ahead = later - times.mean()
    error = np.sqrt(variance * (1 + 1 / count + ahead**2 / (centred @ centred)))
    half_width = stats.t.ppf(0.975, count - 2) * error
    line = values.mean() + slope * ahead
    return pd.DataFrame(
        {"time": later, "predicted": line, "lower": line - half_width, "upper": line + half_width}
    )


def backtest_scores(rows: pd.DataFrame) -> pd.DataFrame:
    errors = rows["predicted"] - rows["observed"]
    misses = (rows["observed"] - rows["observed"].clip(rows["lower"], rows["upper"])).abs()
    scored = pd.DataFrame(
        {
            "rmse": errors**2,
            "mae": errors.abs(),
            "coverage": rows["observed"].between(rows["lower"], rows["upper"]),
            "band_width": rows["upper"] - rows["lower"],
            "interval_score": rows["upper"] - rows["lower"] + _COST_OF_A_MISS * misses,
        }
    )
    means = scored.groupby(rows["forecaster"], sort=False).mean()
    return means.assign(rmse=np.sqrt(means["rmse"])).reset_index()

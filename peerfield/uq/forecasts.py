"""Forecast bands from a fit's draws, and scoring them on data that the fit never saw."""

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
from peerfield.uq.problem import Estimate, Problem, measure
from peerfield.uq.surface import Surface

_ROUNDING = 1e-6  # By which a solver may carry a share past 0 or 1.
_RUNS_FOR_NOISE = 64


def shown_as_shares(problem: Problem) -> dict[str, bool]:
    """Each variable is forecast in the units of its data; the other sizes follow those."""
    data, scales = problem.data, problem.simulator.variables
    given = dict(zip(data.variables, data.as_shares, strict=True))
    usual = any(given.values()) and all(
        share for name, share in given.items() if scales[name] == "size"
    )
    return {
        name: given.get(name, scale == "share" or (scale == "size" and usual))
        for name, scale in scales.items()
    }


def forecast(
    problem: Problem, estimate: Estimate, times: Floats, surveys: Observations | None = None
) -> pd.DataFrame:
    """Bands of the model's true values, or with `surveys` of what such surveys would report."""
    count, shares = (
        200 if problem.costly else 400 if problem.random else 1000,
        shown_as_shares(problem),
    )
    check_output_size(count * len(times) * len(shares))
    draws = estimate.draws[np.arange(count) * len(estimate.draws) // count]
    points, noise = np.hsplit(draws, [len(problem.space)])
    run_seeds = seeds.spawn(problem.seed, "forecast", count)
    batch = simulate_all(
        problem.batcher.simulator,
        problem.space.columns(points),
        times,
        run_seeds,
        problem.batcher.workers,
        "forecast",
    )
    ran = np.delete(np.arange(count), list(batch.failures))
    if len(ran) < 0.975 * count:
        raise PeerfieldError(
            f"{count - len(ran)} of {count} forecasts failed, too many for a band: "
            f"{next(iter(batch.failures.values()))}"
        )
    names = list(surveys.variables if surveys else shares)
    values = measure(problem.simulator, batch, names, [shares[name] for name in names])[:, ran]
    if surveys:
        if noise.shape[1] < len(problem.likelihood.noise_names):  # The method did not model it.
            noise = _noise_around(problem, estimate, count)
        cells = values.transpose(1, 2, 0).reshape(len(ran), -1)
        drawn = problem.likelihood.for_design(surveys).draw(
            problem.rng("survey noise"), cells, noise[ran]
        )
        drawn = drawn.reshape(len(ran), len(times), -1).transpose(2, 0, 1)
        # A survey's share lies from 0 to 1, but a cumulative one can truly pass 1.
        bounded = np.array(surveys.as_shares)[:, None, None]
        bounded = bounded & (values >= -_ROUNDING) & (values <= 1 + _ROUNDING)
        values = np.where(bounded, np.clip(drawn, 0, 1), drawn)
    bands = np.quantile(values, [0.5, 0.025, 0.975], axis=1)
    index = pd.MultiIndex.from_product([times, names], names=["time", "variable"])
    columns = dict(
        zip(("median", "lower", "upper", "mean"), (*bands, values.mean(axis=1)), strict=True)
    )
    frame = pd.DataFrame(
        {name: array.T.ravel() for name, array in columns.items()}, index
    ).reset_index()
    units = {name: "share" if share else "value" for name, share in shares.items()}
    return frame.assign(
        unit=frame["variable"].map(units), includes_survey_noise=surveys is not None
    )


def _noise_around(problem: Problem, estimate: Estimate, count: int) -> Floats:
    """Draws of the noise parameters, from how far the data lie from the model at the estimate."""
    point = estimate.table["estimate"].to_numpy()[: len(problem.space)]
    surface = Surface(problem.apart(), _RUNS_FOR_NOISE)
    predicted = surface.predict(point[None])[0]
    if not np.isfinite(predicted).all():  # The middle of the draws need not be a point that runs.
        predicted = surface.predict(estimate.draws[:1, : len(point)])[0]
    return problem.likelihood.noise_draws(problem.rng("noise draws"), predicted, len(point), count)


def survey_design(data: Observations, times: Floats) -> Observations:
    """Surveys of the same variables at these times, each as large as the nearest real one."""
    sizes = pd.DataFrame(data.sample_sizes).ffill().bfill().to_numpy()
    nearest = np.abs(times[:, None] - data.times).argmin(axis=1)
    return replace(
        data,
        times=times,
        values=np.zeros((len(times), len(data.variables))),
        sample_sizes=sizes[nearest],
    )


def backtest(problem: Problem, estimate: Estimate, held_out: Observations) -> pd.DataFrame:
    """Each held-out value beside the model's forecast and a straight line's, with 95 % bands."""
    ours = forecast(problem, estimate, held_out.times, survey_design(held_out, held_out.times))
    ours = ours.rename(columns={"median": "predicted"}).assign(forecaster="model")
    lines = [
        _trend(*problem.data.points(name), held_out.times).assign(variable=name)
        for name in held_out.variables
    ]
    both = pd.concat([ours, pd.concat(lines).assign(forecaster="linear trend")])
    actual = held_out.to_frame()[["time", "variable", "value"]].rename(
        columns={"value": "observed"}
    )
    return both.merge(actual)[
        ["forecaster", "time", "variable", "observed", "predicted", "lower", "upper"]
    ]


def _trend(times: Floats, values: Floats, later: Floats) -> pd.DataFrame:
    """The least-squares line and its prediction interval."""
    centred, count = times - times.mean(), len(times)
    slope = centred @ values / (centred @ centred)
    variance = ((values - values.mean() - slope * centred) ** 2).sum() / (count - 2)
    ahead = later - times.mean()
    reach = stats.t.ppf(0.975, count - 2) * np.sqrt(
        variance * (1 + 1 / count + ahead**2 / (centred @ centred))
    )
    line = values.mean() + slope * ahead
    return pd.DataFrame(
        {"time": later, "predicted": line, "lower": line - reach, "upper": line + reach}
    )


def backtest_scores(rows: pd.DataFrame) -> pd.DataFrame:
    errors = rows["predicted"] - rows["observed"]
    scored = pd.DataFrame(
        {
            "rmse": errors**2,
            "mae": errors.abs(),
            "coverage": rows["observed"].between(rows["lower"], rows["upper"]),
            "band_width": rows["upper"] - rows["lower"],
        }
    )
    means = scored.groupby(rows["forecaster"], sort=False).mean()
    return means.assign(rmse=np.sqrt(means["rmse"])).reset_index()

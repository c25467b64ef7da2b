"""What can forecast some data: a model behind a filter, or a statistical baseline."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats
from peerfield.support.progress import progress_bar
from peerfield.uq.filters.importance import Effort, Sampler
from peerfield.uq.forecasting.baselines.random_walk import random_walk
from peerfield.uq.forecasting.baselines.registry import BASELINES
from peerfield.uq.forecasts import ForecastRuns, number_of_runs, survey_design
from peerfield.uq.methods.particles import NOISY_EFFORT, check_at_draws, noisy_filter, pilot
from peerfield.uq.problem import Problem, summarise

LIMITS = ["median", "lower", "upper", "mean"]
"""The columns of a band."""

SCALED_WALK = "scaled-walk"
STATISTICAL = (*BASELINES, SCALED_WALK)

_FEW_EFFECTIVE = 50
_NOISY_IN_BACKTESTS = NOISY_EFFORT._replace(effective=100, most_rounds=6)
_RUNS_A_DRAW = 8  # They share the work of filtering.


class Bands(NamedTuple):
    """Each has the columns of `Fit.forecast`."""

    true: pd.DataFrame
    surveyed: pd.DataFrame


class Forecaster(ABC):
    weight = 2.0
    """In a combination."""

    def __init__(self, name: str, data: Observations) -> None:
        self.name = name
        self.data = data
        self.warnings: list[str] = []

    @abstractmethod
    def bands(self, times: Floats) -> Bands:
        """Given all the data. It leaves out any of the rising times that it has no band for."""

    @abstractmethod
    def replay(self, origin: float, later: Floats) -> pd.DataFrame:
        """The bands of later surveys, given only the data up to `origin`."""

    def parameters(self) -> pd.DataFrame | None:
        """As `Fit.parameters`, if it has a model."""
        return None


class Precision(NamedTuple):
    effort: Effort
    draws: int


class FilteredModel(Forecaster):
    """The posterior of a problem that has a filter. Earlier origins reweigh the same points."""

    def __init__(
        self,
        name: str,
        problem: Problem,
        precision: Precision,
        in_backtests: Precision,
        memory: Floats | None = None,
    ) -> None:
        """`memory` is as in `Sample`."""
        assert problem.filter is not None
        super().__init__(name, problem.data)
        self._problem = problem
        self._names = problem.filter.space.names
        self._precision = precision
        self._in_backtests = in_backtests
        self._noisy = noisy_filter(problem, None)
        around = None
        if self._noisy:
            around = pilot(problem, self._noisy, None).around
            self._precision = precision._replace(effort=NOISY_EFFORT)
            self._in_backtests = in_backtests._replace(effort=_NOISY_IN_BACKTESTS)
        rng = problem.rng("posterior")
        self._sampler = Sampler(problem.filter.space, problem.evidence, rng, around, memory)
        self._draws: Floats | None = None

    def bands(self, times: Floats) -> Bands:
        runs = ForecastRuns(self._problem, self._posterior(), times)
        return Bands(runs.true_bands(), runs.survey_bands(self._surveys_at(times)))

    def replay(self, origin: float, later: Floats) -> pd.DataFrame:
        given = len(np.unique(self.data.times[self.data.times <= origin]))
        runs = ForecastRuns(self._problem, self._drawn(self._in_backtests, given), later, given)
        return runs.survey_bands(self._surveys_at(later))

    def parameters(self) -> pd.DataFrame:
        return summarise(self._names, self._posterior())

    def _surveys_at(self, times: Floats) -> Observations:
        """Those after the data are of the usual size, since the last may be an odd one."""
        design = survey_design(self.data, times)
        sizes = design.sample_sizes.copy()
        usual = pd.DataFrame(self.data.sample_sizes).quantile(0.5, interpolation="lower")
        sizes[times > self.data.times[-1]] = usual
        return replace(design, sample_sizes=sizes)

    def _posterior(self) -> Floats:
        if self._draws is None:
            self._draws = self._drawn(self._precision, None)
            if self._noisy:
                self.warnings += check_at_draws(self._problem, self._noisy, self._draws).warnings
        return self._draws

    def _drawn(self, precision: Precision, given: int | None) -> Floats:
        problem = self._problem
        with progress_bar(f"filtering {self.name}", None):
            sample = self._sampler.sample(precision.effort, given)
        size = sample.effective_size(given)
        if size < _FEW_EFFECTIVE:
            what = "forecast" if given is None else "backtest"
            self.warnings.append(
                f"The {what} of {self.name} rests on only {size:.0f} effective draws, so its bands "
                "are uncertain. The model may not suit the data."
            )
        rng = problem.rng("draws")
        if problem.random or problem.costly:
            return sample.draws(number_of_runs(problem), rng, given)
        return sample.draws(precision.draws, rng, given).repeat(_RUNS_A_DRAW, axis=0)


class Statistical(Forecaster):
    """A baseline, on each variable alone. It does not tell true values from surveyed ones."""

    weight = 1.0

    def bands(self, times: Floats) -> Bands:
        last = self.data.times[-1]
        surveyed = self.replay(last, times[times > last])
        return Bands(surveyed.assign(includes_survey_noise=False), surveyed)

    def replay(self, origin: float, later: Floats) -> pd.DataFrame:
        past = self.data.at(self.data.times <= origin)
        parts = []
        for variable, is_share in zip(past.variables, past.as_shares, strict=True):
            times, values = _mean_at_each_time(*past.points(variable))
            low, high = possible_range(values, is_share)
            if self.name == SCALED_WALK:
                band = _scaled_walk(times, values, later, low, high)
            else:
                band = np.array(BASELINES[self.name](times, values, later))
            median, lower, upper = band.clip(low, high)
            columns = dict(zip(LIMITS, (median, lower, upper, median), strict=True))
            unit = "share" if is_share else "value"
            parts.append(
                pd.DataFrame({"time": later, "variable": variable, **columns, "unit": unit})
            )
        bands = pd.concat(parts).sort_values("time", kind="stable", ignore_index=True)
        return bands.assign(includes_survey_noise=True)


def _scaled_walk(times: Floats, values: Floats, later: Floats, low: float, high: float) -> Floats:
    """The random walk with drift, on the scale where a sample's noise is even (Bartlett 1947)."""
    if low < 0:
        return np.array(random_walk(times, values, later))
    if high > 1:
        return np.maximum(random_walk(times, np.sqrt(values), later), 0) ** 2
    angles = random_walk(times, np.arcsin(np.sqrt(values)), later)
    return np.sin(np.clip(angles, 0, np.pi / 2)) ** 2


def possible_range(values: Floats, is_share: bool) -> tuple[float, float]:
    """A series that has never been negative stays so, and a share that has not passed 1."""
    low = 0 if values.min() >= 0 else -np.inf
    high = 1 if is_share and values.max() <= 1 else np.inf
    return low, high


def _mean_at_each_time(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    distinct, position = np.unique(times, return_inverse=True)
    return distinct, np.bincount(position, values) / np.bincount(position)


def averaged(members: Sequence[Forecaster], bands: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """At each time, the weighted mean of its quantiles (Lichtendahl and others 2013)."""
    parts = [one.assign(weight=member.weight) for member, one in zip(members, bands, strict=True)]
    rows = pd.concat(parts, ignore_index=True)
    rows[LIMITS] = rows[LIMITS].mul(rows["weight"], axis=0)
    others = [column for column in bands[0] if column not in LIMITS]
    sums = rows.groupby(others, sort=False, as_index=False).sum()
    sums[LIMITS] = sums[LIMITS].div(sums["weight"], axis=0)
    return sums[list(bands[0])].sort_values("time", kind="stable", ignore_index=True)

"""A bundled adoption model, put to one series that has no model of its own.

Time is counted in the series' usual gap, and values that are no shares in their largest, so that
one set of priors serves any units. docs/forecasts.md says how those were chosen.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from peerfield.data.tables.observations import Observations
from peerfield.meanfield.ode import OdeSimulator
from peerfield.model.file import load
from peerfield.model.schema import Parameter
from peerfield.support.arrays import Floats
from peerfield.uq.filters.gaussian import GaussianFilter
from peerfield.uq.filters.importance import Effort
from peerfield.uq.filters.state_space import PROCESS_NOISE, StateSpace, lognormal, pace_name
from peerfield.uq.filters.timeline import typical_gap
from peerfield.uq.forecasting.forecasters import (
    LIMITS,
    Bands,
    FilteredModel,
    Forecaster,
    Precision,
    possible_range,
)
from peerfield.uq.likelihoods.student import FLOOR, StudentT
from peerfield.uq.problem import Problem
from peerfield.uq.space import ParameterSpace

ADOPTION_MODELS = {
    "adoption_ceiling": "diffusion towards a ceiling",
    "adoption_quitting": "diffusion with quitting",
}
"""The bundled models, with a few words on each."""

MOST_TIMES = 120
"""The models see only the last so many. Since they drift, older ones would tell them little."""

_MOST_UNITS = 50  # In the span of the data. With more gaps than this, the unit is longer.
_PACES = {"speed": lognormal(0.28, 0.5), "quitting": lognormal(0.16, 0.5)}
_REVERSION = 0.1
# A long calm past would make the fixed parameters too sure. So the last six surveys count fully,
# and each before them less.
_MEMORY = 0.85 ** np.maximum(np.arange(MOST_TIMES) - 5, 0)
_PROCESS_NOISE = lognormal(0.017, 0.8)
_SURVEY_NOISE = lognormal(0.012, 0.8)
_SDLOG_OF_SAMPLING = 0.5  # Around the noise of a simple random sample of the given size.
_MARKET = Parameter(10.0, lognormal(10, 1.5), min=1.05)  # In units of the largest value.
_FIRST_SCALE = 0.1  # How far the true first value may be from the surveyed one, as a noise's scale.

_TOLERANCE = 1e-6
_PRECISION = Precision(Effort(a_round=700, effective=300, most_rounds=30), draws=500)
_IN_BACKTESTS = Precision(Effort(a_round=500, effective=70, most_rounds=20), draws=100)


class AdoptionModel(Forecaster):
    """The data are one series, with no negative value."""

    def __init__(self, name: str, data: Observations, seed: int) -> None:
        super().__init__(name, data)
        self._seed = seed
        times = np.unique(data.times)[-MOST_TIMES:]
        seen = data.at(data.times >= times[0])
        self._is_share = data.as_shares[0]
        self._start = times[0]
        self._unit = max(typical_gap(times), (times[-1] - times[0]) / _MOST_UNITS)
        self._scale = 1.0 if self._is_share else float(seen.values.max()) or 1.0
        self._variable = "adopted" if self._is_share else "adopters"
        scaled = replace(
            seen,
            times=self._on_clock(seen.times),
            variables=(self._variable,),
            values=seen.values / self._scale,
        )
        self._model = FilteredModel(
            name, _problem(name, scaled, seed), _PRECISION, _IN_BACKTESTS, _MEMORY
        )
        self.warnings = self._model.warnings

    def bands(self, times: Floats) -> Bands:
        times = times[times >= self._start]
        true, surveyed = self._model.bands(self._on_clock(times))
        true = true[true["variable"] == self._variable]
        return Bands(self._in_own_units(true, times), self._in_own_units(surveyed, times))

    def replay(self, origin: float, later: Floats) -> pd.DataFrame:
        if self._is_share and self._start == self.data.times[0]:
            on_clock = self._on_clock(np.array([origin, *later]))
            return self._in_own_units(self._model.replay(on_clock[0], on_clock[1:]), later)
        # Its scale, or the stretch that it sees, would give the later data away.
        earlier = AdoptionModel(self.name, self.data.at(self.data.times <= origin), self._seed)
        bands = earlier.replay_from_end(later)
        self.warnings += earlier.warnings
        return bands

    def replay_from_end(self, later: Floats) -> pd.DataFrame:
        """The bands of later surveys, as precise as a backtest needs them."""
        bands = self._model.replay(math.inf, self._on_clock(later))
        return self._in_own_units(bands, later)

    def parameters(self) -> pd.DataFrame:
        """In the data's own units of time and of value."""
        table = self._model.parameters()
        names = table["parameter"]
        factors = np.ones(len(table))
        factors[names.isin(["market", "first"])] = self._scale
        factors[names.isin(["p", "q", "quitting"])] = 1 / self._unit
        factors[names.str.startswith((pace_name(""), PROCESS_NOISE))] = self._unit**-0.5
        numbers = table.columns.drop("parameter")
        table[numbers] = table[numbers].mul(factors, axis=0)
        return table

    def _on_clock(self, times: Floats) -> Floats:
        return np.asarray((times - self._start) / self._unit)

    def _in_own_units(self, bands: pd.DataFrame, times: Floats) -> pd.DataFrame:
        bands = bands.assign(time=times, variable=self.data.variables[0]).reset_index(drop=True)
        limits = bands[LIMITS].to_numpy() * self._scale
        bands[LIMITS] = limits.clip(*possible_range(self.data.values, self._is_share))
        return bands


@cache
def _simulator(name: str) -> OdeSimulator:
    return OdeSimulator(load(name), tolerance=_TOLERANCE)


def _problem(name: str, data: Observations, seed: int) -> Problem:
    simulator = _simulator(name)
    is_share = data.as_shares[0]
    first = min(float(data.values[0, 0]), 1)
    spread = _FIRST_SCALE * math.sqrt((first * (1 - first) if is_share else first) + FLOOR)
    parameters = dict(simulator.parameters)
    parameters["first"] = Parameter(first, f"normal({first!r}, {spread!r})", min=0, max=1)
    if not is_share:
        parameters["market"] = _MARKET

    priors = {
        pace_name(key): _PACES[key] for key, parameter in parameters.items() if parameter.drift
    }
    priors |= {PROCESS_NOISE: _PROCESS_NOISE, StudentT.noise_name: _SURVEY_NOISE}
    sizes = data.sample_sizes[~np.isnan(data.sample_sizes)]
    if is_share and sizes.size:
        priors[StudentT.noise_name] = lognormal(np.median(sizes) ** -0.5, _SDLOG_OF_SAMPLING)
    likelihood = StudentT(data)
    problem = Problem(simulator, ParameterSpace(parameters), data, likelihood, seed, workers=1)
    state_space = StateSpace(simulator, parameters, data, likelihood, True, priors, _REVERSION)
    problem.filter = GaussianFilter(state_space, simulator, workers=1)
    return problem

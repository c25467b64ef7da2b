"""The user's own model as a forecaster."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from peerfield.data.tables.table import Table
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import Workers
from peerfield.uq.filters.importance import Effort
from peerfield.uq.forecasting.forecasters import (
    LIMITS,
    Bands,
    FilteredModel,
    Forecaster,
    Precision,
    possible_range,
)
from peerfield.uq.forward_model import Runnable
from peerfield.uq.likelihoods.student import StudentT
from peerfield.uq.posing import Request, pose

OWN_MODEL = "model"
"""What the tables call it."""

_PRECISION = Precision(Effort(a_round=1000, effective=500, most_rounds=60), draws=500)
_IN_BACKTESTS = Precision(Effort(a_round=1000, effective=100, most_rounds=30), draws=125)


class OwnModel(Forecaster):
    def __init__(
        self, model: Model | Runnable, table: Table, request: Request, workers: Workers
    ) -> None:
        forward, problem, *_ = pose(model, table, request, "max-likelihood", workers)
        if problem.filter is None:
            raise PeerfieldError(
                "a forecast lets the model be wrong, and nothing in this one may wander. Name "
                "parameters with --drift, or use `fit` to take the model as exact."
            )
        super().__init__(OWN_MODEL, problem.data)
        self.notes = [*forward.notes, *problem.data.notes]
        if not problem.filter.state_space.drifts:
            self.notes.append(
                "No parameter drifts. If a rate may change over time, name it with --drift."
            )
        self._asked = (model, table, request, workers)
        # Student's errors of a size are in units of the largest, which would give later data away.
        self._must_refit = isinstance(problem.likelihood, StudentT) and not all(self.data.as_shares)
        self._model = FilteredModel(OWN_MODEL, problem, _PRECISION, _IN_BACKTESTS)
        self.warnings = self._model.warnings

    def bands(self, times: Floats) -> Bands:
        true, surveyed = self._model.bands(times)
        return Bands(true, self._possible(surveyed))

    def replay(self, origin: float, later: Floats) -> pd.DataFrame:
        if not self._must_refit:
            return self._possible(self._model.replay(origin, later))
        model, table, request, workers = self._asked
        held_out = len(np.unique(self.data.times[self.data.times > origin]))
        posed = pose(model, table, replace(request, hold_out=held_out), "max-likelihood", workers)
        earlier = FilteredModel(OWN_MODEL, posed.problem, _PRECISION, _IN_BACKTESTS)
        bands = earlier.replay(math.inf, later)
        self.warnings += earlier.warnings
        return self._possible(bands)

    def parameters(self) -> pd.DataFrame:
        return self._model.parameters()

    def _possible(self, bands: pd.DataFrame) -> pd.DataFrame:
        """No survey counts fewer than nobody."""
        for variable, unit in zip(self.data.variables, self.data.units, strict=True):
            low, _ = possible_range(self.data.points(variable)[1], is_share=False)
            rows = bands["variable"] == variable
            if unit == "size":
                bands.loc[rows, LIMITS] = bands.loc[rows, LIMITS].clip(lower=low)
        return bands

"""The `Fit` of a model to who adopted when."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from peerfield.support.errors import PeerfieldError, warn
from peerfield.uq import forecasts
from peerfield.uq.event_times.problem import EventProblem
from peerfield.uq.fit import Fit, in_words
from peerfield.uq.forward_model import ForwardModel
from peerfield.uq.problem import Estimate, Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CONFOUNDING = (
    "Homophily and shared surroundings can look like influence: people who are tied are often "
    "alike, or meet the same conditions, and then adopt at similar times though neither sways the "
    "other. These data cannot tell that from influence, except through attributes that the rate "
    "uses."
)


class EventFit(Fit):
    """Its forecasts are new runs of the agents, from the same first adopters."""

    problem: EventProblem

    def __init__(
        self,
        method: str,
        subject: ForwardModel,
        problem: EventProblem,
        estimate: Estimate,
        about_influence: Sequence[str],
    ) -> None:
        super().__init__(method, subject, problem, estimate, None)
        self.about_influence = [*about_influence, CONFOUNDING]
        """The permutation test in words, and what it cannot rule out."""
        self._forecasts: dict[bytes, pd.DataFrame] = {}

    def forecast(
        self,
        until: float | None = None,
        every: float = 1.0,
        *,
        times: ArrayLike | None = None,
        noise: bool = False,
    ) -> pd.DataFrame:
        """Everyone is observed, so `noise` only picks the adopters' band."""
        if times is None:
            times = self.forecast_times(until, every)
        grid = np.atleast_1d(np.asarray(times, dtype=float))
        own = self.problem
        if grid.tobytes() not in self._forecasts:
            runs = Problem(
                own.simulator, own.space, own.data, own.likelihood, own.seed, own.batcher.workers
            )
            self._forecasts[grid.tobytes()] = forecasts.forecast(runs, self._estimate, grid)
        bands = self._forecasts[grid.tobytes()]
        if noise:
            bands = bands[bands["variable"].isin(own.data.variables)].reset_index(drop=True)
        return bands.assign(includes_survey_noise=noise)

    def forecast_if_possible(self, until: float | None, every: float) -> pd.DataFrame | None:
        """New runs can meet exposures that the data lack, and fail there. The estimates stand."""
        times = self.forecast_times(until, every)
        try:
            return self.forecast(times=times)
        except PeerfieldError as error:
            warning = f"There is no forecast, since {error}"
            if warning not in self.warnings:
                self.warnings.append(warning)
                warn(warning)
            return None

    def findings(self, forecast: pd.DataFrame | None) -> list[str]:
        estimates = in_words(self.parameters, "parameter", "estimate")
        findings = [f"Estimates, with 95 % intervals: {estimates}.", *self.about_influence]
        if forecast is None:
            return findings
        end = forecast["time"].max()
        is_observed = forecast["variable"].isin(self.problem.data.variables)
        values = in_words(forecast[(forecast["time"] == end) & is_observed], "variable", "median")
        return [*findings, f"Share at time {end:g}, in new runs from the start: {values}."]

    def plot(
        self, variables: Sequence[str] | None = None, *, until: float | None = None
    ) -> "Figure":
        """The adoptions observed, against new runs. By default, just the adopters."""
        from peerfield.uq.event_times.figures import plot_adoptions

        assert self.subject.model is not None
        data = self.problem.data
        bands = self.forecast(times=self._plotted_times(until))
        names = list(variables or data.variables)
        return plot_adoptions(bands, data, names, self.subject.model)

    @property
    def _remarks(self) -> list[str]:
        return [*self.about_influence, *super()._remarks]

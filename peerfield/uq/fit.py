"""The result of any fitting method."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from peerfield.data.tables.observations import Observations
from peerfield.model.definition import Model
from peerfield.simulation.running import output_times
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.notebook import notebook_html
from peerfield.uq import forecasts, profiles
from peerfield.uq.problem import Estimate, Problem
from peerfield.uq.subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """Estimates with 95 % intervals, draws that carry their uncertainty, and what follows."""

    def __init__(
        self,
        method: str,
        subject: Subject,
        problem: Problem,
        estimate: Estimate,
        held_out: Observations | None,
    ) -> None:
        self.method = method
        self.subject, self.problem, self.held_out = subject, problem, held_out
        self._estimate = estimate
        self.parameters: pd.DataFrame = estimate.table
        """Rows of parameter, estimate, lower, upper and se, and what else the method knows."""
        self.statistics = estimate.statistics
        self.details = estimate.details
        """The method's own tables, such as `generations` or `residual_checks`."""
        self.warnings = estimate.warnings
        self.notes = [*subject.notes, *estimate.notes]

    @property
    def estimates(self) -> dict[str, float]:
        return dict(
            zip(self.parameters["parameter"], self.parameters["estimate"].tolist(), strict=True)
        )

    @property
    def draws(self) -> pd.DataFrame:
        """Equally likely values of the model's parameters, fit for `run(parameters=...)`."""
        return pd.DataFrame(
            self.problem.space.columns(self._estimate.draws[:, : len(self.problem.space)])
        )

    @property
    def draws_with_noise(self) -> pd.DataFrame:
        return pd.DataFrame(self._estimate.draws, columns=self.parameters["parameter"].tolist())

    @property
    def model(self) -> Model:
        """The model at the estimates."""
        if self.subject.model is None:
            raise PeerfieldError(
                "this fit was of a Simulator, so it has no model. Use `estimates`."
            )
        return self.subject.model.with_values(
            {name: self.estimates[name] for name in self.problem.space.names}
        )

    def forecast(
        self,
        until: float | None = None,
        every: float = 1.0,
        *,
        times: ArrayLike | None = None,
        noise: bool = False,
    ) -> pd.DataFrame:
        """Rows of time, variable, median, lower and upper (95 %), in the units of the data.

        The band is of the true value. With `noise`, it is of what a new survey would report.
        """
        grid = (
            self.forecast_times(until, every) if times is None else output_times(0, None, 1, times)
        )
        surveys = forecasts.survey_design(self.problem.data, grid) if noise else None
        return forecasts.forecast(self.problem, self._estimate, grid, surveys)

    def forecast_times(self, until: float | None = None, every: float = 1.0) -> Floats:
        """By default to the model's end; if the data get there, a quarter as far again."""
        model, last = self.subject.model, (self.held_out or self.problem.data).times[-1]
        simulator = self.problem.simulator
        start = simulator.start if simulator.declares_start else self.problem.data.times[0]
        start = model.start if model else start
        if until is None:
            beyond = start + math.ceil(1.25 * (last - start)) + (last == start)
            until = model.end if model and model.end is not None and model.end > last else beyond
        return output_times(start, until, every)

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """Each held-out value beside the forecasts of the model and of a straight line."""
        if self.held_out is None:
            raise PeerfieldError("no data were held out. Fit with hold_out=2, say.")
        return forecasts.backtest(self.problem, self._estimate, self.held_out)

    @property
    def backtest_scores(self) -> pd.DataFrame:
        """Error, and coverage of the 95 % bands, for the model and for the straight line."""
        return forecasts.backtest_scores(self.backtest)

    def findings(self, forecast: pd.DataFrame) -> list[str]:
        """The estimates, the end of this forecast, and any backtest, in words."""

        def stated(rows: pd.DataFrame, name: str, middle: str) -> str:
            parts = rows[[name, middle, "lower", "upper"]].head(6).to_numpy()
            return "; ".join(
                f"{label} {value:.4g} ({low:.4g} to {high:.4g})"
                for label, value, low, high in parts
            )

        end = forecast["time"].max()
        last = forecast[
            (forecast["time"] == end) & forecast["variable"].isin(self.problem.data.variables)
        ]
        found = [
            f"Estimates, with 95 % intervals: {stated(self.parameters, 'parameter', 'estimate')}.",
            f"Forecast for time {end:g}, without survey noise: "
            f"{stated(last, 'variable', 'median')}.",
        ]
        if self.held_out:
            ours, line = self.backtest_scores.itertuples()
            found.append(
                "On the held-out times the model does "
                f"{'better' if ours.rmse < line.rmse else 'worse'} than a straight line: "
                f"a root mean square error of {ours.rmse:.3g} against {line.rmse:.3g}. Its 95 % "
                "bands cover "
                f"{100 * ours.coverage:.0f} % of the values, and the line's "
                f"{100 * line.coverage:.0f} %."
            )
        return found

    def profile(self, parameter: str) -> pd.DataFrame:
        """The profile likelihood: rows of value, deviance, and inside (the 95 % interval)."""
        space, table = self.problem.space, self.parameters
        point, spread = (
            table["estimate"].to_numpy()[: len(space)],
            table["se"][space.index(parameter)],
        )
        return profiles.profile(self.problem, point, parameter, spread)

    def principal_components(self) -> pd.DataFrame:
        """Of the draws' correlations. The last is the combination that the data pin down best."""
        draws = self.draws.loc[:, self.draws.std() > 0]
        variances, axes = np.linalg.eigh(draws.corr().to_numpy())
        axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
        index = pd.RangeIndex(1, len(axes) + 1, name="component")
        table = pd.DataFrame(axes.T[::-1], index, draws.columns)
        table.insert(0, "share of variance", variances[::-1] / variances.sum())
        return table

    def savage_dickey(self, parameter: str, value: float = 0.0) -> float:
        """The Bayes factor for `parameter == value` over leaving it free. Below 1 speaks
        against.
        """
        self._require("the Savage-Dickey ratio", "mcmc", "abc-smc")
        space = self.problem.space
        draws, prior = self._estimate.draws[:, space.index(parameter)], space.marginals[parameter]
        if parameter in space.constrained or not 0 < prior.density(value) < math.inf:
            raise PeerfieldError(
                f"the Savage-Dickey ratio needs a prior for {parameter} that is in no constraint, "
                "and has a "
                f"finite density above zero at {value:g}. Compare two models with select_model "
                "instead."
            )
        # The kernels' mass beyond a bound is folded back, or the density there would be halved.
        mirrored = [2 * bound - value for bound in (prior.low, prior.high) if math.isfinite(bound)]
        return float(
            stats.gaussian_kde(draws, 0.5 * len(draws) ** -0.2)([value, *mirrored]).sum()
            / prior.density(value)
        )

    def to_arviz(self) -> Any:
        """The chains in ArviZ's format. ArviZ must be installed."""
        self._require("export to ArviZ", "mcmc")
        try:
            import arviz
        except ImportError:
            raise PeerfieldError("this needs ArviZ. Install it with: pip install arviz") from None
        chains = {
            name: values.to_numpy().reshape(self.statistics["chains"], -1)
            for name, values in self.draws_with_noise.items()
        }
        old = arviz.__version__.startswith("0.")
        return arviz.from_dict(chains if old else {"posterior": chains})

    def _require(self, what: str, *methods: str) -> None:
        if self.method not in methods:
            raise PeerfieldError(
                f"{what} needs a fit by {' or '.join(methods)}, not by {self.method}."
            )

    def plot(
        self, variables: Sequence[str] | None = None, *, until: float | None = None
    ) -> "Figure":
        """The data, the forecast, and its bands without and with survey noise."""
        from peerfield.uq.plots import plot_fit

        return plot_fit(self, variables, until)

    @property
    def _remarks(self) -> list[str]:
        return [*self.warnings, *self._estimate.notes]

    def _repr_html_(self) -> str:
        return notebook_html(
            f"{self.subject.name} fitted by {self.method}", self.parameters, *self._remarks
        )

    def __repr__(self) -> str:
        table = self.parameters.to_string(index=False, na_rep="", float_format="{:.5g}".format)
        return "\n".join([f"{self.subject.name} fitted by {self.method}", table, *self._remarks])

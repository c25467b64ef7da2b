"""The result of any fitting method."""

import math
from collections.abc import Callable, Sequence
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
from peerfield.uq import forecasts
from peerfield.uq.forward_model import ForwardModel
from peerfield.uq.intervals.profile_curves import profile_curve
from peerfield.uq.methods.registry import METHODS
from peerfield.uq.problem import Estimate, Method, Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HORIZON = 1.25  # Times the span from the start to the last observation.
_MOST_STATED = 6  # Values in one finding.
_FEWEST_PLOTTED = 15  # With a number of times outside these two, a plot takes its own.
_MOST_PLOTTED = 400
_PLOTTED = 61


class Fit:
    """Estimates with 95 % intervals, draws that carry their uncertainty, and what follows.

    `fit` makes it, and `save` writes it to a folder with a report.

    Parameters
    ----------
    method : str
        The name of the fitting method.
    subject : ForwardModel
        What was fitted: the simulator, and its model if it has one.
    problem : Problem
        What the method was given: the data, the likelihood and the priors.
    estimate : Estimate
        What the method found.
    held_out : Observations or None
        The data that were left out for a backtest.

    Attributes
    ----------
    parameters : DataFrame
        Rows of parameter, estimate, lower, upper and se, with the method's own columns. Any
        estimated noise parameters come last.
    statistics : dict
        Such as `rmse`, `mape` and `simulations`, and the method's own, such as `aic`.
    details : dict of DataFrame
        The method's own tables, such as `generations` or `residual_checks`.
    warnings : list of str
        Reasons to doubt the fit.
    notes : list of str
        How the data were read, and how the intervals were made.

    Examples
    --------
    >>> def line(p, times):
    ...     return {"y": p["a"] + p["b"] * times}
    >>> data = {"time": [0, 1, 2, 3, 4], "y": [2.1, 2.9, 4.2, 4.8, 6.0]}
    >>> found = pf.fit(line, data, priors={"a": "uniform(0, 5)", "b": "uniform(0, 5)"})
    >>> round(found.estimates["b"], 2)
    0.97
    >>> found.forecast(times=[6])["median"].round().tolist()
    [8.0]
    """

    def __init__(
        self,
        method: str,
        subject: ForwardModel,
        problem: Problem,
        estimate: Estimate,
        held_out: Observations | None,
    ) -> None:
        self.method = method
        self.subject = subject
        self.problem = problem
        self.held_out = held_out
        self._estimate = estimate
        self.parameters: pd.DataFrame = estimate.table
        self.statistics = estimate.statistics
        self.details = estimate.details
        self.warnings = estimate.warnings
        self.notes = [*subject.notes, *estimate.notes]

    @property
    def estimates(self) -> dict[str, float]:
        """Each parameter's estimate, by name."""
        table = self.parameters
        return dict(zip(table["parameter"], table["estimate"].tolist(), strict=True))

    @property
    def draws(self) -> pd.DataFrame:
        """Equally likely values of the model's parameters, fit for `run(parameters=...)`."""
        space = self.problem.space
        return pd.DataFrame(space.columns(self._estimate.draws[:, : len(space)]))

    @property
    def draws_with_noise(self) -> pd.DataFrame:
        """The same draws, with any estimated noise parameters beside them."""
        return pd.DataFrame(self._estimate.draws, columns=self.parameters["parameter"].tolist())

    @property
    def model(self) -> Model:
        """The model at the estimates."""
        if self.subject.model is None:
            raise PeerfieldError(
                "this fit was of a Simulator, so it has no model. Use `estimates`."
            )
        estimates = self.estimates
        values = {name: estimates[name] for name in self.problem.space.names}
        return self.subject.model.with_values(values)

    def forecast(
        self,
        until: float | None = None,
        every: float = 1.0,
        *,
        times: ArrayLike | None = None,
        noise: bool = False,
    ) -> pd.DataFrame:
        """Run the model for the draws, and give the median and a 95 % band.

        Parameters
        ----------
        until : float, optional
            The last time. By default, as in `forecast_times`.
        every : float
            The step between times.
        times : array_like, optional
            The times, in place of `until` and `every`.
        noise : bool
            If true, the band is of what a new survey of the observed variables would report.
            Otherwise it is of every variable's true value.

        Returns
        -------
        DataFrame
            Rows of time, variable, median, lower, upper, mean, unit and includes_survey_noise, in
            the units of the data.
        """
        if times is None:
            grid = self.forecast_times(until, every)
        else:
            grid = np.atleast_1d(np.asarray(times, dtype=float))
        surveys = forecasts.survey_design(self.problem.data, grid) if noise else None
        return forecasts.forecast(self.problem, self._estimate, grid, surveys)

    def forecast_times(self, until: float | None = None, every: float = 1.0) -> Floats:
        """The times of a forecast, from the model's start.

        Parameters
        ----------
        until : float, optional
            The last time. By default the model's end; if it has none or the data get there, a
            quarter as far again as the data go.
        every : float
            The step between times.

        Returns
        -------
        ndarray
            The times, which always end with `until`.
        """
        start = self._start()
        return output_times(start, self._end(start) if until is None else until, every)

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
        """The estimates, the end of a forecast, and any backtest, in words.

        Parameters
        ----------
        forecast : DataFrame
            What `forecast` returned, without noise.

        Returns
        -------
        list of str
            A sentence or two on each.
        """
        end = forecast["time"].max()
        is_observed = forecast["variable"].isin(self.problem.data.variables)
        at_end = forecast[(forecast["time"] == end) & is_observed]
        estimates = in_words(self.parameters, "parameter", "estimate")
        values = in_words(at_end, "variable", "median")
        findings = [
            f"Estimates, with 95 % intervals: {estimates}.",
            f"Forecast for time {end:g}, without survey noise: {values}.",
        ]
        if self.held_out:
            model, line = self.backtest_scores.itertuples()
            verdict = "better" if model.rmse < line.rmse else "worse"
            findings.append(
                f"On the held-out times the model does {verdict} than a straight line: a root mean "
                f"square error of {model.rmse:.3g} against {line.rmse:.3g}. Its 95 % bands cover "
                f"{100 * model.coverage:.0f} % of the values, and the line's "
                f"{100 * line.coverage:.0f} %."
            )
        return findings

    def profile(self, parameter: str) -> pd.DataFrame:
        """The profile likelihood: how well the model can fit with one parameter held.

        A random simulator has none, and nor has a fit with a filter.

        Parameters
        ----------
        parameter : str
            An estimated parameter of the model.

        Returns
        -------
        DataFrame
            Rows of parameter, value, deviance (above the best fit's) and inside (the 95 %
            interval).
        """
        if self.problem.filter:
            raise PeerfieldError("a fit with a filter has no profile. Look at its draws instead.")
        space = self.problem.space
        point = self.parameters["estimate"].to_numpy()[: len(space)]
        error = self.parameters["se"][space.index(parameter)]
        return profile_curve(self.problem, point, parameter, error)

    def principal_components(self) -> pd.DataFrame:
        """Of the draws' correlations. The last is the combination that the data pin down best.

        Returns
        -------
        DataFrame
            A row for each component: its share of the variance, and each parameter's loading.
        """
        draws = self.draws.loc[:, self.draws.std() > 0]
        variances, axes = np.linalg.eigh(draws.corr().to_numpy())
        largest_loadings = axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))]
        axes *= np.sign(largest_loadings)
        index = pd.RangeIndex(1, len(axes) + 1, name="component")
        table = pd.DataFrame(axes.T[::-1], index, draws.columns)
        table.insert(0, "share of variance", variances[::-1] / variances.sum())
        return table

    def savage_dickey(self, parameter: str, value: float = 0.0) -> float:
        """The Bayes factor for fixing a parameter over leaving it free, after mcmc or abc-smc.

        Parameters
        ----------
        parameter : str
            An estimated parameter that is in no constraint.
        value : float
            The value to fix it at.

        Returns
        -------
        float
            The posterior's density there over the prior's. Below 1 speaks against the value.
        """
        self._require("the Savage-Dickey ratio", lambda method: method.samples_posterior)
        space = self.problem.space
        draws = self._estimate.draws[:, space.index(parameter)]
        prior = space.marginals[parameter]
        if parameter in space.constrained or not 0 < prior.density(value) < math.inf:
            raise PeerfieldError(
                f"the Savage-Dickey ratio needs a prior for {parameter} that is in no constraint, "
                f"and has a finite density above zero at {value:g}. Compare two models with "
                "select_model instead."
            )
        bandwidth = 0.5 * len(draws) ** -0.2  # Half of Scott's rule.
        # The smoothed mass beyond a bound is folded back, or the density there would be halved.
        mirrored = [2 * bound - value for bound in (prior.low, prior.high) if math.isfinite(bound)]
        posterior = stats.gaussian_kde(draws, bandwidth)([value, *mirrored]).sum()
        return float(posterior / prior.density(value))

    def to_arviz(self) -> Any:
        """The chains of a fit by mcmc, for ArviZ, which must be installed.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses, with the group `posterior`.
        """
        self._require("export to ArviZ", lambda method: method.has_chains)
        try:
            import arviz
        except ImportError:
            raise PeerfieldError("this needs ArviZ. Install it with: pip install arviz") from None
        chains = {
            name: values.to_numpy().reshape(self.statistics["chains"], -1)
            for name, values in self.draws_with_noise.items()
        }
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(chains)
        return arviz.from_dict({"posterior": chains})

    def plot(
        self, variables: Sequence[str] | None = None, *, until: float | None = None
    ) -> "Figure":
        """The data, the forecast, and its bands without and with survey noise.

        Parameters
        ----------
        variables : list of str, optional
            What to show. By default the observed variables, and then the others.
        until : float, optional
            The last time. By default, as in `forecast_times`.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each variable.
        """
        from peerfield.uq.figures import plot_forecast

        times = self._plotted_times(until)
        data = self.problem.data
        true = self.forecast(times=times)
        observed_first = dict.fromkeys([*data.variables, *true["variable"]])
        return plot_forecast(
            true,
            self.forecast(times=times, noise=True),
            data,
            self.held_out,
            names=list(variables or observed_first),
            time_unit=self.subject.model.time_unit if self.subject.model else "time",
        )

    def _plotted_times(self, until: float | None) -> Floats:
        times = self.forecast_times(until)
        if _FEWEST_PLOTTED <= len(times) <= _MOST_PLOTTED:
            return times
        return np.linspace(times[0], times[-1], _PLOTTED)

    def _start(self) -> float:
        if self.subject.model:
            return self.subject.model.start
        if self.problem.simulator.declares_start:
            return self.problem.simulator.start
        return float(self.problem.data.times[0])

    def _end(self, start: float) -> float:
        model = self.subject.model
        last = (self.held_out or self.problem.data).times[-1]
        if model and model.end is not None and model.end > last:
            return model.end
        if last == start:
            return start + 1
        return start + math.ceil(_HORIZON * float(last - start))

    def _require(self, what: str, suits: Callable[[Method], bool]) -> None:
        suitable = [method.name for method in METHODS.values() if suits(method)]
        if self.method not in suitable:
            raise PeerfieldError(
                f"{what} needs a fit by {' or '.join(suitable)}, not by {self.method}."
            )

    @property
    def _title(self) -> str:
        return f"{self.subject.name} fitted by {self.method}"

    @property
    def _remarks(self) -> list[str]:
        return [*self.warnings, *self._estimate.notes]

    def _repr_html_(self) -> str:
        return notebook_html(self._title, self.parameters, *self._remarks)

    def __repr__(self) -> str:
        table = self.parameters.to_string(index=False, na_rep="", float_format="{:.5g}".format)
        return "\n".join([self._title, table, *self._remarks])


def in_words(table: pd.DataFrame, name_column: str, value_column: str) -> str:
    rows = table[[name_column, value_column, "lower", "upper"]].head(_MOST_STATED).to_numpy()
    parts = [f"{name} {value:.4g} ({low:.4g} to {high:.4g})" for name, value, low, high in rows]
    return "; ".join(parts)

"""The result of a fit to many series."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NoReturn

import pandas as pd
from numpy.typing import ArrayLike

from peerfield.data.tables.groups import label_column, stacked
from peerfield.support.errors import PeerfieldError, shorten, unknown, warn
from peerfield.support.notebook import notebook_html
from peerfield.support.progress import progress_bar
from peerfield.uq.fit import Fit
from peerfield.uq.groups.remarks import condensed
from peerfield.uq.groups.series import Order, Roll

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PRINTED_ROWS = 40
# The columns of the tables, which that of the labels must not be mistaken for.
_TAKEN = (
    *("parameter", "estimate", "lower", "upper", "se", "t", "p", "r_hat", "ess", "role", "time"),
    *("variable", "value", "unit", "sample_size", "median", "mean", "includes_survey_noise"),
    *("forecaster", "observed", "predicted", "rmse", "mae", "coverage", "band_width", "reason"),
    *("kind", "text", "date", "days", "as_read", "repeat"),
)


class FitAmongOthers(Fit):
    """One series' part of a joint fit. What needs its likelihood or its prior alone is refused."""

    def profile(self, parameter: str) -> pd.DataFrame:
        raise PeerfieldError(
            "a fit with shared or pooled parameters has no profile. Use its draws."
        )

    def savage_dickey(self, parameter: str, value: float = 0.0) -> float:
        roles = self.parameters.set_index("parameter")["role"]
        if roles.get(parameter) == "pooled":
            raise PeerfieldError(
                f"{parameter} is pooled, so its prior depends on the other series, and it has no "
                "Savage-Dickey ratio. Look at its interval."
            )
        return super().savage_dickey(parameter, value)


class GroupFit(Mapping[str, Fit]):
    """The fits of many series, which `fit(..., by=COLUMN)` makes and `save` writes.

    Like a dictionary, it gives the `Fit` of each series by its label. Each of its tables begins
    with a column of the labels.

    Parameters
    ----------
    by : str
        What tells the series apart.
    fits : dict of Fit
        Those of the series that did not fail, by label.
    order : Order
        What was asked.
    roll : Roll
        Every series' table, its warnings, and the reason if it failed.

    Attributes
    ----------
    by : str
        The header of the labels. If a table has that name already, it ends in `_label`.
    method : str
        The method that was used.
    parameters : DataFrame
        Each series' rows of `Fit.parameters`. In a joint fit, `role` says whether a parameter is
        shared, pooled or the series' own.
    common : DataFrame
        The `value` of each shared parameter. For each pooled one, in its own units, the `centre`
        (median) and `spread` (standard deviation) across series, and its value in a `new series`.
    failures : DataFrame
        Each series that was left out, with the `reason`.
    statistics : DataFrame
        A row of `Fit.statistics` for each series.
    warnings : list of str
        Reasons to doubt the fits, with those of one kind in one line. Each `Fit` has its own.
    notes : list of str
        Likewise, how the data were read and how the intervals were made.

    Examples
    --------
    >>> def line(p, times):
    ...     return {"y": p["a"] + p["b"] * times}
    >>> data = {"town": list("AAAABBBB"), "time": [0, 1, 2, 3] * 2}
    >>> data["y"] = [2.1, 2.9, 4.2, 4.8, 1.0, 3.1, 4.9, 7.0]
    >>> priors = {"a": "uniform(0, 5)", "b": "uniform(0, 5)"}
    >>> found = pf.fit(line, data, by="town", priors=priors)
    >>> round(found["B"].estimates["b"], 2)
    1.98
    >>> found.forecast(times=[5])[["town", "median"]].round().values.tolist()
    [['A', 7.0], ['B', 11.0]]
    """

    # Two fits are not compared, nor hashed, series by series.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __init__(self, by: str, fits: Mapping[str, Fit], order: Order, roll: Roll) -> None:
        self._fits = dict(fits)
        self.order = order
        self.roll = roll
        self.first = next(iter(fits.values()))
        self.method = self.first.method
        statistics = {label: pd.DataFrame([fit.statistics]) for label, fit in fits.items()}
        others = [name for table in statistics.values() for name in table]
        self.by = label_column(by, {*_TAKEN, *others, *self.first.parameters["parameter"]})
        self.options: dict[str, object] = {"by": self.by}
        """For the record in run.json."""
        self.parameters = stacked({label: fit.parameters for label, fit in fits.items()}, self.by)
        self.statistics = stacked(statistics, self.by)
        self.common = pd.DataFrame(columns=["parameter", "quantity", "estimate", "lower", "upper"])
        failed = [(label, roll.failures[label]) for label in roll.tables if label in roll.failures]
        self.failures = pd.DataFrame(failed, columns=[self.by, "reason"])
        self.warnings = condensed({label: fit.warnings for label, fit in fits.items()}, len(fits))
        self.notes = condensed({label: fit.notes for label, fit in fits.items()}, len(fits))

    def __getitem__(self, label: str) -> Fit:
        if label in self.roll.failures:
            raise _NoSuchFit(f"{shorten(label)} was not fitted: {self.roll.failures[label]}")
        if label not in self._fits:
            raise _NoSuchFit(unknown("series", label, self._fits) + " Labels are text.")
        return self._fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def forecast(
        self,
        until: float | None = None,
        every: float = 1.0,
        *,
        times: ArrayLike | None = None,
        noise: bool = False,
    ) -> pd.DataFrame:
        """Each series' forecast. One that cannot be made is left out, with a warning.

        Parameters
        ----------
        until : float, optional
            The last time. By default, each series' own, as in `Fit.forecast_times`.
        every : float
            The step between times.
        times : array_like, optional
            The times, in place of `until` and `every`.
        noise : bool
            Whether the band is of what a new survey would report, and not of the true value.

        Returns
        -------
        DataFrame
            The labels, and then the columns of `Fit.forecast`.
        """
        return self._each(
            "forecast", lambda fit: fit.forecast(until, every, times=times, noise=noise)
        )

    @property
    def backtest(self) -> pd.DataFrame:
        """Each series' held-out values beside the forecasts of the model and of a straight line."""
        return self._each("backtest", lambda fit: fit.backtest)

    @property
    def backtest_scores(self) -> pd.DataFrame:
        """Each series' error and coverage, for the model and for the straight line."""
        return self._each("backtest", lambda fit: fit.backtest_scores)

    @property
    def draws(self) -> NoReturn:
        """Refused, since a run takes the draws of one series: use `found[label].draws`."""
        raise one_series_needed(self)

    def plot(self, labels: Sequence[str] | None = None, *, until: float | None = None) -> "Figure":
        """The data, the forecast and its bands, for the observed variables of some series.

        Parameters
        ----------
        labels : list of str, optional
            Which series. By default the first, as many as fill 24 panels.
        until : float, optional
            The last time. By default, each series' own.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each series and observed variable.
        """
        from peerfield.uq.groups.figures import most_series, plot_series

        if labels is None:
            labels = list(self)[: most_series(self.first)]
        fits = {label: self[label] for label in ([labels] if isinstance(labels, str) else labels)}
        if not 0 < len(fits) <= most_series(self.first):
            raise PeerfieldError(f"a figure shows from 1 to {most_series(self.first)} series.")
        return plot_series(fits, until)

    def _each(self, what: str, table_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        return stacked(tables_of(self, what, table_of), self.by)

    @property
    def title(self) -> str:
        """What was fitted, and how."""
        return f"{self.first.subject.name} fitted to {len(self)} series by {self.method}"

    def _repr_html_(self) -> str:
        tables = [table for table in (self.common, self.parameters) if len(table)]
        return notebook_html(self.title, *tables, *self.warnings)

    def __repr__(self) -> str:
        tables = [
            table.to_string(
                index=False, na_rep="", float_format="{:.5g}".format, max_rows=_MOST_PRINTED_ROWS
            )
            for table in (self.common, self.parameters)
            if len(table)
        ]
        return "\n".join([self.title, *tables, *self.warnings])


class _NoSuchFit(PeerfieldError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


def tables_of(
    fits: Mapping[str, Fit], what: str, table_of: Callable[[Fit], pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Of each series that gives one. It warns of the others, and if none does, that is an error."""
    tables = {}
    errors = {}
    with progress_bar(what, len(fits)) as bar:
        for label, fit in fits.items():
            try:
                tables[label] = table_of(fit)
            except PeerfieldError as error:
                errors[label] = error
            bar.update()
    if not tables:
        raise next(iter(errors.values()))
    reasons = {label: [f"has no {what}: {error}"] for label, error in errors.items()}
    warn(*condensed(reasons, len(fits)))
    return tables


def one_series_needed(fits: GroupFit) -> PeerfieldError:
    label = shorten(next(iter(fits)))
    return PeerfieldError(
        f'this is a fit of {len(fits)} series. Take the fit of one, as in found["{label}"].'
    )

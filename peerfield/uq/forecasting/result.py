"""The result of `forecast`."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from peerfield.data.tables.groups import Groups
from peerfield.data.tables.table import Table
from peerfield.model.definition import Model
from peerfield.support.notebook import notebook_html
from peerfield.uq.forecasting import findings
from peerfield.uq.forecasting.one_series import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Asked(NamedTuple):
    plan: Plan
    tables: Groups
    """As they were read. A lone series has a label too."""

    @property
    def first_table(self) -> Table:
        return next(table for table in self.tables.values() if isinstance(table, Table))

    @property
    def time_name(self) -> str:
        model = self.plan.model
        return model.time_unit if isinstance(model, Model) else self.first_table.time_name


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast:
    """A forecast with 95 % bands, what it is made of, and how it did on the data's own past.

    `forecast` makes it, and `save` writes it to a folder with a report. With `by`, every table has
    the series' labels as its first column.

    Attributes
    ----------
    table : DataFrame
        Bands of the true values, from the first observation on, with the columns of
        `Fit.forecast`: time, variable, median, lower, upper, mean, unit and includes_survey_noise.
    with_noise : DataFrame
        The same for what a survey would report. Later observations should fall in these bands.
    parts : DataFrame
        The rows of `with_noise` for each forecaster that was combined.
    parameters : DataFrame
        For each model, the posterior's medians and 95 % intervals. A parameter that drifts is
        given at the first observation.
    backtest : DataFrame
        Rows of forecaster, origin, time, variable, observed, predicted, lower and upper. Each was
        made from the data up to its origin. The forecaster `forecast` is the combination.
    data : DataFrame
        The observations, as they were read.
    by : str or None
        The header of the series' labels.
    failures : DataFrame
        With `by`: each series that could not be forecast, and the reason.
    remarks : DataFrame
        With `by`: each series' own warnings and notes, which the next two condense.
    warnings : list of str
        Reasons to doubt the forecast.
    notes : list of str
        How the data were read, and what was chosen.
    asked : Asked
        The arguments and the tables as they were read, for `save`.

    Examples
    --------
    >>> shares = {"year": range(2016, 2024), "adopted": [3, 4, 7, 9, 14, 18, 25, 32]}
    >>> found = pf.forecast(shares, percent=True, ahead=2)
    >>> found.with_noise[["time", "median"]].tail(2).round(1)
         time  median
    8  2024.0     0.4
    9  2025.0     0.5
    """

    table: pd.DataFrame
    with_noise: pd.DataFrame
    parts: pd.DataFrame
    parameters: pd.DataFrame
    backtest: pd.DataFrame
    data: pd.DataFrame
    by: str | None = None
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)
    remarks: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: list[str]
    notes: list[str]
    asked: Asked

    @property
    def backtest_scores(self) -> pd.DataFrame:
        """By forecaster, over all origins and series: errors, coverage and the interval score.

        The interval score is the band's width plus 40 times any miss (Gneiting and Raftery 2007),
        so lower is better. With several variables, each has its own rows.
        """
        return findings.scores(self.backtest, self.by)

    @property
    def findings(self) -> list[str]:
        """The end of the forecast, what was chosen and how that did, in words."""
        return [
            *findings.about_the_end(self._ahead(), self.by, self.failures),
            findings.about_the_choice(list(self.parts["forecaster"].unique()), self.by),
            *findings.about_the_backtest(self.backtest, self.backtest_scores),
        ]

    def plot(self) -> "Figure":
        """The data and the forecast, with its bands without and with survey noise.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each series and variable, up to 24.
        """
        from peerfield.uq.forecasting.figures import plot_forecasts

        return plot_forecasts(self.table, self.with_noise, self.data, self.by, self.asked.time_name)

    def summary(self, most_rows: int = 40) -> pd.DataFrame:
        """The rows of `with_noise` after the data; with `by`, each series' last.

        Parameters
        ----------
        most_rows : int
            Of one series. If there are more, evenly spaced times are picked, with the last.

        Returns
        -------
        DataFrame
            Rows of time, variable, median, lower, upper and unit.
        """
        rows = self._ahead()
        if self.by:
            return rows[rows["time"] == rows.groupby(self.by)["time"].transform("max")]
        stride = math.ceil(len(rows) / most_rows)
        return rows[rows["time"].isin(rows["time"].unique()[::-stride])]

    def _ahead(self) -> pd.DataFrame:
        """The rows of `with_noise` after each series' data."""
        rows = self.with_noise
        if self.by is None:
            last = self.data["time"].max()
        else:
            last = rows[self.by].map(self.data.groupby(self.by)["time"].max())
        return rows[rows["time"] > last].drop(columns=["mean", "includes_survey_noise"])

    @property
    def title(self) -> str:
        """What was forecast, as a heading."""
        if self.by:
            return f"Forecasts by {self.by}"
        return f"Forecast of {', '.join(self.data['variable'].unique())}"

    def _repr_html_(self) -> str:
        return notebook_html(self.title, self.summary(), *self.findings, *self.warnings)

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, max_rows=40, float_format="{:.5g}".format)
        return "\n".join([self.title, table, *self.findings, *self.warnings])

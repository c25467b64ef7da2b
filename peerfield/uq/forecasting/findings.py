"""A forecast's scores, and what it found in words."""

from collections.abc import Sequence

import pandas as pd

from peerfield.support.errors import listing
from peerfield.uq.forecasting.adoption import ADOPTION_MODELS
from peerfield.uq.forecasting.forecasters import STATISTICAL
from peerfield.uq.forecasting.one_series import WHOLE
from peerfield.uq.forecasting.own_model import OWN_MODEL
from peerfield.uq.forecasts import backtest_scores

_MOST_STATED = 6  # Variables in one finding.
_FEW_VALUES = 20  # In a backtest: too few to rank forecasters by.
_LEAST_TO_WARN = 4  # Values in a backtest.
_POOR_COVERAGE = 0.7  # Of 95 % bands. Values from one origin miss together, so this is lenient.


def scores(backtest: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """A forecaster that lacks some of many series is left out, as it would not compare."""
    each_series = [backtest] if by is None else [rows for _, rows in backtest.groupby(by)]
    if any(rows["variable"].nunique() > 1 for rows in each_series):
        parts = [
            _scores(rows).assign(variable=name)
            for name, rows in backtest.groupby("variable", sort=False)
        ]
        table = pd.concat(parts, ignore_index=True)
        return table[["variable", *table.columns.drop("variable")]]
    return _scores(backtest)


def _scores(rows: pd.DataFrame) -> pd.DataFrame:
    numbers = rows.astype(dict.fromkeys(["observed", "predicted", "lower", "upper"], float))
    table = backtest_scores(numbers)
    table["values"] = table["forecaster"].map(rows["forecaster"].value_counts())
    return table[table["values"] == table["values"].max()].reset_index(drop=True)


def about_the_end(ahead: pd.DataFrame, by: str | None, failures: pd.DataFrame) -> list[str]:
    if by is not None:
        failed = f" {len(failures)} could not be: {listing(failures[by])}." if len(failures) else ""
        return [f"{ahead[by].nunique()} series were forecast, each on its own.{failed}"]
    end = ahead[ahead["time"] == ahead["time"].max()].head(_MOST_STATED)
    values = "; ".join(
        f"{row.variable} {row.median:.4g} ({row.lower:.4g} to {row.upper:.4g})"
        for row in end.itertuples()
    )
    return [f"Forecast for time {end['time'].max():g}, with 95 % for a new observation: {values}."]


def about_the_choice(names: Sequence[str], by: str | None) -> str:
    words = {OWN_MODEL: "your model, going on from its filtered state"} | {
        name: f"{name} ({about})" for name, about in ADOPTION_MODELS.items()
    }
    parts = [words.get(name, f"the baseline {name}") for name in names]
    subject = "It is" if by is None else "Each is"
    if len(parts) == 1:
        return f"{subject} that of {parts[0]}."
    text = f"{subject} the mean, quantile by quantile, of {', '.join(parts[:-1])} and {parts[-1]}."
    is_mixed = len({name in STATISTICAL for name in names}) > 1
    return text + (" A model counts twice as much as a baseline." if is_mixed else "")


def about_the_backtest(backtest: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    if backtest.empty:
        return []
    if "variable" not in table:
        return [_about_scores("On the past", table)]
    groups = list(table.groupby("variable", sort=False))[:_MOST_STATED]
    return [_about_scores(f"On the past of {name}", rows) for name, rows in groups]


def _about_scores(opening: str, table: pd.DataFrame) -> str:
    table = table.set_index("forecaster")
    own = table.loc[WHOLE]
    count = int(own["values"])
    text = (
        f"{opening}, from earlier origins, the bands held {round(own['coverage'] * count)} of "
        f"{count} later values. The mean absolute error was {own['mae']:.3g} and the interval "
        f"score {own['interval_score']:.3g}."
    )
    rivals = table[table.index.isin(STATISTICAL)]
    if not rivals.empty:
        name = rivals["interval_score"].idxmin()
        text += (
            f" The baseline with the best score, {name}, had {rivals['mae'][name]:.3g} and "
            f"{rivals['interval_score'][name]:.3g}; lower is better."
        )
    if count < _FEW_VALUES:
        text += " So few values are only a rough check."
    return text


def poor_coverage(backtest: pd.DataFrame) -> list[str]:
    """A warning, if one series' bands missed much of its past."""
    rows = backtest[backtest["forecaster"] == WHOLE]
    held = int(rows["observed"].between(rows["lower"], rows["upper"]).sum())
    if len(rows) < _LEAST_TO_WARN or held >= _POOR_COVERAGE * len(rows):
        return []
    return [
        f"From earlier origins, the 95 % bands held only {held} of {len(rows)} later values. This "
        "series has surprised the forecast before, and may again."
    ]

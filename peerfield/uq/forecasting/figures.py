"""The figures of a `Forecast`, drawn from its tables."""

import pandas as pd
from matplotlib.figure import Figure

from peerfield.figures import drawing
from peerfield.uq.figures import draw_bands
from peerfield.uq.forecasting.one_series import WHOLE

_Key = tuple[str, ...]


def plot_forecasts(
    true: pd.DataFrame, surveyed: pd.DataFrame, data: pd.DataFrame, by: str | None, x_label: str
) -> Figure:
    """With many series only the observed variables have a panel; otherwise they come first."""
    observed = _split(data, by)
    true_bands = _split(true, by)
    survey_bands = _split(surveyed, by)
    keys = list(observed if by else observed | true_bands)[: drawing.MOST_PANELS]
    figure, all_axes = drawing.panels(
        [_title(key, true_bands[key], by, data) for key in keys], x_label
    )
    for axes, key in zip(all_axes, keys, strict=True):
        draw_bands(axes, true_bands[key], survey_bands.get(key))
        if key in observed:
            drawing.draw_points(axes, observed[key]["time"], observed[key]["value"])
    return drawing.add_legend(figure)


def plot_parts(parts: pd.DataFrame, data: pd.DataFrame, x_label: str) -> Figure:
    """Of one variable: a panel for each forecaster, on common axes."""
    groups = dict(list(parts.groupby("forecaster", sort=False)))
    figure, all_axes = drawing.panels([str(name) for name in groups], x_label)
    for axes, rows in zip(all_axes, groups.values(), strict=True):
        axes.sharex(all_axes[0])
        axes.sharey(all_axes[0])
        draw_bands(axes, None, rows)
        drawing.draw_points(axes, data["time"], data["value"])
    all_axes[0].autoscale()
    return drawing.add_legend(figure)


def plot_backtest(backtest: pd.DataFrame, data: pd.DataFrame, x_label: str) -> Figure:
    """Of one series: what was forecast from each origin, in a panel for each variable."""
    groups = _split(backtest[backtest["forecaster"] == WHOLE], None)
    observed = _split(data, None)
    keys = list(groups)[: drawing.MOST_PANELS]
    figure, all_axes = drawing.panels([key[0] for key in keys], x_label)
    origins = sorted(backtest["origin"].unique())
    # Twice as much before the first origin as after it.
    shown_from = origins[0] - 2 * (data["time"].max() - origins[0])
    for axes, key in zip(all_axes, keys, strict=True):
        for index, origin in enumerate(origins):
            rows = groups[key][groups[key]["origin"] == origin]
            colour = drawing.colour_of(index)
            label = f"from {origin:g}" if len(origins) <= len(drawing.COLOURS) else None
            axes.vlines(rows["time"], rows["lower"], rows["upper"], colour, lw=5, alpha=0.3)
            axes.plot(rows["time"], rows["predicted"], "_-", color=colour, label=label)
        points = observed[key][observed[key]["time"] >= shown_from]
        drawing.draw_points(axes, points["time"], points["value"])
    return drawing.add_legend(figure)


def _split(rows: pd.DataFrame, by: str | None) -> dict[_Key, pd.DataFrame]:
    columns = ["variable"] if by is None else [by, "variable"]
    return {tuple(map(str, key)): part for key, part in rows.groupby(columns, sort=False)}


def _title(key: _Key, bands: pd.DataFrame, by: str | None, data: pd.DataFrame) -> str:
    has_one_variable = by is not None and data.groupby(by)["variable"].nunique().max() == 1
    name = key[0] if has_one_variable else ": ".join(key)
    return f"{name} (share)" if bands["unit"].iloc[0] == "share" else name

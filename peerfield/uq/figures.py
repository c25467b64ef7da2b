"""The figures of `Fit.plot` and `Sensitivity.plot`, drawn from their tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peerfield.data.tables.observations import Observations
from peerfield.figures import drawing
from peerfield.support.errors import PeerfieldError, unknown

BLUE = drawing.COLOURS[0]
ORANGE = drawing.COLOURS[1]
_GREY = "#999999"
_BARS_HEIGHT = 0.8  # Of one parameter's bars together, in rows.


def plot_forecast(
    true: pd.DataFrame,
    surveyed: pd.DataFrame,
    data: Observations,
    held_out: Observations | None,
    names: Sequence[str],
    time_unit: str,
) -> Figure:
    """A panel for each name, from the forecasts without and with survey noise."""
    true_bands = dict(list(true.groupby("variable")))
    survey_bands = dict(list(surveyed.groupby("variable")))
    names = names[: drawing.MOST_PANELS]
    titles = []
    for name in names:
        if name not in true_bands:
            raise PeerfieldError(unknown("variable", name, true_bands))
        is_share = true_bands[name]["unit"].iloc[0] == "share"
        titles.append(f"{name} (share)" if is_share else name)
    figure, all_axes = drawing.panels(titles, time_unit)
    for axes, name in zip(all_axes, names, strict=True):
        draw_fitted(axes, name, true_bands[name], survey_bands.get(name), data, held_out)
    return drawing.add_legend(figure)


def draw_fitted(
    axes: Axes,
    name: str,
    band: pd.DataFrame,
    noisy: pd.DataFrame | None,
    data: Observations,
    held_out: Observations | None,
) -> None:
    """One variable's panel. It has a band with survey noise, and data, only if it is observed."""
    draw_bands(axes, band, noisy)
    if noisy is not None:
        drawing.draw_points(axes, *data.points(name))
        if held_out:
            axes.plot(*held_out.points(name), "o", color=ORANGE, markersize=4, label="held out")


def draw_bands(axes: Axes, band: pd.DataFrame | None, noisy: pd.DataFrame | None) -> None:
    """The median, and the bands without and with survey noise. One of them may be lacking."""
    middle = noisy if band is None else band
    assert middle is not None
    axes.plot(middle["time"], middle["median"], color=BLUE, label="median")
    for rows, colour, word in ((noisy, _GREY, "with"), (band, BLUE, "without")):
        if rows is not None:
            label = f"95 % {word} survey noise"
            drawing.draw_band(axes, rows["time"], rows["lower"], rows["upper"], colour, label)


def plot_indices(table: pd.DataFrame, title: str) -> Figure:
    figure, (axes,) = drawing.panels([title])
    columns = [column for column in ("prcc", "first_order", "total") if column in table]
    rows = np.arange(len(table))
    height = _BARS_HEIGHT / len(columns)
    for index, column in enumerate(columns):
        errors = None
        if f"{column}_lower" in table:
            limits = table[[f"{column}_lower", f"{column}_upper"]].to_numpy().T
            errors = np.abs(limits - table[column].to_numpy())
        offset = (index + 0.5) * height - _BARS_HEIGHT / 2
        label = column.replace("_", " ")
        colour = drawing.COLOURS[index]
        axes.barh(rows + offset, table[column], height, xerr=errors, color=colour, label=label)
    axes.set_yticks(rows, table["parameter"])
    axes.invert_yaxis()
    axes.axvline(0, color=drawing.INK, linewidth=0.6)
    figure.set_figheight(1.6 + 0.4 * len(table))
    return drawing.add_legend(figure)

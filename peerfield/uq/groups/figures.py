"""The figures of a fit to many series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peerfield.figures import drawing
from peerfield.support.errors import PeerfieldError
from peerfield.uq.figures import BLUE, ORANGE, draw_fitted
from peerfield.uq.fit import Fit

_PLOTTED_TIMES = 61
_MOST_NAMED = 30  # Series on an axis. Of more, evenly spaced ones are.
_INCHES_A_NAME = 0.17
_LONGEST_NAME = 24
_LEAST_RANGE = 1e-3  # Of an axis, relative to its values.


def most_series(fit: Fit) -> int:
    """How many fit in one figure."""
    return max(drawing.MOST_PANELS // len(fit.problem.data.variables), 1)


def plot_series(fits: Mapping[str, Fit], until: float | None) -> Figure:
    pairs = [(label, name) for label, fit in fits.items() for name in fit.problem.data.variables]
    several = len({name for _, name in pairs}) > 1
    titles = [f"{label}: {name}" if several else label for label, name in pairs]
    model = next(iter(fits.values())).subject.model
    figure, all_axes = drawing.panels(titles, model.time_unit if model else "time")
    if not several:
        figure.supylabel(drawing.plain(pairs[0][1]))
    panels = dict(zip(pairs, all_axes, strict=True))
    for label, fit in fits.items():
        data = fit.problem.data
        try:
            ends = fit.forecast_times(until)[[0, -1]]
            times = np.linspace(ends[0], ends[1], _PLOTTED_TIMES)
            true, surveyed = (fit.forecast(times=times, noise=noise) for noise in (False, True))
        except PeerfieldError:
            for name in data.variables:
                drawing.draw_points(panels[label, name], *data.points(name))
                panels[label, name].set_title("no forecast", loc="right", fontsize=9)
            continue
        for name in data.variables:
            band, noisy = (table[table["variable"] == name] for table in (true, surveyed))
            draw_fitted(panels[label, name], name, band, noisy, data, fit.held_out)
            _widen_if_flat(panels[label, name])
    return drawing.add_legend(figure)


def _widen_if_flat(axes: Axes) -> None:
    """The ticks of a constant series would spell out rounding errors."""
    low, high = axes.get_ylim()
    margin = _LEAST_RANGE * abs(high) / 2
    if high - low < 2 * margin:
        axes.set_ylim(low - margin, high + margin)


def plot_estimates(parameters: pd.DataFrame, common: pd.DataFrame, by: str) -> Figure:
    """A panel for each parameter, with the series in the order of their estimates."""
    tables = list(parameters.groupby("parameter", sort=False))[: drawing.MOST_PANELS]
    figure, all_axes = drawing.panels([str(name) for name, _ in tables])
    count = parameters[by].nunique()
    for axes, (name, table) in zip(all_axes, tables, strict=True):
        table = table.sort_values("estimate", kind="stable")
        rows = np.arange(len(table))
        named = count <= _MOST_NAMED
        limits = table["lower"], table["upper"]
        axes.hlines(rows, *limits, color=BLUE, alpha=0.5, lw=1.5 if named else 0.6, label="95 %")
        axes.plot(
            table["estimate"], rows, "o", color=BLUE, ms=4 if named else 1.5, label="estimate"
        )
        shown = np.unique(np.linspace(0, rows[-1], _MOST_NAMED).round().astype(int))
        names = [drawing.plain(label[:_LONGEST_NAME]) for label in table[by].iloc[shown]]
        axes.set_yticks(shown, names, fontsize=8)
        centre = common[(common["parameter"] == name) & (common["quantity"] == "centre")]
        for value in centre["estimate"]:
            axes.axvline(value, color=ORANGE, lw=1, label="centre")
    rows_of_panels = len({axes.get_position().y0 for axes in all_axes})
    needed = rows_of_panels * (1 + _INCHES_A_NAME * min(count, _MOST_NAMED))
    figure.set_figheight(max(figure.get_figheight(), needed))
    return drawing.add_legend(figure)

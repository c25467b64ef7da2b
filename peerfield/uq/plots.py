"""Figures of fits and of sensitivity."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peerfield.figures import drawing
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.uq.profiles import threshold

if TYPE_CHECKING:
    from peerfield.uq.fit import Fit

BLUE, ORANGE, GREY = drawing.COLOURS[0], drawing.COLOURS[1], "#999999"


def plot_fit(fit: "Fit", variables: Sequence[str] | None, until: float | None) -> Figure:
    data, model = fit.problem.data, fit.subject.model
    times = fit.forecast_times(until)
    times = np.linspace(times[0], times[-1], 61) if len(times) < 15 or len(times) > 400 else times
    true, surveyed = (
        dict(list(fit.forecast(times=times, noise=noise).groupby("variable")))
        for noise in (False, True)
    )
    names = list(variables or dict.fromkeys([*data.variables, *fit.problem.simulator.variables]))[
        : drawing.MOST_PANELS
    ]
    for name in set(names) - set(true):
        raise PeerfieldError(unknown("variable", name, true))
    titles = [
        f"{name} (share)" if true[name]["unit"].iloc[0] == "share" else name for name in names
    ]
    figure, all_axes = drawing.panels(titles, model.time_unit if model else "time")
    for axes, name in zip(all_axes, names, strict=True):
        axes.plot(times, true[name]["median"], color=BLUE, label="median")
        if name in surveyed:
            drawing.draw_band(
                axes,
                times,
                surveyed[name]["lower"],
                surveyed[name]["upper"],
                GREY,
                "95 % with survey noise",
            )
            drawing.draw_points(axes, *data.points(name))
            if fit.held_out:
                axes.plot(
                    *fit.held_out.points(name), "o", color=ORANGE, markersize=4, label="held out"
                )
        drawing.draw_band(
            axes, times, true[name]["lower"], true[name]["upper"], BLUE, "95 % without survey noise"
        )
    return drawing.add_legend(figure)


def plot_draws(fit: "Fit") -> Figure:
    draws = fit.draws.iloc[:, : drawing.MOST_PANELS]
    figure, all_axes = drawing.panels(list(draws), columns=4 if draws.shape[1] > 6 else 3)
    for axes, name in zip(all_axes, draws, strict=True):
        low, high = draws[name].quantile([0.001, 0.999])
        edges = np.linspace(low, max(high, low + 1e-9 * abs(low) + 1e-300), 31)
        axes.hist(draws[name], edges, density=True, color=BLUE, alpha=0.5, label="draws")
        axes.plot(
            edges, fit.problem.space.marginals[name].density(edges), color=ORANGE, label="prior"
        )
        axes.axvline(fit.estimates[name], color=drawing.INK, linewidth=1, label="estimate")
        axes.set_yticks([])
        axes.locator_params("x", nbins=3)
    return drawing.add_legend(figure)


def plot_profiles(fit: "Fit", profiles: pd.DataFrame) -> Figure:
    curves, limit = dict(list(profiles.groupby("parameter", sort=False))), threshold(fit.problem)
    figure, all_axes = drawing.panels(list(curves), columns=4 if len(curves) > 6 else 3)
    for axes, curve in zip(all_axes, curves.values(), strict=True):
        axes.plot(curve["value"], curve["deviance"], ".-", color=BLUE, label="rise in deviance")
        axes.axhline(limit, color=ORANGE, linewidth=1, label="95 % limit")
        axes.set_ylim(-0.1 * limit, 2 * limit)
        axes.locator_params("x", nbins=3)
    return drawing.add_legend(figure)


def plot_indices(table: pd.DataFrame, title: str) -> Figure:
    figure, (axes,) = drawing.panels([title])
    columns = [column for column in ("prcc", "first_order", "total") if column in table]
    rows, height = np.arange(len(table)), 0.8 / len(columns)
    for index, column in enumerate(columns):
        errors = None
        if f"{column}_lower" in table:
            errors = np.abs(
                table[[f"{column}_lower", f"{column}_upper"]].to_numpy().T
                - table[column].to_numpy()
            )
        offset = (index + 0.5) * height - 0.4
        axes.barh(
            rows + offset,
            table[column],
            height,
            xerr=errors,
            color=drawing.COLOURS[index],
            label=column.replace("_", " "),
        )
    axes.set_yticks(rows, table["parameter"])
    axes.invert_yaxis()
    axes.axvline(0, color=drawing.INK, linewidth=0.6)
    figure.set_figheight(1.6 + 0.4 * len(table))
    return drawing.add_legend(figure)

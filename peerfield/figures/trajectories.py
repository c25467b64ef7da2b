"""Trajectories of one or several levels, drawn over each other."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peerfield.figures import drawing
from peerfield.support.arrays import Floats


class Trajectories(Protocol):
    """What is drawn of a `Result`."""

    @property
    def level(self) -> str: ...

    @property
    def times(self) -> Floats: ...

    @property
    def time_unit(self) -> str: ...

    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def replicates(self) -> int: ...

    def has_share(self, variable: str) -> bool: ...

    def series(self, variable: str, shares: bool) -> Floats: ...


def plot_results(
    results: Sequence[Trajectories],
    variables: str | Sequence[str] | None = None,
    *,
    shares: bool = False,
    points: Mapping[str, tuple[Floats, Floats]] | None = None,
    labels: Sequence[str] | None = None,
) -> Figure:
    """`points` holds the times and values of the data for some of the variables."""
    first = results[0]
    names = [variables] if isinstance(variables, str) else list(variables or first.variables)
    names = names[: drawing.MOST_PANELS]
    series = [[result.series(name, shares) for result in results] for name in names]
    titles = [f"{name} (share)" if shares and first.has_share(name) else name for name in names]
    figure, all_axes = drawing.panels(titles, first.time_unit)
    for axes, name, by_result in zip(all_axes, names, series, strict=True):
        for index, (result, values) in enumerate(zip(results, by_result, strict=True)):
            label = drawing.plain(labels[index] if labels else result.level)
            _draw_runs(axes, result, values, drawing.colour_of(index), label)
        if points and name in points:
            drawing.draw_points(axes, *points[name])
    return drawing.add_legend(figure)


def _draw_runs(axes: Axes, result: Trajectories, values: Floats, colour: str, label: str) -> None:
    """A single run as a line, and several as their mean and a band."""
    if result.replicates <= 1:
        axes.plot(result.times, values[0], color=colour, label=label)
        return
    lower, upper = np.quantile(values, [0.025, 0.975], axis=0)
    axes.plot(result.times, values.mean(axis=0), "--", color=colour, label=f"{label}, mean")
    drawing.draw_band(axes, result.times, lower, upper, colour, f"{label}, 95 % of runs")

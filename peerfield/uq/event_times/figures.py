"""The figures of a fit to event times."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from peerfield.data.tables.observations import Observations
from peerfield.figures import drawing
from peerfield.model.definition import Model
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.uq.figures import BLUE, ORANGE

_BINS = 30


def plot_adoptions(
    forecast: pd.DataFrame, data: Observations, names: Sequence[str], model: Model
) -> Figure:
    bands = dict(list(forecast.groupby("variable")))
    names = names[: drawing.MOST_PANELS]
    for name in names:
        if name not in bands:
            raise PeerfieldError(unknown("variable", name, bands))
    titles = [f"{n} (share)" if bands[n]["unit"].iloc[0] == "share" else n for n in names]
    figure, all_axes = drawing.panels(titles, model.time_unit)
    for axes, name in zip(all_axes, names, strict=True):
        band = bands[name]
        axes.plot(band["time"], band["median"], color=BLUE, label="median of new runs")
        drawing.draw_band(axes, band["time"], band["lower"], band["upper"], BLUE, "95 % of them")
        if name not in data.variables:
            continue
        times, shares = data.points(name)
        if model.step or len(times) <= _BINS:
            drawing.draw_points(axes, times, shares, "observed")
        else:
            axes.step(times, shares, where="post", color=drawing.INK, label="observed")
    return drawing.add_legend(figure)


def plot_permutations(statistics: pd.DataFrame) -> Figure:
    """The first row is of the data themselves."""
    values = statistics["statistic"].to_numpy()
    label = "excess of adoptions after a contact's, scaled"
    figure, (axes,) = drawing.panels(["Permutation test"], label)
    axes.hist(values[1:], _BINS, color=BLUE, alpha=0.5, label="with people dealt out again")
    axes.axvline(values[0], color=ORANGE, label="observed")
    axes.set_yticks([])
    return drawing.add_legend(figure)

"""The look that all figures share: a grid of panels, bands and survey points."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
INK = "#222222"
MOST_PANELS = 24


def plain(text: str) -> str:
    """Users' text, kept from being read as TeX."""
    return text.replace("$", r"\$")


def panels(titles: Sequence[str], x_label: str = "", columns: int = 3) -> tuple[Figure, list[Any]]:
    """A figure that needs no pyplot, with one set of axes for each title."""
    columns = 2 if len(titles) == 4 and columns == 3 else min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width = {1: 6.4, 2: 9.0}.get(columns, 10.8)
    figure = Figure(figsize=(width, (3.4 if rows == 1 else 2.7) * rows + 0.4), layout="constrained")
    all_axes = []
    for index, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(plain(title), loc="left", fontsize=11)
        if index >= len(titles) - columns:
            axes.set_xlabel(plain(x_label))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eeeeee")
        axes.set_axisbelow(True)
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        all_axes.append(axes)
    return figure, all_axes


def draw_band(
    axes: Any, times: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str, label: str
) -> None:
    axes.fill_between(times, lower, upper, color=colour, alpha=0.22, lw=0, label=plain(label))


def draw_points(axes: Any, times: ArrayLike, values: ArrayLike, label: str = "data") -> None:
    axes.plot(times, values, "o", color=INK, markersize=4, label=label, zorder=5)


def add_legend(figure: Figure) -> Figure:
    """One legend below all the panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = min(len(entries), 3 if figure.get_figwidth() < 8 else 4)
        figure.legend(
            entries.values(),
            list(entries),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
        )
    return figure

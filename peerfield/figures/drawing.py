"""The look that all figures share: a grid of panels, bands and survey points."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

# Okabe and Ito's palette, which stays distinct for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666")
INK = "#222222"
MOST_PANELS = 24

# In inches.
_WIDTH_BY_COLUMNS = {1: 6.4, 2: 9.0}
_FULL_WIDTH = 10.8
_NARROW = 8  # Below this, a legend has one column fewer.
_SINGLE_ROW_HEIGHT = 3.4
_ROW_HEIGHT = 2.7
_LEGEND_HEIGHT = 0.4


def colour_of(index: int) -> str:
    """The palette's colours in turn, and then round again."""
    return COLOURS[index % len(COLOURS)]


def plain(text: str) -> str:
    """Users' text, kept from being read as TeX."""
    return text.replace("$", r"\$")


def panels(titles: Sequence[str], x_label: str = "", columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure that needs no pyplot, with one set of axes for each title."""
    if len(titles) == 4 and columns == 3:
        columns = 2  # A square, and not one panel left over.
    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    width = _WIDTH_BY_COLUMNS.get(columns, _FULL_WIDTH)
    row_height = _SINGLE_ROW_HEIGHT if rows == 1 else _ROW_HEIGHT
    figure = Figure(figsize=(width, row_height * rows + _LEGEND_HEIGHT), layout="constrained")
    all_axes = []
    for index, title in enumerate(titles):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_title(plain(title), loc="left", fontsize=11)
        if index >= len(titles) - columns:  # The lowest in its column.
            axes.set_xlabel(plain(x_label))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#eeeeee")
        axes.set_axisbelow(True)
        axes.ticklabel_format(useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        all_axes.append(axes)
    return figure, all_axes


def draw_band(
    axes: Axes, times: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str, label: str
) -> None:
    axes.fill_between(times, lower, upper, color=colour, alpha=0.22, lw=0, label=plain(label))


def draw_points(axes: Axes, times: ArrayLike, values: ArrayLike, label: str = "data") -> None:
    axes.plot(times, values, "o", color=INK, markersize=4, label=label, zorder=5)


def add_legend(figure: Figure) -> Figure:
    """One legend below all the panels."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        most_columns = 3 if figure.get_figwidth() < _NARROW else 4
        figure.legend(
            entries.values(),
            list(entries),
            loc="outside lower center",
            ncols=min(len(entries), most_columns),
            frameon=False,
        )
    return figure

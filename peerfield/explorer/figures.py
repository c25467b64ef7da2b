"""The explorer's two figures."""

from collections.abc import Hashable
from itertools import cycle

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from peerfield.core.result import Result
from peerfield.data.tables.observations import Observations
from peerfield.explorer.model import ExplorerModel
from peerfield.figures import drawing
from peerfield.support.arrays import Floats

_MOST_LAID_OUT = 1500  # Beyond this, a layout by forces takes too long.
_MOST_TIES = 20_000
_MOST_IN_LEGEND = 12
_FIGURE_INCHES = (6, 4.5)

# In square points. The dots shrink as the population grows, so that they stay apart.
_AREA_OF_ALL_DOTS = 6000
_SMALLEST_DOT = 2
_LARGEST_DOT = 30


def draw_people(explorer: ExplorerModel) -> Figure:
    """Each person as a dot in the colour of their state, with the ties between them."""
    states, ties = explorer.level.people_and_ties()
    _place_people(explorer, states, ties)
    positions = explorer.positions
    colours = _colours(explorer)
    figure = Figure(figsize=_FIGURE_INCHES, layout="constrained")
    axes = figure.subplots()

    segments = [(positions[u], positions[v]) for u, v in ties[:_MOST_TIES]]
    axes.add_collection(LineCollection(segments, colors="0.8", linewidths=0.4, zorder=0))
    x, y = np.reshape([positions[person] for person in states], (-1, 2)).T
    area = min(_LARGEST_DOT, _AREA_OF_ALL_DOTS / max(len(states), 1) + _SMALLEST_DOT)
    axes.scatter(x, y, s=area, c=[colours[state] for state in states.values()])
    axes.set_title(f"{len(states):,} people at time {explorer.level.time:g}")
    axes.set_axis_off()
    return figure


def _place_people(
    explorer: ExplorerModel, states: dict[Hashable, str], ties: list[tuple[Hashable, Hashable]]
) -> None:
    """Lay the network out once. Newcomers then go among their contacts, or else anywhere."""
    positions = explorer.positions
    use_ties = len(states) <= _MOST_LAID_OUT
    if use_ties and ties and not positions:
        graph = nx.empty_graph(states)
        graph.add_edges_from(ties)
        positions.update(nx.spring_layout(graph, seed=0))
    for person in states:
        if person in positions:
            continue
        nearby = []
        if use_ties:
            own_ties = [tie for tie in ties if person in tie]
            nearby = [positions[end] for tie in own_ties for end in tie if end in positions]
        if nearby:
            positions[person] = np.mean(nearby, axis=0)
        else:
            positions[person] = explorer.rng.uniform(-1, 1, 2)


def draw_curves(explorer: ExplorerModel) -> Figure:
    """The agents' shares so far, beside the mean field and any data."""
    mean_field = explorer.mean_field
    data = explorer.setup.data
    observed = []
    if data:
        observed = [name for name in data.variables if mean_field.has_share(name)]
    colours = _colours(explorer)
    figure = Figure(figsize=_FIGURE_INCHES, layout="constrained")
    axes = figure.subplots()

    times_so_far = mean_field.times[: len(explorer.shares)]
    for name in dict.fromkeys([*explorer.setup.model.states, *observed]):
        colour = colours[name]
        agents = [shares.get(name, np.nan) for shares in explorer.shares]
        axes.plot(mean_field.times, mean_field.share(name)[0], "--", color=colour, linewidth=1)
        axes.plot(times_so_far, agents, color=colour, label=name)
        if data and name in observed:
            points = _observed_shares(data, name, mean_field)
            axes.plot(data.times, points, "o", color=colour, markersize=4)
    _add_legend(figure, axes, with_data=bool(observed))
    axes.set_ylabel("share of everyone")
    axes.set_xlabel(mean_field.time_unit, parse_math=False)
    return figure


def _observed_shares(data: Observations, name: str, mean_field: Result) -> Floats:
    column = data.variables.index(name)
    values = data.values[:, column]
    if data.as_shares[column] or mean_field.total is None:
        return values
    total: Floats = np.interp(data.times, mean_field.times, mean_field.total[0])
    return values / total


def _add_legend(figure: Figure, axes: Axes, with_data: bool) -> None:
    variables, _ = axes.get_legend_handles_labels()
    styles = [
        Line2D([], [], color=drawing.INK, label="agents"),
        Line2D([], [], color=drawing.INK, linestyle="--", label="mean field"),
    ]
    if with_data:
        styles.append(Line2D([], [], color=drawing.INK, linestyle="", marker="o", label="data"))
    handles = [*variables[:_MOST_IN_LEGEND], *styles]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)


def _colours(explorer: ExplorerModel) -> dict[str, str]:
    return dict(zip(explorer.mean_field.variables, cycle(drawing.COLOURS)))

"""The explorer's two figures."""

from itertools import cycle

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from peerfield.explorer.scene import Showing
from peerfield.figures import drawing

_MOST_LAID_OUT = 1500  # Beyond this, a layout by forces takes too long.
_MOST_TIES = 20_000
_MOST_IN_LEGEND = 12


def _colours(showing: Showing) -> dict[str, str]:
    return dict(zip(showing.mean_field.variables, cycle(drawing.COLOURS)))


def draw_people(showing: Showing) -> Figure:
    states, ties = showing.people()
    places, colours = showing.positions, _colours(showing)
    if not places and ties and len(states) <= _MOST_LAID_OUT:
        graph = nx.empty_graph(states)
        graph.add_edges_from(ties)
        places.update(nx.spring_layout(graph, seed=0))
    for person in states:
        if person not in places:
            near = (
                [places[u] for tie in ties if person in tie for u in tie if u in places]
                if len(states) <= _MOST_LAID_OUT
                else []
            )
            places[person] = np.mean(near, axis=0) if near else showing.rng.uniform(-1, 1, 2)
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(
        LineCollection(
            [(places[u], places[v]) for u, v in ties[:_MOST_TIES]],
            colors="0.8",
            linewidths=0.4,
            zorder=0,
        )
    )
    x, y = np.reshape([places[person] for person in states], (-1, 2)).T
    axes.scatter(
        x, y, s=min(30, 6000 / max(len(states), 1) + 2), c=[colours[s] for s in states.values()]
    )
    axes.set_title(f"{len(states):,} people at time {showing.level.time:g}")
    axes.set_axis_off()
    return figure


def draw_curves(showing: Showing) -> Figure:
    scene, field, data = showing.scene, showing.mean_field, showing.scene.data
    observed = [name for name in (data.variables if data else ()) if field.has_share(name)]
    colours = _colours(showing)
    figure = Figure(figsize=(6, 4.5), layout="constrained")
    axes = figure.subplots()
    for name in dict.fromkeys([*scene.model.states, *observed]):
        axes.plot(field.times, field.share(name)[0], "--", color=colours[name], linewidth=1)
        axes.plot(
            field.times[: len(showing.shares)],
            [row.get(name, np.nan) for row in showing.shares],
            color=colours[name],
            label=name,
        )
        if data and name in observed:
            column = data.variables.index(name)
            total = (
                1
                if data.as_shares[column] or field.total is None
                else np.interp(data.times, field.times, field.total[0])
            )
            axes.plot(
                data.times, data.values[:, column] / total, "o", color=colours[name], markersize=4
            )
    keys = [
        Line2D([], [], color=drawing.INK, label="agents"),
        Line2D([], [], color=drawing.INK, linestyle="--", label="mean field"),
    ]
    if observed:
        keys.append(Line2D([], [], color=drawing.INK, linestyle="", marker="o", label="data"))
    figure.legend(
        handles=[*axes.get_legend_handles_labels()[0][:_MOST_IN_LEGEND], *keys],
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    axes.set_ylabel("share of everyone")
    axes.set_xlabel(field.time_unit, parse_math=False)
    return figure

"""A forest of who influenced whom, with time running to the right."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from peerfield.figures import drawing

if TYPE_CHECKING:
    import networkx as nx

MOST_DRAWN = 20_000
"""Of a larger forest, the earliest nodes are drawn."""

_MOST_NAMED = 60
_LONGEST_NAME = 14
_FULL_SIZE = 60  # Nodes. With more, the marks shrink.
# In inches.
_WIDTH = 9.0
_ROW_HEIGHT = 0.2
_MARGINS = 1.6
_HEIGHTS = (3.2, 8.0)


def plot_forest(forest: "nx.DiGraph", title: str, time_unit: str) -> Figure:
    """Each node has a `time`, a `person` and a `transition`, and is no earlier than its parent."""
    times = dict(forest.nodes(data="time"))
    nodes = sorted(forest, key=times.__getitem__)[:MOST_DRAWN]
    if len(nodes) < len(forest):
        title += f": the first {len(nodes):,}"
        forest = forest.subgraph(nodes)
    rows = _rows(forest, nodes)
    row_count = max(rows.values(), default=0) + 1

    figure, (axes,) = drawing.panels([title], time_unit)
    figure.set_size_inches(_WIDTH, np.clip(_MARGINS + _ROW_HEIGHT * row_count, *_HEIGHTS))
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.set_ylim(row_count - 1 + _padding(row_count), -_padding(row_count))
    scale = min(1.0, (_FULL_SIZE / max(len(nodes), 1)) ** 0.4)
    # Along the source's row, and then down to the adopter's: such lines never cross.
    elbows = [
        [(times[one], rows[one]), (times[other], rows[one]), (times[other], rows[other])]
        for one, other in forest.edges
    ]
    axes.add_collection(LineCollection(elbows, colors="#999999", linewidths=scale))

    for index, (kind, members) in enumerate(_by_kind(forest, nodes).items()):
        is_root = forest.in_degree(members[0]) == 0
        is_seed = forest.nodes[members[0]]["transition"] is None
        axes.scatter(
            [times[node] for node in members],
            [rows[node] for node in members],
            s=30 * scale ** (1 if is_root else 1.5),
            color=drawing.INK if is_seed else drawing.colour_of(index),
            marker="s" if is_seed else "D" if is_root else "o",
            linewidths=0,
            label=drawing.plain(kind),
            zorder=3,
        )
    for node in nodes if len(nodes) <= _MOST_NAMED else ():
        name = forest.nodes[node]["person"]
        if len(name) > _LONGEST_NAME:
            name = name[: _LONGEST_NAME - 1] + "…"
        place = (times[node], rows[node])
        axes.annotate(drawing.plain(name), place, (3, 3), textcoords="offset points", fontsize=8)
    if not nodes:
        axes.text(0.5, 0.5, "Nobody adopted", ha="center", transform=axes.transAxes)
    drawing.add_legend(figure)
    for legend in figure.legends:
        for handle in legend.legend_handles:
            handle.set(sizes=[30])  # type: ignore[union-attr]
    return figure


def _padding(row_count: int) -> float:
    return max(1.0, 0.02 * row_count)


def _rows(forest: "nx.DiGraph", in_time_order: list[Hashable]) -> dict[Hashable, int]:
    """A row for each node. Below it come those whom it influenced, the latest first."""
    order = {node: index for index, node in enumerate(in_time_order)}
    pending = [node for node in reversed(in_time_order) if not forest.in_degree(node)]
    rows: dict[Hashable, int] = {}
    while pending:
        node = pending.pop()
        rows[node] = len(rows)
        pending += sorted(forest.successors(node), key=order.__getitem__)
    return rows


def _by_kind(forest: "nx.DiGraph", nodes: list[Hashable]) -> dict[str, list[Hashable]]:
    """By their entry in the legend, with those due to peers first."""
    kinds: dict[tuple[int, str], list[Hashable]] = {}
    for node in nodes:
        transition = forest.nodes[node]["transition"]
        if transition is None:
            kind = (2, "seed")
        elif forest.in_degree(node):
            kind = (0, f"{transition}, due to a peer")
        else:
            kind = (1, f"{transition}, no source")
        kinds.setdefault(kind, []).append(node)
    return {label: kinds[rank, label] for rank, label in sorted(kinds)}

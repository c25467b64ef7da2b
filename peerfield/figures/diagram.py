"""The flow diagram of a model: states in a row, forward arrows above and backward ones below."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from peerfield.figures.drawing import COLOURS, INK, plain

_SPACING = 2.7  # inches between states
_HALF_WIDTH, _HALF_HEIGHT = 0.5, 0.22
_LANE = 0.45
_MOST_STATES = 16


def draw_diagram(
    states: Sequence[str], arrows: Sequence[tuple[str | None, str | None, str]]
) -> Figure:
    """Each arrow is a source, a target and a rate. None stands for the world outside."""
    shown = list(states[:_MOST_STATES])
    position = {state: index * _SPACING for index, state in enumerate(shown)}
    rates = defaultdict(list)
    for source, target, rate in arrows:
        if {source, target} <= {None, *shown}:
            rates[source, target].append(rate)
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    lanes: dict[int, list[tuple[float, float, int]]] = {1: [], -1: []}
    reach = {1: 1.1, -1: 1.1}

    def span(ends: tuple[str | None, str | None]) -> float:
        return abs(position.get(ends[0] or "", 0) - position.get(ends[1] or "", 0))

    for source, target in sorted(rates, key=span):
        label = " + ".join(rates[source, target])
        if source is None or target is None:
            _open_arrow(axes, position[source or target or ""], label, arriving=source is None)
            continue
        start, end = position[source], position[target]
        side = 1 if end > start else -1
        if abs(end - start) < 1.5 * _SPACING:
            height = 0.08 * side if (target, source) in rates else 0
            _arrow(axes, [(start + side * _HALF_WIDTH, height), (end - side * _HALF_WIDTH, height)])
            _label(axes, (start + end) / 2, height + 0.05 * side, label, side, width=24)
            continue
        left, right = sorted((start, end))
        used = {lane for a, b, lane in lanes[side] if a < right and left < b}
        lane = min(set(range(len(used) + 1)) - used)
        lanes[side].append((left, right, lane))
        height = side * (1.15 + _LANE * lane)
        reach[side] = max(reach[side], abs(height) + 0.4)
        inset = side * max(0.42 - 0.08 * lane, 0.1)
        corners = [(start + inset, side * _HALF_HEIGHT), (start + inset, height)]
        _arrow(axes, [*corners, (end - inset, height), (end - inset, side * _HALF_HEIGHT)])
        _label(axes, (start + end) / 2, height + 0.04 * side, label, side, width=60)
    for index, (state, x) in enumerate(position.items()):
        colour = COLOURS[index % len(COLOURS)]
        xs = [x - _HALF_WIDTH, x + _HALF_WIDTH]
        axes.fill_between(
            xs, -_HALF_HEIGHT, _HALF_HEIGHT, facecolor=f"{colour}22", edgecolor=colour
        )
        size = min(12, 120 / len(state))
        axes.text(x, 0, state, ha="center", va="center", fontsize=size, color=INK)
    if len(states) > len(shown):
        note = f"The first {len(shown)} of {len(states)} states."
        axes.text(-0.9, -reach[-1], note, fontsize=8, va="bottom")
    right_edge = (len(shown) - 1) * _SPACING + 1
    axes.set(xlim=(-1, right_edge), ylim=(-reach[-1], reach[1]))
    axes.set_axis_off()
    figure.set_size_inches(right_edge + 1, reach[1] + reach[-1])
    return figure


def _open_arrow(axes: Any, x: float, label: str, *, arriving: bool) -> None:
    side = 1 if arriving else -1
    points = [(x, side * _HALF_HEIGHT), (x, side * 0.65)]
    _arrow(axes, points[::-side])
    _label(axes, x, side * 0.68, label, side, width=24)


def _arrow(axes: Any, points: list[tuple[float, float]]) -> None:
    axes.plot(*zip(*points[:-1], strict=True), color=INK, linewidth=0.9)
    style = {"arrowstyle": "-|>", "color": INK, "linewidth": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", points[-1], points[-2], arrowprops=style)


def _label(axes: Any, x: float, y: float, text: str, side: int, width: int) -> None:
    wrapped = textwrap.fill(text, width, max_lines=3, placeholder=" ...")
    anchor = "bottom" if side > 0 else "top"
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.text(x, y, plain(wrapped), ha="center", va=anchor, fontsize=8, color=INK, bbox=backing)

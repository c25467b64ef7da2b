"""The flow diagram of a model: states in a row, forward arrows above and backward ones below.

All lengths are in inches.
"""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peerfield.figures.drawing import INK, colour_of, plain

_MOST_STATES = 16
_SPACING = 2.7
_MARGIN = 1  # Beside the middle of the outermost boxes.
_HALF_WIDTH = 0.5
_HALF_HEIGHT = 0.22
_LEAST_EXTENT = 1.1  # Above and below the row: room for arrivals and departures.
_OPEN_END = 0.65  # Where arrivals start and departures end.
_OPEN_LABEL = 0.68
_PAIR_OFFSET = 0.08  # Keeps two opposite arrows apart.
_FIRST_LANE = 1.15
_LANE_HEIGHT = 0.45
_LABEL_ROOM = 0.4
_LINE_WIDTH = 0.9  # In points.

# In characters.
_SHORT_LABEL = 24
_LONG_LABEL = 60

# The two sides of the row, as the sign of y.
_ABOVE = 1
_BELOW = -1

Point = tuple[float, float]


class Flow(NamedTuple):
    """A transition. None stands for the world outside."""

    source: str | None
    target: str | None
    rate: str


class _Detour(NamedTuple):
    """An arrow that passes over or under other states, in a lane numbered from the row outwards."""

    left: float
    right: float
    lane: int


def draw_diagram(states: Sequence[str], flows: Sequence[Flow]) -> Figure:
    """Flows between the same two states share one arrow."""
    shown = states[:_MOST_STATES]
    position = {state: index * _SPACING for index, state in enumerate(shown)}
    rates = defaultdict(list)
    for flow in flows:
        if {flow.source, flow.target} <= {None, *shown}:
            rates[flow.source, flow.target].append(flow.rate)

    def x_of(state: str | None) -> float:
        return 0 if state is None else position[state]

    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    detours: dict[int, list[_Detour]] = {_ABOVE: [], _BELOW: []}
    # The shortest arrows come first, and so get the inner lanes.
    for source, target in sorted(rates, key=lambda ends: abs(x_of(ends[0]) - x_of(ends[1]))):
        label = " + ".join(rates[source, target])
        start = x_of(source)
        end = x_of(target)
        if source is None:
            _draw_arrivals(axes, end, label)
        elif target is None:
            _draw_departures(axes, start, label)
        elif abs(end - start) < 1.5 * _SPACING:
            _draw_straight(axes, start, end, label, has_opposite=(target, source) in rates)
        else:
            lane = _take_lane(detours[_side(start, end)], start, end)
            _draw_detour(axes, start, end, label, lane)
    for index, (state, x) in enumerate(position.items()):
        _draw_box(axes, x, state, colour_of(index))

    top = _extent(detours[_ABOVE])
    bottom = -_extent(detours[_BELOW])
    right = (len(shown) - 1) * _SPACING + _MARGIN
    if len(states) > len(shown):
        note = f"The first {len(shown)} of {len(states)} states."
        axes.text(-0.9, bottom, note, fontsize=8, va="bottom")
    axes.set(xlim=(-_MARGIN, right), ylim=(bottom, top))
    axes.set_axis_off()
    figure.set_size_inches(right + _MARGIN, top - bottom)
    return figure


def _side(start: float, end: float) -> int:
    return _ABOVE if end > start else _BELOW


def _take_lane(detours: list[_Detour], start: float, end: float) -> int:
    """Add a detour in the innermost lane that is free from `start` to `end`."""
    left, right = sorted((start, end))
    used = {other.lane for other in detours if other.left < right and left < other.right}
    lane = 0
    while lane in used:
        lane += 1
    detours.append(_Detour(left, right, lane))
    return lane


def _lane_distance(lane: int) -> float:
    return _FIRST_LANE + _LANE_HEIGHT * lane


def _extent(detours: list[_Detour]) -> float:
    """How far the drawing reaches on the side of these detours."""
    if not detours:
        return _LEAST_EXTENT
    return _lane_distance(max(detour.lane for detour in detours)) + _LABEL_ROOM


def _draw_box(axes: Axes, x: float, state: str, colour: str) -> None:
    sides = [x - _HALF_WIDTH, x + _HALF_WIDTH]
    pale = f"{colour}22"
    axes.fill_between(sides, -_HALF_HEIGHT, _HALF_HEIGHT, facecolor=pale, edgecolor=colour)
    size_that_fits = min(12, 120 / len(state))
    axes.text(x, 0, state, ha="center", va="center", fontsize=size_that_fits, color=INK)


def _draw_arrivals(axes: Axes, x: float, label: str) -> None:
    _draw_arrow(axes, [(x, _OPEN_END), (x, _HALF_HEIGHT)])
    _draw_label(axes, (x, _OPEN_LABEL), label, _ABOVE, _SHORT_LABEL)


def _draw_departures(axes: Axes, x: float, label: str) -> None:
    _draw_arrow(axes, [(x, -_HALF_HEIGHT), (x, -_OPEN_END)])
    _draw_label(axes, (x, -_OPEN_LABEL), label, _BELOW, _SHORT_LABEL)


def _draw_straight(axes: Axes, start: float, end: float, label: str, has_opposite: bool) -> None:
    """Between two boxes side by side."""
    side = _side(start, end)
    y = _PAIR_OFFSET * side if has_opposite else 0
    _draw_arrow(axes, [(start + side * _HALF_WIDTH, y), (end - side * _HALF_WIDTH, y)])
    _draw_label(axes, ((start + end) / 2, y + 0.05 * side), label, side, _SHORT_LABEL)


def _draw_detour(axes: Axes, start: float, end: float, label: str, lane: int) -> None:
    side = _side(start, end)
    y = side * _lane_distance(lane)
    box_edge = side * _HALF_HEIGHT
    inset = side * max(0.42 - 0.08 * lane, 0.1)  # Outer lanes leave nearer the middle of a box.
    leaves_at = start + inset
    enters_at = end - inset
    _draw_arrow(
        axes, [(leaves_at, box_edge), (leaves_at, y), (enters_at, y), (enters_at, box_edge)]
    )
    _draw_label(axes, ((start + end) / 2, y + 0.04 * side), label, side, _LONG_LABEL)


def _draw_arrow(axes: Axes, points: list[Point]) -> None:
    xs, ys = zip(*points[:-1], strict=True)
    axes.plot(xs, ys, color=INK, linewidth=_LINE_WIDTH)
    head = {"arrowstyle": "-|>", "color": INK, "linewidth": _LINE_WIDTH, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", points[-1], points[-2], arrowprops=head)


def _draw_label(axes: Axes, at: Point, text: str, side: int, width: int) -> None:
    wrapped = textwrap.fill(text, width, max_lines=3, placeholder=" ...")
    anchor = "bottom" if side == _ABOVE else "top"
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    axes.text(*at, plain(wrapped), ha="center", va=anchor, fontsize=8, color=INK, bbox=backing)

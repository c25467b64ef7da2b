"""Figures of what a policy does against what it sees."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from peerfield.figures import drawing
from peerfield.model.interventions import Lever
from peerfield.policy_rl.playing import TIME, Decisions, seen_names
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.policy_rl.rules import tree
from peerfield.policy_rl.rules.fitting import efforts, visible_columns
from peerfield.policy_rl.rules.rule import is_given_money, number_text
from peerfield.support.arrays import Floats

_LEAVES = 8  # Of the tree that ranks the observations.
_QUANTILES = 8  # Gives up to twice as many cells along an axis.
_EXAMPLES = {"A poor episode": 0.1, "A middling episode": 0.5, "A good episode": 0.9}
_NEVER_SEEN = "#e4e4e4"
_MAP_HEIGHT = 3.9  # In inches, for each row of maps.
_EXAMPLE_HEIGHT = 1.8


class _Line(NamedTuple):
    label: str
    colour: str
    values: Floats
    """By episode and period."""
    is_effort: bool = False


def response_figure(task: PolicyTask, decisions: Decisions) -> Figure:
    """For each lever, its mean effort over the two observations that matter most to it."""
    levers = task.interventions.levers[: drawing.MOST_PANELS]
    figure, panels = drawing.panels(list(map(_effort_name, levers)), columns=2)
    figure.set_figheight(_MAP_HEIGHT * ((len(levers) + 1) // 2))
    names = seen_names(task)
    seen = decisions.seen[decisions.unforced]
    all_efforts = efforts(task, decisions)[decisions.unforced]
    for axes, effort in zip(panels, all_efforts.T, strict=False):
        across, up = _by_importance(task, seen, effort[:, None])[:2]
        _draw_map(axes, seen[:, across], seen[:, up], effort)
        axes.set(xlabel=drawing.plain(names[across]), ylabel=drawing.plain(names[up]))
    return figure


def examples_figure(task: PolicyTask, decisions: Decisions, reacts: bool) -> Figure:
    """A column for each episode: the true state, what matters most of what is seen, the effort."""
    objectives = decisions.objective[:, -1]
    ranked = np.argsort(objectives, kind="stable")
    quantiles = _EXAMPLES if task.random else {"The episode": 0.5}
    chosen = [ranked[int(quantile * len(ranked))] for quantile in quantiles.values()]
    titles = [f"{name}: {objectives[i]:.3g}" for name, i in zip(quantiles, chosen, strict=True)]

    rows = _example_rows(task, decisions, reacts)
    blank = [""] * len(titles) * (len(rows) - 1)
    figure, panels = drawing.panels(titles + blank, task.model.time_unit, len(titles))
    figure.set_figheight(_EXAMPLE_HEIGHT * len(rows) + 1)
    for index, axes in enumerate(panels):
        row, column = divmod(index, len(chosen))
        name, lines = rows[row]
        if index:
            axes.sharex(panels[0])
        if column:
            axes.sharey(panels[index - 1])
        for label, colour, values, is_effort in lines:
            own = values[chosen[column]]
            label = drawing.plain(label)
            if is_effort:
                axes.stairs(own, task.times, baseline=None, color=colour, lw=2, label=label)
            else:
                axes.plot(task.times[:-1], own, ".-", color=colour, label=label)
        axes.set_ylabel(drawing.plain(name))
        if lines[0].is_effort:
            axes.update_datalim([(task.times[0], 0)])
            axes.autoscale_view()
        axes.label_outer()
    return drawing.add_legend(figure)


def _example_rows(
    task: PolicyTask, decisions: Decisions, reacts: bool
) -> list[tuple[str, list[_Line]]]:
    """The rows of panels that have something to show, with their names."""
    states = [
        _Line(state, drawing.colour_of(index), decisions.shares[..., index])
        for index, state in enumerate(task.model.states)
    ]
    rows = [("true shares", states)]
    if reacts:
        column = _most_watched(task, decisions)
        line = _Line("", drawing.INK, decisions.seen[..., column])
        rows.append((f"{seen_names(task)[column]}, as seen", [line]))
    money = []
    levels = []
    for index, lever in enumerate(task.interventions.levers):
        colour = drawing.colour_of(len(states) + index)
        spent = decisions.spent[..., index]
        level = decisions.levels[..., index]
        if is_given_money(lever):
            money.append(_Line(lever.name, colour, spent, is_effort=True))
            level = level * (spent > 0)
        if lever.takes_strength or not is_given_money(lever):
            levels.append(_Line(lever.name, colour, level, is_effort=True))
    rows += [("money spent", money), ("level", levels)]
    return [(name, lines) for name, lines in rows if lines]


def _effort_name(lever: Lever) -> str:
    return f"Money spent on {lever.name}" if is_given_money(lever) else f"Level of {lever.name}"


def _by_importance(task: PolicyTask, seen: Floats, targets: Floats) -> list[int]:
    """The columns of `seen`, by how much of the targets a tree explains with each."""
    columns = visible_columns(task)
    *_, grown = tree.grow(seen, targets, columns, _LEAVES)
    return sorted(columns, key=lambda column: -grown.gains[column])


def _most_watched(task: PolicyTask, decisions: Decisions) -> int:
    """What best explains the spending, besides the time."""
    free = decisions.unforced
    ranked = _by_importance(task, decisions.seen[free], decisions.spent[free])
    return next(column for column in ranked if column != TIME)


def _draw_map(axes: Axes, across: Floats, up: Floats, effort: Floats) -> None:
    """Cells of equal width between round quantiles, so that rare small values show too."""
    edges = [tree.thresholds_of(values, _QUANTILES) for values in (up, across)]
    cells = (np.searchsorted(edges[0], up), np.searchsorted(edges[1], across))
    counts, totals = np.zeros((2, len(edges[0]) + 1, len(edges[1]) + 1))
    np.add.at(counts, cells, 1)
    np.add.at(totals, cells, effort)
    means = np.ma.masked_where(counts == 0, totals / np.maximum(counts, 1))
    mesh = axes.pcolormesh(means, cmap="viridis", vmin=0, vmax=means.max() or 1)
    axes.figure.colorbar(mesh, ax=axes)
    axes.set_facecolor(_NEVER_SEEN)
    axes.grid(False)
    for axis, ticks in zip((axes.yaxis, axes.xaxis), edges, strict=True):
        axis.set_ticks(1 + np.arange(len(ticks)), list(map(number_text, ticks)), fontsize=9)
    axes.tick_params("x", labelrotation=60)

"""Whether the cells of drawn attributes are fine enough, judged by solving again with fewer."""

from collections.abc import Sequence

import numpy as np

from peerfield.core.observer import Observer
from peerfield.data.networks.network import Network
from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import LeafValues, Node, Program, leaf
from peerfield.meanfield.cohort_cells import Axis
from peerfield.meanfield.cohort_drift import CohortDrift
from peerfield.meanfield.cohort_pieces import switches
from peerfield.meanfield.cohorts import Cohorts
from peerfield.meanfield.solvers.solver import Solver
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import listing

_FINENESSES = (0.8, 0.65)  # One coarser grid could agree by chance.
_MATTERS = 1e-3  # Of the population.
_MATTERS_IN_A_SUBGROUP = 5e-3
_TOLERANCE = 1e-6
_LOOKS = 20
_SAME_CUT = 1e-6  # These two are in cells.
_CLOSE_CUTS = 2
_ENOUGH_CELLS = 32  # For each attribute, in a model that cannot be tried.


def coarse_cells(level: str, model: Model, network: Network | None, cohorts: Cohorts) -> list[str]:
    """A warning if fewer cells would change a state or a subgroup, at the model's own values."""
    axes = [axis for axis in cohorts.cells.axes if not axis.is_binary]
    if not axes:
        return []
    effect = _effect_of_fewer(model, network, cohorts, axes)
    values = model.process.leaf_values({})
    for axis in axes:
        if any(_has_close_cuts(rate, axis, values) for rate in cohorts.rates):
            effect = effect or f"which are too wide to tell apart two tests of {axis.name}"
    if not effect:
        return []
    counts = listing([f"{axis.count} classes of {axis.name}" for axis in axes])
    return [
        f"The level {level} approximates drawn attributes: it has {counts}, {effect}. The level "
        "agents holds this."
    ]


def _effect_of_fewer(
    model: Model, network: Network | None, cohorts: Cohorts, axes: Sequence[Axis]
) -> str:
    """In words, or nothing if it does not matter."""
    fine = _path(model, network, cohorts)
    for fineness in _FINENESSES:
        coarse = None if fine is None else _path(model, network, Cohorts(model, network, fineness))
        if fine is None or coarse is None:
            are_few = min(axis.count for axis in axes) < _ENOUGH_CELLS
            return "which may be too few" if are_few else ""
        everyone = fine[: len(model.states)].sum(axis=0).max() or 1
        gap = np.abs(fine - coarse).max() / everyone
        within = _gap_in_subgroups(model, fine, coarse)
        if within >= max(_MATTERS_IN_A_SUBGROUP, 2 * gap):
            return f"and with somewhat fewer the result moves by {100 * within:.1f} % of a subgroup"
        if gap >= _MATTERS:
            return f"and with somewhat fewer the result moves by {100 * gap:.1f} % of the people"
    return ""


def _gap_in_subgroups(model: Model, fine: Floats, coarse: Floats) -> float:
    """The largest, as a share of the most who are ever counted under the same condition."""
    subgroups = model.process.subgroups
    gaps = [0.0]
    for condition in {subgroup.condition for subgroup in subgroups}:
        rows = [
            row
            for row, one in enumerate(subgroups, len(model.states))
            if one.condition is condition
        ]
        gaps.append(np.abs(fine[rows] - coarse[rows]).max() / (fine[rows].max() or 1))
    return max(gaps)


def _has_close_cuts(rate: Node, axis: Axis, values: LeafValues) -> bool:
    """Whether it singles out a range so narrow that any number of cells would fail alike."""
    in_cells = axis.values(values, 1)
    known = {**values, leaf("attribute", axis.name): np.stack([in_cells.low[0], in_cells.high[0]])}
    cuts = []
    for test in switches([rate], axis.name):
        gap = Program([test.args[0] - test.args[-1]])
        if test.op in COMPARISONS and gap.inputs and known.keys() >= set(gap.inputs):
            low, high = np.broadcast_to(gap.on_arrays(known)[0], (2, axis.count))
            cells = np.flatnonzero(((low < 0) != (high < 0)) & (axis.widths > _MATTERS))
            cuts += list(cells + low[cells] / (low[cells] - high[cells]))
    distances = np.diff(np.sort(cuts))
    return bool(((distances > _SAME_CUT) & (distances < _CLOSE_CUTS)).any())


def _path(model: Model, network: Network | None, cohorts: Cohorts) -> Floats | None:
    """By state or subgroup, and time. None if the model has no end, or fails."""
    if model.end is None:
        return None
    process = model.process
    values = process.leaf_values({})
    traced = Observer(process, model.start).traced
    solver = Solver(
        process, CohortDrift(process, network, cohorts, traced), model.start, _TOLERANCE
    )
    unknowns = np.zeros((1, solver.size))
    unknowns[0, : len(process.states)] = process.own_sizes
    unknowns[:, traced:] = cohorts.unknowns(process.own_sizes[None], values)
    times = np.unique(np.linspace(model.start, model.end, _LOOKS + 1))
    path = np.zeros((solver.size, 1, len(times)))
    if solver.solve(solver.constants(values, 1), unknowns, model.start, times, path):
        return None
    sizes = path[: len(process.states)]
    if process.subgroups:
        sizes = np.vstack(
            [sizes, cohorts.subgroup_sizes(np.moveaxis(path[traced:], 0, -1), values)]
        )
    return sizes[:, 0]

"""The sizes of subgroups, which are read off the cohorts and so need no equations of their own."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from peerfield.expressions.tree import LeafValues, Node, Program, apply, leaf, of_rows, rewrite
from peerfield.meanfield.cohort_cells import Cells
from peerfield.meanfield.cohort_kinds import Kinds
from peerfield.meanfield.cohort_pieces import AFTER, BEFORE, OF_CELL, OWN, mean_in_cell
from peerfield.support.arrays import Floats, Numbers

_BLOCK = 200_000  # The most numbers in one of a program's many registers.


class Condition:
    """One that picks a subgroup."""

    def __init__(self, condition: Node, kinds: Kinds, cells: Cells) -> None:
        self._cells = cells
        is_met = apply("!=", condition, 0)
        columns = {part: leaf("part", part) for part in kinds.parts_of([is_met])}
        self._program = Program([mean_in_cell(rewrite([is_met], columns.get)[0], cells.axes)])
        self._has_cells = any(node.op == OF_CELL for node in self._program.inputs)
        self._profiles = kinds.profiles([is_met], self._has_cells)
        self.merged = self._profiles.merged

    def sizes(self, people: Floats, values: LeafValues) -> Floats:
        """Those who meet it, by row, time and state, of `people` by those and by kind and cell."""
        rows, times, states = people.shape[:3]
        profiles = len(self._profiles.kind)
        per_time = states * profiles * self._cells.count if self._has_cells else 0
        some_times = min(max(_BLOCK // max(per_time, 1), 1), times) if per_time else times
        some_rows = max(_BLOCK // max(per_time * some_times, profiles), 1)
        sizes = np.empty((rows, times, states))
        for row, time in product(range(0, rows, some_rows), range(0, times, some_times)):
            block = slice(row, row + some_rows), slice(time, time + some_times)
            own = people[block]
            shares = self._shares(own, of_rows(values, block[0]))
            sizes[block] = (own * shares).sum(axis=(-2, -1))
        return sizes

    def _shares(self, people: Floats, values: LeafValues) -> Floats:
        """The share of each entry who meet it, in a shape that broadcasts."""
        profiles = self._profiles
        known = {node: self._leaf(node, people, values) for node in self._program.inputs}
        met = self._program.on_arrays(known)[0] * profiles.share[:, None]
        return profiles.by_kind(met, axis=-2)

    def _leaf(self, node: Node, people: Floats, values: LeafValues) -> Numbers:
        if node.op == "parameter":
            return np.reshape(values[node], (-1, 1, 1, 1, 1))
        if node.op == "part":
            return self._profiles.values[node.value][:, None]
        name, which = node.value
        index = self._cells.names.index(name)
        if which not in (BEFORE, OWN, AFTER):
            in_cells = self._cells.values(index, values, len(people))._asdict()[which]
            return np.expand_dims(in_cells, (1, 2, 3))
        people = people[..., self._profiles.kind, :]
        if which == OWN:
            return people
        offset, scale = self._cells.neighbours(index)[which == AFTER]
        return np.asarray(people[..., np.arange(self._cells.count) + offset] * scale)


class Subgroups:
    """Those of a model, each given as its states and its condition."""

    def __init__(
        self, subgroups: Sequence[tuple[tuple[int, ...], Node]], kinds: Kinds, cells: Cells
    ) -> None:
        self._subgroups = subgroups
        distinct = dict.fromkeys(condition for _, condition in subgroups)
        self._conditions = {one: Condition(one, kinds, cells) for one in distinct}
        self.merged = any(one.merged for one in self._conditions.values())

    def sizes(self, people: Floats, values: LeafValues) -> Floats:
        """By subgroup, row and time, of `people` by row, time, state, kind and cell."""
        # With noise, a small cohort can be negative. Complements still add up after this clipping.
        whole = np.maximum(people.sum(axis=(-2, -1)), 0)
        meeting = {
            node: np.clip(one.sizes(people, values), 0, whole)
            for node, one in self._conditions.items()
        }
        sizes = [meeting[node][..., list(states)].sum(axis=-1) for states, node in self._subgroups]
        return np.array(sizes)

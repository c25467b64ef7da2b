"""Taking the people with the highest scores out of cohorts, for `[seeding]` and for a `target`."""

from collections.abc import Sequence

import numpy as np

from peerfield.expressions.tree import LeafValues, Node, Program, leaf, leaves, rewrite
from peerfield.meanfield.cohort_cells import Cells
from peerfield.meanfield.cohort_kinds import Kinds
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError

_PARTS_OF_A_CELL = 32  # A score is taken at about so many points in each.


class Ranking:
    """People are ranked by their own values, even where a kind holds several."""

    def __init__(self, scores: Sequence[Node], kinds: Kinds, cells: Cells, what: str) -> None:
        """`what` names the scores in a message."""
        self._what = what
        self._cells = cells
        used = {node.value for node in leaves(scores, "attribute")}
        self._is_scored = [axis.name in used for axis in cells.axes]
        divisible = [axis for axis in cells.axes if axis.name in used and not axis.is_binary]
        parts = round(_PARTS_OF_A_CELL ** (1 / max(len(divisible), 1)))
        self._parts = [parts if axis in divisible else 1 for axis in cells.axes]
        self._profiles = kinds.profiles(scores, with_cells=bool(divisible))
        self.merged = self._profiles.merged
        columns = {part: leaf("part", part) for part in self._profiles.values}
        self._program = Program(rewrite(scores, columns.get))
        self._parameters = leaves(scores, "parameter")

    def take(self, people: Floats, amounts: Sequence[float], values: LeafValues) -> list[Floats]:
        """For each score in turn, the amount with the highest among those left.

        `people`, and each that is taken from them, are by kind and cell.
        """
        profiles = self._profiles
        grid = people.reshape(len(people), *self._cells.shape)
        unscored = [1 + index for index, scored in enumerate(self._is_scored) if not scored]
        whole = grid.sum(axis=tuple(unscored), keepdims=True)
        # Each axis of cells is followed by one for their parts.
        left = (whole[profiles.kind].T * profiles.share).T
        shape = [len(left)]
        for count, parts in zip(whole.shape[1:], self._parts, strict=True):
            shape += [count, parts]
        of_parts = tuple(range(2, len(shape), 2))
        left = np.broadcast_to(np.expand_dims(left, of_parts), shape) / np.prod(self._parts)

        taken = []
        for score, amount in zip(self._scores(values, len(shape)), amounts, strict=True):
            chosen = left * share_taken(left, np.broadcast_to(score, shape), amount)
            left = left - chosen
            share = profiles.by_kind(chosen.sum(axis=of_parts), 0) / np.where(whole > 0, whole, 1)
            taken.append((grid * np.minimum(share, 1)).reshape(people.shape))
        return taken

    def _scores(self, values: LeafValues, dimensions: int) -> list[Floats]:
        known: dict[Node, Numbers] = {node: values[node] for node in self._parameters}
        for part, column in self._profiles.values.items():
            known[leaf("part", part)] = column.reshape(-1, *[1] * (dimensions - 1))
        for index, (axis, parts) in enumerate(zip(self._cells.axes, self._parts, strict=True)):
            if self._is_scored[index]:
                later = [1] * (dimensions - 3 - 2 * index)
                within = axis.within(values, parts)
                known[leaf("attribute", axis.name)] = within.reshape(-1, parts, *later)
        scores = self._program.on_arrays(known)
        if any(np.isnan(score).any() for score in scores):
            raise PeerfieldError(
                f"{self._what} is not a number for some people. Guard its division, log or root."
            )
        return scores


def share_taken(people: Floats, scores: Floats, amount: float) -> Floats:
    """Of each entry. Equal scores give equal shares."""
    _, level = np.unique(-scores.ravel(), return_inverse=True)
    sizes = np.bincount(level, people.ravel())
    higher = sizes.cumsum() - sizes
    shares = np.clip(amount - higher, 0, sizes) / np.where(sizes > 0, sizes, 1)
    return np.asarray(shares[level].reshape(people.shape))

"""A small regression tree with round thresholds: CART (Breiman et al., 1984), grown best first."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peerfield.policy_rl.rules.rule import Condition
from peerfield.support.arrays import Floats, Integers

_QUANTILES = 25
_SAME_VALUE = 1e-9  # Relative. Values this close differ only by rounding error.
_LEAST_GAIN = 1e-3  # Of the whole sum of squares.
_DEEPEST = 3


class Leaf(NamedTuple):
    rows: Integers
    conditions: tuple[Condition, ...] = ()
    """Those that pick its rows from what the leaves before it have left."""
    depth: int = 0


class Tree(NamedTuple):
    leaves: list[Leaf]
    gains: Floats
    """For each column, the sum of squares that its splits explain."""


class _Split(NamedTuple):
    gain: float
    condition: Condition
    """It holds on the side with the larger targets."""


def roundest_between(low: float, high: float) -> float:
    """The midpoint, rounded as far as it can be while it stays clear of both ends."""
    middle = (low + high) / 2
    margin = (high - low) / 100
    decimals = -math.ceil(math.log10(high - low))
    while not low + margin < round(middle, decimals) < high - margin:
        decimals += 1
    return round(middle, decimals) + 0.0  # Not -0.0.


def grow(seen: Floats, targets: Floats, columns: Sequence[int], most_leaves: int) -> Iterator[Tree]:
    """The trees of one leaf, two, and so on. Both arrays have a row for each decision."""
    thresholds = {column: thresholds_of(seen[:, column]) for column in columns}
    bins = {column: np.searchsorted(thresholds[column], seen[:, column]) for column in columns}
    centred = targets - targets.mean(axis=0)
    least_gain = max(_LEAST_GAIN * (centred**2).sum(), _SAME_VALUE * (targets**2).sum())

    def best_split(leaf: Leaf) -> _Split:
        splits = [_Split(0.0, Condition(0, True, 0.0))]
        for column in columns if leaf.depth < _DEEPEST else ():
            own_bins = bins[column][leaf.rows]
            splits += _best_split(column, thresholds[column], own_bins, centred[leaf.rows])
        return max(splits, key=lambda split: split.gain)

    leaves = [Leaf(np.arange(len(seen)))]
    splits = [best_split(leaves[0])]
    gains = np.zeros(seen.shape[1])
    while True:
        yield Tree(leaves.copy(), gains.copy())
        index = int(np.argmax([split.gain for split in splits]))
        gain, condition = splits[index]
        if len(leaves) == most_leaves or gain <= least_gain:
            return
        rows, conditions, depth = leaves[index]
        holds = condition.holds(seen[rows])
        halves = [
            Leaf(rows[holds], (*conditions, condition), depth + 1),
            Leaf(rows[~holds], conditions, depth + 1),
        ]
        leaves[index : index + 1] = halves
        splits[index : index + 1] = map(best_split, halves)
        gains[condition.column] += gain


def thresholds_of(values: Floats, quantiles: int = _QUANTILES) -> Floats:
    """Between quantiles of the values, and of the distinct ones, so that rare values count too."""
    distinct, counts = np.unique(values, return_counts=True)
    shares = np.linspace(0, 1, quantiles)
    # Where many are at the very end, as with no cases, any step away from it may matter.
    ends = [*distinct[: 1 + (counts[0] > 1)], *distinct[-1 - (counts[-1] > 1) :]]
    edges = np.union1d(np.quantile(values, shares, method="nearest"), ends)
    edges = np.union1d(np.quantile(distinct, shares, method="nearest"), edges)
    apart = np.diff(edges) > _SAME_VALUE * np.abs(edges).max()
    pairs = zip(edges[:-1][apart].tolist(), edges[1:][apart].tolist(), strict=True)
    return np.array([roundest_between(low, high) for low, high in pairs])


def _best_split(column: int, thresholds: Floats, bins: Integers, targets: Floats) -> list[_Split]:
    """The best on this column, if there is any."""
    size = len(thresholds) + 1
    counts = np.bincount(bins, minlength=size).cumsum()
    sums = np.array([np.bincount(bins, target, size).cumsum() for target in targets.T])
    (places,) = np.nonzero((counts > 0) & (counts < len(bins)))
    if not len(places):
        return []
    below = counts[places]
    above = len(bins) - below
    rise = (sums[:, -1:] - sums[:, places]) / above - sums[:, places] / below
    gains = (rise**2).sum(axis=0) * below * above / len(bins)
    best = gains.argmax()
    threshold = float(thresholds[places[best]])
    return [_Split(gains[best], Condition(column, bool(rise[:, best].sum() > 0), threshold))]

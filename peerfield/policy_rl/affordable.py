"""The highest strength of a lever that each episode's money pays for, to within 1e-9.

A cost that is a straight line in the strength is solved. Any other may fall as well as rise, so a
grid finds the last interval that begins within reach, and bisection goes on from there.
A dip in the cost that lies wholly between two points of the grid is missed.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from peerfield.core.budget import ROUNDING
from peerfield.expressions.tree import Node, containing
from peerfield.model.interventions import STRENGTH
from peerfield.support.arrays import Floats

Cost = Callable[[Floats], Floats]
"""From a strength for each episode, or a column of strengths for all, to what they cost."""

_RESOLUTION = 2.0**-30  # Every strength is a multiple of it.
_GRID_INTERVALS = 64
_GRID = np.linspace(0, 1, _GRID_INTERVALS + 1)[:, None]


def highest_affordable(formula: Node, cost_at: Cost, money: Floats) -> Floats:
    """0 where there is none. `cost_at` is in proportion to `formula`."""
    limit = money * ROUNDING
    if not _is_straight(formula):
        return _searched(cost_at, limit)
    least = cost_at(np.zeros(len(money)))
    most = cost_at(np.ones(len(money)))
    in_between = (least <= limit) & (limit < most)
    strength = np.where(most <= limit, 1.0, 0.0)
    if not in_between.any():
        return strength
    np.divide(limit - least, most - least, out=strength, where=in_between)
    strength = np.floor(strength / _RESOLUTION) * _RESOLUTION
    # Rounding can leave the solution a step to either side.
    higher = np.minimum(strength + _RESOLUTION, 1)
    missed = in_between & ((cost_at(strength) > limit) | (cost_at(higher) <= limit))
    return np.where(missed, _searched(cost_at, limit), strength) if missed.any() else strength


def _searched(cost_at: Cost, limit: Floats) -> Floats:
    allowed = (cost_at(_GRID) <= limit) | (_GRID == 0)
    low: Floats = 1 - allowed[::-1].argmax(axis=0) / _GRID_INTERVALS
    if (low == 1).all():
        return low
    step = 1 / _GRID_INTERVALS
    while step > _RESOLUTION:
        step /= 2
        trial = np.minimum(low + step, 1)
        low = np.where(cost_at(trial) <= limit, trial, low)
    return low


@lru_cache(maxsize=256)
def _is_straight(formula: Node) -> bool:
    """Whether the strength is only ever added, scaled, or chosen by a test of something else."""
    varying = containing([formula], lambda node: node is STRENGTH)

    def keeps_straight(node: Node) -> bool:
        varies = [arg in varying for arg in node.args]
        if node.op == "*":
            return not all(varies)
        if node.op == "/":
            return not varies[1]
        if node.op == "if":
            return not varies[0]
        return node is STRENGTH or node.op in ("+", "-")

    return all(map(keeps_straight, varying))

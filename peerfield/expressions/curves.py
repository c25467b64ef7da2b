"""A function of time that is given by its values at some times, its *knots*.

A *piece* is the stretch between two knots. Piece `p` follows the first `p` knots, so the first and
the last piece have no end, and there the curve is flat. A knot belongs to the piece that it begins.
"""

import math
import sys
from bisect import bisect_right
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from peerfield.support.arrays import Floats, Numbers

BEGIN, WIDTH, VALUE, RISE, END = range(5)
"""The columns of `Curve.pieces`."""

NEVER = sys.float_info.max
"""Where the last piece ends. It is finite, so that it differs from itself by 0."""


class Curve:
    """Equal if its content is, so that it can be a leaf's value. The times must rise."""

    def __init__(self, name: str, times: ArrayLike, values: ArrayLike, linear: bool) -> None:
        self.name = name
        self.linear = linear
        heights = np.asarray(values, float)
        # Solvers stop at each knot, so those at which nothing happens are dropped.
        matters = np.r_[True, heights[1:] != heights[:-1]]
        if linear:
            matters[:-1] |= heights[1:] != heights[:-1]
        self.times: Floats = np.asarray(times, float)[matters]
        self.values: Floats = heights[matters]
        self._content = (name, self.times.tobytes(), self.values.tobytes(), linear)
        self._hash = hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._content == other._content

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[object, ...]:
        return Curve, (self.name, self.times, self.values, self.linear)

    def __repr__(self) -> str:
        return f"<Curve {self.name}>"

    @property
    def shortest_piece(self) -> float:
        return float(np.diff(self.times).min(initial=math.inf))

    @cached_property
    def pieces(self) -> Floats:
        """A row for each piece."""
        table = np.zeros((len(self.times) + 1, END + 1))
        table[:, BEGIN] = np.r_[self.times[0], self.times]
        table[:, WIDTH] = np.r_[1.0, np.diff(self.times), 1.0]
        table[:, VALUE] = np.r_[self.values[0], self.values]
        table[1:-1, RISE] = np.diff(self.values) if self.linear else 0.0
        table[:, END] = np.r_[self.times, NEVER]
        return table

    @cached_property
    def minima(self) -> Floats:
        return _sparse_table(self.values, np.minimum, math.inf)

    @cached_property
    def maxima(self) -> Floats:
        return _sparse_table(self.values, np.maximum, -math.inf)

    @cached_property
    def _lists(self) -> tuple[list[float], list[list[float]]]:
        """The times and the pieces, as plain Python reads them fastest."""
        return self.times.tolist(), self.pieces.tolist()

    def _piece(self, time: float) -> int:
        return bisect_right(self._lists[0], time)

    def at(self, time: float) -> float:
        # By the share of the piece gone, since a slope could take it below 0 by rounding.
        piece = self._lists[1][self._piece(time)]
        return piece[VALUE] + piece[RISE] * min((time - piece[BEGIN]) / piece[WIDTH], 1.0)

    def at_each(self, times: Numbers) -> Any:
        piece = self.pieces[np.searchsorted(self.times, times, side="right")]
        gone = np.minimum((times - piece[..., BEGIN]) / piece[..., WIDTH], 1.0)
        return piece[..., VALUE] + piece[..., RISE] * gone

    def next_knot(self, time: float) -> float:
        """The first after this time."""
        return self._lists[1][self._piece(time)][END]

    def least_knot(self, since: float, until: float) -> float:
        """The least value at a knot after `since` and up to `until`. Infinite if there is none."""
        return float(self.values[self._piece(since) : self._piece(until)].min(initial=math.inf))

    def greatest_knot(self, since: float, until: float) -> float:
        return float(self.values[self._piece(since) : self._piece(until)].max(initial=-math.inf))


def _sparse_table(
    values: Floats, extreme: Callable[[Floats, Floats], Floats], of_none: float
) -> Floats:
    """Row `r` holds the extreme of the `2^r // 2` values from each on (Bender and Farach-Colton
    2000). Any stretch is two such runs, from the row of its length's number of bits.
    """
    count = len(values)
    table = np.full((count.bit_length() + 1, count + 1), of_none)
    table[1, :count] = values
    for row in range(2, len(table)):
        half = 2 ** (row - 2)
        table[row, :-half] = extreme(table[row - 1, :-half], table[row - 1, half:])
    return table

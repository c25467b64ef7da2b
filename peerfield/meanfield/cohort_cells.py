"""Drawn attributes as a grid of *cells*, each of which is an interval of ranks in every attribute.

A cell's people have the value at its *node*. Nodes and widths are those of a quadrature rule for
the normal score of the rank, so smooth rates converge faster than any power of the cells' number.
The grid needs no parameter, except that the two cells of a Bernoulli attribute meet at 1 - p.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from peerfield.expressions.tree import LeafValues, Node, Program, leaf
from peerfield.support.arrays import Floats, Integers, Numbers
from peerfield.support.errors import warn

FINEST = 96
"""The most cells for one attribute."""
FEWEST = 2

_REACH = 5.0  # Normal scores. Three people in ten million lie beyond it on each side.
_MOST_GAUSSIAN = 10  # With more nodes, Gauss's rule would reach far beyond that.
_OUTERMOST_RANK = 1e-9  # In place of 0, where a quantile may be infinite.


class Values(NamedTuple):
    """Of one attribute, by row of parameter values and cell."""

    low: Floats
    node: Floats
    high: Floats
    bend: Floats
    """A share u of the way from `low` to `high` has u + bend u (1 - u) of the cell below it."""


class Neighbour(NamedTuple):
    """The next cell in one direction, for each cell. At the grid's end it is the cell itself."""

    offset: Integers
    scale: Floats
    """The cell's width over the neighbour's."""


class Axis:
    """The cells of one attribute."""

    def __init__(self, name: str, quantile: Node, count: int) -> None:
        self.name = name
        self.is_binary = is_binary(quantile)
        self.count = FEWEST if self.is_binary else count
        self._rank = leaf("rank", name)
        self._program = Program([quantile.args[1] if self.is_binary else quantile])
        self._nodes, self.widths = _quadrature(self.count)
        edges = np.r_[0, self.widths.cumsum()]
        self._edges = np.clip(edges, _OUTERMOST_RANK, 1 - _OUTERMOST_RANK)

    def _evaluate(self, values: LeafValues, rows: int, ranks: Floats) -> Floats:
        columns: dict[Node, Numbers] = {self._rank: ranks}
        for node in self._program.inputs:
            if node is not self._rank:
                columns[node] = np.reshape(values[node], (-1, 1))
        return np.broadcast_to(self._program.on_arrays(columns)[0], (rows, len(ranks)))

    def weights(self, values: LeafValues, rows: int) -> Floats:
        """By row, the share of people in each cell."""
        if not self.is_binary:
            return np.broadcast_to(self.widths, (rows, self.count))
        without = np.clip(self._evaluate(values, rows, np.zeros(1)), 0, 1)
        return np.hstack([without, 1 - without])

    def values(self, values: LeafValues, rows: int) -> Values:
        if self.is_binary:
            outcomes = np.broadcast_to([0.0, 1.0], (rows, self.count))
            return Values(outcomes, outcomes, outcomes, 0 * outcomes)
        edges = self._evaluate(values, rows, self._edges)
        low = edges[:, :-1]
        high = edges[:, 1:]
        node = self._evaluate(values, rows, self._nodes)
        below_node = (self._nodes - self._edges[:-1]) / self.widths
        with np.errstate(all="ignore"):
            way = (node - low) / (high - low)
            bend = np.nan_to_num((below_node - way) / (way * (1 - way)))
        return Values(low, node, high, np.clip(bend, -1, 1))  # Any more would not be monotone.

    def within(self, values: LeafValues, parts: int) -> Floats:
        """For one row, the attribute in each of so many equal parts of every cell."""
        if self.is_binary:
            return np.repeat([0.0, 1.0], parts)
        middles = (np.arange(parts) + 0.5) / parts
        ranks = self._edges[:-1, None] + np.outer(np.diff(self._edges), middles)
        return np.asarray(self._evaluate(values, 1, ranks.ravel())[0])

    def cell_of(self, ranks: Floats, values: LeafValues) -> Integers:
        return np.searchsorted(self.weights(values, 1)[0].cumsum()[:-1], ranks)


class Cells:
    """Every combination of the axes' cells. Without any axis, there is one cell."""

    def __init__(self, attributes: Mapping[str, Node], counts: Mapping[str, int]) -> None:
        self.axes = [Axis(name, attributes[name], count) for name, count in counts.items()]
        self.names = list(counts)
        self.shape = tuple(axis.count for axis in self.axes)
        self.count = math.prod(self.shape)
        self._places = np.indices(self.shape).reshape(len(self.axes), self.count)
        """By axis and cell, its place along that axis."""

    def weights(self, values: LeafValues, rows: int) -> Floats:
        """By row, the share of people in each cell."""
        weights = np.ones((rows, self.count))
        for axis, places in zip(self.axes, self._places, strict=True):
            weights *= axis.weights(values, rows)[:, places]
        return weights

    def values(self, index: int, values: LeafValues, rows: int) -> Values:
        """Those of one axis, in every cell."""
        along = self.axes[index].values(values, rows)
        return Values(*(column[:, self._places[index]] for column in along))

    def neighbours(self, index: int) -> tuple[Neighbour, Neighbour]:
        """Those before and after, along one axis."""
        axis = self.axes[index]
        places = self._places[index]
        stride = math.prod(self.shape[index + 1 :])

        def towards(direction: int) -> Neighbour:
            others = np.clip(places + direction, 0, axis.count - 1)
            return Neighbour((others - places) * stride, axis.widths[places] / axis.widths[others])

        return towards(-1), towards(1)

    def reweigh(self, places: Floats, first: LeafValues, old: LeafValues, new: LeafValues) -> None:
        """Move those whom a change of p gives the other outcome, since people keep their ranks.

        `places` is by row, kind of person, cell and state. The run began with the values `first`.
        """
        rows, kinds, _, states = places.shape
        grid = places.reshape(rows, kinds, *self.shape, states)
        for index, axis in enumerate(self.axes):
            if not axis.is_binary:
                continue
            began, was, now = (axis.weights(values, rows) for values in (first, old, new))
            if ((now - was) * (was - began) < 0).any():
                warn(
                    f"The chance of {axis.name} has changed both ways in a run. Equations then "
                    "take random people to change back, not those who changed last. The level "
                    "agents holds this."
                )
            leaving = np.maximum(was - now, 0) / np.where(was > 0, was, 1)
            outcomes = np.moveaxis(grid, (0, 2 + index), (-2, -1))
            movers = outcomes * leaving
            outcomes += movers[..., ::-1] - movers


def is_binary(quantile: Node) -> bool:
    """Whether it is that of a Bernoulli distribution."""
    return quantile.op == ">" and quantile.args[0].op == "rank"


def share_out(needs: Sequence[float], most: float) -> list[int]:
    """Numbers of cells in proportion to `needs`, whose product is within `most` if it can be."""
    counts = [FINEST] * len(needs)
    while math.prod(counts) > most and max(counts, default=0) > FEWEST:
        spare = [(count > FEWEST) * count / need for count, need in zip(counts, needs, strict=True)]
        counts[int(np.argmax(spare))] -= 1
    return counts


def _quadrature(count: int) -> tuple[Floats, Floats]:
    """The nodes' ranks, and their weights. Laid end to end, each weight covers its own node."""
    if count <= _MOST_GAUSSIAN:
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
    else:
        scores = _REACH * (2 * np.arange(count) + 1 - count) / count
        weights = np.exp(-(scores**2) / 2)
    return ndtr(scores), weights / weights.sum()

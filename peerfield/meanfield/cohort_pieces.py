"""The mean of an expression over the people of one state in one cell of ranks.

A test such as `share(A) >= theta` cuts a cell into *pieces*, and the expression is taken in each.
The mean therefore changes continuously with the parameters and the state.

The people of a state are not spread evenly over the pieces: those who pass a test may have left
already. So their density is taken to step from that in the cell before to that in the cell after,
at the place that gives the cell its own content. This is the subcell resolution of Harten (1989),
"ENO schemes with subcell resolution". It is exact once a front has come to rest.
"""

from collections.abc import Sequence
from itertools import pairwise

from peerfield.expressions.tree import (
    ONE,
    ZERO,
    Node,
    add_up,
    apply,
    containing,
    leaf,
    rewrite,
    walk,
)
from peerfield.meanfield.cohort_cells import Axis, Values

OF_CELL = "cell"
"""The kind of leaf that a mean reads. Its value is an attribute's name, and one of `Values` or of
the three below."""
BEFORE = "before"
OWN = "own"
AFTER = "after"
"""The people of the state in a cell and in its neighbours, scaled to the cell's own width."""

_TWO_SIDED = ("<", "<=", ">", ">=", "min", "max")
_MOST_PIECES = 64  # Any further tests are taken at the node.


def mean_in_cell(expression: Node, axes: Sequence[Axis]) -> Node:
    """It has leaves `OF_CELL` in place of the drawn attributes."""
    at_nodes = {leaf("attribute", axis.name): leaf(OF_CELL, (axis.name, "node")) for axis in axes}
    finest_first = sorted(axes, key=lambda axis: -axis.count)
    names = [axis.name for axis in finest_first if not axis.is_binary]
    return rewrite([_mean(expression, names, at_nodes, _MOST_PIECES)], at_nodes.get)[0]


def mean_between(expression: Node, name: str, low: Node, high: Node) -> Node:
    """The mean for people whose attribute `name` is spread evenly from `low` to `high`."""
    middle = (low + high) / 2
    known = dict(zip(Values._fields, (low, middle, high, ZERO), strict=True))
    mean = _mean(expression, [name], {}, _MOST_PIECES)
    return rewrite(
        [mean], lambda node: known.get(node.value[1], ONE) if node.op == OF_CELL else None
    )[0]


def switches(expressions: Sequence[Node], name: str) -> list[Node]:
    """The parts that jump or have a kink as this attribute changes."""
    attribute = leaf("attribute", name)
    varying = containing(expressions, lambda node: node is attribute)
    kinds = (*_TWO_SIDED, "abs", "floor")
    return [node for node in walk(expressions) if node in varying and node.op in kinds]


def _mean(expression: Node, names: Sequence[str], at_nodes: dict[Node, Node], most: int) -> Node:
    if not names:
        return expression
    name, *others = names
    attribute = leaf("attribute", name)
    # A test of several attributes cuts along one. Over the others, its mean is then smooth.
    tests = switches([expression], name)
    elsewhere = {node: value for node, value in at_nodes.items() if node is not attribute}
    settled = dict(zip(tests, rewrite(tests, elsewhere.get), strict=True))
    expression = rewrite([expression], settled.get)[0]

    low, node, high, bend = (leaf(OF_CELL, (name, field)) for field in Values._fields)
    distinct = {(frozenset(test.args), test.op == "floor"): test for test in settled.values()}
    cuts = _in_order([_cut(test, attribute, low, high) for test in distinct.values()][: most - 1])
    if not cuts:
        at_node = rewrite([expression], {attribute: node}.get)[0]
        return _mean(at_node, others, at_nodes, most)

    below = [ZERO, *(_share_below(cut + bend * cut * (1 - cut), name) for cut in cuts), ONE]
    terms = []
    for (begin, end), (lower, upper) in zip(
        pairwise([ZERO, *cuts, ONE]), pairwise(below), strict=True
    ):
        value = low + begin * (high - low) + (end - begin) * (node - low)
        in_piece = rewrite([expression], {attribute: value}.get)[0]
        mean = _mean(in_piece, others, at_nodes, most // (len(cuts) + 1))
        has_people = apply(">", end, begin) * apply(">", upper, lower)
        terms.append(apply("if", has_people, (upper - lower) * mean, 0))
    return add_up(terms)


def _cut(test: Node, attribute: Node, low: Node, high: Node) -> Node:
    """How far from `low` to `high` the test changes, by linear interpolation. 0 if it does not."""
    gap = test.args[0] - test.args[1] if test.op in _TWO_SIDED else test.args[0]
    first, last = (rewrite([gap], {attribute: end}.get)[0] for end in (low, high))
    crossed = apply("floor", apply("max", first, last)) if test.op == "floor" else ZERO
    way = (first - crossed) / (first - last)
    return apply("if", _is_inside(way), way, 0)


def _is_inside(way: Node) -> Node:
    """False of NaN too."""
    return apply(">", way, 0) * apply("<", way, 1)


def _in_order(values: list[Node]) -> list[Node]:
    """An insertion sort, written out."""
    ordered: list[Node] = []
    for value in values:
        for index, earlier in enumerate(ordered):
            ordered[index] = apply("min", earlier, value)
            value = apply("max", earlier, value)
        ordered.append(value)
    return ordered


def _share_below(part: Node, name: str) -> Node:
    """The share of the state's people in a cell who are in this first part of its ranks."""
    before, own, after = (
        apply("max", leaf(OF_CELL, (name, which)), 0) for which in (BEFORE, OWN, AFTER)
    )
    step = (own - after) / (before - after)
    stepped = before * apply("min", part, step) + after * apply("max", part - step, 0)
    return apply("if", _is_inside(step), apply("min", stepped / own, 1), part)

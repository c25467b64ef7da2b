"""Interval arithmetic: from an expression, two others that bound it while its leaves range.

Agents use the bounds to simulate changing rates exactly, and solvers to find jumps in time.
A bound is never too tight. Where none is known it is infinite or NaN, and the caller tries
again on narrower ranges.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from peerfield.expressions.operations import COMPARISONS, OPERATIONS, Falling, Rising, Wave
from peerfield.expressions.tree import Node, Term, apply, walk

Range = tuple[Node, Node]


def bound(roots: Sequence[Node], ranges: Mapping[Node, Range]) -> list[Range]:
    """The lower and upper bound of each root, while each leaf of `ranges` stays in its range."""
    known: dict[Node, Range] = {}
    for node in walk(roots):
        args = [known[arg] for arg in node.args]
        if node in ranges:
            known[node] = ranges[node]
        elif all(known[arg] == (arg, arg) for arg in node.args):
            known[node] = node, node
        else:
            known[node] = _bound_operation(node.op, args)
    return [known[root] for root in roots]


def magnitude(span: Range) -> Node:
    """The largest absolute value in a range."""
    return apply("max", apply("abs", span[0]), apply("abs", span[1]))


def _hull(values: Sequence[Node]) -> Range:
    distinct = list(dict.fromkeys(values))
    return (
        reduce(lambda a, b: apply("min", a, b), distinct),
        reduce(lambda a, b: apply("max", a, b), distinct),
    )


def _corners(op: str, left: Range, right: Range) -> Range:
    return _hull([apply(op, a, b) for a in left for b in right])


def _choose(test: Node, then: tuple[Term, Term], otherwise: tuple[Term, Term]) -> Range:
    return apply("if", test, then[0], otherwise[0]), apply("if", test, then[1], otherwise[1])


def _holds_zero(span: Range) -> Node:
    return 1 - apply("max", apply(">", span[0], 0), apply("<", span[1], 0))


def _bound_operation(op: str, args: list[Range]) -> Range:
    lows = [low for low, _ in args]
    highs = [high for _, high in args]
    match OPERATIONS[op].shape:
        case Rising(lowest):
            if lowest > -math.inf:
                lows = [apply("max", low, lowest) for low in lows]
            return apply(op, *lows), apply(op, *highs)
        case Falling():
            return apply(op, *highs), apply(op, *lows)
        case Wave(height, slope):
            middle = apply(op, (lows[0] + highs[0]) / 2)
            reach = slope * (highs[0] - lows[0]) / 2
            return apply("max", middle - reach, -height), apply("min", middle + reach, height)
    return _bound_by_own_rule(op, args)


def _bound_by_own_rule(op: str, args: list[Range]) -> Range:
    first = args[0]
    last = args[-1]
    if op in COMPARISONS:
        return _bound_comparison(op, first, last)
    if op == "-":
        return first[0] - last[1], first[1] - last[0]
    if op == "*":
        return _corners(op, first, last)
    if op == "/":
        return _choose(_holds_zero(last), (-math.inf, math.inf), _corners(op, first, last))
    if op == "^":
        return _bound_power(first, last)
    if op == "abs":
        return apply("max", apply("max", first[0], -first[1]), 0), magnitude(first)
    if op == "if":
        surely_false = apply("==", magnitude(first), 0)
        undecided = _choose(surely_false, last, _hull([*args[1], *last]))
        return _choose(_holds_zero(first), undecided, args[1])
    raise NotImplementedError(f"{op} has no rule here. Give it another shape in OPERATIONS.")


def _bound_comparison(op: str, left: Range, right: Range) -> Range:
    if op in (">", ">="):
        return _bound_comparison(op.replace(">", "<"), right, left)
    if op in ("<", "<="):
        # "Possibly" is "not surely the opposite", so that an unknown bound leaves it open.
        opposite = ">=" if op == "<" else ">"
        return apply(op, left[1], right[0]), 1 - apply(opposite, left[0], right[1])
    gap = left[0] - right[1], left[1] - right[0]
    surely, possibly = apply("==", magnitude(gap), 0), _holds_zero(gap)
    return (surely, possibly) if op == "==" else (1 - possibly, 1 - surely)


def _bound_power(base: Range, exponent: Range) -> Range:
    # A power is monotone on each side of zero, so its extremes lie at the ends or at zero.
    nearest_zero = apply("min", apply("max", base[0], 0), base[1])
    span = _hull([apply("^", x, y) for x in (*base, nearest_zero) for y in exponent])
    changes_sign = apply("<", base[0], 0) * apply(">=", base[1], 0)
    wild = changes_sign * apply("<", exponent[0], 0)
    if exponent[0] is not exponent[1]:
        wild = wild + apply("<", base[0], 0) * apply("!=", *exponent)
    return _choose(wild, (-math.inf, math.inf), span)

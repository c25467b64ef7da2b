"""Interval arithmetic: from an expression, two others that bound it while its leaves range.

Agents use the bounds to simulate changing rates exactly, and solvers to find jumps in time.
A bound is never too tight. Where none is known it is infinite or NaN, and the caller tries
again on narrower ranges.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

from peerfield.expressions.operations import (
    COMPARISONS,
    CURVE_AT,
    GREATEST_KNOT,
    LEAST_KNOT,
    OPERATIONS,
    Falling,
    Rising,
    Valley,
    Wave,
)
from peerfield.expressions.tree import Node, apply, as_node, walk

Range = tuple[Node, Node]
"""A lower and an upper bound."""

_UNBOUNDED = (as_node(-math.inf), as_node(math.inf))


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
    low, high = span
    return apply("max", apply("abs", low), apply("abs", high))


def _nearest_zero(span: Range) -> Node:
    """The smallest absolute value in a range."""
    low, high = span
    return apply("max", apply("max", low, -high), 0)


def _hull(values: Sequence[Node]) -> Range:
    """The smallest range that holds them all."""
    distinct = list(dict.fromkeys(values))
    return (
        reduce(lambda a, b: apply("min", a, b), distinct),
        reduce(lambda a, b: apply("max", a, b), distinct),
    )


def _corners(op: str, left: Range, right: Range) -> Range:
    return _hull([apply(op, a, b) for a in left for b in right])


def _choose(test: Node, then: Range, otherwise: Range) -> Range:
    return apply("if", test, then[0], otherwise[0]), apply("if", test, then[1], otherwise[1])


def _holds_zero(span: Range) -> Node:
    """True, too, where a bound is unknown."""
    low, high = span
    return 1 - apply("max", apply(">", low, 0), apply("<", high, 0))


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
        case Valley():
            return apply(op, *map(_nearest_zero, args)), apply(op, *map(magnitude, args))
        case Wave(height, slope):
            middle = apply(op, (lows[0] + highs[0]) / 2)
            reach = slope * (highs[0] - lows[0]) / 2
            return apply("max", middle - reach, -height), apply("min", middle + reach, height)
    return _bound_by_own_rule(op, args)


def _bound_by_own_rule(op: str, args: list[Range]) -> Range:
    if op in COMPARISONS:
        return _bound_comparison(op, *args)
    if op == CURVE_AT:
        return _bound_curve(args[0][0], args[1])
    match op:
        case "-":
            return _bound_difference(*args)
        case "*":
            return _corners(op, *args)
        case "/":
            dividend, divisor = args
            return _choose(_holds_zero(divisor), _UNBOUNDED, _corners(op, dividend, divisor))
        case "^":
            return _bound_power(*args)
        case "if":
            return _bound_choice(*args)
    raise NotImplementedError(f"{op} has no rule here. Give it another shape in OPERATIONS.")


def _bound_curve(curve: Node, times: Range) -> Range:
    """Its extremes lie at the ends, or at knots between them."""
    low, high = _hull([apply(CURVE_AT, curve, time) for time in times])
    least = apply(LEAST_KNOT, curve, *times)
    greatest = apply(GREATEST_KNOT, curve, *times)
    return apply("min", low, least), apply("max", high, greatest)


def _bound_difference(left: Range, right: Range) -> Range:
    left_low, left_high = left
    right_low, right_high = right
    return left_low - right_high, left_high - right_low


def _bound_choice(test: Range, then: Range, otherwise: Range) -> Range:
    surely_false = apply("==", magnitude(test), 0)
    unless_surely_true = _choose(surely_false, otherwise, _hull([*then, *otherwise]))
    return _choose(_holds_zero(test), unless_surely_true, then)


def _bound_comparison(op: str, left: Range, right: Range) -> Range:
    """Whether it surely holds, and whether it possibly does."""
    if op in (">", ">="):
        return _bound_comparison(op.replace(">", "<"), right, left)
    if op in ("<", "<="):
        left_low, left_high = left
        right_low, right_high = right
        # "Possibly" is "not surely the opposite", so that an unknown bound leaves it open.
        opposite = ">=" if op == "<" else ">"
        return apply(op, left_high, right_low), 1 - apply(opposite, left_low, right_high)
    gap = _bound_difference(left, right)
    surely_equal = apply("==", magnitude(gap), 0)
    possibly_equal = _holds_zero(gap)
    if op == "==":
        return surely_equal, possibly_equal
    return 1 - possibly_equal, 1 - surely_equal


def _bound_power(base: Range, exponent: Range) -> Range:
    base_low, base_high = base
    exponent_low, exponent_high = exponent
    # A power is monotone on each side of zero, so its extremes lie at the ends or at zero.
    nearest_zero = apply("min", apply("max", base_low, 0), base_high)
    span = _hull([apply("^", x, y) for x in (*base, nearest_zero) for y in exponent])
    # That fails across a pole, and for a negative base under an exponent that varies.
    may_be_negative = apply("<", base_low, 0)
    changes_sign = may_be_negative * apply(">=", base_high, 0)
    is_unbounded = changes_sign * apply("<", exponent_low, 0)
    if exponent_low is not exponent_high:
        is_unbounded += may_be_negative * apply("!=", exponent_low, exponent_high)
    return _choose(is_unbounded, _UNBOUNDED, span)

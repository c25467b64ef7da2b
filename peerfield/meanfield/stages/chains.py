"""The chain of stages that stands for one `after`.

Everyone enters the first stage, and on leaving any goes on to the next or makes the transition. A
gamma time with a whole shape is such a chain. Any other gets its mean and its variance: from a
mixture of two Erlang times with one rate, or, if it varies more than an exponential time, from two
stages with the third moment of a gamma time. Both change continuously with the parameters.
"""

import math
from typing import NamedTuple

from peerfield.expressions.tree import ONE, ZERO, Node, add_up, apply, as_node, leaves
from peerfield.model.waits import Wait
from peerfield.support.steps import NEARLY_COMPLETE

_NEARLY_WHOLE = 1e-9  # Of a shape.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)  # Of x^-1, x^-3 and so on.
_STIRLING_SHIFT = 10  # From here on, those terms give 13 digits.


class Chain(NamedTuple):
    """How many stages people pass through."""

    fewest: int
    most: int


class Stage(NamedTuple):
    """The rates at which it is left."""

    onward: Node
    out: Node


def length(wait: Wait, step: float | None) -> Node:
    """The stages that the time calls for: its steps, or its squared mean over its variance."""
    if step:
        return apply("max", _ceil(wait.scale / step - NEARLY_COMPLETE), 1)
    if wait.family == "fixed":
        return as_node(math.inf)
    if wait.family == "lognormal":
        return 1 / (apply("exp", wait.shape * wait.shape) - 1)
    shape = wait.shape
    if wait.family == "weibull":
        shape = 1 / (apply("exp", _log_gamma(1 + 2 / shape) - 2 * _log_gamma(1 + 1 / shape)) - 1)
    whole = apply("floor", shape + 0.5)
    return apply("if", apply("<", apply("abs", shape - whole), _NEARLY_WHOLE * whole), whole, shape)


def stages(wait: Wait, chain: Chain, step: float | None) -> list[Stage]:
    """With a `step`, the rates are those of people whom no other transition takes."""
    if step:
        steps = length(wait, step)
        paces = [as_node(1 / step)] * chain.most
        chances = [apply(">=", number, steps) for number in range(1, chain.most)]
        chances.append(apply("<", wait.scale, math.inf))
    elif chain.fewest == chain.most:
        paces = [chain.most / _mean(wait)] * chain.most
        chances = [ONE] * chain.most
    else:
        paces, chances = _matching(wait, chain.most)
    found = []
    for number, (pace, chance) in enumerate(zip(paces, chances, strict=True), 1):
        rate = _if_meaningful(wait, pace, math.nan if step else -1)
        out = ZERO if number < chain.fewest else chance
        found.append(Stage(rate * (1 - out) if number < chain.most else ZERO, rate * out))
    return found


def _matching(wait: Wait, most: int) -> tuple[list[Node], list[Node]]:
    """For each stage, the rate at which it ends, and the chance that it is then the last."""
    mean = _mean(wait)
    shape = apply("min", length(wait, None), most)
    longer = _ceil(shape)
    root = apply("sqrt", longer * shape * (shape - longer + 1))
    passed = longer - (longer - root) / (shape + 1)  # On average.
    paces = [passed / mean] * most
    chances = [apply("min", apply("max", number + 1 - passed, 0), 1) for number in range(1, most)]
    chances.append(ONE)

    is_uneven = apply("<", shape, 1)
    gap = apply("sqrt", (1 - shape / 2) / (1 + shape))
    quick = 2 * (1 + gap)
    slow = 2 * (1 - gap)
    for index, (pace, chance) in enumerate([(quick, 1 - slow * (quick - 1) / quick), (slow, ONE)]):
        paces[index] = apply("if", is_uneven, pace / mean, paces[index])
        chances[index] = apply("if", is_uneven, chance, chances[index])
    return paces, chances


def _mean(wait: Wait) -> Node:
    if wait.family == "lognormal":
        return wait.scale * apply("exp", wait.shape * wait.shape / 2)
    if wait.family == "weibull":
        factor = apply("exp", _log_gamma(1 + 1 / wait.shape))
        return wait.scale * apply("if", apply("==", wait.shape, 1), 1, factor)
    return wait.scale * wait.shape


def _if_meaningful(wait: Wait, rate: Node, fault: float) -> Node:
    """`fault`, which solvers report, for people whose attributes give an impossible argument.

    With a `step`, a negative rate already means that more than everyone would leave.
    """
    above = ">=" if wait.family == "lognormal" else ">"
    for test in (apply(above, wait.shape, 0), apply(">", wait.scale, 0)):
        if leaves([test], "attribute"):
            rate = apply("if", test, rate, fault)
    return rate


def _ceil(x: Node) -> Node:
    return -apply("floor", -x)


def _log_gamma(x: Node) -> Node:
    """By Stirling's series, for x of 1 or more."""
    far = x + _STIRLING_SHIFT
    series = add_up(term * apply("^", far, -1 - 2 * index) for index, term in enumerate(_STIRLING))
    stirling = (far - 0.5) * apply("log", far) - far + math.log(2 * math.pi) / 2 + series
    return stirling - add_up(apply("log", x + shift) for shift in range(_STIRLING_SHIFT))

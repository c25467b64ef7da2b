"""Transitions that happen `after` a time in their state, in place of at a rate."""

import math
from typing import NamedTuple

from peerfield.expressions.tree import ONE, Node, apply
from peerfield.model.attributes import conditions_on, require
from peerfield.model.prior import is_a_distribution, split_distribution
from peerfield.model.schema import TransitionTable
from peerfield.model.scope import OF_A_PERSON, Scope
from peerfield.support.errors import PeerfieldError

WAIT_FAMILIES = ("gamma", "weibull", "lognormal", "exponential")


class Wait(NamedTuple):
    """The time is `scale` times a draw that depends on `shape` alone.

    When the scale changes in a run, what is left of everyone's time changes in proportion, as it
    does for a rate. Both are expressions of parameters and attributes.
    """

    family: str
    """One of `WAIT_FAMILIES`, or "fixed". An exponential one is made a rate."""
    shape: Node
    """Of a log-normal, its `sdlog`."""
    scale: Node
    """Of a log-normal, its median."""


def is_valid(wait: Wait) -> Node:
    """A test of what `requirements` cannot settle where the arguments use attributes."""
    shape_is_valid = apply(">=" if wait.family == "lognormal" else ">", wait.shape, 0)
    return shape_is_valid * apply("<", wait.shape, math.inf) * apply(">", wait.scale, 0)


def build_wait(
    entry: TransitionTable, scope: Scope, discrete: bool, requirements: dict[str, Node]
) -> Wait:
    """What its distribution needs of the parameters is added to `requirements`."""
    if entry.rate is not None:
        raise PeerfieldError("a transition has a `rate` or an `after`, not both. Remove one.")
    if entry.source is None:
        raise PeerfieldError("this is a time in the state `from`. Give arrivals a `rate`.")
    if entry.noise is not None:
        raise PeerfieldError("`noise` belongs to a rate. Remove it, or give a `rate`.")
    family = "fixed"
    after = entry.after or 0.0
    texts: dict[str, float | str] = {"time": after}
    if is_a_distribution(after):
        family, given = split_distribution(after, WAIT_FAMILIES)
        texts = dict(given)
    if discrete and family not in ("fixed", "exponential"):
        raise PeerfieldError(
            "in a model with `step`, a time in a state is a number of steps or exponential. "
            "Give a fixed time, or remove `step`."
        )
    arguments = {name: scope.expression(text, OF_A_PERSON) for name, text in texts.items()}
    what = f"the `after` of {entry.as_transition().label}"
    require(requirements, what, conditions_on(family, arguments))
    if family == "lognormal":
        return Wait(family, arguments["sdlog"], apply("exp", arguments["meanlog"]))
    *_, scale = arguments.values()
    return Wait(family, arguments.get("shape", ONE), scale)

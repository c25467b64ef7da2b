"""The agents' birth rule, for classes of people.

A newcomer takes the place of a random leaver who has not been replaced, or else copies a random
founder. The equations therefore follow the vacant places of each class.
"""

from typing import Any, NamedTuple

import numpy as np

from peerfield.expressions.tree import Node, apply, ratio
from peerfield.support.arrays import Floats

_NEARLY_FULL = 1e-4
"""While fewer than this share of places are vacant, newcomers pass over to replacing leavers."""
_BALANCED = 1 - 1e-12


class Intake(NamedTuple):
    """Where newcomers' places come from. Each is a node or a number."""

    per_vacancy: Any
    per_leaver: Any
    copies: Any
    """How many newcomers copy a founder in a unit of time."""

    def refilled(self, vacant: Any, leaving: Any) -> Any:
        """For each class, how many vacant places are taken in a unit of time."""
        return vacant * self.per_vacancy + leaving * self.per_leaver


def intake(arriving: Node, leaving: Node, vacant: Node, people: Node, step: float | None) -> Intake:
    """From the flows in and out, and the numbers of vacant and of occupied places."""
    if step:  # Within a step, people leave before others arrive.
        free = vacant + step * leaving
        replacing = apply("min", arriving, free / step)
        per_vacancy = ratio(replacing, free)
        return Intake(per_vacancy, step * per_vacancy, arriving - replacing)
    # A sharp switch would chatter. The square keeps a full population from being stiff.
    ramp = apply("min", 1, ratio(vacant, _NEARLY_FULL * (people + vacant)))
    waiting = ramp * ramp
    # Where births match deaths, rounding must leave no vacancies for the solver to chase.
    at_once = apply("if", apply(">=", arriving, _BALANCED * leaving), leaving, arriving)
    return Intake(
        waiting * ratio(arriving, vacant),
        (1 - waiting) * ratio(at_once, leaving),
        (1 - waiting) * apply("max", arriving - at_once, 0),
    )


def admit(amount: float, vacant: Floats, copies: Floats) -> Floats:
    """Newcomers by class, when `amount` arrive at once. Takes their places out of `vacant`."""
    free = np.maximum(vacant, 0)
    replacing = min(amount, free.sum())
    refilled = replacing * free / (free.sum() or 1)
    vacant -= refilled
    return np.asarray(refilled + (amount - replacing) * copies)

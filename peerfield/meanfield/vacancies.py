"""The agents' birth rule, for cohorts and degree classes.

A newcomer takes the place of a random leaver who has not been replaced, or else gets a new place
like that of a random founder. The equations therefore follow the vacant places too.
"""

from typing import NamedTuple

import numpy as np

from peerfield.expressions.tree import Node, apply, ratio
from peerfield.meanfield.equations import unknown
from peerfield.support.arrays import Floats

_NEARLY_FULL = 1e-4
"""While fewer than this share of places are vacant, newcomers pass over to replacing leavers."""
_BALANCED = 1 - 1e-12  # Arrivals over leavers, where they match but for rounding.


class Turnover(NamedTuple):
    """The totals that the rule depends on."""

    arriving: Node
    leaving: Node
    vacant: Node
    people: Node


TURNOVER_INPUTS = Turnover(unknown(0), unknown(1), unknown(2), unknown(3))
"""For evaluating the rule by itself, on an array of those totals."""


class Intake(NamedTuple):
    """Where newcomers' places come from, in a unit of time.

    A cohort or class refills `per_vacancy` times its vacant places plus `per_leaver` times its
    leavers. The other newcomers get `new_places`.
    """

    per_vacancy: Node
    per_leaver: Node
    new_places: Node


def intake(turnover: Turnover, step: float | None) -> Intake:
    arriving, leaving, vacant, people = turnover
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
        per_vacancy=waiting * ratio(arriving, vacant),
        per_leaver=(1 - waiting) * ratio(at_once, leaving),
        new_places=(1 - waiting) * apply("max", arriving - at_once, 0),
    )


def admit(amount: float, vacant: Floats, new_places: Floats) -> Floats:
    """Newcomers by cohort or class, when `amount` arrive at once.

    Their places are taken out of `vacant`. Any more are shared out as in `new_places`.
    """
    free = np.maximum(vacant, 0)
    replacing = min(amount, free.sum())
    refilled = replacing * free / (free.sum() or 1)
    vacant -= refilled
    return np.asarray(refilled + (amount - replacing) * new_places)

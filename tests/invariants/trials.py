"""The register of checks, and one trial: a check on a generated model at a level."""

import contextlib
import io
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import peerfield as pf

from .case import AGENTS, LEVELS
from .comparing import Breach, require
from .dice import Dice

CHECKS = {}
HELD, BREACH, REFUSED, EXCUSED, UNFIT = "held", "breach", "refused", "excused", "does not apply"

_EFFORT = 0.7
"""Scales every chance, so that 5,000 models take about 40 CPU minutes."""

# A check of several levels is drawn less often at the slow ones.
_OFTEN = {
    "ode": 0.4,
    "pair": 0.35,
    "degree": 0.25,
    "sde": 0.15,
    "agents": 0.3,
    "mesa": 0.02,
    "zoom": 0.07,
}


class Check(NamedTuple):
    function: Callable
    levels: tuple
    chance: float


class Outcome(NamedTuple):
    seed: int
    check: str
    level: str
    verdict: str
    message: str
    seconds: float


class Skip(Exception):
    def __init__(self, message, verdict=UNFIT):
        super().__init__(message)
        self.verdict = verdict


def check(chance, levels=LEVELS, name=None):
    """Register a function of a case, a level and dice.

    `chance` is how often a model draws it, before the slow levels are thinned out.
    """

    def register(function):
        CHECKS[name or function.__name__] = Check(function, levels, chance)
        return function

    return register


def only_if(condition, reason):
    if not condition:
        raise Skip(reason)


@contextlib.contextmanager
def may_refuse(when=True):
    """A refusal in here ends the trial. Anywhere else it is a breach, since the level took the
    model as it was first written.
    """
    try:
        yield
    except pf.PeerfieldError as error:
        if not when:
            raise
        raise Skip(str(error), REFUSED) from None


@contextlib.contextmanager
def excused_by(warning, when):
    """Let a breach off after a warning that begins so, but only `when` the case has a feature for
    which the invariant is not promised.
    """
    with warnings.catch_warnings(record=True) as issued:
        warnings.filterwarnings("always", warning, pf.PeerfieldWarning)
        try:
            yield
        except Breach:
            if issued and when:
                raise Skip(str(issued[0].message), EXCUSED) from None
            raise


@contextlib.contextmanager
def noting(choice):
    """Name, in any breach, a choice that the check made."""
    try:
        yield
    except Breach as breach:
        raise Breach(f"{choice}: {breach}") from None
    except pf.PeerfieldError as error:
        raise Breach(f"{choice}: refused: {error}") from None


def is_drawn(seed, name, level):
    _, levels, chance = CHECKS[name]
    often = _OFTEN[level] if len(levels) > 1 else 1
    return Dice(seed, "drawn", name, level).chance(_EFFORT * chance * often)


def trial(seed, case, name, level):
    began, verdict, message = time.process_time(), HELD, ""
    if level in ("mesa", "zoom"):  # A wrong default of thousands would take minutes here.
        case = replace(case, agents_by_default=False)
    with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            _attempt(CHECKS[name].function, case, level, Dice(seed, name, level))
        except Skip as skip:
            verdict, message = skip.verdict, str(skip)
        except Breach as breach:
            verdict, message = BREACH, str(breach)
        except pf.PeerfieldError as error:
            verdict, message = BREACH, f"refused: {error}"
        except Exception:
            verdict, message = BREACH, f"crashed: {traceback.format_exc(limit=-3)}"
    return Outcome(seed, name, level, verdict, message, time.process_time() - began)


def _attempt(function, case, level, dice):
    require(case.model, "every generated model is valid")
    if level in ("pair", "degree"):
        only_if(case.has("network"), "it has no network")
    if level == "degree":
        only_if(is_small_at_degree(case), "its equations are too many for a quick check")
    try:
        function(case, level, dice)
    except (Breach, pf.PeerfieldError):
        accepted(case, level)
        raise


def accepted(case, level):
    """End the trial if the level refuses this case, which the agents never may."""
    if level not in AGENTS:
        with may_refuse():
            case.run(level, times=[case.times[0] + 0.5])


def is_small_at_degree(case):
    """The equations grow with the largest degree, to the power of the states told apart."""
    most = case.population.network.degrees.max()
    if "strata" in case.definition or case.has_many_stages:
        return most <= 4 and len(case.states) <= 3
    return most <= 10

"""Levels that describe the same process have the same mean."""

from ..comparing import same_distribution, same_mean
from ..people_and_ties import with_target
from ..population import UNEVEN
from ..trials import check, excused_by, only_if
from .wording import kept_as_agents

MANY = 4800
CLOSE = 0.01
"""Of the population: the gap that `compare` calls close. `degree` is a closure, and not exact."""


@check(0.02, ["mesa"])
def agents_to_mesa(case, level, dice):
    same_distribution(case.sampler("agents"), case.sampler(level), level, dice)


@check(0.08, ["zoom"])
def agents_to_zoom(case, level, dice):
    """While the states that rates look at hold few people, chance must keep its part."""
    case = kept_as_agents(case, level)
    same_distribution(case.sampler("agents"), case.sampler(level), level, dice)


@check(0.25, ["ode"])
def agents_to_ode(case, level, dice):
    only_if(not case.has("network"), "its agents do not mix")
    case = case.among(size=MANY)
    if case.has("planned"):
        case = case.adding("behaviour", contacts=0)
    if case.has("planned_targets"):  # Without contacts, nobody is looked to.
        case = with_target(case, "teach", "S")
    # The mean of N agents is off its limit by a term in 1 / N, which growth amplifies.
    slack = case.unit * (CLOSE if case.has("planned") else 5 / MANY)
    with excused_by("The level ode approximates", when=case.has("groups", "planned", "after")):
        sizes = [*case.states, *["among"] * case.has("subgroups")]
        samplers = case.sampler("agents", sizes), case.sampler(level, sizes)
        same_mean(*samplers, 8, dice, slack)


@check(0.4, ["degree"])
def agents_to_degree(case, level, dice):
    ties = case.population.ties
    only_if(ties == UNEVEN or ties.startswith(("regular", "er")), "its network is not random")
    case = case.among(size=MANY // 2)
    inexact = case.has("attributes", "given_states", "after")
    with excused_by("The level degree approximates", when=inexact):
        samplers = case.sampler("agents", case.states), case.sampler(level, case.states)
        same_mean(*samplers, 8, dice, CLOSE * case.unit)


@check(0.3, ["pair"])
def agents_to_pair(case, level, dice):
    """Pairs are right or say that they are not. With no way back, they are often right."""
    ties = case.population.ties
    only_if(ties == UNEVEN or ties.startswith(("regular", "er")), "its network is not random")
    only_if("R" in case.states and not case.has("turnover"), "people return")
    moves = case.definition["transitions"]
    onward = [move for move in moves if move["from"] != "R" and move["to"] != "S"]
    case = case.changed(transitions=onward, observables=None).among(size=MANY // 2)
    with excused_by("The level pair approximates", when=True):
        equations = case.sampler(level, case.states)(1, 0)
        same_mean(
            case.sampler("agents", case.states), lambda *_: equations, 8, dice, CLOSE * case.unit
        )

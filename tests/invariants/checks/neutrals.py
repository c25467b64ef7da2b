"""Each neutral case of neutral.py is a check of its own, so that none is crowded out."""

from functools import partial

from ..comparing import same_distribution
from ..neutral import NEUTRAL
from ..trials import accepted, check, only_if
from .wording import kept_as_agents

PREFIX = "neutral_"


def _changes_nothing(add, needs, unless, case, level, dice):
    only_if(case.features >= set(needs) and not case.has(*unless), "it cannot take the feature")
    case = kept_as_agents(case, level)
    other = add(case, dice)
    accepted(other, level)
    same_distribution(case.sampler(level), other.sampler(level), level, dice)


for _name, (_add, _needs, _unless, _levels) in NEUTRAL.items():
    # Those that need a network apply to fewer models.
    _chance = 0.08 if "network" in _needs else 0.025
    check(_chance, _levels, PREFIX + _name)(partial(_changes_nothing, _add, _needs, _unless))

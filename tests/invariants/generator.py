"""Small synthetic models, each drawn from a seed by mixing features.

Every model has people in S who may come to be in I. Rates are moderate and sizes are tenths of a
multiple of 120 people, so that sizes split into strata and parts without rounding.
"""

from . import people_and_ties  # noqa: F401  Importing it registers its features.
from .case import SPAN, Case
from .dice import Dice
from .features import FEATURES
from .population import Population


def draw(seed):
    case = _outline(seed, Dice(seed, "outline"))
    for name, (add, probability, needs, unless) in FEATURES.items():
        dice = Dice(seed, name)
        if dice.chance(probability) and case.features >= set(needs) and not case.has(*unless):
            case = add(case, dice).featuring(name)
    return case


def quick_cases(seeds, level):
    """Seeds with their cases, but for those that would take seconds at this level."""
    for seed in seeds:
        case = draw(seed)
        if level == "mesa":
            is_slow = case.population.size > 120 or case.has("strata")
        elif level in ("agents", "ode"):
            is_slow = False
        else:
            multiplying = case.features & {"strata", "after", "drawn", "turnover"}
            is_slow = case.has_many_stages or len(multiplying) > 1
            is_slow |= level == "pair" and case.population.ties in ("ba:2", "ws:4:0.2")
        if not is_slow:
            yield seed, case


def _outline(seed, dice):
    size, start = dice.pick(120, 240), dice.pick(0, 0, 0, 3, -2)
    unit = dice.pick(1, 1, size, size, 5000)
    planned = dice.chance(0.1)
    others = [] if planned else dice.pick([], ["R"], ["R"], ["E", "R"])
    tenths = {"I": dice.pick(1, 1, 2, 3), **{state: dice.pick(0, 0, 1, 2) for state in others}}
    sizes = {
        state: unit * n / 10 for state, n in {"S": 10 - sum(tenths.values()), **tenths}.items()
    }
    rest = dice.pick(sizes["S"], f"{sizes['S'] + sizes['I']:.10g} - I0")
    definition = {
        "time_unit": dice.pick("day", "week", "year"),
        "start": start,
        "end": start + SPAN,
        "states": sizes | {"S": rest, "I": "I0"},
        "parameters": {"I0": sizes["I"]},
    }
    return Case(
        definition,
        Population(size, seed, origin=start),
        frozenset(["planned" if planned else "flows", "shares" if unit == 1 else "counts"]),
        unit,
        agents_by_default=unit == size and dice.chance(0.7),
        switch_at=None if planned else dice.pick(size // 8, size // 4),
    )

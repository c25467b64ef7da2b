"""R0 and equilibria say what runs do, however the model is written."""

import numpy as np

import peerfield as pf

from .. import rewriting
from ..comparing import difference, equal, require
from ..trials import check, excused_by, may_refuse, noting, only_if
from .wording import splittable, with_a_named_value, with_an_idle_factor

LONG = 400
SEED = 1e-7
"""Of everyone: so few that they stay few while they multiply a thousand times."""


def _still(case):
    only_if(case.has("flows") and not case.has("given_states"), "it has no free start")
    return rewriting.frozen(case).changed(observables=None)


def _run_from(case, level, sizes, lengths):
    model, times = case.model.with_values(sizes), case.times[0] + np.asarray(lengths, float)
    return case.run(level, model=model, times=times, tolerance=1e-10)


def _by(part, sizes):
    """Sizes added up by state (0) or by stratum (2)."""
    totals = {}
    for name, size in sizes.items():
        key = name.partition(".")[part]
        totals[key] = totals.get(key, 0) + size
    return totals


@check(0.6, ["ode", "pair"])
def r0_and_growth(case, level, dice):
    only_if(case.has("network") == (level == "pair"), "another level gives its R0")
    case = _still(case)
    with excused_by(
        "R0 takes each rate at its mean",
        when=case.population.zeal or case.has("drawn", "centrality"),
    ):
        with may_refuse():
            number = pf.r0(case.model, network=case.population.network).value
        only_if(abs(number - 1) > 0.1, "R0 is too near 1 to tell")
        grows = _a_seed_grows(case, level)
        require(grows == (number > 1), f"R0 is {number:.4g}, and a seed grows: {grows}")


def _a_seed_grows(case, level):
    """In the population that is reached when everyone begins in S."""
    states, first = case.model.states, case.run(level)
    strata = _by(2, {state: first[state][0, 0] for state in states})
    nobody = {s: strata[s.partition(".")[2]] * (s[0] == "S") for s in states}
    with may_refuse():  # A population that grows for ever may overflow.
        free = _run_from(case, level, nobody, [LONG, 2 * LONG])
    settled = {state: max(free[state][0, 1], 0) for state in states}
    at_rest = difference(settled, {state: free[state][0, 0] for state in states}, 1e-4) is None
    strata = _by(2, settled)
    only_if(at_rest and min(strata.values()) > 1e-3 * case.unit, "the population does not settle")
    only_if(_by(0, settled)["I"] == 0, "people take it up unprompted")
    seeded = settled | {s: SEED * strata[s.partition(".")[2]] for s in states if s[0] == "I"}
    cases = _run_from(case, level, seeded, np.linspace(0, LONG, 41))["I"][0]
    grows, fades = cases.max() > 1000 * cases[0], cases[-1] < cases[0] / 1000
    only_if(grows or fades, "the seed changes too slowly to tell")
    return grows


def _equilibria(case):
    with may_refuse():
        return pf.equilibria(case.model, network=case.population.network)


def _evenly_mixed(case):
    """Initial sizes cannot say that people with more ties, or more zeal, are further along."""
    ties = case.population.ties or "regular"
    only_if(ties.startswith("regular") and case.population.is_recipe, "its people differ")
    only_if(not case.has("drawn", "centrality"), "its people differ")
    only_if(not case.has_many_stages, "a search among so many stages is slow")
    return _still(case)


@check(0.12, ["ode"])
def equilibria_stay(case, level, dice):
    only_if(not case.has("after"), "initial sizes cannot say how long people have waited")
    case = _evenly_mixed(case)
    found = [point for point in _equilibria(case) if sum(point.sizes.values()) > 0]
    only_if(found, "it has no equilibrium")
    run = case.run(level)
    strata = _by(2, {state: run[state][0] for state in case.model.states})
    for point in found:
        everyone = sum(point.sizes.values())
        later = _run_from(case, level, {s: max(v, 0) for s, v in point.sizes.items()}, [2])
        for state, size in point.sizes.items():
            now = later.share(state)[0, 0] if point.in_shares else later[state][0, 0] / everyone
            require(abs(now - size / everyone) < 1e-6, f"{state} leaves {point.sizes}")
        for stratum, sizes in strata.items():
            if np.ptp(sizes) < 1e-12 * sizes[0] and not point.in_shares:
                with noting(f"every run keeps the size of its stratum, unlike {point.sizes}"):
                    equal({stratum: sizes[0]}, _by(2, point.sizes))


def _reworded(case, dice):
    how = dice.pick("split", "split", "named", "idle factor", "reordered")
    if how == "split":
        case = splittable(case)
        return how, case, rewriting.split(case, dice)
    change = {
        "named": with_a_named_value,
        "idle factor": with_an_idle_factor,
        "reordered": rewriting.reordered,
    }[how]
    return how, case, change(case, dice)


@check(0.2, ["ode"])
def r0_reworded(case, level, dice):
    how, case, other = _reworded(_still(case), dice)
    with may_refuse():
        number = pf.r0(case.model, network=case.population.network).value
    with noting(how):
        found = pf.r0(other.model, network=case.population.network).value
        equal({"R0": number}, {"R0": found}, 1e-4)  # Slopes are finite differences.


@check(0.3, ["ode"])
def r0_of_a_series(case, level, dice):
    only_if(case.has("series") and case.has("flows"), "no rate has a series")
    options = {"network": case.population.network, "at": dice.pick(*case.times)}
    with may_refuse():
        number = pf.r0(rewriting.series_as_formulas(case).model, **options).value
    equal({"R0": number}, {"R0": pf.r0(case.model, **options).value}, 1e-4)


@check(0.05, ["ode"])
def equilibria_reworded(case, level, dice):
    """Stable ones only: strata add unstable ones, and any point may stand for a neutral line."""
    how, case, other = _reworded(_evenly_mixed(case), dice)
    stable = [point.sizes for point in _equilibria(case) if point.stability == "stable"]
    only_if(stable, "it has no stable equilibrium")
    found = [
        _by(0, point.sizes) for point in pf.equilibria(other.model, network=case.population.network)
    ]
    for sizes in (_by(0, sizes) for sizes in stable):
        allowed = 1e-5 * (sum(sizes.values()) or case.unit)
        matched = any(all(abs(sizes[s] - each[s]) <= allowed for s in sizes) for each in found)
        require(matched, f"{how}: {sizes} is not among {found}")

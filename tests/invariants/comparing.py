"""Whether two ways to run a model agree: exactly, or within Monte Carlo error.

A sampler takes a number of replicates and a seed, and returns arrays of replicates by times.
"""

import numpy as np
from scipy import stats

from .case import EQUATIONS

EXACT = 1e-5
"""Of a variable's largest value: a thousand solver steps, each at its tolerance of 1e-8."""

REPLICATES = {"sde": 100, "agents": 120, "zoom": 40, "mesa": 16}
SUSPECT = 3.0
"""A gap of so many standard errors is tried again, on fresh seeds and with more replicates."""
MORE = 8
FALSE_ALARM = 1e-6
"""Of that second try. 5,000 models lead to some hundreds of them."""


class Breach(AssertionError):
    """An invariant does not hold."""


def require(holds, message):
    if not holds:
        raise Breach(message)


def difference(first, second, tolerance=EXACT):
    """The first disagreement between two samples, in words; None if there is none."""
    require(first, "there is nothing to compare")
    for name, values in first.items():
        if name not in second:
            return f"{name} is missing"
        one, other = np.broadcast_arrays(np.asarray(values, float), np.asarray(second[name], float))
        gaps = np.abs(one - other)
        if not np.all(gaps <= tolerance * np.abs(one).max() + 1e-9):
            at = np.unravel_index(gaps.argmax(), gaps.shape)
            return f"{name}{list(map(int, at))} is {one[at]:.7g} against {other[at]:.7g}"
    return None


def equal(first, second, tolerance=EXACT):
    found = difference(first, second, tolerance)
    require(found is None, found)


def same_run(first, second, dice):
    """The same seed gives the same numbers."""
    seed = dice.seed()
    equal(first(2, seed), second(2, seed))


def same_states(bare, watched, level, dice):
    """For two cases that differ in their observables. At `sde`, subgroups make classes of people,
    each of which draws its own noise, so only the distribution can stay.
    """
    samplers = bare.sampler(level, bare.model.states), watched.sampler(level, bare.model.states)
    if level == "sde" and watched.model.process.subgroups:
        same_distribution(*samplers, level, dice)
    else:
        same_run(bare.sampler(level), watched.sampler(level), dice)


def same_distribution(first, second, level, dice, slack=0.0, replicates=None):
    """The same means and spreads. `slack` is a known bias, in the units of the values."""
    if level in EQUATIONS:
        same_run(first, second, dice)
        return
    seed = dice.seed()
    if difference(first(2, seed), second(2, seed)) is not None:
        _test(first, second, replicates or REPLICATES[level], dice, slack, ("mean", "spread"))


def same_mean(first, second, replicates, dice, slack):
    _test(first, second, replicates, dice, slack, ("mean",))


def _test(first, second, replicates, dice, slack, statistics):
    # A seed that both share makes them agree more, never less, than the standard error allows.
    seed = dice.seed()
    gaps = _gaps(first(replicates, seed), second(replicates, seed), slack, statistics)
    suspects = [look for look, (errors, *_) in gaps.items() if not errors <= SUSPECT]
    if not suspects:
        return
    seed, replicates = dice.seed(), MORE * replicates
    gaps = _gaps(first(replicates, seed), second(replicates, seed), slack, statistics)
    statistic, name, column = worst = max(suspects, key=lambda look: gaps[look][0])
    errors, one, other = gaps[worst]
    require(
        errors <= stats.t.isf(FALSE_ALARM / (2 * len(suspects)), replicates - 1),
        f"the {statistic} of {name}[{column}] is {one:.5g} against {other:.5g}, "
        f"{errors:.3g} standard errors too far",
    )


def _gaps(first, second, slack, statistics):
    """For each statistic, variable and time: the gap in standard errors, and the two values."""
    require(first, "there is nothing to compare")
    gaps = {}
    for name in first:
        require(name in second, f"{name} is missing")
        pair = first[name], second[name]
        require(all(np.isfinite(values).all() for values in pair), f"{name} is not finite")
        # Distances from a common centre are alike under the null, however skewed the values.
        centre = np.vstack(pair).mean(axis=0)
        allowed = slack + EXACT * np.abs(centre).max() + 1e-9
        for statistic in statistics:
            both = pair if statistic == "mean" else [np.abs(values - centre) for values in pair]
            one, other = (values.mean(axis=0) for values in both)
            error = np.sqrt(sum(v.var(axis=0) / max(len(v) - 1, 1) for v in both))
            errors = (np.abs(one - other) - allowed) / np.maximum(error, 1e-12)
            for column, found in enumerate(zip(errors, one, other, strict=True)):
                gaps[statistic, name, column] = found
    return gaps

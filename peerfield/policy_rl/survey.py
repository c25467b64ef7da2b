"""Random samples of a population, for a batch of episodes.

Each count inverts its distribution function at one uniform number, which depends only on a key.
So episodes with one key share their luck, whatever their states: common random numbers.
"""

import numpy as np

from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import STREAM_WORDS, Stream, seed_stream, uniform
from peerfield.support.jit import helper, inlined, kernel

_NEGLIGIBLE = 1e-12  # A count's chance, over that of the likeliest count.
_NEARLY_WHOLE = 1e-6  # Persons.


def surveyed(
    shares: Floats, states: int, persons: Floats, whole: Flags, sample: int, keys: Integers
) -> Floats:
    """The shares that a sample finds, by quantity and episode.

    The first `states` rows add up to 1 and come from one sample. Each other row has its own, or
    stays as it is outside 0 to 1. Among `whole` persons, nobody is asked twice.
    """
    found = np.array(shares, float, order="C")
    _survey(found, states, persons, whole, float(sample), keys, np.empty(STREAM_WORDS, np.uint64))
    return found


@kernel
def _survey(
    shares: Floats,
    states: int,
    persons: Floats,
    whole: Flags,
    sample: float,
    keys: Integers,
    stream: Stream,
) -> None:
    for episode in range(len(keys)):
        seed_stream(stream, keys[episode])
        finite = whole[episode]
        everyone = np.rint(persons[episode]) if finite else 1.0
        asked = min(sample, everyone) if finite else sample
        if not persons[episode] > 0 or asked == 0:
            continue
        # Each state takes its part of those who are in no earlier one.
        others = everyone
        unplaced = asked
        for state in range(states - 1):
            members = shares[state, episode] * everyone
            members = np.rint(members) if finite else members
            count = _quantile(uniform(stream), unplaced, members, others, finite)
            shares[state, episode] = count / asked
            others -= members
            unplaced -= count
        shares[states - 1, episode] = unplaced / asked
        for row in range(states, len(shares)):
            luck = uniform(stream)
            members = shares[row, episode] * everyone
            if 0 <= members <= everyone:
                counted = finite and abs(members - np.rint(members)) < _NEARLY_WHOLE
                members = np.rint(members) if counted else members
                shares[row, episode] = _quantile(luck, asked, members, everyone, counted) / asked


@inlined
def _odds(count: float, asked: float, members: float, rest: float, finite: bool) -> float:
    """The chance of `count + 1` members in the sample, over that of `count`."""
    if finite:
        return (asked - count) * (members - count) / ((count + 1) * (rest - asked + count + 1))
    return (asked - count) * members / ((count + 1) * rest)


@helper
def _quantile(luck: float, asked: float, members: float, everyone: float, finite: bool) -> float:
    """Of the hypergeometric distribution if the population is `finite`, else of the binomial.

    The chances are added up outwards from the likeliest count, so that none underflows.
    """
    rest = everyone - members
    if asked == 0 or members <= 0:
        return 0.0
    if rest <= 0:
        return asked
    chance = (members + 1) / (everyone + 2) if finite else members / everyone
    mode: float = min(np.floor((asked + 1) * chance), asked)
    least = max(asked - rest, 0.0) if finite else 0.0
    most = min(asked, members) if finite else asked

    below = 0.0
    weight = 1.0
    count = mode
    while count > least and weight > _NEGLIGIBLE:
        count -= 1
        weight *= 1 / _odds(count, asked, members, rest, finite)
        below += weight
    least = count
    above = 0.0
    weight = 1.0
    count = mode
    while count < most and weight > _NEGLIGIBLE:
        weight *= _odds(count, asked, members, rest, finite)
        count += 1
        above += weight
    most = count

    excess = luck * (below + 1 + above) - below  # Over the weight of all smaller counts.
    weight = 1.0
    count = mode
    while excess >= weight and count < most:
        excess -= weight
        weight *= _odds(count, asked, members, rest, finite)
        count += 1
    while excess < 0 and count > least:
        count -= 1
        weight /= _odds(count, asked, members, rest, finite)
        excess += weight
    return count

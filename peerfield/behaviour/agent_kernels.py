"""Compiled planned-behaviour agents, for many populations in one call.

Each population has three random streams: for who it is, for meetings, and for whom levers reach.
Two policies on one seed therefore see the same people have the same meetings.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.model.behaviour import (
    CAP_OPINIONS,
    CONFIDENCE,
    CONVERGENCE,
    MEETING,
    NORM,
    OUTSIDE,
    OUTSIDE_NORM,
    REVERSIBLE,
    THRESHOLD,
)
from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import Stream, below, seed_stream, uniform
from peerfield.support.jit import helper, inlined, kernel
from peerfield.support.reference import refer

PEOPLE, MEETINGS, LEVERS = range(3)


class Populations(NamedTuple):
    """Every array's first axis is the population, but for the ties that they all share."""

    traits: Floats
    adopted: NDArray[np.bool_]
    streams: Stream
    next_meeting: Integers
    """Counted in turns: each step gives every person one, in order."""
    offsets: NDArray[np.int32]
    contacts: NDArray[np.int32]
    """One row for all populations, or one for each. Nobody has any under homogeneous mixing."""
    weights: Floats
    mixed: bool


@kernel
def draw_people(
    seeds: Integers, streams: Stream, uniforms: Floats, contacts: NDArray[np.int32], each: int
) -> None:
    """Seed the streams, and draw the uniforms behind the traits and `each` contacts a person."""
    for row in range(len(seeds)):
        for purpose in range(3):
            seed_stream(streams[row, purpose], seeds[row] ^ (purpose << 61))
        stream, size = streams[row, PEOPLE], uniforms.shape[1]
        for person in range(size):
            for index in range(uniforms.shape[2]):
                uniforms[row, person, index] = uniform(stream)
            end = first = person * each
            while end < first + each:
                other = below(stream, size - 1)
                contacts[row, end] = other + (other >= person)
                earlier = first
                while contacts[row, earlier] != contacts[row, end]:
                    earlier += 1
                end += earlier == end


@kernel
def raise_aspects(world: Populations, aspects: Integers, reached: Floats, levels: Floats) -> None:
    """Picks exactly `reached` people in one pass, with one draw each whatever their number."""
    size = world.traits.shape[1]
    for row in range(len(reached)):
        left = reached[row]
        for person in range(size):
            if uniform(world.streams[row, LEVERS]) * (size - person) < left:
                left -= 1
                for aspect in aspects:
                    world.traits[row, person, aspect] = min(
                        world.traits[row, person, aspect] + levels[row], 1.0
                    )


@inlined
def _own_intention(traits: Floats, support: Floats, helped: bool, capped_from: int) -> float:
    total = 0.0
    for aspect in range(len(support)):
        value = traits[aspect] + (support[aspect] if helped else 0.0)
        total += (min(value, 1.0) if aspect >= capped_from else value) * traits[
            len(support) + aspect
        ]
    return total


@inlined
def _norm(
    offsets: NDArray[np.int32],
    contacts: NDArray[np.int32],
    weights: Floats,
    adopted: NDArray[np.bool_],
    person: int,
) -> float:
    some = everyone = 0.0
    for end in range(offsets[person], offsets[person + 1]):
        weight = weights[end] if len(weights) else 1.0
        some += weight * adopted[contacts[end]]
        everyone += weight
    return some / everyone if everyone else 0.0


class Meetings(NamedTuple):
    """What holds for each population during some steps, and room to work in."""

    steps: int
    topics: int
    settings: Floats
    support: Floats
    payable: Floats
    paid: Floats
    """How many adopters got support."""
    gaps: Integers
    lacking: Floats
    """By how much each person's intention falls short, kept up to date as opinions move."""
    as_of: Integers
    """How many decisions had changed when that was last worked out in full."""


@kernel
def meet(world: Populations, meetings: Meetings, first: int, last: int) -> None:
    """Take the steps in the populations `first` to `last`."""
    world, meetings = refer(world), refer(meetings)
    tabled = -1.0
    for row in range(first, last):
        chance = meetings.settings[row, MEETING]
        meetings.paid[row] = 0
        if chance > 0 and world.adopted.shape[1] > 1:
            if chance != tabled:
                _table_gaps(meetings.gaps, chance)
                tabled = chance
            _meet(world, meetings, row)


@helper
def _gap(share: float, chance: float) -> int:
    """The turns that pass before the next meeting: this quantile of a geometric distribution."""
    return int(min(math.log1p(-share) / math.log1p(-chance), 1e17)) if chance < 1 else 0


@helper
def _table_gaps(gaps: Integers, chance: float) -> None:
    """For each of equal slices of the quantiles: its gap, or -1 if it holds more than one."""
    low = 0
    for index in range(len(gaps)):
        high = _gap((index + 1) / len(gaps), chance)
        gaps[index], low = low if low == high else -1, high


@helper
def _decide(world: Populations, meetings: Meetings, row: int, who: int, adopters: int) -> int:
    """Returns the change in the number of adopters."""
    adopted, own, settings = world.adopted[row], world.traits[row, who], meetings.settings[row]
    if adopted[who] and not settings[REVERSIBLE]:
        meetings.lacking[who] = math.inf
        return 0
    helped = meetings.paid[row] + 1 <= meetings.payable[row] and not adopted[who]
    if world.mixed:
        norm = (adopters - adopted[who]) / (len(adopted) - 1)
    else:
        norm = _norm(
            world.offsets,
            world.contacts[min(row, len(world.contacts) - 1)],
            world.weights,
            adopted,
            who,
        )
    norm += settings[OUTSIDE] * (settings[OUTSIDE_NORM] - norm)
    capped_from = 0 if settings[CAP_OPINIONS] else meetings.topics
    lacking = (
        own[THRESHOLD]
        - own[NORM] * norm
        - _own_intention(own, meetings.support[row], helped, capped_from)
    )
    # Past a cap, or for one who may lapse, a running sum is no guide: check at every meeting.
    meetings.lacking[who] = -math.inf if adopted[who] or settings[CAP_OPINIONS] else lacking
    if (lacking < 0) == adopted[who]:
        return 0
    adopted[who] = lacking < 0
    meetings.paid[row] += adopted[who] and helped
    return 1 if adopted[who] else -1


@helper
def _meet(world: Populations, meetings: Meetings, row: int) -> None:
    traits, stream, settings = (
        world.traits[row],
        world.streams[row, MEETINGS],
        meetings.settings[row],
    )
    offsets, contacts, mixed = (
        world.offsets,
        world.contacts[min(row, len(world.contacts) - 1)],
        world.mixed,
    )
    gaps, lacking, as_of, topics = meetings.gaps, meetings.lacking, meetings.as_of, meetings.topics
    chance, speed, confidence = settings[MEETING], settings[CONVERGENCE], settings[CONFIDENCE]
    size, aspects, turn = len(traits), meetings.support.shape[1], world.next_meeting[row]
    adopters = changes = 0
    for person in range(size):
        adopters += world.adopted[row, person]
        as_of[person] = -1
    if turn < 0:
        turn = _gap(uniform(stream), chance)
    for _ in range(meetings.steps):
        while turn < size:
            # One draw gives the slice of the next gap, the topic and the partner.
            person, draw = turn, uniform(stream) * len(gaps)
            piece = int(draw)
            turn += 1 + (
                gaps[piece]
                if gaps[piece] >= 0
                else _gap((piece + uniform(stream)) / len(gaps), chance)
            )
            draw = (draw - piece) * topics
            topic, degree = int(draw), size - 1 if mixed else offsets[person + 1] - offsets[person]
            if degree == 0:
                continue
            other = int((draw - topic) * degree)
            other = other + (other >= person) if mixed else contacts[offsets[person] + other]
            difference = traits[other, topic] - traits[person, topic]
            if abs(difference) >= confidence:
                continue
            for who, shift in ((person, speed * difference), (other, -speed * difference)):
                traits[who, topic] += shift
                lacking[who] -= shift * traits[who, aspects + topic]
                if lacking[who] < 1e-9 or as_of[who] != changes:
                    as_of[who] = changes
                    change = _decide(world, meetings, row, who, adopters)
                    adopters, changes = adopters + change, changes + abs(change)
        turn -= size
    world.next_meeting[row] = turn

"""Kernels of the planned-behaviour agents, for many populations in one call.

The model is that of Vinyals and others (2023). In each step, each person in turn meets a random
contact with a fixed chance. If their opinions on a random topic differ by less than the confidence
bound, both move towards each other (Deffuant and others 2000), and both then decide: a person
adopts once their intention exceeds their threshold (after Ajzen 1991).

Two things make that quick. The turns between two meetings are drawn from a geometric
distribution, so a turn without a meeting costs nothing. And each person's shortfall of intention
is kept as a running sum, so the intention is worked out in full only when that reaches zero, or
when someone else has changed their mind.

The arrays are the fields of `AgentArrays`, `Conditions` and `Workspace`, and are described there.
Each population has three random streams: for who it is, for meetings, and for whom levers reach.
Two policies on one seed therefore see the same people have the same meetings.
"""

import math
from typing import NamedTuple

import numpy as np

from peerfield.behaviour.contacts import Indices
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
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import Stream, below, seed_stream, uniform
from peerfield.support.jit import helper, inlined, kernel
from peerfield.support.reference import refer

_PEOPLE_STREAM = 0
_MEETING_STREAM = 1
_LEVER_STREAM = 2
STREAMS = 3
_STREAM_BIT = 61  # A stream's number goes into the top bits of its population's seed.

NOT_DRAWN = -1
"""In `next_meeting`: the next meeting is still to be drawn."""

_GAP_SLICES = 1024
_SEVERAL_GAPS = -1
_LONGEST_GAP = 1e17  # Longer than any run, and safely within 64 bits.
_NEVER = -1
_SHORTFALL_ROUNDING = 1e-9  # A running sum may be this far off.


class AgentArrays(NamedTuple):
    """The people of all populations."""

    traits: Floats
    """By population, person and trait: see `model/behaviour.py`."""
    adopted: Flags
    """By population and person."""
    streams: Stream
    """By population and purpose."""
    next_meeting: Integers
    """By population, counted in turns: each step gives every person one, in order."""
    offsets: Indices
    """Person `u` looks to the contacts from `offsets[u]` up to `offsets[u + 1]`."""
    contacts: Indices
    """One row for all populations, or one for each. Nobody has any under homogeneous mixing."""
    weights: Floats
    """One for each contact, or none if they all count alike."""
    mixed: bool


class Conditions(NamedTuple):
    """What holds for each population during some steps."""

    steps: int
    topics: int
    settings: Floats
    """By population and setting: see `model/behaviour.py`."""
    support: Floats
    """By population and aspect: what support adds."""
    payable: Floats
    """By population: for how many adopters the budget can pay support."""
    paid: Floats
    """To fill, by population: how many adopters got support."""


class Workspace(NamedTuple):
    """One thread's scratch arrays, which serve one population after another."""

    gaps: Integers
    """For each of equal slices of the quantiles: the turns between two meetings."""
    shortfall: Floats
    """By how much each person's intention falls short, kept up to date as opinions move."""
    as_of: Integers
    """For each person: how many decisions had changed when that was last worked out in full."""


def new_workspace(persons: int) -> Workspace:
    return Workspace(
        gaps=np.empty(_GAP_SLICES, np.int64),
        shortfall=np.empty(persons),
        as_of=np.empty(persons, np.int64),
    )


@kernel
def draw_people(
    seeds: Integers, streams: Stream, uniforms: Floats, contacts: Indices, degree: int
) -> None:
    """Seed the streams, and draw the uniforms behind the traits and `degree` contacts a person."""
    size = uniforms.shape[1]
    for row in range(len(seeds)):
        for purpose in range(STREAMS):
            seed_stream(streams[row, purpose], seeds[row] ^ (purpose << _STREAM_BIT))
        stream = streams[row, _PEOPLE_STREAM]
        for person in range(size):
            for index in range(uniforms.shape[2]):
                uniforms[row, person, index] = uniform(stream)
            _draw_contacts(stream, contacts[row], person, degree, size)


@inlined
def _skipping(person: int, index: int) -> int:
    """The person at this index among everyone but `person`."""
    return index + 1 if index >= person else index


@inlined
def _draw_contacts(stream: Stream, contacts: Indices, person: int, degree: int, size: int) -> None:
    """Different others, by drawing again after a repeat."""
    first = person * degree
    arc = first
    while arc < first + degree:
        contacts[arc] = _skipping(person, below(stream, size - 1))
        earliest = first
        while contacts[earliest] != contacts[arc]:
            earliest += 1
        if earliest == arc:
            arc += 1


@kernel
def raise_aspects(agents: AgentArrays, aspects: Integers, reached: Floats, levels: Floats) -> None:
    """Raise these aspects of exactly `reached` random people in each population.

    This is selection sampling (Knuth's Algorithm S), with one draw a person however many are
    reached, so that policies stay on the same random numbers.
    """
    traits = agents.traits
    size = traits.shape[1]
    for row in range(len(reached)):
        left = reached[row]
        for person in range(size):
            if uniform(agents.streams[row, _LEVER_STREAM]) * (size - person) < left:
                left -= 1
                for aspect in aspects:
                    raised = traits[row, person, aspect] + levels[row]
                    traits[row, person, aspect] = min(raised, 1.0)


@kernel
def take_steps(
    agents: AgentArrays, conditions: Conditions, workspace: Workspace, first: int, last: int
) -> None:
    """Take the steps in the populations from `first` up to `last`."""
    agents = refer(agents)
    conditions = refer(conditions)
    workspace = refer(workspace)
    tabulated_chance = math.nan
    for row in range(first, last):
        chance = conditions.settings[row, MEETING]
        conditions.paid[row] = 0
        if chance > 0 and agents.adopted.shape[1] > 1:
            if chance != tabulated_chance:
                _tabulate_gaps(workspace.gaps, chance)
                tabulated_chance = chance
            _hold_meetings(agents, conditions, workspace, row)


@helper
def _gap(share: float, chance: float) -> int:
    """The turns that pass before the next meeting: this quantile of a geometric distribution."""
    if chance >= 1:
        return 0
    return int(min(math.log1p(-share) / math.log1p(-chance), _LONGEST_GAP))


@helper
def _tabulate_gaps(gaps: Integers, chance: float) -> None:
    """Most slices of the quantiles hold a single gap, which then needs no logarithm."""
    low = 0
    for index in range(len(gaps)):
        high = _gap((index + 1) / len(gaps), chance)
        gaps[index] = low if low == high else _SEVERAL_GAPS
        low = high


@inlined
def _contact_row(agents: AgentArrays, row: int) -> int:
    """This population's row of `contacts`."""
    return min(row, len(agents.contacts) - 1)


@helper
def _hold_meetings(
    agents: AgentArrays, conditions: Conditions, workspace: Workspace, row: int
) -> None:
    # Read once: the compiler cannot tell that the loop's stores leave these fields alone.
    traits = agents.traits[row]
    stream = agents.streams[row, _MEETING_STREAM]
    offsets = agents.offsets
    contacts = agents.contacts[_contact_row(agents, row)]
    mixed = agents.mixed
    gaps = workspace.gaps
    shortfall = workspace.shortfall
    as_of = workspace.as_of
    topics = conditions.topics
    aspects = conditions.support.shape[1]
    chance = conditions.settings[row, MEETING]
    convergence = conditions.settings[row, CONVERGENCE]
    confidence = conditions.settings[row, CONFIDENCE]
    size = len(traits)

    adopters = 0
    changes = 0
    for person in range(size):
        adopters += int(agents.adopted[row, person])
        as_of[person] = _NEVER
    turn = agents.next_meeting[row]
    if turn == NOT_DRAWN:
        turn = _gap(uniform(stream), chance)

    for _ in range(conditions.steps):
        while turn < size:
            person = turn
            # One draw gives the slice of the next gap, then the topic, then the partner.
            draw = uniform(stream) * len(gaps)
            gap_slice = int(draw)
            gap = gaps[gap_slice]
            if gap < 0:  # The slice holds several.
                gap = _gap((gap_slice + uniform(stream)) / len(gaps), chance)
            turn += 1 + gap
            draw = (draw - gap_slice) * topics
            topic = int(draw)
            degree = size - 1 if mixed else offsets[person + 1] - offsets[person]
            if degree == 0:
                continue
            pick = int((draw - topic) * degree)
            other = _skipping(person, pick) if mixed else contacts[offsets[person] + pick]

            difference = traits[other, topic] - traits[person, topic]
            if abs(difference) >= confidence:
                continue
            pull = convergence * difference
            for who, shift in ((person, pull), (other, -pull)):
                traits[who, topic] += shift
                shortfall[who] -= shift * traits[who, aspects + topic]
                if shortfall[who] < _SHORTFALL_ROUNDING or as_of[who] != changes:
                    as_of[who] = changes
                    change = _decide(agents, conditions, workspace, row, who, adopters)
                    adopters += change
                    changes += abs(change)
        turn -= size
    agents.next_meeting[row] = turn


@helper
def _decide(
    agents: AgentArrays,
    conditions: Conditions,
    workspace: Workspace,
    row: int,
    who: int,
    adopters: int,
) -> int:
    """Work out this person's intention in full. Returns the change in the number of adopters."""
    traits = agents.traits[row, who]
    settings = conditions.settings[row]
    has_adopted = agents.adopted[row, who]
    if has_adopted and not settings[REVERSIBLE]:
        workspace.shortfall[who] = math.inf
        return 0

    supported = conditions.paid[row] + 1 <= conditions.payable[row] and not has_adopted
    norm = _norm(agents, row, who, adopters)
    norm += settings[OUTSIDE] * (settings[OUTSIDE_NORM] - norm)
    capped_from = 0 if settings[CAP_OPINIONS] else conditions.topics
    own = _attitude_and_control(traits, conditions.support[row], supported, capped_from)
    shortfall = traits[THRESHOLD] - traits[NORM] * norm - own
    if has_adopted or settings[CAP_OPINIONS]:
        # For one who may lapse, or past a cap, a running sum is no guide: check at every meeting.
        workspace.shortfall[who] = -math.inf
    else:
        workspace.shortfall[who] = shortfall

    adopts = shortfall < 0
    if adopts == has_adopted:
        return 0
    agents.adopted[row, who] = adopts
    if adopts and supported:
        conditions.paid[row] += 1
    return 1 if adopts else -1


@inlined
def _norm(agents: AgentArrays, row: int, person: int, adopters: int) -> float:
    """The share of adopters among those whom this person looks to."""
    adopted = agents.adopted[row]
    if agents.mixed:
        other_adopters = adopters - 1 if adopted[person] else adopters
        return other_adopters / (len(adopted) - 1)
    contacts = agents.contacts[_contact_row(agents, row)]
    weights = agents.weights
    adopting = 0.0
    everyone = 0.0
    for arc in range(agents.offsets[person], agents.offsets[person + 1]):
        weight = weights[arc] if len(weights) else 1.0
        adopting += weight * int(adopted[contacts[arc]])  # A branch would be mispredicted.
        everyone += weight
    return adopting / everyone if everyone else 0.0


@inlined
def _attitude_and_control(
    traits: Floats, support: Floats, supported: bool, capped_from: int
) -> float:
    """The part of intention that is not the norm. Aspects from `capped_from` on count up to 1."""
    aspects = len(support)
    total = 0.0
    for aspect in range(aspects):
        extra = support[aspect] if supported else 0.0
        value = traits[aspect] + extra
        if aspect >= capped_from:
            value = min(value, 1.0)
        total += value * traits[aspects + aspect]
    return total

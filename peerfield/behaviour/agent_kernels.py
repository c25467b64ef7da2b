"""Kernels of the planned-behaviour agents, for many populations in one call.

The model is that of Vinyals and others (2023). In each step, each person in turn meets a random
contact with a fixed chance. If their opinions on a random topic differ by less than the confidence
bound, both move towards each other (Deffuant and others 2000), and both then decide: a person
adopts once their intention exceeds their threshold (after Ajzen 1991).

Two things make that quick. Meetings are drawn ahead, once for all the populations that have the
same ones. And each person's shortfall of intention is kept as a running sum, so the intention is
worked out in full only when that reaches zero, or when someone they look to has changed their mind.

The arrays are the fields of `AgentArrays`, `Conditions` and `Workspace`, and are described there.
"""

import math
from typing import NamedTuple

import numpy as np

from peerfield.behaviour.meeting_kernels import (
    OTHER,
    PERSON,
    TOPIC,
    Meetings,
    draw_meetings,
    meet_alike,
    new_meetings,
    tabulate_gaps,
)
from peerfield.behaviour.people_kernels import MEETING_STREAM, AgentArrays, Unsigned, contact_row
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
from peerfield.support.draws import STREAM_WORDS
from peerfield.support.jit import helper, inlined, kernel
from peerfield.support.reference import refer

_SHORTFALL_ROUNDING = 1e-9  # A running sum may be this far off.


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
    """To add to, by population: how many adopters got support."""


class Workspace(NamedTuple):
    """One thread's scratch arrays, which serve one population after another."""

    shortfall: Floats
    """By how much each person's intention falls short at least, kept up to date as opinions move.

    Minus infinity if it has to be worked out at their next meeting.
    """
    as_of: Integers
    """Under homogeneous mixing: how many decisions had changed when that was last worked out."""


def advance_rows(agents: AgentArrays, conditions: Conditions, rows: Integers) -> None:
    """Take the steps in these populations. Those with one seed are best listed together."""
    persons = agents.adopted.shape[1]
    workspace = Workspace(shortfall=np.empty(persons), as_of=np.empty(persons, np.int64))
    _take_steps(agents, conditions, workspace, new_meetings(persons), rows)


@kernel
def _take_steps(
    agents: AgentArrays,
    conditions: Conditions,
    workspace: Workspace,
    meetings: Meetings,
    rows: Integers,
) -> None:
    agents = refer(agents)
    conditions = refer(conditions)
    workspace = refer(workspace)
    meetings = refer(meetings)
    size = agents.adopted.shape[1]
    turns = conditions.steps * size
    tabulated_chance = math.nan
    last = 0
    while last < len(rows):
        first = last
        leader = rows[first]
        last += 1
        while last < len(rows) and meet_alike(agents, conditions.settings, leader, rows[last]):
            last += 1
        chance = conditions.settings[leader, MEETING]
        if chance == 0 or size < 2:
            continue
        if chance != tabulated_chance:
            tabulate_gaps(meetings.gaps, chance)
            tabulated_chance = chance

        while agents.next_meeting[leader] < turns:
            count = draw_meetings(agents, meetings, leader, chance, conditions.topics, turns)
            for row in rows[first:last]:
                _hold_meetings(agents, conditions, workspace, meetings, row, count)

        next_meeting = agents.next_meeting[leader] - turns
        stream = agents.streams[leader, MEETING_STREAM]
        for row in rows[first:last]:
            agents.next_meeting[row] = next_meeting
            for word in range(STREAM_WORDS):
                agents.streams[row, MEETING_STREAM, word] = stream[word]


@helper
def _hold_meetings(
    agents: AgentArrays,
    conditions: Conditions,
    workspace: Workspace,
    meetings: Meetings,
    row: int,
    count: int,
) -> None:
    """Hold the first `count` of the meetings in this population."""
    shortfall = workspace.shortfall
    is_final = not conditions.settings[row, REVERSIBLE]
    adopters = 0
    for person in range(len(shortfall)):
        has_adopted = agents.adopted[row, person]
        adopters += int(has_adopted)
        shortfall[person] = math.inf if has_adopted and is_final else -math.inf
        workspace.as_of[person] = 0
    if count >= len(shortfall) and not conditions.settings[row, CAP_OPINIONS]:
        # Most will be met, and memory is read much faster in order than meeting by meeting.
        supported = _can_support(conditions, row)
        for person in range(len(shortfall)):
            if not agents.adopted[row, person]:
                shortfall[person] = _shortfall(agents, conditions, row, person, adopters, supported)

    changes = 0
    index = _talk(agents, conditions, workspace, meetings, row, 0, count, changes)
    while index < count:
        for who in (meetings.drawn[index, PERSON], meetings.drawn[index, OTHER]):
            if shortfall[who] < _SHORTFALL_ROUNDING or workspace.as_of[who] != changes:
                workspace.as_of[who] = changes
                change = _decide(agents, conditions, workspace, row, who, adopters)
                if change:
                    adopters += change
                    changes += int(agents.mixed)
                    _unsettle(agents, shortfall, row, who)
        index = _talk(agents, conditions, workspace, meetings, row, index + 1, count, changes)


@inlined
def _talk(
    agents: AgentArrays,
    conditions: Conditions,
    workspace: Workspace,
    meetings: Meetings,
    row: int,
    first: int,
    count: int,
    changes: int,
) -> int:
    """Move opinions, from meeting `first` on. Returns the first after which someone may decide."""
    # Read once: the compiler cannot tell that the loop's stores leave these fields alone.
    traits = agents.traits[row]
    drawn = meetings.drawn
    shortfall = workspace.shortfall
    as_of = workspace.as_of
    aspects = Unsigned(conditions.support.shape[1])
    convergence = conditions.settings[row, CONVERGENCE]
    confidence = conditions.settings[row, CONFIDENCE]
    for index in range(first, count):
        person = drawn[Unsigned(index), PERSON]
        other = drawn[Unsigned(index), OTHER]
        topic = drawn[Unsigned(index), TOPIC]
        difference = traits[other, topic] - traits[person, topic]
        if abs(difference) >= confidence:
            continue
        pull = convergence * difference
        traits[person, topic] += pull
        traits[other, topic] -= pull
        own = shortfall[person] - pull * traits[person, aspects + topic]
        others = shortfall[other] + pull * traits[other, aspects + topic]
        shortfall[person] = own
        shortfall[other] = others
        if own < _SHORTFALL_ROUNDING or others < _SHORTFALL_ROUNDING:
            return index
        if changes and (as_of[person] != changes or as_of[other] != changes):
            return index
    return count


@inlined
def _unsettle(agents: AgentArrays, shortfall: Floats, row: int, who: int) -> None:
    """After a change of mind, this person and those who look to them have to think again.

    If it used up the support, others' shortfalls have only grown, and their sums are still bounds.
    """
    shortfall[who] = -math.inf
    ties = contact_row(agents, row)
    for arc in range(agents.follower_offsets[ties, who], agents.follower_offsets[ties, who + 1]):
        shortfall[agents.followers[ties, arc]] = -math.inf


@helper
def _decide(
    agents: AgentArrays,
    conditions: Conditions,
    workspace: Workspace,
    row: int,
    who: int,
    adopters: int,
) -> int:
    """Let this person decide. Returns the change in the number of adopters."""
    settings = conditions.settings[row]
    has_adopted = agents.adopted[row, who]
    if has_adopted and not settings[REVERSIBLE]:
        workspace.shortfall[who] = math.inf
        return 0

    supported = _can_support(conditions, row) and not has_adopted
    shortfall = _shortfall(agents, conditions, row, who, adopters, supported)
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
def _can_support(conditions: Conditions, row: int) -> bool:
    """Whether the budget can pay for one more adopter."""
    return bool(conditions.paid[row] + 1 <= conditions.payable[row])


@inlined
def _shortfall(
    agents: AgentArrays, conditions: Conditions, row: int, who: int, adopters: int, supported: bool
) -> float:
    """This person's threshold less their intention, worked out in full."""
    traits = agents.traits[row, who]
    settings = conditions.settings[row]
    norm = _norm(agents, row, who, adopters)
    norm += settings[OUTSIDE] * (settings[OUTSIDE_NORM] - norm)
    capped_from = 0 if settings[CAP_OPINIONS] else conditions.topics
    own = _attitude_and_control(traits, conditions.support[row], supported, capped_from)
    shortfall: float = traits[THRESHOLD] - traits[NORM] * norm - own
    return shortfall


@inlined
def _norm(agents: AgentArrays, row: int, person: int, adopters: int) -> float:
    """The share of adopters among those whom this person looks to."""
    adopted = agents.adopted[row]
    if agents.mixed:
        other_adopters = adopters - 1 if adopted[person] else adopters
        return other_adopters / (len(adopted) - 1)
    contacts = agents.contacts[contact_row(agents, row)]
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

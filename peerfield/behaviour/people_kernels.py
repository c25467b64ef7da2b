"""The arrays of the planned-behaviour agents, and the kernels that draw people and apply levers.

Each population has three random streams: for who it is, for meetings, and for whom levers reach.
Two policies on one seed therefore see the same people have the same meetings.
"""

from typing import NamedTuple

import numpy as np

from peerfield.behaviour.contacts import Indices
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import Stream, below, seed_stream, uniform
from peerfield.support.jit import inlined, kernel

Unsigned = np.uint64
"""For indices in the innermost loops, which Numba would otherwise test for being negative."""

_PEOPLE_STREAM = 0
MEETING_STREAM = 1
_LEVER_STREAM = 2
STREAMS = 3
_STREAM_BIT = 61  # A stream's number goes into the top bits of its population's seed.

NOT_DRAWN = -1
"""In `next_meeting`: the next meeting is still to be drawn."""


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
    follower_offsets: Indices
    """As `offsets`, for `followers`. It has a row for each row of `contacts`."""
    followers: Indices
    """The contacts the other way round: those who look to each person."""
    weights: Floats
    """One for each contact, or none if they all count alike."""
    mixed: bool


@inlined
def contact_row(agents: AgentArrays, row: int) -> int:
    """This population's row of `contacts`."""
    return min(row, len(agents.contacts) - 1)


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
def skipping(person: int, index: int) -> int:
    """The person at this index among everyone but `person`."""
    return index + 1 if index >= person else index


@inlined
def _draw_contacts(stream: Stream, contacts: Indices, person: int, degree: int, size: int) -> None:
    """Different others, by drawing again after a repeat."""
    first = person * degree
    arc = first
    while arc < first + degree:
        contacts[arc] = skipping(person, below(stream, size - 1))
        earliest = first
        while contacts[earliest] != contacts[arc]:
            earliest += 1
        if earliest == arc:
            arc += 1


@kernel
def raise_aspects(
    agents: AgentArrays,
    aspects: Integers,
    reached: Floats,
    levels: Floats,
    sure: Flags,
    tied: Flags,
) -> None:
    """Raise these aspects of exactly `reached` people in each population.

    They are those marked `sure`, and a random sample of the `tied`. If these two have no rows,
    everyone is tied. This is selection sampling (Knuth's Algorithm S), with one draw a person
    however many are reached, so that policies and targets stay on the same random numbers.
    """
    traits = agents.traits
    size = traits.shape[1]
    is_ranked = len(sure) > 0
    for row in range(len(reached)):
        left = reached[row]
        candidates = size
        if is_ranked:
            for person in range(size):
                left -= sure[row, person]
                candidates -= not tied[row, person]
        for person in range(size):
            luck = uniform(agents.streams[row, _LEVER_STREAM])
            if is_ranked and not tied[row, person]:
                is_reached = sure[row, person]
            else:
                is_reached = luck * candidates < left
                left -= is_reached
                candidates -= 1
            if is_reached:
                for aspect in aspects:
                    raised = traits[row, person, aspect] + levels[row]
                    traits[row, person, aspect] = min(raised, 1.0)


def followers_of(offsets: Indices, contacts: Indices) -> tuple[Indices, Indices]:
    """The fields `follower_offsets` and `followers` that go with these contacts."""
    follower_offsets = np.zeros((len(contacts), len(offsets)), np.int32)
    followers = np.empty(contacts.shape, np.int32)
    _list_followers(offsets, contacts, follower_offsets, followers)
    return follower_offsets, followers


@kernel
def _list_followers(
    offsets: Indices, contacts: Indices, follower_offsets: Indices, followers: Indices
) -> None:
    """A counting sort, which fills each person's stretch from its end."""
    size = len(offsets) - 1
    for row in range(len(contacts)):
        ends = follower_offsets[row]
        for contact in contacts[row]:
            ends[contact] += 1
        for person in range(size):
            ends[person + 1] += ends[person]
        for person in range(size):
            for arc in range(offsets[person], offsets[person + 1]):
                contact = contacts[row, arc]
                ends[contact] -= 1
                followers[row, ends[contact]] = person

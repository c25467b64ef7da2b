"""Who meets whom among planned-behaviour agents, and on what topic.

None of that depends on opinions or decisions, so meetings are drawn ahead. The turns between two
meetings come from a geometric distribution, so a turn without a meeting costs nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.behaviour.people_kernels import (
    MEETING_STREAM,
    NOT_DRAWN,
    AgentArrays,
    Unsigned,
    contact_row,
    skipping,
)
from peerfield.model.behaviour import MEETING
from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import STREAM_WORDS, uniform
from peerfield.support.jit import helper, inlined

# The columns of `Meetings.drawn`.
PERSON = 0
OTHER = 1
TOPIC = 2

_GAP_SLICES = 1024
_SEVERAL_GAPS = -1
_LONGEST_GAP = 1e17  # Longer than any run, and safely within 64 bits.
# Everyone's intention is worked out anew for each lot of meetings, so a lot is long.
_LEAST_MEETINGS_A_LOT = 2**15
_MEETINGS_A_PERSON_AND_LOT = 2


class Meetings(NamedTuple):
    """One thread's scratch arrays for a lot of meetings."""

    gaps: Integers
    """For each of equal slices of the quantiles: the turns between two meetings."""
    drawn: NDArray[np.uint32]
    """A row for each meeting, in order."""


def new_meetings(persons: int) -> Meetings:
    lot = max(_LEAST_MEETINGS_A_LOT, _MEETINGS_A_PERSON_AND_LOT * persons)
    return Meetings(np.empty(_GAP_SLICES, np.int64), np.empty((lot, TOPIC + 1), np.uint32))


@inlined
def meet_alike(agents: AgentArrays, settings: Floats, row: int, other_row: int) -> bool:
    """Whether the same meetings lie ahead. Equal streams mean one seed, and so equal contacts."""
    for word in range(STREAM_WORDS):
        state = agents.streams[row, MEETING_STREAM, word]
        if state != agents.streams[other_row, MEETING_STREAM, word]:
            return False
    same_chance: bool = settings[row, MEETING] == settings[other_row, MEETING]
    return same_chance and agents.next_meeting[row] == agents.next_meeting[other_row]


@helper
def _gap(share: float, log_miss: float) -> int:
    """The turns that pass before the next meeting: this quantile of a geometric distribution.

    `log_miss` is the logarithm of the chance that a turn has no meeting.
    """
    if log_miss == -math.inf:
        return 0
    return int(min(math.log1p(-share) / log_miss, _LONGEST_GAP))


@helper
def tabulate_gaps(gaps: Integers, chance: float) -> None:
    """Most slices of the quantiles hold a single gap, which then needs no logarithm."""
    log_miss = math.log1p(-chance)
    low = 0
    for index in range(len(gaps)):
        high = _gap((index + 1) / len(gaps), log_miss)
        gaps[index] = low if low == high else _SEVERAL_GAPS
        low = high


@helper
def draw_meetings(
    agents: AgentArrays, meetings: Meetings, row: int, chance: float, topics: int, turns: int
) -> int:
    """Draw a lot of meetings before turn `turns`, and move `next_meeting` on. Returns how many."""
    # Read once: the compiler cannot tell that the loop's stores leave these fields alone.
    stream = agents.streams[row, MEETING_STREAM]
    offsets = agents.offsets
    contacts = agents.contacts[contact_row(agents, row)]
    mixed = agents.mixed
    gaps = meetings.gaps
    drawn = meetings.drawn
    size = agents.adopted.shape[1]
    log_miss = math.log1p(-chance)

    turn = agents.next_meeting[row]
    if turn == NOT_DRAWN:
        turn = _gap(uniform(stream), log_miss)
    count = 0
    while turn < turns and count < len(drawn):
        person = Unsigned(turn) % Unsigned(size)
        # One draw gives the slice of the next gap, then the topic, then the partner.
        draw = uniform(stream) * _GAP_SLICES
        gap_slice = int(draw)
        gap = gaps[Unsigned(gap_slice)]
        if gap < 0:  # The slice holds several.
            gap = _gap((gap_slice + uniform(stream)) / _GAP_SLICES, log_miss)
        turn += 1 + gap
        draw = (draw - gap_slice) * topics
        topic = int(draw)
        first_arc = offsets[person]
        degree = size - 1 if mixed else offsets[person + Unsigned(1)] - first_arc
        if degree == 0:
            continue
        pick = int((draw - topic) * degree)
        other = skipping(int(person), pick) if mixed else contacts[Unsigned(first_arc + pick)]
        drawn[count, PERSON] = person
        drawn[count, OTHER] = other
        drawn[count, TOPIC] = topic
        count += 1
    agents.next_meeting[row] = turn
    return count

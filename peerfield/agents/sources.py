"""Which contact caused a transition: a draw in proportion to each one's part in the rate.

Take the contacts' influence away, and give it back to one after another in a random order. The rate
climbs from its *baseline* to what it is, and a uniform mark between 0 and the rate is passed at
some contact: the source. A mark below the baseline has none. For a rate that is a sum over
contacts, each so has the chance of its own term. For any other that rises with them, such as a
threshold, it has its Shapley value (Shapley 1953). The order is drawn by halving, so that a whole
state of a mixed population costs only the logarithm of its size.

A contact without influence is replaced by a *stand-in*: someone in the person's own state, or else,
if that leaves a lower baseline, a *blank*, who counts towards the degree but is in no state.
Contacts who lower the rate keep their influence, and are never the source.

- `seen`: by channel and then by state, blanks included: the weight of the contacts there. The first
  channel is the whole population.
- `contacts`: those who might be the source. Alike people may share one record.
- `channel_bits`: by channel, a contact is in it if their `channels` has any of these bits.
- `stand_ins[own, state]`: for a contact in `state`. The last row has the blanks.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.expressions.codegen import Routine, slot
from peerfield.expressions.tree import Node, add_up, leaves, ratio, rewrite
from peerfield.model.process import LOCAL, Move, Process
from peerfield.model.scope import Channel
from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import Stream, binomial, uniform
from peerfield.support.jit import call, helper, kernel

NO_SOURCE = -1
EVERYONE = 1 << 62
"""The bit of the first channel."""
SEED_OFFSET = 0x5EED
"""Sources have a stream of their own, so that logging them changes no run."""

CONTACT = np.dtype(
    [
        ("person", np.int64),  # NO_SOURCE for a whole state.
        ("state", np.int64),
        ("channels", np.int64),
        ("weight", float),
        ("count", np.int64),
        ("undecided", np.int64),  # How many of them may still be the source.
        ("earlier", np.int64),  # Those of these who come in the first half of the order.
    ],
    align=True,
)
Contacts = NDArray[np.void]

_ROUNDING = 1e-12  # Relative: rates this close are the same.


class SourceRates(NamedTuple):
    """A model's rates as functions of `seen`, which is their array `a`."""

    routines: list[Routine]
    """By transition."""
    channels: list[Channel]
    """After the first."""
    stand_ins: Integers
    seen_length: int


NO_SOURCE_RATES = SourceRates([], [], np.empty((0, 0), np.int64), 0)


def can_have_source(move: Move, rate: Node, mixed: bool) -> bool:
    """On a network, a size or a share is the influence of everyone, and of no contact."""
    kinds = (*LOCAL, "size", "share") if mixed else LOCAL
    return move.source is not None and bool(leaves([rate], *kinds))


def source_rates(
    process: Process, rates: Sequence[Node], columns: Mapping[Node, Node]
) -> SourceRates:
    """`columns` has the slot of array `c` for each attribute."""
    everyone = tuple(range(len(process.states)))
    strata = process.mixing.members if process.mixing else (everyone,)
    width = len(everyone) + len(strata) + 1  # A blank for each stratum, and one for those in none.
    channels = list(dict.fromkeys(node.value.channel for node in leaves(rates, *LOCAL)))

    def seen(channel: int, states: tuple[int, ...]) -> Node:
        wholes = [*strata, everyone]
        blanks = [len(everyone) + i for i, whole in enumerate(wholes) if set(whole) <= set(states)]
        return add_up(slot("a", channel * width + state) for state in (*states, *blanks))

    def replace(node: Node) -> Node | None:
        if node.op == "size":
            return seen(0, node.value) / AGENTS_PER_UNIT
        if node.op == "share":
            return ratio(seen(0, node.value), seen(0, everyone))
        if node.op not in LOCAL:
            return columns.get(node)
        channel = 1 + channels.index(node.value.channel)
        counted = seen(channel, node.value.states)
        return counted if node.op == "contacts" else ratio(counted, seen(channel, everyone))

    routines = [Routine(result=rate) for rate in rewrite(rates, replace)]
    return SourceRates(routines, channels, _stand_ins(process, strata), (1 + len(channels)) * width)


def _stand_ins(process: Process, strata: Sequence[tuple[int, ...]]) -> Integers:
    """A stand-in stays in the contact's stratum, which may have a weight of its own."""
    count = len(process.states)
    stratum = np.full(count, len(strata))
    for index, members in enumerate(strata):
        stratum[list(members)] = index
    stand_ins = np.empty((count + 1, count), np.int64)
    stand_ins[:count] = np.arange(count)[:, None]
    stand_ins[count] = count + stratum
    for copies in process.mixing.by_state if process.mixing else ():
        for copy in copies:
            stand_ins[np.ix_(np.array(copies), np.flatnonzero(stratum == stratum[copy]))] = copy
    return stand_ins


class Question(NamedTuple):
    """All that `draw_source` needs to work out one person's rate for one transition."""

    rate: int
    """The address of its routine."""
    time: float
    constants: Floats
    attributes: Floats
    seen: Floats
    channel_bits: Integers


@helper
def list_contact(
    contacts: Contacts,
    index: int,
    person: int,
    state: int,
    channels: int,
    weight: float,
    count: int,
) -> None:
    contact = contacts[index]
    contact["person"] = person
    contact["state"] = state
    contact["channels"] = channels
    contact["weight"] = weight
    contact["count"] = count


@kernel
def draw_source(
    question: Question,
    stand_ins: Integers,
    own: int,
    counts: Floats,
    mixed: bool,
    contacts: Contacts,
    listed: int,
    stream: Stream,
) -> int:
    """The source's position in `contacts`, or NO_SOURCE. `own` is the state that is being left.

    If the population is `mixed`, a record for each state is added after those `listed`.
    """
    state_count = stand_ins.shape[1]
    for cell in range(len(question.seen)):
        question.seen[cell] = counts[cell] if cell < state_count else 0.0
    for index in range(listed):
        _add(question, contacts, index, contacts[index]["state"], contacts[index]["count"])
    if mixed:
        for state in range(state_count):
            others = int(counts[state]) - (state == own)
            list_contact(contacts, listed, NO_SOURCE, state, EVERYONE, 1.0, others)
            listed += 1

    rate = _rate(question)
    with_blanks = _take_away(question, stand_ins[state_count], contacts, listed, rate)
    _give_back(question, stand_ins[state_count], contacts, listed)
    stand_in = stand_ins[own]
    baseline = _take_away(question, stand_in, contacts, listed, rate)
    if with_blanks < baseline - _ROUNDING * rate or math.isnan(baseline):
        _give_back(question, stand_in, contacts, listed)
        stand_in = stand_ins[state_count]
        baseline = _take_away(question, stand_in, contacts, listed, rate)
    mark = uniform(stream) * rate
    if mark < baseline or not mark < rate:
        return NO_SOURCE
    return _first_to_pass(question, stand_in, contacts, listed, mark, stream)


@helper
def _rate(question: Question) -> float:
    seen = question.seen
    return call(question.rate, question.time, seen, question.constants, question.attributes, seen)


@helper
def _add(question: Question, contacts: Contacts, index: int, state: int, count: int) -> None:
    contact = contacts[index]
    width = len(question.seen) // len(question.channel_bits)
    for channel in range(len(question.channel_bits)):
        if contact["channels"] & question.channel_bits[channel]:
            question.seen[channel * width + state] += count * contact["weight"]


@helper
def _restore(
    question: Question, stand_in: Integers, contacts: Contacts, index: int, count: int
) -> None:
    """Give so many of a record's people their influence back, or take it if that is negative."""
    state = contacts[index]["state"]
    _add(question, contacts, index, stand_in[state], -count)
    _add(question, contacts, index, state, count)


@helper
def _take_away(
    question: Question, stand_in: Integers, contacts: Contacts, listed: int, rate: float
) -> float:
    """Make `undecided` all who do not lower the rate, and return the baseline without them."""
    for index in range(listed):
        count = contacts[index]["count"]
        _restore(question, stand_in, contacts, index, -count)
        lowers_it = _rate(question) > rate * (1 + _ROUNDING)
        _restore(question, stand_in, contacts, index, count)
        contacts[index]["undecided"] = 0 if lowers_it else count
    for index in range(listed):
        _restore(question, stand_in, contacts, index, -contacts[index]["undecided"])
    return _rate(question)


@helper
def _give_back(question: Question, stand_in: Integers, contacts: Contacts, listed: int) -> None:
    for index in range(listed):
        _restore(question, stand_in, contacts, index, contacts[index]["undecided"])


@helper
def _first_to_pass(
    question: Question,
    stand_in: Integers,
    contacts: Contacts,
    listed: int,
    mark: float,
    stream: Stream,
) -> int:
    """Throughout, the rate is at most `mark` without the undecided, and above it with them."""
    while True:
        undecided = 0
        last = NO_SOURCE
        for index in range(listed):
            if contacts[index]["undecided"]:
                undecided += contacts[index]["undecided"]
                last = index
        if undecided <= 1:
            return last
        for index in range(listed):
            contact = contacts[index]
            contact["earlier"] = binomial(stream, contact["undecided"], 0.5)
            _restore(question, stand_in, contacts, index, contact["earlier"])
        is_passed = _rate(question) > mark
        for index in range(listed):
            contact = contacts[index]
            if is_passed:
                _restore(question, stand_in, contacts, index, -contact["earlier"])
                contact["undecided"] = contact["earlier"]
            else:
                contact["undecided"] -= contact["earlier"]

"""The arrays that hold one running population of the compiled engine.

People live in numbered *places*. A place has *ends* of ties: first those by which others look to
it, then, on a directed network, those by which it looks to others. Without a network there are
no places, only counts.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.agents.compiled.rules import RUNGS, Rules, attribute_names
from peerfield.data.networks.network import Network
from peerfield.model.process import Process
from peerfield.model.scope import Circle
from peerfield.support.arrays import Floats, Integers

Numbers = NDArray[np.int32]

PLACE = np.dtype(
    [("first", np.int32), ("last", np.int32), ("shelf", np.int32), ("position", np.int32)],
    align=True,
)
"""Who looks to this place is `audience[first:last]`; the person stands at `position` on `shelf`."""

CLOCK = np.dtype(
    [
        ("time", float),
        ("next_time", float),  # Already drawn, or NaN. Pausing therefore never changes a run.
        ("next_is_event", bool),
        ("shared_sum", float),
        ("personal_sum", float),
        ("shared_horizon", float),
        ("horizon", float),
        ("slack", float),
        ("tries", int),  # since the window opened
        ("misses", int),
        ("steps", int),
        ("people", int),
        ("places", int),
        ("founders", int),
        ("ends", int),
        ("widest", int),
        ("shelves", int),
        ("free_pages", int),
        ("page_bits", int),
        ("recorded", int),
        ("status", int),
        ("culprit", int),
        ("fault", float),
        ("integrated_to", float),
    ],
    align=True,
)

UNUSED = -1
"""The `mate` of an end in a vacant place. A loose end at `loose[i]` has the mate `-2 - i`."""


class Crowd(NamedTuple):
    clock: NDArray[Any]
    stream: NDArray[np.uint64]
    constants: Floats
    counts: Floats
    moved: Floats
    integrals: Floats
    panel: Floats
    """Room for the integrands at five times."""
    due: Integers
    """Arrivals of a discrete step that have yet to find a place."""
    shared_rates: Floats
    scratch: Floats
    window: Floats
    shared_until: Floats
    # People, by place.
    networked: bool
    state: NDArray[np.int16]
    place: NDArray[Any]
    tallies: Floats
    chosen: Numbers
    # What the table of people gave, for the founders' places. A newcomer takes over a leaver's.
    given_state: NDArray[np.int16]
    given_attributes: Floats
    group: Numbers
    """By place and kind: the members are `members[group_start[group]:group_start[group + 1]]`."""
    group_start: Numbers
    members: Numbers
    heard_as: Integers
    """By place and kind: a bit for each tally in which the group counts this place, given
    its role.
    """
    # Shelves: a paged list of people for each state and rung. Vacant places are on nobody's.
    shelf_size: Integers
    shelf_pages: Numbers
    shelf_ceiling: Floats
    shelves_in_use: Integers
    shelf_is_in_use: NDArray[np.bool_]
    pages: Numbers
    free_pages: Numbers
    # Ties, by end. A loose end has its own place as its audience.
    directed: bool
    audience: Numbers
    weight: Floats
    mate: Numbers
    owner: Numbers
    last_end: Numbers
    loose: Numbers
    loose_count: Integers


class Ties(NamedTuple):
    """A network in the layout of a crowd, shared by all of them and never changed."""

    first: Numbers
    last: Numbers
    last_end: Numbers
    audience: Numbers
    weight: Floats
    mate: Numbers
    owner: Numbers
    directed: bool


def lay_out(network: Network, changing: bool) -> Ties:
    """Only a network that `changing` people will rewire needs each end's mate and owner."""
    none, seen = np.empty(0, np.int32), network.audience
    if not changing:
        weight = np.empty(0) if seen.weights is None else seen.weights
        first, last = seen.offsets[:-1], seen.offsets[1:]
        return Ties(first, last, none, seen.contacts, weight, none, none, network.directed)
    numbered = network.matrix().astype(np.int32)
    numbered.data = np.arange(len(network.contacts), dtype=np.int32)
    # Arc `arc_of[i]` of the network is arc `i` of its audience.
    arc_of = numbered.T.tocsr().data
    if not network.directed:
        first, last = network.offsets[:-1], network.offsets[1:]
        owner = np.repeat(np.arange(network.size, dtype=np.int32), network.degrees)
        weight = np.empty(0) if network.weights is None else network.weights
        return Ties(first, last, last, network.contacts, weight, arc_of, owner, False)
    offsets = network.offsets + seen.offsets
    seen_ends = numbered.data + np.repeat(network.offsets[:-1], seen.degrees)
    looking_ends = (numbered.data + np.repeat(seen.offsets[1:], network.degrees))[arc_of]
    mate = np.empty(offsets[-1], np.int32)
    mate[seen_ends], mate[looking_ends] = looking_ends, seen_ends
    owner = np.repeat(np.arange(network.size, dtype=np.int32), np.diff(offsets))
    weight = np.empty(0 if seen.weights is None else len(mate))
    if seen.weights is not None:
        weight[seen_ends] = weight[looking_ends] = seen.weights
    return Ties(
        offsets[:-1],
        offsets[:-1] + seen.degrees,
        offsets[1:],
        owner[mate],
        weight,
        mate,
        owner,
        True,
    )


class Roster(NamedTuple):
    """The fields of a crowd that come from a table of people, and never change."""

    given_state: NDArray[np.int16]
    given_attributes: Floats
    group: Numbers
    group_start: Numbers
    members: Numbers
    heard_as: Integers


def roster_of(process: Process, network: Network | None, tallies: list[Circle]) -> Roster:
    size, kinds = (
        network.size if network else 0,
        list(dict.fromkeys(t.group for t in tallies if t.group)),
    )
    attributes, given = np.empty((size, 0)), np.empty(0, np.int16)
    group, heard_as, offset = (
        np.full((size, len(kinds)), -1, np.int32),
        np.zeros((size, len(kinds)), np.int64),
        0,
    )
    if network is not None:
        attributes = np.column_stack(
            [attributes, *(network.attributes[name] for name in attribute_names(process, network))]
        )
        if network.states is not None:
            given = (
                (network.states[:, None] == np.array(process.states))
                .argmax(axis=1)
                .astype(np.int16)
            )
        for index, kind in enumerate(kinds):
            grouping = network.grouping(kind)
            group[:, index] = np.where(grouping.number >= 0, grouping.number + offset, -1)
            offset += grouping.number.max() + 1
            for bit, tally in enumerate(tallies):
                heard_as[:, index] |= (grouping.holders(tally.role) & (tally.group == kind)).astype(
                    np.int64
                ) << bit
    people, _ = np.nonzero(group >= 0)
    starts = np.concatenate([[0], np.bincount(group[group >= 0], minlength=offset).cumsum()])
    members = people[group[group >= 0].argsort(kind="stable")]
    return Roster(
        given, attributes, group, starts.astype(np.int32), members.astype(np.int32), heard_as
    )


def new_crowd(rules: Rules, roster: Roster, constant_count: int, ties: Ties | None) -> Crowd:
    """Arrays for one run at a time. `restore_ties` and the kernel `begin` make them ready."""
    size = 0 if ties is None else len(ties.first)
    none = np.empty(0, np.int32)
    ties = ties or Ties(none, none, none, none, np.empty(0), none, none, False)
    changing = len(ties.last_end) > 0
    clock = np.zeros(1, CLOCK)
    clock["founders"] = size
    clock["page_bits"] = page_bits = max(size.bit_length() // 2 - 1, 2)
    clock["widest"] = (ties.last_end - ties.first).max() if changing else 0
    shelves = (rules.nobody + 1) * RUNGS if size else 0
    used_at_most = rules.nobody + 1 + RUNGS * int((np.diff(rules.first_personal) > 0).sum())
    page_count = (size >> page_bits) + 1 + used_at_most
    place = np.zeros(size, PLACE)
    place["first"], place["last"] = ties.first, ties.last
    moves = len(rules.source)
    return Crowd(
        clock=clock,
        stream=np.zeros(4, np.uint64),
        constants=np.zeros(constant_count),
        counts=np.zeros(rules.nobody + 1),
        moved=np.zeros(moves),
        integrals=np.zeros(rules.integrand_count),
        panel=np.zeros((5, rules.integrand_count)),
        due=np.zeros(moves, np.int64),
        shared_rates=np.zeros(moves),
        scratch=np.zeros(moves + rules.nobody + 1),
        window=np.zeros(1 + 2 * len(rules.watched)),
        shared_until=np.zeros(1),
        networked=size > 0,
        state=np.zeros(size, np.int16),
        place=place,
        tallies=np.zeros((size, rules.tally_count + roster.given_attributes.shape[1])),
        **roster._asdict(),
        chosen=np.zeros(size if rules.step else 0, np.int32),
        shelf_size=np.zeros(shelves, np.int64),
        shelf_pages=np.zeros((shelves, (size >> page_bits) + 1), np.int32),
        shelf_ceiling=np.zeros(shelves),
        shelves_in_use=np.zeros(used_at_most, np.int64),
        shelf_is_in_use=np.zeros(shelves, bool),
        pages=np.zeros(page_count << page_bits, np.int32),
        free_pages=np.zeros(page_count, np.int32),
        directed=ties.directed,
        audience=ties.audience.copy() if changing else ties.audience,
        weight=ties.weight.copy() if changing else ties.weight,
        mate=ties.mate.copy(),
        owner=ties.owner.copy(),
        last_end=ties.last_end.copy(),
        loose=np.zeros((2, len(ties.mate)), np.int32),
        loose_count=np.zeros(2, np.int64),
    )


def restore_ties(crowd: Crowd, ties: Ties) -> None:
    """Undo the rewiring of the last run."""
    crowd.clock["ends"] = len(ties.mate)
    if len(ties.last_end):
        for name in ("audience", "weight", "mate"):
            original = getattr(ties, name)
            getattr(crowd, name)[: len(original)] = original


def enlarged(crowd: Crowd) -> Crowd:
    """The same crowd with room for arrivals. The run goes on exactly as it would have."""
    clock = crowd.clock[0]
    places = len(crowd.state) // 4 + 16
    ends = len(crowd.mate) // 4 + 16 + int(clock["widest"])
    pages = (places >> clock["page_bits"]) + 1

    def longer(name: str, extra: int, axis: int = 0) -> NDArray[Any]:
        array = getattr(crowd, name)
        shape = [extra if index == axis else length for index, length in enumerate(array.shape)]
        return np.concatenate([array, np.zeros(shape, array.dtype)], axis)

    free_pages = longer("free_pages", pages)
    free = int(clock["free_pages"])
    free_pages[free : free + pages] = len(crowd.free_pages) + np.arange(pages)
    clock["free_pages"] += pages
    arrays: dict[str, Any] = {
        **{name: longer(name, places) for name in ("state", "place", "tallies", "last_end")},
        **{name: longer(name, ends) for name in ("audience", "mate", "owner")},
        "chosen": longer("chosen", places if len(crowd.chosen) else 0),
        "weight": longer("weight", ends if len(crowd.weight) else 0),
        "loose": longer("loose", ends, axis=1),
        "shelf_pages": longer("shelf_pages", pages, axis=1),
        "pages": longer("pages", pages << clock["page_bits"]),
        "free_pages": free_pages,
    }
    return crowd._replace(**arrays)

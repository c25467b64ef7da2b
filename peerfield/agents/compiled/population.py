"""The arrays that hold the people of one run.

People live in numbered *places*, the nodes of the network. A leaver's place stays vacant until a
newcomer takes it. Without a network there are only counts, unless people have
something of their own: drawn attributes, waits, or a name in an event log.

To add a per-person array, add one line to `Population`:

    entered_at: Annotated[Floats, Array(float, "places")]

It is then allocated as zeros, grows when people arrive, and is copied and pickled with its Level.
Kernels read it as `population.entered_at[person]`. One population serves run after run, so a
kernel that needs a starting value sets it in `start.begin`.
"""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from peerfield.agents.compiled.founders import Founders
from peerfield.agents.compiled.half_edges import HalfEdges, Indices
from peerfield.agents.compiled.link_layout import LINK, Links
from peerfield.agents.compiled.scalars import SCALARS
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.integrals import PANEL_NODES
from peerfield.agents.sources import CONTACT
from peerfield.agents.window import window_length
from peerfield.core.event_log import EVENT
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import STREAM_WORDS, Stream

BINS_PER_STATE = 128
"""One for a rate of zero, and one for each power of two that a ceiling can be: see `bins`."""

PLACE = np.dtype(
    [("first", np.int32), ("last", np.int32), ("bin", np.int32), ("position", np.int32)],
    align=True,
)
"""In one record, since an event needs all four and should miss the cache only once."""

_TIMER = np.dtype([("left", float), ("scale", float)])
_QUEUE = np.dtype(
    [
        ("time", float),
        ("since", float),
        ("person", np.int32),
        ("position", np.int32),
        ("move", np.int32),
    ],
    align=True,
)
_LISTED = np.dtype([("tie", np.int32), ("position", np.int32)])

_SPARE_LOG = 4096  # Events, beyond one for each place.
_LEAST_PAGE_BITS = 2
# When they are full, the arrays grow by a quarter and a little more.
_GROWTH_DIVISOR = 4
_LEAST_GROWTH = 16


class Array:
    """An array's type and axes. An axis is a length, or a name in `_axis_lengths`."""

    def __init__(self, dtype: DTypeLike, *axes: str | int) -> None:
        self.dtype = dtype
        self.axes = axes


class Population(NamedTuple):
    """Everything that kernels know of a run, apart from the model."""

    networked: bool
    """Whether there are places."""
    directed: bool
    scalars: Annotated[NDArray[np.void], Array(SCALARS, 1)]
    stream: Annotated[Stream, Array(np.uint64, 4)]
    """The state of the random number generator."""
    constants: Annotated[Floats, Array(float, "constants")]
    """The parts of the model's expressions that depend on parameters alone."""

    # The population as a whole.
    counts: Annotated[Floats, Array(float, "states and rules")]
    """With places, the entry for `outside` counts the vacant ones. For later ones, see `links`."""
    moved: Annotated[Floats, Array(float, "transitions")]
    integrals: Annotated[Floats, Array(float, "integrands")]
    panel: Annotated[Floats, Array(float, PANEL_NODES, "integrands")]
    due: Annotated[Integers, Array(np.int64, "transitions")]
    """Moves that a discrete step has drawn in bulk, and that are yet to be made."""
    shared_rates: Annotated[Floats, Array(float, "transitions and rules")]
    """In the order of `tables.shared`. In continuous time, ceilings if they change with time."""
    shared_until: Annotated[Floats, Array(float, 1)]
    """The time at which those ceilings run out."""
    window: Annotated[Floats, Array(float, "window")]
    scratch: Annotated[Floats, Array(float, "scratch")]

    # People, by place.
    state: Annotated[NDArray[np.int16], Array(np.int16, "places")]
    place: Annotated[NDArray[np.void], Array(PLACE, "places")]
    """Its in half-edges are `range(first, last)`. It stands at `position` in `bin`."""
    last_out: Annotated[Indices, Array(np.int32, "places")]
    """Its out half-edges are `range(last, last_out)`."""
    tallies: Annotated[Floats, Array(float, "places", "tallies and attributes")]
    chosen: Annotated[Indices, Array(np.int32, "places in discrete time")]
    """The transition that the person takes in this step, if any."""

    # Composition-rejection bins: see `bins`.
    bin_size: Annotated[Integers, Array(np.int64, "bins")]
    bin_ceiling: Annotated[Floats, Array(float, "bins")]
    bin_is_in_use: Annotated[Flags, Array(bool, "bins")]
    bins_in_use: Annotated[Integers, Array(np.int64, "usable bins")]
    bin_pages: Annotated[Indices, Array(np.int32, "bins", "pages of a bin")]
    pages: Annotated[Indices, Array(np.int32, "cells")]
    free_pages: Annotated[Indices, Array(np.int32, "pages")]

    # Ties, by half-edge: see `half_edges` and `rewiring`.
    neighbour: Annotated[Indices, Array(np.int32, "half-edges")]
    """The place at the other end. For a loose half-edge, its own."""
    weight: Annotated[Floats, Array(float, "weighted half-edges")]
    """Empty if all ties weigh 1."""
    mate: Annotated[Indices, Array(np.int32, "half-edges")]
    owner: Annotated[Indices, Array(np.int32, "half-edges")]
    loose: Annotated[Indices, Array(np.int32, 2, "half-edges")]
    loose_count: Annotated[Integers, Array(np.int64, 2)]

    # From here to `seen`, all are None unless the tables are `Extended`.
    # Ties in layers, or that change: see `links`.
    links: Annotated[NDArray[np.void], Array(LINK, "links")]
    first_link: Annotated[Indices, Array(np.int32, "linked places")]
    listed: Annotated[NDArray[np.void], Array(_LISTED, "rules", "linked ties")]
    changes: NDArray[np.void]

    # Times in a state: see `waits`.
    timers: Annotated[NDArray[np.void], Array(_TIMER, "places", "waits")]
    queue: Annotated[NDArray[np.void], Array(_QUEUE, "queue")]

    # The event log: see `event_log`.
    log: Annotated[NDArray[np.void], Array(EVENT, "log")]
    side_stream: Annotated[Stream, Array(np.uint64, STREAM_WORDS)]
    contacts: Annotated[NDArray[np.void], Array(CONTACT, "contacts")]
    seen: Annotated[Floats, Array(float, "seen")]

    # From `Founders`, by founder's place. A newcomer to such a place takes these over.
    given_state: NDArray[np.int16]
    """Empty if the initial states are dealt at random."""
    given_attributes: Floats
    group: Indices
    """By place and kind: the members are `members[group_start[group]:group_start[group + 1]]`."""
    group_start: Indices
    members: Indices
    group_tallies: Integers
    """By place and kind: the tallies in which the group counts this place, given its role."""


_ARRAYS: dict[str, Array] = {
    name: declaration
    for name, annotation in Population.__annotations__.items()
    for declaration in get_args(annotation)
    if isinstance(declaration, Array)
}


_EXTENSIONS = Population._fields[
    Population._fields.index("links") : Population._fields.index("seen") + 1
]


def new_population(
    tables: TransitionTables,
    founders: Founders,
    ties: HalfEdges,
    links: Links,
    known_lengths: Mapping[str, int],
) -> Population:
    """Arrays for one run at a time. `restore_ties` and `start.begin` make them ready.

    `known_lengths` are those of the axes "constants", "ranks" and "seen".
    """
    places = len(ties.first)
    # About half the square root of the places, which keeps both pages and page tables small.
    page_bits = max(places.bit_length() // 2 - 1, _LEAST_PAGE_BITS)
    lengths = {**known_lengths, **_axis_lengths(tables, ties, page_bits)}
    lengths["tallies and attributes"] = tables.first_rank + lengths["ranks"]
    if tables.extended:
        lengths |= _extension_lengths(tables, founders, ties, links)

    fields = founders._asdict() | _tie_arrays(ties) | links._asdict()
    if links_change(tables, links):
        fields |= {"links": links.links.copy(), "first_link": links.first_link.copy()}
    if not tables.extended:
        fields |= dict.fromkeys(_EXTENSIONS)
    for name, array in _ARRAYS.items():
        if name not in fields:
            shape = [axis if isinstance(axis, int) else lengths[axis] for axis in array.axes]
            fields[name] = np.zeros(shape, array.dtype)
    population = Population(networked=places > 0, directed=ties.directed, **fields)

    population.place["first"] = ties.first
    population.place["last"] = ties.last
    scalars = population.scalars[0]
    scalars["founders"] = places
    scalars["page_bits"] = page_bits
    if ties.can_rewire:
        scalars["most_half_edges"] = (ties.last_out - ties.first).max()
    return population


def links_change(tables: TransitionTables, links: Links) -> bool:
    return bool(tables.rule_count or len(links.changes))


def _extension_lengths(
    tables: TransitionTables, founders: Founders, ties: HalfEdges, links: Links
) -> dict[str, int]:
    places = len(ties.first)
    return {
        "rules": tables.rule_count,
        "linked ties": len(links.links) // 2,
        "waits": tables.waits.shape[1],
        "queue": places + 1 if tables.has_waits else 0,
        "log": places + _SPARE_LOG if tables.logs else 0,
        "contacts": _most_contacts(tables, founders, ties, links) if tables.logs else 0,
    }


def _most_contacts(
    tables: TransitionTables, founders: Founders, ties: HalfEdges, links: Links
) -> int:
    """That one person can have: by ties, in groups, and a record for each state."""
    by_ties = max(int((ties.last_out - ties.first).max()), len(links.links) // 2)
    in_groups = founders.group.shape[1] * int(np.diff(founders.group_start).max(initial=0))
    return int(by_ties + in_groups + tables.state_count)


def _axis_lengths(tables: TransitionTables, ties: HalfEdges, page_bits: int) -> dict[str, int]:
    places = len(ties.first)
    states = tables.state_count + 1
    transitions = len(tables.source)
    rules = tables.rule_count
    states_with_personal_rates = int(np.count_nonzero(np.diff(tables.first_personal)))
    usable_bins = states + BINS_PER_STATE * states_with_personal_rates
    pages_of_a_bin = (places >> page_bits) + 1
    pages = pages_of_a_bin + usable_bins  # Each bin may have one page that is not full.
    return {
        "states and rules": states + rules,
        "transitions and rules": transitions + rules,
        "transitions": transitions,
        "integrands": tables.integrand_count,
        "window": window_length(len(tables.watched)),
        "scratch": transitions + rules + states,
        "places": places,
        "places in discrete time": places if tables.step else 0,
        "bins": states * BINS_PER_STATE if places else 0,
        "usable bins": usable_bins,
        "pages of a bin": pages_of_a_bin,
        "pages": pages,
        "cells": pages << page_bits,
        "half-edges": len(ties.mate),
        "weighted half-edges": len(ties.weight),
    }


def _tie_arrays(ties: HalfEdges) -> dict[str, Indices | Floats]:
    """Runs share these, unless they rewire them."""
    arrays: dict[str, Indices | Floats] = {
        name: array for name, array in ties._asdict().items() if name in _ARRAYS
    }
    if ties.can_rewire:
        return {name: array.copy() for name, array in arrays.items()}
    return arrays


def changing_arrays(tables: TransitionTables, links: Links, has_turnover: bool) -> list[str]:
    """The arrays that a run writes to. Only arrivals and departures change the half-edges."""
    fixed = set() if has_turnover else {"half-edges", "weighted half-edges"}
    if not links_change(tables, links):
        fixed |= {"links", "linked places"}
    names = [name for name, array in _ARRAYS.items() if fixed.isdisjoint(array.axes)]
    return [name for name in names if tables.extended or name not in _EXTENSIONS]


def restore_ties(population: Population, ties: HalfEdges, links: Links) -> None:
    """Undo the rewiring of the last run."""
    if len(links.links) and population.links is not links.links:
        population.links[:] = links.links
        population.first_link[:] = links.first_link
    if ties.can_rewire:
        half_edges = len(ties.mate)
        population.scalars["half_edges"] = half_edges
        population.neighbour[:half_edges] = ties.neighbour
        population.mate[:half_edges] = ties.mate
        population.weight[: len(ties.weight)] = ties.weight


def enlarged(population: Population) -> Population:
    """The same population with room for arrivals. The run goes on exactly as it would have."""
    growth = _axis_growth(population)
    fields = population._asdict()
    for name, array in _ARRAYS.items():
        extra = [growth.get(axis, 0) for axis in array.axes]
        if any(extra) and fields[name] is not None:
            old = fields[name]
            fields[name] = np.zeros(np.add(old.shape, extra), array.dtype)
            fields[name][tuple(slice(length) for length in old.shape)] = old
    larger = Population(**fields)

    scalars = larger.scalars[0]
    new_pages = np.arange(len(population.free_pages), len(larger.free_pages))
    free = int(scalars["free_pages"])
    larger.free_pages[free : free + len(new_pages)] = new_pages
    scalars["free_pages"] += len(new_pages)
    return larger


def _axis_growth(population: Population) -> dict[str | int, int]:
    """By how much `enlarged` lengthens the axes that grow."""
    scalars = population.scalars[0]
    page_bits = int(scalars["page_bits"])
    places = len(population.state) // _GROWTH_DIVISOR + _LEAST_GROWTH
    half_edges = len(population.mate) // _GROWTH_DIVISOR + _LEAST_GROWTH
    half_edges += int(scalars["most_half_edges"])
    pages = (places >> page_bits) + 1
    return {
        "places": places,
        "places in discrete time": places if len(population.chosen) else 0,
        "queue": places if population.queue is not None and len(population.queue) else 0,
        "log": places if population.log is not None and len(population.log) else 0,
        "pages of a bin": pages,
        "pages": pages,
        "cells": pages << page_bits,
        "half-edges": half_edges,
        "weighted half-edges": half_edges if len(population.weight) else 0,
    }

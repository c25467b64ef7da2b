"""The arrays that hold the people of one run.

People live in numbered *places*, the nodes of the network. A leaver's place stays vacant until a
newcomer takes it. Without a network there are no places, only counts.

To add a per-person array, add one line to `Population`:

    entered_at: Annotated[Floats, Array(float, "places")]

It is then allocated as zeros, grows when people arrive, and is copied and pickled with its Level.
Kernels read it as `population.entered_at[person]`. One population serves run after run, so a
kernel that needs a starting value sets it in `start.begin`.
"""

from typing import Annotated, NamedTuple, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from peerfield.agents.compiled.founders import Founders
from peerfield.agents.compiled.half_edges import HalfEdges, Indices
from peerfield.agents.compiled.scalars import SCALARS
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.integrals import PANEL_NODES
from peerfield.agents.window import window_length
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import Stream

BINS_PER_STATE = 128
"""One for a rate of zero, and one for each power of two that a ceiling can be: see `bins`."""

PLACE = np.dtype(
    [("first", np.int32), ("last", np.int32), ("bin", np.int32), ("position", np.int32)],
    align=True,
)
"""In one record, since an event needs all four and should miss the cache only once."""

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
    counts: Annotated[Floats, Array(float, "states")]
    """With places, the entry for `outside` is the number of vacant ones."""
    moved: Annotated[Floats, Array(float, "transitions")]
    integrals: Annotated[Floats, Array(float, "integrands")]
    panel: Annotated[Floats, Array(float, PANEL_NODES, "integrands")]
    due: Annotated[Integers, Array(np.int64, "transitions")]
    """Moves that a discrete step has drawn in bulk, and that are yet to be made."""
    shared_rates: Annotated[Floats, Array(float, "transitions")]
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


def new_population(
    tables: TransitionTables, founders: Founders, ties: HalfEdges, constant_count: int
) -> Population:
    """Arrays for one run at a time. `restore_ties` and `start.begin` make them ready."""
    places = len(ties.first)
    # About half the square root of the places, which keeps both pages and page tables small.
    page_bits = max(places.bit_length() // 2 - 1, _LEAST_PAGE_BITS)
    lengths = _axis_lengths(tables, founders, ties, constant_count, page_bits)

    fields = founders._asdict() | _tie_arrays(ties)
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


def _axis_lengths(
    tables: TransitionTables,
    founders: Founders,
    ties: HalfEdges,
    constant_count: int,
    page_bits: int,
) -> dict[str, int]:
    places = len(ties.first)
    states = tables.state_count + 1
    transitions = len(tables.source)
    states_with_personal_rates = int(np.count_nonzero(np.diff(tables.first_personal)))
    usable_bins = states + BINS_PER_STATE * states_with_personal_rates
    pages_of_a_bin = (places >> page_bits) + 1
    pages = pages_of_a_bin + usable_bins  # Each bin may have one page that is not full.
    return {
        "constants": constant_count,
        "states": states,
        "transitions": transitions,
        "integrands": tables.integrand_count,
        "window": window_length(len(tables.watched)),
        "scratch": transitions + states,
        "places": places,
        "places in discrete time": places if tables.step else 0,
        "tallies and attributes": tables.tally_count + founders.given_attributes.shape[1],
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


def changing_arrays(has_turnover: bool) -> list[str]:
    """The arrays that a run writes to. Only arrivals and departures change the ties."""
    of_ties = {"half-edges", "weighted half-edges"}
    return [
        name for name, array in _ARRAYS.items() if has_turnover or of_ties.isdisjoint(array.axes)
    ]


def restore_ties(population: Population, ties: HalfEdges) -> None:
    """Undo the rewiring of the last run."""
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
        if any(extra):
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
        "pages of a bin": pages,
        "pages": pages,
        "cells": pages << page_bits,
        "half-edges": half_edges,
        "weighted half-edges": half_edges if len(population.weight) else 0,
    }

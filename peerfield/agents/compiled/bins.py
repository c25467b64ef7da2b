"""Composition-rejection bins (Slepoy, Thompson and Plimpton 2008).

People are binned by state, and by the least power of two that is a ceiling on their personal rate.
To draw a person in proportion to their rate, draw a bin by its size times its ceiling, draw anyone
in it, and accept with the chance rate / ceiling. Neither that nor changing bins costs more as the
population grows. Vacant places are in the first bin of the state `outside`.

Kernels cannot allocate, so a bin is a list of pages of equal length, taken from a common pool.

- `bin_size`, `bin_ceiling`, `bin_is_in_use`: by bin, numbered `state * BINS_PER_STATE + rank`.
- `bins_in_use`: the bins that have had anyone in this run, in the order of their first use.
- `bin_pages[bin]`: the numbers of its pages.
- `pages`: all pages end to end. Each cell holds a person.
- `free_pages`: a stack of the numbers of the pages that no bin has.
- `place[person]`: the person's `bin`, and their `position` in it.
"""

import numpy as np

from peerfield.agents.compiled.extensions import Extended
from peerfield.agents.compiled.population import BINS_PER_STATE, Population
from peerfield.agents.compiled.rates import personal_ceiling
from peerfield.agents.compiled.scalars import STALE_CEILINGS
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.support.draws import below
from peerfield.support.jit import helper, inlined

# The ceiling at rank `r` is 2 ** (_LOWEST_POWER + r), except that rank 0 is for a rate of zero.
_LOWEST_POWER = -64
_HIGHEST_CEILING = 2.0 ** (_LOWEST_POWER + BINS_PER_STATE - 1)
# Of an IEEE 754 double.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


@inlined
def person_at(population: Population, bin_number: int, position: int) -> int:
    return int(population.pages[_cell(population, bin_number, position)])


@inlined
def _cell(population: Population, bin_number: int, position: int) -> int:
    bits = population.scalars[0]["page_bits"]
    page = population.bin_pages[bin_number, position >> bits]
    return int((page << bits) + _within_page(position, bits))


@inlined
def _within_page(position: int, page_bits: int) -> int:
    return position & ((1 << page_bits) - 1)


@helper
def clear(population: Population) -> None:
    """Empty all bins, and return their pages to the pool."""
    scalars = population.scalars[0]
    for index in range(scalars["bins"]):
        bin_number = population.bins_in_use[index]
        population.bin_size[bin_number] = 0
        population.bin_is_in_use[bin_number] = False
    scalars["bins"] = 0
    for page in range(len(population.free_pages)):
        population.free_pages[page] = page
    scalars["free_pages"] = len(population.free_pages)


@helper
def _first_use(population: Population, bin_number: int) -> None:
    scalars = population.scalars[0]
    rank = bin_number % BINS_PER_STATE
    population.bin_is_in_use[bin_number] = True
    population.bin_ceiling[bin_number] = 2.0 ** float(_LOWEST_POWER + rank) if rank else 0.0
    population.bins_in_use[scalars["bins"]] = bin_number
    scalars["bins"] += 1


@inlined
def insert(population: Population, person: int, bin_number: int) -> None:
    scalars = population.scalars[0]
    position = population.bin_size[bin_number]
    if _within_page(position, scalars["page_bits"]) == 0:
        if not population.bin_is_in_use[bin_number]:
            _first_use(population, bin_number)
        scalars["free_pages"] -= 1
        page = population.free_pages[scalars["free_pages"]]
        population.bin_pages[bin_number, position >> scalars["page_bits"]] = page
    population.pages[_cell(population, bin_number, position)] = person
    population.bin_size[bin_number] = position + 1
    population.place[person]["bin"] = bin_number
    population.place[person]["position"] = position


@inlined
def _remove(population: Population, person: int) -> None:
    """The last person in the bin fills the gap."""
    scalars = population.scalars[0]
    bin_number = population.place[person]["bin"]
    position = population.place[person]["position"]
    last = population.bin_size[bin_number] - 1
    filler = person_at(population, bin_number, last)
    population.pages[_cell(population, bin_number, position)] = filler
    population.place[filler]["position"] = position
    population.bin_size[bin_number] = last
    if _within_page(last, scalars["page_bits"]) == 0:
        page = population.bin_pages[bin_number, last >> scalars["page_bits"]]
        population.free_pages[scalars["free_pages"]] = page
        scalars["free_pages"] += 1


@inlined
def bin_for(tables: TransitionTables, population: Population, person: int) -> int:
    """Sets the status to STALE_CEILINGS if the person's rate has no ceiling in this window."""
    scalars = population.scalars[0]
    state = population.state[person]
    first_bin = int(state * BINS_PER_STATE)
    if tables.reads[state] == 0 or tables.step > 0:
        return first_bin
    ceiling = personal_ceiling(tables, population, person)
    if not ceiling <= _HIGHEST_CEILING:
        scalars["status"] = STALE_CEILINGS
        scalars["unbounded_person"] = person
        return first_bin
    # The exponent of the float just below, plus one: the least power of two that is no lower.
    just_below = int(np.float64(ceiling).view(np.int64)) - 1
    power = (just_below >> _MANTISSA_BITS) - _EXPONENT_BIAS + 1
    rank = max(power - _LOWEST_POWER, 1) if ceiling > 0 else 0
    return int(first_bin + rank)


@inlined
def rebin(tables: TransitionTables, population: Population, person: int) -> None:
    """Call this whenever the person's state, or anything that their rates read, has changed."""
    bin_number = bin_for(tables, population, person)
    if bin_number != population.place[person]["bin"]:
        _remove(population, person)
        insert(population, person, bin_number)


@helper
def rebin_out_of_line(tables: TransitionTables, population: Population, person: int) -> None:
    """`rebin`, for callers off the hot path, which need no copy of their own."""
    rebin(tables, population, person)


@inlined
def person_in(population: Population, state: int, position: int) -> int:
    """The one at this position, with the state's bins laid end to end."""
    for index in range(population.scalars[0]["bins"]):
        bin_number = population.bins_in_use[index]
        if bin_number // BINS_PER_STATE == state:
            if position < population.bin_size[bin_number]:
                break
            position -= population.bin_size[bin_number]
    return person_at(population, bin_number, position)


@inlined
def pick(extended: Extended, tables: TransitionTables, population: Population, count: int) -> int:
    """One of so many people. Where only a log tells them apart, this must not change the run."""
    if extended is not None and tables.anonymous:
        return below(population.side_stream, count)
    return below(population.stream, count)


@inlined
def anyone_in(tables: TransitionTables, population: Population, state: int) -> int:
    """A person in this state, all being equally likely."""
    return person_in(
        population, state, pick(tables.extended, tables, population, int(population.counts[state]))
    )

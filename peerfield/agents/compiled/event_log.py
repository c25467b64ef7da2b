"""Logging each transition with its source. `agents/sources.py` says how that is drawn.

The kernels write places to `log`, and stop with LOG_FULL for Python to empty it.
"""

import numpy as np

from peerfield.agents.compiled.bins import person_in
from peerfield.agents.compiled.extensions import Extended
from peerfield.agents.compiled.link_layout import END_OF_LIST
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.sources import NO_SOURCE, SEED_OFFSET, Question, draw_source, list_contact
from peerfield.core.event_log import Events
from peerfield.support.draws import below, seed_stream
from peerfield.support.jit import helper, inlined


@helper
def start_log(
    extended: Extended, tables: TransitionTables, population: Population, seed: int
) -> None:
    if extended is not None and tables.logs:
        seed_stream(population.side_stream, seed ^ SEED_OFFSET)


@inlined
def log_is_full(
    extended: Extended, tables: TransitionTables, population: Population, events: int
) -> bool:
    """Whether there is a log, and so many more events would not fit."""
    if extended is None:
        return False
    return bool(tables.logs and population.scalars[0]["logged"] + events > len(population.log))


@helper
def log_move(
    extended: Extended,
    tables: TransitionTables,
    population: Population,
    move: int,
    person: int,
    time: float,
) -> None:
    """Call this before the move is made."""
    if extended is None or not tables.logs:
        return
    scalars = population.scalars[0]
    event = population.log[scalars["logged"]]
    event["time"] = time
    event["person"] = person
    event["move"] = move
    event["source"] = _source(tables, population, move, person)
    scalars["logged"] += 1


@helper
def _source(tables: TransitionTables, population: Population, move: int, person: int) -> int:
    if not tables.source_rates[move]:
        return NO_SOURCE
    question = Question(
        tables.source_rates[move],
        population.scalars[0]["time"],
        population.constants,
        population.tallies[person],
        population.seen,
        tables.channel_bits,
    )
    listed = _list_fellows(tables, population, person, _list_ties(tables, population, person))
    stream = population.side_stream
    own = tables.source[move]
    contacts = population.contacts
    index = draw_source(
        question, tables.stand_ins, own, population.counts, tables.mixed, contacts, listed, stream
    )
    if index == NO_SOURCE:
        return NO_SOURCE
    source = contacts[index]["person"]
    state = contacts[index]["state"]
    while source in (NO_SOURCE, person):
        source = person_in(population, state, below(stream, int(population.counts[state])))
    return int(source)


@inlined
def _list(population: Population, index: int, contact: int, tallies: int, weight: float) -> int:
    list_contact(population.contacts, index, contact, population.state[contact], tallies, weight, 1)
    return index + 1


@helper
def _list_ties(tables: TransitionTables, population: Population, person: int) -> int:
    """Fill `contacts` with those whom the person looks to. Returns how many they are."""
    listed = 0
    if tables.has_links:
        link = population.first_link[person]
        while link != END_OF_LIST:
            own = population.links[link]
            if own["looks"]:
                listed = _list(population, listed, own["neighbour"], own["tallies"], own["weight"])
            link = own["next"]
        return listed
    place = population.place[person]
    first = place["last"] if population.directed else place["first"]
    for half_edge in range(first, population.last_out[person]):
        contact = population.neighbour[half_edge]
        if contact != person:  # Or else it is loose.
            weight = population.weight[half_edge] if len(population.weight) else 1.0
            listed = _list(population, listed, contact, tables.tie_tallies, weight)
    return listed


@helper
def _list_fellows(
    tables: TransitionTables, population: Population, person: int, listed: int
) -> int:
    """Add the others in the person's groups."""
    if person >= len(population.group):
        return listed
    for kind in range(population.group.shape[1]):
        group = population.group[person, kind]
        if group < 0:
            continue
        for index in range(population.group_start[group], population.group_start[group + 1]):
            member = population.members[index]
            if member != person and population.state[member] != tables.outside:
                listed = _list(
                    population, listed, member, population.group_tallies[member, kind], 1.0
                )
    return listed


def by_person(events: Events, tables: TransitionTables, founders: int) -> Events:
    """The log of a whole run, with each place replaced by who was in it at the time."""
    arrivals = np.flatnonzero(tables.source[events["move"]] == tables.outside)
    if not len(arrivals):
        return events
    # In order of place and then of time, the last arrival up to an event is the place's occupant.
    keys = events["person"][arrivals] * len(events) + arrivals
    order = np.argsort(keys)
    for field in ("source", "person"):
        places = events[field].copy()
        latest = (
            np.searchsorted(keys[order], places * len(events) + np.arange(len(events)), "right") - 1
        )
        is_newcomer = (latest >= 0) & (keys[order][latest] // len(events) == places)
        events[field] = np.where(is_newcomer, founders + order[latest], places)
    return events

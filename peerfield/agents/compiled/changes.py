"""Changing one person's state, and passing the change on to those who look to them.

Nobody's contacts are ever recounted: a change is added to the `tallies` of the person's
in-neighbours and fellow group members, who are then rebinned. An event so costs its degree.
"""

from peerfield.agents.compiled import links, rewiring, waits
from peerfield.agents.compiled.bins import anyone_in, rebin
from peerfield.agents.compiled.half_edges import Indices
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.compiled.tallies import update_viewer
from peerfield.agents.personal import LEAST_RANK
from peerfield.support.draws import uniform
from peerfield.support.jit import helper, inlined, kernel
from peerfield.support.prefetch import prefetch
from peerfield.support.reference import refer


@helper
def _update_groups(
    tables: TransitionTables,
    population: Population,
    person: int,
    changed: int,
    gained: int,
    binned: bool,
) -> None:
    for kind in range(population.group.shape[1]):
        changed_here = changed & population.group_tallies[person, kind]
        if not changed_here:
            continue
        group = population.group[person, kind]
        for index in range(population.group_start[group], population.group_start[group + 1]):
            member = population.members[index]
            if member != person:
                update_viewer(tables, population, member, changed_here, gained, 1.0, binned)


@inlined
def update_in_neighbours(
    tables: TransitionTables, population: Population, person: int, old: int, new: int, binned: bool
) -> None:
    """Pass on a person's change of state. `binned` says whether people are in their bins yet."""
    gained = tables.counted_in[new] & ~tables.counted_in[old]
    changed = tables.counted_in[new] ^ tables.counted_in[old]
    if changed & ~tables.tie_tallies and person < len(population.group):
        _update_groups(tables, population, person, changed, gained, binned)
    links.pass_on(tables.extended, tables, population, person, changed, gained, binned)
    changed &= tables.tie_tallies
    if changed == 0:
        return
    first = population.place[person]["first"]
    last = population.place[person]["last"]
    for half_edge in range(first, last):
        in_neighbour = population.neighbour[half_edge]
        prefetch(population.state, in_neighbour)
        prefetch(population.tallies, in_neighbour)
        prefetch(population.place, in_neighbour)
    for half_edge in range(first, last):
        in_neighbour = population.neighbour[half_edge]
        # A loose half-edge leads back to the person.
        if changed & tables.keeps[population.state[in_neighbour]] and in_neighbour != person:
            weight = population.weight[half_edge] if len(population.weight) else 1.0
            update_viewer(tables, population, in_neighbour, changed, gained, weight, binned)


@inlined
def set_state(tables: TransitionTables, population: Population, person: int, new: int) -> None:
    """A change of state that leaves the ties as they are."""
    prefetch(population.neighbour, population.place[person]["first"])
    old = int(population.state[person])
    population.counts[old] -= 1
    population.counts[new] += 1
    population.state[person] = new
    rebin(tables, population, person)
    update_in_neighbours(tables, population, person, old, new, True)
    waits.state_changed(tables.extended, tables, population, person, old)


@helper
def move_person(tables: TransitionTables, population: Population, person: int, new: int) -> None:
    """Any change of a place's state, arrivals and departures included."""
    arrives = population.state[person] == tables.outside
    leaves = new == tables.outside
    if leaves:
        rewiring.untie(tables, population, person)
        population.scalars[0]["people"] -= 1
    if arrives:
        # A founder's place stays in its groups while it is vacant, so those tallies still hold.
        is_new_place = person >= len(population.group)
        for tally in range(tables.tally_count):
            if (tables.tie_tallies >> tally) & 1 or is_new_place:
                population.tallies[person, tally] = 0
        for column in range(tables.first_rank, population.tallies.shape[1]):
            population.tallies[person, column] = max(uniform(population.stream), LEAST_RANK)
    set_state(tables, population, person, new)
    if arrives:
        rewiring.offer_half_edges(population, person)
        population.scalars[0]["people"] += 1
    if arrives or leaves:
        rewiring.join_loose(tables, population)


@inlined
def move_counts(
    tables: TransitionTables, population: Population, old: int, new: int, people: int
) -> None:
    """Move people in a population that has no places."""
    population.counts[old] -= people
    population.counts[new] += people
    arrivals = people if old == tables.outside else 0
    departures = people if new == tables.outside else 0
    population.scalars[0]["people"] += arrivals - departures


@inlined
def random_place(tables: TransitionTables, population: Population, state: int) -> int:
    """One in this state, which for `outside` may be a new one."""
    if state == tables.outside:
        return rewiring.vacant_place(tables, population)
    return anyone_in(tables, population, state)


@kernel
def move_people(
    tables: TransitionTables,
    population: Population,
    old: int,
    new: int,
    people: int,
    places: Indices,
) -> int:
    """Returns how many were moved before room ran out. `places` wanted become those taken."""
    tables = refer(tables)
    population = refer(population)
    if not population.networked:
        move_counts(tables, population, old, new, people)
        return people
    for index in range(people):
        wanted = places[index]
        exists = 0 <= wanted < population.scalars[0]["places"]
        if not (exists and population.state[wanted] == old):
            if old == tables.outside and not rewiring.has_room(tables, population):
                return index
            places[index] = random_place(tables, population, old)
        move_person(tables, population, places[index], new)
    return people

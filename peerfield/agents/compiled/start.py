"""Setting a population up for a run: its counts, who is in which state, tallies and bins.

The initial sizes are rounded to whole people (`head_counts`). Everyone starts in the commonest
state, and random people are dealt to the others, unless a table or `[seeding]` gives the states.
`population` says what each array holds.
"""

import math

from peerfield.agents.compiled import bins, links, waits
from peerfield.agents.compiled.ceilings import frame_window
from peerfield.agents.compiled.changes import update_in_neighbours
from peerfield.agents.compiled.event_log import start_log
from peerfield.agents.compiled.extensions import NO_MOVE
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.scalars import RUNNING
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.head_counts import apportion
from peerfield.agents.window import FIRST_HORIZON, FIRST_SLACK
from peerfield.support.arrays import Floats
from peerfield.support.draws import seed_stream
from peerfield.support.jit import helper, kernel
from peerfield.support.reference import refer


@kernel
def begin(
    tables: TransitionTables, population: Population, sizes: Floats, agents: int, seed: int
) -> None:
    """Start a run with `agents` people, in proportion to `sizes`."""
    set_up(refer(tables), refer(population), sizes, agents, seed)


@helper
def set_up(
    tables: TransitionTables, population: Population, sizes: Floats, agents: int, seed: int
) -> None:
    """`begin`, for other kernels."""
    seed_stream(population.stream, seed)
    start_log(tables.extended, tables, population, seed)
    apportion(sizes, agents, population.counts, population.scratch)
    population.counts[tables.outside] = 0
    for move in range(len(population.moved)):
        population.moved[move] = 0
        population.due[move] = 0
    for index in range(len(population.integrals)):
        population.integrals[index] = 0
    _reset_scalars(tables, population, agents)
    frame_window(tables, population)
    if not population.networked:
        return

    bins.clear(population)
    for side in range(len(population.loose_count)):
        population.loose_count[side] = 0
    links.clear_rules(tables.extended, tables, population)
    if len(population.given_state) or population.scalars[0]["states_are_set"]:
        _take_given_states(tables, population)
    else:
        _deal_states(tables, population)
    for person in range(agents):
        for tally in range(tables.tally_count):
            population.tallies[person, tally] = 0
        for index in range(population.given_attributes.shape[1]):
            attribute = population.given_attributes[person, index]
            population.tallies[person, tables.tally_count + index] = attribute
    for person in range(agents):
        update_in_neighbours(
            tables, population, person, tables.outside, population.state[person], False
        )
    for person in range(agents):
        bins.insert(population, person, bins.bin_for(tables, population, person))
    waits.start_all(tables.extended, tables, population)


@helper
def _reset_scalars(tables: TransitionTables, population: Population, agents: int) -> None:
    scalars = population.scalars[0]
    scalars["status"] = RUNNING
    scalars["time"] = tables.start
    scalars["next_time"] = math.nan
    scalars["integrated_to"] = tables.start
    scalars["shared_horizon"] = FIRST_HORIZON
    scalars["horizon"] = FIRST_HORIZON
    scalars["slack"] = FIRST_SLACK
    scalars["steps"] = 0
    scalars["recorded"] = 0
    scalars["people"] = agents
    scalars["founders"] = agents if population.networked else 0
    scalars["places"] = scalars["founders"]
    scalars["next_scheduled"] = math.inf
    scalars["stale_waits"] = False
    scalars["bad_wait"] = NO_MOVE
    scalars["changes"] = 0
    scalars["logged"] = 0


@helper
def _take_given_states(tables: TransitionTables, population: Population) -> None:
    for state in range(tables.state_count):
        population.counts[state] = 0
    for person in range(population.scalars[0]["places"]):
        if not population.scalars[0]["states_are_set"]:
            population.state[person] = population.given_state[person]
        population.counts[population.state[person]] += 1


@helper
def _deal_states(tables: TransitionTables, population: Population) -> None:
    """Everyone starts in the commonest state, and random people are moved to the others."""
    places = population.scalars[0]["places"]
    commonest = 0
    for state in range(tables.state_count):
        if population.counts[state] > population.counts[commonest]:
            commonest = state
    for person in range(places):
        population.state[person] = commonest
    for state in range(tables.state_count):
        if state == commonest:
            continue
        left = int(population.counts[state])
        while left:
            person = bins.pick(tables.extended, tables, population, places)
            if population.state[person] == commonest:
                population.state[person] = state
                left -= 1

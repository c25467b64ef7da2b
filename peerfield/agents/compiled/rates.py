"""Calls from kernels to the model's machine code, and stopping a run at a rate that is no good.

The sum that a call returns is NaN if any rate is negative, so `not total < math.inf` catches
every bad one. An array that the code does not read only fills its place in the signature.
"""

import math

from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.scalars import BAD_RATE
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import call, helper, inlined


@inlined
def shared_rates(
    tables: TransitionTables, population: Population, time: float, out: Floats
) -> float:
    """Writes the rate of each shared transition to `out`, and returns their sum."""
    unread = population.window
    return call(tables.shared_rates, time, population.counts, population.constants, unread, out)


@inlined
def personal_rates(tables: TransitionTables, population: Population, person: int) -> float:
    """Writes the person's personal rates to `scratch`, and returns their sum."""
    return call(
        tables.personal_rates[population.state[person]],
        population.scalars[0]["time"],
        population.counts,
        population.constants,
        population.tallies[person],
        population.scratch,
    )


@inlined
def personal_ceiling(tables: TransitionTables, population: Population, person: int) -> float:
    """A bound on that sum within the window."""
    return call(
        tables.personal_ceiling[population.state[person]],
        population.scalars[0]["time"],
        population.window,
        population.constants,
        population.tallies[person],
        population.scratch,
    )


@helper
def stop_at_shared_rate(tables: TransitionTables, population: Population) -> None:
    shared_rates(tables, population, population.scalars[0]["time"], population.scratch)
    _stop_at_worst(population, tables.shared)


@helper
def stop_at_personal_rate(tables: TransitionTables, population: Population, person: int) -> None:
    personal_rates(tables, population, person)
    state = population.state[person]
    moves = tables.personal[tables.first_personal[state] : tables.first_personal[state + 1]]
    _stop_at_worst(population, moves)


@helper
def _stop_at_worst(population: Population, moves: Integers) -> None:
    """Name the first of `moves` with a bad rate in `scratch`, or else the one with the highest."""
    rates = population.scratch
    worst = 0
    for index in range(len(moves)):
        if not 0 <= rates[index] < math.inf:
            worst = index
            break
        if rates[index] > rates[worst]:
            worst = index
    scalars = population.scalars[0]
    scalars["status"] = BAD_RATE
    scalars["bad_move"] = moves[worst]
    scalars["bad_rate"] = rates[worst]

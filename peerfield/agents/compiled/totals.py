"""Keeping `population.integrals` up to date. `agents/integrals.py` has the quadrature."""

from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.integrals import integrate
from peerfield.support.jit import call, helper


@helper
def accumulate(tables: TransitionTables, population: Population, until: float) -> None:
    """In continuous time, call this before any count changes."""
    scalars = population.scalars[0]
    integrate(
        tables.integrands,
        population.counts,
        population.constants,
        scalars["integrated_to"],
        until,
        tables.longest_panel,
        population.integrals,
        population.panel,
    )
    scalars["integrated_to"] = until


@helper
def accumulate_step(tables: TransitionTables, population: Population) -> None:
    """In discrete time, the value as a step begins holds for all of it."""
    time = population.scalars[0]["time"]
    values = population.panel[0]
    call(tables.integrands, time, population.counts, population.constants, values, values)
    for index in range(len(values)):
        population.integrals[index] += tables.step * values[index]

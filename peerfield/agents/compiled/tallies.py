"""Changing what one person counts of their contacts. `tables` says what a tally is."""

from peerfield.agents.compiled.bins import rebin
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.support.jit import inlined


@inlined
def update_viewer(
    tables: TransitionTables,
    population: Population,
    viewer: int,
    changed: int,
    gained: int,
    weight: float,
    binned: bool,
) -> None:
    """Of the `changed` tallies, add `weight` to those `gained`, and take it from the others."""
    state = population.state[viewer]
    bits = changed & tables.keeps[state]
    tally = 0
    while bits:
        if bits & 1:
            population.tallies[viewer, tally] += weight if (gained >> tally) & 1 else -weight
        bits >>= 1
        tally += 1
    if binned and changed & tables.reads[state]:
        rebin(tables, population, viewer)

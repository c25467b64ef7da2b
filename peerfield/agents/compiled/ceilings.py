"""Keeping the ceilings valid, for rates that change with time or with the sizes of states.

Ceilings on personal rates hold within `population.window`, which `agents/window.py` describes.
Opening a new one means rebinning everyone. So it widens when it is left too soon, and narrows when
too many tries miss. Ceilings on shared rates are cheap, and are worked out for every try.
"""

import math

from peerfield.agents import window
from peerfield.agents.compiled.bins import rebin_out_of_line
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.rates import stop_at_personal_rate
from peerfield.agents.compiled.scalars import RUNNING
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.window import END, FEWEST, MOST
from peerfield.support.jit import call, helper, inlined

# What opening a window costs, in tries: so much for each place, and a fixed part.
_TRIES_PER_PLACE = 0.25
_TRIES_PER_OPENING = 16


@inlined
def _shortest_horizon(time: float) -> float:
    return window.SHORTEST_HORIZON * max(abs(time), window.NEAR_TIME_ZERO)


@helper
def shared_ceilings(tables: TransitionTables, population: Population) -> float:
    """Bound the shared rates over a time ahead, short enough for their sum to be finite."""
    scalars = population.scalars[0]
    shortest = _shortest_horizon(scalars["time"])
    while True:
        scalars["shared_horizon"] = max(scalars["shared_horizon"], shortest)
        population.shared_until[0] = scalars["time"] + scalars["shared_horizon"]
        total = call(
            tables.shared_ceilings,
            scalars["time"],
            population.counts,
            population.constants,
            population.shared_until,
            population.shared_rates,
        )
        if total < math.inf or scalars["shared_horizon"] == shortest:
            return total
        scalars["shared_horizon"] /= 2


@inlined
def _watched_size(tables: TransitionTables, population: Population, index: int) -> float:
    size = 0.0
    for state in range(tables.state_count):
        size += tables.watched[index, state] * population.counts[state]
    return size


@inlined
def _a_size_has_left(tables: TransitionTables, population: Population) -> bool:
    for index in range(len(tables.watched)):
        fewest = population.window[FEWEST + 2 * index]
        most = population.window[MOST + 2 * index]
        if not fewest <= _watched_size(tables, population, index) <= most:
            return True
    return False


@helper
def frame_window(tables: TransitionTables, population: Population) -> None:
    """Put the window around the present time and sizes."""
    scalars = population.scalars[0]
    if tables.window_has_time:
        population.window[END] = scalars["time"] + scalars["horizon"]
    else:
        population.window[END] = math.inf
    for index in range(len(tables.watched)):
        size = _watched_size(tables, population, index)
        is_constant = index == 0 and not tables.has_turnover  # The first size is everyone.
        slack = 0.0 if is_constant else scalars["slack"]
        population.window[FEWEST + 2 * index] = max(math.ceil(size / (1 + slack) - slack), 0)
        population.window[MOST + 2 * index] = math.floor(size * (1 + slack) + slack)
    scalars["tries"] = 0
    scalars["misses"] = 0


@helper
def _narrow_window(population: Population) -> bool:
    """Returns False if it is as narrow as can be."""
    scalars = population.scalars[0]
    shortest = _shortest_horizon(scalars["time"])
    if scalars["horizon"] <= shortest and scalars["slack"] < window.NEGLIGIBLE_SLACK:
        return False
    scalars["horizon"] = max(scalars["horizon"] / 2, shortest)
    scalars["slack"] = max(scalars["slack"] / 2, window.NARROWEST_SLACK)
    return True


@helper
def open_window(tables: TransitionTables, population: Population) -> None:
    """Frame a window narrow enough for every ceiling to be finite, and rebin everyone."""
    scalars = population.scalars[0]
    while True:
        scalars["status"] = RUNNING
        frame_window(tables, population)
        for person in range(scalars["places"]):
            rebin_out_of_line(tables, population, person)
            if scalars["status"] != RUNNING:
                break
        if scalars["status"] == RUNNING:
            return
        if not tables.has_window or not _narrow_window(population):
            stop_at_personal_rate(tables, population, scalars["unbounded_person"])
            return


@helper
def renew_window_if_due(tables: TransitionTables, population: Population) -> None:
    """Open another if this one has been left, or if its misses have cost two openings."""
    scalars = population.scalars[0]
    opening_cost = _TRIES_PER_PLACE * scalars["places"] + _TRIES_PER_OPENING
    widening = 2 if scalars["tries"] < opening_cost else 1
    if scalars["time"] >= population.window[END]:
        scalars["horizon"] = min(scalars["horizon"] * widening, window.LONGEST_HORIZON)
    elif _a_size_has_left(tables, population):
        scalars["slack"] = min(scalars["slack"] * widening, window.WIDEST_SLACK)
    elif scalars["misses"] > max(2 * opening_cost, scalars["tries"] / 2):
        _narrow_window(population)
    else:
        return
    open_window(tables, population)

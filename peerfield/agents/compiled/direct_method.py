"""Exact continuous time: the direct method (Gillespie 1977) with thinning (Lewis and Shedler 1979).

*Tries* come at the sum of all ceilings, and each succeeds with the chance rate / ceiling, so a run
is exact whatever the ceilings are. To choose what is tried, the ceilings are laid end to end and a
uniform *mark* falls on one: first the shared transitions, in `shared_rates`, and then the
composition-rejection `bins`, each as long as its size times its ceiling.

What is *scheduled*, the end of a wait or a change of a timed contact, cuts the time to the next try
short as the end of a ceiling does. That time has no memory, so it is simply drawn again.
"""

import math

from peerfield.agents.compiled import bins, ceilings, links, rates, waits
from peerfield.agents.compiled.changes import move_counts, move_person, random_place, set_state
from peerfield.agents.compiled.event_log import log_is_full, log_move
from peerfield.agents.compiled.extensions import NO_MOVE, Extended
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.rewiring import has_room
from peerfield.agents.compiled.scalars import (
    LOG_FULL,
    OUT_OF_ROOM,
    PAUSED,
    RUNNING,
    STALE_CEILINGS,
    TOO_MANY_PEOPLE,
)
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.compiled.totals import accumulate
from peerfield.agents.window import END, LONGEST_HORIZON
from peerfield.support.draws import exponential, uniform
from peerfield.support.jit import helper, inlined
from peerfield.support.prefetch import prefetch
from peerfield.support.steps import is_due

_ANYONE = -1  # In place of a person: a shared transition takes a random one in its state.
_HORIZON_AFTER_MISS = 0.8  # A shorter horizon gives the shared rates tighter ceilings.


@helper
def run_events(
    tables: TransitionTables, population: Population, until: float, most_people: int, tries: int
) -> int:
    """Run to `until`, or until the status changes. Returns how many of the `tries` are left."""
    scalars = population.scalars[0]
    while True:
        if scalars["status"] == STALE_CEILINGS:
            ceilings.open_window(tables, population)
        if scalars["status"] != RUNNING:
            return tries
        if math.isnan(scalars["next_time"]):
            if tables.has_window:
                ceilings.renew_window_if_due(tables, population)
            if scalars["status"] == RUNNING:
                _draw_next_time(tables, population)
            if scalars["status"] != RUNNING:
                return tries
        if scalars["next_time"] >= until and not _happens_by(tables, population, until):
            return tries

        if scalars["people"] > most_people:
            scalars["status"] = TOO_MANY_PEOPLE
        elif tries <= 0:
            scalars["status"] = PAUSED
        elif tables.has_arrivals and not has_room(tables, population):
            scalars["status"] = OUT_OF_ROOM
        elif log_is_full(tables.extended, tables, population, 1):
            scalars["status"] = LOG_FULL
        if scalars["status"] != RUNNING:
            return tries

        tries -= 1
        scalars["time"] = scalars["next_time"]
        scalars["next_time"] = math.nan
        if not scalars["next_is_try"]:
            if tables.shared_ceilings and scalars["time"] >= population.shared_until[0]:
                scalars["shared_horizon"] = min(2 * scalars["shared_horizon"], LONGEST_HORIZON)
            _do_scheduled(tables.extended, tables, population)
            continue
        scalars["tries"] += 1
        mark = uniform(population.stream) * (scalars["shared_sum"] + scalars["personal_sum"])
        if mark < scalars["shared_sum"]:
            move = _try_shared(tables, population, mark)
            person = _ANYONE
        else:
            move, person = _try_personal(tables, population, mark - scalars["shared_sum"])
        if move >= len(population.moved):
            links.apply_rule(tables.extended, tables, population, move - len(population.moved))
        elif move != NO_MOVE:
            _make_move(tables, population, move, person)


@inlined
def _happens_by(tables: TransitionTables, population: Population, until: float) -> bool:
    """Whether something happens at `next_time`, and that is no later than `until`."""
    scalars = population.scalars[0]
    if scalars["next_is_try"]:
        return bool(scalars["next_time"] <= until)
    is_scheduled = scalars["next_time"] >= scalars["next_scheduled"]
    return bool(is_scheduled and is_due(scalars["next_time"], until, tables.start))


@inlined
def _next_scheduled(extended: Extended, population: Population) -> float:
    if extended is None:
        return math.inf
    scalars = population.scalars[0]
    scheduled = min(waits.next_due(population), links.next_change(population))
    scalars["next_scheduled"] = max(scheduled, scalars["time"])
    return float(scalars["next_scheduled"])


@helper
def _do_scheduled(extended: Extended, tables: TransitionTables, population: Population) -> None:
    """All changes of timed contacts that are due, and one move. Any others follow at once."""
    if extended is None:
        return
    links.make_due_changes(tables, population)
    if waits.next_due(population) <= population.scalars[0]["time"]:
        person = population.queue[1]["person"]
        _make_move(tables, population, population.queue[person]["move"], person)


@inlined
def _draw_next_time(tables: TransitionTables, population: Population) -> None:
    """That of the next try, unless a ceiling runs out before it."""
    scalars = population.scalars[0]
    valid_until = population.window[END] if population.networked else math.inf
    valid_until = min(valid_until, _next_scheduled(tables.extended, population))
    if tables.shared_ceilings:
        shared = ceilings.shared_ceilings(tables, population)
        valid_until = min(valid_until, population.shared_until[0])
    else:  # They are their own ceilings, and any time will do.
        shared = rates.shared_rates(tables, population, 0.0, population.shared_rates)
    if not shared < math.inf:
        rates.stop_at_shared_rate(tables, population)
        return
    personal = 0.0
    for index in range(scalars["bins"]):
        bin_number = population.bins_in_use[index]
        personal += population.bin_size[bin_number] * population.bin_ceiling[bin_number]
    total = shared + personal
    wait = exponential(population.stream) / total if total > 0 else math.inf
    scalars["shared_sum"] = shared
    scalars["personal_sum"] = personal
    scalars["next_is_try"] = scalars["time"] + wait < valid_until
    scalars["next_time"] = min(scalars["time"] + wait, valid_until)


@inlined
def _try_shared(tables: TransitionTables, population: Population, mark: float) -> int:
    """The transition at `mark`, or NO_MOVE if that lies between the rates and their ceilings."""
    scalars = population.scalars[0]
    exact = population.shared_rates
    if tables.shared_ceilings:
        exact = population.scratch
        total = rates.shared_rates(tables, population, scalars["time"], exact)
        if not total < math.inf:
            rates.stop_at_shared_rate(tables, population)
            return NO_MOVE
    for index in range(len(tables.shared)):
        mark -= exact[index]
        if mark < 0:
            return int(tables.shared[index])
    scalars["shared_horizon"] *= _HORIZON_AFTER_MISS
    return NO_MOVE


@inlined
def _try_personal(tables: TransitionTables, population: Population, mark: float) -> tuple[int, int]:
    """The transition, or NO_MOVE, and the person who takes it."""
    scalars = population.scalars[0]
    # Composition: the bin, and the person in it.
    for index in range(scalars["bins"]):
        bin_number = population.bins_in_use[index]
        bin_sum = population.bin_size[bin_number] * population.bin_ceiling[bin_number]
        if mark < bin_sum:
            break
        mark -= bin_sum
    else:  # Only by rounding.
        return NO_MOVE, _ANYONE
    ceiling = population.bin_ceiling[bin_number]
    person = bins.person_at(population, bin_number, int(mark / ceiling))
    prefetch(population.place, person)
    prefetch(population.tallies, person)

    # Rejection: a second mark falls on one of the person's rates, or beyond them.
    state = population.state[person]
    total = rates.personal_rates(tables, population, person)
    if not total < math.inf:
        rates.stop_at_personal_rate(tables, population, person)
        return NO_MOVE, _ANYONE
    mark = uniform(population.stream) * ceiling
    first = tables.first_personal[state]
    for index in range(first, tables.first_personal[state + 1]):
        mark -= population.scratch[index - first]
        if mark < 0:
            return int(tables.personal[index]), person
    # Rounding up to a power of two explains misses up to a half; the rest are the window's.
    if 2 * total < ceiling:
        scalars["misses"] += 1
    return NO_MOVE, _ANYONE


@inlined
def _make_move(tables: TransitionTables, population: Population, move: int, person: int) -> None:
    if tables.integrands:
        accumulate(tables, population, population.scalars[0]["time"])
    population.moved[move] += 1
    old = tables.source[move]
    new = tables.target[move]
    if not population.networked:
        move_counts(tables, population, old, new, 1)
        return
    mover = random_place(tables, population, old) if person == _ANYONE else person
    log_move(tables.extended, tables, population, move, mover, population.scalars[0]["time"])
    if old == tables.outside or new == tables.outside:
        move_person(tables, population, mover, new)
    else:
        set_state(tables, population, mover, new)

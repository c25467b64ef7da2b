"""Exact continuous time for the compiled engine.

Tries come at the sum of everyone's ceilings, and each succeeds with the chance rate / ceiling.
That is thinning (Lewis and Shedler 1979), so it is exact whatever the ceilings are.
"""

import math

from peerfield.agents.compiled import shelves
from peerfield.agents.compiled.changes import move_counts, move_person, pick, set_state
from peerfield.agents.compiled.crowd import Crowd
from peerfield.agents.compiled.rewiring import has_room
from peerfield.agents.compiled.rules import Rules
from peerfield.agents.compiled.shelves import FULL_HOUSE, PAUSED, RUNNING, UNBOUNDED
from peerfield.agents.compiled.totals import accumulate
from peerfield.support.draws import exponential, uniform
from peerfield.support.jit import call, helper, inlined
from peerfield.support.prefetch import prefetch

NO_MOVE = -1
_WIDEST_SLACK = 1e9
_LONGEST_HORIZON = 1e12


@helper
def blame_shared(rules: Rules, crowd: Crowd) -> None:
    call(
        rules.shared_rates,
        crowd.clock[0]["time"],
        crowd.counts,
        crowd.constants,
        crowd.window,
        crowd.scratch,
    )
    shelves.blame(crowd, rules.shared)


@helper
def _shared_ceilings(rules: Rules, crowd: Crowd) -> float:
    """Bound the shared rates over a time ahead, short enough for the bound to be finite."""
    clock = crowd.clock[0]
    shortest = 1e-13 * max(abs(clock["time"]), 1e-3)
    while True:
        clock["shared_horizon"] = max(clock["shared_horizon"], shortest)
        crowd.shared_until[0] = clock["time"] + clock["shared_horizon"]
        total = call(
            rules.shared_ceilings,
            clock["time"],
            crowd.counts,
            crowd.constants,
            crowd.shared_until,
            crowd.shared_rates,
        )
        if total < math.inf or clock["shared_horizon"] == shortest:
            return total
        clock["shared_horizon"] /= 2


@inlined
def _draw_next(rules: Rules, crowd: Crowd) -> None:
    clock = crowd.clock[0]
    limit = crowd.window[0] if crowd.networked else math.inf
    if rules.shared_ceilings:
        shared = _shared_ceilings(rules, crowd)
        limit = min(limit, crowd.shared_until[0])
    else:
        shared = call(
            rules.shared_rates, 0.0, crowd.counts, crowd.constants, crowd.window, crowd.shared_rates
        )
    if not shared < math.inf:
        blame_shared(rules, crowd)
        return
    personal = 0.0
    for index in range(clock["shelves"]):
        shelf = crowd.shelves_in_use[index]
        personal += crowd.shelf_size[shelf] * crowd.shelf_ceiling[shelf]
    wait = exponential(crowd.stream) / (shared + personal) if shared + personal > 0 else math.inf
    clock["shared_sum"], clock["personal_sum"] = shared, personal
    clock["next_is_event"] = clock["time"] + wait < limit
    clock["next_time"] = min(clock["time"] + wait, limit)


@inlined
def _try_shared(rules: Rules, crowd: Crowd, mark: float) -> int:
    clock, rates = crowd.clock[0], crowd.shared_rates
    if rules.shared_ceilings:
        rates = crowd.scratch
        if (
            not call(
                rules.shared_rates,
                clock["time"],
                crowd.counts,
                crowd.constants,
                crowd.window,
                rates,
            )
            < math.inf
        ):
            shelves.blame(crowd, rules.shared)
            return NO_MOVE
    for index in range(len(rules.shared)):
        mark -= rates[index]
        if mark < 0:
            return int(rules.shared[index])
    clock["shared_horizon"] *= 0.8
    return NO_MOVE


@inlined
def _try_personal(rules: Rules, crowd: Crowd, mark: float) -> tuple[int, int]:
    clock = crowd.clock[0]
    for index in range(clock["shelves"]):
        shelf = crowd.shelves_in_use[index]
        weight = crowd.shelf_size[shelf] * crowd.shelf_ceiling[shelf]
        if mark < weight:
            break
        mark -= weight
    else:  # Only by rounding.
        return NO_MOVE, 0
    ceiling = crowd.shelf_ceiling[shelf]
    person = shelves.person_at(crowd, shelf, int(mark / ceiling))
    prefetch(crowd.place, person)
    prefetch(crowd.tallies, person)
    state, rates = crowd.state[person], crowd.scratch
    total = call(
        rules.personal_rates[state],
        clock["time"],
        crowd.counts,
        crowd.constants,
        crowd.tallies[person],
        rates,
    )
    if not total < math.inf:
        shelves.blame_personal(rules, crowd, state)
        return NO_MOVE, 0
    mark = uniform(crowd.stream) * ceiling
    first = rules.first_personal[state]
    for index in range(first, rules.first_personal[state + 1]):
        mark -= rates[index - first]
        if mark < 0:
            return int(rules.personal[index]), person
    # Rounding up to a power of two explains misses up to a half; the rest are the window's.
    clock["misses"] += 2 * total < ceiling
    return NO_MOVE, 0


@helper
def _tend_window(rules: Rules, crowd: Crowd) -> None:
    """Balance the cost of reshelving everyone against that of missed tries."""
    clock = crowd.clock[0]
    too_soon = clock["tries"] < clock["places"] / 4 + 16
    if clock["time"] >= crowd.window[0]:
        clock["horizon"] = min(clock["horizon"] * (2 if too_soon else 1), _LONGEST_HORIZON)
    elif shelves.left_window(rules, crowd):
        clock["slack"] = min(clock["slack"] * (2 if too_soon else 1), _WIDEST_SLACK)
    elif clock["misses"] > max(clock["places"] / 2 + 32, clock["tries"] / 2):
        shelves.narrow_window(crowd)
    else:
        return
    shelves.open_window(rules, crowd)


@helper
def run_events(rules: Rules, crowd: Crowd, until: float, most_people: int, budget: int) -> int:
    """Run to `until`, or until the status changes. Returns what is left of the budget of tries."""
    clock = crowd.clock[0]
    while True:
        if clock["status"] == UNBOUNDED:
            shelves.open_window(rules, crowd)
        if clock["status"] != RUNNING:
            return budget
        if math.isnan(clock["next_time"]):
            if rules.has_window:
                _tend_window(rules, crowd)
            if clock["status"] == RUNNING:
                _draw_next(rules, crowd)
            if clock["status"] != RUNNING:
                return budget
        if clock["next_time"] > until or (
            clock["next_time"] == until and not clock["next_is_event"]
        ):
            return budget
        if clock["people"] > most_people:
            clock["status"] = shelves.TOO_MANY
        elif budget <= 0:
            clock["status"] = PAUSED
        elif rules.has_arrivals and not has_room(rules, crowd):
            clock["status"] = FULL_HOUSE
        if clock["status"] != RUNNING:
            return budget
        budget -= 1
        clock["time"], clock["next_time"] = clock["next_time"], math.nan
        if not clock["next_is_event"]:
            if rules.shared_ceilings and clock["time"] >= crowd.shared_until[0]:
                clock["shared_horizon"] = min(2 * clock["shared_horizon"], _LONGEST_HORIZON)
            continue
        clock["tries"] += 1
        mark = uniform(crowd.stream) * (clock["shared_sum"] + clock["personal_sum"])
        if mark < clock["shared_sum"]:
            move, person = _try_shared(rules, crowd, mark), -1
        else:
            move, person = _try_personal(rules, crowd, mark - clock["shared_sum"])
        if move == NO_MOVE:
            continue
        if rules.integrands:
            accumulate(rules, crowd, clock["time"])
        crowd.moved[move] += 1
        old, new = rules.source[move], rules.target[move]
        if not crowd.networked:
            move_counts(rules, crowd, old, new, 1)
            continue
        if person < 0:
            person = pick(rules, crowd, old)
        if old == rules.nobody or new == rules.nobody:
            move_person(rules, crowd, person, new)
        else:
            set_state(rules, crowd, person, new)

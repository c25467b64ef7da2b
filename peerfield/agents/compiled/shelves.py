"""People sorted by state and by a ceiling on their personal rate, so that picking one is O(1).

A ceiling holds while time and the watched sizes stay in a *window*. The window widens when
opening it anew would cost more than the run, and narrows when too many tries miss.
"""

import math

import numpy as np

from peerfield.agents.compiled.crowd import Crowd
from peerfield.agents.compiled.rules import LOWEST_POWER, RUNGS, Rules
from peerfield.support.draws import below
from peerfield.support.jit import call, helper, inlined

RUNNING, PAUSED, FULL_HOUSE, BAD_RATE, OVERFULL_STEP, TOO_MANY, UNBOUNDED = range(7)

_HIGHEST = 2.0 ** (LOWEST_POWER + RUNGS - 1)


@inlined
def person_at(crowd: Crowd, shelf: int, position: int) -> int:
    return int(crowd.pages[_cell(crowd, shelf, position)])


@inlined
def _cell(crowd: Crowd, shelf: int, position: int) -> int:
    bits = crowd.clock[0]["page_bits"]
    return int(
        (crowd.shelf_pages[shelf, position >> bits] << bits) + (position & ((1 << bits) - 1))
    )


@helper
def _first_use(crowd: Crowd, shelf: int) -> None:
    clock, rung = crowd.clock[0], shelf % RUNGS
    crowd.shelf_is_in_use[shelf] = True
    crowd.shelf_ceiling[shelf] = 2.0 ** float(LOWEST_POWER + rung) if rung else 0.0
    crowd.shelves_in_use[clock["shelves"]] = shelf
    clock["shelves"] += 1


@inlined
def put(crowd: Crowd, person: int, shelf: int) -> None:
    clock, position = crowd.clock[0], crowd.shelf_size[shelf]
    if position & ((1 << clock["page_bits"]) - 1) == 0:
        if not crowd.shelf_is_in_use[shelf]:
            _first_use(crowd, shelf)
        clock["free_pages"] -= 1
        crowd.shelf_pages[shelf, position >> clock["page_bits"]] = crowd.free_pages[
            clock["free_pages"]
        ]
    crowd.pages[_cell(crowd, shelf, position)] = person
    crowd.shelf_size[shelf] = position + 1
    crowd.place[person]["shelf"], crowd.place[person]["position"] = shelf, position


@inlined
def _take(crowd: Crowd, person: int) -> None:
    clock, shelf, position = (
        crowd.clock[0],
        crowd.place[person]["shelf"],
        crowd.place[person]["position"],
    )
    last = crowd.shelf_size[shelf] - 1
    filler = person_at(crowd, shelf, last)
    crowd.pages[_cell(crowd, shelf, position)] = filler
    crowd.place[filler]["position"] = position
    crowd.shelf_size[shelf] = last
    if last & ((1 << clock["page_bits"]) - 1) == 0:
        crowd.free_pages[clock["free_pages"]] = crowd.shelf_pages[shelf, last >> clock["page_bits"]]
        clock["free_pages"] += 1


@inlined
def shelf_for(rules: Rules, crowd: Crowd, person: int) -> int:
    """Sets the status to UNBOUNDED if the person's rate has no ceiling in this window."""
    clock, state = crowd.clock[0], crowd.state[person]
    if rules.reads[state] == 0 or rules.step > 0:
        return int(state * RUNGS)
    address = rules.personal_ceiling[state]
    ceiling = call(
        address, clock["time"], crowd.window, crowd.constants, crowd.tallies[person], crowd.scratch
    )
    if not ceiling <= _HIGHEST:
        clock["status"], clock["culprit"] = UNBOUNDED, person
        return int(state * RUNGS)
    # The exponent of the float just below, plus one: the least power of two that is no lower.
    power = ((np.float64(ceiling).view(np.int64) - 1) >> 52) - 1022
    return int(state * RUNGS + (max(power - LOWEST_POWER, 1) if ceiling > 0 else 0))


@inlined
def reshelve(rules: Rules, crowd: Crowd, person: int) -> None:
    shelf = shelf_for(rules, crowd, person)
    if shelf != crowd.place[person]["shelf"]:
        _take(crowd, person)
        put(crowd, person, shelf)


@helper
def reshelve_one(rules: Rules, crowd: Crowd, person: int) -> None:
    """`reshelve`, for callers off the hot path."""
    reshelve(rules, crowd, person)


@inlined
def anyone_in(crowd: Crowd, state: int) -> int:
    position = below(crowd.stream, int(crowd.counts[state]))
    for index in range(crowd.clock[0]["shelves"]):
        shelf = crowd.shelves_in_use[index]
        if shelf // RUNGS == state:
            if position < crowd.shelf_size[shelf]:
                break
            position -= crowd.shelf_size[shelf]
    return person_at(crowd, shelf, position)


@inlined
def _watched_size(rules: Rules, crowd: Crowd, index: int) -> float:
    size = 0.0
    for state in range(rules.nobody):
        size += rules.watched[index, state] * crowd.counts[state]
    return size


@inlined
def left_window(rules: Rules, crowd: Crowd) -> bool:
    for index in range(len(rules.watched)):
        if (
            not crowd.window[1 + 2 * index]
            <= _watched_size(rules, crowd, index)
            <= crowd.window[2 + 2 * index]
        ):
            return True
    return False


@helper
def frame_window(rules: Rules, crowd: Crowd) -> None:
    clock = crowd.clock[0]
    crowd.window[0] = clock["time"] + clock["horizon"] if rules.window_has_time else math.inf
    for index in range(len(rules.watched)):
        size = _watched_size(rules, crowd, index)
        slack = clock["slack"] if index or rules.has_turnover else 0.0
        crowd.window[1 + 2 * index] = max(math.ceil(size / (1 + slack) - slack), 0)
        crowd.window[2 + 2 * index] = math.floor(size * (1 + slack) + slack)
    clock["tries"] = clock["misses"] = 0


@helper
def narrow_window(crowd: Crowd) -> bool:
    """Returns False if it is as narrow as can be."""
    clock = crowd.clock[0]
    shortest = 1e-13 * max(abs(clock["time"]), 1e-3)
    if clock["horizon"] <= shortest and clock["slack"] < 1e-10:
        return False
    clock["horizon"] = max(clock["horizon"] / 2, shortest)
    clock["slack"] = max(clock["slack"] / 2, 1e-11)
    return True


@helper
def open_window(rules: Rules, crowd: Crowd) -> None:
    """Frame a window around the present, narrow enough for every ceiling to be finite."""
    clock = crowd.clock[0]
    while True:
        clock["status"] = RUNNING
        frame_window(rules, crowd)
        for person in range(clock["places"]):
            reshelve_one(rules, crowd, person)
            if clock["status"] != RUNNING:
                break
        if clock["status"] == RUNNING:
            return
        if not rules.has_window or not narrow_window(crowd):
            state = crowd.state[clock["culprit"]]
            tallies = crowd.tallies[clock["culprit"]]
            address = rules.personal_rates[state]
            call(address, clock["time"], crowd.counts, crowd.constants, tallies, crowd.scratch)
            blame_personal(rules, crowd, state)
            return


@helper
def blame_personal(rules: Rules, crowd: Crowd, state: int) -> None:
    blame(crowd, rules.personal[rules.first_personal[state] : rules.first_personal[state + 1]])


@helper
def blame(crowd: Crowd, moves: np.ndarray) -> None:
    """Stop the run, naming the worst of these transitions, whose rates are in `scratch`."""
    worst = 0
    for index in range(len(moves)):
        if not 0 <= crowd.scratch[index] < math.inf:
            worst = index
            break
        if crowd.scratch[index] > crowd.scratch[worst]:
            worst = index
    clock = crowd.clock[0]
    clock["culprit"], clock["fault"] = moves[worst], crowd.scratch[worst]
    clock["status"] = BAD_RATE

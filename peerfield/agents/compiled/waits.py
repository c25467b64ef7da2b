"""Transitions with `after`: each person's times, and a binary heap of whose is up first.

- `tables.waits[state]`: its timed transitions, and then any padding with the move NO_MOVE.
- `timers[person]`: for each of those, how much is `left` of the time, in units of its `scale`.
- `queue`: the heap is in the fields `time` and `person`, from position 1 to `scalars["queued"]`.
  The other fields are by person: their `position` in it or 0, the `move` that is due first, and the
  time `since` when their timers have run.
"""

import math

from peerfield.agents.compiled.extensions import GAMMA, LOGNORMAL, NO_MOVE, WEIBULL, Extended
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.support.draws import below, exponential, gamma, normal
from peerfield.support.jit import call, helper, inlined
from peerfield.support.steps import steps_to_wait

_SHAPE = 0
_SCALE = 1


@inlined
def _wait_count(tables: TransitionTables, state: int) -> int:
    count = 0
    while count < tables.waits.shape[1] and tables.waits[state, count]["move"] != NO_MOVE:
        count += 1
    return count


@helper
def _read_arguments(tables: TransitionTables, population: Population, person: int, k: int) -> None:
    """Write the shape and the scale to `scratch`. Bad ones are noted, and the wait never ends."""
    wait = tables.waits[population.state[person], k]
    arguments = population.scratch
    row = population.tallies[person]
    is_good = call(wait["arguments"], 0.0, population.counts, population.constants, row, arguments)
    if not is_good:
        scalars = population.scalars[0]
        if scalars["bad_wait"] == NO_MOVE:
            scalars["bad_wait"] = wait["move"]
            scalars["bad_wait_time"] = scalars["time"]
        arguments[_SHAPE] = 1.0
        arguments[_SCALE] = math.inf


@helper
def _draw(population: Population, family: int, shape: float) -> float:
    if family == GAMMA:
        return gamma(population.stream, shape)
    if family == WEIBULL:
        return float(exponential(population.stream) ** (1 / shape))
    if family == LOGNORMAL:
        return math.exp(shape * normal(population.stream))
    return 1.0


@helper
def state_changed(
    extended: Extended, tables: TransitionTables, population: Population, person: int, old: int
) -> None:
    if extended is None or not tables.has_waits:
        return
    new = population.state[person]
    if new == old:
        return
    if tables.waits[new, 0]["kind"] == tables.waits[old, 0]["kind"]:
        _go_on(tables, population, person)
    else:
        _restart(tables, population, person)


@helper
def _restart(tables: TransitionTables, population: Population, person: int) -> None:
    _dequeue(population, person)
    state = population.state[person]
    count = _wait_count(tables, state)
    for k in range(count):
        _read_arguments(tables, population, person, k)
        timer = population.timers[person, k]
        timer["left"] = _draw(
            population, tables.waits[state, k]["family"], population.scratch[_SHAPE]
        )
        timer["scale"] = population.scratch[_SCALE]
    if count:
        _enqueue(tables, population, person, count)


@helper
def rescale(extended: Extended, tables: TransitionTables, population: Population) -> None:
    """If parameters or attributes have changed, what is left of each time runs at its new scale."""
    if extended is None or not (tables.has_waits and population.scalars[0]["stale_waits"]):
        return
    population.scalars[0]["stale_waits"] = False
    for person in range(population.scalars[0]["places"]):
        for k in range(_wait_count(tables, population.state[person])):
            _read_arguments(tables, population, person, k)
            if population.scratch[_SCALE] != population.timers[person, k]["scale"]:
                _go_on(tables, population, person)
                break


@helper
def _go_on(tables: TransitionTables, population: Population, person: int) -> None:
    """Let what is left of the person's times run at the scales that they have now."""
    elapsed = population.scalars[0]["time"] - population.queue[person]["since"]
    count = _wait_count(tables, population.state[person])
    for k in range(count):
        _read_arguments(tables, population, person, k)
        timer = population.timers[person, k]
        timer["left"] -= elapsed / timer["scale"]
        timer["scale"] = population.scratch[_SCALE]
    _dequeue(population, person)
    _enqueue(tables, population, person, count)


@helper
def start_all(extended: Extended, tables: TransitionTables, population: Population) -> None:
    """The first people have just entered their states."""
    if extended is None or not tables.has_waits:
        return
    population.scalars[0]["queued"] = 0
    for person in range(len(population.queue)):
        population.queue[person]["position"] = 0
    for person in range(population.scalars[0]["places"]):
        _restart(tables, population, person)


@inlined
def next_due(population: Population) -> float:
    """The time at which the first wait ends."""
    return float(population.queue[1]["time"]) if population.scalars[0]["queued"] else math.inf


@helper
def due_move(
    extended: Extended, tables: TransitionTables, population: Population, person: int, until: float
) -> int:
    """The transition whose wait ends for this person by then, or NO_MOVE."""
    if extended is None or not tables.has_waits:
        return NO_MOVE
    own = population.queue[person]
    is_due = own["position"] > 0 and population.queue[own["position"]]["time"] <= until
    return int(own["move"]) if is_due else NO_MOVE


@helper
def _enqueue(tables: TransitionTables, population: Population, person: int, count: int) -> None:
    scalars = population.scalars[0]
    soonest = math.inf
    first = 0
    equals = 1
    for k in range(count):
        timer = population.timers[person, k]
        time = timer["left"] * timer["scale"] if timer["left"] > 0 else 0.0
        if tables.step > 0:
            time = steps_to_wait(time, tables.step) * tables.step
        if time < soonest:
            soonest = time
            first = k
            equals = 1
        elif time == soonest and time < math.inf:  # Of equal times, each is as likely to win.
            equals += 1
            if below(population.stream, equals) == 0:
                first = k
    population.queue[person]["since"] = scalars["time"]
    population.queue[person]["move"] = tables.waits[population.state[person], first]["move"]
    scalars["queued"] += 1
    _settle(population, scalars["queued"], scalars["time"] + soonest, person)


@helper
def _dequeue(population: Population, person: int) -> None:
    """The last in the heap fills the gap."""
    scalars = population.scalars[0]
    position = population.queue[person]["position"]
    if not position:
        return
    population.queue[person]["position"] = 0
    last = population.queue[scalars["queued"]]
    scalars["queued"] -= 1
    if position <= scalars["queued"]:
        _settle(population, position, last["time"], last["person"])


@helper
def _settle(population: Population, gap: int, time: float, person: int) -> None:
    """Move a gap in the heap up or down to where this time belongs, and fill it."""
    queue = population.queue
    size = population.scalars[0]["queued"]
    while gap > 1 and queue[gap // 2]["time"] > time:
        _put(population, gap, queue[gap // 2]["time"], queue[gap // 2]["person"])
        gap //= 2
    while 2 * gap <= size:
        child = 2 * gap
        if child < size and queue[child + 1]["time"] < queue[child]["time"]:
            child += 1
        if queue[child]["time"] >= time:
            break
        _put(population, gap, queue[child]["time"], queue[child]["person"])
        gap = child
    _put(population, gap, time, person)


@inlined
def _put(population: Population, position: int, time: float, person: int) -> None:
    population.queue[position]["time"] = time
    population.queue[position]["person"] = person
    population.queue[person]["position"] = position

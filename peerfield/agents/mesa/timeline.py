"""When things happen in the Mesa model: exactly in continuous time, or all at once each step."""

import heapq
import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from peerfield.agents.compiled.engine import too_many_events
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError
from peerfield.support.steps import FULL, step_time, steps_by
from peerfield.support.workers import stop_if_abandoned

if TYPE_CHECKING:
    from peerfield.agents.mesa.model import ContagionModel
    from peerfield.agents.mesa.person import Person

_TRIES_BETWEEN_CHECKS = 20_000


def _choose(rates: dict[int, float], mark: float) -> int | None:
    """Lay the rates end to end, and give the transition at `mark`."""
    for move, rate in rates.items():
        mark -= rate
        if mark < 0:
            return move
    return None


class Timeline:
    """Discrete time: everyone decides on the same state of the world, and then all move."""

    def __init__(self, world: "ContagionModel") -> None:
        self.world = world
        self.window: list[float] = []
        self.steps = 0
        self._stale = True

    def reschedule(self, person: "Person") -> None:
        """The person's rates have changed."""

    def reschedule_all(self, people: Iterable["Person"]) -> None:
        """The people are not even looked at while everyone is due to be rescheduled anyway."""
        for person in () if self._stale else people:
            self.reschedule(person)

    def cancel(self, person: "Person") -> None:
        """The person has left."""

    def reset(self) -> None:
        """Everyone's rates have changed."""

    def advance(self, until: float) -> None:
        world, origin, step = (
            self.world,
            self.world.definition.start,
            self.world.definition.step or 0,
        )
        while self.steps < steps_by(origin, step, until):
            stop_if_abandoned()
            world.now = step_time(origin, step, self.steps)
            decisions = [(person, self._decide(person, step)) for person in world.people]
            arrivals = world.rate_book.rates(world, None)
            world.running_totals.add_step(step)
            self.steps += 1
            world.now = step_time(origin, step, self.steps)
            for person, move in decisions:
                if move is not None and person in world.people:
                    world.apply(move, person)
            for move, rate in arrivals.items():
                for _ in range(world.rng.poisson(min(rate * step, 2 * limits.MESA_AGENTS))):
                    world.apply(move, None)

    def _decide(self, person: "Person", step: float) -> int | None:
        world = self.world
        rates = world.rate_book.rates(world, person)
        if (leaving := step * sum(rates.values())) > FULL:
            process = world.definition.process
            raise PeerfieldError(
                process.overfull_step(process.states.index(person.state), leaving, world.now)
            )
        return _choose(rates, world.random.random() / step)


class ExactTimeline(Timeline):
    """Each person tries to move at a ceiling on their rate, and succeeds by rate / ceiling.

    Ceilings hold while time and the sizes that rates use stay within a window. The window
    widens when it is left too soon, and narrows when too many tries miss.
    """

    def __init__(self, world: "ContagionModel") -> None:
        super().__init__(world)
        self._queue: list[tuple[float, int, float, Person | None]] = []
        self._tickets: dict[Person | None, int] = {}  # Only a person's newest try counts.
        self._numbers = itertools.count()
        self._slack, self._horizon = 0.25, 1.0
        self._tries = self._misses = 0

    def reschedule(self, person: "Person") -> None:
        self._stale = self._stale or not self._schedule(person)

    def cancel(self, person: "Person") -> None:
        self._tickets.pop(person, None)

    def reset(self) -> None:
        self._stale = True

    def advance(self, until: float) -> None:
        world = self.world
        checked_at, slow_tries = world.now, 0
        for tries in itertools.count(1):
            self._tend_window()
            due = min(self._queue[0][0] if self._queue else math.inf, self.window[0])
            if due >= until:
                return
            world.now = due
            if due < self.window[0]:
                self._try()
            if tries % _TRIES_BETWEEN_CHECKS == 0:
                stop_if_abandoned()
                too_slow = (due - checked_at) * limits.EVENTS < (
                    until - due
                ) * _TRIES_BETWEEN_CHECKS
                checked_at, slow_tries = due, (slow_tries + _TRIES_BETWEEN_CHECKS) * too_slow
                if slow_tries > 10 * len(world.people):
                    raise PeerfieldError(too_many_events(due))

    def _try(self) -> None:
        world = self.world
        _, ticket, ceiling, person = heapq.heappop(self._queue)
        if self._tickets.get(person) != ticket:
            return
        self._tries += 1
        move = _choose(world.rate_book.rates(world, person), world.random.random() * ceiling)
        if move is None or person is None:
            self._stale = not self._schedule(person)
        if move is None:
            self._misses += 1
        else:
            world.apply(move, person)

    def _schedule(self, person: "Person | None") -> bool:
        """Draw the time of the next try. False if the rates have no ceiling in this window."""
        world = self.world
        ceiling = sum(world.rate_book.ceilings(world, person).values())
        self._tickets[person] = ticket = next(self._numbers)
        if 0 < ceiling < math.inf:
            heapq.heappush(
                self._queue,
                (world.now + world.random.expovariate(ceiling), ticket, ceiling, person),
            )
        return ceiling < math.inf

    def _sizes(self) -> list[int]:
        counts = list(self.world.counts.values())
        return [sum(counts[state] for state in states) for states in self.world.rate_book.watched]

    def _tend_window(self) -> None:
        world, people = self.world, len(self.world.people)
        widening = 2 if self._tries < people / 4 + 4 else 1
        if self._stale or len(self._queue) > 4 * people + 100:
            pass
        elif world.now >= self.window[0]:
            self._horizon = min(self._horizon * widening, 1e12)
        elif any(
            not self.window[1 + 2 * i] <= size <= self.window[2 + 2 * i]
            for i, size in enumerate(self._sizes())
        ):
            self._slack = min(self._slack * widening, 1e9)
        elif self._misses > max(people + 16, 0.7 * self._tries):
            self._narrow()
        else:
            return
        self._open_window()

    def _narrow(self) -> bool:
        """False if the window is as narrow as can be."""
        shortest = 1e-13 * max(abs(self.world.now), 1e-3)
        could = self._horizon > shortest or self._slack > 1e-10
        self._horizon, self._slack = max(self._horizon / 2, shortest), max(self._slack / 2, 1e-11)
        return could

    def _open_window(self) -> None:
        world, book = self.world, self.world.rate_book
        while True:
            self.window = [world.now + self._horizon if book.timed else math.inf]
            for size in self._sizes():
                fewest = max(math.ceil(size / (1 + self._slack) - self._slack), 0)
                self.window += [fewest, math.floor(size * (1 + self._slack) + self._slack)]
            self._queue.clear()
            self._tries = self._misses = 0
            for person in (None, *world.people):
                if not self._schedule(person):
                    break
            else:
                self._stale = False
                return
            if not self._narrow():
                rates = book.rates(world, person)
                worst = max(rates, key=rates.__getitem__)
                raise PeerfieldError(
                    world.definition.process.bad_rate(worst, rates[worst], world.now)
                )

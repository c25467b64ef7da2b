"""Transitions with `after` in the Mesa model: each person's times, and whose is up first."""

import heapq
import math
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.mesa.rates import TransitionRates
from peerfield.support.steps import step_time, steps_by, steps_to_wait


class _Timer(NamedTuple):
    move: int
    left: float
    """Of the time, in units of `scale`."""
    scale: float

    @property
    def length(self) -> float:
        return self.left * self.scale if self.left > 0 else 0.0


class Due(NamedTuple):
    """The end of a person's shortest wait."""

    time: float
    ticket: int
    move: int
    person: Person


class _Waiting(NamedTuple):
    since: float
    timers: list[_Timer]
    due: Due


class Waits:
    """Times are drawn only when the clock is to move on, so that a new person is complete."""

    def __init__(self, model: PersonModel, rates: TransitionRates) -> None:
        self._model = model
        self._rates = rates
        self._entered: dict[Person, float] = {}  # Those whose times are yet to be drawn.
        self._waiting: dict[Person, _Waiting] = {}
        self._queue: list[Due] = []
        self._last_ticket = 0

    @property
    def _now(self) -> float:
        """In discrete time, the clock of the waits stands still between steps."""
        definition = self._model.definition
        if definition.step is None:
            return self._model.now
        taken = steps_by(definition.start, definition.step, self._model.now)
        return step_time(definition.start, definition.step, taken)

    def restart(self, person: Person) -> None:
        """The person has just entered their state."""
        if not self._rates.timed_moves:
            return
        self.cancel(person)
        if person.state in self._rates.timed_moves:
            self._entered[person] = self._now

    def state_changed(self, person: Person, old: str) -> None:
        process = self._rates.process
        if not self._rates.timed_moves or person.state == old:
            return
        old_kind, kind = (
            process.wait_kinds[process.states.index(one)] for one in (old, person.state)
        )
        if kind != old_kind:
            self.restart(person)
        elif person in self._waiting:
            self._go_on(person)

    def cancel(self, person: Person) -> None:
        self._entered.pop(person, None)
        self._waiting.pop(person, None)

    def first(self) -> Due | None:
        """The wait that ends first."""
        self._draw_times()
        while self._queue:
            due = self._queue[0]
            if due.person in self._waiting and self._waiting[due.person].due is due:
                return due
            heapq.heappop(self._queue)
        return None

    def of(self, person: Person) -> Due | None:
        self.first()
        return self._waiting[person].due if person in self._waiting else None

    def rescale(self, people: Iterable[Person]) -> None:
        """Parameters or factors have changed: what is left of each time runs at its new scale."""
        for person in people:
            if person in self._waiting:
                self._go_on(person)

    def _go_on(self, person: Person) -> None:
        """Let what is left of the person's times run at the scales that they have now."""
        since, timers, _ = self._waiting[person]
        moves = self._rates.timed_moves[person.state]
        paces = [(move, self._rates.wait(self._model, person, move)[1]) for move in moves]
        if paces != [(timer.move, timer.scale) for timer in timers]:
            now = self._now
            rescaled = [
                _Timer(move, timer.left - (now - since) / timer.scale, scale)
                for timer, (move, scale) in zip(timers, paces, strict=True)
            ]
            self._queue_up(person, now, rescaled)

    def _draw_times(self) -> None:
        for person, since in self._entered.items():
            timers = []
            for move in self._rates.timed_moves[person.state]:
                shape, scale = self._rates.wait(self._model, person, move)
                timers.append(_Timer(move, self._draw(move, shape), scale))
            self._queue_up(person, since, timers)
        self._entered.clear()

    def _draw(self, move: int, shape: float) -> float:
        random = self._model.random
        match self._rates.process.waits[move].family:
            case "gamma":
                return float(random.gammavariate(shape, 1))
            case "weibull":
                return float(random.weibullvariate(1, shape))
            case "lognormal":
                return math.exp(shape * random.gauss(0, 1))
        return 1.0

    def _queue_up(self, person: Person, since: float, timers: list[_Timer]) -> None:
        lengths = [timer.length for timer in timers]
        if step := self._model.definition.step:
            lengths = [steps_to_wait(length, step) * step for length in lengths]
        least = min(lengths)
        equals = [timer for timer, length in zip(timers, lengths, strict=True) if length == least]
        shortest = self._model.random.choice(equals) if len(equals) > 1 else equals[0]
        self._last_ticket += 1
        due = Due(since + least, self._last_ticket, shortest.move, person)
        self._waiting[person] = _Waiting(since, timers, due)
        heapq.heappush(self._queue, due)

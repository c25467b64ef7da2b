"""When things happen in the Mesa model: exactly in continuous time, or all at once each step."""

import heapq
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

from peerfield.agents import guards, window
from peerfield.agents.mesa.event_log import EventLog
from peerfield.agents.mesa.layers import LayeredTies
from peerfield.agents.mesa.person import Person, PersonModel
from peerfield.agents.mesa.rates import TransitionRates
from peerfield.agents.mesa.totals import RunningTotals
from peerfield.agents.mesa.waits import Waits
from peerfield.agents.window import END, FEWEST, MOST
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError
from peerfield.support.steps import MOST_LEAVING, NEARLY_COMPLETE, is_due, step_time, steps_by
from peerfield.support.workers import stop_if_abandoned

_TRIES_BETWEEN_CHECKS = 20_000
_MOST_EXPECTED_ARRIVALS = 2 * limits.MESA_AGENTS  # Sure to pass the limit, and still easy to draw.

# When to open another window. These bear on speed alone.
_TRIES_PER_PERSON = 0.25  # A window that is left after fewer tries was too narrow.
_SPARE_TRIES = 4
_MOST_MISSED_SHARE = 0.7  # With more misses than this, and than people, it is too wide.
_SPARE_MISSES = 16
_MOST_QUEUED_PER_PERSON = 4  # Beyond this the queue holds mostly void tries.
_SPARE_QUEUED = 100


class Timeline(ABC):
    """Chooses the transitions, and has the model apply them."""

    log: EventLog | None = None
    layered_ties: LayeredTies | None = None

    def __init__(self, model: PersonModel, rates: TransitionRates) -> None:
        self._model = model
        self._rates = rates
        self.waits = Waits(model, rates)

    def _note(self, move: int, person: Person | None, time: float) -> None:
        if self.log is not None:
            self.log.add(move, person, time)

    @abstractmethod
    def advance(self, until: float) -> None:
        """Apply all that happens before `until`."""

    @abstractmethod
    def skip_to(self, time: float) -> None:
        """The model's clock has been set, without anything happening."""

    @abstractmethod
    def reschedule(self, person: Person | None) -> None:
        """The person's rates have changed. None is for those of arrivals and of ties."""

    @abstractmethod
    def reschedule_all(self, people: Iterable[Person]) -> None:
        """These people's rates have changed."""

    @abstractmethod
    def cancel(self, person: Person) -> None:
        """The person has left."""

    @abstractmethod
    def reset(self) -> None:
        """Everyone's rates have changed."""


class DiscreteTimeline(Timeline):
    """Everyone decides on the same state of the model, and then all move."""

    def __init__(
        self, model: PersonModel, rates: TransitionRates, totals: RunningTotals, step: float
    ) -> None:
        super().__init__(model, rates)
        self._totals = totals
        self._step = step
        self.steps = 0

    def advance(self, until: float) -> None:
        while self.steps < steps_by(self._model.definition.start, self._step, until):
            stop_if_abandoned()
            self._take_step()

    def skip_to(self, time: float) -> None:
        self.steps = steps_by(self._model.definition.start, self._step, time)

    # Each step reads all rates afresh, so there is no schedule to keep.

    def reschedule(self, person: Person | None) -> None: ...

    def reschedule_all(self, people: Iterable[Person]) -> None: ...

    def cancel(self, person: Person) -> None: ...

    def reset(self) -> None: ...

    def _take_step(self) -> None:
        model = self._model
        model.now = step_time(model.definition.start, self._step, self.steps)
        decisions = [(person, self._decide(person)) for person in model.people]
        arrival_rates = self._rates.rates(model, None)
        self._totals.add_step(self._step)
        self.steps += 1
        end = step_time(model.definition.start, self._step, self.steps)
        for person, move in decisions:  # Sources are drawn from what everyone decided on.
            if move is not None:
                self._note(move, person, end)
        model.now = end
        for person, move in decisions:
            if move is not None and person in model.people:
                model.apply(move, person)
        for move, rate in arrival_rates.items():
            expected = min(rate * self._step, _MOST_EXPECTED_ARRIVALS)
            for _ in range(model.rng.poisson(expected)):
                self._note(move, None, end)
                model.apply(move, None)

    def _decide(self, person: Person) -> int | None:
        model = self._model
        rates = self._rates.rates(model, person)
        leaving = self._step * sum(rates.values())
        if leaving > MOST_LEAVING:
            process = model.definition.process
            state = process.states.index(person.state)
            raise PeerfieldError(process.overfull_step(state, leaving, model.now))
        move = _choose(rates, model.random.random() / self._step)
        if move is None and self._rates.timed_moves:
            due = self.waits.of(person)
            if due is not None and due.time <= model.now + self._step * (1 + NEARLY_COMPLETE):
                return due.move
        return move


class _Try(NamedTuple):
    time: float
    ticket: int
    """Only a person's newest try counts, and the others are void."""
    ceiling: float
    person: Person | None
    """None for an arrival or a rule of ties."""


class ExactTimeline(Timeline):
    """A queue of everyone's next try, with thinning (Lewis and Shedler 1979).

    Each person tries to move at a ceiling on their rate, and succeeds with the chance
    rate / ceiling. Ceilings hold within a window: see `agents/window.py`. It widens when it is
    left too soon, and narrows when too many tries miss. Waits and timed contacts come at their
    own times, between the tries.
    """

    def __init__(self, model: PersonModel, rates: TransitionRates) -> None:
        super().__init__(model, rates)
        self._queue: list[_Try] = []
        self._tickets: dict[Person | None, int] = {}
        self._last_ticket = 0
        self._stale = True  # Whether everyone must be scheduled anew before the next try.
        self.window: list[float] = []
        self._slack = window.FIRST_SLACK
        self._horizon = window.FIRST_HORIZON
        self._tries = 0
        self._misses = 0

    def advance(self, until: float) -> None:
        model = self._model
        checked_at = model.now
        slow_tries = 0
        has_schedule = bool(self._rates.timed_moves) or self.layered_ties is not None
        for tries in itertools.count(1):
            self._renew_window_if_due()
            next_try = self._queue[0].time if self._queue else math.inf
            due = min(next_try, self.window[END])
            scheduled = self._next_scheduled() if has_schedule else math.inf
            if (
                scheduled < math.inf
                and scheduled <= due
                and is_due(scheduled, float(until), model.definition.start)
            ):
                due = model.now = max(scheduled, model.now)
                self._do_scheduled()
            elif min(due, scheduled) >= until:
                return
            else:
                model.now = due
                if due < self.window[END]:
                    self._try()
            if tries % _TRIES_BETWEEN_CHECKS == 0:
                stop_if_abandoned()
                if guards.is_too_slow(due - checked_at, until - due, _TRIES_BETWEEN_CHECKS):
                    slow_tries += _TRIES_BETWEEN_CHECKS
                else:
                    slow_tries = 0
                checked_at = due
                if slow_tries > guards.SLOW_TRIES_PER_PERSON * len(model.people):
                    raise PeerfieldError(guards.too_many_events(due))

    def _next_scheduled(self) -> float:
        """When the next wait ends, or the next timed contact begins or ends."""
        first = self.waits.first()
        change = math.inf if self.layered_ties is None else self.layered_ties.next_change()
        return change if first is None else min(first.time, change)

    def _do_scheduled(self) -> None:
        if self.layered_ties is not None:
            self.layered_ties.make_due_changes()
        first = self.waits.first()
        if first is not None and first.time <= self._model.now:
            self._apply(first.move, first.person)

    def _apply(self, move: int, person: Person | None) -> None:
        rule = move - len(self._model.transitions)
        if self.layered_ties is not None and rule >= 0:
            self.layered_ties.apply_rule(rule)
        else:
            self._note(move, person, self._model.now)
            self._model.apply(move, person)

    def skip_to(self, time: float) -> None:
        self.reset()

    def reschedule(self, person: Person | None) -> None:
        if not self._stale:
            self._stale = not self._schedule(person)

    def reschedule_all(self, people: Iterable[Person]) -> None:
        if self._stale:  # Spares going through every group for each member, at the start.
            return
        for person in people:
            self.reschedule(person)

    def cancel(self, person: Person) -> None:
        self._tickets.pop(person, None)

    def reset(self) -> None:
        self._stale = True

    def _try(self) -> None:
        model = self._model
        _, ticket, ceiling, person = heapq.heappop(self._queue)
        if self._tickets.get(person) != ticket:
            return
        self._tries += 1
        move = _choose(self._rates.rates(model, person), model.random.random() * ceiling)
        if move is None or person is None:  # Someone who moves is rescheduled by moving.
            self._stale = not self._schedule(person)
        if move is None:
            self._misses += 1
        else:
            self._apply(move, person)

    def _schedule(self, person: Person | None) -> bool:
        """Draw the time of the next try. False if the rates have no ceiling in this window."""
        model = self._model
        ceiling = sum(self._rates.ceilings(model, person, self.window).values())
        self._last_ticket += 1
        ticket = self._last_ticket
        self._tickets[person] = ticket
        if 0 < ceiling < math.inf:
            time = model.now + model.random.expovariate(ceiling)
            heapq.heappush(self._queue, _Try(time, ticket, ceiling, person))
        return ceiling < math.inf

    def _watched_sizes(self) -> list[int]:
        counts = list(self._model.counts.values())
        return [sum(counts[state] for state in states) for states in self._rates.watched]

    def _a_size_has_left(self) -> bool:
        for index, size in enumerate(self._watched_sizes()):
            if not self.window[FEWEST + 2 * index] <= size <= self.window[MOST + 2 * index]:
                return True
        return False

    def _renew_window_if_due(self) -> None:
        people = len(self._model.people)
        if self._stale or len(self._queue) > _MOST_QUEUED_PER_PERSON * people + _SPARE_QUEUED:
            self._open_window()
            return
        too_soon = self._tries < _TRIES_PER_PERSON * people + _SPARE_TRIES
        widening = 2 if too_soon else 1
        if self._model.now >= self.window[END]:
            self._horizon = min(self._horizon * widening, window.LONGEST_HORIZON)
        elif self._a_size_has_left():
            self._slack = min(self._slack * widening, window.WIDEST_SLACK)
        elif self._misses > max(people + _SPARE_MISSES, _MOST_MISSED_SHARE * self._tries):
            self._narrow_window()
        else:
            return
        self._open_window()

    def _narrow_window(self) -> bool:
        """False if it is as narrow as can be."""
        shortest = window.SHORTEST_HORIZON * max(abs(self._model.now), window.NEAR_TIME_ZERO)
        could_narrow = self._horizon > shortest or self._slack > window.NEGLIGIBLE_SLACK
        self._horizon = max(self._horizon / 2, shortest)
        self._slack = max(self._slack / 2, window.NARROWEST_SLACK)
        return could_narrow

    def _frame_window(self) -> None:
        """Put the window around the present time and sizes."""
        end = self._model.now + self._horizon if self._rates.depend_on_time else math.inf
        self.window = [end]
        for size in self._watched_sizes():
            fewest = max(math.ceil(size / (1 + self._slack) - self._slack), 0)
            most = math.floor(size * (1 + self._slack) + self._slack)
            self.window += [fewest, most]
        self._tries = 0
        self._misses = 0

    def _open_window(self) -> None:
        """Frame a window narrow enough for every ceiling to be finite, and schedule everyone."""
        model = self._model
        while True:
            self._frame_window()
            self._queue.clear()
            for person in (None, *model.people):
                if not self._schedule(person):
                    break
            else:
                self._stale = False
                return
            if not self._narrow_window():
                rates = self._rates.rates(model, person)
                worst = max(rates, key=rates.__getitem__)
                process = model.definition.process
                raise PeerfieldError(process.bad_rate(worst, rates[worst], model.now))


def _choose(rates: dict[int, float], mark: float) -> int | None:
    """Lay the rates end to end, and give the transition at `mark`, or None beyond them."""
    for move, rate in rates.items():
        mark -= rate
        if mark < 0:
            return move
    return None

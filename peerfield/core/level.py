"""What all Levels share: checks on what they are told, and being a Simulator as well."""

import copy
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Copies
from peerfield.core.protocols import Batch, People
from peerfield.core.simulator import BaseSimulator
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.workers import Workers


class Units(NamedTuple):
    """What a level starts with."""

    persons: float
    size: float


class Watch(ABC):
    """A condition on head counts alone, which an engine can watch for at full speed."""

    @property
    @abstractmethod
    def events(self) -> int:
        """How many events may pass between two looks."""

    @abstractmethod
    def due(self, counts: Floats) -> Any:
        """Of persons by state, and perhaps by time."""


class BaseLevel(BaseSimulator):
    """A Level, and through `simulate` a Simulator.

    A subclass sets the attributes, and writes `counts`, `observe` and the methods that begin
    with an underscore. Those get only what has been checked.
    """

    time: float
    whole_people = False
    costly = True
    time_step: float | None = None
    """If it moves in discrete steps, their length."""
    surely_people = True
    """False if its counts may as well be of posts or of money."""
    has_budget = False
    """Whether it spends money by itself."""

    @abstractmethod
    def counts(self) -> dict[str, float]:
        """Persons in each state."""

    @abstractmethod
    def observe(self) -> dict[str, float]:
        """Every variable, with sizes in the level's own units."""

    @abstractmethod
    def _reset(self, seed: int) -> None:
        """Start afresh, with the parameter values in `self.inputs`."""

    @abstractmethod
    def _advance(self, until: float) -> None: ...

    @abstractmethod
    def _inputs_changed(self, values: Mapping[str, float]) -> None: ...

    def _add(self, people: People) -> None:
        raise PeerfieldError("this level cannot take people in.")

    def _remove(self, counts: Mapping[str, float]) -> People:
        raise PeerfieldError("this level cannot give people up.")

    def _move(self, source: str, target: str, persons: float) -> None:
        taken = self._remove({source: persons})
        self._add(People({target: persons}, {target: taken.traits[source]} if taken.traits else {}))

    @property
    def persons_per_unit(self) -> float:
        """How many persons one unit of an observed size stands for."""
        return 1.0

    @property
    def population(self) -> float:
        return sum(self.counts().values())

    def reset(self, seed: int = 0, values: Mapping[str, float] | None = None) -> None:
        self.time = self.start
        self.given = self._checked(values or {})
        self.inputs = {
            name: float(p.value or 0) for name, p in self.parameters.items()
        } | self.given
        self._reset(int(seed))

    def advance(self, until: float) -> None:
        if not self.time - 1e-9 * max(abs(self.time), 1) <= until < math.inf:
            raise PeerfieldError(f"cannot advance to {until:g}: the time is already {self.time:g}.")
        if until > self.time:
            self._advance(float(until))
            self.time = float(until)

    def set_inputs(self, values: Mapping[str, float]) -> None:
        changed = {
            name: value
            for name, value in self._checked(values).items()
            if value != self.inputs[name]
        }
        if changed:
            self.inputs.update(changed)
            self._inputs_changed(changed)

    def add(self, people: People) -> None:
        counts = self._checked_counts(people.counts, taking=False)
        if counts:
            self._add(People(counts, people.traits))

    def remove(self, counts: Mapping[str, float]) -> People:
        checked = self._checked_counts(counts, taking=True)
        return self._remove(checked) if checked else People({})

    def move(self, source: str, target: str, persons: float) -> None:
        self._checked_counts({target: 0}, taking=False)
        if checked := self._checked_counts({source: persons}, taking=True):
            self._move(source, target, checked[source])

    def blueprint(self) -> Callable[[], "BaseLevel"]:
        """A function that makes another level like this one."""
        return partial(copy.deepcopy, self)

    def memory(self) -> dict[str, Any]:
        """What a level that takes over from this one may want to know, beyond who is in
        which state.
        """
        return {}

    def hand_over(self) -> People:
        """Everyone, for a level that takes over. This one is not used afterwards."""
        return People(self.counts())

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        """Just after `reset`: be at `time`, with these people. Who stays keeps their place."""
        self.time = time
        self._skip_to(time, memory)
        surplus = {
            state: count - people.counts.get(state, 0) for state, count in self.counts().items()
        }
        self._checked_counts(people.counts, taking=False)
        for giver, taker in itertools.permutations(surplus, 2):
            if (persons := min(surplus[giver], -surplus[taker])) > 0:
                self._move(giver, taker, persons)
                surplus[giver], surplus[taker] = surplus[giver] - persons, surplus[taker] + persons
        self.remove({state: persons for state, persons in surplus.items() if persons > 0})
        self.add(People({state: -persons for state, persons in surplus.items() if persons < 0}))

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        """Set any clock of the level's own, without anything happening."""

    def pay_from(self, budget: Budget) -> None:
        """Until the next `reset`, spend this money in place of any of its own."""

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        """Many copies that one call of its engine advances, if the engine can do that."""
        return None

    def traced(self) -> Floats:
        """Persons in each state, and then any running totals."""
        return np.array(list(self.counts().values()))

    def trace_until(
        self, times: Floats, looks: Any, watch: Watch | None, out: Floats | None
    ) -> int:
        """Go through `times` as far as the first that `looks` marks. Returns how many were passed.

        `out` gets a column of `traced` for each. With a `watch`, a level may go on while that is
        not due, and stop between two times when it is.
        """
        for index, time in enumerate(times):
            self.advance(time)
            if out is not None:
                out[:, index] = self.traced()
            if looks[index]:
                return index + 1
        return len(times)

    def switches_made(self) -> list[tuple[float, str, str]] | None:
        """Of a Zoom: the time, the level left and the level entered."""
        return None

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        for name, value in values.items():
            if name not in self.parameters:
                raise PeerfieldError(unknown("input", name, self.parameters))
            if math.isnan(value):
                raise PeerfieldError(f"the input {name} is NaN at time {self.time:g}.")
        return {name: float(value) for name, value in values.items()}

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        present, checked = self.counts(), {}
        for state, persons in counts.items():
            if state not in present:
                raise PeerfieldError(unknown("state", state, present))
            if not 0 <= persons < math.inf or (
                self.whole_people and abs(persons - round(persons)) > 1e-6
            ):
                raise PeerfieldError(
                    f"{persons:g} is no {'whole ' * self.whole_people}number of people, for "
                    f"{state}."
                )
            if taking and persons > present[state] * (1 + 1e-9) + 1e-9:
                raise PeerfieldError(
                    f"cannot take {persons:g} from {state}, which holds {present[state]:g}."
                )
            persons = round(persons) if self.whole_people else persons
            checked[state] = min(persons, present[state]) if taking else persons
        return {state: persons for state, persons in checked.items() if persons}

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """Run it from the start for each row. It is left at the end of the last run."""
        total = np.full((len(seeds), len(times)), np.nan)
        batch = Batch({name: total.copy() for name in self.variables}, total)
        for row, seed in enumerate(seeds):
            try:
                self.reset(int(seed), {name: values[row] for name, values in rows.items()})
                for column, time in enumerate(times):
                    self.advance(time)
                    total[row, column] = self.population / self.persons_per_unit
                    for name, value in self.observe().items():
                        if math.isnan(value):
                            raise PeerfieldError(f"{name} is NaN at time {time:g}.")
                        batch.values[name][row, column] = value
            except PeerfieldError as error:
                batch.failures[row] = str(error)
                for values in batch.values.values():
                    values[row] = np.nan
            if (switches := self.switches_made()) is not None:
                batch.switches[row] = switches
        return batch

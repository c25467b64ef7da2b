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
from peerfield.core.protocols import Batch, People, Switches
from peerfield.core.simulator import BaseSimulator
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.workers import Workers

_ROUNDING = 1e-9  # Relative: times and head counts this close are the same, added up otherwise.
_NEARLY_WHOLE = 1e-6  # Persons.


class Units(NamedTuple):
    """What a level starts with: so many persons, for such a total size."""

    persons: float
    size: float


class Watch(ABC):
    """A condition on head counts alone, which an engine can watch for at full speed."""

    @property
    @abstractmethod
    def events(self) -> int:
        """How many events may pass between two checks."""

    @abstractmethod
    def due(self, counts: Floats) -> Flags:
        """Whether it holds, for persons by state and perhaps by time."""


class BaseLevel(BaseSimulator):
    """The base class of a `Level`, which through `simulate` is a `Simulator` too.

    A subclass sets `parameters` and `variables`. It writes `counts`, `observe`, `_reset`,
    `_advance` and `_inputs_changed`, and to exchange people also `_add` and `_remove`. Those get
    only what has been checked, and find the present parameter values in `inputs`.

    A particle filter makes deep copies of a running level, and reseeds the generators in them. A
    level that keeps its chance in another way, such as a stored seed, writes `_reseed(seed)`.

    Attributes
    ----------
    time : float
        How far it has run.
    whole_people : bool
        Whether it can hold only whole persons.
    random : bool
        Whether the seed matters.
    time_step : float or None
        If it moves in discrete steps, their length.
    surely_people : bool
        False if its counts may as well be of posts or of money.
    has_budget : bool
        Whether it spends money by itself.

    Examples
    --------
    >>> class Queue(pf.BaseLevel):
    ...     parameters = {"arrivals": pf.Parameter(3.0)}
    ...     variables = {"waiting": "size"}
    ...
    ...     def counts(self):
    ...         return {"waiting": self.waiting}
    ...
    ...     observe = counts
    ...
    ...     def _reset(self, seed):
    ...         self.waiting = 0.0
    ...
    ...     def _advance(self, until):
    ...         self.waiting += self.inputs["arrivals"] * (until - self.time)
    ...
    ...     def _inputs_changed(self, values):
    ...         pass
    >>> pf.run(Queue(), until=2)["waiting"]
    array([[0., 3., 6.]])
    """

    time: float
    whole_people = False
    costly = True
    time_step: float | None = None
    surely_people = True
    has_budget = False
    _may_lack_values = False  # Whether a NaN is part of its record, and fails no run.

    @abstractmethod
    def counts(self) -> dict[str, float]:
        """Count heads.

        Returns
        -------
        dict of str to float
            Persons in each state.
        """

    @abstractmethod
    def observe(self) -> dict[str, float]:
        """Read the present values.

        Returns
        -------
        dict of str to float
            Every variable, with sizes in the level's own units.
        """

    @abstractmethod
    def _reset(self, seed: int) -> None:
        """Start afresh, with the parameter values in `self.inputs`."""

    @abstractmethod
    def _advance(self, until: float) -> None:
        """Run from `self.time` to a later time."""

    @abstractmethod
    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        """Take note of these new values, which `self.inputs` has already."""

    def _add(self, people: People) -> None:
        raise PeerfieldError("this level cannot take people in.")

    def _remove(self, counts: Mapping[str, float]) -> People:
        raise PeerfieldError("this level cannot give people up.")

    def _move(self, source: str, target: str, persons: float) -> None:
        taken = self._remove({source: persons})
        traits = {target: taken.traits[source]} if taken.traits else {}
        self._add(People({target: persons}, traits))

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        """Set any clock of the level's own, without anything happening."""

    def _reseed(self, seed: int) -> None:
        """In a particle filter's copy: renew any chance that is not held in a generator."""

    @property
    def persons_per_unit(self) -> float:
        """How many persons one unit of an observed size stands for."""
        return 1.0

    @property
    def population(self) -> float:
        """The persons in all states together."""
        return sum(self.counts().values())

    def reset(self, seed: int = 0, values: Mapping[str, float] | None = None) -> None:
        """Go back to the start.

        Parameters
        ----------
        seed : int
            Decides all that is random in the run.
        values : mapping of str to float, optional
            Parameter values in place of its own.
        """
        self.time = self.start
        self.given = self._checked(values or {})
        own = {name: float(parameter.value or 0) for name, parameter in self.parameters.items()}
        self.inputs = own | self.given
        self._reset(int(seed))

    def advance(self, until: float) -> None:
        """Run on.

        Parameters
        ----------
        until : float
            The time to stop at, which must not lie in the past.
        """
        earliest = self.time - _ROUNDING * max(abs(self.time), 1)
        if not earliest <= until < math.inf:
            raise PeerfieldError(f"cannot advance to {until:g}: the time is already {self.time:g}.")
        if until > self.time:
            self._advance(float(until))
            self.time = float(until)

    def set_inputs(self, values: Mapping[str, float]) -> None:
        """Change parameters from now on.

        Parameters
        ----------
        values : mapping of str to float
            The new values. Other parameters keep theirs.
        """
        checked = self._checked(values)
        changed = {name: value for name, value in checked.items() if value != self.inputs[name]}
        if changed:
            self.inputs.update(changed)
            self._inputs_changed(changed)

    def add(self, people: People) -> None:
        """Take people in.

        Parameters
        ----------
        people : People
            Their numbers by state, and any attributes that they bring.
        """
        if counts := self._checked_counts(people.counts, taking=False):
            self._add(People(counts, people.traits))

    def remove(self, counts: Mapping[str, float]) -> People:
        """Take out random persons.

        Parameters
        ----------
        counts : mapping of str to float
            How many from each state.

        Returns
        -------
        People
            Those who left, ready for another level's `add`.
        """
        checked = self._checked_counts(counts, taking=True)
        return self._remove(checked) if checked else People({})

    def move(self, source: str, target: str, persons: float) -> None:
        """Change the state of random persons, who keep their attributes and ties.

        Parameters
        ----------
        source, target : str
            The state that they leave, and the one that they enter.
        persons : float
            How many.
        """
        if checked := self._checked_move(source, target, persons):
            self._move(source, target, checked)

    def _checked_move(self, source: str, target: str, persons: float) -> float:
        self._checked_counts({target: 0}, taking=False)
        return self._checked_counts({source: persons}, taking=True).get(source, 0.0)

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        """Run from the start once for each seed. The level is left at the end of the last run.

        Parameters
        ----------
        rows : mapping of str to array
            An array as long as `seeds` for each parameter that is not at its own value.
        times : array
            The rising times at which to report.
        seeds : array of int
            One for each run.

        Returns
        -------
        Batch
            Every variable, by run and time.
        """
        total = np.full((len(seeds), len(times)), np.nan)
        batch = Batch({name: total.copy() for name in self.variables}, total)
        for row, seed in enumerate(seeds):
            try:
                self.reset(int(seed), {name: values[row] for name, values in rows.items()})
                self._record_run(batch.values, total, row, times)
            except PeerfieldError as error:
                batch.failures[row] = str(error)
                for values in batch.values.values():
                    values[row] = np.nan
            if (switches := self.switches_made()) is not None:
                batch.switches[row] = switches
        return batch

    def _record_run(
        self, values: Mapping[str, Floats], total: Floats, row: int, times: Floats
    ) -> None:
        """Just after `reset`, run through the times and fill in one row."""
        for column, time in enumerate(times):
            self.advance(time)
            total[row, column] = self.population / self.persons_per_unit
            for name, value in self.observe().items():
                if math.isnan(value) and not self._may_lack_values:
                    raise PeerfieldError(f"{name} is NaN at time {time:g}.")
                values[name][row, column] = value

    def blueprint(self) -> Callable[[], "BaseLevel"]:
        """Say how to make more levels like this one.

        Returns
        -------
        callable
            Makes another each time that it is called. `reset` starts that.
        """
        return partial(copy.deepcopy, self)

    def memory(self) -> dict[str, Any]:
        """Gather what a level that takes over may want to know, beyond who is in which state.

        Returns
        -------
        dict
            Such as running totals, for the other level's `take_over`.
        """
        return {}

    def hand_over(self) -> People:
        """Give everyone up to a level that takes over. This one is not used afterwards.

        Returns
        -------
        People
            Everyone.
        """
        return People(self.counts())

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        """Just after `reset`, go on where another level stopped. Who stays keeps their place.

        Parameters
        ----------
        time : float
            The other level's time.
        people : People
            From its `hand_over`.
        memory : mapping
            From its `memory`.
        """
        self.time = time
        self._skip_to(time, memory)
        present = self.counts()
        surplus = {state: count - people.counts.get(state, 0) for state, count in present.items()}
        self._checked_counts(people.counts, taking=False)
        for giver, taker in itertools.permutations(surplus, 2):
            persons = min(surplus[giver], -surplus[taker])
            if persons > 0:
                self._move(giver, taker, persons)
                surplus[giver] -= persons
                surplus[taker] += persons
        self.remove({state: persons for state, persons in surplus.items() if persons > 0})
        self.add(People({state: -persons for state, persons in surplus.items() if persons < 0}))

    def pay_from(self, budget: Budget) -> None:
        """Until the next `reset`, spend a policy's money in place of any of its own.

        Parameters
        ----------
        budget : Budget
            The ledger of one run. Only a level that `has_budget` draws on it.
        """

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        """Offer a policy many copies that one call of the engine advances.

        Parameters
        ----------
        moves_people : bool
            Whether a lever will change people's states.
        workers : int or None
            How many cores the engine may use.

        Returns
        -------
        Copies or None
            None if the engine cannot. The copies then run one at a time.
        """
        return None

    def traced(self) -> Floats:
        """Read the head counts as one array.

        Returns
        -------
        array
            Persons in each state, and then any running totals.
        """
        return np.array(list(self.counts().values()))

    def trace_until(
        self, times: Floats, looks: Flags, watch: Watch | None, out: Floats | None
    ) -> int:
        """Run through several times, as far as the first at which a Zoom wants to look.

        Parameters
        ----------
        times : array
            Rising.
        looks : array of bool
            Marks the times at which to stop.
        watch : Watch or None
            If given, a level may go on while that is not due, and stop between two times when
            it is.
        out : array or None
            Gets a column of `traced` for each time.

        Returns
        -------
        int
            How many of the times were passed.
        """
        for index, time in enumerate(times):
            self.advance(time)
            if out is not None:
                out[:, index] = self.traced()
            if looks[index]:
                return index + 1
        return len(times)

    def switches_made(self) -> Switches | None:
        """List a Zoom's switches so far.

        Returns
        -------
        list of tuple, or None
            The time, the level left and the level entered. None if this is no Zoom.
        """
        return None

    def _checked(self, values: Mapping[str, float]) -> dict[str, float]:
        for name, value in values.items():
            if name not in self.parameters:
                raise PeerfieldError(unknown("input", name, self.parameters))
            if math.isnan(value):
                raise PeerfieldError(f"the input {name} is NaN at time {self.time:g}.")
        return {name: float(value) for name, value in values.items()}

    def _checked_counts(self, counts: Mapping[str, float], taking: bool) -> dict[str, float]:
        """The counts above zero. With `taking`, the states must hold that many."""
        present = self.counts()
        checked = {}
        for state, persons in counts.items():
            if state not in present:
                raise PeerfieldError(unknown("state", state, present))
            if not self._is_head_count(persons):
                number = "whole number" if self.whole_people else "number"
                raise PeerfieldError(f"{persons:g} is no {number} of people, for {state}.")
            if taking and persons > present[state] * (1 + _ROUNDING) + _ROUNDING:
                raise PeerfieldError(
                    f"cannot take {persons:g} from {state}, which holds {present[state]:g}."
                )
            if self.whole_people:
                persons = round(persons)
            if taking:
                persons = min(persons, present[state])
            if persons:
                checked[state] = persons
        return checked

    def _is_head_count(self, persons: float) -> bool:
        if not 0 <= persons < math.inf:
            return False
        return not self.whole_people or abs(persons - round(persons)) <= _NEARLY_WHOLE

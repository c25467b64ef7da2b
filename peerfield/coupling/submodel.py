"""A level inside a coupled system: on the system's clock, and named in its errors."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Level, People
from peerfield.expressions.kinds import convert
from peerfield.model.scope import Scope
from peerfield.model.units import units_in
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, warn

LevelOrMaker = Level | Callable[[], Level]
"""What a user gives a coupled system. It makes its own levels, and never runs the one given."""

Times = TypeVar("Times", float, Floats)


class Submodel:
    """One of a system's levels. They all begin together, each at its own start."""

    def __init__(self, name: str, level: BaseLevel, time_unit: str, start: float) -> None:
        """`time_unit` and `start` are the system's."""
        Scope.check_name(name)
        self.name = name
        self.level = level
        self._system_start = start
        self._own_start = float(level.start)
        try:
            self.time_factor = units_in(time_unit, level.time_unit)
            """How many of the level's time units make one of the system's."""
        except PeerfieldError as error:
            raise PeerfieldError(f"{name}: {error}") from None
        both_dated = start != 0 and self._own_start != 0
        if self.time_factor == 1 and both_dated and self._own_start != start:
            raise PeerfieldError(
                f"{name} starts at {self._own_start:g}, but the system at {start:g}. Give them the "
                "same start."
            )

    def own_time(self, system_time: Times) -> Times:
        return self._own_start + (system_time - self._system_start) * self.time_factor

    def system_time(self, own_time: float) -> float:
        return float(self._system_start + (own_time - self._own_start) / self.time_factor)

    def time_now(self) -> float:
        """The level's time, on the system's clock."""
        return self.system_time(self.level.time)

    @contextmanager
    def naming_errors(self, time: float) -> Iterator[BaseLevel]:
        """Give the level, and add its name and this time to any error from inside."""
        try:
            yield self.level
        except Exception as error:
            cause = str(error)
            if not isinstance(error, PeerfieldError):
                cause = f"{type(error).__name__}: {cause}"
            raise PeerfieldError(
                f"in the level {self.name}, from time {time:g} on: {cause}"
            ) from error

    def advance(self, since: float, until: float, inputs: Mapping[str, float]) -> None:
        with self.naming_errors(since) as level:
            level.set_inputs(inputs)
            level.advance(self.own_time(until))

    def skip_to(self, time: float) -> None:
        """Just after a reset: be at this time of the system's, without anything happening."""
        with self.naming_errors(time) as level:
            level.take_over(self.own_time(time), People(level.counts()), {})

    def in_persons(self) -> dict[str, float]:
        """Its variables, with sizes as persons and times on the system's clock, and `total`."""
        level = self.level
        counts = level.counts()
        values = {}
        for name, value in level.observe().items():
            kind = level.variables.get(name, "other")
            if kind in ("size", "scaled"):
                scale = level.persons_per_unit
                values[name] = convert(value, kind, "persons", name=name, persons_per_unit=scale)
            elif kind == "time":
                values[name] = self.system_time(value)
            else:
                values[name] = value
        return {**values, **counts, "total": sum(counts.values())}


def notes_of(levels: Iterable[BaseLevel]) -> list[str]:
    """All these levels' notes, each once."""
    return list(dict.fromkeys(note for level in levels for note in level.notes))


def trait_records(people: People) -> list[dict[str, Any]]:
    """The records of these people's attributes, whatever their states."""
    return [record for records in people.traits.values() for record in records]


def in_one_state(people: People, state: str) -> People:
    """The same people with their attributes, all in this state."""
    return People({state: people.total}, {state: trait_records(people)})


def warn_of_own_budgets(submodels: Iterable[Submodel]) -> None:
    """Levels with different units of money cannot share one budget."""
    if names := [submodel.name for submodel in submodels if submodel.level.has_budget]:
        warn(
            f"The levers of {listing(names)} are paid from their own model's income, which this "
            "policy's budget does not see. Put that price in the `cost` of its own levers."
        )

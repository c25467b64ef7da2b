"""A level inside a coupled system: on the system's clock, and named in its errors."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from peerfield.core.level import BaseLevel
from peerfield.core.protocols import People
from peerfield.expressions.kinds import convert
from peerfield.expressions.parser import parse
from peerfield.expressions.tree import Program
from peerfield.model.scope import Scope
from peerfield.model.units import units_in
from peerfield.support.errors import PeerfieldError, listing, unknown, warn


class Member:
    """All members begin together, each at its own start."""

    def __init__(self, name: str, level: BaseLevel, time_unit: str, start: float) -> None:
        Scope.check_name(name)
        self.name = name
        self.level = level
        self._start = start
        self._own_start = float(level.start)
        try:
            self.factor = units_in(time_unit, level.time_unit)
        except PeerfieldError as error:
            raise PeerfieldError(f"{name}: {error}") from None
        if self.factor == 1 and start and self._own_start and self._own_start != start:
            raise PeerfieldError(
                f"{name} starts at {self._own_start:g}, but the system at {start:g}. Give them the "
                "same start."
            )

    def own_time(self, time: Any) -> Any:
        return self._own_start + (time - self._start) * self.factor

    def time_now(self) -> float:
        """The level's time, on the system's clock."""
        return self.system_time(self.level.time)

    def system_time(self, own: float) -> float:
        return float(self._start + (own - self._own_start) / self.factor)

    @contextmanager
    def blamed(self, time: float) -> Iterator[BaseLevel]:
        try:
            yield self.level
        except Exception as error:
            cause = (
                error if isinstance(error, PeerfieldError) else f"{type(error).__name__}: {error}"
            )
            raise PeerfieldError(
                f"in the level {self.name}, from time {time:g} on: {cause}"
            ) from error

    def advance(self, since: float, until: float, inputs: Mapping[str, float]) -> None:
        with self.blamed(since) as level:
            level.set_inputs(inputs)
            level.advance(self.own_time(until))

    def skip_to(self, time: float) -> None:
        """Just after a reset: be at this time of the system's, without anything happening."""
        with self.blamed(time) as level:
            level.take_over(self.own_time(time), People(level.counts()), {})

    def in_persons(self) -> dict[str, float]:
        """Its variables, with sizes as persons and times on the system's clock, and `total`."""
        level, counts = self.level, self.level.counts()
        values = {}
        for name, value in level.observe().items():
            kind = level.variables.get(name, "other")
            if kind in ("size", "scaled"):
                scale = level.persons_per_unit
                value = convert(value, kind, "persons", name=name, persons_per_unit=scale)
            values[name] = self.system_time(value) if kind == "time" else value
        return {**values, **counts, "total": sum(counts.values())}


def warn_of_own_budgets(members: Iterable[Member]) -> None:
    """Levels with different units of money cannot share one budget."""
    if names := [member.name for member in members if member.level.has_budget]:
        warn(
            f"The levers of {listing(names)} are paid from their own model's income, which this "
            "policy's budget does not see. Put that price in the `cost` of its own levers."
        )


def formula_of(text: Any, names: Iterable[str]) -> Callable[[Mapping[str, float]], float]:
    """An expression of these names and `t`, as a function of their values. A function stays one."""
    if callable(text):
        return text  # type: ignore[no-any-return]
    tree, mentions = parse(str(text))
    known = [*names, "t"]
    for node in mentions:
        if node.op == "call":
            raise PeerfieldError(
                f"{node.value.function}() cannot be used here, where states count persons. Divide "
                "by total."
            )
        if node.value not in known:
            raise PeerfieldError(unknown("name", node.value, known))
    return _Formula(Program([tree]))


class _Formula:
    def __init__(self, program: Program) -> None:
        self._program = program

    def __call__(self, values: Mapping[str, float]) -> float:
        return self._program.on_floats([values[node.value] for node in self._program.inputs])[0]

    def __deepcopy__(self, memo: Any) -> "_Formula":
        return self


def positive_time(what: str, length: float) -> float:
    if not 0 < length < math.inf:
        raise PeerfieldError(f"{what} must be a positive length of time, not {length}.")
    return float(length)


def stretches(
    since: float, until: float, origin: float, step: float
) -> Iterator[tuple[float, float, bool]]:
    """The way from `since` to `until`, cut at a grid; with whether each piece ends on the grid."""
    index = math.floor((since - origin) / step + 1e-7)
    while since < until:
        index += 1
        mark = origin + index * step
        reached = until if mark > until - 1e-7 * step else mark
        yield since, reached, mark <= until + 1e-7 * step
        since = reached

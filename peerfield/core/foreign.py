"""A user's own Simulator or Level, completed: the one place that asks what an object has."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeGuard, TypeVar

from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Batch, Level, People, Simulator
from peerfield.core.simulator import BaseSimulator
from peerfield.expressions.kinds import DECLARED, Kind
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, unknown

Complete = TypeVar("Complete", bound=BaseSimulator)

_OPTIONAL = ("random", "start", "time_unit", "costly", "releases_gil", "model", "network", "notes")


def _has(value: object, name: str) -> bool:
    """Whether it is an object, and not a class, with this attribute."""
    return not isinstance(value, type) and hasattr(value, name)


def is_simulator(value: object) -> TypeGuard[Simulator | Level]:
    """Whether it is meant to be run as it is, being a Simulator or a Level."""
    return _has(value, "simulate") or is_level(value)


def is_level(value: object) -> TypeGuard[Level]:
    """Whether it is meant as a Level. `as_level` checks the rest, and says what is wrong."""
    return _has(value, "advance")


def as_simulator(value: Any) -> BaseSimulator:
    if isinstance(value, BaseSimulator):
        return _with_known_kinds(value)
    return ForeignSimulator(value) if _has(value, "simulate") else as_level(value)


def as_level(value: object, name: str = "this") -> BaseLevel:
    if isinstance(value, BaseLevel):
        return _with_known_kinds(value)
    if not isinstance(value, Level):
        raise PeerfieldError(
            f"{name} is not a Level. Make one with level(), FunctionLevel or MesaLevel, or see "
            "help(Level) for what it needs."
        )
    return ForeignLevel(value)


def blueprint_of(level: object, name: str = "this") -> Callable[[], BaseLevel]:
    """A function that makes levels like this one, which may itself be such a function."""
    if callable(level) and not is_level(level):
        return partial(_made, level, name)
    return as_level(level, name).blueprint()


def _made(make: Callable[[], object], name: str) -> BaseLevel:
    return as_level(make(), name)


def as_given(simulator: BaseSimulator) -> Any:
    """The user's own object, if this stands for one."""
    return simulator.own if isinstance(simulator, ForeignSimulator | ForeignLevel) else simulator


def checked_kinds(kinds: Mapping[str, str]) -> dict[str, Kind]:
    known: dict[str, Kind] = {**DECLARED, "scaled": "scaled", "time": "time"}
    for name, kind in kinds.items():
        if kind not in known:
            raise PeerfieldError(unknown(f"kind of {name}", kind, ["size", "share", "number"]))
    return {name: known[kind] for name, kind in kinds.items()}


def _with_known_kinds(simulator: Complete) -> Complete:
    """A user's subclass of `BaseLevel` may say "number", as any other Level does."""
    kinds: Mapping[str, str] = simulator.variables
    if "number" in kinds.values():
        simulator.variables = checked_kinds(kinds)
    return simulator


def _take_options(adapter: BaseSimulator, own: object) -> None:
    declared = [name for name in _OPTIONAL if _has(own, name)]
    for name in declared:
        setattr(adapter, name, getattr(own, name))
    if model := adapter.underlying_model:
        if "start" not in declared:
            adapter.start = model.start
        if "time_unit" not in declared:
            adapter.time_unit = model.time_unit


class ForeignSimulator(BaseSimulator):
    """A user's own Simulator, with defaults for what it does not declare."""

    def __init__(self, own: Simulator) -> None:
        self.own = own
        self.parameters = own.parameters
        self.variables = checked_kinds(own.variables)
        self.declares_start = _has(own, "start")
        _take_options(self, own)

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        return self.own.simulate(rows, times, seeds)


class ForeignLevel(BaseLevel):
    """A user's own Level, with the checks and defaults of `BaseLevel`."""

    random = True  # Unless it says otherwise, since replicates of a fixed run do no harm.

    def __init__(self, own: Level) -> None:
        self.own = own
        own.reset(0)
        self.start = own.time
        self.parameters = own.parameters
        self.variables = checked_kinds(own.variables)
        self.whole_people = own.whole_people
        _take_options(self, own)
        self.releases_gil = False  # All its runs go through the one object.
        self.reset()

    @property
    def persons_per_unit(self) -> float:
        return float(getattr(self.own, "persons_per_unit", 1.0))

    def counts(self) -> dict[str, float]:
        return self.own.counts()

    def observe(self) -> dict[str, float]:
        return self.own.observe()

    def blueprint(self) -> Callable[[], BaseLevel]:
        return partial(copy.deepcopy, self)

    def _reset(self, seed: int) -> None:
        self.own.reset(seed, dict(self.given))

    def _reseed(self, seed: int) -> None:
        if reseed := getattr(self.own, "reseed", None):
            reseed(seed)

    def _advance(self, until: float) -> None:
        self.own.advance(until)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.own.set_inputs(values)

    def _skip_to(self, time: float, memory: Mapping[str, Any]) -> None:
        self.own.time = time

    def _add(self, people: People) -> None:
        self.own.add(people)

    def _remove(self, counts: Mapping[str, float]) -> People:
        return self.own.remove(counts)

    def _move(self, source: str, target: str, persons: float) -> None:
        self.own.move(source, target, persons)

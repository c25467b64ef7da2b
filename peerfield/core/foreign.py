"""A user's own Simulator or Level, completed: the one place that asks what an object has."""

import copy
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from peerfield.core.level import BaseLevel
from peerfield.core.protocols import Batch, Level, People
from peerfield.core.simulator import BaseSimulator
from peerfield.expressions.kinds import DECLARED, Kind
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, unknown

_OPTIONAL = ("random", "start", "time_unit", "costly", "releases_gil", "model", "network", "notes")


def is_simulator(value: Any) -> bool:
    """Whether it can be run as it is, being a Simulator or a Level."""
    return not isinstance(value, type) and (hasattr(value, "simulate") or is_level(value))


def is_level(value: Any) -> bool:
    return not isinstance(value, type) and hasattr(value, "advance")


def as_simulator(value: Any) -> BaseSimulator:
    if isinstance(value, BaseSimulator):
        return value
    return ForeignSimulator(value) if hasattr(value, "simulate") else as_level(value)


def as_level(value: Any, name: str = "this") -> BaseLevel:
    if isinstance(value, BaseLevel):
        return value
    if not isinstance(value, Level):
        raise PeerfieldError(
            f"{name} is not a Level. Make one with level(), FunctionLevel or MesaLevel, or see "
            "help(Level) for what it needs."
        )
    return ForeignLevel(value)


def blueprint_of(level: Any, name: str = "this") -> Callable[[], BaseLevel]:
    """A function that makes levels like this one, which may itself be such a function."""
    if callable(level) and not is_level(level):
        return partial(_made, level, name)
    return as_level(level, name).blueprint()


def _made(make: Callable[[], Any], name: str) -> BaseLevel:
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


def _take_options(adapter: BaseSimulator, own: Any) -> None:
    for name in _OPTIONAL:
        if hasattr(own, name):
            setattr(adapter, name, getattr(own, name))
    if adapter.underlying_model and not hasattr(own, "start"):
        adapter.start = adapter.underlying_model.start
    if adapter.underlying_model and not hasattr(own, "time_unit"):
        adapter.time_unit = adapter.underlying_model.time_unit


class ForeignSimulator(BaseSimulator):
    def __init__(self, own: Any) -> None:
        self.own = own
        self.parameters = own.parameters
        self.variables = checked_kinds(own.variables)
        self.declares_start = hasattr(own, "start")
        _take_options(self, own)

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        batch: Batch = self.own.simulate(rows, times, seeds)
        return batch


class ForeignLevel(BaseLevel):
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

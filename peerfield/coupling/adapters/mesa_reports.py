"""What a Mesa model reports: the rows of its DataCollector, or else its numeric attributes."""

import copy
import math
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from peerfield.coupling.adapters.mesa_signature import is_mesas_own
from peerfield.coupling.adapters.mesa_undo import undone

_MESA_BOOKKEEPING = ("steps", "time", "running", "agent_id_counter")


def as_number(value: Any) -> float | None:
    return float(value) if isinstance(value, Real | np.bool_) else None


class SideEffects(NamedTuple):
    """The reporters that give another value when called again."""

    passing: frozenset[str] = frozenset()
    """Unless the first call is undone."""
    lasting: frozenset[str] = frozenset()
    """Even then. Only the model calls these."""


class Reports:
    """Reads a model's DataCollector, and never writes to it.

    A step's values are the row that the model collected in it. A reporter is read afresh if there
    is no such row, or if all its rows so far only repeat what it gave before their steps.
    """

    def __init__(self, world: Any, effects: SideEffects) -> None:
        self._world = world
        collectors = [name for name in vars(world) if _has_reporters(getattr(world, name))]
        usual = _has_reporters(getattr(world, "datacollector", None))
        self._name = "datacollector" if usual else next(iter(collectors), None)
        has_own_time = not hasattr(world, "run_for")  # Mesa keeps `time` only in later versions.
        self._clocks = {"steps"} if has_own_time else {"steps", "time"}
        self._callable = [name for name in self._reporters if name not in effects.lasting]
        self._early = self._callable
        """Those that no step has yet changed before it collected."""
        self._row = self._last_row() if self._rows() else None
        """The one that holds now, if any."""
        # A constructor may go on after it collects, as in a burn-in.
        self._outdated = [name for name in self._callable if name not in effects.passing]

    def use_attributes(self) -> None:
        """For a model whose reporters give no numbers."""
        self._name = None
        self._row = None
        self._early = []

    @property
    def has_reporters(self) -> bool:
        return self._name is not None

    @contextmanager
    def during_step(self) -> Iterator[None]:
        rows = self._rows()
        before = self._evaluate(self._early, steps_ahead=1)
        yield
        self._row = None
        if self._rows() > rows:
            self._row = row = self._last_row()
            self._early = [name for name in self._early if _same(row[name], before[name])]
            self._outdated = self._early

    @contextmanager
    def revised(self) -> Iterator[None]:
        """Bring the row up to date where a change from outside alters what a reporter gives."""
        if self._row is None:
            yield
            return
        names = [name for name in self._callable if name not in self._outdated]
        before = self._evaluate(names)
        yield
        for name, value in self._evaluate(names).items():
            number = as_number(value)
            if number is not None and not math.isnan(number) and number != as_number(before[name]):
                self._row[name] = number

    @property
    def calls_reporters(self) -> bool:
        """Whether `current` will."""
        return self.has_reporters and (self._row is None or bool(self._outdated))

    def current(self) -> dict[str, object]:
        """The values of this instant. None stands for one that a reporter cannot give yet."""
        if self._name is None:
            return self._attributes()
        if self._row is not None:
            fresh = self._evaluate(self._outdated)
            return self._row | {name: one for name, one in fresh.items() if one is not None}
        last = self._last_row() if self._rows() else dict.fromkeys(self._reporters)
        # Before the first step, a reporter may need what that step makes.
        return last | self._evaluate(self._callable, strict=bool(self._world.steps))

    def side_effects(self, known: SideEffects) -> SideEffects:
        """Add those that show now. This can spoil the run."""
        passing, lasting = set(known.passing), set(known.lasting)
        for name in self._callable:
            first = self._evaluate([name])[name]
            with undone(self._world):
                second, third = self._call(name), self._call(name)
            if as_number(first) is not None and not _same(first, second):
                lasting.add(name)
            if as_number(second) is not None and not _same(second, third):
                passing.add(name)
        return SideEffects(frozenset(passing), frozenset(lasting))

    def _evaluate(
        self, names: Collection[str], strict: bool = False, steps_ahead: int = 0
    ) -> dict[str, object]:
        if not names:
            return {}
        with undone(self._world), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            for clock in vars(self._world).keys() & self._clocks:
                vars(self._world)[clock] += steps_ahead  # As Mesa does before it calls `step`.
            return {name: self._call(name, strict) for name in names}

    def _call(self, name: str, strict: bool = False) -> object:
        """Through a collector of our own, since Mesa knows four kinds of reporter."""
        scratch = copy.copy(self._collector)
        vars(scratch).update(
            model_reporters={"value": self._reporters[name]},
            model_vars={"value": []},
            agent_reporters={},
            agenttype_reporters={},
            _collection_steps=[],
            _validated=True,
        )
        try:
            scratch.collect(self._world)
        except Exception:
            if strict:
                raise
            return None
        return scratch.model_vars["value"][-1]

    @property
    def _collector(self) -> Any:
        return getattr(self._world, str(self._name))

    @property
    def _reporters(self) -> dict[str, object]:
        return {} if self._name is None else self._collector.model_reporters

    def _rows(self) -> int:
        return 0 if self._name is None else min(map(len, self._collector.model_vars.values()))

    def _last_row(self) -> dict[str, object]:
        return {name: series[-1] for name, series in self._collector.model_vars.items()}

    def _attributes(self) -> dict[str, object]:
        names = dict(vars(self._world))
        for owner in type(self._world).__mro__:
            if is_mesas_own(owner):
                break
            names |= vars(owner)
        public = [name for name in names if name[0] != "_" and name not in _MESA_BOOKKEEPING]
        return {name: getattr(self._world, name, None) for name in public}


def _has_reporters(value: object) -> bool:
    return bool(getattr(value, "model_reporters", None))


def _same(one: object, other: object) -> bool:
    """Whether both are the same number, or both are missing."""
    first, second = as_number(one), as_number(other)
    if first is None or second is None:
        return one is None and other is None
    return first == second or (math.isnan(first) and math.isnan(second))

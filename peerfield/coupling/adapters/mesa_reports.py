"""What a Mesa model reports: the rows of its DataCollector, or else its numeric attributes."""

import copy
import inspect
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any

import numpy as np

from peerfield.coupling.adapters.mesa_signature import is_mesas_own

_MESA_BOOKKEEPING = ("steps", "time", "running", "agent_id_counter")


def as_number(value: Any) -> float | None:
    return float(value) if isinstance(value, Real | np.bool_) else None


class Reports:
    """Reads a model's DataCollector, and never writes to it.

    A step's values are the row that the model collected in it. The reporters are called from here
    only if there is no such row, or if it was collected before the step did anything.
    """

    def __init__(self, world: Any) -> None:
        self._world = world
        collectors = [name for name in vars(world) if _has_reporters(getattr(world, name))]
        usual = _has_reporters(getattr(world, "datacollector", None))
        self._name = "datacollector" if usual else next(iter(collectors), None)
        self._collects_first = _collects_first(type(world), self._name)
        self.row = self._last_row() if self._rows() else None
        """The one that holds now, if any."""

    def use_attributes(self) -> None:
        """For a model whose reporters give no numbers."""
        self._name = None
        self.row = None

    @property
    def has_reporters(self) -> bool:
        return self._name is not None

    @contextmanager
    def during_step(self) -> Iterator[None]:
        before = self._rows()
        yield
        collected = self._rows() > before and not self._collects_first
        self.row = self._last_row() if collected else None

    @contextmanager
    def revised(self) -> Iterator[None]:
        """Bring the row up to date where a change from outside alters what a reporter gives."""
        if self.row is None:
            yield
            return
        before = self.evaluate()
        yield
        for name, value in self.evaluate().items():
            number = as_number(value)
            if number is not None and not math.isnan(number) and number != as_number(before[name]):
                self.row[name] = number

    def evaluate(self) -> dict[str, object]:
        """The values of this instant. None stands for one that a reporter cannot give yet."""
        if self._name is None:
            return self._attributes()
        world = self._world
        python_state = world.random.getstate()
        numpy_state = world.rng.bit_generator.state
        reporters = self._collector.model_reporters
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            values = {name: self._call(reporter) for name, reporter in reporters.items()}
        world.random.setstate(python_state)
        world.rng.bit_generator.state = numpy_state
        return values

    def _call(self, reporter: object) -> object:
        """Through a collector of our own, since Mesa knows four kinds of reporter."""
        scratch = copy.copy(self._collector)
        vars(scratch).update(
            model_reporters={"value": reporter},
            model_vars={"value": []},
            agent_reporters={},
            agenttype_reporters={},
            _collection_steps=[],
            _validated=True,
        )
        try:
            scratch.collect(self._world)
        except Exception:
            if self._world.steps:
                raise
            return None  # It may need what the first step makes.
        return scratch.model_vars["value"][-1]

    @property
    def _collector(self) -> Any:
        return getattr(self._world, str(self._name))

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


def _collects_first(model_class: type, collector: str | None) -> bool:
    """Whether `step` begins by collecting, so that its row describes the step before."""
    for owner in model_class.__mro__:
        if "step" in vars(owner):
            code = getattr(inspect.unwrap(vars(owner)["step"]), "__code__", None)
            first_names = code.co_names[:2] if code else ()  # They are in order of first use.
            if first_names != ("super", "step"):
                return first_names == (collector, "collect")
    return False

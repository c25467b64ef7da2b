"""What every level of a model file does around its engine: checks, observables and failures."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from peerfield.model.base_simulator import BaseSimulator
from peerfield.model.definition import Model, by_stratum
from peerfield.model.expression import Node
from peerfield.model.features import FEATURES, HOLDS, Support
from peerfield.model.head_count import default_head_counts
from peerfield.model.level import BaseLevel
from peerfield.model.observer import Observer
from peerfield.model.protocols import Batch, Floats, Integers
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown


class ModelSimulator(BaseSimulator):
    """A Simulator for a `Model`. A level adds only `trace`."""

    name: ClassVar[str]
    """The level's name in the registry."""
    support: ClassVar[Mapping[str, Support]] = dict.fromkeys(FEATURES, HOLDS)
    """What it does with each of `FEATURES`."""
    model: Model
    releases_gil = True
    persons: int = 1
    """How many people the initial sizes stand for."""
    follows_sizes = False
    """Whether that number was not given, and so goes by each run's own initial sizes."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.process = model.process
        self.observer = Observer(model.process, model.start, ("spent",) if model.behaviour else ())
        self.parameters = model.process.parameters
        self.variables = self.observer.variables
        self.start = model.start
        self.time_unit = model.time_unit

    def head_counts(self, initial: Floats) -> Floats:
        """The persons that each row of initial sizes stands for."""
        if self.follows_sizes:
            return default_head_counts(self.process, initial)
        return np.full(len(initial), float(self.persons))

    def too_few(self, sizes: Floats) -> list[str]:
        """Warnings for initial sizes that stand for too few persons."""
        return []

    def with_model(self, model: Model) -> Self:
        """The same level and population, for another model."""
        other = object.__new__(type(self))
        other.__setstate__({**self.__getstate__(), "model": model})
        return other

    def rebuilt(self, change: Callable[[Model], Model]) -> Self:
        return self.with_model(change(self.model))

    @abstractmethod
    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        """Fill `out[state or total, row, time]` in the model's units; say why any row failed."""

    @abstractmethod
    def level(self) -> BaseLevel:
        """The same as a Level, which `reset` starts."""

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        process, count = self.process, len(seeds)
        rows = by_stratum(self.model, rows)
        for name in rows:
            if name not in process.parameters:
                raise PeerfieldError(unknown("parameter", name, process.parameters))
        times = self._checked(times)
        values = process.leaf_values({name: np.asarray(rows[name], float) for name in rows})
        initial = process.initial_sizes(values, count)
        failures = process.initial_problems(initial)
        initial[list(failures)] = 0
        needed = self.observer.times_needed(times)
        traces = np.empty((self.observer.traced, count, len(needed)))
        runs = self.traced_runs(values, initial, needed, seeds, traces)
        batch = self.observer.batch(traces, needed, times, values, runs.failures | failures)
        batch.switches = runs.switches
        return batch

    def traced_runs(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> Batch:
        """`trace`, with all that there is to say of the runs besides their values."""
        return Batch({}, failures=self.trace(values, initial, times, seeds, out))

    def _checked(self, times: Floats) -> Floats:
        times = np.ascontiguousarray(times, dtype=float)
        if times.ndim != 1 or not times.size or not np.isfinite(times).all():
            raise PeerfieldError("times must be a list of finite numbers.")
        if (times[1:] <= times[:-1]).any():
            raise PeerfieldError("times must rise, with none twice.")
        if times[0] < self.model.start:
            raise PeerfieldError(
                f"time {times[0]:g} lies before the model's start, {self.model.start:g}. "
                "Leave it out, or start the model earlier."
            )
        step = self.process.step
        if step and (times[-1] - self.model.start) / step > limits.STEPS:
            raise PeerfieldError(
                f"this run needs more than {limits.STEPS:,} steps. Use a larger step or end sooner."
            )
        return times

    def __getstate__(self) -> dict[str, Any]:
        """Machine code does not travel: a worker rebuilds the `engine` on first use."""
        return {key: value for key, value in vars(self).items() if key not in _REBUILT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        ModelSimulator.__init__(self, state["model"])
        vars(self).update(state)


_FROM_THE_MODEL = ("process", "observer", "parameters", "variables", "start", "time_unit")
_REBUILT = (*_FROM_THE_MODEL, "engine", "steered_engine")

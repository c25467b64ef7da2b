"""What every level of a model file does around its engine: checks, observables and failures."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from peerfield.model.definition import Model
from peerfield.model.expression import Node
from peerfield.model.features import FEATURES, HOLDS, Support
from peerfield.model.level import BaseLevel
from peerfield.model.observer import Observer
from peerfield.model.protocols import Batch, Floats, Integers, Scale
from peerfield.model.schema import Parameter
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, unknown


class ModelSimulator(ABC):
    """A Simulator for a `Model`. A level adds only `trace`."""

    name: ClassVar[str]
    """The level's name in the registry."""
    support: ClassVar[Mapping[str, Support]] = dict.fromkeys(FEATURES, HOLDS)
    """What it does with each of `FEATURES`."""
    random = False
    releases_gil = True
    network: Any = None

    def __init__(self, model: Model) -> None:
        self.model = model
        self.process = model.process
        self.observer = Observer(model.process, model.start, ("spent",) if model.behaviour else ())

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return self.process.parameters

    @property
    def variables(self) -> Mapping[str, Scale]:
        return self.observer.variables

    @property
    def notes(self) -> list[str]:
        """What a reader of this level's results should know."""
        if self.network is None:
            return []
        lacking = [name for name in self.process.attributes if name not in self.network.attributes]
        return [
            *self.network.notes,
            *(
                f"No column gives {name}, so everyone has the model's own value."
                for name in lacking
            ),
        ]

    def with_model(self, model: Model) -> Self:
        """The same level and population, for another model."""
        other = object.__new__(type(self))
        other.__setstate__({**self.__getstate__(), "model": model})
        return other

    @abstractmethod
    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        """Fill `out[state or counter, row, time]` in the model's units; say why any row failed."""

    @abstractmethod
    def level(self) -> BaseLevel:
        """The same as a Level, which `reset` starts."""

    def simulate(self, rows: Mapping[str, Floats], times: Floats, seeds: Integers) -> Batch:
        process, count = self.process, len(seeds)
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
        failures = self.trace(values, initial, needed, seeds, traces) | failures
        return self.observer.batch(traces, needed, times, values, failures)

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


_REBUILT = ("process", "observer", "engine", "steered_engine")

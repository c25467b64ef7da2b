"""What the levels of a model file share when they run as a Level."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.model.level import BaseLevel
from peerfield.model.protocols import Floats
from peerfield.support.errors import PeerfieldError

if TYPE_CHECKING:
    from peerfield.model.simulator import ModelSimulator


class ModelLevel(BaseLevel):
    def __init__(self, simulator: "ModelSimulator", persons: float) -> None:
        self.simulator, self.model, self.process = simulator, simulator.model, simulator.process
        self.time_unit, self.start, self.time = (
            self.model.time_unit,
            self.model.start,
            self.model.start,
        )
        self.parameters, self.variables = simulator.parameters, simulator.observer.instant
        self.random, self._persons = simulator.random, persons
        self._scale = 1.0

    @abstractmethod
    def traced(self) -> Floats:
        """The states and then the counters, in persons."""

    @property
    def persons_per_unit(self) -> float:
        return self._scale

    def _initial_sizes(self) -> Floats:
        """In the model's units. This also fixes how many persons a unit stands for."""
        sizes = self.process.initial_sizes(self.process.leaf_values(self.inputs), 1)
        for problem in self.process.initial_problems(sizes).values():
            raise PeerfieldError(problem)
        self._scale = self._persons / sizes.sum() if sizes.any() else 1.0
        return np.asarray(sizes[0])

    def counts(self) -> dict[str, float]:
        return dict(zip(self.process.states, self.traced().tolist(), strict=False))

    def observe(self) -> dict[str, float]:
        values = self.simulator.observer.now(self.traced() / self._scale, self.time, self.inputs)
        return {name: float(value) for name, value in values.items()}

    def blueprint(self) -> Callable[[], BaseLevel]:
        return self.simulator.level

    def memory(self) -> dict[str, Any]:
        return {
            "counters": dict(
                zip(self.process.counters, self.traced()[len(self.process.states) :], strict=False)
            )
        }

    def carried(self, memory: Mapping[str, Any]) -> Floats:
        """The moves counted before this level took over."""
        return np.array(
            [memory.get("counters", {}).get(moves, 0.0) for moves in self.process.counters]
        )

    def trace_until(
        self, times: Floats, out: Floats, due: Callable[[Floats], Any], events: int
    ) -> int:
        """Write `traced` to a column of `out` for each time, until `due` holds. Returns
        how many.
        """
        for index, time in enumerate(times):
            self.advance(time)
            out[:, index] = self.traced()
            if due(out[:, index]):
                return index + 1
        return len(times)

    def __deepcopy__(self, memo: Any) -> BaseLevel:
        return _restarted(self.simulator)

    def __reduce__(self) -> tuple[Any, ...]:
        """Machine code does not travel, so a copy starts again from the beginning."""
        return _restarted, (self.simulator,)


def _restarted(simulator: "ModelSimulator") -> BaseLevel:
    level = simulator.level()
    level.reset()
    return level

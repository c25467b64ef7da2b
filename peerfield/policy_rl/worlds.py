"""Many copies of a Level, steered together. Arrays have one entry for each copy."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from peerfield.model.level import blueprint_of
from peerfield.model.planned import PlannedLevel
from peerfield.model.protocols import Floats, Integers
from peerfield.support.workers import Workers, run_tasks


class Worlds(Protocol):
    def reset(self, seeds: Integers, values: Mapping[str, Floats]) -> None: ...

    def observe(self) -> dict[str, Floats]: ...

    def persons_per_unit(self) -> Floats: ...

    def move(self, source: str, target: str, persons: Floats) -> None: ...

    def advance(self, until: float, inputs: Mapping[str, Floats], allowance: Floats) -> None:
        """`allowance` is what an institution inside the level may spend on the way."""


class LevelCopies:
    """Any Level, one copy at a time."""

    def __init__(self, level: Any, workers: Workers) -> None:
        self._levels, self._original, self._workers = [level], level, workers

    def _each(self, action: Callable[[Any, int], Any], heavy: bool = False) -> list[Any]:
        simulator = getattr(self._original, "simulator", None)
        threads = (
            heavy
            and getattr(simulator, "releases_gil", False)
            and self._original.population > 5000
            and self._original.random
        )
        return list(
            run_tasks(
                lambda levels, i: action(levels[i], i),
                self._levels,
                range(self._count),
                self._workers if threads else 1,
            )
        )

    def reset(self, seeds: Integers, values: Mapping[str, Floats]) -> None:
        self._count = len(seeds)
        while len(self._levels) < self._count:
            self._levels.append(blueprint_of(self._original)())
        self._each(
            lambda level, i: level.reset(
                int(seeds[i]), {name: column[i] for name, column in values.items()}
            )
        )

    def observe(self) -> dict[str, Floats]:
        readings = self._each(lambda level, _: level.observe())
        return {name: np.array([reading[name] for reading in readings]) for name in readings[0]}

    def persons_per_unit(self) -> Floats:
        return np.array(self._each(lambda level, _: getattr(level, "persons_per_unit", 1.0)))

    def move(self, source: str, target: str, persons: Floats) -> None:
        self._each(lambda level, i: level.move(source, target, persons[i]))

    def advance(self, until: float, inputs: Mapping[str, Floats], allowance: Floats) -> None:
        def advance_one(level: Any, index: int) -> None:
            level.set_inputs({name: column[index] for name, column in inputs.items()})
            if isinstance(level, PlannedLevel):
                level.worlds.purse.allowance = allowance[index : index + 1]
            level.advance(until)

        self._each(advance_one, heavy=True)


class PlannedBatch:
    """A compiled planned-behaviour engine, which runs all the copies in one call."""

    def __init__(self, level: PlannedLevel, workers: Workers) -> None:
        self._observer, self._worlds = level.simulator.observer, level.planned.worlds(workers)

    def reset(self, seeds: Integers, values: Mapping[str, Floats]) -> None:
        self._worlds.reset(seeds, values)
        self._time = self._worlds.model.start

    def observe(self) -> dict[str, Floats]:
        return self._observer.now(self._worlds.traced(), self._time, self._worlds.inputs)

    def persons_per_unit(self) -> Floats:
        return self._worlds.per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        raise NotImplementedError("`copies_of` gives a model that moves people single copies.")

    def advance(self, until: float, inputs: Mapping[str, Floats], allowance: Floats) -> None:
        self._worlds.set_inputs(inputs)
        self._worlds.purse.allowance = allowance
        self._worlds.advance(until)
        self._time = until


def copies_of(level: Any, moves_people: bool, workers: Workers) -> Worlds:
    if isinstance(level, PlannedLevel) and level.simulator.releases_gil and not moves_people:
        return PlannedBatch(level, workers)
    return LevelCopies(level, workers)

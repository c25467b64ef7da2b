"""Many copies of a Level, steered together. Arrays have one entry for each copy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Copies
from peerfield.core.level import BaseLevel
from peerfield.core.model_level import ModelLevel
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import Workers, run_tasks

_WORTH_THREADS = 5000  # Persons.


class LevelCopies:
    """Any Level, one copy at a time."""

    def __init__(self, level: BaseLevel, workers: Workers) -> None:
        self._levels, self._original, self._workers = [level], level, workers

    def _each(self, action: Callable[[Any, int], Any], heavy: bool = False) -> list[Any]:
        level = self._original
        on_threads = isinstance(level, ModelLevel) and level.simulator.releases_gil
        threads = heavy and on_threads and level.random and level.population > _WORTH_THREADS
        return list(
            run_tasks(
                lambda levels, i: action(levels[i], i),
                self._levels,
                range(self._count),
                self._workers if threads else 1,
            )
        )

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        self._count = len(seeds)
        while len(self._levels) < self._count:
            self._levels.append(self._original.blueprint()())
        self._each(
            lambda level, i: level.reset(
                int(seeds[i]), {name: column[i] for name, column in values.items()}
            )
        )
        self._each(lambda level, i: level.pay_from(budget.row(i)))

    def observe(self) -> dict[str, Floats]:
        readings = self._each(lambda level, _: level.observe())
        return {name: np.array([reading[name] for reading in readings]) for name in readings[0]}

    def persons_per_unit(self) -> Floats:
        return np.array(self._each(lambda level, _: level.persons_per_unit))

    def move(self, source: str, target: str, persons: Floats) -> None:
        self._each(lambda level, i: level.move(source, target, persons[i]))

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        def advance_one(level: Any, index: int) -> None:
            level.set_inputs({name: column[index] for name, column in inputs.items()})
            level.advance(until)

        self._each(advance_one, heavy=True)


def copies_of(level: BaseLevel, moves_people: bool, workers: Workers) -> Copies:
    return level.copies_at_once(moves_people, workers) or LevelCopies(level, workers)

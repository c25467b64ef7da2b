"""Many copies of a Level, steered together. Arrays have one entry for each copy."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.core.budget import Budget
from peerfield.core.copies import Copies, repeats
from peerfield.core.forking import fork
from peerfield.core.level import BaseLevel
from peerfield.core.model_level import ModelLevel
from peerfield.expressions.tree import Node
from peerfield.simulation.foreign import why_failed
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.workers import Workers, run_tasks, stop_if_abandoned

_PERSONS_WORTH_THREADS = 5000  # With fewer, a period is too short to gain from threads.


class LevelCopies:
    """`Particles` of any Level: one object for each. The original is never run."""

    def __init__(self, level: BaseLevel, workers: Workers) -> None:
        self._original = level
        self._workers = workers
        self._made: list[BaseLevel] = []  # Kept for later batches, which may be larger.
        self._levels: list[BaseLevel] = []
        self._budget: Budget | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copied view of the budget is a view no more, so each level gets its row again."""
        vars(self).update(state)
        self._share_budget()

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget | None) -> None:
        while len(self._made) < len(seeds):
            make = self._original.blueprint()
            self._made.append(make())
        self._levels = self._made[: len(seeds)]
        for index, level in enumerate(self._levels):
            level.reset(int(seeds[index]), _row(values, index))
        self._budget = budget
        self._share_budget()

    def _share_budget(self) -> None:
        if self._budget is None:
            return
        for index, level in enumerate(self._levels):
            level.pay_from(self._budget.row(index))

    def whole_people(self) -> Flags:
        """It differs between copies of a Zoom, which switch at their own times."""
        return np.array([level.whole_people for level in self._levels])

    def observe(self) -> dict[str, Floats]:
        readings = [level.observe() for level in self._levels]
        return {name: np.array([reading[name] for reading in readings]) for name in readings[0]}

    def persons_per_unit(self) -> Floats:
        return np.array([level.persons_per_unit for level in self._levels])

    def traced(self) -> Floats:
        return np.array([level.traced() / level.persons_per_unit for level in self._levels]).T

    def populations(self) -> Floats:
        """Everyone, in the level's own units."""
        return np.array([level.population / level.persons_per_unit for level in self._levels])

    def select(self, rows: Integers, seeds: Integers) -> None:
        self._levels = [
            fork(self._levels[row], seed) if is_repeat else self._levels[row]
            for row, seed, is_repeat in zip(rows, seeds.tolist(), repeats(rows), strict=True)
        ]
        self._made = list(self._levels)

    def attempt(self, until: float, inputs: Mapping[str, Floats]) -> dict[int, str]:
        failures = {}
        for index, level in enumerate(self._levels):
            stop_if_abandoned()
            try:
                level.set_inputs(_row(inputs, index))
                level.advance(until)
            except Exception as error:
                failures[index] = why_failed(error, runs_user_code=True)
        return failures

    def move(self, source: str, target: str, persons: Floats) -> None:
        for index, level in enumerate(self._levels):
            level.move(source, target, persons[index])

    def move_targeted(
        self, source: str, target: str, persons: Floats, reached: Floats, score: Node
    ) -> None:
        for index, level in enumerate(self._levels):
            assert isinstance(level, ModelLevel)  # A task refuses any other.
            level.move_targeted(source, target, persons[index], reached[index], score)

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        def advance_one(levels: list[BaseLevel], index: int) -> None:
            levels[index].set_inputs(_row(inputs, index))
            levels[index].advance(until)

        workers = self._workers if self._gains_from_threads() else 1
        list(run_tasks(advance_one, self._levels, range(len(self._levels)), workers))

    def _gains_from_threads(self) -> bool:
        level = self._levels[0]
        releases_gil = isinstance(level, ModelLevel) and level.simulator.releases_gil
        return releases_gil and level.random and level.population > _PERSONS_WORTH_THREADS


def _row(columns: Mapping[str, Floats], index: int) -> dict[str, float]:
    return {name: column[index] for name, column in columns.items()}


def copies_of(level: BaseLevel, moves_people: bool, workers: Workers) -> Copies:
    """The engine's own copies, which one call advances, if it has them."""
    return level.copies_at_once(moves_people, workers) or LevelCopies(level, workers)

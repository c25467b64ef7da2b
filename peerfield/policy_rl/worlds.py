"""Many copies of a Level, steered together. Arrays have one entry for each copy."""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from peerfield.meanfield.level import OdeLevel
from peerfield.model.budget import Budget
from peerfield.model.kinds import share_of
from peerfield.model.level import BaseLevel
from peerfield.model.model_level import ModelLevel
from peerfield.model.planned import PlannedLevel
from peerfield.model.protocols import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import Workers, run_tasks

_WORTH_THREADS = 5000  # Persons.


class Worlds(Protocol):
    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        """Whatever the level spends by itself, it takes from `budget`."""

    def observe(self) -> dict[str, Floats]: ...

    def persons_per_unit(self) -> Floats: ...

    def move(self, source: str, target: str, persons: Floats) -> None: ...

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None: ...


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


class PlannedBatch:
    """A compiled planned-behaviour engine, which runs all the copies in one call."""

    def __init__(self, level: PlannedLevel, workers: Workers) -> None:
        self._observer, self._worlds = level.simulator.observer, level.planned.worlds(workers)

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        self._worlds.reset(seeds, values)
        self._worlds.purse.pay_from(budget)
        self._time = self._worlds.model.start

    def observe(self) -> dict[str, Floats]:
        return self._observer.now(self._worlds.traced(), self._time, self._worlds.inputs)

    def persons_per_unit(self) -> Floats:
        return self._worlds.per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        raise NotImplementedError("`copies_of` gives a model that moves people single copies.")

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._worlds.set_inputs(inputs)
        self._worlds.advance(until)
        self._time = until


class EquationBatch:
    """Deterministic equations, which the solver takes all at once."""

    def __init__(self, level: OdeLevel) -> None:
        self._simulator = level.simulator
        self._process = level.process

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        self._inputs: dict[str, Any] = {
            **{name: p.value for name, p in self._process.parameters.items()},
            **values,
        }
        sizes = self._process.initial_sizes(self._process.leaf_values(self._inputs), len(seeds))
        for problem in self._process.initial_problems(sizes).values():
            raise PeerfieldError(problem)
        self._per_unit = np.where(
            sizes.any(axis=1),
            share_of(self._simulator.head_counts(sizes), sizes.sum(axis=1)),
            1,
        )
        self._unknowns, self._time = self._simulator.unknowns(sizes), self._simulator.model.start

    def observe(self) -> dict[str, Floats]:
        observer = self._simulator.observer
        return dict(
            observer.now(
                np.maximum(self._unknowns[:, : observer.traced].T, 0), self._time, self._inputs
            )
        )

    def persons_per_unit(self) -> Floats:
        return self._per_unit

    def move(self, source: str, target: str, persons: Floats) -> None:
        old, new = map(self._process.states.index, (source, target))
        for row in np.flatnonzero(persons):
            self._simulator.shift(self._unknowns[row], old, new, persons[row] / self._per_unit[row])

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._inputs.update(inputs)
        solver, rows = self._simulator.engine, len(self._unknowns)
        constants = solver.constants(self._process.leaf_values(self._inputs), rows)
        for problem in solver.solve(
            constants, self._unknowns, self._time, np.array([until]), np.empty((0, rows, 1))
        ).values():
            raise PeerfieldError(problem)
        self._time = until


def copies_of(level: BaseLevel, moves_people: bool, workers: Workers) -> Worlds:
    if isinstance(level, PlannedLevel) and level.simulator.releases_gil and not moves_people:
        return PlannedBatch(level, workers)
    if isinstance(level, OdeLevel) and not level.random and level.simulator.releases_gil:
        return EquationBatch(level)
    return LevelCopies(level, workers)

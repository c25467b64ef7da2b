"""What every level of equations offers to the Level and the copies that step it."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np

from peerfield.core.model_simulator import ModelSimulator, Runs
from peerfield.expressions.tree import LeafValues, Node, of_rows
from peerfield.meanfield.cohorts import VACANT, Cohorts, Sample
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

_PATH_VALUES = 4_000_000  # The most that are kept at once, to read subgroups from.


class Engine(Protocol):
    """A solver, with a model's equations built in."""

    def constants(self, values: LeafValues, rows: int) -> Floats:
        """For each row of parameter values, what `solve` needs of them."""

    def solve(
        self,
        constants: Floats,
        unknowns: Floats,
        start: float,
        times: Floats,
        out: Floats,
        seeds: Integers | None = None,
    ) -> dict[int, str]:
        """Move each row of `unknowns` on from `start`, and return why any row failed.

        The first unknowns are written to `out[unknown, row, time]`. Only noise needs `seeds`.
        """


class EquationSimulator(ModelSimulator):
    """The unknowns are the states' sizes, the running totals, and then any of the level's own.

    Between the last two, each subgroup has a place that stays empty: `traced` gives its size.
    """

    cohorts: Cohorts | None = None
    """None if the level does not tell people apart by their attributes."""

    @property
    @abstractmethod
    def engine(self) -> Engine: ...

    @abstractmethod
    def unknowns(self, sizes: Floats) -> Floats:
        """The starting point for each row of initial sizes, at the parameters' own values."""

    @abstractmethod
    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        """Move random people between states, in one row of unknowns. None is the outside."""

    @abstractmethod
    def recall(self, vector: Floats, memory: Mapping[str, Any], persons_per_unit: float) -> None:
        """Take up what the level before this one knew beyond the sizes."""

    # The methods below serve any level. Only with `cohorts` do the parameters' values matter.

    def unknowns_at(self, sizes: Floats, values: LeafValues, seeds: Integers) -> Floats:
        """The starting point of each run."""
        if self.cohorts is None:
            return self.unknowns(sizes)
        totals = np.zeros((len(sizes), self.observer.traced - sizes.shape[1]))
        is_finite = self.random and self.process.noise.demographic
        sample = Sample(self.head_counts(sizes), seeds) if is_finite else None
        return np.hstack([sizes, totals, self.cohorts.unknowns(sizes, values, sample)])

    def add(self, vector: Floats, target: int, amount: float, values: LeafValues) -> None:
        """Take newcomers into one row of unknowns."""
        if self.cohorts is None:
            self.shift(vector, None, target, amount)
            return
        self.cohorts.add(vector[self.observer.traced :], target, amount, values)
        vector[target] = max(vector[target] + amount, 0)

    def shift_targeted(
        self,
        vector: Floats,
        source: int,
        target: int,
        amount: float,
        reached: float,
        score: Node,
        values: LeafValues,
    ) -> None:
        """As `shift`, but among those `reached` of the source who have the highest scores."""
        if self.cohorts is None:  # Nothing here could tell who it was.
            self.process.personal([score], self.network)  # Refuses what the population lacks.
            self.shift(vector, source, target, min(amount, reached, vector[source]))
            return
        own = vector[self.observer.traced :]
        chosen = self.cohorts.highest(own, source, reached, score, values)
        amount = min(amount, chosen.sum(), vector[source])
        movers = chosen * amount / (chosen.sum() or 1)
        places = self.cohorts.places(own)
        places[..., source] -= movers
        places[..., target] += movers
        vector[source] -= amount
        vector[target] += amount

    def change_values(
        self, unknowns: Floats, first: LeafValues, old: LeafValues, new: LeafValues
    ) -> None:
        """Go from `old` values to `new` ones, in runs that began with `first`."""
        if self.cohorts is not None and self.cohorts.cells.axes:
            places = self.cohorts.places(unknowns[:, self.observer.traced :])
            self.cohorts.cells.reweigh(places, first, old, new)

    def recall_at(
        self, vector: Floats, memory: Mapping[str, Any], persons_per_unit: float, values: LeafValues
    ) -> None:
        """As `recall`, for a run with these values."""
        if self.cohorts is None:
            self.recall(vector, memory, persons_per_unit)
        elif (places := self.cohorts.recall(memory, values)) is not None:
            vector[self.observer.traced :] = places.ravel() / persons_per_unit
            persons = places.reshape(self.cohorts.count, -1)[:, :VACANT].sum(axis=0)
            vector[: len(self.process.states)] = persons / persons_per_unit

    def traced(self, path: Floats, values: LeafValues) -> Floats:
        """A copy of what the observer needs, from a `path` that is by unknown, row and time."""
        traced = path[: self.observer.traced].copy()
        if self.cohorts is not None and self.process.subgroups:
            own = np.moveaxis(path[self.observer.traced :], 0, -1)
            traced[self.observer.first_subgroup :] = self.cohorts.subgroup_sizes(own, values)
        return traced

    def solve_runs(self, runs: Runs, values: LeafValues) -> None:
        """Make the runs, with all that the engine needs in `values`."""
        rows = len(runs.initial)
        constants = self.engine.constants(values, rows)
        unknowns = self.unknowns_at(runs.initial, values, runs.seeds)
        solve = partial(self.engine.solve, start=self.model.start, times=runs.times)
        if not self.process.subgroups:
            runs.failures = solve(constants, unknowns, out=runs.out, seeds=runs.seeds)
            return
        width = unknowns.shape[1]
        together = max(_PATH_VALUES // (width * len(runs.times)), 1)
        for first in range(0, rows, together):
            some = slice(first, first + together)
            path = np.zeros((width, len(unknowns[some]), len(runs.times)))
            failures = solve(constants[some], unknowns[some], out=path, seeds=runs.seeds[some])
            path[:, list(failures)] = 0
            runs.out[:, some] = self.traced(path, of_rows(values, some))
            runs.failures.update({first + row: why for row, why in failures.items()})


def raise_first(failures: Mapping[int, str]) -> None:
    """For callers that cannot go on without every row."""
    if failures:
        raise PeerfieldError(next(iter(failures.values())))

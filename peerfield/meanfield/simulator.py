"""What every level of equations offers to the Level and the copies that step it."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Protocol

from peerfield.core.model_simulator import ModelSimulator
from peerfield.expressions.tree import LeafValues
from peerfield.meanfield.cohorts import Cohorts
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError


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
    """The unknowns are the states' sizes, the running totals, and then any of the level's own."""

    cohorts: Cohorts | None = None
    """None if the level does not tell people apart by their attributes."""

    @property
    @abstractmethod
    def engine(self) -> Engine: ...

    @abstractmethod
    def unknowns(self, sizes: Floats) -> Floats:
        """The starting point for each row of initial sizes."""

    @abstractmethod
    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        """Move random people between states, in one row of unknowns. None is the outside."""

    @abstractmethod
    def recall(self, vector: Floats, memory: Mapping[str, Any], persons_per_unit: float) -> None:
        """Take up what the level before this one knew beyond the sizes."""


def raise_first(failures: Mapping[int, str]) -> None:
    """For callers that cannot go on without every row."""
    if failures:
        raise PeerfieldError(next(iter(failures.values())))

"""The protocol of many copies of a Level, which a policy steers together."""

from collections.abc import Mapping
from typing import Protocol

from peerfield.core.budget import Budget
from peerfield.support.arrays import Floats, Integers


class Copies(Protocol):
    """Every array has one entry for each copy."""

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget) -> None:
        """Start one copy for each seed. Whatever they spend by themselves comes from `budget`."""

    def observe(self) -> dict[str, Floats]:
        """Every variable, with sizes in the level's own units."""

    def persons_per_unit(self) -> Floats:
        """How many persons one unit of an observed size stands for."""

    def move(self, source: str, target: str, persons: Floats) -> None:
        """Change the state of random persons."""

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        """Run on, with these parameter values."""

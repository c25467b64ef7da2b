"""Where the unknowns of the level `pair` lie."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from peerfield.meanfield.stages.expansion import shown_states
from peerfield.model.process import Process

Nodes = NDArray[np.object_]
_Entry = TypeVar("_Entry", bound=np.generic)

CLUSTERING = -1
"""The last unknown."""
DROPPED = -1
"""With `[[ties]]`, the last column of the pairs: half-edges whose tie is gone."""


@dataclass(frozen=True)
class PairLayout:
    """Pairs are half-edges, so a tie counts twice. They have a row for their owner's stage, and a
    column for the state at the other end. A state with no `after` is its own only stage.

    A degree class says how many half-edges someone had at first. Those that people have gained by
    rewiring are in further rows, again one for each stage.
    """

    traced: int
    shown: tuple[int, ...]
    """For each stage, its state."""
    classes: int
    loses_ties: bool
    gains_ties: bool

    @classmethod
    def of(cls, process: Process, traced: int, classes: int) -> "PairLayout":
        rules = process.tie_rules
        rewires = any(rule.rewired_to for rule in rules)
        return cls(traced, shown_states(process), classes, bool(rules), rewires)

    @property
    def stages(self) -> int:
        return len(self.shown)

    @cached_property
    def states(self) -> int:
        return max(self.shown) + 1

    @property
    def columns(self) -> int:
        return self.states + self.loses_ties

    @cached_property
    def owners(self) -> tuple[int, ...]:
        """By row of the pairs, their owners' state."""
        return self.shown * (1 + self.gains_ties)

    @cached_property
    def rows_of(self) -> list[list[int]]:
        """By state."""
        return [np.flatnonzero(np.equal(self.owners, one)).tolist() for one in range(self.states)]

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.traced + (self.stages + 1) * self.classes + len(self.owners) * self.columns + 1

    def split(
        self, vector: NDArray[_Entry]
    ) -> tuple[NDArray[_Entry], NDArray[_Entry], NDArray[_Entry]]:
        """Views of the people by stage and class, of the pairs, and of the vacant places."""
        pairs_at = self.traced + self.stages * self.classes
        vacant_at = pairs_at + len(self.owners) * self.columns
        people = vector[self.traced : pairs_at].reshape(self.stages, self.classes)
        pairs = vector[pairs_at:vacant_at].reshape(len(self.owners), self.columns)
        return people, pairs, vector[vacant_at:CLUSTERING]

    def by_state(self, pairs: NDArray[_Entry]) -> NDArray[_Entry]:
        """The pairs with each state's rows added up."""
        return np.array([pairs[rows].sum(axis=0) for rows in self.rows_of], pairs.dtype)

"""The level `ode`: the homogeneous mean field, or its difference equations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from peerfield.data.network import Network
from peerfield.meanfield.equations import Equations, homogeneous
from peerfield.meanfield.level import OdeLevel
from peerfield.meanfield.solver import Solver
from peerfield.model.definition import Model
from peerfield.model.expression import Node
from peerfield.model.level import BaseLevel
from peerfield.model.protocols import Floats, Integers
from peerfield.model.simulator import ModelSimulator
from peerfield.support.errors import PeerfieldError

TOLERANCE = 1e-8


class OdeSimulator(ModelSimulator):
    def __init__(
        self,
        model: Model,
        network: Network | None = None,
        tolerance: float = TOLERANCE,
        persons: int = 1,
    ) -> None:
        """`persons` is how many people the initial sizes stand for, when it runs as a Level."""
        super().__init__(model)
        if not 1e-13 <= tolerance <= 1e-2:
            raise PeerfieldError(f"the tolerance must lie from 1e-13 to 1e-2, not {tolerance}.")
        self.network = network
        self.tolerance, self.persons = float(tolerance), persons

    def equations(self) -> Equations:
        return homogeneous(self.process, self.network)

    def unknowns(self, sizes: Floats) -> Floats:
        """The starting point for each row of initial sizes."""
        counters = np.zeros((len(sizes), len(self.process.counters)))
        return np.concatenate([sizes, counters], axis=1)

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        """Move random people between states, or with None in or out, in one row of unknowns."""
        for state, sign in ((source, -1), (target, 1)):
            if state is not None:
                vector[state] = max(vector[state] + sign * amount, 0)

    def recall(self, vector: Floats, memory: Mapping[str, Any], per_unit: float) -> None:
        """Take up what the level before this one knew beyond the sizes."""

    @cached_property
    def engine(self) -> Solver:
        return Solver(self.process, self.equations(), self.model.start, self.tolerance)

    def level(self) -> BaseLevel:
        return OdeLevel(self)

    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        constants = self.engine.constants(values, len(initial))
        return self.engine.solve(constants, self.unknowns(initial), self.model.start, times, out)

"""The level `ode`: the homogeneous mean field, or its difference equations."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from peerfield.core.features import Support, Usage, check_features
from peerfield.core.level import BaseLevel
from peerfield.core.model_simulator import BuildContext, Runs
from peerfield.data.networks.network import Network
from peerfield.meanfield import features
from peerfield.meanfield.cohorts import Cohorts
from peerfield.meanfield.equations import Equations, homogeneous
from peerfield.meanfield.level import OdeLevel
from peerfield.meanfield.simulator import Engine, EquationSimulator
from peerfield.meanfield.solvers.drift import Drift
from peerfield.meanfield.solvers.solver import Solver
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

TOLERANCE = 1e-8
"""The default relative error of a step."""
_FINEST_TOLERANCE = 1e-13  # Any finer would be lost in rounding.
_COARSEST_TOLERANCE = 1e-2


class OdeSimulator(EquationSimulator):
    """Its own unknowns are those of any cohorts. The other levels of equations build on it."""

    name = "ode"
    seconds_a_row = 1e-5
    support: ClassVar[Mapping[str, Support]] = features.ODE
    options: ClassVar[tuple[str, ...]] = ("tolerance",)

    def __init__(
        self,
        model: Model,
        network: Network | None = None,
        tolerance: float = TOLERANCE,
        persons: int = 1,
    ) -> None:
        """`persons` is how many people the initial sizes stand for, when it runs as a Level."""
        super().__init__(model)
        if not _FINEST_TOLERANCE <= tolerance <= _COARSEST_TOLERANCE:
            raise PeerfieldError(f"the tolerance must lie from 1e-13 to 1e-2, not {tolerance}.")
        self.network = network
        self.tolerance = float(tolerance)
        self.persons = persons
        self._adopt_model()

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        return cls(context.model, context.network, context.tolerance, context.agents)

    def with_model(self, model: Model) -> Self:
        other = super().with_model(model)
        other._adopt_model()
        return other

    def _adopt_model(self) -> None:
        self.cautions = check_features(self.name, self.support, self.model, self.network)
        self._divide_population()

    def _divide_population(self) -> None:
        """Find the cohorts or degree classes that this level follows."""
        if self.process.has_turnover and Usage.of(self.model, self.network).has_layers:
            raise PeerfieldError(
                f"the level {self.name} cannot hold births and deaths on layers of ties: nothing "
                "says which ties a newcomer gets. Give one network without layers."
            )
        self.cohorts = Cohorts.of(self.model, self.network)
        if self.cohorts:
            from peerfield.meanfield.cohort_accuracy import coarse_cells

            coarse = coarse_cells(self.name, self.model, self.network, self.cohorts)
            self.cautions = [*self.cautions, *self.cohorts.cautions(self.name), *coarse]

    def equations(self) -> Equations:
        """Those of a population that needs no `cohorts`."""
        return homogeneous(self.process, self.network)

    def drift(self) -> Drift:
        if self.cohorts is None:
            return Drift(self.process, self.equations())
        from peerfield.meanfield.cohort_drift import CohortDrift

        return CohortDrift(self.process, self.network, self.cohorts, self.observer.traced)

    def unknowns(self, sizes: Floats) -> Floats:
        totals = np.zeros((len(sizes), self.observer.traced - sizes.shape[1]))
        parts = [sizes, totals]
        if self.cohorts:
            parts.append(self.cohorts.unknowns(sizes, self.process.leaf_values({})))
        return np.concatenate(parts, axis=1)

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        if self.cohorts:
            assert source is not None  # Newcomers come by `add`.
            self.cohorts.shift(vector[self.observer.traced :], source, target, amount)
        if source is not None:
            vector[source] = max(vector[source] - amount, 0)
        if target is not None:
            vector[target] = max(vector[target] + amount, 0)

    def recall(self, vector: Floats, memory: Mapping[str, Any], persons_per_unit: float) -> None:
        """The homogeneous equations have only the sizes."""

    @cached_property
    def engine(self) -> Engine:
        return Solver(self.process, self.drift(), self.model.start, self.tolerance)

    def level(self) -> BaseLevel:
        return OdeLevel(self)

    def trace(self, runs: Runs) -> None:
        self.solve_runs(runs, runs.values)

"""The running totals of `accumulated` in the Mesa model."""

from typing import TYPE_CHECKING, Any

import numpy as np

from peerfield.agents.compiled.rules import AGENTS_PER_UNIT, integrand_routine, longest_panel
from peerfield.agents.compiled.totals import integrate
from peerfield.expressions.codegen import Compiled
from peerfield.support.arrays import Floats

if TYPE_CHECKING:
    from peerfield.agents.mesa.model import ContagionModel


class RunningTotals:
    """The world brings it up to date before any count or parameter changes."""

    def __init__(self, world: "ContagionModel") -> None:
        self.world = world
        self.time = world.now
        self._integrals = np.zeros(len(world.definition.process.integrands))
        self._code: Compiled | None = None

    def up_to_now(self) -> Floats:
        now = self.world.now
        if len(self._integrals) and now > self.time and not self.world.definition.step:
            self._add(self.time, now, longest_panel(self.world.definition))
        self.time = now
        return self._integrals

    def add_step(self, step: float) -> None:
        """In discrete time, the value as a step begins holds for all of it."""
        if len(self._integrals):
            self._add(self.world.now, self.world.now + step, 0.0)

    def _add(self, since: float, until: float, longest: float) -> None:
        world, process = self.world, self.world.definition.process
        self._code = self._code or Compiled([integrand_routine(process)])
        values = {**process.leaf_values(world.parameters), AGENTS_PER_UNIT: world.agents_per_unit}
        integrate(
            self._code.addresses[0],
            np.array(list(world.counts.values()), float),
            self._code.constants(values, 1)[0],
            float(since),
            float(until),
            longest,
            self._integrals,
            np.empty((5, len(self._integrals))),
        )

    def __getstate__(self) -> dict[str, Any]:
        """Machine code does not travel."""
        return {**vars(self), "_code": None}

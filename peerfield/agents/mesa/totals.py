"""The running totals of `accumulated` in the Mesa model."""

import numpy as np

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.integrals import (
    NO_PANELS,
    PANEL_NODES,
    integrand_routine,
    integrate,
    longest_panel,
)
from peerfield.agents.mesa.person import PersonModel
from peerfield.expressions.codegen import Compiled
from peerfield.support.arrays import Floats


class RunningTotals:
    """The model brings it up to date before any count or parameter changes."""

    def __init__(self, model: PersonModel) -> None:
        self.model = model
        self.time = model.now
        self._integrals = np.zeros(len(model.definition.process.integrands))
        self._code: Compiled | None = None

    def up_to_now(self) -> Floats:
        """The integral of each integrand."""
        now = self.model.now
        definition = self.model.definition
        if len(self._integrals) and now > self.time and not definition.step:
            self._add(self.time, now, longest_panel(definition))
        self.time = now
        return self._integrals

    def add_step(self, step: float) -> None:
        """In discrete time, the value as a step begins holds for all of it."""
        if len(self._integrals):
            self._add(self.model.now, self.model.now + step, NO_PANELS)

    def record(self) -> list[float]:
        """The model's record now, but for its subgroups: see `agents/records.py`."""
        return [*self.model.counts.values(), *self.model.moved, *self.up_to_now()]

    def _add(self, since: float, until: float, longest: float) -> None:
        model = self.model
        process = model.definition.process
        if self._code is None:
            self._code = Compiled([integrand_routine(process)])
        values = {**process.leaf_values(model.parameters), AGENTS_PER_UNIT: model.agents_per_unit}
        integrate(
            self._code.addresses[0],
            np.array(list(model.counts.values()), float),
            self._code.constants(values, 1)[0],
            float(since),
            float(until),
            longest,
            self._integrals,
            np.empty((PANEL_NODES, len(self._integrals))),
        )

    def __getstate__(self) -> dict[str, object]:
        """Machine code does not travel."""
        return {**vars(self), "_code": None}

"""The institution of a planned-behaviour model: what it can pay for in each period."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peerfield.core.budget import ROUNDING, Budget
from peerfield.expressions.tree import Node, Program
from peerfield.model.definition import Model
from peerfield.model.interventions import LEVEL, Lever
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError


class Spending:
    """The purchases of many populations at once. Costs are for each unit of `[states]`."""

    def __init__(self, model: Model, rows: int) -> None:
        self._model, self._interventions, self._rows = model, model.interventions, rows
        self._costs = {lever: Program([lever.cost]) for lever in self._interventions.levers}
        self.budget = Budget.empty(rows)
        self._steered = False
        self.support = np.zeros((rows, len(model.dynamics.aspects)))
        """What each aspect gains while the balance can pay `price` for one more adopter."""
        self.price = np.zeros(rows)

    def pay_from(self, budget: Budget) -> None:
        """Spend from a budget that someone else fills, in place of the model's income."""
        self.budget, self._steered = budget, True

    def open_period(
        self, period: int, inputs: Mapping[str, Any], persons: Floats, per_unit: Floats, whole: bool
    ) -> Iterator[tuple[Lever, Floats, Floats]]:
        """Yields each `raises` lever with the persons to reach and the level: all, or if too
        dear none.
        """
        interventions, values = self._interventions, self._model.process.leaf_values(inputs)
        if self._steered:
            pass
        elif interventions.income is None:
            self.budget.allow(np.inf)
        else:
            self.budget.collect(
                interventions, period, lambda node: Program([node]).on_arrays(values)[0]
            )
        self.support[:], self.price[:] = 0, 0
        for lever in interventions.levers:
            if lever.kind == "supports":
                level = self._within(lever.name, inputs[lever.name], 1)
                self.support[:, lever.aspects] += level[:, None]
                self.price += np.where(level > 0, self._cost(lever, level, values), 0) / per_unit
            elif lever.kind == "raises":
                share, level = (
                    self._within(name, inputs[name], 1)
                    for name in (f"{lever.name}_share", f"{lever.name}_level")
                )
                reached = (np.round(share * persons) if whole else share * persons) * (level > 0)
                bill = reached * self._cost(lever, level, values) / per_unit
                affordable = bill <= self.budget.balance * ROUNDING
                self.budget.pay(bill * affordable)
                yield lever, reached * affordable, level

    def payable(self) -> Floats:
        """How many more adopters the balance can pay support for."""
        return np.where(
            self.price > 0,
            self.budget.balance * ROUNDING / np.where(self.price > 0, self.price, 1),
            np.inf,
        )

    def _cost(self, lever: Lever, level: Floats, values: Mapping[Node, Any]) -> Floats:
        cost = self._costs[lever].on_arrays({**values, LEVEL: level})[0]
        return self._within(f"the cost of {lever.name}", cost, 1e300)

    def _within(self, name: str, value: Any, high: float) -> Floats:
        values = np.asarray(value + np.zeros(self._rows))
        if not (fits := (values >= 0) & (values <= high)).all():
            limits = f"lie from 0 to {high:g}" if high < 1e300 else "be zero or more"
            raise PeerfieldError(f"{name} must {limits}, but is {values[~fits][0]:g}.")
        return values

"""The institution of a planned-behaviour model: what it can pay for in each period."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerfield.core.budget import ROUNDING, Budget
from peerfield.expressions.tree import LeafValues, Program
from peerfield.model.definition import Model
from peerfield.model.interventions import STRENGTH, Lever
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError

_ANY_COST = 1e300  # It only has to be finite.


class Purchase(NamedTuple):
    """A `raises` lever that has been paid for. The arrays have an entry for each population."""

    lever: Lever
    reached: Floats
    """The persons to reach: all that were asked for, or none if that was too dear."""
    level: Floats


class Spending:
    """The purchases of many populations at once. Costs are for each unit of `[states]`."""

    def __init__(self, model: Model, rows: int) -> None:
        self._model = model
        self._interventions = model.interventions
        self._rows = rows
        self._costs = {lever: Program([lever.cost]) for lever in self._interventions.levers}
        self._collects_income = True
        self.budget = Budget.empty(rows)
        self.support = np.zeros((rows, len(model.dynamics.aspects)))
        """What each aspect gains while the balance can pay `price` for one more adopter."""
        self.price = np.zeros(rows)

    def pay_from(self, budget: Budget) -> None:
        """Spend from a budget that someone else fills, in place of the model's income."""
        self.budget = budget
        self._collects_income = False

    def open_period(
        self,
        period: int,
        inputs: Mapping[str, Numbers],
        persons: Floats,
        per_unit: Floats,
        whole_people: bool,
    ) -> list[Purchase]:
        """Collect the income, set the support, and pay for each `raises` lever in turn."""
        values = self._model.process.leaf_values(inputs)
        if self._collects_income:
            self._collect_income(period, values)
        self.support[:] = 0
        self.price[:] = 0
        purchases = []
        for lever in self._interventions.levers:
            if lever.kind == "supports":
                level = self._setting(lever.name, inputs)
                self.support[:, lever.aspects] += level[:, None]
                self.price += np.where(level > 0, self._cost(lever, level, values), 0) / per_unit
            elif lever.kind == "raises":
                share = self._setting(f"{lever.name}_share", inputs)
                level = self._setting(f"{lever.name}_level", inputs)
                asked = np.round(share * persons) if whole_people else share * persons
                asked = np.where(level > 0, asked, 0)
                bill = asked * self._cost(lever, level, values) / per_unit
                affordable = bill <= self.budget.balance * ROUNDING
                self.budget.pay(bill * affordable)
                purchases.append(Purchase(lever, asked * affordable, level))
        return purchases

    def payable(self) -> Floats:
        """How many more adopters the balance can pay support for."""
        costs_money = self.price > 0
        adopters = self.budget.balance * ROUNDING / np.where(costs_money, self.price, 1)
        return np.where(costs_money, adopters, np.inf)

    def pay_support(self, adopters: Numbers) -> None:
        self.budget.pay(adopters * self.price)

    def _collect_income(self, period: int, values: LeafValues) -> None:
        if self._interventions.income is None:
            self.budget.allow(np.inf)
        else:
            self.budget.collect(
                self._interventions, period, lambda node: Program([node]).on_arrays(values)[0]
            )

    def _setting(self, name: str, inputs: Mapping[str, Numbers]) -> Floats:
        return self._checked(name, inputs[name], 1, "lie from 0 to 1")

    def _cost(self, lever: Lever, level: Floats, values: LeafValues) -> Floats:
        cost = self._costs[lever].on_arrays({**values, STRENGTH: level})[0]
        return self._checked(f"the cost of {lever.name}", cost, _ANY_COST, "be zero or more")

    def _checked(self, name: str, value: Numbers, highest: float, rule: str) -> Floats:
        """The value for each population."""
        values = np.asarray(value + np.zeros(self._rows))
        fits = (values >= 0) & (values <= highest)
        if not fits.all():
            raise PeerfieldError(f"{name} must {rule}, but is {values[~fits][0]:g}.")
        return values

"""The one ledger: what an institution has, has received and has spent, in many runs at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from peerfield.expressions.tree import Node
from peerfield.model.interventions import Interventions
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

ROUNDING = 1 + 1e-12
"""A bill this little above the balance is the same sum, computed in another order."""


@dataclass(frozen=True, eq=False)
class Budget:
    """Its arrays change in place, so an engine and the institution that steers it can share one."""

    balance: Floats
    received: Floats
    spent: Floats

    @classmethod
    def empty(cls, rows: int) -> "Budget":
        return cls(np.zeros(rows), np.zeros(rows), np.zeros(rows))

    def row(self, index: int) -> "Budget":
        """A view of one run's money."""
        one = slice(index, index + 1)
        return Budget(self.balance[one], self.received[one], self.spent[one])

    def collect(
        self, interventions: Interventions, period: int, value: Callable[[Node], Floats]
    ) -> None:
        """Take in what falls due as this period opens. `value` evaluates a formula."""
        assert interventions.income is not None
        amount = np.zeros(len(self.balance))
        if payments := interventions.payments(period):
            amount += payments * _checked("the income", value(interventions.income))
        if period == 0:
            amount += _checked("the initial budget", value(interventions.initial_budget))
        self.balance[:] += amount
        self.received[:] += amount

    def allow(self, amount: Floats | float) -> None:
        """With no income to limit it: have this much, whatever was left."""
        self.balance[:] = amount
        self.received[:] = self.spent + amount

    def pay(self, bill: Floats) -> None:
        self.spent[:] += bill
        self.balance[:] = np.maximum(self.balance - bill, 0)


def _checked(what: str, amount: Floats) -> Floats:
    amounts = np.asarray(amount)
    wrong = amounts[~(amounts >= 0)]  # NaN is wrong too.
    if wrong.size:
        raise PeerfieldError(f"{what} must be zero or more, but is {wrong[0]:g}.")
    return amount

"""How a learned policy reads its observations, and how its outputs become an action.

A share alone hides the step from no case to one in a hundred, so a share that comes near zero is
also given by its logarithm and by whether it is zero.

A policy gives an *effort* for each lever, which is clipped to 0..1, so that all and nothing are
both easy to say. The money for a lever is the effort squared, times the most that the lever was
seen to take. That does not depend on what is left in the budget, as a share of it would.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerfield.expressions.kinds import share_of
from peerfield.support.arrays import Floats, Integers

MIDDLING_EFFORT = 0.4
"""Where learning begins, if not from a schedule."""


class Encoding(NamedTuple):
    """Its arrays are stored under these names among a policy's weights."""

    linear: Integers
    """The observations that are taken as they are."""
    logged: Integers
    floors: Floats
    """What is added to each of those before the logarithm."""
    zero_or_not: Integers
    centre: Floats
    spread: Floats
    most_money: Floats
    """For each funded lever."""
    whole_budget: Floats
    """The money that an observed budget of 1 stands for: one number."""

    @classmethod
    def among(cls, weights: Mapping[str, Floats]) -> "Encoding | None":
        """None for a policy of format 1."""
        if "most_money" not in weights:
            return None
        return cls._make(weights[name] for name in cls._fields)

    def raw_features(self, observations: Floats) -> Floats:
        logarithms = np.log(np.maximum(observations[:, self.logged], 0) + self.floors)
        positive = observations[:, self.zero_or_not] > 0
        return np.hstack([observations[:, self.linear], logarithms, positive])

    def features(self, observations: Floats) -> Floats:
        return (self.raw_features(observations) - self.centre) / self.spread

    def actions(self, efforts: Floats, observations: Floats) -> Floats:
        """From an effort for each funded lever, and then a strength for each adjustable one."""
        efforts = np.clip(efforts, 0, 1)
        funded = len(self.most_money)
        money = self.most_money * efforts[:, :funded] ** 2
        asked = money.sum(axis=1)
        available = np.maximum(observations[:, 0] * self.whole_budget, asked)
        shares = share_of(money, available[:, None])
        kept = 1 - share_of(asked, available)
        return np.column_stack([shares, kept, efforts[:, funded:]])

    def efforts_for(self, money: Floats, strengths: Floats) -> Floats:
        """The inverse of `actions`, for money that the budget can pay."""
        return np.hstack([np.sqrt(np.minimum(share_of(money, self.most_money), 1)), strengths])

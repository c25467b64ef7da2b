"""Who belongs to which group."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Flags, Integers

NO_GROUP = -1


class Grouping(NamedTuple):
    """One kind of group, such as households.

    Attributes
    ----------
    number : ndarray of int
        Each person's group, numbered from 0, or -1 for none.
    role : ndarray of str
        Each person's role in it, or an empty string.
    """

    number: NDArray[np.int32]
    role: NDArray[np.str_]

    def holders(self, role: str | None) -> Flags:
        """Who is in a group with this role; or with any, for None."""
        in_a_group = self.number >= 0
        return in_a_group if role is None else in_a_group & (self.role == role)

    def degrees(self, role: str | None) -> Integers:
        """How many others with this role are in each person's group."""
        holders = self.holders(role)
        # One more than there are groups, so that NO_GROUP indexes an empty one.
        sizes = np.bincount(self.number[holders], minlength=self.number.max() + 2)
        return np.asarray(sizes[self.number] - holders)

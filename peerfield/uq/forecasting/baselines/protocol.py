"""What a statistical baseline is given, and gives back."""

from collections.abc import Callable
from typing import NamedTuple

from peerfield.support.arrays import Floats


class Band(NamedTuple):
    """For each later time: the median, and the central 95 % of what will be observed."""

    median: Floats
    lower: Floats
    upper: Floats


Baseline = Callable[[Floats, Floats, Floats], Band]
"""From the times, their values and some later times. All times rise, perhaps with uneven gaps.

It raises `PeerfieldError` if the series is too short for it, or it cannot be fitted.
"""

"""What a statistical baseline is given, and gives back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError


class Band(NamedTuple):
    """For each later time: the median, and the central 95 % of what will be observed."""

    median: Floats
    lower: Floats
    upper: Floats


Baseline = Callable[[Floats, Floats, Floats], Band]
"""From the times, their values and some later times. All times rise, perhaps with uneven gaps.

It raises `PeerfieldError` if the series is too short for it, or it cannot be fitted.
"""


def require_values(values: Floats, least: int, method: str) -> None:
    """Refuse a series that is too short for a method, or holds what is not a number."""
    if len(values) < least:
        raise PeerfieldError(
            f"{method} needs at least {least} values, and the series has {len(values)}."
        )
    if not np.isfinite(values).all():
        raise PeerfieldError(f"{method} needs finite values. Leave out the times that have none.")

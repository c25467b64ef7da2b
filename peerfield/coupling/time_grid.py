"""The regular grid of times at which coupled levels meet."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from peerfield.support.errors import PeerfieldError

STEP_ROUNDING = 1e-7
"""A time within this share of a step from a grid point is on it."""


class Interval(NamedTuple):
    begin: float
    end: float
    ends_on_grid: bool


def positive_time(what: str, length: float) -> float:
    if not 0 < length < math.inf:
        raise PeerfieldError(f"{what} must be a positive length of time, not {length}.")
    return float(length)


def whole_steps(origin: float, step: float, time: float) -> int:
    """How many steps are complete at this time: `steps.steps_by`, without loading numba."""
    return math.floor((time - origin) / step + STEP_ROUNDING)


def intervals(since: float, until: float, origin: float, step: float) -> Iterator[Interval]:
    """The way from `since` to `until`, cut at each point of the grid."""
    slack = STEP_ROUNDING * step
    index = whole_steps(origin, step, since)
    begin = since
    while begin < until:
        index += 1
        grid_point = origin + index * step
        end = until if grid_point > until - slack else grid_point
        yield Interval(begin, end, grid_point <= until + slack)
        begin = end

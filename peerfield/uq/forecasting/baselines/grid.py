"""Put uneven times on a regular grid, on which the gaps are missing values."""

from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.uq.filters.timeline import typical_gap

_FINEST = 12
"""The most steps in a usual gap: the months of a year."""
_SLACKS = (1e-6, 0.11)
"""How far rounding may stretch a gap: not at all if possible, else as February is stretched."""
_MOST_STEPS = 100_000


class Grid(NamedTuple):
    """Times as numbers of steps."""

    places: np.ndarray
    """Of each value, in whole steps from the first."""
    ahead: Floats
    """Of each later time, in steps from the last value; perhaps between steps."""
    steps: np.ndarray
    """The whole steps after the last value that lie next to a later time."""
    usual_gap: int

    def means_at_later(self, changes: Floats) -> Floats:
        """From the expected changes since the last value, at `steps`."""
        return np.asarray(np.interp(self.ahead, np.append(0, self.steps), np.append(0, changes)))

    def variances_at_later(self, variances: Floats) -> Floats:
        """The data say nothing of what happens within a step, so the first keeps its variance."""
        return np.interp(self.ahead, self.steps, variances)


def regular_grid(times: Floats, later: Floats) -> Grid:
    """The coarsest grid that holds the times. If none does, they are rounded to the finest."""
    gaps = np.diff(times)
    relative = gaps / typical_gap(times)
    usual_gap = _steps_in_usual_gap(relative)
    places = np.append(0, np.cumsum(_whole(relative * usual_gap)))
    ahead = (later - times[-1]) * places[-1] / (times[-1] - times[0])
    if places[-1] + ahead.max(initial=0) > _MOST_STEPS:
        raise PeerfieldError(
            f"the series and its forecast span more than {_MOST_STEPS:,} steps. "
            "Forecast less far ahead, or leave out the earliest values."
        )
    steps = np.unique(np.concatenate([[1], np.floor(ahead), np.ceil(ahead)]).clip(min=1))
    return Grid(places.astype(int), ahead, steps.astype(int), usual_gap)


def _steps_in_usual_gap(relative: Floats) -> int:
    for slack in _SLACKS:
        for steps in range(1, _FINEST + 1):
            if np.all(np.abs(relative * steps / _whole(relative * steps) - 1) <= slack):
                return steps
    return _FINEST


def _whole(steps: Floats) -> Floats:
    # Rounded twice, so that the units of time do not decide which way a half goes.
    return np.maximum(1, np.rint(np.round(steps, 6)))

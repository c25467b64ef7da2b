"""The times that a forecast reports, and the origins of its backtests."""

import math

import numpy as np

from peerfield.simulation.running import output_times
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.uq.filters.timeline import typical_gap

LEAST_TIMES = 3
LEAST_BEFORE_ORIGIN = 4

_USUAL_STEPS = 5
_MOST_STEPS = 2000  # Ahead, in the data's usual gaps.
_LONGEST_UNIT_GAP = 10  # Up to this gap between surveys, each unit of time is reported.
_NEARLY = 0.1  # Of a step: months and years differ in length by less.


def usual_step(times: Floats) -> float:
    """The usual gap between these distinct times, evened out over those that are nearly as long."""
    gaps = np.diff(times)
    gap = typical_gap(times)
    return float(gaps[np.abs(gaps - gap) <= 2 * _NEARLY * gap].mean())


def last_time(times: Floats, ahead: float | None, until: float | None) -> float:
    """By default five gaps ahead; fewer for a short series, and a tenth of a long one."""
    if ahead is not None and until is not None:
        raise PeerfieldError("--ahead and --until both say where the forecast ends. Give one.")
    last = float(times[-1])
    step = usual_step(times)
    if until is None:
        if ahead is None:
            steps = (last - times[0]) / step
            ahead = step * min(math.ceil(steps / 2), max(_USUAL_STEPS, round(steps / 10)))
        if not 0 < ahead < math.inf:
            raise PeerfieldError(f"--ahead must be a positive length of time, not {ahead:g}.")
        until = last + ahead
    if not last < until < math.inf:
        raise PeerfieldError(f"--until must lie after the last observation, at {last:g}.")
    if until - last > _MOST_STEPS * step:
        raise PeerfieldError(
            f"the forecast would go {(until - last) / step:.0f} of the data's gaps ahead, over the "
            f"limit of {_MOST_STEPS:,}. The data end at {last:g} and are {step:.3g} apart, in the "
            "units of --ahead."
        )
    return until


def reported_times(times: Floats, until: float, every: float | None) -> Floats:
    """The observed times, with even steps in the gaps between them and on to `until`."""
    if every is None:
        step = usual_step(times)
        every = 1.0 if 1 - _NEARLY <= step <= _LONGEST_UNIT_GAP else step
    last = float(times[-1])
    later = output_times(last, until, every)[1:]
    earlier = -output_times(-last, -times[0], every)
    nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, earlier)]
    between = earlier[np.abs(earlier - nearest) > every / 2]
    return np.concatenate([np.union1d(times, between), later])


def origins_and_targets(times: Floats, ahead: float, count: int) -> dict[float, Floats]:
    """Up to `count` origins, each with the observed times at most `ahead` on, or else the next.

    They lie a horizon apart, so that no value is forecast twice, unless the series is too short.
    """
    spare = len(times) - LEAST_BEFORE_ORIGIN
    count = min(count, spare)
    if count < 1:
        return {}
    step = usual_step(times)
    reach = ahead + _NEARLY * step
    stride = max(min(math.floor(reach / step), spare // count), 1)
    targets = {}
    for cut in range(len(times) - count * stride, len(times), stride):
        origin = float(times[cut - 1])
        targets[origin] = times[cut : max(np.searchsorted(times, origin + reach), cut + 1)]
    return targets

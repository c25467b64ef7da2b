"""The clock of a discrete-time model, which every level must read alike.

Step `n` ends at `origin + n * step`. Both kernels allow for the rounding of that sum, so that
times which users write as decimals fall on the steps that they mean.
"""

import math

import numpy as np

from peerfield.support.jit import kernel

MOST_LEAVING = 1 + 1e-12
"""The most of a state that may leave in one step: everyone, give or take rounding."""
NEARLY_COMPLETE = 1e-7
"""A step that lacks less than this share of its length counts as complete."""

_SAME_TIME = 1e-12  # Relative.
_TICKS_PER_UNIT = 1e6  # Times are rounded to six decimals.
_LARGEST_ROUNDED = 1e9  # Beyond this, a float barely holds six decimals.
_ROUNDING_ERROR = 1e-9  # Of a step. A time that rounding would move further is left alone.


@kernel
def step_time(origin: float, step: float, taken: int) -> float:
    """The time after `taken` steps, rounded so that 3 * 0.1 is 0.3 and `t > 0.3` is false."""
    time = origin + taken * step
    if not abs(time) < _LARGEST_ROUNDED:
        return time
    rounded = math.floor(time * _TICKS_PER_UNIT + 0.5) / _TICKS_PER_UNIT
    return rounded if abs(rounded - time) < _ROUNDING_ERROR * step else time


@kernel
def steps_by(origin: float, step: float, time: float) -> int:
    """How many steps are complete at `time`."""
    return math.floor((time - origin) / step + NEARLY_COMPLETE)


@kernel
def is_due(time: float, until: float, origin: float) -> bool:
    """Whether what is set for `time` has happened at `until`, such as 0.1 + 0.2 at 0.3."""
    return time <= until + _SAME_TIME * max(abs(until), abs(origin))


@kernel
def steps_to_wait(time: float, step: float) -> float:
    """How many steps a time in a state takes: rounded up, and one at least."""
    return float(max(np.ceil(time / step - NEARLY_COMPLETE), 1.0))

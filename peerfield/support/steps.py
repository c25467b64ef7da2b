"""The clock of a discrete-time model, which every level must read alike."""

import math

from peerfield.support.jit import kernel

FULL = 1 + 1e-12
"""The most of a state that may leave in one step: everyone, give or take rounding."""


@kernel
def step_time(origin: float, step: float, taken: int) -> float:
    """The time after `taken` steps, rounded so that 3 * 0.1 is 0.3 and `t > 0.3` is false."""
    time = origin + taken * step
    rounded = math.floor(time * 1e6 + 0.5) / 1e6 if abs(time) < 1e9 else time
    return rounded if abs(rounded - time) < 1e-9 * step else time


@kernel
def steps_by(origin: float, step: float, time: float) -> int:
    """How many steps are complete at `time`."""
    return math.floor((time - origin) / step + 1e-7)

"""What the solvers share: how a row ends, and when a rate is really negative."""

from peerfield.support.arrays import Floats
from peerfield.support.jit import call, kernel

SOLVED = 0
FAILED = 1
"""A rate is negative or not finite, or the solution blows up. No other solver would do better."""
STIFF = 2
"""The steps are too short for an explicit method."""

HUGE = 1e150
"""A size that counts as having blown up. Its square is still a finite number."""

_NUDGE = 1e-6  # Of an unknown: a little more than the solver's error in it.
_MOST_NUDGED = 1000  # Enough for the states and counters. Cohorts would take too long.


@kernel
def has_bad_rates(
    derivative: int, t: float, y: Floats, constants: Floats, slope: Floats, scratch: Floats
) -> bool:
    """Fills `slope`. Rates that a nudge within the solver's error mends, as 1 - total / K, pass."""
    if call(derivative, t, y, constants, y, slope) == 0:
        return False
    for i in range(min(len(y), _MOST_NUDGED)):
        kept = y[i]
        for factor in (1 - _NUDGE, 1 + _NUDGE):
            y[i] = kept * factor
            faults = call(derivative, t, y, constants, y, scratch)
            y[i] = kept
            if faults == 0:
                return False
    return True

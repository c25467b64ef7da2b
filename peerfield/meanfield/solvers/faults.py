"""What the compiled solvers share: how a row ends, and when a rate is really negative."""

from peerfield.support.arrays import Floats
from peerfield.support.jit import call, kernel

SOLVED, STUCK, STIFF = 0, 1, 2
HUGE = 1e150

_NUDGE = 1e-6
_MOST_NUDGED = 1000  # Enough for the states and counters. Classes of people would take too long.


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

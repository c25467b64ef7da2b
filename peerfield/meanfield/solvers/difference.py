"""The compiled solver for difference equations."""

from peerfield.meanfield.solvers.faults import HUGE, SOLVED, STUCK, has_bad_rates
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import kernel
from peerfield.support.steps import step_time


@kernel
def step_rows(
    derivative: int,
    constants: Floats,
    unknowns: Floats,
    origin: float,
    step: float,
    first_step: int,
    steps_taken: Integers,
    out: Floats,
    status: Integers,
    stopped_at: Floats,
    work: Floats,
) -> None:
    """Step each row in place. Output `index` is taken after `steps_taken[index]` steps."""
    change = work[0]
    for row in range(len(unknowns)):
        y, taken = unknowns[row], first_step
        status[row] = SOLVED
        for index in range(len(steps_taken)):
            while taken < steps_taken[index] and status[row] == SOLVED:
                stopped_at[row] = t = step_time(origin, step, taken)
                failed = has_bad_rates(derivative, t, y, constants[row], change, work[1])
                for i in range(len(y)):
                    failed |= not abs(change[i]) < HUGE
                if failed:
                    status[row] = STUCK
                    break
                for i in range(len(y)):
                    y[i] = max(y[i] + step * change[i], 0.0)
                taken += 1
            for i in range(len(out)):
                out[i, row, index] = y[i]

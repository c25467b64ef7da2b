"""The kernel for difference equations: y(t + step) = y(t) + step * f(t, y), never below zero.

The arrays are:

- `constants[row]`: what the derivative needs of that row's parameter values.
- `unknowns[row]`: the starting point, and afterwards the last point reached.
- `output_steps[output]`: how many steps after `origin` each output is taken.
- `out[unknown, row, output]`: to fill, for the first unknowns.
- `status[row]` and `stopped_at[row]`: to fill, with how the row ended and its last step's time.
- `work`: room for two slopes.
"""

from peerfield.meanfield.solvers.faults import FAILED, HUGE, SOLVED, has_bad_rates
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
    output_steps: Integers,
    out: Floats,
    status: Integers,
    stopped_at: Floats,
    work: Floats,
) -> None:
    slope = work[0]
    scratch = work[1]
    for row in range(len(unknowns)):
        y = unknowns[row]
        taken = first_step
        status[row] = SOLVED
        for output in range(len(output_steps)):
            while taken < output_steps[output] and status[row] == SOLVED:
                t = step_time(origin, step, taken)
                stopped_at[row] = t
                failed = has_bad_rates(derivative, t, y, constants[row], slope, scratch)
                for i in range(len(y)):
                    failed |= not abs(slope[i]) < HUGE
                if failed:
                    status[row] = FAILED
                    break
                for i in range(len(y)):
                    y[i] = max(y[i] + step * slope[i], 0.0)
                taken += 1
            for i in range(len(out)):
                out[i, row, output] = y[i]

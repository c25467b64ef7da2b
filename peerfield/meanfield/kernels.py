"""The compiled solvers: Dormand-Prince 5(4) with dense output, and difference equations.

The coefficients and the test for stiffness are those of Hairer, Nørsett and Wanner,
Solving Ordinary Differential Equations I and II.
"""

import math

from peerfield.meanfield.jumps import resolution, smooth_until
from peerfield.model.protocols import Floats, Integers
from peerfield.support.jit import call, helper, inlined, kernel
from peerfield.support.steps import step_time

SOLVED, STUCK, STIFF = 0, 1, 2
WORK_ROWS = 10
HUGE = 1e150

_MOST_STEPS = 1_000_000
_STIFF_STEPS = 20_000  # An explicit solver with fewer steps to go is still quicker than scipy.
_NUDGE = 1e-6


@kernel
def solve_rows(
    derivative: int,
    constants: Floats,
    unknowns: Floats,
    steady: int,
    start: float,
    times: Floats,
    tolerance: float,
    longest_step: float,
    out: Floats,
    status: Integers,
    stopped_at: Floats,
    work: Floats,
) -> None:
    """Solve each row in place. `steady` is 0 if no rate jumps."""
    for row in range(len(unknowns)):
        status[row], stopped_at[row] = _solve(
            derivative,
            steady,
            constants[row],
            unknowns[row],
            start,
            times,
            tolerance,
            longest_step,
            out,
            row,
            work,
        )


@kernel
def error_floor(y: Floats) -> float:
    """Errors are relative down to this size, which lies well below the smallest seed group."""
    smallest, largest = math.inf, 0.0
    for size in y:
        if size > 0:
            smallest, largest = min(smallest, size), max(largest, size)
    return 1e-3 * max(smallest, 1e-30 * largest) if largest > 0 else 1e-6


@kernel
def truly_negative(
    derivative: int, t: float, y: Floats, constants: Floats, scratch: Floats
) -> bool:
    """False if a nudge within the solver's error mends the rates, as with 1 - total / K."""
    for i in range(len(y)):
        kept = y[i]
        for factor in (1 - _NUDGE, 1 + _NUDGE):
            y[i] = kept * factor
            faults = call(derivative, t, y, constants, y, scratch)
            y[i] = kept
            if faults == 0:
                return False
    return True


@inlined
def _fails(
    derivative: int, t: float, y: Floats, constants: Floats, out: Floats, scratch: Floats
) -> bool:
    if call(derivative, t, y, constants, y, out) == 0:
        return False
    return truly_negative(derivative, t, y, constants, scratch)


@inlined
def _try_step(
    derivative: int, constants: Floats, y: Floats, t: float, h: float, work: Floats
) -> float:
    """Fill the stages. Returns the time of a stage whose rates are bad, or else NaN."""
    k1, k2, k3, k4, k5, k6, k7 = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    point, new, scratch = work[7], work[8], work[9]
    n = len(y)
    for i in range(n):
        point[i] = y[i] + h * (1 / 5) * k1[i]
    if _fails(derivative, t + h / 5, point, constants, k2, scratch):
        return t + h / 5
    for i in range(n):
        point[i] = y[i] + h * (3 / 40) * k1[i] + h * (9 / 40) * k2[i]
    if _fails(derivative, t + h * 0.3, point, constants, k3, scratch):
        return t + h * 0.3
    for i in range(n):
        point[i] = y[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i]) + h * (32 / 9) * k3[i]
    if _fails(derivative, t + h * 0.8, point, constants, k4, scratch):
        return t + h * 0.8
    for i in range(n):
        earlier = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i]
        point[i] = y[i] + h * earlier - h * (212 / 729) * k4[i]
    if _fails(derivative, t + h * (8 / 9), point, constants, k5, scratch):
        return t + h * (8 / 9)
    for i in range(n):
        earlier = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i] + 49 / 176 * k4[i]
        point[i] = y[i] + h * earlier - h * (5103 / 18656) * k5[i]
    if _fails(derivative, t + h, point, constants, k6, scratch):
        return t + h
    for i in range(n):
        earlier = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i] - 2187 / 6784 * k5[i]
        new[i] = y[i] + h * earlier + h * (11 / 84) * k6[i]
    if _fails(derivative, t + h, new, constants, k7, scratch):
        for i in range(n):
            point[i] = new[i]
        return t + h
    return math.nan


@inlined
def _squared_error(y: Floats, h: float, tolerance: float, floor: float, work: Floats) -> float:
    """Over 1 if the step must be redone."""
    total = 0.0
    for i in range(len(y)):
        error = (
            71 / 57600 * work[0, i]
            - 71 / 16695 * work[2, i]
            + 71 / 1920 * work[3, i]
            - 17253 / 339200 * work[4, i]
            + 22 / 525 * work[5, i]
            - 1 / 40 * work[6, i]
        )
        total += (error / (floor + max(abs(y[i]), abs(work[8, i])))) ** 2
    return total * (h / tolerance) ** 2 / len(y)


@inlined
def _interpolate(
    y: Floats,
    t: float,
    h: float,
    times: Floats,
    first: int,
    last: int,
    out: Floats,
    row: int,
    work: Floats,
) -> None:
    per_step = 1 / h
    for i in range(len(out)):
        rise = work[8, i] - y[i]
        bend = h * work[0, i] - rise
        twist = rise - h * work[6, i] - bend
        rest = h * (
            -12715105075 / 11282082432 * work[0, i]
            + 87487479700 / 32700410799 * work[2, i]
            - 10690763975 / 1880347072 * work[3, i]
            + 701980252875 / 199316789632 * work[4, i]
            - 1453857185 / 822651844 * work[5, i]
            + 69997945 / 29380423 * work[6, i]
        )
        for index in range(first, last):
            x = (times[index] - t) * per_step
            value = y[i] + x * (rise + (1 - x) * (bend + x * (twist + (1 - x) * rest)))
            out[i, row, index] = max(value, 0.0)


@helper
def _at_stability_limit(h: float, work: Floats) -> bool:
    slope_gap = point_gap = 0.0
    for i in range(work.shape[1]):
        slope_gap += (work[6, i] - work[5, i]) ** 2
        point_gap += (work[8, i] - work[7, i]) ** 2
    return h * h * slope_gap > 2.5**2 * point_gap


@inlined
def _first_step(y: Floats, slope: Floats, tolerance: float, floor: float) -> float:
    fastest = 1e-300
    for i in range(len(y)):
        fastest = max(fastest, abs(slope[i]) / (floor + abs(y[i])))
    return float(3 * tolerance**0.2 / fastest)


@helper
def _solve(
    derivative: int,
    steady: int,
    constants: Floats,
    y: Floats,
    t: float,
    times: Floats,
    tolerance: float,
    longest_step: float,
    out: Floats,
    row: int,
    work: Floats,
) -> tuple[int, float]:
    end, finest = times[-1], resolution(t, times[-1])
    floor = error_floor(y)
    written = steps = stiff_steps = 0
    while True:  # Once for each stretch between jumps.
        while written < len(times) and times[written] <= t:
            for i in range(len(out)):
                out[i, row, written] = max(y[i], 0.0)
            written += 1
        if written == len(times):
            return SOLVED, end
        stop = smooth_until(steady, constants, t, end, work[9]) if steady else end
        if _fails(derivative, t, y, constants, work[0], work[9]):
            return STUCK, t
        h = max(_first_step(y, work[0], tolerance, floor), 1e3 * finest)
        while t < stop:
            steps += 1
            if steps > _MOST_STEPS:
                return STIFF, t
            h = min(h, longest_step)
            next_t = stop if t + 1.01 * h >= stop else t + h
            h = next_t - t
            bad_time = _try_step(derivative, constants, y, t, h, work)
            error = (
                _squared_error(y, h, tolerance, floor, work) if math.isnan(bad_time) else math.nan
            )
            if not error <= 1:
                if h > 4 * finest:
                    # Halving a step with bad rates homes in on the time at which they turn bad.
                    h *= 0.5 if math.isnan(error) else max(0.1, 0.9 * error**-0.1)
                    continue
                if math.isnan(bad_time):
                    return (STUCK if math.isnan(error) else STIFF), t
                for i in range(len(y)):
                    y[i] = work[7, i]
                return STUCK, bad_time
            reached = written
            while reached < len(times) and times[reached] <= next_t:
                reached += 1
            if reached > written:
                _interpolate(y, t, h, times, written, reached, out, row, work)
                written = reached
            if steps > 200 and end - t > _STIFF_STEPS * h:
                stiff_steps = (
                    stiff_steps + 4 if _at_stability_limit(h, work) else max(stiff_steps - 1, 0)
                )
                if stiff_steps > 100:
                    return STIFF, t
            t, largest = next_t, 0.0
            for i in range(len(y)):
                y[i], work[0, i] = work[8, i], work[6, i]
                largest = max(largest, y[i])
            if largest > HUGE:
                return STUCK, t
            h = max(h * min(10.0, 0.9 * (error + 1e-30) ** -0.1), 2 * finest)
        if stop < end:
            steps += 10
            if steps > _MOST_STEPS:
                return STUCK, t
            t = stop + 2 * finest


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
    """Difference equations, in place. Output `index` is taken after `steps_taken[index]` steps."""
    change = work[0]
    for row in range(len(unknowns)):
        y, taken = unknowns[row], first_step
        status[row] = SOLVED
        for index in range(len(steps_taken)):
            while taken < steps_taken[index] and status[row] == SOLVED:
                stopped_at[row] = t = step_time(origin, step, taken)
                failed = _fails(derivative, t, y, constants[row], change, work[1])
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

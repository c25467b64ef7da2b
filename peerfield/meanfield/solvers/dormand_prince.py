"""The adaptive Runge-Kutta method of Dormand and Prince, of order 5(4), on many rows at once.

The method is from Dormand and Prince (1980), "A family of embedded Runge-Kutta formulae". Step
size control and dense output follow Hairer, Nørsett and Wanner, Solving Ordinary Differential
Equations I (II.4 to II.6), and the test for stiffness follows their volume II (IV.2).

lanes.py says what each array holds. As in those books, `h` is the step and `k` the stages' slopes.
"""

import math
from typing import NamedTuple

from peerfield.expressions.codegen import LANES
from peerfield.meanfield.solvers.faults import FAILED, HUGE, SOLVED, STIFF, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution
from peerfield.meanfield.solvers.lanes import (
    RUNNING,
    Job,
    Lanes,
    finish_row,
    lanes_for,
    load_row,
    move_lane,
    plan_step,
    restart,
    store_point,
)
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, helper, inlined, kernel
from peerfield.support.reference import refer

Weights = tuple[float, ...]


class ButcherTableau(NamedTuple):
    c: Weights
    """How far into the step each stage lies."""
    a: tuple[Weights, ...]
    """For each stage, the weights of the earlier slopes. The last stage is the solution."""
    b_error: Weights
    """The weights of the solution of order 5, less those of order 4."""
    b_dense: Weights
    """The weights of the quartic term that dense output adds to Hermite's cubic."""


TABLEAU = ButcherTableau(
    c=(0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0),
    a=(
        (0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        (1 / 5, 0.0, 0.0, 0.0, 0.0, 0.0),
        (3 / 40, 9 / 40, 0.0, 0.0, 0.0, 0.0),
        (44 / 45, -56 / 15, 32 / 9, 0.0, 0.0, 0.0),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0.0, 0.0),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0.0),
        (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    b_error=(71 / 57600, 0.0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
    b_dense=(
        -12715105075 / 11282082432,
        0.0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ),
)
_STAGES = len(TABLEAU.c)
_LAST = _STAGES - 1

# Step size control. The first two are the defaults of Hairer's DOPRI5.
_SAFETY = 0.9
_LARGEST_STEP_FACTOR = 10.0
_SMALLEST_STEP_FACTOR = 0.1
_LEAST_ERROR = 1e-30  # So that an exact step gives a finite factor.
_MOST_STEPS = 1_000_000

# The method is stable while the step times the largest eigenvalue is under about 3.3. Steps that
# stability limits hover around that, so the test takes a lower value and keeps a score.
_STABILITY_LIMIT = 2.5
_POINTS_AT_LIMIT = 4  # Any other step takes one point off.
_STIFF_SCORE = 100
_STEPS_BEFORE_TESTING = 200
_AFFORDABLE_STEPS = 20_000  # With fewer steps to go, this solver is still quicker than LSODA.

_BLOW_UP_TIME = 1e5  # Growth by a factor of e within so many times the resolution of time.


def solve(job: Job) -> None:
    _solve(job, lanes_for(job, _STAGES))


@kernel
def _solve(job: Job, lanes: Lanes) -> None:
    job = refer(job)
    lanes = refer(lanes)
    active = 0
    next_row = 0
    while True:
        while active < LANES and next_row < len(job.unknowns):
            if load_row(job, lanes, active, next_row):
                active += 1
            next_row += 1
        if active == 0:
            return
        _try_steps(job, lanes, active)
        _estimate_errors(job, lanes, active)
        for lane in range(active - 1, -1, -1):
            status = _conclude_step(job, lanes, lane)
            if status != RUNNING:
                finish_row(job, lanes, lane, status)
                active -= 1
                move_lane(lanes, active, lane)


@inlined
def _weighted_slope(weights: Weights, k: Floats, i: int, lane: int) -> float:
    """Of the first six stages. The weights are constants once inlined, so the tests are free."""
    slope: float = weights[0] * k[0, i, lane]
    if weights[1] != 0:
        slope += weights[1] * k[1, i, lane]
    if weights[2] != 0:
        slope += weights[2] * k[2, i, lane]
    if weights[3] != 0:
        slope += weights[3] * k[3, i, lane]
    if weights[4] != 0:
        slope += weights[4] * k[4, i, lane]
    if weights[5] != 0:
        slope += weights[5] * k[5, i, lane]
    return slope


@inlined
def _weighted_slope_of_all(weights: Weights, k: Floats, i: int, lane: int) -> float:
    return _weighted_slope(weights, k, i, lane) + weights[_LAST] * float(k[_LAST, i, lane])


@inlined
def _stage(job: Job, lanes: Lanes, active: int, stage: int) -> None:
    # Loops over lanes vectorise only if their arrays are local variables.
    points = lanes.points
    k = lanes.slopes
    t = lanes.time
    h = lanes.step
    stage_time = lanes.stage_time
    faults = lanes.faults
    weights = TABLEAU.a[stage]
    node = TABLEAU.c[stage]
    size = points.shape[1]
    for i in range(size):
        for lane in range(active):
            slope = _weighted_slope(weights, k, i, lane)
            points[stage, i, lane] = points[0, i, lane] + h[lane] * slope
    for lane in range(active):
        stage_time[lane] = t[lane] + node * h[lane]
    call(job.in_lanes, active, points[stage], lanes.constants, stage_time, k[stage])
    for lane in range(active):
        earlier = faults[lane] if stage > 1 else 0.0
        faults[lane] = k[stage, size, lane] + earlier


@helper
def _try_steps(job: Job, lanes: Lanes, active: int) -> None:
    """Stage 0 is the last of the step before. A loop would hide the weights from the compiler."""
    _stage(job, lanes, active, 1)
    _stage(job, lanes, active, 2)
    _stage(job, lanes, active, 3)
    _stage(job, lanes, active, 4)
    _stage(job, lanes, active, 5)
    _stage(job, lanes, active, 6)


@helper
def _estimate_errors(job: Job, lanes: Lanes, active: int) -> None:
    """Fill `lanes.error` and `lanes.step_factor`."""
    points = lanes.points
    k = lanes.slopes
    h = lanes.step
    floor = lanes.floor
    error = lanes.error
    step_factor = lanes.step_factor
    for lane in range(active):
        error[lane] = 0
    for i in range(points.shape[1]):
        for lane in range(active):
            difference = _weighted_slope_of_all(TABLEAU.b_error, k, i, lane)
            size = max(abs(points[0, i, lane]), abs(points[_LAST, i, lane]))
            error[lane] += (difference / (floor[lane] + size)) ** 2
    scale = 1 / (job.tolerance**2 * points.shape[1])
    for lane in range(active):
        error[lane] *= scale * h[lane] ** 2
        # The power -3/32 is close to the ideal -1/10, and needs only square roots.
        root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(error[lane] + _LEAST_ERROR))))
        step_factor[lane] = _SAFETY / (root * math.sqrt(root))


@inlined
def _conclude_step(job: Job, lanes: Lanes, lane: int) -> int:
    """Accept or reject the step that was tried, and plan the next. Returns the row's status."""
    progress = lanes.progress[lane]
    progress["steps"] += 1
    if progress["steps"] > _MOST_STEPS:
        return STIFF
    bad_stage = _first_bad_stage(job, lanes, lane) if lanes.faults[lane] else 0
    if bad_stage == 0 and lanes.error[lane] <= 1:
        return _accept_step(job, lanes, lane)
    return _reject_step(job, lanes, lane, bad_stage)


@inlined
def _accept_step(job: Job, lanes: Lanes, lane: int) -> int:
    progress = lanes.progress[lane]
    points = lanes.points
    k = lanes.slopes
    end = job.times[-1]
    finest = resolution(job.start, end)
    if job.times[progress["written"]] <= progress["step_end"]:
        _write_outputs(job, lanes, lane)
    if _proves_stiff(lanes, lane, end):
        return STIFF

    lanes.time[lane] = progress["step_end"]
    largest = 0.0
    for i in range(points.shape[1]):
        points[0, i, lane] = points[_LAST, i, lane]
        k[0, i, lane] = k[_LAST, i, lane]
        largest = max(largest, points[_LAST, i, lane])
    if largest > HUGE:
        return FAILED

    if progress["step_end"] < progress["smooth_until"]:
        factor = min(_LARGEST_STEP_FACTOR, lanes.step_factor[lane])
        plan_step(job, lanes, lane, max(lanes.step[lane] * factor, 2 * finest))
        return RUNNING
    if progress["step_end"] >= end:
        return SOLVED
    lanes.time[lane] += 2 * finest  # Past the jump.
    return restart(job, lanes, lane)


@inlined
def _reject_step(job: Job, lanes: Lanes, lane: int, bad_stage: int) -> int:
    h = lanes.step[lane]
    finest = resolution(job.start, job.times[-1])
    has_bad_values = bad_stage != 0 or math.isnan(lanes.error[lane])
    if h > 4 * finest:
        # Halving a step with bad rates homes in on the time at which they turn bad.
        factor = 0.5 if has_bad_values else max(_SMALLEST_STEP_FACTOR, lanes.step_factor[lane])
        plan_step(job, lanes, lane, h * factor)
        return RUNNING

    # No step can be shorter. End at the point that shows why.
    lanes.time[lane] += TABLEAU.c[bad_stage] * h
    for i in range(lanes.points.shape[1]):
        lanes.points[0, i, lane] = lanes.points[bad_stage, i, lane]
    if has_bad_values or _blows_up(lanes, lane, finest):
        return FAILED
    return STIFF


@helper
def _first_bad_stage(job: Job, lanes: Lanes, lane: int) -> int:
    """The first stage whose rates are really bad, or else 0: the step's start is always sound."""
    row = lanes.progress[lane]["row"]
    y = job.unknowns[row]
    constants = job.constants[row]
    for stage in range(1, _STAGES):
        t = lanes.time[lane] + TABLEAU.c[stage] * lanes.step[lane]
        store_point(job, lanes, stage, lane)
        if has_bad_rates(job.derivative, t, y, constants, lanes.scratch[0], lanes.scratch[1]):
            return stage
    return 0


@inlined
def _write_outputs(job: Job, lanes: Lanes, lane: int) -> None:
    """Dense output, at each output time that lies within the step."""
    progress = lanes.progress[lane]
    row = progress["row"]
    times = job.times
    out = job.out
    k = lanes.slopes
    t = lanes.time[lane]
    h = lanes.step[lane]
    per_step = 1 / h
    first = progress["written"]
    last = first
    while last < len(times) and times[last] <= progress["step_end"]:
        last += 1
    progress["written"] = last
    for i in range(len(out)):
        y = lanes.points[0, i, lane]
        linear = lanes.points[_LAST, i, lane] - y
        quadratic = h * k[0, i, lane] - linear
        cubic = linear - h * k[_LAST, i, lane] - quadratic
        quartic = h * _weighted_slope_of_all(TABLEAU.b_dense, k, i, lane)
        index = first
        while index < last:
            x = (times[index] - t) * per_step
            value = y + x * (linear + (1 - x) * (quadratic + x * (cubic + (1 - x) * quartic)))
            out[i, row, index] = max(value, 0.0)
            index += 1


@inlined
def _proves_stiff(lanes: Lanes, lane: int, end: float) -> bool:
    """Score an accepted step, and say whether the row is better left to a stiff solver."""
    progress = lanes.progress[lane]
    is_slow = end - lanes.time[lane] > _AFFORDABLE_STEPS * lanes.step[lane]
    if progress["steps"] <= _STEPS_BEFORE_TESTING or not is_slow:
        return False
    if _at_stability_limit(lanes, lane):
        progress["stiffness"] += _POINTS_AT_LIMIT
    else:
        progress["stiffness"] = max(progress["stiffness"] - 1, 0)
    return bool(progress["stiffness"] > _STIFF_SCORE)


@helper
def _at_stability_limit(lanes: Lanes, lane: int) -> bool:
    """The last two stages lie at one time, so their gaps estimate the largest eigenvalue."""
    slope_gap = 0.0
    point_gap = 0.0
    for i in range(lanes.points.shape[1]):
        slope_gap += (lanes.slopes[_LAST, i, lane] - lanes.slopes[_LAST - 1, i, lane]) ** 2
        point_gap += (lanes.points[_LAST, i, lane] - lanes.points[_LAST - 1, i, lane]) ** 2
    return bool(lanes.step[lane] ** 2 * slope_gap > _STABILITY_LIMIT**2 * point_gap)


@helper
def _blows_up(lanes: Lanes, lane: int, finest: float) -> bool:
    """Whether the total has grown, and now does so too fast for any step to follow.

    A stiff solver can cross a very fast move between states, or a rate that is huge from the
    start, but would only follow this to the same end.
    """
    total = 0.0
    growth = 0.0
    for i in range(lanes.points.shape[1]):
        total += abs(lanes.points[0, i, lane])
        growth += lanes.slopes[0, i, lane]
    has_grown = total > 2 * lanes.progress[lane]["initial_total"]
    return bool(has_grown and growth * _BLOW_UP_TIME * finest > total)

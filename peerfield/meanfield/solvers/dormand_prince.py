"""The compiled adaptive solver: Dormand-Prince 5(4) with dense output, on many rows at once.

Each row rides in a *lane* with its own time and step size. Lanes take their steps together, so
that the processor can work on several at a time, but never affect each other's numbers.
The coefficients and the test for stiffness are those of Hairer, Nørsett and Wanner, Solving
Ordinary Differential Equations I and II.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.expressions.codegen import LANES
from peerfield.meanfield.solvers.faults import HUGE, SOLVED, STIFF, STUCK, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution, smooth_until
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import call, helper, inlined, kernel
from peerfield.support.reference import refer

_GOING = -1
_MOST_STEPS = 1_000_000
_STIFF_STEPS = 20_000  # An explicit solver with fewer steps to go is still quicker than scipy.
_BLOW_UP_TICKS = 1e5  # Growth by a factor of e within so many of the clock's finest steps.

_Weights = tuple[float, float, float, float, float, float]
_NODES = (0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_TIME, _STEP, _FLOOR, _FAULTS, _ERROR, _GROWTH, _STAGE_TIME = range(7)
_RIDER = np.dtype(
    [
        ("row", int),
        ("written", int),
        ("steps", int),
        ("stiff", int),
        ("stop", float),
        ("next", float),
        ("first_total", float),
    ],
    align=True,
)


class Job(NamedTuple):
    derivative: int
    in_lanes: int
    steady: int
    """0 if no rate jumps."""
    constants: Floats
    unknowns: Floats
    """By row: the starting point, and afterwards the last point reached."""
    start: float
    times: Floats
    tolerance: float
    longest_step: float
    out: Floats
    status: Integers
    stopped_at: Floats


class Lanes(NamedTuple):
    rider: NDArray[Any]
    clock: Floats
    constants: Floats
    points: Floats
    """By stage, unknown and lane. Stage 0 is where the step begins, and stage 6 where it ends."""
    slopes: Floats
    """Likewise, with the number of bad rates after the unknowns."""
    scratch: Floats


def solve(job: Job) -> None:
    size = job.unknowns.shape[1]
    lanes = Lanes(
        np.zeros(LANES, _RIDER),
        np.zeros((7, LANES)),
        np.zeros((job.constants.shape[1], LANES)),
        np.zeros((7, size, LANES)),
        np.zeros((7, size + 1, LANES)),
        np.zeros((2, size)),
    )
    _solve(job, lanes)


@kernel
def error_floor(y: Floats) -> float:
    """Errors are relative down to this size, which lies well below the smallest seed group."""
    smallest, largest = math.inf, 0.0
    for size in y:
        if size > 0:
            smallest, largest = min(smallest, size), max(largest, size)
    return 1e-3 * max(smallest, 1e-30 * largest) if largest > 0 else 1e-6


@kernel
def _solve(job: Job, lanes: Lanes) -> None:
    job, lanes = refer(job), refer(lanes)
    active = waiting = 0
    while True:
        while active < LANES and waiting < len(job.unknowns):
            active += _board(job, lanes, active, waiting)
            waiting += 1
        if active == 0:
            return
        _try_steps(job, lanes, active)
        _estimate_errors(job, lanes, active)
        for lane in range(active - 1, -1, -1):
            status = _conclude_step(job, lanes, lane)
            if status != _GOING:
                _alight(job, lanes, lane, status)
                active -= 1
                _move_lane(lanes, active, lane)


@helper
def _board(job: Job, lanes: Lanes, lane: int, row: int) -> bool:
    rider = lanes.rider[lane]
    rider["row"] = row
    rider["written"] = rider["steps"] = rider["stiff"] = 0
    lanes.clock[_TIME, lane], lanes.clock[_FLOOR, lane] = job.start, error_floor(job.unknowns[row])
    for i in range(job.constants.shape[1]):
        lanes.constants[i, lane] = job.constants[row, i]
    for i in range(job.unknowns.shape[1]):
        lanes.points[0, i, lane] = job.unknowns[row, i]
    status = _begin_stretch(job, lanes, lane)
    if status != _GOING:
        _alight(job, lanes, lane, status)
    return status == _GOING


@inlined
def _gather(job: Job, lanes: Lanes, stage: int, lane: int) -> None:
    """Copy a stage's point to the lane's row of `unknowns`."""
    for i in range(job.unknowns.shape[1]):
        job.unknowns[lanes.rider[lane]["row"], i] = lanes.points[stage, i, lane]


@inlined
def _alight(job: Job, lanes: Lanes, lane: int, status: int) -> None:
    row = lanes.rider[lane]["row"]
    _gather(job, lanes, 0, lane)
    job.status[row], job.stopped_at[row] = status, lanes.clock[_TIME, lane]


@inlined
def _move_lane(lanes: Lanes, old: int, new: int) -> None:
    lanes.rider[new] = lanes.rider[old]
    for i in (_TIME, _STEP, _FLOOR):
        lanes.clock[i, new] = lanes.clock[i, old]
    for i in range(len(lanes.constants)):
        lanes.constants[i, new] = lanes.constants[i, old]
    for i in range(lanes.points.shape[1]):
        lanes.points[0, i, new], lanes.slopes[0, i, new] = (
            lanes.points[0, i, old],
            lanes.slopes[0, i, old],
        )


@helper
def _begin_stretch(job: Job, lanes: Lanes, lane: int) -> int:
    """Start afresh, at the beginning or just after a jump."""
    rider, t, end = lanes.rider[lane], lanes.clock[_TIME, lane], job.times[-1]
    _gather(job, lanes, 0, lane)
    y, constants, slope = job.unknowns[rider["row"]], job.constants[rider["row"]], lanes.scratch[0]
    while job.times[rider["written"]] <= t:
        for i in range(len(job.out)):
            job.out[i, rider["row"], rider["written"]] = max(y[i], 0.0)
        rider["written"] += 1
        if rider["written"] == len(job.times):
            return SOLVED
    rider["stop"] = smooth_until(job.steady, constants, t, end, slope) if job.steady else end
    if has_bad_rates(job.derivative, t, y, constants, slope, lanes.scratch[1]):
        return STUCK
    fastest = 1e-300
    rider["first_total"] = 0.0
    for i in range(len(y)):
        rider["first_total"] += abs(y[i])
        lanes.slopes[0, i, lane] = slope[i]
        fastest = max(fastest, abs(slope[i]) / (lanes.clock[_FLOOR, lane] + abs(y[i])))
    _plan_step(
        job, lanes, lane, max(3 * job.tolerance**0.2 / fastest, 1e3 * resolution(job.start, end))
    )
    return _GOING


@inlined
def _plan_step(job: Job, lanes: Lanes, lane: int, step: float) -> None:
    rider, t = lanes.rider[lane], lanes.clock[_TIME, lane]
    step = min(step, job.longest_step)
    rider["next"] = rider["stop"] if t + 1.01 * step >= rider["stop"] else t + step
    lanes.clock[_STEP, lane] = rider["next"] - t


@inlined
def _stage(job: Job, lanes: Lanes, active: int, stage: int, weights: _Weights) -> None:
    clock, points, k = lanes.clock, lanes.points, lanes.slopes
    size = points.shape[1]
    for i in range(size):
        for lane in range(active):
            slope = weights[0] * k[0, i, lane]
            # `stage` is a constant once this is inlined, so the tests cost nothing.
            slope += weights[1] * k[1, i, lane] if 1 < stage < 6 else -0.0
            slope += weights[2] * k[2, i, lane] if stage > 2 else -0.0
            slope += weights[3] * k[3, i, lane] if stage > 3 else -0.0
            slope += weights[4] * k[4, i, lane] if stage > 4 else -0.0
            slope += weights[5] * k[5, i, lane] if stage > 5 else -0.0
            points[stage, i, lane] = points[0, i, lane] + clock[_STEP, lane] * slope
    node = _NODES[stage]
    for lane in range(active):
        clock[_STAGE_TIME, lane] = clock[_TIME, lane] + node * clock[_STEP, lane]
    call(job.in_lanes, active, points[stage], lanes.constants, clock[_STAGE_TIME], k[stage])
    for lane in range(active):
        clock[_FAULTS, lane] = k[stage, size, lane] + (clock[_FAULTS, lane] if stage > 1 else 0.0)


@helper
def _try_steps(job: Job, lanes: Lanes, active: int) -> None:
    _stage(job, lanes, active, 1, (1 / 5, 0.0, 0.0, 0.0, 0.0, 0.0))
    _stage(job, lanes, active, 2, (3 / 40, 9 / 40, 0.0, 0.0, 0.0, 0.0))
    _stage(job, lanes, active, 3, (44 / 45, -56 / 15, 32 / 9, 0.0, 0.0, 0.0))
    _stage(job, lanes, active, 4, (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0.0, 0.0))
    _stage(
        job, lanes, active, 5, (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0.0)
    )
    _stage(job, lanes, active, 6, (35 / 384, 0.0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84))


@helper
def _estimate_errors(job: Job, lanes: Lanes, active: int) -> None:
    """The squared error, which is over 1 if the step must be redone, and the next step's growth."""
    clock, points, k = lanes.clock, lanes.points, lanes.slopes
    errors, growth, steps, floors = clock[_ERROR], clock[_GROWTH], clock[_STEP], clock[_FLOOR]
    for lane in range(active):
        errors[lane] = 0
    for i in range(points.shape[1]):
        for lane in range(active):
            error = (
                71 / 57600 * k[0, i, lane]
                - 71 / 16695 * k[2, i, lane]
                + 71 / 1920 * k[3, i, lane]
                - 17253 / 339200 * k[4, i, lane]
                + 22 / 525 * k[5, i, lane]
                - 1 / 40 * k[6, i, lane]
            )
            errors[lane] += (
                error / (floors[lane] + max(abs(points[0, i, lane]), abs(points[6, i, lane])))
            ) ** 2
    scale = 1 / (job.tolerance**2 * points.shape[1])
    for lane in range(active):
        errors[lane] *= scale * steps[lane] ** 2
        # The power -3/32 is close to the ideal -1/10, and needs only square roots.
        root = math.sqrt(math.sqrt(math.sqrt(math.sqrt(errors[lane] + 1e-30))))
        growth[lane] = 0.9 / (root * math.sqrt(root))


@helper
def _first_bad_stage(job: Job, lanes: Lanes, lane: int) -> int:
    """0 if no stage has rates that are really bad."""
    row = lanes.rider[lane]["row"]
    for stage in range(1, 7):
        t = lanes.clock[_TIME, lane] + _NODES[stage] * lanes.clock[_STEP, lane]
        _gather(job, lanes, stage, lane)
        y, constants = job.unknowns[row], job.constants[row]
        if has_bad_rates(job.derivative, t, y, constants, lanes.scratch[0], lanes.scratch[1]):
            return stage
    return 0


@inlined
def _conclude_step(job: Job, lanes: Lanes, lane: int) -> int:
    rider, clock, points = lanes.rider[lane], lanes.clock, lanes.points
    t, h, error, end = clock[_TIME, lane], clock[_STEP, lane], clock[_ERROR, lane], job.times[-1]
    finest = resolution(job.start, end)
    rider["steps"] += 1
    if rider["steps"] > _MOST_STEPS:
        return STIFF
    bad_stage = _first_bad_stage(job, lanes, lane) if clock[_FAULTS, lane] else 0
    if bad_stage or not error <= 1:
        if h > 4 * finest:
            # Halving a step with bad rates homes in on the time at which they turn bad.
            shrinking = 0.5 if bad_stage or math.isnan(error) else max(0.1, clock[_GROWTH, lane])
            _plan_step(job, lanes, lane, h * shrinking)
            return _GOING
        clock[_TIME, lane] = t + _NODES[bad_stage] * h
        for i in range(points.shape[1]):
            points[0, i, lane] = points[bad_stage, i, lane]
        if bad_stage or math.isnan(error) or _blows_up(lanes, lane, finest):
            return STUCK
        return STIFF
    if job.times[rider["written"]] <= rider["next"]:
        _write_outputs(job, lanes, lane)
    if rider["steps"] > 200 and end - t > _STIFF_STEPS * h:
        rider["stiff"] = max(rider["stiff"] + (4 if _at_stability_limit(lanes, lane) else -1), 0)
        if rider["stiff"] > 100:
            return STIFF
    clock[_TIME, lane], largest = rider["next"], 0.0
    for i in range(points.shape[1]):
        points[0, i, lane], lanes.slopes[0, i, lane] = points[6, i, lane], lanes.slopes[6, i, lane]
        largest = max(largest, points[6, i, lane])
    if largest > HUGE:
        return STUCK
    if rider["next"] < rider["stop"]:
        _plan_step(job, lanes, lane, max(h * min(10.0, clock[_GROWTH, lane]), 2 * finest))
        return _GOING
    if rider["next"] >= end:
        return SOLVED
    clock[_TIME, lane] += 2 * finest
    return _begin_stretch(job, lanes, lane)


@inlined
def _write_outputs(job: Job, lanes: Lanes, lane: int) -> None:
    rider, k, times, out = lanes.rider[lane], lanes.slopes, job.times, job.out
    t, h, row = lanes.clock[_TIME, lane], lanes.clock[_STEP, lane], rider["row"]
    first = last = rider["written"]
    while last < len(times) and times[last] <= rider["next"]:
        last += 1
    rider["written"], per_step = last, 1 / h
    for i in range(len(out)):
        y = lanes.points[0, i, lane]
        rise = lanes.points[6, i, lane] - y
        bend = h * k[0, i, lane] - rise
        twist = rise - h * k[6, i, lane] - bend
        rest = h * (
            -12715105075 / 11282082432 * k[0, i, lane]
            + 87487479700 / 32700410799 * k[2, i, lane]
            - 10690763975 / 1880347072 * k[3, i, lane]
            + 701980252875 / 199316789632 * k[4, i, lane]
            - 1453857185 / 822651844 * k[5, i, lane]
            + 69997945 / 29380423 * k[6, i, lane]
        )
        index = first
        while index < last:
            x = (times[index] - t) * per_step
            out[i, row, index] = max(
                y + x * (rise + (1 - x) * (bend + x * (twist + (1 - x) * rest))), 0.0
            )
            index += 1


@helper
def _blows_up(lanes: Lanes, lane: int, finest: float) -> bool:
    """Whether the total has grown, and now does so too fast for the clock to follow.

    A stiff solver can cross a very fast move between states, or a rate that is huge from the
    start, but would only follow this to the same end.
    """
    total = growth = 0.0
    for i in range(lanes.points.shape[1]):
        total += abs(lanes.points[0, i, lane])
        growth += lanes.slopes[0, i, lane]
    has_grown = total > 2 * lanes.rider[lane]["first_total"]
    return bool(has_grown and growth * _BLOW_UP_TICKS * finest > total)


@helper
def _at_stability_limit(lanes: Lanes, lane: int) -> bool:
    slope_gap = point_gap = 0.0
    for i in range(lanes.points.shape[1]):
        slope_gap += (lanes.slopes[6, i, lane] - lanes.slopes[5, i, lane]) ** 2
        point_gap += (lanes.points[6, i, lane] - lanes.points[5, i, lane]) ** 2
    return bool(lanes.clock[_STEP, lane] ** 2 * slope_gap > 2.5**2 * point_gap)

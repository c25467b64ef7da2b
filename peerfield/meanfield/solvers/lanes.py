"""The arrays of the Dormand-Prince solver, and the kernels that put rows into lanes and out again.

A *lane* holds one row of parameter values while it is solved, with its own time and step size.
Lanes take their steps together, so that the processor can work on several at a time, but never
affect each other's numbers. The lane is the last axis of every array, and the first `active`
lanes are in use.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.expressions.codegen import LANES
from peerfield.meanfield.solvers.faults import FAILED, SOLVED, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution, smooth_until
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import helper, inlined, kernel

RUNNING = -1
"""The status of a row that has not yet ended."""

_FLOOR_SHARE = 1e-3  # Of the smallest size that is not zero.
_SMALLEST_SEED = 1e-30  # Of the largest size. Anything less does not lower the floor.
_FLOOR_WHEN_EMPTY = 1e-6
_FIRST_STEP = 3  # Times the quickest time scale, and the fifth root of the tolerance.
_SHORTEST_FIRST_STEP = 1e3  # Times the resolution of time.
_TINY = 1e-300  # Keeps a divisor above zero.
_STRETCH = 1.01  # A step that ends this near its goal goes all the way, as in Hairer's DOPRI5.

_PROGRESS = np.dtype(
    [
        ("row", int),
        ("written", int),  # The number of output times that are done.
        ("steps", int),  # The number tried, whether accepted or not.
        ("stiffness", int),  # A score that rises with each step at the limit of stability.
        ("smooth_until", float),  # The next jump in a rate, or else the last output time.
        ("step_end", float),
        ("initial_total", float),  # Of all unknowns, at the start or the last jump.
    ],
    align=True,
)


class Job(NamedTuple):
    """The rows to solve, and the places for the results."""

    derivative: int
    """This address and the next two are those of a `Drift`."""
    in_lanes: int
    is_smooth: int
    constants: Floats
    """By row and constant."""
    unknowns: Floats
    """By row: the starting point, and afterwards the last point reached."""
    start: float
    times: Floats
    tolerance: float
    longest_step: float
    out: Floats
    """To fill, for the first unknowns: by unknown, row and time."""
    status: Integers
    """To fill: how each row ended."""
    stopped_at: Floats
    """To fill: when it did."""


class Lanes(NamedTuple):
    progress: NDArray[np.void]
    """A record for each lane, with the fields of `_PROGRESS`."""
    time: Floats
    """At which the step begins."""
    step: Floats
    floor: Floats
    """See `error_floor`."""
    stage_time: Floats
    faults: Floats
    """The number of bad rates in all stages of the step."""
    error: Floats
    """The step's squared error in units of the tolerance. Over 1, the step must be redone."""
    step_factor: Floats
    """How many times as long the next step can be."""
    constants: Floats
    """By constant and lane."""
    points: Floats
    """By stage, unknown and lane. The step goes from the first stage to the last."""
    slopes: Floats
    """Likewise, with the number of bad rates after the unknowns."""
    scratch: Floats
    """Room for two slopes of a single row."""


def lanes_for(job: Job, stages: int) -> Lanes:
    size = job.unknowns.shape[1]
    return Lanes(
        progress=np.zeros(LANES, _PROGRESS),
        time=np.zeros(LANES),
        step=np.zeros(LANES),
        floor=np.zeros(LANES),
        stage_time=np.zeros(LANES),
        faults=np.zeros(LANES),
        error=np.zeros(LANES),
        step_factor=np.zeros(LANES),
        constants=np.zeros((job.constants.shape[1], LANES)),
        points=np.zeros((stages, size, LANES)),
        slopes=np.zeros((stages, size + 1, LANES)),
        scratch=np.zeros((2, size)),
    )


@kernel
def error_floor(y: Floats) -> float:
    """Errors are relative down to this size, which lies well below the smallest seed group."""
    smallest = math.inf
    largest = 0.0
    for size in y:
        if size > 0:
            smallest = min(smallest, size)
            largest = max(largest, size)
    if largest > 0:
        return _FLOOR_SHARE * max(smallest, _SMALLEST_SEED * largest)
    return _FLOOR_WHEN_EMPTY


@helper
def load_row(job: Job, lanes: Lanes, lane: int, row: int) -> bool:
    """Put a row into a free lane. Returns whether it needs any steps, and so keeps the lane."""
    progress = lanes.progress[lane]
    progress["row"] = row
    progress["written"] = 0
    progress["steps"] = 0
    progress["stiffness"] = 0
    lanes.time[lane] = job.start
    lanes.floor[lane] = error_floor(job.unknowns[row])
    for i in range(job.constants.shape[1]):
        lanes.constants[i, lane] = job.constants[row, i]
    for i in range(job.unknowns.shape[1]):
        lanes.points[0, i, lane] = job.unknowns[row, i]
    status = restart(job, lanes, lane)
    if status != RUNNING:
        finish_row(job, lanes, lane, status)
    return status == RUNNING


@inlined
def store_point(job: Job, lanes: Lanes, stage: int, lane: int) -> None:
    """Copy a stage's point to the lane's row of `job.unknowns`."""
    row = lanes.progress[lane]["row"]
    for i in range(job.unknowns.shape[1]):
        job.unknowns[row, i] = lanes.points[stage, i, lane]


@inlined
def finish_row(job: Job, lanes: Lanes, lane: int, status: int) -> None:
    row = lanes.progress[lane]["row"]
    store_point(job, lanes, 0, lane)
    job.status[row] = status
    job.stopped_at[row] = lanes.time[lane]


@inlined
def move_lane(lanes: Lanes, old: int, new: int) -> None:
    """Copy all that lasts from one step to the next."""
    lanes.progress[new] = lanes.progress[old]
    lanes.time[new] = lanes.time[old]
    lanes.step[new] = lanes.step[old]
    lanes.floor[new] = lanes.floor[old]
    for i in range(len(lanes.constants)):
        lanes.constants[i, new] = lanes.constants[i, old]
    for i in range(lanes.points.shape[1]):
        lanes.points[0, i, new] = lanes.points[0, i, old]
        lanes.slopes[0, i, new] = lanes.slopes[0, i, old]


@helper
def restart(job: Job, lanes: Lanes, lane: int) -> int:
    """Find the first slope and step, at the start or just after a jump. Returns the status."""
    progress = lanes.progress[lane]
    row = progress["row"]
    t = lanes.time[lane]
    end = job.times[-1]
    store_point(job, lanes, 0, lane)
    y = job.unknowns[row]
    constants = job.constants[row]
    slope = lanes.scratch[0]
    while job.times[progress["written"]] <= t:
        for i in range(len(job.out)):
            job.out[i, row, progress["written"]] = max(y[i], 0.0)
        progress["written"] += 1
        if progress["written"] == len(job.times):
            return SOLVED

    progress["smooth_until"] = end
    if job.is_smooth:
        progress["smooth_until"] = smooth_until(job.is_smooth, constants, t, end, slope)
    if has_bad_rates(job.derivative, t, y, constants, slope, lanes.scratch[1]):
        return FAILED

    fastest = _TINY
    progress["initial_total"] = 0.0
    for i in range(len(y)):
        progress["initial_total"] += abs(y[i])
        lanes.slopes[0, i, lane] = slope[i]
        fastest = max(fastest, abs(slope[i]) / (lanes.floor[lane] + abs(y[i])))
    step = _FIRST_STEP * job.tolerance**0.2 / fastest
    shortest = _SHORTEST_FIRST_STEP * resolution(job.start, end)
    plan_step(job, lanes, lane, max(step, shortest))
    return RUNNING


@inlined
def plan_step(job: Job, lanes: Lanes, lane: int, step: float) -> None:
    """Make the next step about this long, but let it cross no jump."""
    progress = lanes.progress[lane]
    t = lanes.time[lane]
    step = min(step, job.longest_step)
    if t + _STRETCH * step >= progress["smooth_until"]:
        progress["step_end"] = progress["smooth_until"]
    else:
        progress["step_end"] = t + step
    lanes.step[lane] = progress["step_end"] - t

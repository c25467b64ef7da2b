"""The compiled steps of the level `sde`.

The steps depend on the model and the seed alone. An output time that falls within a step is read
from a Brownian bridge, whose draws depend only on their place in that step.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.meanfield.noise import NOBODY
from peerfield.meanfield.solvers.faults import HUGE, SOLVED, STIFF, STUCK, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution, smooth_until
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import Stream, normal, seed_stream, uniform
from peerfield.support.jit import call, helper, inlined, kernel
from peerfield.support.reference import refer

_CELLS = 1000  # No step is longer than the model's span over this.
_SHARE_A_STEP = 0.02  # The most of any state that the drift may move in one step.
_DRIFT_ERROR = 1e-3  # The most by which Euler's and Heun's steps may differ, for a state's size.
_SMALL_STATE = 1e-2  # Of everyone. A smaller state's error is weighed against this.
_MOST_HALVINGS = 8
_BRIDGE_LEVELS = 12
_ON_GRID = 1e-6  # Of a step.
_SOURCE, _TARGET, _MOVE, _DEMOGRAPHIC = range(4)


class Job(NamedTuple):
    derivative: int
    steady: int
    noise: int
    class_rates: int
    """0 unless people fall into classes."""
    channels: Integers
    effects: Floats
    per_person: NDArray[np.bool_]
    """By transition: whether it has a source, unlike an arrival."""
    founders: Floats
    """The share of each class."""
    states: int
    classes: int
    origin: float
    span: float
    """Of the model, or 0 if it has no end."""


class Work(NamedTuple):
    slope: Floats
    later: Floats
    point: Floats
    scratch: Floats
    amplitudes: Floats
    rates: Floats
    """By class and transition."""
    shocks: Floats
    """By channel and class, the Brownian increments of the step."""
    bridge: Floats
    """The same at the two ends of an interval within the step, and at a time between them."""
    stream: Stream
    side_stream: Stream


def work_for(job: Job, size: int) -> Work:
    shocks = len(job.channels) * job.classes
    return Work(
        slope=np.zeros(size),
        later=np.zeros(size),
        point=np.zeros(size),
        scratch=np.zeros(size),
        amplitudes=np.zeros(len(job.channels)),
        rates=np.zeros((job.classes, len(job.per_person))),
        shocks=np.zeros(shocks),
        bridge=np.zeros((3, shocks)),
        stream=np.zeros(4, np.uint64),
        side_stream=np.zeros(4, np.uint64),
    )


@kernel
def run_row(
    job: Job,
    work: Work,
    constants: Floats,
    noise_constants: Floats,
    y: Floats,
    t: float,
    times: Floats,
    out: Floats,
    row: int,
    seed: int,
) -> tuple[int, float]:
    """Move `y` on to the last of `times`. Returns how that ended, and when."""
    job, work = refer(job), refer(work)
    seed_stream(work.stream, seed)
    key = int(uniform(work.stream) * 2.0**53)
    written = 0
    for step in range(limits.STEPS):
        stop = _cell_end(job, t)
        finest = resolution(t, stop)
        while times[written] <= t + 4 * finest:
            _write(job, y, out, row, written)
            written += 1
            if written == len(times):
                return SOLVED, t
        if job.steady:
            t += 2 * finest  # Past any jump at which the last step ended.
            stop = smooth_until(job.steady, constants, t, stop, work.scratch)
        if has_bad_rates(job.derivative, t, y, constants, work.slope, work.scratch):
            return STUCK, t
        fastest = call(job.noise, t, y, noise_constants, y, work.amplitudes)
        if job.class_rates:
            call(job.class_rates, t, y, constants, y, work.rates)
            fastest = max(fastest, _fastest_class(job, work))
        left = stop - t
        h = _heun(
            job, work, constants, y, t, left / max(np.ceil(left * fastest / _SHARE_A_STEP), 1)
        )
        if not _is_finite(work, y, h):
            return STUCK, t
        _draw(job, work.stream, math.sqrt(h), work.shocks)
        while times[written] < t + h * (1 - _ON_GRID):
            part = (times[written] - t) / h
            _bridge(job, work, key + (step << (_BRIDGE_LEVELS + 1)), h, part)
            _advance(job, work, y, h, part, work.bridge[2])
            _write(job, work.point, out, row, written)
            written += 1
            if written == len(times):
                _copy(work.point, y)
                return SOLVED, times[-1]
        _advance(job, work, y, h, 1.0, work.shocks)
        _copy(work.point, y)
        t = t + h if h < left else stop
        while times[written] <= t + h * _ON_GRID:
            _write(job, y, out, row, written)
            written += 1
            if written == len(times):
                return SOLVED, t
    return STIFF, t


@inlined
def _cell_end(job: Job, t: float) -> float:
    """The next time on the model's own grid. With no end, the grid widens as time goes by."""
    elapsed = t - job.origin
    if job.span:
        width = job.span / _CELLS
    else:
        width = 2.0 ** np.ceil(math.log2(max(elapsed, 1.0) * (1 + _ON_GRID) / _CELLS) - 1)
    return float(job.origin + width * (np.floor(elapsed / width + 1e-4) + 1))


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def _write(job: Job, y: Floats, out: Floats, row: int, index: int) -> None:
    """Noise can move people back, so a counter, which holds the net moves, may be negative."""
    for i in range(len(out)):
        out[i, row, index] = max(y[i], 0.0) if i < job.states else y[i]


@inlined
def _fastest_class(job: Job, work: Work) -> float:
    fastest = 0.0
    for cohort in range(len(work.rates)):
        for move in range(work.rates.shape[1]):
            if job.per_person[move]:
                fastest = max(fastest, work.rates[cohort, move])
    return fastest


@inlined
def _heun(job: Job, work: Work, constants: Floats, y: Floats, t: float, h: float) -> float:
    """Fill `work.later` with the slope at the step's end. Returns the step, perhaps shortened."""
    everyone = 0.0
    for i in range(job.states):
        everyone += abs(y[i])
    for halvings in range(_MOST_HALVINGS + 1):
        for i in range(len(y)):
            work.point[i] = y[i] + h * work.slope[i]
        call(job.derivative, t + h, work.point, constants, work.point, work.later)
        accurate = True
        for i in range(job.states):
            error = h * abs(work.later[i] - work.slope[i]) / 2
            accurate &= error <= _DRIFT_ERROR * (abs(work.point[i]) + _SMALL_STATE * everyone)
        if accurate or halvings == _MOST_HALVINGS:
            break
        h /= 2
    return h


@inlined
def _is_finite(work: Work, y: Floats, h: float) -> bool:
    finite = True
    for i in range(len(y)):
        finite &= abs(y[i] + h * (work.slope[i] + work.later[i])) < HUGE
    for channel in range(len(work.amplitudes)):
        finite &= abs(work.amplitudes[channel]) < math.inf
    return finite


@inlined
def _draw(job: Job, stream: Stream, deviation: float, shocks: Floats) -> None:
    for channel in range(len(job.channels)):
        first = channel * job.classes
        shocks[first] = deviation * normal(stream)
        for index in range(first + 1, first + job.classes):
            own = job.channels[channel, _DEMOGRAPHIC]
            shocks[index] = deviation * normal(stream) if own else shocks[first]


@helper
def _bridge(job: Job, work: Work, key: int, h: float, part: float) -> None:
    """Lévy's construction: put the increments up to this part of the step in `work.bridge[2]`."""
    before, after, middle = work.bridge[0], work.bridge[1], work.bridge[2]
    for i in range(len(middle)):
        before[i] = 0.0
        after[i] = work.shocks[i]
    node = 1
    for level in range(_BRIDGE_LEVELS + 1):
        last = level == _BRIDGE_LEVELS or abs(part - 0.5) < _ON_GRID
        cut = min(max(part, 0.0), 1.0) if last else 0.5
        seed_stream(work.side_stream, key + node)
        _draw(job, work.side_stream, math.sqrt(h * cut * (1 - cut)), middle)
        for i in range(len(middle)):
            middle[i] += before[i] + cut * (after[i] - before[i])
        if last:
            return
        half = 0 if part < 0.5 else 1
        _copy(middle, before if half else after)
        node = 2 * node + half
        part = 2 * part - half
        h /= 2


@inlined
def _advance(job: Job, work: Work, y: Floats, h: float, part: float, shocks: Floats) -> None:
    """Put in `work.point` where `y` is after this part of the step."""
    point = work.point
    traced = job.effects.shape[1]
    for i in range(len(y)):
        point[i] = y[i] + h * part * (work.slope[i] + part * (work.later[i] - work.slope[i]) / 2)
    for channel in range(len(job.channels)):
        source, target = job.channels[channel, _SOURCE], job.channels[channel, _TARGET]
        wanted = 0.0
        for cohort in range(job.classes):
            wanted += _push(job, work, y, shocks, channel, cohort)
        amount = wanted
        if source != NOBODY:
            amount = min(amount, max(point[source], 0.0))
        if target != NOBODY:
            amount = max(amount, -max(point[target], 0.0))
        for i in range(traced):
            point[i] += job.effects[channel, i] * amount
        # Only states are held above zero. To hold each small class there would bias their sum.
        for cohort in range(job.classes if job.class_rates and wanted else 0):
            own = _push(job, work, y, shocks, channel, cohort) * amount / wanted
            first = traced + cohort * (job.states + 1)
            if source != NOBODY:
                point[first + source] -= own
            if target != NOBODY:
                point[first + target] += own


@inlined
def _push(job: Job, work: Work, y: Floats, shocks: Floats, channel: int, cohort: int) -> float:
    """How much a channel moves in one class. With classes, amplitudes are for a rate of 1."""
    push = float(work.amplitudes[channel] * shocks[channel * job.classes + cohort])
    if not job.class_rates:
        return push
    state = job.channels[channel, _SOURCE]
    if state == NOBODY:
        state = job.channels[channel, _TARGET]
    size = y[job.effects.shape[1] + cohort * (job.states + 1) + state]
    share = float(size / y[state] if y[state] > 0 else job.founders[cohort])
    if not job.channels[channel, _DEMOGRAPHIC]:
        return push * share
    return push * math.sqrt(max(share * work.rates[cohort, job.channels[channel, _MOVE]], 0.0))

"""The kernel of the level `sde`: Heun's method for the drift, then Euler-Maruyama for the noise.

See Kloeden and Platen (1992), Numerical Solution of Stochastic Differential Equations. Noise that
would take a state below zero is cut short there, at both ends of its transition.

The steps depend on the model and the seed alone. An output time that falls within a step is read
from a Brownian bridge, by Lévy's construction, whose draws depend only on their place in that step.

`System` and `Work` say what their arrays hold. `y` holds one row's unknowns: the states and
running totals, and then any cohorts. `out` is by unknown, row and time.
"""

import math

import numpy as np

from peerfield.meanfield.equations import NOBODY
from peerfield.meanfield.solvers.faults import FAILED, HUGE, SOLVED, STIFF, has_bad_rates
from peerfield.meanfield.solvers.jumps import resolution, smooth_until
from peerfield.meanfield.solvers.noisy_system import System, Work
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.draws import Stream, normal, seed_stream, uniform
from peerfield.support.jit import call, helper, inlined, kernel
from peerfield.support.reference import refer

_CELLS = 1000  # No step is longer than the model's span over this.
_CELL_ROUNDING = 1e-4  # A time within this share of a cell's end belongs to the next cell.
_SHARE_A_STEP = 0.02  # The most of any state that the drift may move in one step.
_DRIFT_ERROR = 1e-3  # The most by which Euler's and Heun's steps may differ, for a state's size.
_SMALL_STATE = 1e-2  # Of everyone. A smaller state's error is weighed against this.
_MOST_HALVINGS = 8
_STEPS_BETWEEN_PAUSES = 100_000  # At a pause, the work can be interrupted.
_BRIDGE_HALVINGS = 12
_ON_GRID = 1e-6  # Times within this share of a step count as one.
_KEYS = 2.0**53  # A uniform draw has 53 random bits.
_SOURCE, _TARGET, _MOVE, _DEMOGRAPHIC = range(4)  # The columns of `System.channels`.
_BEFORE, _AFTER, _BETWEEN = range(3)  # The rows of `Work.bridge`.


@kernel
def run_rows(
    system: System,
    work: Work,
    constants: Floats,
    noise_constants_at: int,
    unknowns: Floats,
    start: float,
    times: Floats,
    out: Floats,
    first: int,
    seeds: Integers,
) -> tuple[int, int, float]:
    """Solve rows from `first` on, until one fails or it is time for a pause.

    Returns the last row that it took up, how that ended, and when.
    """
    system = refer(system)
    work = refer(work)
    steps = 0
    row = first
    while True:
        of_drift = constants[row, :noise_constants_at]
        of_noise = constants[row, noise_constants_at:]
        status, time, taken = _run_row(
            system, work, of_drift, of_noise, unknowns[row], start, times, out, row, seeds[row]
        )
        steps += taken
        if status != SOLVED or steps > _STEPS_BETWEEN_PAUSES or row == len(unknowns) - 1:
            return row, status, time
        row += 1


@helper
def _run_row(
    system: System,
    work: Work,
    constants: Floats,
    noise_constants: Floats,
    y: Floats,
    t: float,
    times: Floats,
    out: Floats,
    row: int,
    seed: int,
) -> tuple[int, float, int]:
    """Move `y` on to the last of `times`. Returns how that ended, when, and at which step."""
    seed_stream(work.stream, seed)
    key = int(uniform(work.stream) * _KEYS)
    written = 0
    for step in range(limits.STEPS):
        stop = _cell_end(system, t)
        finest = resolution(t, stop)
        while times[written] <= t + 4 * finest:
            _write(system, y, out, row, written)
            written += 1
            if written == len(times):
                return SOLVED, t, step
        if system.is_smooth:
            t += 2 * finest  # Past any jump at which the last step ended.
            stop = smooth_until(system.is_smooth, constants, t, stop, work.scratch)
        if has_bad_rates(system.derivative, t, y, constants, work.slope, work.scratch):
            return FAILED, t, step
        fastest = call(system.noise, t, y, noise_constants, y, work.amplitudes)
        if system.cohort_rates:
            call(system.cohort_rates, t, y, constants, y, work.rates)
            fastest = max(fastest, _fastest_cohort_rate(system, work))
        left = stop - t
        steps_left = max(np.ceil(left * fastest / _SHARE_A_STEP), 1)
        h = _heun(system, work, constants, y, t, left / steps_left)
        if not _is_finite(work, y, h):
            return FAILED, t, step
        _draw(system, work.stream, math.sqrt(h), work.shocks)
        while times[written] < t + h * (1 - _ON_GRID):
            part = (times[written] - t) / h
            step_key = key + (step << (_BRIDGE_HALVINGS + 1))  # Leaves a key for each midpoint.
            _bridge(system, work, step_key, h, part)
            _advance(system, work, y, h, part, work.bridge[_BETWEEN])
            _write(system, work.point, out, row, written)
            written += 1
            if written == len(times):
                _copy(work.point, y)
                return SOLVED, times[-1], step
        _advance(system, work, y, h, 1.0, work.shocks)
        _copy(work.point, y)
        t = t + h if h < left else stop
        while times[written] <= t + h * _ON_GRID:
            _write(system, y, out, row, written)
            written += 1
            if written == len(times):
                return SOLVED, t, step
    return STIFF, t, limits.STEPS


@inlined
def _cell_end(system: System, t: float) -> float:
    """The next time on the model's own grid. With no end, the grid widens as time goes by."""
    elapsed = t - system.origin
    if system.span:
        width = system.span / _CELLS
    else:
        width = 2.0 ** np.ceil(math.log2(max(elapsed, 1.0) * (1 + _ON_GRID) / _CELLS) - 1)
    return float(system.origin + width * (np.floor(elapsed / width + _CELL_ROUNDING) + 1))


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def _write(system: System, y: Floats, out: Floats, row: int, index: int) -> None:
    """Noise can move people back, so a counter, which holds the net moves, may be negative."""
    for i in range(len(out)):
        out[i, row, index] = max(y[i], 0.0) if i < system.states else y[i]


@inlined
def _fastest_cohort_rate(system: System, work: Work) -> float:
    fastest = 0.0
    for cohort in range(len(work.rates)):
        for move in range(work.rates.shape[1]):
            if system.has_source[move]:
                fastest = max(fastest, system.heed[cohort] * work.rates[cohort, move])
    return fastest


@inlined
def _heun(system: System, work: Work, constants: Floats, y: Floats, t: float, h: float) -> float:
    """Fill `work.end_slope`, and return the step, perhaps shortened."""
    everyone = 0.0
    for i in range(system.states):
        everyone += abs(y[i])
    for halvings in range(_MOST_HALVINGS + 1):
        for i in range(len(y)):
            work.point[i] = y[i] + h * work.slope[i]
        call(system.derivative, t + h, work.point, constants, work.point, work.end_slope)
        accurate = True
        for i in range(system.states):
            error = h * abs(work.end_slope[i] - work.slope[i]) / 2
            accurate &= error <= _DRIFT_ERROR * (abs(work.point[i]) + _SMALL_STATE * everyone)
        if accurate or halvings == _MOST_HALVINGS:
            break
        h /= 2
    return h


@inlined
def _is_finite(work: Work, y: Floats, h: float) -> bool:
    finite = True
    for i in range(len(y)):
        finite &= abs(y[i] + h * (work.slope[i] + work.end_slope[i])) < HUGE
    for channel in range(len(work.amplitudes)):
        finite &= abs(work.amplitudes[channel]) < math.inf
    return finite


@inlined
def _draw(system: System, stream: Stream, deviation: float, shocks: Floats) -> None:
    """Brownian increments. Demographic noise is each cohort's own, and other noise is common."""
    for channel in range(len(system.channels)):
        is_demographic = system.channels[channel, _DEMOGRAPHIC]
        first = channel * system.cohorts
        shocks[first] = deviation * normal(stream)
        for index in range(first + 1, first + system.cohorts):
            shocks[index] = deviation * normal(stream) if is_demographic else shocks[first]


@helper
def _bridge(system: System, work: Work, key: int, h: float, part: float) -> None:
    """Put the increments up to this part of the step in `work.bridge[_BETWEEN]`."""
    before = work.bridge[_BEFORE]
    after = work.bridge[_AFTER]
    middle = work.bridge[_BETWEEN]
    for i in range(len(middle)):
        before[i] = 0.0
        after[i] = work.shocks[i]
    node = 1  # In the binary tree of intervals.
    for halvings in range(_BRIDGE_HALVINGS + 1):
        last = halvings == _BRIDGE_HALVINGS or abs(part - 0.5) < _ON_GRID
        cut = min(max(part, 0.0), 1.0) if last else 0.5
        seed_stream(work.bridge_stream, key + node)
        _draw(system, work.bridge_stream, math.sqrt(h * cut * (1 - cut)), middle)
        for i in range(len(middle)):
            middle[i] += before[i] + cut * (after[i] - before[i])
        if last:
            return
        if part < 0.5:
            _copy(middle, after)
            node = 2 * node
            part = 2 * part
        else:
            _copy(middle, before)
            node = 2 * node + 1
            part = 2 * part - 1
        h /= 2


@inlined
def _advance(system: System, work: Work, y: Floats, h: float, part: float, shocks: Floats) -> None:
    """Put in `work.point` where `y` is after this part of the step."""
    point = work.point
    traced = system.effects.shape[1]
    for i in range(len(y)):
        point[i] = y[i] + h * part * (
            work.slope[i] + part * (work.end_slope[i] - work.slope[i]) / 2
        )
    for channel in range(len(system.channels)):
        source = system.channels[channel, _SOURCE]
        target = system.channels[channel, _TARGET]
        wanted = 0.0
        for cohort in range(system.cohorts):
            wanted += _noise_moved(system, work, y, shocks, channel, cohort)
        amount = wanted
        if system.cohort_rates and system.channels[channel, _DEMOGRAPHIC]:
            amount *= _damping(system, work, y, channel)
        most = math.inf if source == NOBODY else max(point[source], 0.0)
        most_back = math.inf if target == NOBODY else max(point[target], 0.0)
        if system.has_stages and system.channels[channel, _DEMOGRAPHIC]:
            most = most_back = min(most, most_back)
        amount = max(min(amount, most), -most_back)
        for i in range(traced):
            point[i] += system.effects[channel, i] * amount
        if not system.cohort_rates or wanted == 0:
            continue
        # Only states are held above zero. To hold each small cohort there would bias their sum.
        for cohort in range(system.cohorts):
            own = _noise_moved(system, work, y, shocks, channel, cohort) * amount / wanted
            first = traced + cohort * (system.states + 1)
            if source != NOBODY:
                point[first + source] -= own
            if target != NOBODY:
                point[first + target] += own


@inlined
def _noise_moved(
    system: System, work: Work, y: Floats, shocks: Floats, channel: int, cohort: int
) -> float:
    """How much a channel moves in one cohort. With cohorts, amplitudes are for a rate of 1."""
    moved = float(work.amplitudes[channel] * shocks[channel * system.cohorts + cohort])
    if not system.cohort_rates:
        return moved
    share = _cohort_share(system, y, channel, cohort)
    if not system.channels[channel, _DEMOGRAPHIC]:
        return moved * share
    rate = work.rates[cohort, system.channels[channel, _MOVE]]
    return moved * math.sqrt(max(share * rate, 0.0))


@inlined
def _cohort_share(system: System, y: Floats, channel: int, cohort: int) -> float:
    """Of the people on whom a channel acts."""
    state = system.channels[channel, _SOURCE]
    if state == NOBODY:
        if system.newcomers_draw and system.channels[channel, _DEMOGRAPHIC]:
            return float(system.founders[cohort])
        state = system.channels[channel, _TARGET]
    traced = system.effects.shape[1]
    size = y[traced + cohort * (system.states + 1) + state]
    return float(size / y[state] if y[state] > 0 else system.founders[cohort])


@inlined
def _damping(system: System, work: Work, y: Floats, channel: int) -> float:
    """Cohorts below zero have no noise, so the others' would add up to more than the flow's."""
    net = 0.0
    positive = 0.0
    for cohort in range(system.cohorts):
        rate = work.rates[cohort, system.channels[channel, _MOVE]]
        flow = _cohort_share(system, y, channel, cohort) * rate
        net += flow
        positive += max(flow, 0.0)
    return math.sqrt(max(net, 0.0) / positive) if positive > 0 else 1.0

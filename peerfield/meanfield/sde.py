"""The level `sde`: the mean field with declared or demographic noise, in Itô's sense.

Each step takes the drift by Heun's method and then adds Euler-Maruyama noise. Noise that would
take a state below zero is cut short there, at both ends of its transition.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from peerfield.data.network import Network
from peerfield.meanfield.equations import Equations, flows, of_unknowns, unknown
from peerfield.meanfield.faults import HUGE, SOLVED, STIFF, STUCK, has_bad_rates
from peerfield.meanfield.jumps import resolution, smooth_until
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.solver import Solver
from peerfield.model.definition import Model
from peerfield.model.expression import ZERO, Node, add_up, apply, leaf
from peerfield.model.native import Compiled, Routine
from peerfield.model.process import Process
from peerfield.model.protocols import Floats, Integers
from peerfield.support import limits
from peerfield.support.draws import Stream, normal, seed_stream
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import call, kernel
from peerfield.support.workers import stop_if_abandoned

PERSONS = leaf("persons")
_STEPS = 1000
_SHARE_A_STEP = 0.02  # The most of any state that the drift may move in one step.


def noise_channels(process: Process, equations: Equations) -> tuple[list[Node], Floats]:
    """Each independent noise's amplitude, and what one unit of it does to the unknowns."""
    count, amplitudes, effects = len(process.states), [], []
    each = np.eye(len(equations.derivatives) + 1)[:, :-1]  # The last row, for nobody, is zero.
    demographic = process.noise.demographic
    per_unit = PERSONS / apply("max", add_up(process.initial), 1e-300)
    for index, (move, flow) in enumerate(
        zip(process.moves, flows(process, equations.rates), strict=True)
    ):
        effect = (
            each[-1 if move.target is None else move.target]
            - each[-1 if move.source is None else move.source]
        )
        effect = effect + sum(
            each[count + i] for i, moves in enumerate(process.counters) if index in moves
        )
        declared = of_unknowns([process.noise.rates[index]], count)[0] * (
            1 if move.source is None else unknown(move.source)
        )
        for amplitude in (
            declared,
            apply("sqrt", apply("max", flow, 0) / apply("if", PERSONS, per_unit, 1))
            if demographic
            else ZERO,
        ):
            amplitudes.append(amplitude)
            effects.append(effect)
    amplitudes += of_unknowns(process.noise.states, count)
    effects += list(each[:count])
    kept = [index for index, amplitude in enumerate(amplitudes) if amplitude is not ZERO]
    return [amplitudes[index] for index in kept], np.array(effects)[kept]


class SdeSimulator(OdeSimulator):
    random = True

    def __init__(self, model: Model, network: Network | None, persons: int) -> None:
        if model.step:
            raise PeerfieldError(
                "the level sde is for continuous time. For a model with `step`, use ode or agents."
            )
        super().__init__(model, network, persons=persons)

    @cached_property
    def engine(self) -> "NoisySolver":
        return NoisySolver(self)

    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        constants = self.engine.constants(values, len(initial))
        return self.engine.solve(
            constants, self.unknowns(initial), self.model.start, times, out, seeds
        )


class _Job(NamedTuple):
    derivative: int
    steady: int
    noise: int
    effects: Floats
    longest_step: float


class NoisySolver(Solver):
    def __init__(self, simulator: SdeSimulator) -> None:
        process, equations, model = simulator.process, simulator.equations(), simulator.model
        super().__init__(process, equations, model.start, simulator.tolerance)
        amplitudes, self.effects = noise_channels(process, equations)
        fastest = ZERO
        for moves in process.leaving:
            fastest = apply("max", fastest, add_up(equations.rates[move] for move in moves))
        self.noise, self._persons = (
            Compiled([Routine(tuple(amplitudes), fastest)]),
            simulator.persons,
        )
        self._span = None if model.end is None else model.end - model.start

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        """Those of the drift, and then those of the noise."""
        own = super().constants(values, rows)
        self.split = own.shape[1]
        return np.hstack([own, self.noise.constants({**values, PERSONS: self._persons}, rows)])

    def solve(
        self,
        constants: Floats,
        unknowns: Floats,
        start: float,
        times: Floats,
        out: Floats,
        seeds: Any = None,
    ) -> dict[int, str]:
        longest = min(self._span or math.inf, times[-1] - self.origin) / _STEPS
        job = _Job(
            self.code.addresses[0], self._steady, self.noise.addresses[0], self.effects, longest
        )
        work, failures = np.zeros((5, self.size + len(self.effects))), {}
        for row, y in enumerate(unknowns):
            stop_if_abandoned()
            given = (
                constants[row, : self.split],
                constants[row, self.split :],
                y,
                start,
                times,
                out,
                row,
            )
            status, time = _run(job, *given, int(seeds[row]), np.empty(4, np.uint64), work)
            if status == STIFF:
                failures[row] = (
                    f"the rates at time {time:.6g} are too fast for sde's {limits.STEPS:,} steps. "
                    "Use ode or agents."
                )
            elif status == STUCK:
                finite = np.isfinite(work[4]).all()
                failures[row] = (
                    self.diagnose(time, y, constants[row])
                    if finite
                    else f"a noise term is not finite at time {time:.6g}."
                )
        return failures


@kernel
def _run(
    job: _Job,
    constants: Floats,
    noise_constants: Floats,
    y: Floats,
    t: float,
    times: Floats,
    out: Floats,
    row: int,
    seed: int,
    stream: Stream,
    work: Floats,
) -> tuple[int, float]:
    seed_stream(stream, seed)
    slope, later, guess, scratch, amplitudes = work[0], work[1], work[2], work[3], work[4]
    finest, stop, steps = resolution(t, times[-1]), t, 0
    for index in range(len(times)):
        while t < times[index] - 4 * finest:
            if t >= stop:
                t += 2 * finest
                stop = (
                    smooth_until(job.steady, constants, t, times[-1], scratch)
                    if job.steady
                    else times[-1]
                )
            if has_bad_rates(job.derivative, t, y, constants, slope, scratch):
                return STUCK, t
            fastest, left = (
                call(job.noise, t, y, noise_constants, y, amplitudes),
                min(times[index], stop) - t,
            )
            h = left / max(np.ceil(left / min(job.longest_step, _SHARE_A_STEP / fastest)), 1.0)
            for i in range(len(y)):
                guess[i] = y[i] + h * slope[i]
            call(job.derivative, t + h, guess, constants, guess, later)
            for i in range(len(y)):
                if not abs(y[i] + h * (slope[i] + later[i])) < HUGE:
                    return STUCK, t
            for i in range(len(y)):
                y[i] += h * (slope[i] + later[i]) / 2
            for channel in range(len(job.effects)):
                amount = amplitudes[channel] * math.sqrt(h) * normal(stream)
                if not abs(amount) < math.inf:
                    return STUCK, t
                for i in range(len(y)):
                    if job.effects[channel, i] * amount < -max(y[i], 0.0):
                        amount = -max(y[i], 0.0) * job.effects[channel, i]
                for i in range(len(y)):
                    y[i] += job.effects[channel, i] * amount
            t, steps = t + h if h < left else min(times[index], stop), steps + 1
            if steps > limits.STEPS:
                return STIFF, t
        for i in range(len(out)):
            out[i, row, index] = max(y[i], 0.0)
    return SOLVED, t

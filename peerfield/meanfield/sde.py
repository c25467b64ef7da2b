"""The level `sde`: the mean field with declared or demographic noise, in Itô's sense.

Each step takes the drift by Heun's method and then adds Euler-Maruyama noise. Noise that would
take a state below zero is cut short there, at both ends of its transition.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from peerfield.core.features import Support
from peerfield.core.model_simulator import BuildContext, Runs
from peerfield.expressions.codegen import Compiled, Routine
from peerfield.expressions.tree import ONE, ZERO, Node
from peerfield.meanfield import support
from peerfield.meanfield.noise import channel_effects, channel_table, noise_channels, pace
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.solvers.faults import STIFF, STUCK
from peerfield.meanfield.solvers.sde_kernels import Job, run_row, work_for
from peerfield.meanfield.solvers.solver import Solver
from peerfield.model.head_count import PERSONS
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import listing
from peerfield.support.workers import stop_if_abandoned

_FEW = 5


class SdeSimulator(OdeSimulator):
    name = "sde"
    options = ()
    support: ClassVar[Mapping[str, Support]] = support.SDE
    random = True

    @classmethod
    def build(cls, context: BuildContext) -> Self:
        return cls(context.model, context.network, persons=context.agents)

    @cached_property
    def engine(self) -> "NoisySolver":
        return NoisySolver(self)

    def too_few(self, sizes: Floats) -> list[str]:
        if not self.process.noise.demographic or not sizes.any():
            return []
        persons = sizes * self.head_counts(sizes[None])[0] / sizes.sum()
        few = [name for name, n in zip(self.process.states, persons, strict=True) if 0 < n < _FEW]
        if not few:
            return []
        return [
            f"The level sde approximates small numbers: {listing(few)} starts with fewer than "
            f"{_FEW} persons, whose chance of dying out it overstates. The level agents holds this."
        ]

    def trace(self, runs: Runs) -> None:
        constants = self.engine.constants(
            {**runs.values, PERSONS: self.head_counts(runs.initial)}, len(runs.initial)
        )
        runs.failures = self.engine.solve(
            constants,
            self.unknowns(runs.initial),
            self.model.start,
            runs.times,
            runs.out,
            runs.seeds,
        )


class NoisySolver(Solver):
    def __init__(self, simulator: SdeSimulator) -> None:
        process, model, cohorts = simulator.process, simulator.model, simulator.cohorts
        super().__init__(process, simulator.drift(), model.start, simulator.tolerance)
        if cohorts:  # The kernel brings in each class's own rates.
            channels = noise_channels(process, [ONE] * len(process.moves))
            fastest = pace(process, [ZERO] * len(process.moves))
        else:
            rates = simulator.equations().rates
            channels = noise_channels(process, rates)
            fastest = pace(process, rates)
        self.noise = Compiled([Routine(tuple(c.amplitude for c in channels), fastest)])
        self.effects = channel_effects(process, channels, simulator.observer.traced)
        self._persons = simulator.persons
        self.split = super().constants(process.leaf_values({}), 1).shape[1]
        """Where the noise's constants begin."""
        self._job = Job(
            derivative=self.drift.derivative,
            steady=self.drift.steady,
            noise=self.noise.addresses[0],
            class_rates=self.drift.class_rates,
            channels=channel_table(channels),
            effects=self.effects,
            per_person=np.array([move.source is not None for move in process.moves], bool),
            founders=cohorts.founders if cohorts else np.ones(1),
            states=len(process.states),
            classes=cohorts.count if cohorts else 1,
            origin=float(model.start),
            span=0.0 if model.end is None else float(model.end - model.start),
        )

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        """Those of the drift, and then those of the noise."""
        own = super().constants(values, rows)
        return np.hstack([own, self.noise.constants({PERSONS: self._persons, **values}, rows)])

    def solve(
        self,
        constants: Floats,
        unknowns: Floats,
        start: float,
        times: Floats,
        out: Floats,
        seeds: Any = None,
    ) -> dict[int, str]:
        constants = self.drift.bound(constants)
        work = work_for(self._job, self.size)
        failures = {}
        for row, y in enumerate(unknowns):
            stop_if_abandoned()
            own, noise = constants[row, : self.split], constants[row, self.split :]
            status, time = run_row(
                self._job, work, own, noise, y, float(start), times, out, row, int(seeds[row])
            )
            if status == STIFF:
                failures[row] = (
                    f"the rates at time {time:.6g} are too fast for sde's {limits.STEPS:,} steps. "
                    "Use ode or agents."
                )
            elif status == STUCK and np.isfinite(work.amplitudes).all():
                failures[row] = self.diagnose(time, y, own)
            elif status == STUCK:
                failures[row] = f"a noise term is not finite at time {time:.6g}."
                work.amplitudes[:] = 0
        return failures

"""The level `sde`: the mean field with declared or demographic noise, in Itô's sense."""

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from peerfield.core.features import Support
from peerfield.core.model_simulator import BuildContext, Runs
from peerfield.expressions.codegen import Compiled, Routine
from peerfield.expressions.tree import ONE, ZERO, LeafValues
from peerfield.meanfield import features
from peerfield.meanfield.cohorts import Cohorts
from peerfield.meanfield.noise import channel_effects, channel_table, fastest_rate, noise_channels
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.solvers.euler_maruyama import run_rows
from peerfield.meanfield.solvers.faults import FAILED, STIFF
from peerfield.meanfield.solvers.noisy_system import System, work_for
from peerfield.meanfield.solvers.solver import Solver
from peerfield.meanfield.stages.expansion import states_of_stages
from peerfield.model.head_count import PERSONS
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.workers import stop_if_abandoned

_FEW_PERSONS = 5  # With fewer in a state, a diffusion is a poor stand-in for whole people.
_TAIL = 1e-3  # A cell with a smaller share of people is in a tail.
_HEED_OF_A_TAIL = 0.04  # Its steps need only be stable: they may move half of a state.


class SdeSimulator(OdeSimulator):
    name = "sde"
    seconds_a_row = 1.0
    options = ()
    support: ClassVar[Mapping[str, Support]] = features.SDE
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
        by_state = zip(self.process.states, persons, strict=True)
        few = [state for state, count in by_state if 0 < count < _FEW_PERSONS]
        if not few:
            return []
        return [
            f"The level sde approximates small numbers: {listing(few)} starts with fewer than "
            f"{_FEW_PERSONS} persons, whose chance of dying out it overstates. The level agents "
            "holds this."
        ]

    def trace(self, runs: Runs) -> None:
        self.solve_runs(runs, {**runs.values, PERSONS: self.head_counts(runs.initial)})


class NoisySolver(Solver):
    """The `Engine` of stochastic equations."""

    def __init__(self, simulator: SdeSimulator) -> None:
        process = simulator.process
        model = simulator.model
        cohorts = simulator.cohorts
        super().__init__(process, simulator.drift(), model.start, simulator.tolerance)
        if cohorts:  # The kernel brings in each cohort's own rates.
            channels = noise_channels(process, [ONE] * len(process.moves))
            fastest = fastest_rate(process, [ZERO] * len(process.moves))
        else:
            rates = simulator.equations().rates
            channels = noise_channels(process, rates)
            fastest = fastest_rate(process, rates)
        amplitudes = tuple(channel.amplitude for channel in channels)
        self.noise = Compiled([Routine(amplitudes, fastest)])
        self.effects = channel_effects(process, channels, simulator.observer.traced)
        self.noise_constants_at = super().constants(process.leaf_values({}), 1).shape[1]
        """Where the noise's constants begin."""
        self._persons = simulator.persons
        founders = cohorts.founders(process.leaf_values({})) if cohorts else np.ones(1)
        are_drawn = bool(cohorts and cohorts.cells.axes)
        self._system = System(
            derivative=self.drift.derivative,
            is_smooth=self.drift.is_smooth,
            cohort_rates=self.drift.cohort_rates,
            noise=self.noise.addresses[0],
            channels=channel_table(channels),
            effects=self.effects,
            has_source=np.array([move.source is not None for move in process.moves], bool),
            founders=founders,
            heed=_heed(cohorts) if cohorts else np.ones(1),
            newcomers_draw=are_drawn,
            has_stages=bool(states_of_stages(process)),
            states=len(process.states),
            cohorts=cohorts.count if cohorts else 1,
            origin=float(model.start),
            span=0.0 if model.end is None else float(model.end - model.start),
        )

    def constants(self, values: LeafValues, rows: int) -> Floats:
        """Those of the drift, and then those of the noise."""
        of_drift = super().constants(values, rows)
        of_noise = self.noise.constants({PERSONS: self._persons, **values}, rows)
        return np.hstack([of_drift, of_noise])

    def derivative(self, t: float, y: Floats, constants: Floats) -> Floats:
        """At an observed point, which says nothing of any cohorts."""
        if self.drift.cohort_rates:
            raise PeerfieldError(
                "the states' sizes do not give this model's drift and noise, since it has drawn "
                "attributes or subgroups. Leave those out, or use fit at the level sde."
            )
        return super().derivative(t, y, constants)

    def solve(
        self,
        constants: Floats,
        unknowns: Floats,
        start: float,
        times: Floats,
        out: Floats,
        seeds: Integers | None = None,
    ) -> dict[int, str]:
        assert seeds is not None
        constants = np.ascontiguousarray(self.drift.bind(constants))
        work = work_for(self._system, self.size)
        failures = {}
        seeds = np.ascontiguousarray(seeds, np.int64)
        cut = self.noise_constants_at
        row = -1
        while row < len(unknowns) - 1:
            stop_if_abandoned()
            row, status, time = run_rows(
                self._system,
                work,
                constants,
                cut,
                unknowns,
                float(start),
                times,
                out,
                row + 1,
                seeds,
            )
            if status == STIFF:
                failures[row] = (
                    f"the rates at time {time:.6g} are too fast for sde's {limits.STEPS:,} steps. "
                    "Use ode or agents."
                )
            elif status == FAILED and np.isfinite(work.amplitudes).all():
                failures[row] = self.diagnose(time, unknowns[row], constants[row, :cut])
            elif status == FAILED:
                failures[row] = f"a noise term is not finite at time {time:.6g}."
                work.amplitudes[:] = 0  # Or the next row to fail would be blamed on its noise.
        return failures


def _heed(cohorts: Cohorts) -> Floats:
    """See `System.heed`. The few in a distribution's tail may be a hundred times as fast."""
    heed = np.ones(1)
    for axis in cohorts.cells.axes:
        heed = np.minimum.outer(heed, np.where(axis.widths < _TAIL, _HEED_OF_A_TAIL, 1))
    return np.tile(heed.ravel(), cohorts.kinds.count)

"""Equations with stages as a Level, and as many copies of one. Both show only the model's states.

People who enter a state begin its first stage. Those who are taken from it come from all its
stages, in proportion.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeVar

from peerfield.core.budget import Budget
from peerfield.core.copies import Copies, Particles, checked_inputs, selected, state_numbers
from peerfield.core.model_level import ModelLevel
from peerfield.core.model_simulator import ModelSimulator
from peerfield.core.protocols import People
from peerfield.expressions.kinds import share_of
from peerfield.expressions.tree import LeafValues, Node
from peerfield.meanfield.copies import EquationCopies
from peerfield.meanfield.level import OdeLevel
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.stages.expansion import Chains, StagedProcess
from peerfield.meanfield.stages.plan import Needs, Plan
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.workers import Workers

_Amount = TypeVar("_Amount", float, Floats)


class SimulatorOfStages(ModelSimulator):
    """What the Level and the copies ask of theirs."""

    plan: Plan

    @abstractmethod
    def needs(self, values: LeafValues, rows: int) -> Needs:
        """Those of these runs. It warns of what their stages approximate."""

    @abstractmethod
    def inner(self, chains: Chains | None = None) -> OdeSimulator:
        """The level with these chains, or with those of the parameters' own values."""


def staged_process(inner: ModelSimulator) -> StagedProcess:
    assert isinstance(inner.process, StagedProcess)
    return inner.process


def _by_stage(
    process: StagedProcess, state: str, sizes: Floats, amount: _Amount
) -> dict[str, _Amount]:
    """An amount of a state's people, shared out as the `sizes` of its stages are."""
    stages = process.stages_of[process.states.index(state)]
    shares = share_of(sizes[stages], sizes[stages].sum(axis=0))
    return {
        process.states[stage]: amount * share for stage, share in zip(stages, shares, strict=True)
    }


def _entered(process: StagedProcess, stage: str, target: str) -> str:
    return process.states[
        process.entered(process.states.index(stage), process.states.index(target))
    ]


def _targeted(process: StagedProcess, source: str, score: Node) -> Node:
    """A lever's `target`, in terms of the stages."""
    if len(process.stages_of[process.states.index(source)]) > 1:
        raise PeerfieldError(
            f"equations cannot choose whom a lever reaches in {source}, since `after` divides "
            "that state into stages. Remove the `target`, or use agents."
        )
    return process.widened([score])[0]


class StagedLevel(ModelLevel):
    simulator: SimulatorOfStages
    _inner: OdeLevel

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        chains = self.simulator.needs(self.process.leaf_values(self.inputs), 1).for_all()
        self._inner = OdeLevel(self.simulator.inner(chains))
        self._inner.reset(seed, self.inputs)
        self._seed = seed
        self._has_begun = False

    @property
    def _staged(self) -> StagedProcess:
        return staged_process(self._inner.simulator)

    def set_inputs(self, values: Mapping[str, float]) -> None:
        if self._has_begun:
            self.simulator.plan.check_unchanged(self.inputs, self._checked(values))
        super().set_inputs(values)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        shaping = {name: values[name] for name in self.simulator.plan.shaping if name in values}
        if shaping:  # Nothing has happened yet, so the run can begin with other chains.
            chains = self.simulator.needs(self.process.leaf_values(self.inputs), 1).for_all()
            at_start = self._inner.given
            self._inner = OdeLevel(self.simulator.inner(chains))
            self._inner.reset(self._seed, at_start)
        self._inner.set_inputs(self.inputs)

    def _advance(self, until: float) -> None:
        self._has_begun = True
        self._inner._advance(until)  # `advance` would warn of the series again.
        self._inner.time = until

    def traced(self) -> Floats:
        return self._staged.folded(self._inner.traced())

    def _add(self, people: People) -> None:
        self._has_begun = True
        self._inner.add(people)

    def _remove(self, counts: Mapping[str, float]) -> People:
        self._has_begun = True
        for state, persons in counts.items():
            self._inner.remove(_by_stage(self._staged, state, self._inner.traced(), persons))
        return People(dict(counts))

    def _move(self, source: str, target: str, persons: float) -> None:
        self._has_begun = True
        if source == target:
            return
        for stage, part in _by_stage(self._staged, source, self._inner.traced(), persons).items():
            if part:
                entered = _entered(self._staged, stage, target)
                self._inner._move(stage, entered, part)  # `move` would count every stage again.

    def move_targeted(
        self, source: str, target: str, persons: float, reached: float, score: Node
    ) -> None:
        self._has_begun = True
        score = _targeted(self._staged, source, score)
        self._inner.move_targeted(source, target, persons, reached, score)

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        self._has_begun = True
        self._checked_counts(people.counts, taking=False)
        if time > self.start:
            warn(f"{self.model.name} takes over without knowing {self._own_history()}.")
        # These two say who is where by the numbers of states, among which there are no stages.
        known = {key: value for key, value in memory.items() if key not in ("people", "cohorts")}
        self._inner.take_over(time, people, known)
        self.time = time
        self._persons = self._inner._persons
        self._scale = self._inner.persons_per_unit

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        # With noise, the engine's copies do not make the very runs that Levels make.
        return None if self.random else self.particles_at_once(workers)

    def particles_at_once(self, workers: Workers) -> Particles | None:
        return StagedCopies(self.simulator, workers) if self.simulator.releases_gil else None


class StagedCopies:
    """The `Particles` of equations with stages. All have chains that are long enough for any."""

    def __init__(self, simulator: SimulatorOfStages, workers: Workers) -> None:
        self._simulator = simulator
        self._workers = workers

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget | None) -> None:
        model = self._simulator.model
        given = checked_inputs(model, values, model.start)
        self._at_start: dict[str, Numbers] = {**model.process.own_values, **given}
        needs = self._simulator.needs(model.process.leaf_values(given), len(seeds))
        self._engine = self._simulator.inner(needs.for_all())
        self._inner = EquationCopies(self._engine, self._workers)
        self._inner.reset(seeds, values, budget)

    def observe(self) -> dict[str, Floats]:
        return staged_process(self._engine).folded_values(self._inner.observe())

    def persons_per_unit(self) -> Floats:
        return self._inner.persons_per_unit()

    def traced(self) -> Floats:
        return staged_process(self._engine).folded(self._inner.traced())

    def whole_people(self) -> Flags:
        return self._inner.whole_people()

    def select(self, rows: Integers, seeds: Integers) -> None:
        self._at_start = selected(self._at_start, rows)
        self._inner.select(rows, seeds)

    def move(self, source: str, target: str, persons: Floats) -> None:
        state_numbers(self._simulator.model, source, target)
        if source == target:
            return
        parts = _by_stage(staged_process(self._engine), source, self._inner.traced(), persons)
        for stage, part in parts.items():
            self._inner.move(stage, _entered(staged_process(self._engine), stage, target), part)

    def move_targeted(
        self, source: str, target: str, persons: Floats, reached: Floats, score: Node
    ) -> None:
        state_numbers(self._simulator.model, source, target)
        score = _targeted(staged_process(self._engine), source, score)
        self._inner.move_targeted(source, target, persons, reached, score)

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._check(inputs, until)
        self._inner.advance(until, inputs)

    def attempt(self, until: float, inputs: Mapping[str, Floats]) -> dict[int, str]:
        self._check(inputs, until)
        return self._inner.attempt(until, inputs)

    def _check(self, inputs: Mapping[str, Floats], time: float) -> None:
        if self._simulator.plan.shaping:
            given = checked_inputs(self._simulator.model, inputs, time)
            self._simulator.plan.check_unchanged(self._at_start, given)

"""A level of equations for a model with `after`: it runs the stages, and shows the states."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from peerfield.core.features import approximates, check_feature, check_features
from peerfield.core.level import BaseLevel
from peerfield.core.model_simulator import BuildContext, Runs
from peerfield.expressions.tree import ZERO, LeafValues
from peerfield.meanfield.features import looking_states
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.staged_level import SimulatorOfStages, StagedLevel, staged_process
from peerfield.meanfield.stages.expansion import Chains, StagedModel
from peerfield.meanfield.stages.plan import Needs, Plan
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, warn

_FOLLOWING_TIES = ("pair", "degree")
_VALUES_AT_ONCE = 4_000_000  # Of the stages, by run and time.


class StagedSimulator(SimulatorOfStages):
    """It holds a simulator of the level for each set of chains that its runs have needed."""

    def __init__(self, level: type[OdeSimulator], context: BuildContext) -> None:
        super().__init__(context.model)
        self._stand_for(level)
        self.random = level.random
        self.costly = level.costly
        self.releases_gil = level.releases_gil
        self.seconds_a_row = level.seconds_a_row
        self.network = context.network
        self.persons = context.agents
        staged = self._adopt_model()
        self._first = level(staged, self.network, context.tolerance, self.persons)
        self._adopt_first()

    def _stand_for(self, level: type[OdeSimulator]) -> None:
        """Take on what the level declares as a class."""
        vars(self).update(name=level.name, support=level.support, options=level.options)

    def _adopt_model(self) -> StagedModel:
        check_features(self.name, self.support, self.model, self.network)
        self.plan = Plan(self.model, self.network, self.name)
        self._own_needs = self.plan.needs(self.process.leaf_values({}), 1)
        self._timed_and_looking = self._waits_of_those_who_look()
        if self.random:
            self._refuse_noise_on_stages()
        return self._staged(self._own_needs.for_all())

    def _adopt_first(self) -> None:
        self._inner = {self._own_needs.for_all(): self._first}
        self._said: list[str] = []
        if self.plan.is_settled():
            self._said = self._cautions(self._own_needs, estimating=True)
        self.cautions = [*self._first.cautions, *self._said]

    def _waits_of_those_who_look(self) -> set[int]:
        """The places among the `waits` of those whose people's contacts matter, then or later."""
        if self.name not in _FOLLOWING_TIES:
            return set()
        process = self.process
        looking = looking_states(process, process.ordinary_rates(self.network))
        sources = [process.moves[index].source for index in process.waits]
        return {place for place, source in enumerate(sources) if source in looking}

    def _staged(self, chains: Chains) -> StagedModel:
        self.plan.check_size(chains)
        return StagedModel(self.model, chains)

    def _refuse_noise_on_stages(self) -> None:
        """Each stage would get a noise of its own, where the model declares one for them all."""
        process = self.process
        for index in process.waits:
            state = process.moves[index].source
            assert state is not None
            on_rates = [process.noise.rates[move] for move in process.leaving[state]]
            if any(term is not ZERO for term in (process.noise.states[state], *on_rates)):
                raise PeerfieldError(
                    f"the level {self.name} cannot hold declared noise on {process.states[state]} "
                    "or on a rate out of it, since `after` divides that state into stages. Move "
                    "the noise, or give a `rate`."
                )

    def _cautions(self, needs: Needs, estimating: bool = False) -> list[str]:
        reasons = self.plan.approximations(needs, estimating)
        if not self._timed_and_looking.isdisjoint(np.flatnonzero(needs.most.max(axis=1) > 1)):
            reasons.append("it takes people's times in their states to be independent across a tie")
        return [
            caution
            for reason in reasons
            for caution in check_feature(self.name, {"after": approximates(reason)}, "after")
        ]

    def needs(self, values: LeafValues, rows: int) -> Needs:
        needs = self.plan.needs(values, rows)
        # Only once, since a fit makes thousands of runs.
        if new := [caution for caution in self._cautions(needs) if caution not in self._said]:
            self._said = [*self._said, *new]
            self.notes = [*self.notes, *new]
            warn(*new)
        return needs

    def inner(self, chains: Chains | None = None) -> OdeSimulator:
        if chains is not None and chains not in self._inner:
            self._inner[chains] = self._first.with_model(self._staged(chains))
        found = self._first if chains is None else self._inner[chains]
        found.follows_sizes = self.follows_sizes
        return found

    def too_few(self, sizes: Floats) -> list[str]:
        inner = self.inner()
        return inner.too_few(np.pad(sizes, (0, len(inner.process.states) - len(sizes))))

    def with_model(self, model: Model) -> Self:
        other = super().with_model(model)
        other._first = self._first.with_model(other._adopt_model())
        other._adopt_first()
        return other

    def level(self) -> BaseLevel:
        return StagedLevel(self)

    def trace(self, runs: Runs) -> None:
        for chains, rows in self.needs(runs.values, len(runs.seeds)).by_rows():
            inner = self.inner(chains)
            at_once = max(_VALUES_AT_ONCE // (inner.observer.traced * len(runs.times)), 1)
            for first in range(0, len(rows), at_once):
                _trace_rows(inner, runs, rows[first : first + at_once])

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        del state["plan"], state["_inner"], state["support"]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._stand_for(type(self._first))
        self.plan = Plan(self.model, self.network, self.name)
        self._inner = {self._own_needs.for_all(): self._first}


def _trace_rows(inner: OdeSimulator, runs: Runs, rows: Integers) -> None:
    process = staged_process(inner)
    later_stages = len(process.states) - runs.initial.shape[1]
    part = replace(
        runs,
        values={
            node: np.broadcast_to(value, len(runs.seeds))[rows] if np.ndim(value) else value
            for node, value in runs.values.items()
        },
        initial=np.pad(runs.initial[rows], ((0, 0), (0, later_stages))),
        seeds=np.asarray(runs.seeds)[rows],
        out=np.zeros((inner.observer.traced, len(rows), len(runs.times))),
        failures={},
    )
    inner.trace(part)
    runs.out[:, rows] = process.folded(part.out)
    runs.failures.update({int(rows[row]): why for row, why in part.failures.items()})

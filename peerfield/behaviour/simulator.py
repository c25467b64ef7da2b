"""A planned-behaviour model as a Simulator and as a Level, whichever engine runs it."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from peerfield.behaviour.copies import PlannedCopies
from peerfield.behaviour.populations import Populations
from peerfield.core.budget import Budget
from peerfield.core.copies import Copies
from peerfield.core.features import FEATURES, HOLDS, Support, refuses
from peerfield.core.level import BaseLevel
from peerfield.core.model_level import ModelLevel
from peerfield.core.model_simulator import ModelSimulator, Runs
from peerfield.core.protocols import People
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node
from peerfield.model.definition import Model
from peerfield.model.interventions import check_targets
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import report_part
from peerfield.support.steps import steps_by
from peerfield.support.workers import Workers

_PERIOD_ROUNDING = 1e-9  # A time this little past the start of a period is that start.
_NO_EVENTS = refuses("planned behaviour logs no events", "a model with transitions")


class PlannedSimulator(ModelSimulator):
    """Runs its rows a few at a time, as the populations of one engine."""

    can_follow_sizes = False

    def __init__(
        self, model: Model, engine_class: type[Populations], persons: int, network: Network | None
    ) -> None:
        super().__init__(model)
        self.engine_class = engine_class
        self.persons = persons
        self.network = network
        self.random = engine_class.whole_people
        self.releases_gil = engine_class.releases_gil
        self.costly = engine_class.costly
        self.new_engine()  # So that too few agents are refused now.
        if engine_class.targets is HOLDS:
            levers = model.interventions.levers
            self.cautions = check_targets(levers, model.process, model.dynamics, network)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.engine_class.level_name

    @property
    def support(self) -> Mapping[str, Support]:  # type: ignore[override]
        """For what is asked of a Simulator once it is built. `levels.build` refuses the rest."""
        asked = {"events": _NO_EVENTS, "targets": self.engine_class.targets}
        return dict.fromkeys(FEATURES, HOLDS) | asked

    def new_engine(self, workers: Workers = 1) -> Populations:
        return self.engine_class(self.model, self.persons, self.network, workers)

    def logging_events(self) -> Self:
        raise PeerfieldError(
            "planned behaviour cannot hold an event log: it has no rates to put down to contacts. "
            "Use a model with transitions, or leave out --events."
        )

    def level(self) -> "PlannedLevel":
        return PlannedLevel(self)

    def trace(self, runs: Runs) -> None:
        columns = runs.parameter_columns()
        count = len(runs.seeds)
        at_once = self.engine_class.rows_at_once(self.persons)
        pending = [slice(first, min(first + at_once, count)) for first in range(0, count, at_once)]
        while pending:
            rows = pending.pop(0)
            populations = self.new_engine()
            values = {name: column[rows] for name, column in columns.items()}
            try:
                populations.reset(runs.seeds[rows], values)
                _trace_rows(populations, runs, rows)
            except PeerfieldError as error:
                if rows.stop - rows.start == 1:
                    runs.failures[rows.start] = str(error)
                else:  # Find out which rows are to blame.
                    pending += [slice(row, row + 1) for row in range(rows.start, rows.stop)]


def _trace_rows(populations: Populations, runs: Runs, rows: slice) -> None:
    for index, time in enumerate(runs.times):
        populations.advance(time)
        runs.out[:, rows, index] = populations.traced()
        rows_done = rows.start + populations.rows * (index + 1) / len(runs.times)
        report_part(rows_done / len(runs.seeds))


class PlannedLevel(ModelLevel):
    """One population. People carry their traits with them when they leave or join."""

    has_budget = True

    simulator: PlannedSimulator

    def __init__(self, simulator: PlannedSimulator) -> None:
        super().__init__(simulator)
        self.populations = simulator.new_engine()
        self.whole_people = self.populations.whole_people
        self._trait_names = self.populations.behaviour.trait_names

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        self.populations.reset(np.array([seed]), self.inputs)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.populations.set_inputs(values)

    def _reseed(self, seed: int) -> None:
        self.populations.reseed(seed)

    def _advance(self, until: float) -> None:
        self.populations.advance(until)

    def traced(self) -> Floats:
        totals = self.populations.traced()[len(self.process.states) :, 0] * self._scale
        return np.concatenate([self.populations.counts()[:, 0], totals])

    def pay_from(self, budget: Budget) -> None:
        self.populations.spending.pay_from(budget)

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        if moves_people or not self.simulator.releases_gil:
            return None
        return PlannedCopies(self.simulator.observer, self.simulator.new_engine(workers))

    def people_and_ties(self) -> tuple[dict[Hashable, str], list[tuple[Hashable, Hashable]]]:
        return self.populations.people_and_ties()

    def _rescaled(self) -> None:
        self.populations.per_unit = np.array([self._scale])

    def memory(self) -> dict[str, Any]:
        return {
            **super().memory(),
            "spending": self.populations.spending,
            "periods": self.populations.periods,
        }

    def hand_over(self) -> People:
        return self.remove(self.counts())

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        populations = self.populations
        if "units" in memory:
            self._stand_for(memory["units"])
        populations.totals[:, 0] = self.carried(memory) / self._scale
        populations.steps = steps_by(self.start, populations.step, time)
        populations.spending = memory.get("spending", populations.spending)
        periods_passed = (time - self.start) / self.model.interventions.period
        populations.periods = memory.get("periods", math.ceil(periods_passed - _PERIOD_ROUNDING))

        first_records = [records[0] for records in people.traits.values() if records]
        if not any(map(self._has_traits, first_records)):
            BaseLevel.take_over(self, time, people, memory)
            return
        self.time = time
        self.remove(self.counts())
        # Adopters first, so that the others find their share of adopting contacts.
        adopters_first = dict(reversed(people.counts.items()))
        self.add(People(adopters_first, people.traits))

    def _has_traits(self, record: Mapping[str, object]) -> bool:
        return all(name in record for name in self._trait_names)

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            records = filter(self._has_traits, people.traits.get(state, []))
            rows = [[record[name] for name in self._trait_names] for record in records]
            traits = np.array(rows) if rows else None
            self.populations.give(self.process.states.index(state), persons, traits)

    def _remove(self, counts: Mapping[str, float]) -> People:
        records = {}
        for state, persons in counts.items():
            rows = self.populations.take(self.process.states.index(state), persons).tolist()
            records[state] = [dict(zip(self._trait_names, row, strict=True)) for row in rows]
        return People(dict(counts), records)

    def _move(self, source: str, target: str, persons: float) -> None:
        if source != target:
            self.populations.move(self.process.states.index(source), persons)

    def move_targeted(
        self, source: str, target: str, persons: float, reached: float, score: Node
    ) -> None:
        self._checked_counts({target: persons}, taking=False)
        self._checked_counts({source: reached}, taking=True)
        if persons > reached:
            raise PeerfieldError(f"cannot move {persons:g} of the {reached:g} who are reached.")
        if persons and source != target:
            state = self.process.states.index(source)
            self.populations.move_targeted(state, round(persons), round(reached), score)

"""A planned-behaviour model as a Simulator and as a Level, whichever engine runs it."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from peerfield.behaviour.copies import PlannedCopies
from peerfield.behaviour.populations import Populations
from peerfield.core.budget import Budget
from peerfield.core.copies import Copies
from peerfield.core.level import BaseLevel
from peerfield.core.model_level import ModelLevel
from peerfield.core.model_simulator import ModelSimulator, Runs
from peerfield.core.protocols import People
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import report_part
from peerfield.support.steps import steps_by
from peerfield.support.workers import Workers

_PERSONS_AT_ONCE = 50_000


class PlannedSimulator(ModelSimulator):
    can_follow_sizes = False

    def __init__(self, model: Model, kind: type[Populations], persons: int, network: Any) -> None:
        super().__init__(model)
        self.kind, self.persons, self.network = kind, persons, network
        self.random, self.releases_gil = kind.whole_people, kind.releases_gil
        self.costly = not (self.random and self.releases_gil)
        self.populations()

    def populations(self, workers: Workers = 1) -> Populations:
        return self.kind(self.model, self.persons, self.network, workers)

    def level(self) -> "PlannedLevel":
        return PlannedLevel(self)

    def trace(self, runs: Runs) -> None:
        columns = {
            node.value: np.broadcast_to(column, len(runs.seeds))
            for node, column in runs.values.items()
        }
        size = (
            max(_PERSONS_AT_ONCE // self.persons, 1)
            if self.random and self.releases_gil
            else 4 * self.releases_gil or 1
        )
        pending, failures = (
            [slice(at, min(at + size, len(runs.seeds))) for at in range(0, len(runs.seeds), size)],
            {},
        )
        while pending:
            rows, populations = pending.pop(0), self.populations()
            try:
                populations.reset(
                    runs.seeds[rows], {name: column[rows] for name, column in columns.items()}
                )
                for index, time in enumerate(runs.times):
                    populations.advance(time)
                    runs.out[:, rows, index] = populations.traced()
                    report_part(
                        (rows.start + (rows.stop - rows.start) * (index + 1) / len(runs.times))
                        / len(runs.seeds)
                    )
            except PeerfieldError as error:
                if rows.stop - rows.start == 1:
                    failures[rows.start] = str(error)
                else:  # Find out which rows are to blame.
                    pending += [slice(row, row + 1) for row in range(rows.start, rows.stop)]
        runs.failures = failures


class PlannedLevel(ModelLevel):
    has_budget = True

    def __init__(self, simulator: PlannedSimulator) -> None:
        super().__init__(simulator)
        self.planned, self.populations = simulator, simulator.populations()
        self.whole_people, self._names = (
            self.populations.whole_people,
            self.populations.behaviour.trait_names,
        )

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        self.populations.reset(np.array([seed]), self.inputs)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.populations.set_inputs(values)

    def _advance(self, until: float) -> None:
        self.populations.advance(until)

    def traced(self) -> Floats:
        totals = self.populations.traced()[2:, 0] * self._scale
        return np.concatenate([self.populations.counts()[:, 0], totals])

    def pay_from(self, budget: Budget) -> None:
        self.populations.spending.pay_from(budget)

    def copies_at_once(self, moves_people: bool, workers: Workers) -> Copies | None:
        if moves_people or not self.planned.releases_gil:
            return None
        return PlannedCopies(self.planned.observer, self.planned.populations(workers))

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
        populations, period = self.populations, self.model.interventions.period
        if "units" in memory:
            self._stand_for(memory["units"])
        populations.totals[:, 0] = self.carried(memory) / self._scale
        populations.steps, populations.spending = (
            steps_by(self.start, populations.step, time),
            memory.get("spending", populations.spending),
        )
        populations.periods = memory.get("periods", math.ceil((time - self.start) / period - 1e-9))
        if not any(
            set(self._names) <= set(records[0]) for records in people.traits.values() if records
        ):
            return BaseLevel.take_over(self, time, people, memory)
        self.time = time
        self.remove(self.counts())
        # Adopters first, so that the others find their share of adopting contacts.
        return self.add(People(dict(reversed(people.counts.items())), people.traits))

    def _add(self, people: People) -> None:
        for state, persons in people.counts.items():
            known = [
                [record[name] for name in self._names]
                for record in people.traits.get(state, [])
                if set(self._names) <= set(record)
            ]
            self.populations.give(
                self.process.states.index(state), persons, np.array(known) if known else None
            )

    def _remove(self, counts: Mapping[str, float]) -> People:
        taken = {
            state: self.populations.take(self.process.states.index(state), persons)
            for state, persons in counts.items()
        }
        records = {
            state: [dict(zip(self._names, row, strict=True)) for row in rows.tolist()]
            for state, rows in taken.items()
        }
        return People(dict(counts), records)

    def _move(self, source: str, target: str, persons: float) -> None:
        if source != target:
            self.populations.move(self.process.states.index(source), persons)

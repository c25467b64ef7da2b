"""A planned-behaviour model as a Simulator and as a Level, whichever engine runs it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.model.budget import Budget
from peerfield.model.definition import Model
from peerfield.model.expression import Node
from peerfield.model.level import BaseLevel
from peerfield.model.model_level import ModelLevel
from peerfield.model.planned_worlds import PlannedWorlds
from peerfield.model.protocols import Floats, Integers, People
from peerfield.model.simulator import ModelSimulator
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import report_part
from peerfield.support.steps import steps_by
from peerfield.support.workers import Workers

_PERSONS_AT_ONCE = 50_000


class PlannedSimulator(ModelSimulator):
    def __init__(self, model: Model, kind: type[PlannedWorlds], persons: int, network: Any) -> None:
        super().__init__(model)
        self.kind, self.persons, self.network = kind, persons, network
        self.random, self.releases_gil = kind.whole_people, kind.releases_gil
        self.costly = not (self.random and self.releases_gil)
        self.worlds()

    def worlds(self, workers: Workers = 1) -> PlannedWorlds:
        return self.kind(self.model, self.persons, self.network, workers)

    def level(self) -> "PlannedLevel":
        return PlannedLevel(self)

    def trace(
        self,
        values: Mapping[Node, Any],
        initial: Floats,
        times: Floats,
        seeds: Integers,
        out: Floats,
    ) -> dict[int, str]:
        columns = {
            node.value: np.broadcast_to(column, len(seeds)) for node, column in values.items()
        }
        size = (
            max(_PERSONS_AT_ONCE // self.persons, 1)
            if self.random and self.releases_gil
            else 4 * self.releases_gil or 1
        )
        pending, failures = (
            [slice(at, min(at + size, len(seeds))) for at in range(0, len(seeds), size)],
            {},
        )
        while pending:
            rows, worlds = pending.pop(0), self.worlds()
            try:
                worlds.reset(seeds[rows], {name: column[rows] for name, column in columns.items()})
                for index, time in enumerate(times):
                    worlds.advance(time)
                    out[:, rows, index] = worlds.traced()
                    report_part(
                        (rows.start + (rows.stop - rows.start) * (index + 1) / len(times))
                        / len(seeds)
                    )
            except PeerfieldError as error:
                if rows.stop - rows.start == 1:
                    failures[rows.start] = str(error)
                else:  # Find out which rows are to blame.
                    pending += [slice(row, row + 1) for row in range(rows.start, rows.stop)]
        return failures


class PlannedLevel(ModelLevel):
    has_budget = True

    def __init__(self, simulator: PlannedSimulator) -> None:
        super().__init__(simulator)
        self.planned, self.worlds = simulator, simulator.worlds()
        self.whole_people, self._names = self.worlds.whole_people, self.worlds.behaviour.trait_names

    def _reset(self, seed: int) -> None:
        self._initial_sizes()
        self.worlds.reset(np.array([seed]), self.inputs)

    def _inputs_changed(self, values: Mapping[str, float]) -> None:
        self.worlds.set_inputs(values)

    def _advance(self, until: float) -> None:
        self.worlds.advance(until)

    def traced(self) -> Floats:
        totals = self.worlds.traced()[2:, 0] * self._scale
        return np.concatenate([self.worlds.counts()[:, 0], totals])

    def pay_from(self, budget: Budget) -> None:
        self.worlds.purse.pay_from(budget)

    def _rescaled(self) -> None:
        self.worlds.per_unit = np.array([self._scale])

    def memory(self) -> dict[str, Any]:
        return {**super().memory(), "purse": self.worlds.purse, "periods": self.worlds.periods}

    def hand_over(self) -> People:
        return self.remove(self.counts())

    def take_over(self, time: float, people: People, memory: Mapping[str, Any]) -> None:
        worlds, period = self.worlds, self.model.programme.period
        if "units" in memory:
            self._stand_for(memory["units"])
        worlds.totals[:, 0] = self.carried(memory) / self._scale
        worlds.steps, worlds.purse = (
            steps_by(self.start, worlds.step, time),
            memory.get("purse", worlds.purse),
        )
        worlds.periods = memory.get("periods", math.ceil((time - self.start) / period - 1e-9))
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
            self.worlds.give(
                self.process.states.index(state), persons, np.array(known) if known else None
            )

    def _remove(self, counts: Mapping[str, float]) -> People:
        taken = {
            state: self.worlds.take(self.process.states.index(state), persons)
            for state, persons in counts.items()
        }
        records = {
            state: [dict(zip(self._names, row, strict=True)) for row in rows.tolist()]
            for state, rows in taken.items()
        }
        return People(dict(counts), records)

    def _move(self, source: str, target: str, persons: float) -> None:
        if source != target:
            self.worlds.move(self.process.states.index(source), persons)

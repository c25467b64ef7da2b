"""The planned-behaviour model at the level `agents`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.behaviour import agent_kernels
from peerfield.behaviour.contacts import join, leave
from peerfield.behaviour.populations import Populations, traits_for
from peerfield.model.behaviour import MEETING
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import run_tasks, worker_count


class CompiledPopulations(Populations):
    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        size = limits.whole_number(
            "the number of planned-behaviour agents", self.persons, 1, limits.PLANNED_AGENTS
        )
        network, each = self.network, 0 if self.network else self.behaviour.contacts
        limits.whole_number("the number of ties", size * each, 0, limits.TIES)
        streams, contacts = (
            np.empty((self.rows, 3, 4), np.uint64),
            np.empty((self.rows, size * each), np.int32),
        )
        uniforms = np.empty((self.rows, size, len(self.behaviour.drawn) + 1))
        agent_kernels.draw_people(
            np.ascontiguousarray(seeds, np.int64), streams, uniforms, contacts, each
        )
        adopted = np.zeros((self.rows, size), bool)
        if self.first_adopters is not None:
            adopted[:] = self.first_adopters
        elif adopted_share.any():
            adopted = (
                uniforms[..., -1].argsort().argsort() < np.ceil(adopted_share * size - 0.5)[:, None]
            )
        self._seed = int(seeds[0])
        self._rng: np.random.Generator | None = None
        self.world = agent_kernels.Populations(
            traits=self.behaviour.traits(uniforms[..., :-1], self.leaf_values),
            adopted=adopted,
            streams=streams,
            next_meeting=np.full(self.rows, -1),
            offsets=network.offsets
            if network
            else np.arange(size + 1, dtype=np.int32) * np.int32(each),
            contacts=network.contacts[None] if network else contacts,
            weights=np.empty(0) if network is None or network.weights is None else network.weights,
            mixed=network is None and each == 0,
        )

    def set_inputs(self, values: Mapping[str, Any]) -> None:
        before = self.settings[:, MEETING] if self.steps else None
        super().set_inputs(values)
        if before is not None:
            self.world.next_meeting[before != self.settings[:, MEETING]] = -1

    def counts(self) -> Floats:
        adopters = np.count_nonzero(self.world.adopted, axis=1)
        return np.array([self.world.adopted.shape[1] - adopters, adopters], float)

    def _open_period(self) -> None:
        for lever, reached, level in self.purchases():
            agent_kernels.raise_aspects(self.world, np.array(lever.aspects), reached, level)

    def _take_steps(self, count: int) -> None:
        spending, paid = self.spending, np.zeros(self.rows)
        given = (
            count,
            len(self.behaviour.topics),
            self.settings,
            spending.support,
            spending.payable(),
            paid,
        )
        threads = min(
            worker_count(self.workers),
            max(self.world.adopted.size * count // 500_000, 1),
            self.rows,
        )
        cuts, size = np.linspace(0, self.rows, threads + 1).astype(int), self.world.adopted.shape[1]

        def meet(world: agent_kernels.Populations, part: int) -> None:
            room = np.empty(1024, np.int64), np.empty(size), np.empty(size, np.int64)
            agent_kernels.meet(
                world, agent_kernels.Meetings(*given, *room), cuts[part], cuts[part + 1]
            )

        list(run_tasks(meet, self.world, range(threads), threads))
        spending.budget.pay(paid * spending.price)

    @property
    def rng(self) -> np.random.Generator:
        self._rng = self._rng or np.random.default_rng(self._seed)
        return self._rng

    def _pick(self, state: int, persons: float) -> Integers:
        return self.rng.choice(
            np.flatnonzero(self.world.adopted[0] == state), int(persons), replace=False
        )

    def move(self, state: int, persons: float) -> None:
        self.world.adopted[0, self._pick(state, persons)] = not state

    def take(self, state: int, persons: float) -> Floats:
        world, leavers = self.world, self._pick(state, persons)
        offsets, contacts, weights = leave(
            world.offsets, world.contacts[0], world.weights, leavers, self.rng
        )
        traits = np.delete(world.traits[0], leavers, axis=0)[None]
        adopted = np.delete(world.adopted[0], leavers)[None]
        self.world = world._replace(
            traits=traits,
            adopted=adopted,
            offsets=offsets,
            contacts=contacts[None],
            weights=weights,
        )
        return np.asarray(world.traits[0, leavers])

    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        world, count = self.world, int(persons)
        if traits is None:
            traits = self.behaviour.traits(
                self.rng.random((1, count, len(self.behaviour.drawn))), self.leaf_values
            )[0]
        degrees = (
            self.rng.choice(self.network.degrees, count)
            if self.network
            else np.full(count, self.behaviour.contacts)
        )
        offsets, contacts, weights = join(
            world.offsets, world.contacts[0], world.weights, degrees, self.rng
        )
        self.world = world._replace(
            traits=np.concatenate(
                [world.traits, traits_for(count, traits, self.rng)[None]], axis=1
            ),
            adopted=np.concatenate([world.adopted, np.full((1, count), bool(state))], axis=1),
            offsets=offsets,
            contacts=contacts[None],
            weights=weights,
        )

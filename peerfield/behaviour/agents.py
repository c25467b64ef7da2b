"""The planned-behaviour model at the level `agents`."""

from collections.abc import Mapping

import numpy as np

from peerfield.behaviour import agent_kernels
from peerfield.behaviour.agent_kernels import AgentArrays, Conditions
from peerfield.behaviour.contacts import Arcs, with_newcomers, without
from peerfield.behaviour.populations import Populations, resampled
from peerfield.model.behaviour import ADOPTED, MEETING
from peerfield.support import limits
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.workers import run_tasks, worker_count

_PERSONS_AT_ONCE = 50_000  # Enough to make Python's part of a call small.
_TURNS_A_THREAD = 500_000  # Less work than this does not repay another thread.
_WORDS_A_STREAM = 4


class CompiledPopulations(Populations):
    """Whole people in arrays, which the kernels of `agent_kernels` move."""

    costly = False

    @classmethod
    def rows_at_once(cls, persons: int) -> int:
        return max(_PERSONS_AT_ONCE // persons, 1)

    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        size = limits.whole_number(
            "the number of planned-behaviour agents", self.persons, 1, limits.PLANNED_AGENTS
        )
        network = self.network
        degree = 0 if network else self.behaviour.contacts
        limits.whole_number("the number of ties", size * degree, 0, limits.TIES)

        streams = np.empty((self.rows, agent_kernels.STREAMS, _WORDS_A_STREAM), np.uint64)
        contacts = np.empty((self.rows, size * degree), np.int32)
        # One for each trait, and a last one that picks the first adopters.
        uniforms = np.empty((self.rows, size, len(self.behaviour.drawn) + 1))
        seeds = np.ascontiguousarray(seeds, np.int64)
        agent_kernels.draw_people(seeds, streams, uniforms, contacts, degree)

        weights = np.empty(0)
        if network:
            offsets = network.offsets
            contacts = network.contacts[None]
            if network.weights is not None:
                weights = network.weights
        else:
            offsets = np.arange(size + 1, dtype=np.int32) * np.int32(degree)

        self._seed = int(seeds[0])
        self._rng: np.random.Generator | None = None
        self.agents = AgentArrays(
            traits=self.behaviour.traits(uniforms[..., :-1], self.leaf_values),
            adopted=self._adopted_at_start(uniforms[..., -1], adopted_share),
            streams=streams,
            next_meeting=np.full(self.rows, agent_kernels.NOT_DRAWN),
            offsets=offsets,
            contacts=contacts,
            weights=weights,
            mixed=self.mixed,
        )

    def _adopted_at_start(self, uniforms: Floats, adopted_share: Floats) -> Flags:
        adopted = np.zeros(uniforms.shape, bool)
        if self.first_adopters is not None:
            adopted[:] = self.first_adopters
        elif adopted_share.any():
            adopters = np.ceil(adopted_share * uniforms.shape[1] - 0.5)
            ranks = uniforms.argsort().argsort()
            adopted[:] = ranks < adopters[:, None]
        return adopted

    def set_inputs(self, values: Mapping[str, Numbers]) -> None:
        if self.steps == 0:
            super().set_inputs(values)
            return
        old_chance = self.settings[:, MEETING]
        super().set_inputs(values)
        changed = old_chance != self.settings[:, MEETING]
        self.agents.next_meeting[changed] = agent_kernels.NOT_DRAWN

    def counts(self) -> Floats:
        adopters = np.count_nonzero(self.agents.adopted, axis=1)
        return np.array([self.agents.adopted.shape[1] - adopters, adopters], float)

    def _open_period(self) -> None:
        for lever, reached, level in self.purchases():
            agent_kernels.raise_aspects(self.agents, np.array(lever.aspects), reached, level)

    def _take_steps(self, count: int) -> None:
        conditions = Conditions(
            steps=count,
            topics=len(self.behaviour.topics),
            settings=self.settings,
            support=self.spending.support,
            payable=self.spending.payable(),
            paid=np.zeros(self.rows),
        )
        turns = self.agents.adopted.size * count
        threads = min(worker_count(self.workers), max(turns // _TURNS_A_THREAD, 1), self.rows)
        cuts = np.linspace(0, self.rows, threads + 1).astype(int)

        def take_part(agents: AgentArrays, part: int) -> None:
            workspace = agent_kernels.new_workspace(agents.adopted.shape[1])
            agent_kernels.take_steps(agents, conditions, workspace, cuts[part], cuts[part + 1])

        list(run_tasks(take_part, self.agents, range(threads), threads))
        self.spending.pay_support(conditions.paid)

    @property
    def rng(self) -> np.random.Generator:
        """For moving, adding and removing people. Most runs never need it."""
        if self._rng is None:
            self._rng = np.random.default_rng(self._seed)
        return self._rng

    def _pick(self, state: int, persons: float) -> Integers:
        members = np.flatnonzero(self.agents.adopted[0] == state)
        return self.rng.choice(members, int(persons), replace=False)

    def move(self, state: int, persons: float) -> None:
        self.agents.adopted[0, self._pick(state, persons)] = state != ADOPTED

    def take(self, state: int, persons: float) -> Floats:
        leavers = self._pick(state, persons)
        traits = self.agents.traits[0]
        self._set_people(
            np.delete(traits, leavers, axis=0),
            np.delete(self.agents.adopted[0], leavers),
            without(self._arcs(), leavers, self.rng),
        )
        return np.asarray(traits[leavers])

    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        count = int(persons)
        if traits is None:
            traits = self.draw_traits(count, self.rng)
        if self.network:
            degrees = self.rng.choice(self.network.degrees, count)
        else:
            degrees = np.full(count, self.behaviour.contacts)
        arcs = with_newcomers(self._arcs(), degrees, self.rng)
        traits = resampled(traits, count, self.rng)
        self._set_people(
            np.concatenate([self.agents.traits[0], traits]),
            np.concatenate([self.agents.adopted[0], np.full(count, state == ADOPTED)]),
            arcs,
        )

    def _arcs(self) -> Arcs:
        """Of the only population."""
        return Arcs(self.agents.offsets, self.agents.contacts[0], self.agents.weights)

    def _set_people(self, traits: Floats, adopted: Flags, arcs: Arcs) -> None:
        """Of the only population."""
        self.agents = self.agents._replace(
            traits=traits[None],
            adopted=adopted[None],
            offsets=arcs.offsets,
            contacts=arcs.contacts[None],
            weights=arcs.weights,
        )

"""The planned-behaviour model at the level `agents`."""

from collections.abc import Mapping

import numpy as np

from peerfield.behaviour import people_kernels
from peerfield.behaviour.agent_kernels import Conditions, advance_rows
from peerfield.behaviour.contacts import Arcs, with_newcomers, without
from peerfield.behaviour.people_kernels import AgentArrays, followers_of
from peerfield.behaviour.populations import Populations, resampled
from peerfield.behaviour.ranking import Ranking, Shortlist, shortlist
from peerfield.expressions.tree import Node
from peerfield.model.behaviour import ADOPTED, MEETING
from peerfield.support import limits
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.draws import fresh_streams
from peerfield.support.workers import run_tasks, worker_count

_PERSONS_AT_ONCE = 50_000  # Enough to make Python's part of a call small.
_TURNS_A_THREAD = 500_000  # Less work than this does not repay another thread.
_WORDS_A_STREAM = 4
_ALL = slice(None)
_NO_TARGET = Shortlist(np.empty((0, 0), bool), np.empty((0, 0), bool))


class CompiledPopulations(Populations):
    """Whole people in arrays, which the kernels of `agent_kernels` move."""

    level_name = "agents"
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

        seeds = np.ascontiguousarray(seeds, np.int64)
        originals, copies = self._distinct_rows(seeds)
        count = len(originals)
        streams = np.empty((count, people_kernels.STREAMS, _WORDS_A_STREAM), np.uint64)
        contacts = np.empty((count, size * degree), np.int32)
        # One for each trait, and a last one that picks the first adopters.
        uniforms = np.empty((count, size, len(self.behaviour.drawn) + 1))
        people_kernels.draw_people(seeds[originals], streams, uniforms, contacts, degree)
        values = {
            node: np.asarray(value)[originals] if np.size(value) > 1 else value
            for node, value in self.leaf_values.items()
        }

        own_contacts = contacts[copies]
        by_person = own_contacts.reshape(self.rows, size, degree)
        self.ranking = Ranking(self.model, self.people_given, seeds, by_person)

        weights = np.empty(0)
        if network:
            offsets = network.offsets
            contacts = network.contacts[None]
            if network.weights is not None:
                weights = network.weights
        else:
            offsets = np.arange(size + 1, dtype=np.int32) * np.int32(degree)
        follower_offsets, followers = followers_of(offsets, contacts)
        ties = _ALL if network else copies

        self._seed = int(seeds[0])
        self._by_seed = seeds.argsort(kind="stable")
        self._rng: np.random.Generator | None = None
        self.agents = AgentArrays(
            traits=self.behaviour.traits(uniforms[..., :-1], values)[copies],
            adopted=self._adopted_at_start(uniforms[copies, :, -1], adopted_share),
            streams=streams[copies],
            next_meeting=np.full(self.rows, people_kernels.NOT_DRAWN),
            offsets=offsets,
            contacts=contacts if network else own_contacts,
            follower_offsets=follower_offsets[ties],
            followers=followers[ties],
            weights=weights,
            mixed=self.mixed,
        )

    def _distinct_rows(self, seeds: Integers) -> tuple[Integers, Integers | slice]:
        """The rows whose people have to be drawn, and for every row which of those it is like."""
        _, originals, copies = np.unique(seeds, return_index=True, return_inverse=True)
        if len(originals) < self.rows:
            columns = [np.asarray(each) for each in self.leaf_values.values() if np.size(each) > 1]
            if all(np.array_equal(column[originals][copies], column) for column in columns):
                return originals, copies
        return np.arange(self.rows), _ALL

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
        self.agents.next_meeting[changed] = people_kernels.NOT_DRAWN

    def reseed(self, seed: int) -> None:
        self._seed = seed
        self.agents.streams[0] = fresh_streams(seed, people_kernels.STREAMS)
        self.agents.next_meeting[:] = people_kernels.NOT_DRAWN

    def counts(self) -> Floats:
        adopters = np.count_nonzero(self.agents.adopted, axis=1)
        return np.array([self.agents.adopted.shape[1] - adopters, adopters], float)

    def _open_period(self) -> None:
        for lever, reached, level in self.purchases():
            chosen = _NO_TARGET
            if lever.score is not None and reached.any():
                chosen = shortlist(self._scores(lever.score), reached)
            aspects = np.array(lever.aspects)
            people_kernels.raise_aspects(self.agents, aspects, reached, level, *chosen)

    def _scores(self, score: Node) -> Floats:
        return self.ranking.scores(score, self.agents.adopted, self.leaf_values)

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
            advance_rows(agents, conditions, self._by_seed[cuts[part] : cuts[part + 1]])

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

    def move_targeted(self, state: int, persons: int, reached: int, score: Node) -> None:
        members = self.rng.permutation(np.flatnonzero(self.agents.adopted[0] == state))
        highest = np.argsort(-self._scores(score)[0, members], kind="stable")[:reached]
        movers = self.rng.choice(members[highest], persons, replace=False)
        self.agents.adopted[0, movers] = state != ADOPTED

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
        self.ranking.people_changed()
        follower_offsets, followers = followers_of(arcs.offsets, arcs.contacts[None])
        self.agents = self.agents._replace(
            traits=traits[None],
            adopted=adopted[None],
            offsets=arcs.offsets,
            contacts=arcs.contacts[None],
            follower_offsets=follower_offsets,
            followers=followers,
            weights=arcs.weights,
        )

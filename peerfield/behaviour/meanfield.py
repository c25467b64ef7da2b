"""The mean field of a planned-behaviour model. Nothing in it is fitted to the agents.

The population is a set of quasi-random *types*. Each type's opinions drift towards those of a few
other types, as many as a person has contacts, and diffuse as meetings make them, along a fixed path
of its own. Its mass is split by whether it has adopted and by k, its adopting contacts, and moves
in k as the population at large adopts. A type stands for a narrow band of thresholds and of luck
with the levers, so that the result is continuous in every parameter.
"""

from functools import cache

import numpy as np
from scipy import stats

from peerfield.behaviour.meanfield_kernels import PATH, advance_types
from peerfield.behaviour.populations import Populations
from peerfield.model.behaviour import (
    NORM,
    THRESHOLD,
)
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import run_tasks

TYPES = 8192
_MOST_CONTACTS = 20  # More would change a person's norm by little, and cost their square.
_LUCK_BAND = 0.002
_SHAPED_DRAWS = 24  # Later lever draws are pseudo-random: Sobol points are no better by then.


@cache
def _design(dimensions: int) -> Floats:
    """The same for every run: it is part of the method, like a solver's nodes."""
    return np.asarray(stats.qmc.Sobol(dimensions, rng=0).random(TYPES))


@cache
def _brownian_path() -> Floats:
    """A closed loop with unit variance a step. Each type and topic sets out from its own point."""
    increments = np.random.default_rng(0).standard_normal(PATH)
    return np.asarray((increments - increments.mean()).cumsum())


class MeanFieldPopulations(Populations):
    whole_people = False

    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        drawn = len(self.behaviour.drawn)
        design = _design(drawn + 1 + _SHAPED_DRAWS)
        self._uniforms, self._luck, self._draws = (
            design[:, :drawn][:, ::-1],
            design[:, drawn + 1 :],
            0,
        )
        self.traits = self.behaviour.traits(
            np.broadcast_to(self._uniforms, (self.rows, TYPES, drawn)), self.leaf_values
        )
        degrees = (
            np.array([self.behaviour.contacts])
            if self.network is None
            else np.sort(self.network.degrees)
        )
        self._mixed = self.network is None and self.behaviour.contacts == 0
        self._degrees = np.minimum(
            degrees[(design[:, drawn] * len(degrees)).astype(int)], _MOST_CONTACTS
        ).astype(np.int64)
        self._opened = 0
        self._met = np.full(TYPES, _MOST_CONTACTS) if self._mixed else self._degrees
        self._partners = np.random.default_rng(0).integers(0, TYPES, (TYPES, self._met.max()))
        by_state = np.stack([1 - adopted_share, adopted_share], axis=1) * self.persons / TYPES
        self.mass = np.ascontiguousarray(
            [
                states[:, None, None] * self._by_k(share)
                for states, share in zip(by_state, adopted_share, strict=True)
            ]
        )
        """Persons by population, state, type and k."""

    def _by_k(self, adopted_share: float) -> Floats:
        if adopted_share == 0:
            return np.tile(np.eye(1, self._degrees.max() + 1), (TYPES, 1))
        return np.asarray(
            stats.binom.pmf(
                np.arange(self._degrees.max() + 1), self._degrees[:, None], adopted_share
            )
        )

    def counts(self) -> Floats:
        return np.asarray(self.mass.sum(axis=(2, 3)).T)

    def _open_period(self) -> None:
        self._opened = self.steps
        persons = np.maximum(self.counts().sum(axis=0), 1e-300)
        for lever, reached, level in self.purchases():
            shaped = self._draws < _SHAPED_DRAWS
            luck = (
                self._luck[:, self._draws]
                if shaped
                else np.random.default_rng(self._draws).permutation(self._luck[:, 0])
            )
            self._draws += 1
            part = np.clip(
                ((reached / persons * (1 + _LUCK_BAND))[:, None] - luck) / _LUCK_BAND, 0, 1
            )
            for aspect in lever.aspects:
                self.traits[..., aspect] = np.minimum(
                    self.traits[..., aspect] + part * level[:, None], 1
                )

    def _take_steps(self, count: int) -> None:
        spending, topics, width = self.spending, len(self.behaviour.topics), self.mass.shape[-1]
        payable = spending.payable()

        def advance(_: None, row: int) -> float:
            work = (
                np.zeros((TYPES, 2 * topics + 1)),
                np.zeros(TYPES),
                np.zeros((width, width, width)),
                np.zeros((2, TYPES, width)),
            )
            given = (
                self._degrees,
                self._mixed,
                self._partners,
                self._met,
                _brownian_path(),
                self._opened,
                self.steps,
                count,
                topics,
                self.settings[row],
                spending.support[row],
                payable[row],
            )
            return advance_types(self.traits[row], self.mass[row], *given, *work)

        threads = self.workers if self.rows > 1 else 1
        spending.budget.pay(
            np.array(list(run_tasks(advance, None, range(self.rows), threads))) * spending.price
        )

    def take(self, state: int, persons: float) -> Floats:
        masses = self.mass[0, state].sum(axis=1)
        marks = (np.arange(TYPES) + 0.5) / TYPES * masses.sum()
        self.mass[0, state] *= max(1 - persons / masses.sum(), 0)
        return np.asarray(
            self.traits[0, np.minimum(np.searchsorted(masses.cumsum(), marks), TYPES - 1)]
        )

    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        """Newcomers with traits replace types in proportion to their number."""
        mass, counts = self.mass[0], self.counts()[:, 0]
        everyone = counts.sum() + persons
        by_k = self._by_k((counts[1] + state * persons) / everyone)
        if counts.sum() < 1e-9 * everyone:
            mass[:] = 0
            self.traits[0] = self.behaviour.traits(self._uniforms[None], self.leaf_values)[0]
        slots = (
            min(round(TYPES * persons / everyone), TYPES - bool(mass.any()))
            if traits is not None
            else 0
        )
        if traits is not None and slots:
            chosen = np.random.default_rng([self.steps, state]).permutation(TYPES)[:slots]
            others = np.delete(mass, chosen, axis=1).sum(axis=(1, 2))
            if (others > 0)[counts > 1e-9 * everyone].all():
                mass[:, chosen] = 0
                mass *= (counts / np.where(others > 0, others, 1))[:, None, None]
                self.traits[0, chosen] = traits[
                    np.linspace(0, len(traits), slots, endpoint=False).astype(int)
                ]
                if state == 0:  # Who still waits cannot have enough adopting contacts to adopt.
                    own, count = self.traits[0], len(self.behaviour.aspects)
                    lacking = own[:, THRESHOLD] - (own[:, :count] * own[:, count : 2 * count]).sum(
                        axis=1
                    )
                    norms = np.arange(by_k.shape[1]) / np.maximum(self._degrees, 1)[:, None]
                    by_k = by_k * ((own[:, NORM, None] * norms <= lacking[:, None]) + 1e-12)
                    by_k /= by_k.sum(axis=1, keepdims=True)
                mass[state, chosen] = by_k[chosen] * persons / slots
                return
        like = mass[state].sum(axis=1) if counts[state] > 1e-9 * everyone else np.ones(TYPES)
        mass[state] += persons * (like / like.sum())[:, None] * by_k

    def move(self, state: int, persons: float) -> None:
        moving = self.mass[0, state] * min(persons / self.mass[0, state].sum(), 1)
        self.mass[0, state] -= moving
        self.mass[0, 1 - state] += moving

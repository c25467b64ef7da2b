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

from peerfield.behaviour.meanfield_kernels import (
    LEAST_MASS,
    PATH_STEPS,
    Conditions,
    Types,
    advance_types,
    new_workspace,
)
from peerfield.behaviour.populations import Populations
from peerfield.core.features import check_feature, refuses
from peerfield.expressions.tree import Node
from peerfield.model.behaviour import ADOPTED, NORM, THRESHOLD, WAITING, other_state
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import run_tasks

TYPES = 8192
_MOST_CONTACTS = 20  # More would change a person's norm by little, and cost their square.
_LUCK_BAND = 0.002
_SOBOL_DRAWS = 24  # Later lever draws are pseudo-random: Sobol points are no better by then.
_ROWS_AT_ONCE = 4  # Each row is much work and memory already.
_NOBODY = 1e-9  # A share of everyone that is no more than rounding.
_LEAST_WEIGHT = 1e-12  # So that a type with no possible k still has a distribution.


@cache
def _design(dimensions: int) -> Floats:
    """The same for every run: it is part of the method, like a solver's nodes."""
    return np.asarray(stats.qmc.Sobol(dimensions, rng=0).random(TYPES))


@cache
def _brownian_path() -> Floats:
    """A closed loop with unit variance a step. Each type and topic sets out from its own point."""
    increments = np.random.default_rng(0).standard_normal(PATH_STEPS)
    return np.asarray((increments - increments.mean()).cumsum())


class MeanFieldPopulations(Populations):
    """Types with a mass each, which the kernels of `meanfield_kernels` move."""

    level_name = "ode"
    targets = refuses("its types of people share their opinions, whatever their state and place")
    whole_people = False

    traits: Floats
    """By population, type and trait."""
    mass: Floats
    """Persons by population, state, type and k."""

    @classmethod
    def rows_at_once(cls, persons: int) -> int:
        return _ROWS_AT_ONCE

    def _populate(self, seeds: Integers, adopted_share: Floats) -> None:
        # The design's columns: one for each trait, one for the degree, and the lever draws.
        drawn = len(self.behaviour.drawn)
        design = _design(drawn + 1 + _SOBOL_DRAWS)
        self._uniforms = design[:, :drawn][:, ::-1]  # The threshold gets the first dimension.
        self._degrees = self._degrees_at(design[:, drawn])
        self._luck = design[:, drawn + 1 :]
        self._lever_draws = 0
        self._period_step = 0

        uniforms = np.broadcast_to(self._uniforms, (self.rows, TYPES, drawn))
        self.traits = self.behaviour.traits(uniforms, self.leaf_values)
        self._partner_counts = np.full(TYPES, _MOST_CONTACTS) if self.mixed else self._degrees
        most_partners = self._partner_counts.max()
        self._partners = np.random.default_rng(0).integers(0, TYPES, (TYPES, most_partners))

        by_state = np.stack([1 - adopted_share, adopted_share], axis=1) * self.persons / TYPES
        masses = [
            states[:, None, None] * self._k_distribution(share)
            for states, share in zip(by_state, adopted_share, strict=True)
        ]
        self.mass = np.ascontiguousarray(masses)

    def _degrees_at(self, quantiles: Floats) -> Integers:
        if self.network is None:
            degrees = np.array([self.behaviour.contacts])
        else:
            degrees = np.sort(self.network.degrees)
        ranks = (quantiles * len(degrees)).astype(int)
        return np.asarray(np.minimum(degrees[ranks], _MOST_CONTACTS), np.int64)

    def _k_distribution(self, adopted_share: float) -> Floats:
        """By type and k, if adopters are placed at random."""
        width = self._degrees.max() + 1
        if adopted_share == 0:
            return np.tile(np.eye(1, width), (TYPES, 1))
        return np.asarray(stats.binom.pmf(np.arange(width), self._degrees[:, None], adopted_share))

    def counts(self) -> Floats:
        return np.asarray(self.mass.sum(axis=(2, 3)).T)

    def _open_period(self) -> None:
        self._period_step = self.steps
        persons = np.maximum(self.counts().sum(axis=0), LEAST_MASS)
        for lever, reached, level in self.purchases():
            if lever.score is not None and reached.any():
                self._refuse_target()
            cutoff = reached / persons * (1 + _LUCK_BAND)
            part_reached = np.clip((cutoff[:, None] - self._draw_luck()) / _LUCK_BAND, 0, 1)
            for aspect in lever.aspects:
                raised = self.traits[..., aspect] + part_reached * level[:, None]
                self.traits[..., aspect] = np.minimum(raised, 1)

    def _refuse_target(self) -> None:
        """Only when such a lever is used, so that the model can be fitted here without it."""
        check_feature(self.level_name, {"targets": self.targets}, "targets")

    def _draw_luck(self) -> Floats:
        """A uniform number for each type. A lever reaches those with the lowest."""
        draw = self._lever_draws
        self._lever_draws += 1
        if draw < _SOBOL_DRAWS:
            return self._luck[:, draw]
        return np.random.default_rng(draw).permutation(self._luck[:, 0])

    def _take_steps(self, count: int) -> None:
        topics = len(self.behaviour.topics)
        payable = self.spending.payable()

        def advance(_: None, row: int) -> float:
            types = Types(
                traits=self.traits[row],
                mass=self.mass[row],
                degrees=self._degrees,
                mixed=self.mixed,
                partners=self._partners,
                partner_counts=self._partner_counts,
                path=_brownian_path(),
            )
            conditions = Conditions(
                first_step=self.steps,
                last_step=self.steps + count,
                period_step=self._period_step,
                topics=topics,
                settings=self.settings[row],
                support=self.spending.support[row],
                payable=payable[row],
            )
            return advance_types(types, conditions, new_workspace(types, topics))

        threads = self.workers if self.rows > 1 else 1
        paid = list(run_tasks(advance, None, range(self.rows), threads))
        self.spending.pay_support(np.array(paid))

    def move(self, state: int, persons: float) -> None:
        mass = self.mass[0]
        moving = mass[state] * min(persons / mass[state].sum(), 1)
        mass[state] -= moving
        mass[other_state(state)] += moving

    def move_targeted(self, state: int, persons: int, reached: int, score: Node) -> None:
        self._refuse_target()

    def take(self, state: int, persons: float) -> Floats:
        """The traits are a systematic sample of the types, in proportion to their mass."""
        by_type = self.mass[0, state].sum(axis=1)
        marks = (np.arange(TYPES) + 0.5) / TYPES * by_type.sum()
        sample = np.minimum(np.searchsorted(by_type.cumsum(), marks), TYPES - 1)
        self.mass[0, state] *= max(1 - persons / by_type.sum(), 0)
        return np.asarray(self.traits[0, sample])

    def give(self, state: int, persons: float, traits: Floats | None) -> None:
        """Newcomers with traits replace types in proportion to their number."""
        mass = self.mass[0]
        counts = self.counts()[:, 0]
        everyone = counts.sum() + persons
        adopters = counts[ADOPTED] + persons if state == ADOPTED else counts[ADOPTED]
        by_k = self._k_distribution(adopters / everyone)
        if counts.sum() < _NOBODY * everyone:
            mass[:] = 0
            self.traits[0] = self.behaviour.traits(self._uniforms[None], self.leaf_values)[0]

        if traits is not None:
            freed = self._free_types(state, persons, counts)
            if len(freed):
                rows = np.linspace(0, len(traits), len(freed), endpoint=False).astype(int)
                self.traits[0, freed] = traits[rows]
                if state == WAITING:
                    by_k = self._given_not_adopted(by_k)
                mass[state, freed] = by_k[freed] * persons / len(freed)
                return

        # Otherwise they are like those who are in that state already.
        is_occupied = counts[state] > _NOBODY * everyone
        by_type = mass[state].sum(axis=1) if is_occupied else np.ones(TYPES)
        mass[state] += persons * (by_type / by_type.sum())[:, None] * by_k

    def _free_types(self, state: int, persons: float, counts: Floats) -> Integers:
        """Empty the newcomers' share of the types, and scale the others up to keep `counts`.

        Returns those types: none, if no others would be left to hold some state's people.
        """
        mass = self.mass[0]
        everyone = counts.sum() + persons
        most = TYPES - 1 if mass.any() else TYPES
        wanted = min(round(TYPES * persons / everyone), most)
        if not wanted:
            return np.empty(0, np.int64)
        chosen = np.random.default_rng([self.steps, state]).permutation(TYPES)[:wanted]
        left = np.delete(mass, chosen, axis=1).sum(axis=(1, 2))
        occupied = counts > _NOBODY * everyone
        if not (left[occupied] > 0).all():
            return np.empty(0, np.int64)
        mass[:, chosen] = 0
        mass *= (counts / np.where(left > 0, left, 1))[:, None, None]
        return chosen

    def _given_not_adopted(self, by_k: Floats) -> Floats:
        """Whoever still waits cannot have enough adopting contacts to adopt."""
        traits = self.traits[0]
        aspects = len(self.behaviour.aspects)
        values = traits[:, :aspects]
        weights = traits[:, aspects : 2 * aspects]
        shortfall = traits[:, THRESHOLD] - (values * weights).sum(axis=1)
        norms = np.arange(by_k.shape[1]) / np.maximum(self._degrees, 1)[:, None]
        would_wait = traits[:, NORM, None] * norms <= shortfall[:, None]
        possible = by_k * (np.where(would_wait, 1.0, 0.0) + _LEAST_WEIGHT)
        return np.asarray(possible / possible.sum(axis=1, keepdims=True))

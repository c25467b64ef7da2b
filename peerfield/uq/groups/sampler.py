"""Metropolis within Gibbs for a hierarchy, with all chains and all series in each batch.

A sweep has three parts. Centres and spreads are drawn given the series. Each series moves given
the common scores. Then the common scores move, and carry every series along, so that it keeps its
place in its normal approximation (dynamic rescaling, after Kleppe). That move is centred for a long
series and non-centred for a short one, so neither makes a funnel. The approximations only shape
proposals: the posterior is exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

import numpy as np

from peerfield.support.arrays import Floats, Integers
from peerfield.uq.groups.conditionals import (
    Normals,
    Quadratics,
    covariance_root,
    fitted_quadratics,
)
from peerfield.uq.groups.hierarchy import Hierarchy
from peerfield.uq.groups.ridges import Ridges, log_stretch

LogLikelihood = Callable[[Floats, np.random.Generator], Floats]
"""From scores by row, series and parameter, to a value by row and series."""

_FREEDOM = 5  # Of the proposals that do not depend on the present position.
_OPTIMAL_SCALE = 2.38  # Roberts, Gelman and Gilks (1997).
_ACCEPTANCE = 0.3  # What the steps of the random walks are tuned to.
_ADAPTATION_RATE = 0.3
_STEP_VARIETY = 0.6  # The sd of a step's log length, for posteriors whose width varies.
_POOLED_SHARE = 0.6  # Of the common moves, if there are shared parameters too.
_LEAST_WEIGHT = 0.05  # Of a kind of move, against 1 for the kind with the longest steps.
# A chain has missed the posterior if its log-likelihood is below the best by the first, and by the
# second times the root of the number of scores.
_LOST = (10, 6)


class Kind(IntEnum):
    """Of a common move: what moves, and how the series follow."""

    SHARED_ALONE = 0
    SHARED_IN_SCORES = 1
    SHARED_ON_RIDGES = 2
    POOLED = 3
    ONE_POOLED = 4
    """The first, non-centred, with the rest on their ridges. Each further one has a number too."""


@dataclass
class Chains:
    """Where the chains are, and how they propose. No array is ever changed in place."""

    common: Floats
    local: Floats
    log_likelihoods: Floats
    quadratics: Quadratics
    ridges: Ridges
    common_root: Floats
    local_log_steps: Floats
    """By series."""
    common_log_steps: Floats
    """By kind of move."""

    def to_state(self) -> dict[str, Any]:
        state = vars(self) | self.quadratics._asdict() | self.ridges._asdict()
        del state["quadratics"], state["ridges"]
        return state

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        whole = dict(state)
        whole["quadratics"] = Quadratics(*(state[name] for name in Quadratics._fields))
        whole["ridges"] = Ridges(*(state[name] for name in Ridges._fields))
        return cls(*(whole[field.name] for field in fields(cls)))


@dataclass
class Sampler:
    hierarchy: Hierarchy
    log_likelihood: LogLikelihood
    chains: Chains

    def sweep(self, rng: np.random.Generator, tune: bool) -> None:
        chains = self.chains
        if self.hierarchy.pooled:
            chains.common = self.hierarchy.redrawn(chains.common, chains.local, rng)
        normals = chains.quadratics.given(self.hierarchy, chains.common)
        if chains.local.size:
            self._move_series(normals, rng, tune)
        self._move_common(normals, rng, tune)

    def learn(self, common: Floats, local: Floats) -> None:
        """Shape the proposals after these draws, which go by step and chain."""
        chains = self.chains
        common = np.concatenate(common)
        local = np.concatenate(local)
        chains.quadratics = fitted_quadratics(self.hierarchy, common, local)
        chains.ridges = Ridges.fitted(self.hierarchy, common, local)
        chains.common_root = covariance_root(np.atleast_2d(np.cov(common.T)))

    def recall_lost(self, rng: np.random.Generator) -> None:
        """Only for the warm-up: a chain that is far worse than the best joins another."""
        chains = self.chains
        totals = chains.log_likelihoods.sum(axis=1)
        margin = _LOST[0] + _LOST[1] * math.sqrt(chains.common[0].size + chains.local[0].size)
        good = totals > totals.max() - margin
        taken = np.where(good, np.arange(len(good)), rng.choice(np.flatnonzero(good), len(good)))
        chains.common = chains.common[taken]
        chains.local = chains.local[taken]
        chains.log_likelihoods = chains.log_likelihoods[taken]

    def _move_series(self, normals: Normals, rng: np.random.Generator, tune: bool) -> None:
        """A step and then two leaps. The leaps are known beforehand, so all share a batch."""
        chains = self.chains
        hierarchy = self.hierarchy
        ridges = chains.ridges
        here = normals.whitened(chains.local)
        step = normals.coloured(here + _steps(rng, here.shape, chains.local_log_steps))
        leap = normals.coloured(_leaps(rng, here.shape))
        centres = ridges.centres(hierarchy, chains.common)
        along = ridges.coloured(hierarchy, centres, _leaps(rng, here.shape))
        outside = ~np.isfinite(along).all(axis=-1)
        along[outside] = chains.local[outside]
        scores = [hierarchy.whole(chains.common, local) for local in (step, leap, along)]
        of_step, of_leap, of_along = np.split(self.log_likelihood(np.concatenate(scores), rng), 3)
        of_along[outside] = -np.inf

        def log_leap(local: Floats) -> Floats:
            return _log_leap_density(normals.whitened(local))

        def log_along(local: Floats) -> Floats:
            standard = ridges.whitened(hierarchy, centres, local)
            return _log_leap_density(standard) + log_stretch(hierarchy, local)

        accepted = self._offer(step, of_step, 0.0, rng)
        self._offer(leap, of_leap, log_leap(chains.local) - log_leap(leap), rng)
        self._offer(along, of_along, log_along(chains.local) - log_along(along), rng)
        if tune:
            excess = accepted.mean(axis=0) - _ACCEPTANCE
            chains.local_log_steps = chains.local_log_steps + _ADAPTATION_RATE * excess

    def _offer(
        self, local: Floats, found: Floats, log_ratio: Floats | float, rng: np.random.Generator
    ) -> Floats:
        """Each series of each chain takes these scores or leaves them. Returns which took them."""
        chains = self.chains
        new = found + self.hierarchy.log_local_prior(chains.common, local)
        old = chains.log_likelihoods + self.hierarchy.log_local_prior(chains.common, chains.local)
        accepted = new + log_ratio > old - rng.standard_exponential(old.shape)
        chains.local = np.where(accepted[..., None], local, chains.local)
        chains.log_likelihoods = np.where(accepted, found, chains.log_likelihoods)
        return np.asarray(accepted, float)

    def _move_common(self, normals: Normals, rng: np.random.Generator, tune: bool) -> None:
        chains = self.chains
        hierarchy = self.hierarchy
        count = len(chains.common_log_steps)
        kinds = rng.choice(count, len(chains.common), p=self._chances())
        common = self._common_steps(kinds, rng)
        allowed = hierarchy.allows(common)
        common[~allowed] = chains.common[~allowed]
        local, log_jacobian = self._carried(normals, common, kinds)
        allowed &= np.isfinite(log_jacobian)
        local[~allowed] = chains.local[~allowed]
        log_jacobian[~allowed] = -np.inf

        found = self.log_likelihood(hierarchy.whole(common, local), rng)
        new = self._log_density(common, local, found) + log_jacobian
        old = self._log_density(chains.common, chains.local, chains.log_likelihoods)
        accepted = new > old - rng.standard_exponential(len(old))
        chains.common = np.where(accepted[:, None], common, chains.common)
        chains.local = np.where(accepted[:, None, None], local, chains.local)
        chains.log_likelihoods = np.where(accepted[:, None], found, chains.log_likelihoods)
        if tune:
            excess = np.bincount(kinds, accepted - _ACCEPTANCE, count)
            tries = np.bincount(kinds, minlength=count).clip(1)
            chains.common_log_steps = chains.common_log_steps + _ADAPTATION_RATE * excess / tries

    def _chances(self) -> Floats:
        """Of each kind of move. Those that get furthest are made most often."""
        of_pooled = 0.0
        if self.hierarchy.pooled:
            of_pooled = _POOLED_SHARE if self.hierarchy.shared else 1.0
        chances = []
        parts = np.split(self.chains.common_log_steps, [Kind.POOLED])
        for share, log_steps in zip((1 - of_pooled, of_pooled), parts, strict=True):
            weights = np.exp(log_steps - log_steps.max()) + _LEAST_WEIGHT
            chances.append(share * weights / weights.sum())
        return np.concatenate(chances)

    def _common_steps(self, kinds: Integers, rng: np.random.Generator) -> Floats:
        chains = self.chains
        ends = np.cumsum([len(self.hierarchy.shared), len(self.hierarchy.pooled)])
        shared, centres, spreads = np.split(np.arange(chains.common.shape[1]), ends)
        parts = [*[shared] * Kind.POOLED, np.append(centres, spreads), *np.c_[centres, spreads]]
        common = chains.common.copy()
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            part = parts[kind]
            steps = _steps(rng, (len(rows), len(part)), chains.common_log_steps[kind])
            common[np.ix_(rows, part)] += steps @ chains.common_root[np.ix_(part, part)].T
        return common

    def _carried(self, normals: Normals, common: Floats, kinds: Integers) -> tuple[Floats, Floats]:
        """The local scores that go with these common ones, and the log Jacobian by chain."""
        chains = self.chains
        hierarchy = self.hierarchy
        local = chains.local.copy()
        log_jacobian = np.zeros(len(common))
        if (rows := (kinds == Kind.SHARED_IN_SCORES) | (kinds == Kind.POOLED)).any():
            moved = chains.quadratics.given(hierarchy, common[rows])
            local[rows] = moved.coloured(normals.whitened(chains.local)[rows])
            log_jacobian[rows] = moved.log_volume() - normals.log_volume()[rows]
        if (rows := kinds == Kind.SHARED_ON_RIDGES).any():
            ridges = chains.ridges
            old, new = (ridges.centres(hierarchy, one[rows]) for one in (chains.common, common))
            local[rows], log_jacobian[rows] = ridges.shifted(hierarchy, local[rows], new - old)
        _, centres, log_spreads = hierarchy.split(chains.common)
        _, new_centres, new_log_spreads = hierarchy.split(common)
        for column in np.unique(kinds[kinds >= Kind.ONE_POOLED]) - Kind.ONE_POOLED:
            rows = kinds == Kind.ONE_POOLED + column
            growth = (new_log_spreads - log_spreads)[rows, column]
            offsets = local[rows, :, column] - centres[rows, column, None]
            scores = new_centres[rows, column, None] + np.exp(growth)[:, None] * offsets
            local[rows], of_rest = chains.ridges.following(hierarchy, local[rows], column, scores)
            log_jacobian[rows] = of_rest + local.shape[1] * growth
        return local, log_jacobian

    def _log_density(self, common: Floats, local: Floats, log_likelihoods: Floats) -> Floats:
        of_series = log_likelihoods + self.hierarchy.log_local_prior(common, local)
        return np.asarray(of_series.sum(axis=1) + self.hierarchy.log_common_prior(common))


def _steps(rng: np.random.Generator, shape: tuple[int, ...], log_step: Floats | float) -> Floats:
    lengths = np.exp(log_step + _STEP_VARIETY * rng.standard_normal(shape[:-1]))
    scale = _OPTIMAL_SCALE / math.sqrt(shape[-1])
    return np.asarray(scale * lengths[..., None] * rng.standard_normal(shape))


def _leaps(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """From Student's t."""
    divisors = np.sqrt(rng.chisquare(_FREEDOM, shape[:-1]) / _FREEDOM)
    return np.asarray(rng.standard_normal(shape) / divisors[..., None])


def _log_leap_density(standard: Floats) -> Floats:
    squares = (standard**2).sum(axis=-1)
    return np.asarray(-(_FREEDOM + standard.shape[-1]) / 2 * np.log1p(squares / _FREEDOM))

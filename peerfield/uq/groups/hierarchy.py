"""Which parameters are shared, pooled or each series' own, and the prior that this makes.

A pooled parameter's scores are normal across the series. Their centre is standard normal, so it
has the parameter's own prior, and their spread is half-normal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerfield.support.arrays import Flags, Floats
from peerfield.support.errors import PeerfieldError, listing, unknown
from peerfield.uq.space import ParameterSpace

_LEAST_LOG_SPREAD = -20.0  # Below it, the series' scores would differ only by rounding.


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Arrays of common scores go by chain, and those of local ones by chain and series."""

    names: list[str]
    """All that a series' point holds, in its order."""
    shared: list[str]
    pooled: list[str]
    is_uniform: Flags
    """For each name, whether its prior is."""

    @classmethod
    def of(cls, space: ParameterSpace, shared: Sequence[str], pooled: Sequence[str]) -> "Hierarchy":
        is_uniform = np.array([one.prior.family == "uniform" for one in space.marginals.values()])
        found = cls(
            space.names, _meant(space, shared, "share"), _meant(space, pooled, "pool"), is_uniform
        )
        if both := [name for name in found.shared if name in found.pooled]:
            raise PeerfieldError(f"{listing(both)} cannot be both shared and pooled. Choose one.")
        return found

    def role(self, name: str) -> str:
        if name in self.shared:
            return "shared"
        return "pooled" if name in self.pooled else "own"

    @cached_property
    def shared_columns(self) -> list[int]:
        return [self.names.index(name) for name in self.shared]

    @cached_property
    def local_columns(self) -> list[int]:
        own = [name for name in self.names if self.role(name) == "own"]
        return [self.names.index(name) for name in (*self.pooled, *own)]

    @cached_property
    def local_is_uniform(self) -> Flags:
        return self.is_uniform[self.local_columns]

    def split(self, common: Floats) -> list[Floats]:
        """The shared scores, the centres and the logs of the spreads."""
        first = len(self.shared)
        second = first + len(self.pooled)
        return [common[..., :first], common[..., first:second], common[..., second:]]

    def whole(self, common: Floats, local: Floats) -> Floats:
        """By chain, series and parameter."""
        scores = np.empty((*local.shape[:-1], len(self.names)))
        scores[..., self.shared_columns] = common[..., None, : len(self.shared)]
        scores[..., self.local_columns] = local
        return scores

    def local_prior(self, common: Floats) -> tuple[Floats, Floats]:
        """The means and the precisions, which broadcast against local scores."""
        _, centres, log_spreads = self.split(common)
        own = np.zeros((len(common), len(self.names) - len(self.shared) - len(self.pooled)))
        means = np.hstack([centres, own])
        precisions = np.exp(-2 * np.hstack([log_spreads, own]))
        return means[:, None], precisions[:, None]

    def log_local_prior(self, common: Floats, local: Floats) -> Floats:
        """By chain and series."""
        means, precisions = self.local_prior(common)
        terms = np.log(precisions) - precisions * (local - means) ** 2
        return np.asarray(terms.sum(axis=-1) / 2)

    def log_common_prior(self, common: Floats) -> Floats:
        shared, centres, log_spreads = self.split(common)
        squares = np.hstack([shared, centres, np.exp(log_spreads)]) ** 2
        return np.asarray(log_spreads.sum(axis=1) - squares.sum(axis=1) / 2)

    def allows(self, common: Floats) -> Flags:
        """By chain, whether every spread is one that arithmetic can hold."""
        return np.asarray((np.abs(self.split(common)[2]) < -_LEAST_LOG_SPREAD).all(axis=1))

    def redrawn(self, common: Floats, local: Floats, rng: np.random.Generator) -> Floats:
        """With new centres and spreads given the local scores, which needs no run of the model."""
        shared, _, log_spreads = self.split(common)
        scores = local[..., : len(self.pooled)]
        count = scores.shape[1]
        variances = np.exp(2 * log_spreads)
        noise = rng.standard_normal(variances.shape) * np.sqrt(variances * (count + variances))
        centres = (scores.sum(axis=1) + noise) / (count + variances)
        # Proposed as under a flat prior, and accepted by the ratio of the true one.
        squares = ((scores - centres[:, None]) ** 2).sum(axis=1)
        proposed = squares / rng.chisquare(count - 1, squares.shape)
        accepted = (proposed - variances) / 2 < rng.standard_exponential(squares.shape)
        accepted &= proposed > np.exp(2 * _LEAST_LOG_SPREAD)
        return np.hstack([shared, centres, np.log(np.where(accepted, proposed, variances)) / 2])


def _meant(space: ParameterSpace, asked: Sequence[str], verb: str) -> list[str]:
    """A bare name stands for all its strata, and a state's for its initial size."""
    meant = set()
    for name in asked:
        found = [one for one in space.names if name in (one, one.partition(".")[0])]
        found = found or [one for one in space.names if one == f"initial_{name}"]
        if not found and name in space.parameters:
            raise PeerfieldError(
                f"{name} is not estimated, so there is nothing to {verb}. Give it a prior, or name "
                "it in --estimate."
            )
        if not found:
            raise PeerfieldError(unknown(f"parameter to {verb}", name, space.names))
        meant.update(found)
    return [name for name in space.names if name in meant]

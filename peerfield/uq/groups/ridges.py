"""Proposals along a ridge that is straight in the parameters' own values, and bent in scores.

That happens near a bound of a uniform prior, as with an initial size that may be zero. A *straight*
coordinate is the share of the way between such a prior's bounds, and otherwise the score.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Flags, Floats
from peerfield.uq.groups.conditionals import covariance_root, matvec, regressed
from peerfield.uq.groups.hierarchy import Hierarchy

_CUSHION = 0.3  # In standard deviations: this near to a bound, a shift begins to slow down.


class Ridges(NamedTuple):
    """By series, a normal distribution of its straight coordinates, given the shared ones."""

    intercepts: Floats
    slopes: Floats
    colouring: Floats
    whitening: Floats

    @classmethod
    def fitted(cls, hierarchy: Hierarchy, common: Floats, local: Floats) -> "Ridges":
        shared = _straight_shared(hierarchy, common)
        middle = shared.mean(axis=0)
        weights = np.full(len(common), 1 / len(common))
        values = _straight(local, hierarchy.local_is_uniform)
        means, slopes, residuals = regressed(values, shared - middle, weights)
        roots = covariance_root(residuals @ residuals.mT / len(common))
        return cls(means - slopes @ middle, slopes, roots, np.asarray(np.linalg.inv(roots), float))

    def centres(self, hierarchy: Hierarchy, common: Floats) -> Floats:
        """By chain and series."""
        shared = _straight_shared(hierarchy, common)
        return np.asarray(self.intercepts + np.einsum("gls,cs->cgl", self.slopes, shared))

    def whitened(self, hierarchy: Hierarchy, centres: Floats, local: Floats) -> Floats:
        return matvec(self.whitening, _straight(local, hierarchy.local_is_uniform) - centres)

    def coloured(self, hierarchy: Hierarchy, centres: Floats, standard: Floats) -> Floats:
        """Scores, which are not finite beyond a bound."""
        values = centres + matvec(self.colouring, standard)
        return np.where(hierarchy.local_is_uniform, special.ndtri(values), values)

    def shifted(self, hierarchy: Hierarchy, local: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """The scores after a shift of the straight coordinates, and the log Jacobian by chain.

        Among many series, one would always cross a bound. So the shift is of a coordinate that
        stretches the way to each bound without end, as the inverse of softplus does.
        """
        bounded = hierarchy.local_is_uniform
        widths = _CUSHION * np.linalg.norm(self.colouring, axis=-1)[:, bounded]
        moved = local + shift

        def log_paces(scores: Floats) -> tuple[Floats, Floats]:
            """For each bound, the log of the pace: 0 far from it, and minus infinity on it."""
            low, high = (
                np.log(-np.expm1(-special.ndtr(one) / widths)) for one in (scores, -scores)
            )
            return low, high

        with np.errstate(all="ignore"):  # What rounds to a bound is turned down.
            low, high = log_paces(local[..., bounded])
            free = (special.ndtr(local[..., bounded]) + shift[..., bounded]) / widths + low - high
            shares = widths * (np.logaddexp(0, free) - np.logaddexp(0, free - 1 / widths))
            moved[..., bounded] = special.ndtri(shares)
            slowing = (np.add(*log_paces(moved[..., bounded])) - low - high).sum(axis=-1)
            log_jacobian = slowing + log_stretch(hierarchy, local) - log_stretch(hierarchy, moved)
            return moved, log_jacobian.sum(axis=1)

    def following(
        self, hierarchy: Hierarchy, local: Floats, column: int, scores: Floats
    ) -> tuple[Floats, Floats]:
        """As `shifted`, when one column takes these scores. The Jacobian is of the others."""
        is_uniform = hierarchy.local_is_uniform[column]
        change = _straight(scores, is_uniform) - _straight(local[..., column], is_uniform)
        covariances = matvec(self.colouring, self.colouring[:, column])
        shift = change[..., None] * covariances / covariances[:, [column]]
        shift[..., column] = 0
        moved, log_jacobian = self.shifted(hierarchy, local, shift)
        moved[..., column] = scores
        return moved, log_jacobian


def log_stretch(hierarchy: Hierarchy, local: Floats) -> Floats:
    """By chain and series, of the straight coordinates against the scores, but for a constant."""
    return np.asarray(-(local**2 @ hierarchy.local_is_uniform) / 2)


def _straight(scores: Floats, is_uniform: Flags) -> Floats:
    return np.where(is_uniform, special.ndtr(scores), scores)


def _straight_shared(hierarchy: Hierarchy, common: Floats) -> Floats:
    return _straight(hierarchy.split(common)[0], hierarchy.is_uniform[hierarchy.shared_columns])

"""Where to look for a fit when a prior spans many orders of magnitude.

A mass-action rate of 1e-8 under a prior up to 1 acts on a *small scale*: no draw from the prior
comes near it, and over the rest of the prior the model hardly changes.
"""

import numpy as np
from scipy import stats

from peerfield.support.arrays import Flags, Floats
from peerfield.uq.problem import Problem

_DECADES = 15
_LARGE_DECADES = 2  # The first so many are not small.
_SMALL = 1e-2  # Of a prior's width: where those decades end.
_PRIOR_SHARE = 0.1  # Of a small-scale parameter's draws, which still come from its prior.
_SMALL_SHARE = 0.25  # Of all draws, in which any parameter may be tiny.


class Magnitudes:
    """How much the model's values change over each decade of each parameter.

    Decades are counted down from the prior's width towards the *origin*: zero, or the bound
    nearest to it.
    """

    def __init__(self, problem: Problem) -> None:
        space = problem.space
        self._space = space
        self._origin: Floats = np.clip(0, space.low, space.high)
        self._signed_width = np.where(space.high > self._origin, space.width, -space.width)
        self._changes = self._changes_by_decade(problem)
        at_large_values = self._changes[:, :_LARGE_DECADES].sum(axis=1)
        self.small_scale: Flags = at_large_values < self._changes.sum(axis=1) / 2
        """The parameters that have most of their effect at small values."""

    def is_small(self, point: Floats) -> Flags:
        """Which of a point's values are of small-scale parameters, and are small."""
        near_origin = np.abs(point - self._origin) < _SMALL * self._space.width
        return np.asarray(self.small_scale & near_origin)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Points to search from: draws of the priors, moved to the decades that matter."""
        space = self._space
        points = space.sample(count, rng, "lhs")
        shares = stats.qmc.LatinHypercube(len(space), rng=rng).random(count)
        decades = _DECADES * shares
        small = (rng.random((count, 1)) < _SMALL_SHARE) & (rng.random(points.shape) < 0.5)
        for index in np.flatnonzero(self.small_scale):
            cumulative = np.r_[0, self._changes[index].cumsum()]
            wanted = shares[:, index] * cumulative[-1]
            decades[:, index] = np.interp(wanted, cumulative, np.arange(_DECADES + 1))
            small[:, index] = rng.random(count) > _PRIOR_SHARE
        moved = np.where(small, self._origin + 10**-decades * self._signed_width, points)
        return np.where(space.allows(moved)[:, None], moved, points)

    def _changes_by_decade(self, problem: Problem) -> Floats:
        """By parameter and decade, with the others at the model's own values."""
        space = self._space
        values = self._origin + 10.0 ** -np.arange(_DECADES + 1)[:, None] * self._signed_width
        varied = np.eye(len(space), dtype=bool)[:, None]
        points = np.clip(np.where(varied, values, space.own), space.low, space.high)
        # Probes far from any fit may well fail, which says nothing of the fit.
        probe = problem.with_own_counts()
        predicted = probe.predict(points.reshape(-1, len(space)))
        problem.count_runs(probe.simulations - probe.failures)
        # Squashed, so that changes count only while the values are of the data's size.
        predicted /= np.abs(predicted) + (np.abs(problem.likelihood.observed).max() or 1)
        predicted = predicted.reshape(len(space), _DECADES + 1, -1)
        return np.asarray(np.nan_to_num(np.linalg.norm(np.diff(predicted, axis=1), axis=2)))

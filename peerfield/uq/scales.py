"""Where to look for a fit when a prior spans many orders of magnitude.

A mass-action rate of 1e-8 under a prior up to 1 lies in a *corner*: no draw from the prior comes
near it, and over the rest of the prior the model hardly changes.
"""

import numpy as np
from scipy import stats

from peerfield.support.arrays import Floats
from peerfield.uq.problem import Problem

CORNER = 1e-2
"""The share of a prior's width, next to its anchor, that counts as its corner."""

_DECADES = 15
_PRIOR_SHARE = 0.1  # Of a cornered parameter's draws, which still come from its prior.
_SMALL_SHARE = 0.25  # Of all draws, in which any parameter may be tiny.


class Scales:
    """How much the model's values change over each decade of each parameter.

    Decades are counted from the *anchor*: zero, or the bound nearest to it.
    """

    def __init__(self, problem: Problem) -> None:
        space = self._space = problem.space
        self.anchor: Floats = np.clip(0, space.low, space.high)
        self._reach = np.where(space.high > self.anchor, space.width, -space.width)
        rungs = self.anchor + 10.0 ** -np.arange(_DECADES + 1)[:, None] * self._reach
        varied = np.eye(len(space), dtype=bool)[:, None]
        points = np.clip(np.where(varied, rungs, space.own), space.low, space.high)
        # Probes far from any fit may well fail, which says nothing of the fit.
        probe = problem.apart()
        values = probe.predict(points.reshape(-1, len(space)))
        problem.count(probe.simulations - probe.failures, 0, "")
        # Squashed, so that changes count only while the values are of the data's size.
        values /= np.abs(values) + (np.abs(problem.likelihood.observed).max() or 1)
        values = values.reshape(len(space), _DECADES + 1, -1)
        self._changes = np.nan_to_num(np.linalg.norm(np.diff(values, axis=1), axis=2))
        outside = self._changes[:, : round(-np.log10(CORNER))].sum(axis=1)
        self.cornered = outside < self._changes.sum(axis=1) / 2
        """The parameters that have most of their effect within their corner."""

    def in_corner(self, point: Floats) -> np.ndarray:
        """Which of a point's values are cornered and lie in their corner."""
        near = np.abs(point - self.anchor) < CORNER * self._space.width
        return np.asarray(self.cornered & near)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Points to search from: draws of the priors, moved to the decades that matter."""
        space = self._space
        points = space.sample(count, rng, "lhs")
        shares = stats.qmc.LatinHypercube(len(space), rng=rng).random(count)
        decades = _DECADES * shares
        small = (rng.random((count, 1)) < _SMALL_SHARE) & (rng.random(points.shape) < 0.5)
        for index in np.flatnonzero(self.cornered):
            reached = np.r_[0, self._changes[index].cumsum()]
            decades[:, index] = np.interp(
                shares[:, index] * reached[-1], reached, np.arange(_DECADES + 1)
            )
            small[:, index] = rng.random(count) > _PRIOR_SHARE
        moved = np.where(small, self.anchor + 10**-decades * self._reach, points)
        return np.where(space.allows(moved)[:, None], moved, points)

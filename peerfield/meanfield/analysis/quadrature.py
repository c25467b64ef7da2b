"""Gauss-Legendre quadrature over the plane of logit P0 and beta, for `RandomSI`."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, roots_legendre

from peerfield.support.arrays import Floats, Numbers

JointDensity = Callable[[Floats, Floats], ArrayLike]
"""Of the initial share and the rate."""

_NODES, _WEIGHTS = roots_legendre(200)
_EDGE = 1e-15  # Shares stay this far from 0 and 1, where the logit is infinite.


class QuadratureGrid(NamedTuple):
    """Three arrays of one shape, with an entry for each node."""

    logits: Floats
    rates: Floats
    mass: Floats


class Plane:
    """A density, and the rectangle that holds its mass."""

    def __init__(self, joint: JointDensity, shares: ArrayLike, rates: ArrayLike) -> None:
        self._joint = joint
        self._logits = logit(np.clip(np.asarray(shares, float), _EDGE, 1 - _EDGE))
        self._rates = np.asarray(rates, float)

    def _density(self, logits: Floats, rates: Floats) -> Floats:
        return np.asarray(self._joint(expit(logits), rates) * expit(logits) * expit(-logits))

    def _rate_nodes(self, low: float, high: float) -> tuple[Floats, Floats]:
        if self._rates[0] <= 0:
            return _nodes_and_weights(low, high)
        # On a log scale, both a long tail and a pole at zero become smooth bumps.
        logs, weights = _nodes_and_weights(np.log(low), np.log(max(high, low)))
        return np.exp(logs), weights * np.exp(logs)

    def logit_range(self, t: float) -> Floats:
        """The lowest and the highest that logit P(t) can be."""
        return np.asarray(self._logits - self._rates[::-1] * t)

    def grid(self, bound: float = np.inf, t: float = 0) -> QuadratureGrid:
        """For the part of the plane where logit P(t) is below `bound`."""
        cuts = list(self._rates)
        if t:  # Where that line meets the edges of the plane the integrand has kinks, so cut there.
            cuts.extend(np.clip((self._logits - bound) / t, self._rates[0], self._rates[1]))
        pieces = [self._rate_nodes(low, high) for low, high in itertools.pairwise(np.unique(cuts))]
        rates, rate_weights = np.hstack(pieces)
        highest = np.minimum(bound + rates * t, self._logits[1])
        logits, weights = _nodes_and_weights(self._logits[0], highest)
        rates = rates[:, None]
        mass = self._density(logits, rates) * weights * rate_weights[:, None]
        return QuadratureGrid(
            np.broadcast_to(logits, mass.shape), np.broadcast_to(rates, mass.shape), mass
        )

    def line_integral(self, share: float, t: float, power: int) -> float:
        """The integral of beta^power times the density, over all that gives `share` at `t`."""
        if not 0 < share < 1 or t < 0:
            return 0.0
        target = logit(share)
        slowest, fastest = (self._logits - target) / t if t else self._rates
        low = max(slowest, self._rates[0])
        high = min(fastest, self._rates[1])
        rates, weights = self._rate_nodes(low, high)
        return float(np.nansum(weights * rates**power * self._density(target + rates * t, rates)))


def _nodes_and_weights(low: float, high: Numbers) -> tuple[Floats, Floats]:
    """Along a new last axis."""
    half = np.maximum(np.asarray(high) - low, 0)[..., None] / 2
    return low + half * (1 + _NODES), half * _WEIGHTS

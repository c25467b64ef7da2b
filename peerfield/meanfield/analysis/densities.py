"""Exact densities for the SI model with a random start and rate (Casabán and others 2015).

The share P that has not yet adopted follows P' = -beta P (1 - P), so logit P(t) is
logit P0 - beta t. Everything is therefore an integral over the plane of logit P0 and beta.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import expit, logit, roots_legendre

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown

_TAIL = 1e-12
_NODES, _WEIGHTS = roots_legendre(200)


def _quadrature(low: Any, high: Any) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights along a new last axis."""
    half = np.maximum(np.asarray(high) - low, 0)[..., None] / 2
    return np.asarray(low)[..., None] + half * (1 + _NODES), half * _WEIGHTS


def _elementwise(function: Callable[..., float], *arguments: ArrayLike) -> Any:
    return np.vectorize(function, otypes=[float])(*arguments)[()]


class RandomSI:
    """The share still without the habit, t units of time after the start.

    Give frozen scipy distributions for `p0` and `beta`. Or, if they depend on each other, give a
    vectorised `joint(p0, beta)` density and the two ranges in which its mass lies.
    """

    def __init__(
        self, p0: Any, beta: Any, *, joint: Callable[[Any, Any], Any] | None = None
    ) -> None:
        self.p0, self.beta = p0, beta
        if joint is None and not (hasattr(p0, "pdf") and hasattr(beta, "pdf")):
            raise PeerfieldError(
                "p0 and beta must be continuous scipy distributions, or ranges with a joint "
                "density."
            )
        self._joint = joint or (lambda share, rate: p0.pdf(share) * beta.pdf(rate))
        shares, self._rates = (
            np.asarray(given if joint else given.ppf([_TAIL, 1 - _TAIL]), float)
            for given in (p0, beta)
        )
        self._logits = logit(np.clip(shares, 1e-15, 1 - 1e-15))
        self._z, self._b, self._mass = self._grid()
        if not abs(self._mass.sum() - 1) < 1e-3:
            raise PeerfieldError(
                f"the density adds up to {self._mass.sum():.4g}, not 1. Keep p0 between 0 and 1, "
                "and for a "
                "joint density give finite ranges that hold its mass closely."
            )

    def _density(self, logits: Floats, rates: Floats) -> Floats:
        return np.asarray(self._joint(expit(logits), rates) * expit(logits) * expit(-logits))

    def _rate_nodes(self, low: float, high: float) -> tuple[Floats, Floats]:
        if self._rates[0] <= 0:
            return _quadrature(low, high)
        # On a log scale, both a long tail and a pole at zero become smooth bumps.
        logs, weights = _quadrature(np.log(low), np.log(max(high, low)))
        return np.exp(logs), weights * np.exp(logs)

    def _grid(self, level: float = np.inf, t: float = 0) -> tuple[Floats, Floats, Floats]:
        """Nodes and their masses, for the part of the plane where logit P(t) is below `level`."""
        # Where that line meets the edges of the plane the integrand has kinks, so cut there.
        cuts = np.unique(
            [*self._rates, *(np.clip((self._logits - level) / t, *self._rates) if t else ())]
        )
        rates, rate_weights = np.hstack(
            [self._rate_nodes(*ends) for ends in itertools.pairwise(cuts)]
        )
        logits, weights = _quadrature(
            self._logits[0], np.minimum(level + rates * t, self._logits[1])
        )
        rates = rates[:, None]
        mass = self._density(logits, rates) * weights * rate_weights[:, None]
        return np.broadcast_to(logits, mass.shape), np.broadcast_to(rates, mass.shape), mass

    def _along(self, share: float, t: float, power: int) -> float:
        """The integral of beta^power times the density, over all that gives `share` at `t`."""
        if not 0 < share < 1 or t < 0:
            return 0.0
        level = logit(share)
        reach = (self._logits - level) / t if t else self._rates
        rates, weights = self._rate_nodes(
            max(reach[0], self._rates[0]), min(reach[1], self._rates[1])
        )
        return float(np.nansum(weights * rates**power * self._density(level + rates * t, rates)))

    def pdf(self, share: ArrayLike, t: ArrayLike) -> Any:
        return _elementwise(lambda p, t: self._along(p, t, 0) / (p * (1 - p) or 1), share, t)

    def cdf(self, share: ArrayLike, t: ArrayLike) -> Any:
        def below(p: float, t: float) -> float:
            return float(self._grid(logit(np.clip(p, 0, 1)), t)[2].sum() / self._mass.sum())

        return _elementwise(below, share, t)

    def moment(self, order: float, t: ArrayLike) -> Any:
        return _elementwise(
            lambda t: np.average(expit(self._z - self._b * t) ** order, weights=self._mass), t
        )

    def mean(self, t: ArrayLike) -> Any:
        return self.moment(1, t)

    def std(self, t: ArrayLike) -> Any:
        return np.sqrt(np.maximum(self.moment(2, t) - self.mean(t) ** 2, 0))

    def interval(self, t: ArrayLike, coverage: float = 0.95) -> tuple[Any, Any]:
        """The central interval's lower and upper ends."""
        _check_share("coverage", coverage)

        def quantile(chance: float, t: float) -> float:
            ends = self._logits - self._rates[::-1] * t + [-1, 1]
            return float(
                expit(optimize.brentq(lambda z: self.cdf(expit(z), t) - chance, *ends, xtol=1e-8))
            )

        return _elementwise(quantile, (1 - coverage) / 2, t), _elementwise(
            quantile, (1 + coverage) / 2, t
        )

    def time_pdf(self, t: ArrayLike, remaining: float) -> Any:
        """Of the time until only the share `remaining` is left. Its distribution is `cdf`."""
        _check_share("remaining", remaining)
        return _elementwise(lambda t: self._along(remaining, t, 1), t)

    def mean_time(self, remaining: ArrayLike) -> Any:
        """The mean of that time. It is 0 for a population that starts below the share."""
        _check_share("remaining", remaining)
        # E[1 / beta] diverges if the density does not vanish at zero; the cut-off would then decide
        # it.
        slowest = self._mass[self._b < 1e-6 * np.average(self._b, weights=self._mass)].sum()
        if slowest > 1e-8:
            raise PeerfieldError(
                "beta can be at or near zero, so the mean time is infinite or ill-defined. Use cdf."
            )

        def mean(share: float) -> float:
            return float(
                np.average(
                    np.maximum(self._z - logit(share), 0) / np.abs(self._b), weights=self._mass
                )
            )

        return _elementwise(mean, remaining)

    def fitted(
        self, times: ArrayLike, shares: ArrayLike, method: str = "least-squares"
    ) -> "RandomSI":
        """The same two families with the shapes and scales that best match the data, starting from
        these.

        `least-squares` matches the mean curve, which says little about the spread.
        `max-likelihood` maximises the product of the densities at each time.
        """
        if method not in ("least-squares", "max-likelihood"):
            raise PeerfieldError(unknown("method", method, ["least-squares", "max-likelihood"]))
        if not hasattr(self.p0, "dist"):
            raise PeerfieldError(
                "only frozen scipy distributions can be fitted, not a joint density."
            )
        t, observed = np.asarray(times, float), np.asarray(shares, float)
        _check_share("each share", observed)
        start = np.array(
            [value for d in (self.p0, self.beta) for value in (*d.args, *d.kwds.values())], float
        )

        def rebuilt(logs: Floats) -> "RandomSI":
            values = iter(start * np.exp(logs))
            return RandomSI(
                *(
                    d.dist(*[next(values) for _ in d.args], **{k: next(values) for k in d.kwds})
                    for d in (self.p0, self.beta)
                )
            )

        def loss(logs: Floats) -> float:
            try:
                candidate = rebuilt(logs)
            except PeerfieldError:
                return 1e300
            if method == "least-squares":
                return float(np.log(((candidate.mean(t) - observed) ** 2).sum() + 1e-300))
            return -float(np.log(candidate.pdf(observed, t) + 1e-300).sum())

        simplex = np.vstack([np.zeros(len(start)), 0.3 * np.eye(len(start))])
        options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-4}
        return rebuilt(
            optimize.minimize(
                loss,
                simplex[0],
                method="Nelder-Mead",
                bounds=[(-5, 5)] * len(start),
                options=options,
            ).x
        )


def _check_share(what: str, values: ArrayLike) -> None:
    if not np.all((np.asarray(values) > 0) & (np.asarray(values) < 1)):
        raise PeerfieldError(f"{what} must lie strictly between 0 and 1.")

"""Exact densities for the SI model with a random start and rate (Casabán and others 2015).

The share P that has not yet adopted follows P' = -beta P (1 - P), so logit P(t) is
logit P0 - beta t. Everything is therefore an integral over the plane of logit P0 and beta.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import expit, logit

from peerfield.meanfield.analysis.quadrature import JointDensity, Plane
from peerfield.meanfield.neighbourhood import TINY
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError, unknown

Distribution = Any
"""A frozen scipy distribution, for which scipy has no public type; or else a range."""

_TAIL = 1e-12  # The chance that is left out at each end of a distribution.
_MASS_ERROR = 1e-3  # The most by which the density may miss adding up to 1.
_NEAR_ZERO = 1e-6  # Of the mean rate.
_MOST_NEAR_ZERO = 1e-8  # The largest chance of such a rate with which a mean time is given.

_METHODS = ("least-squares", "max-likelihood")
_FIRST_CHANGE = 0.3  # In the logarithm of each argument, for the first simplex of a fit.
_LARGEST_CHANGE = 5  # Likewise, for the whole search.
_IMPOSSIBLE = 1e300  # The loss of arguments that give no density.


class RandomSI:
    """The share still without the habit in an SI model with a random start and a random rate.

    Times count from the start. All comes from quadrature, with no sampling. The methods broadcast
    shares and times against each other, and give a number for numbers.

    Parameters
    ----------
    p0 : frozen scipy distribution, or (low, high)
        Of the share without the habit at the start. With `joint`, the range of its mass.
    beta : frozen scipy distribution, or (low, high)
        Of the rate of contagion. With `joint`, the range of its mass.
    joint : callable, optional
        The density `joint(p0, beta)`, for arrays. By default the two are independent.

    Examples
    --------
    >>> from scipy import stats
    >>> phones = pf.RandomSI(stats.beta(114.95, 1.83), stats.gamma(27.36, scale=0.032))
    >>> print(phones.mean([0, 5]).round(3))
    [0.984 0.509]
    """

    def __init__(
        self, p0: Distribution, beta: Distribution, *, joint: JointDensity | None = None
    ) -> None:
        self.p0 = p0
        self.beta = beta
        if joint is not None:
            self._plane = Plane(joint, p0, beta)
        elif all(hasattr(given, "pdf") for given in (p0, beta)):
            ends = [_TAIL, 1 - _TAIL]
            self._plane = Plane(_independent(p0, beta), p0.ppf(ends), beta.ppf(ends))
        else:
            raise PeerfieldError(
                "p0 and beta must be continuous scipy distributions, or ranges with a joint "
                "density."
            )
        self._grid = self._plane.grid()
        total = self._grid.mass.sum()
        if not abs(total - 1) < _MASS_ERROR:
            raise PeerfieldError(
                f"the density adds up to {total:.4g}, not 1. Keep p0 between 0 and 1, and for a "
                "joint density give finite ranges that hold its mass closely."
            )

    def pdf(self, share: ArrayLike, t: ArrayLike) -> Numbers:
        """The probability density of the share without the habit.

        Parameters
        ----------
        share : array_like
            Where to take the density.
        t : array_like
            The time since the start.

        Returns
        -------
        float or ndarray
            The density. It is 0 before the start, and unless `share` lies between 0 and 1.
        """

        def density(p: float, t: float) -> float:
            return self._plane.line_integral(p, t, power=0) / (p * (1 - p) or 1)

        return _elementwise(density, share, t)

    def cdf(self, share: ArrayLike, t: ArrayLike) -> Numbers:
        """The chance that at most this share is still without the habit.

        Parameters
        ----------
        share : array_like
            The upper bound on the share.
        t : array_like
            The time since the start.

        Returns
        -------
        float or ndarray
            The chance, which is also that of falling to `share` by the time `t`.
        """

        def chance(p: float, t: float) -> float:
            below = self._plane.grid(logit(np.clip(p, 0, 1)), t)
            return float(below.mass.sum() / self._grid.mass.sum())

        return _elementwise(chance, share, t)

    def moment(self, order: float, t: ArrayLike) -> Numbers:
        """A raw moment of the share without the habit.

        Parameters
        ----------
        order : float
            The power to which the share is raised.
        t : array_like
            The time since the start.

        Returns
        -------
        float or ndarray
            The mean of that power.
        """
        logits, rates, mass = self._grid

        def at(t: float) -> float:
            return float(np.average(expit(logits - rates * t) ** order, weights=mass))

        return _elementwise(at, t)

    def mean(self, t: ArrayLike) -> Numbers:
        """The mean share without the habit.

        Parameters
        ----------
        t : array_like
            The time since the start.

        Returns
        -------
        float or ndarray
            The mean at each time.
        """
        return self.moment(1, t)

    def std(self, t: ArrayLike) -> Numbers:
        """The standard deviation of the share without the habit.

        Parameters
        ----------
        t : array_like
            The time since the start.

        Returns
        -------
        float or ndarray
            The standard deviation at each time.
        """
        variance = self.moment(2, t) - self.mean(t) ** 2
        deviation: Numbers = np.sqrt(np.maximum(variance, 0))
        return deviation

    def interval(self, t: ArrayLike, coverage: float = 0.95) -> tuple[Numbers, Numbers]:
        """The central interval of the share without the habit.

        Parameters
        ----------
        t : array_like
            The time since the start.
        coverage : float
            The chance that the share lies within it, strictly between 0 and 1.

        Returns
        -------
        lower, upper : float or ndarray
            Its ends at each time.
        """
        _check_share("coverage", coverage)

        def quantile(chance: float, t: float) -> float:
            low, high = self._plane.logit_range(t)
            root = optimize.brentq(
                lambda z: self.cdf(expit(z), t) - chance, low - 1, high + 1, xtol=1e-8
            )
            return float(expit(root))

        lower = _elementwise(quantile, (1 - coverage) / 2, t)
        upper = _elementwise(quantile, (1 + coverage) / 2, t)
        return lower, upper

    def time_pdf(self, t: ArrayLike, remaining: float) -> Numbers:
        """The probability density of the time until only a given share is without the habit.

        Parameters
        ----------
        t : array_like
            The time since the start.
        remaining : float
            That share, strictly between 0 and 1.

        Returns
        -------
        float or ndarray
            The density. Its distribution function is `cdf(remaining, t)`.
        """
        _check_share("remaining", remaining)
        return _elementwise(lambda t: self._plane.line_integral(remaining, t, power=1), t)

    def mean_time(self, remaining: ArrayLike) -> Numbers:
        """The mean time until only a given share is without the habit.

        It is refused if `beta` can be at or near zero.

        Parameters
        ----------
        remaining : array_like
            That share, strictly between 0 and 1.

        Returns
        -------
        float or ndarray
            The mean. A population that starts below the share counts with a time of 0.
        """
        _check_share("remaining", remaining)
        logits, rates, mass = self._grid
        # E[1 / beta] diverges unless the density vanishes at zero. The cut-off would then set it.
        is_near_zero = rates < _NEAR_ZERO * np.average(rates, weights=mass)
        if mass[is_near_zero].sum() > _MOST_NEAR_ZERO:
            raise PeerfieldError(
                "beta can be at or near zero, so the mean time is infinite or ill-defined. Use cdf."
            )

        def mean(share: float) -> float:
            times = np.maximum(logits - logit(share), 0) / np.abs(rates)
            return float(np.average(times, weights=mass))

        return _elementwise(mean, remaining)

    def fitted(
        self, times: ArrayLike, shares: ArrayLike, method: str = "least-squares"
    ) -> "RandomSI":
        """The same two families of distribution, with the arguments that best match the data.

        The search starts from the present arguments. A joint density cannot be fitted.

        Parameters
        ----------
        times : array_like
            Of the data, since the start.
        shares : array_like
            The share without the habit at each time, strictly between 0 and 1.
        method : {"least-squares", "max-likelihood"}
            The first, the default, matches the mean curve, which says little about the spread.
            The second maximises the product of the densities at each time.

        Returns
        -------
        RandomSI
            A new one, whose `p0` and `beta` are the fitted distributions.
        """
        if method not in _METHODS:
            raise PeerfieldError(unknown("method", method, list(_METHODS)))
        if not hasattr(self.p0, "dist"):
            raise PeerfieldError(
                "only frozen scipy distributions can be fitted, not a joint density."
            )
        t = np.asarray(times, float)
        observed = np.asarray(shares, float)
        _check_share("each share", observed)
        start = np.array([*_arguments(self.p0), *_arguments(self.beta)], float)

        def rebuilt(log_factors: Floats) -> "RandomSI":
            values = iter(start * np.exp(log_factors))
            return RandomSI(_refrozen(self.p0, values), _refrozen(self.beta, values))

        def loss(log_factors: Floats) -> float:
            try:
                candidate = rebuilt(log_factors)
            except PeerfieldError:
                return _IMPOSSIBLE
            if method == "least-squares":
                squares = (candidate.mean(t) - observed) ** 2
                return float(np.log(squares.sum() + TINY))
            return -float(np.log(candidate.pdf(observed, t) + TINY).sum())

        simplex = np.vstack([np.zeros(len(start)), _FIRST_CHANGE * np.eye(len(start))])
        best = optimize.minimize(
            loss,
            simplex[0],
            method="Nelder-Mead",
            bounds=[(-_LARGEST_CHANGE, _LARGEST_CHANGE)] * len(start),
            options={"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-4},
        )
        return rebuilt(best.x)


def _independent(p0: Distribution, beta: Distribution) -> JointDensity:
    return lambda share, rate: p0.pdf(share) * beta.pdf(rate)


def _arguments(frozen: Distribution) -> list[float]:
    return [*frozen.args, *frozen.kwds.values()]


def _refrozen(frozen: Distribution, values: Iterator[float]) -> Distribution:
    """The same family, with the next of `values` in place of its `_arguments`."""
    positional = [next(values) for _ in frozen.args]
    named = {name: next(values) for name in frozen.kwds}
    return frozen.dist(*positional, **named)


def _elementwise(function: Callable[..., float], *arguments: ArrayLike) -> Numbers:
    values: Floats = np.vectorize(function, otypes=[float])(*arguments)
    return values[()]  # A number, if it has no axes.


def _check_share(what: str, values: ArrayLike) -> None:
    if not np.all((np.asarray(values) > 0) & (np.asarray(values) < 1)):
        raise PeerfieldError(f"{what} must lie strictly between 0 and 1.")

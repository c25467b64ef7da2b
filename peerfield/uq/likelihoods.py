"""How observations scatter around the model's values.

Everything here works on *cells*: the observed values in one flat list. `predicted` has a row of
cells for each point, and `noise` a row of the likelihood's own parameters.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from scipy import optimize, special, stats

from peerfield.data.observations import Observations
from peerfield.model.protocols import Floats
from peerfield.support.errors import PeerfieldError, unknown

Noise = float | str | None
"""A known sd or dispersion; "separate" for one for each variable; None to estimate one for all."""

_TINY = 1e-12  # Stands in for a mean of zero, so that a search can still tell better from worse.


class Likelihood(ABC):
    name: str
    noise_name = ""
    noise_range = (1.0, 1.0)
    """The noise parameters' prior is log-uniform on this range."""

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        self.rows, self.columns = np.nonzero(data.observed)
        self.observed: Floats = data.values[data.observed]
        self.sample_sizes: Floats = data.sample_sizes[data.observed]
        self.variables = data.variables
        self.known = None if noise in (None, "separate") else noise
        if noise is not None and not self.noise_name:
            raise PeerfieldError(
                f"the {self.name} likelihood has no noise parameter. Leave --noise out."
            )
        if isinstance(self.known, str) or (
            self.known is not None and not 0 < self.known < math.inf
        ):
            raise PeerfieldError(f'the noise is a positive number or "separate", not {noise!r}.')
        self.noise_names = [self.noise_name] if self.noise_name and noise is None else []
        self.group = np.zeros_like(self.columns)
        """Which noise parameter belongs to each cell."""
        if noise == "separate":
            self.noise_names, self.group = (
                [f"{self.noise_name}_{name}" for name in data.variables],
                self.columns,
            )

    @property
    def independent_cells(self) -> int:
        return len(self.observed)

    def with_data(self, observed: Floats) -> Self:
        other = copy.copy(self)
        other.observed = observed
        return other

    def for_design(self, design: Observations) -> Self:
        """The same law for other times, to draw surveys from."""
        return type(self)(design, "separate" if self.group is self.columns else self.known)

    def _spread(self, noise: Floats) -> Any:
        return noise[..., self.group] if self.noise_names else self.known

    @abstractmethod
    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        """Of the observations, for each row."""

    @abstractmethod
    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        """Signed deviances: their squares add up to -2 log density, but for a constant."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        """Synthetic observations for each row."""

    def best_noise(self, predicted: Floats) -> Floats:
        """The likeliest noise parameters, given one row of cells."""
        return np.empty(0)

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """Estimate, lower and upper for each noise parameter."""
        return np.empty((0, 3))


class Gaussian(Likelihood):
    name, noise_name = "gaussian", "noise_sd"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        scale = float(np.abs(self.observed).max()) or 1.0
        self.noise_range = (1e-9 * scale, 10 * scale)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        terms = self.residuals(predicted, noise) ** 2 + np.log(2 * np.pi * self._spread(noise) ** 2)
        return np.asarray(-0.5 * terms.sum(axis=-1))

    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray((self.observed - predicted) / self._spread(noise))

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray(predicted + self._spread(noise) * rng.standard_normal(predicted.shape))

    def best_noise(self, predicted: Floats) -> Floats:
        squares = np.bincount(self.group, (self.observed - predicted) ** 2) / np.bincount(
            self.group
        )
        return np.maximum(np.sqrt(squares), self.noise_range[0])[: len(self.noise_names)]

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """Corrected for the degrees of freedom that the fit used."""
        cells = np.bincount(self.group)[: len(self.noise_names), None]
        free = cells * (1 - estimated / len(self.observed))
        divisors = np.hstack([free, stats.chi2.ppf([0.975, 0.025], free)])
        return np.asarray(
            self.best_noise(predicted)[:, None] * np.sqrt(cells / np.maximum(divisors, _TINY))
        )


def _signed_root(counts: Any, mean: Any, half_deviance: Any) -> Floats:
    return np.asarray(np.sign(counts - mean) * np.sqrt(2 * np.maximum(half_deviance, 0)))


class Poisson(Likelihood):
    name = "poisson"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        shares = np.array(data.as_shares)[self.columns]
        self.exposure = np.where(shares, self.sample_sizes, 1.0)
        if np.isnan(self.exposure).any():
            raise PeerfieldError(
                f"the {self.name} likelihood needs counts, but the data are shares. "
                "Say out of how many with --sample-size, or use gaussian."
            )
        wrong = (self.observed < 0) | (
            ~shares & (np.abs(self.observed - self.observed.round()) > 1e-6)
        )
        if wrong.any():
            cell = wrong.argmax()
            raise PeerfieldError(
                f"the {self.name} likelihood needs counts, but "
                f"{data.variables[self.columns[cell]]} is "
                f"{self.observed[cell]:g} at time {data.times[self.rows[cell]]:g}. Correct it, or "
                "use gaussian."
            )

    def _counts(self, predicted: Floats) -> tuple[Floats, Floats]:
        return self.observed * self.exposure, np.maximum(predicted * self.exposure, _TINY)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        counts, mean = self._counts(predicted)
        return np.asarray((counts * np.log(mean) - mean - special.gammaln(counts + 1)).sum(axis=-1))

    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        counts, mean = self._counts(predicted)
        return _signed_root(counts, mean, special.kl_div(counts, mean))

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray(rng.poisson(np.clip(predicted * self.exposure, 0, 1e18)) / self.exposure)


class NegativeBinomial(Poisson):
    """The variance is mean + mean^2 / dispersion."""

    name, noise_name = "negative-binomial", "noise_dispersion"
    noise_range = (1e-2, 1e6)

    def _terms(self, predicted: Floats, size: Any) -> Floats:
        counts, mean = self._counts(predicted)
        ways = special.gammaln(counts + size) - special.gammaln(size) - special.gammaln(counts + 1)
        return np.asarray(
            ways - size * np.log1p(mean / size) + counts * np.log(mean / (mean + size))
        )

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray(self._terms(predicted, self._spread(noise)).sum(axis=-1))

    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        (counts, mean), size = self._counts(predicted), self._spread(noise)
        return _signed_root(
            counts, mean, special.kl_div(counts, mean) - special.kl_div(counts + size, mean + size)
        )

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        size = self._spread(noise)
        return super().draw(rng, predicted * rng.gamma(size, 1 / size, predicted.shape), noise)

    def best_noise(self, predicted: Floats) -> Floats:
        def loss(log_size: float, group: int) -> float:
            return -float(self._terms(predicted, math.exp(log_size))[self.group == group].sum())

        bounds = np.log(self.noise_range)
        return np.exp(
            [
                optimize.minimize_scalar(loss, bounds=bounds, args=(g,)).x
                for g in range(len(self.noise_names))
            ]
        )

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """By the likelihood ratio."""
        grid, intervals = np.geomspace(*self.noise_range, 1000), []
        terms = self._terms(predicted, grid[:, None])
        for group, best in enumerate(self.best_noise(predicted)):
            curve = terms[:, self.group == group].sum(axis=1)
            inside = grid[2 * (curve.max() - curve) <= stats.chi2.ppf(0.95, 1)]
            intervals.append([best, min(inside[0], best), max(inside[-1], best)])
        return np.reshape(intervals, (-1, 3))


class Binomial(Likelihood):
    """Each cell is a survey of its own, with two answers."""

    name = "binomial"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        if np.isnan(self.sample_sizes).any():
            raise PeerfieldError(
                f"the {self.name} likelihood needs each survey's size. "
                "Add a column sample_size, or give --sample-size."
            )
        survey = self._surveys()
        self._members = np.equal.outer(survey, np.unique(survey)).astype(float)
        self._asked = self.sample_sizes @ self._members / self._members.sum(axis=0)
        if not np.allclose(self._members @ self._asked, self.sample_sizes):
            raise PeerfieldError(
                "a multinomial survey has one size for all its variables. Use binomial."
            )
        answered = self.observed @ self._members
        rounding = 0.005 * (self._members.sum(axis=0) - 1) + 1e-9
        if self.observed.min() < 0 or (answered > 1 + rounding).any():
            raise PeerfieldError(
                f"the {self.name} likelihood needs shares of one survey that add up to at "
                "most 1, not "
                f"{answered.max():g}. Add --percent for percentages; for groups that overlap use "
                "binomial."
            )
        self._exhaustive = (answered >= 1 - rounding) & (rounding > 1e-3)
        self.observed = self.observed / (self._members @ np.where(self._exhaustive, answered, 1))

    def _surveys(self) -> Any:
        return np.arange(len(self.observed))

    @property
    def independent_cells(self) -> int:
        return len(self.observed) - int(self._exhaustive.sum())

    def _counts(self, shares: Floats) -> Floats:
        """The cells as counts, and then everyone else in each survey."""
        others = np.maximum(1 - shares @ self._members, 0) * self._asked
        return np.concatenate([shares * self.sample_sizes, others], axis=-1)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        counts, mean = self._counts(self.observed), np.maximum(self._counts(predicted), _TINY)
        ways = (
            special.gammaln(self._asked + 1) - self._asked * np.log(self._asked) + self._asked
        ).sum()
        return np.asarray(
            ways + (counts * np.log(mean) - mean - special.gammaln(counts + 1)).sum(axis=-1)
        )

    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        counts, mean = self._counts(self.observed), np.maximum(self._counts(predicted), _TINY)
        # An answer that neither the data nor the model has is rounding, and its root is steep.
        return np.where(
            counts + mean < 1e-6, 0, _signed_root(counts, mean, special.kl_div(counts, mean))
        )

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        drawn = np.empty_like(predicted)
        for members, asked in zip(self._members.T > 0, self._asked.round(), strict=True):
            shares = np.clip(predicted[:, members], 0, 1)
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
            answers = rng.multinomial(int(asked), np.pad(shares, ((0, 0), (0, 1))))
            drawn[:, members] = answers[:, :-1] / asked
        return drawn


class Multinomial(Binomial):
    """The cells of one time are the answers to one survey."""

    name = "multinomial"

    def _surveys(self) -> Any:
        return self.rows


LIKELIHOODS = {
    kind.name: kind for kind in (Gaussian, Poisson, NegativeBinomial, Binomial, Multinomial)
}


def likelihood_named(name: str) -> Any:
    if name not in LIKELIHOODS:
        raise PeerfieldError(unknown("likelihood", name, LIKELIHOODS))
    return LIKELIHOODS[name]

"""How observations scatter around the model's values.

Everything here works on *cells*: the observed values in one flat list. `predicted` has a row of
cells for each point, and `noise` a row of the likelihood's own parameters.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from scipy import special, stats

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, unknown

Noise = float | str | None
"""A known sd or dispersion; "separate" for one for each variable; None to estimate one for all."""

_TINY = 1e-12  # Stands in for a mean of zero, so that a search can still tell better from worse.
_NOBODY = 1e-6  # A count this small, in both the data and the model, is rounding.
_ROUNDING = 1e-15  # Of the largest value: the least sd that floating point can show.
_GRID_POINTS = 9
_GRID_REFINEMENTS = 10  # Each narrows the search for a dispersion fourfold.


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
    def scores(self, predicted: Floats, slopes: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The misses and the `slopes` (by row, parameter and cell), in standard deviations.

        Their product is the log density's gradient, and the slopes' own is Fisher's information.
        """

    @abstractmethod
    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        """Synthetic observations for each row."""

    def best_noise(self, predicted: Floats) -> Floats:
        """The likeliest noise parameters, for each row of cells."""
        return np.empty((*predicted.shape[:-1], 0))

    def noise_draws(
        self, rng: np.random.Generator, predicted: Floats, estimated: int, count: int
    ) -> Floats:
        """Rows of noise parameters that carry their uncertainty, given one row of cells."""
        return np.empty((count, 0))

    @property
    def events(self) -> float:
        """How many counted events the data rest on; infinite if they are no counts."""
        return math.inf

    def _group_sums(self, terms: Floats) -> Floats:
        sums = np.empty((*terms.shape[:-1], len(self.noise_names)))
        for group in range(len(self.noise_names)):
            sums[..., group] = terms[..., self.group == group].sum(axis=-1)
        return sums

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """Estimate, lower and upper for each noise parameter."""
        return np.empty((0, 3))


class Gaussian(Likelihood):
    name, noise_name = "gaussian", "noise_sd"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        scale = float(np.abs(self.observed).max()) or 1.0
        largest = [
            np.abs(self.observed[self.group == group]).max(initial=0) or scale
            for group in range(len(self.noise_names))
        ]
        self._least_sds = _ROUNDING * np.array(largest)
        self.noise_range = (_ROUNDING * float(min(largest, default=scale)), 10 * scale)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        terms = self.residuals(predicted, noise) ** 2 + np.log(2 * np.pi * self._spread(noise) ** 2)
        return np.asarray(-0.5 * terms.sum(axis=-1))

    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray((self.observed - predicted) / self._spread(noise))

    def scores(self, predicted: Floats, slopes: Floats, noise: Floats) -> tuple[Floats, Floats]:
        return _standardised(self.observed - predicted, slopes, self._spread(noise))

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray(predicted + self._spread(noise) * rng.standard_normal(predicted.shape))

    def best_noise(self, predicted: Floats) -> Floats:
        squares = self._group_sums((self.observed - predicted) ** 2) / self._cells()
        return np.maximum(np.sqrt(squares), self._least_sds)

    def _cells(self) -> Floats:
        return self._group_sums(np.ones(len(self.group)))

    def freedom(self, estimated: int) -> Floats:
        """The degrees of freedom that a fit leaves to each sd."""
        return self._cells() * (1 - estimated / len(self.group))

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """Corrected for the degrees of freedom that the fit used."""
        free = self.freedom(estimated)[:, None]
        divisors = np.hstack([free, stats.chi2.ppf([0.975, 0.025], free)])
        ratios = self._cells()[:, None] / np.maximum(divisors, _TINY)
        return np.asarray(self.best_noise(predicted)[:, None] * np.sqrt(ratios))

    def noise_draws(
        self, rng: np.random.Generator, predicted: Floats, estimated: int, count: int
    ) -> Floats:
        free = np.maximum(self.freedom(estimated), 1)
        ratios = self._cells() / rng.chisquare(free, (count, len(free)))
        return np.asarray(self.best_noise(predicted) * np.sqrt(ratios))


def _standardised(misses: Floats, slopes: Floats, sds: Any) -> tuple[Floats, Floats]:
    sds = np.broadcast_to(sds, misses.shape)
    return misses / sds, slopes / sds[..., None, :]


def _count_scores(
    counts: Floats, mean: Floats, slopes: Floats, variance: Floats
) -> tuple[Floats, Floats]:
    sds = np.where(counts + mean < _NOBODY, np.inf, np.sqrt(variance))
    return _standardised(counts - mean, slopes, sds)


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

    @property
    def events(self) -> float:
        return float(self.observed @ self.exposure)

    def _counts(self, predicted: Floats) -> tuple[Floats, Floats]:
        return self.observed * self.exposure, np.maximum(predicted * self.exposure, _TINY)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        counts, mean = self._counts(predicted)
        return np.asarray((counts * np.log(mean) - mean - special.gammaln(counts + 1)).sum(axis=-1))

    def residuals(self, predicted: Floats, noise: Floats) -> Floats:
        counts, mean = self._counts(predicted)
        return _signed_root(counts, mean, special.kl_div(counts, mean))

    def _variance(self, mean: Floats, noise: Floats) -> Floats:
        return mean

    def scores(self, predicted: Floats, slopes: Floats, noise: Floats) -> tuple[Floats, Floats]:
        counts, mean = self._counts(predicted)
        return _count_scores(counts, mean, slopes * self.exposure, self._variance(mean, noise))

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

    def _variance(self, mean: Floats, noise: Floats) -> Floats:
        return np.asarray(mean + mean**2 / self._spread(noise))

    def best_noise(self, predicted: Floats) -> Floats:
        """By ever finer grids, which serve all rows at once."""
        low, high = np.log(self.noise_range)
        best = np.full((*predicted.shape[:-1], len(self.noise_names)), (low + high) / 2)
        offsets = np.linspace(-1, 1, _GRID_POINTS) * (high - low) / 2
        for _ in range(_GRID_REFINEMENTS if self.noise_names else 0):
            grid = np.clip(np.add.outer(offsets, best), low, high)
            heights = self._group_sums(self._terms(predicted, self._spread(np.exp(grid))))
            best = np.take_along_axis(grid, heights.argmax(axis=0)[None], axis=0)[0]
            offsets = offsets * 2 / (_GRID_POINTS - 1)
        return np.exp(best)

    def _curves(self, predicted: Floats) -> tuple[Floats, Floats]:
        """A grid of dispersions, and for each noise parameter the deviance along it."""
        grid = np.geomspace(*self.noise_range, 1000)
        heights = self._group_sums(self._terms(predicted, grid[:, None]))
        return grid, 2 * (heights.max(axis=0) - heights).T

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """By the likelihood ratio."""
        grid, curves = self._curves(predicted)
        intervals = []
        for best, curve in zip(self.best_noise(predicted), curves, strict=True):
            inside = grid[curve <= stats.chi2.ppf(0.95, 1)]
            intervals.append([best, min(inside[0], best), max(inside[-1], best)])
        return np.reshape(intervals, (-1, 3))

    def noise_draws(
        self, rng: np.random.Generator, predicted: Floats, estimated: int, count: int
    ) -> Floats:
        """By the likelihood, under a flat prior on the extra variation 1 / sqrt(dispersion).

        One flat in the logarithm would put most weight on the endless stretch that is Poisson.
        """
        grid, curves = self._curves(predicted)
        draws = np.empty((count, len(curves)))
        for group, curve in enumerate(curves):
            weights = np.exp(-curve / 2) / np.sqrt(grid)
            draws[:, group] = rng.choice(grid, count, p=weights / weights.sum())
        return draws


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

    @property
    def events(self) -> float:
        counts = self.observed * self.sample_sizes
        return float(np.minimum(counts, self.sample_sizes - counts).sum())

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
            counts + mean < _NOBODY, 0, _signed_root(counts, mean, special.kl_div(counts, mean))
        )

    def scores(self, predicted: Floats, slopes: Floats, noise: Floats) -> tuple[Floats, Floats]:
        mean = np.maximum(self._counts(predicted), _TINY)
        others = -(slopes @ self._members) * self._asked
        slopes = np.concatenate([slopes * self.sample_sizes, others], axis=-1)
        return _count_scores(self._counts(self.observed), mean, slopes, mean)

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

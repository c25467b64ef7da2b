"""Counts of events: Poisson, and negative binomial for those that vary more."""

import numpy as np
from scipy import special, stats

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError
from peerfield.uq.likelihoods.base import Likelihood, Noise, Standardised

LEAST_MEAN = 1e-12
"""Stands in for a mean of zero, so that a search can still tell better from worse."""

NEGLIGIBLE_COUNT = 1e-6
"""A count, or a part of one, that is this small is rounding."""

_GREATEST_MEAN = 1e18  # NumPy draws no Poisson counts much beyond this.
_GRID_POINTS = 9
_GRID_REFINEMENTS = 10  # Each narrows the search for a dispersion fourfold.
_CURVE_POINTS = 1000


def poisson_log_density(counts: Floats, mean: Floats) -> Floats:
    return np.asarray((counts * np.log(mean) - mean - special.gammaln(counts + 1)).sum(axis=-1))


def signed_root(counts: Floats, mean: Floats, half_deviance: Floats) -> Floats:
    return np.asarray(np.sign(counts - mean) * np.sqrt(2 * np.maximum(half_deviance, 0)))


def standardise_counts(
    counts: Floats, mean: Floats, jacobian: Floats, variance: Floats
) -> Standardised:
    sds = np.where(counts + mean < NEGLIGIBLE_COUNT, np.inf, np.sqrt(variance))
    return Standardised.of(counts - mean, jacobian, sds)


class Poisson(Likelihood):
    name = "poisson"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        is_share = np.array(data.as_shares)[self.columns]
        self.exposure = np.where(is_share, self.sample_sizes, 1.0)
        if np.isnan(self.exposure).any():
            raise PeerfieldError(
                f"the {self.name} likelihood needs counts, but the data are shares. "
                "Say out of how many with --sample-size, or use gaussian."
            )
        fractional = np.abs(self.observed - self.observed.round()) > NEGLIGIBLE_COUNT
        wrong = (self.observed < 0) | (~is_share & fractional)
        if wrong.any():
            first = wrong.argmax()
            variable = data.variables[self.columns[first]]
            time = data.times[self.rows[first]]
            raise PeerfieldError(
                f"the {self.name} likelihood needs counts, but {variable} is "
                f"{self.observed[first]:g} at time {time:g}. Correct it, or use gaussian."
            )

    @property
    def events(self) -> float:
        return float(self.observed @ self.exposure)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        return poisson_log_density(self._counts(), self._mean(predicted))

    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        counts = self._counts()
        mean = self._mean(predicted)
        return signed_root(counts, mean, special.kl_div(counts, mean))

    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        mean = self._mean(predicted)
        variance = self._variance(mean, noise)
        return standardise_counts(self._counts(), mean, jacobian * self.exposure, variance)

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        mean = np.clip(predicted * self.exposure, 0, _GREATEST_MEAN)
        return np.asarray(rng.poisson(mean) / self.exposure)

    def _counts(self) -> Floats:
        return self.observed * self.exposure

    def _mean(self, predicted: Floats) -> Floats:
        return np.maximum(predicted * self.exposure, LEAST_MEAN)

    def _variance(self, mean: Floats, noise: Floats) -> Floats:
        return mean


class NegativeBinomial(Poisson):
    """The variance is mean + mean^2 / dispersion."""

    name = "negative-binomial"
    noise_name = "noise_dispersion"
    noise_range = (1e-2, 1e6)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray(self._log_densities(predicted, self._noise_of_each(noise)).sum(axis=-1))

    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        counts = self._counts()
        mean = self._mean(predicted)
        dispersion = self._noise_of_each(noise)
        overdispersion = special.kl_div(counts + dispersion, mean + dispersion)
        return signed_root(counts, mean, special.kl_div(counts, mean) - overdispersion)

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        dispersion = self._noise_of_each(noise)
        factors = rng.gamma(dispersion, 1 / dispersion, predicted.shape)
        return super().draw(rng, predicted * factors, noise)

    def best_noise(self, predicted: Floats) -> Floats:
        """By ever finer grids in the logarithm, which serve all rows at once."""
        if not self.noise_names:
            return super().best_noise(predicted)
        low, high = np.log(self.noise_range)
        best = np.full((*predicted.shape[:-1], len(self.noise_names)), (low + high) / 2)
        offsets = np.linspace(-1, 1, _GRID_POINTS) * (high - low) / 2
        for _ in range(_GRID_REFINEMENTS):
            grid = np.clip(np.add.outer(offsets, best), low, high)
            dispersions = self._noise_of_each(np.exp(grid))
            log_likelihoods = self._group_sums(self._log_densities(predicted, dispersions))
            best = np.take_along_axis(grid, log_likelihoods.argmax(axis=0)[None], axis=0)[0]
            offsets = offsets * 2 / (_GRID_POINTS - 1)
        return np.exp(best)

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """By the likelihood ratio."""
        grid, curves = self._deviance_curves(predicted)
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
        grid, curves = self._deviance_curves(predicted)
        draws = np.empty((count, len(curves)))
        for group, curve in enumerate(curves):
            weights = np.exp(-curve / 2) / np.sqrt(grid)
            draws[:, group] = rng.choice(grid, count, p=weights / weights.sum())
        return draws

    def _variance(self, mean: Floats, noise: Floats) -> Floats:
        return np.asarray(mean + mean**2 / self._noise_of_each(noise))

    def _log_densities(self, predicted: Floats, dispersion: Numbers) -> Floats:
        """Of each observation."""
        counts = self._counts()
        mean = self._mean(predicted)
        log_coefficient = (
            special.gammaln(counts + dispersion)
            - special.gammaln(dispersion)
            - special.gammaln(counts + 1)
        )
        return np.asarray(
            log_coefficient
            - dispersion * np.log1p(mean / dispersion)
            + counts * np.log(mean / (mean + dispersion))
        )

    def _deviance_curves(self, predicted: Floats) -> tuple[Floats, Floats]:
        """A grid of dispersions, and for each noise parameter the deviance along it."""
        grid = np.geomspace(*self.noise_range, _CURVE_POINTS)
        log_likelihoods = self._group_sums(self._log_densities(predicted, grid[:, None]))
        return grid, 2 * (log_likelihoods.max(axis=0) - log_likelihoods).T

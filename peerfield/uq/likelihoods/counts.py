"""Counts of events: Poisson, and negative binomial for those that vary more."""

import numpy as np
from scipy import special

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError
from peerfield.uq.likelihoods.base import Likelihood, Noise, NormalMixture, Standardised
from peerfield.uq.likelihoods.searched_noise import SearchedNoise

LEAST_MEAN = 1e-12
"""Stands in for a mean of zero, so that a search can still tell better from worse."""

NEGLIGIBLE_COUNT = 1e-6
"""A count, or a part of one, that is this small is rounding."""

LARGE_COUNT = 20
"""From here on, a count's noise is taken as nearly normal."""

_GREATEST_MEAN = 1e18  # NumPy draws no Poisson counts much beyond this.
_DISPERSION_PRIOR = "lognormal(3, 2)"  # 95 % from 0.4 to 1,000.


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

    @property
    def nearly_normal(self) -> bool:
        return bool(self._counts().min() >= LARGE_COUNT)

    def as_normal(self, predicted: Floats, noise: Floats) -> NormalMixture:
        variances = self._variance(np.maximum(self._mean(predicted), 1 / 2), noise)
        return NormalMixture(variances / self.exposure**2, spacing=1 / self.exposure)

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


class NegativeBinomial(SearchedNoise, Poisson):
    """The variance is mean + mean^2 / dispersion."""

    name = "negative-binomial"
    noise_name = "noise_dispersion"
    noise_range = (1e-2, 1e6)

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

    @property
    def nearly_normal(self) -> bool:
        """It is skewed at any size, unless the dispersion is large."""
        return super().nearly_normal and (self.known_noise or 0) >= LARGE_COUNT

    def noise_prior(self, group: int) -> str:
        return _DISPERSION_PRIOR

    def _noise_weights(self, grid: Floats) -> Floats:
        """A prior that is flat in the extra variation, 1 / sqrt(dispersion).

        One flat in the logarithm would put most weight on the endless stretch that is Poisson.
        """
        return np.asarray(1 / np.sqrt(grid))

    def _variance(self, mean: Floats, noise: Floats) -> Floats:
        return np.asarray(mean + mean**2 / self._noise_of_each(noise))

    def _log_densities(self, predicted: Floats, noise: Numbers) -> Floats:
        dispersion = noise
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

"""Independent normal errors."""

import math

import numpy as np
from scipy import stats

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats
from peerfield.uq.likelihoods.base import Likelihood, Noise, NormalMixture, Standardised

_LEAST_SD = 1e-15  # Of the largest value: the least that floating point can show.
_GREATEST_SD = 10  # Likewise.
_LEAST_DIVISOR = 1e-12  # For a fit that leaves no degrees of freedom.
_USUAL_SD = 0.03  # Of the largest value: the median of `noise_prior`.
_SDLOG = 1.5


class Gaussian(Likelihood):
    name = "gaussian"
    noise_name = "noise_sd"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        scale = float(np.abs(self.observed).max()) or 1.0
        largest = [
            np.abs(self.observed[self.group == group]).max(initial=0) or scale
            for group in range(len(self.noise_names))
        ]
        self._largest = largest
        self._least_sds = _LEAST_SD * np.array(largest)
        self._group_sizes = self._group_sums(np.ones(len(self.group)))
        self.noise_range = (_LEAST_SD * float(min(largest, default=scale)), _GREATEST_SD * scale)

    @property
    def nearly_normal(self) -> bool:
        return True

    def as_normal(self, predicted: Floats, noise: Floats) -> NormalMixture:
        return NormalMixture(np.broadcast_to(self._noise_of_each(noise), predicted.shape) ** 2)

    def noise_prior(self, group: int) -> str:
        return f"lognormal({math.log(_USUAL_SD * self._largest[group])!r}, {_SDLOG})"

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        squares = self.deviance_residuals(predicted, noise) ** 2
        terms = squares + np.log(2 * np.pi * self._noise_of_each(noise) ** 2)
        return np.asarray(-0.5 * terms.sum(axis=-1))

    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        return np.asarray((self.observed - predicted) / self._noise_of_each(noise))

    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        return Standardised.of(self.observed - predicted, jacobian, self._noise_of_each(noise))

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        errors = self._noise_of_each(noise) * rng.standard_normal(predicted.shape)
        return np.asarray(predicted + errors)

    def best_noise(self, predicted: Floats) -> Floats:
        variances = self._group_sums((self.observed - predicted) ** 2) / self._group_sizes
        return np.maximum(np.sqrt(variances), self._least_sds)

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """Corrected for the degrees of freedom that the fit used."""
        freedom = self._freedom(estimated)[:, None]
        divisors = np.hstack([freedom, stats.chi2.ppf([0.975, 0.025], freedom)])
        ratios = self._group_sizes[:, None] / np.maximum(divisors, _LEAST_DIVISOR)
        return np.asarray(self.best_noise(predicted)[:, None] * np.sqrt(ratios))

    def noise_draws(
        self, rng: np.random.Generator, predicted: Floats, estimated: int, count: int
    ) -> Floats:
        freedom = np.maximum(self._freedom(estimated), 1)
        ratios = self._group_sizes / rng.chisquare(freedom, (count, len(freedom)))
        return np.asarray(self.best_noise(predicted) * np.sqrt(ratios))

    def _freedom(self, estimated: int) -> Floats:
        """The degrees of freedom that a fit leaves to each sd."""
        return self._group_sizes * (1 - estimated / len(self.group))

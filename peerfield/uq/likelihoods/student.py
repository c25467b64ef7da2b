"""Survey noise of unknown size that scales with the value, and has heavy tails.

Errors follow Student's t. For a share x their scale is `noise_scale * sqrt(x (1 - x))`, as a
sample's is. For any other value it is `noise_scale * sqrt(x * largest)`, with the series' largest.
A share from a larger or smaller sample than is usual in its series has less or more, by the root.
"""

import math
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special, stats

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats, Numbers
from peerfield.uq.likelihoods.base import Noise, NormalMixture, Standardised
from peerfield.uq.likelihoods.searched_noise import SearchedNoise

FREEDOM = 4
"""The degrees of freedom that Lange, Little and Taylor (1989) found to serve widely."""
FLOOR = 0.002
"""Added to x (1 - x), so that a share of 0 or 1 has some noise too."""

_PRIOR = "lognormal(-3.9, 1)"  # A median of 0.02, as of a sample of 2,500.
_LOG_PEAK = float(stats.t.logpdf(0, FREEDOM))

# Student's t is a normal distribution whose precision has a gamma distribution. The trapezoid rule
# in the precision's logarithm gives its density within 1 %, up to 30 scales from the centre.
_PRECISIONS = np.exp(np.arange(-7.5, 2))
_WEIGHTS = special.softmax(FREEDOM / 2 * (np.log(_PRECISIONS) - _PRECISIONS))


class StudentT(SearchedNoise):
    name = "student-t"
    noise_name = "noise_scale"
    noise_range = (1e-7, 10.0)

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        self._is_share = np.array(data.as_shares)
        largest = np.abs(np.nan_to_num(data.values)).max(axis=0)
        self._units = np.where(self._is_share | (largest == 0), 1.0, largest)
        self._usual_sizes = np.array([_median(sizes) for sizes in data.sample_sizes.T])
        self._usual_sizes[~self._is_share] = np.nan

    def for_design(self, design: Observations) -> Self:
        other = super().for_design(design)
        other._units = self._units
        other._usual_sizes = self._usual_sizes
        return other

    @property
    def nearly_normal(self) -> bool:
        return True

    def as_normal(self, predicted: Floats, noise: Floats) -> NormalMixture:
        scales = self._noise_of_each(noise) * self._shapes(predicted)
        return NormalMixture(scales**2, _WEIGHTS, 1 / _PRECISIONS)

    def noise_prior(self, group: int) -> str:
        return _PRIOR

    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        """One for each error, and one for each scale, since that depends on the prediction too."""
        shapes = self._shapes(predicted)
        errors = (self.observed - predicted) / (self._noise_of_each(noise) * shapes)
        of_errors = np.sign(errors) * np.sqrt((FREEDOM + 1) * np.log1p(errors**2 / FREEDOM))
        below_all = self._units[self.columns] * self._sample_factors * math.sqrt(FLOOR) / 2
        of_scales = np.broadcast_to(np.sqrt(2 * np.log(shapes / below_all)), of_errors.shape)
        return np.concatenate([of_errors, of_scales], axis=-1)

    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        units = self._units[self.columns]
        relative = predicted / units
        inside = (relative > 0) & (relative < 1)
        slopes = np.where(
            self._is_share[self.columns], (1 - 2 * relative) * inside, np.sign(relative)
        )
        shapes = self._shapes(predicted)
        of_log_scale = slopes * units * self._sample_factors**2 / (2 * shapes**2)
        scales = self._noise_of_each(noise) * shapes
        errors = (self.observed - predicted) / scales
        pull = (FREEDOM + 1) * errors / (FREEDOM + errors**2)
        score = pull / scales + (pull * errors - 1) * of_log_scale
        information = ((FREEDOM + 1) / scales**2 + 2 * FREEDOM * of_log_scale**2) / (FREEDOM + 3)
        return Standardised.of(score / information, jacobian, 1 / np.sqrt(information))

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        scales = self._noise_of_each(noise) * self._shapes(predicted)
        return np.asarray(predicted + scales * rng.standard_t(FREEDOM, predicted.shape))

    @cached_property
    def _sample_factors(self) -> Floats:
        return np.sqrt(np.nan_to_num(self._usual_sizes[self.columns] / self.sample_sizes, nan=1))

    def _shapes(self, predicted: Floats) -> Floats:
        """The errors' scales, over the noise parameter."""
        units = self._units[self.columns]
        relative = predicted / units
        of_share = np.maximum(relative * (1 - relative), 0)
        spread = np.where(self._is_share[self.columns], of_share, np.abs(relative))
        return np.asarray(units * self._sample_factors * np.sqrt(spread + FLOOR))

    def _log_densities(self, predicted: Floats, noise: Numbers) -> Floats:
        scales = noise * self._shapes(predicted)
        squares = ((self.observed - predicted) / scales) ** 2
        tails = (FREEDOM + 1) / 2 * np.log1p(squares / FREEDOM)
        return np.asarray(_LOG_PEAK - np.log(scales) - tails)


def _median(sizes: Floats) -> float:
    known = sizes[~np.isnan(sizes)]
    return float(np.median(known)) if known.size else math.nan

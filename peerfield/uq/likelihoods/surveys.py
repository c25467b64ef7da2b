"""Shares of a sample of known size: binomial and multinomial.

Both are written as independent Poisson counts, one for each answer, given their sum.
"""

import numpy as np
from scipy import special

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.uq.likelihoods.base import Likelihood, Noise, NormalMixture, Standardised
from peerfield.uq.likelihoods.counts import (
    LARGE_COUNT,
    LEAST_MEAN,
    NEGLIGIBLE_COUNT,
    poisson_log_density,
    signed_root,
    standardise_counts,
)

_PRINTED_ROUNDING = 0.005  # Of a share that was published in whole percent.
_FLOAT_ROUNDING = 1e-9


class Binomial(Likelihood):
    """Each observation is a survey of its own, with two answers."""

    name = "binomial"
    default_units = "shares"

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        super().__init__(data, noise)
        if np.isnan(self.sample_sizes).any():
            raise PeerfieldError(
                f"the {self.name} likelihood needs each survey's size. "
                "Add a column sample_size, or give --sample-size."
            )
        survey = self._survey_of_each()
        # By observation and survey: 1 where the one is an answer to the other.
        self._members = np.equal.outer(survey, np.unique(survey)).astype(float)
        answers = self._members.sum(axis=0)
        self._asked = self.sample_sizes @ self._members / answers
        if not np.allclose(self._members @ self._asked, self.sample_sizes):
            raise PeerfieldError(
                "a multinomial survey has one size for all its variables. Use binomial."
            )
        totals = self.observed @ self._members
        rounding = _PRINTED_ROUNDING * (answers - 1) + _FLOAT_ROUNDING
        if self.observed.min() < 0 or (totals > 1 + rounding).any():
            raise PeerfieldError(
                f"the {self.name} likelihood needs shares of one survey that add up to at most 1, "
                f"not {totals.max():g}. Add --percent for percentages; for groups that overlap use "
                "binomial."
            )
        # Where several answers cover everyone but for rounding, they are scaled to add up to 1.
        self._exhaustive = (totals >= 1 - rounding) & (answers > 1)
        self.observed = self.observed / (self._members @ np.where(self._exhaustive, totals, 1))

    @property
    def independent_observations(self) -> int:
        return len(self.observed) - int(self._exhaustive.sum())

    @property
    def events(self) -> float:
        counts = self.observed * self.sample_sizes
        return float(np.minimum(counts, self.sample_sizes - counts).sum())

    @property
    def nearly_normal(self) -> bool:
        rarer = np.minimum(self.observed, 1 - self.observed) * self.sample_sizes
        return bool(rarer.min() >= LARGE_COUNT)

    def as_normal(self, predicted: Floats, noise: Floats) -> NormalMixture:
        spacing = 1 / self.sample_sizes
        shares = np.clip(predicted, spacing / 2, 1 - spacing / 2)
        return NormalMixture(shares * (1 - shares) * spacing, spacing=spacing)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        asked = self._asked
        given_the_sums = (special.gammaln(asked + 1) - asked * np.log(asked) + asked).sum()
        independent = poisson_log_density(self._counts(self.observed), self._mean(predicted))
        return np.asarray(given_the_sums + independent)

    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        counts = self._counts(self.observed)
        mean = self._mean(predicted)
        residuals = signed_root(counts, mean, special.kl_div(counts, mean))
        # An answer that neither the data nor the model has is rounding, and its root is steep.
        return np.where(counts + mean < NEGLIGIBLE_COUNT, 0, residuals)

    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        mean = self._mean(predicted)
        of_others = -(jacobian @ self._members) * self._asked
        of_counts = np.concatenate([jacobian * self.sample_sizes, of_others], axis=-1)
        return standardise_counts(self._counts(self.observed), mean, of_counts, variance=mean)

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        drawn = np.empty_like(predicted)
        for members, asked in zip(self._members.T > 0, self._asked.round(), strict=True):
            shares = np.clip(predicted[:, members], 0, 1)
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
            with_others = np.pad(shares, ((0, 0), (0, 1)))  # NumPy gives the last what is left.
            drawn[:, members] = rng.multinomial(int(asked), with_others)[:, :-1] / asked
        return drawn

    def _survey_of_each(self) -> Integers:
        return np.arange(len(self.observed))

    def _counts(self, shares: Floats) -> Floats:
        """The shares as counts, and then everyone else in each survey."""
        others = np.maximum(1 - shares @ self._members, 0) * self._asked
        return np.concatenate([shares * self.sample_sizes, others], axis=-1)

    def _mean(self, predicted: Floats) -> Floats:
        return np.maximum(self._counts(predicted), LEAST_MEAN)


class Multinomial(Binomial):
    """The observations of one time are the answers to one survey."""

    name = "multinomial"

    @property
    def nearly_normal(self) -> bool:
        return False

    def as_normal(self, predicted: Floats, noise: Floats) -> NormalMixture:
        return Likelihood.as_normal(self, predicted, noise)

    def _survey_of_each(self) -> Integers:
        return self.rows

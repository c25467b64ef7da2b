"""What every likelihood provides.

The observations are one flat list. `predicted` has a row of the model's values for each point, and
`noise` a row of the likelihood's own parameters.
"""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from peerfield.data.tables.observations import Observations
from peerfield.support.arrays import Floats, Numbers
from peerfield.support.errors import PeerfieldError

Noise = float | str | None
"""A known sd or dispersion; "separate" for one for each variable; None to estimate one for all."""


class Standardised(NamedTuple):
    """In standard deviations of the observations.

    The product of the two is the log density's gradient. That of the Jacobian with itself is
    Fisher's information.
    """

    residuals: Floats
    jacobian: Floats
    """By row, parameter and observation."""

    @classmethod
    def of(cls, residuals: Floats, jacobian: Floats, sds: Numbers) -> Self:
        each = np.broadcast_to(sds, residuals.shape)
        return cls(residuals / each, jacobian / each[..., None, :])


class NormalMixture(NamedTuple):
    """Independent errors, each from one of several normal distributions around the prediction."""

    variances: Floats
    """By row and observation."""
    weights: Floats = np.ones(1)
    factors: Floats = np.ones(1)
    """For each component of the mixture, what multiplies the variances."""
    spacing: Numbers = 1.0
    """Between the possible values of a count, which turns a density into a chance."""


class Likelihood(ABC):
    name: str
    default_units: str | None = None
    """How the data are read, if the user does not say."""
    noise_name: str | None = None
    """Of its own parameter, if it has one."""
    noise_range = (1.0, 1.0)
    """The noise parameters' prior is log-uniform on this range."""

    def __init__(self, data: Observations, noise: Noise = None) -> None:
        self.rows, self.columns = np.nonzero(data.observed)
        self.observed: Floats = data.values[data.observed]
        self.sample_sizes: Floats = data.sample_sizes[data.observed]
        self.known_noise: float | None = None
        self.noise_names: list[str] = []
        """The noise parameters to estimate."""
        self.group = np.zeros_like(self.columns)
        """Which of them belongs to each observation."""
        self._noise = noise
        if self.noise_name is None:
            if noise is not None:
                raise PeerfieldError(
                    f"the {self.name} likelihood has no noise parameter. Leave --noise out."
                )
        elif noise is None:
            self.noise_names = [self.noise_name]
        elif noise == "separate":
            self.noise_names = [f"{self.noise_name}_{name}" for name in data.variables]
            self.group = self.columns
        elif isinstance(noise, str) or not 0 < noise < math.inf:
            raise PeerfieldError(f'the noise is a positive number or "separate", not {noise!r}.')
        else:
            self.known_noise = noise

    @property
    def independent_observations(self) -> int:
        return len(self.observed)

    @property
    def events(self) -> float:
        """How many counted events the data rest on; infinite if they are no counts."""
        return math.inf

    @property
    def nearly_normal(self) -> bool:
        """Whether `as_normal` is close enough for these data."""
        return False

    def as_normal(self, predicted: Floats, noise: Floats) -> NormalMixture:
        """The errors as a Gaussian filter takes them."""
        raise PeerfieldError(
            f"the gaussian filter needs independent errors, which the {self.name} likelihood has "
            "not. Use the particle filter, or another likelihood."
        )

    def noise_prior(self, group: int) -> str:
        """For a model that has noise of its own, where the data seldom rule out a tiny value."""
        return f"loguniform({self.noise_range[0]!r}, {self.noise_range[1]!r})"

    def with_data(self, observed: Floats) -> Self:
        other = copy.copy(self)
        other.observed = observed
        return other

    def for_design(self, design: Observations) -> Self:
        """The same law for other times, to draw surveys from."""
        return type(self)(design, self._noise)

    @abstractmethod
    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        """Of the observations, for each row."""

    @abstractmethod
    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        """Their squares add up to -2 log density, but for a constant."""

    def deviance(self, predicted: Floats, noise: Floats) -> Floats:
        """-2 log density, but for a constant."""
        return np.asarray((self.deviance_residuals(predicted, noise) ** 2).sum(axis=-1))

    def distance(self, predicted: Floats) -> Floats:
        """From the data, for each row: what ranks the points that a search might start from."""
        return np.asarray(((predicted - self.observed) ** 2).sum(axis=-1))

    @abstractmethod
    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        """The residuals and the model's Jacobian, each divided by the observations' sds."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        """Synthetic observations for each row."""

    def best_noise(self, predicted: Floats) -> Floats:
        """The likeliest noise parameters, for each row."""
        return np.empty((*predicted.shape[:-1], 0))

    def noise_intervals(self, predicted: Floats, estimated: int) -> Floats:
        """Estimate, lower and upper for each noise parameter, after `estimated` others."""
        return np.empty((0, 3))

    def noise_draws(
        self, rng: np.random.Generator, predicted: Floats, estimated: int, count: int
    ) -> Floats:
        """Rows of noise parameters that carry their uncertainty, given one row of `predicted`."""
        return np.empty((count, 0))

    def _noise_of_each(self, noise: Floats) -> Numbers:
        """The sd or dispersion of each observation."""
        return noise[..., self.group] if self.known_noise is None else self.known_noise

    def _group_sums(self, terms: Floats) -> Floats:
        """For each noise parameter, the sum over its observations."""
        sums = np.empty((*terms.shape[:-1], len(self.noise_names)))
        for group in range(len(self.noise_names)):
            sums[..., group] = terms[..., self.group == group].sum(axis=-1)
        return sums

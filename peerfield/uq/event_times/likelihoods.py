"""The density of a history, from the rate at each of its exposures."""

import math
from abc import abstractmethod

import numpy as np
from scipy import special

from peerfield.support.arrays import Flags, Floats
from peerfield.support.steps import MOST_LEAVING
from peerfield.uq.event_times.exposures import Exposures
from peerfield.uq.likelihoods.base import Likelihood, Standardised
from peerfield.uq.likelihoods.registry import EVENT_TIMES
from peerfield.uq.numerics import TINY

_NEAR_CERTAIN = 1e-3  # Of the mean chance. Nearer to 0 or 1, the information grows no further.
_CERTAIN = 100.0  # With so large an H, a period tells nothing of the rate.
_NO_INFORMATION = 1e-10  # What the time survived adds to that of the adoptions, as a share.


class EventLikelihood(Likelihood):
    """It has no noise of its own, and is of no series."""

    name = EVENT_TIMES

    def __init__(self, exposures: Exposures, observed: Floats) -> None:
        self.exposures = exposures
        self.observed = observed
        self.known_noise = None
        self.noise_names = []

    @abstractmethod
    def predicted(self, rates: Floats) -> Floats:
        """All that the density needs, from the rates by point and exposure."""

    def possible(self, rates: Floats) -> Flags:
        """For each point, whether the agents could run with its rates."""
        return np.asarray((rates.min(axis=1) >= 0) & (rates.max(axis=1) < np.inf))

    @property
    def independent_observations(self) -> int:
        """The adoptions, as is usual for censored times (Volinsky and Raftery 2000)."""
        return int(self.exposures.adoptions.sum())

    def deviance(self, predicted: Floats, noise: Floats) -> Floats:
        return -2 * self.log_density(predicted, noise)

    def distance(self, predicted: Floats) -> Floats:
        return self.deviance(predicted, np.empty(0))

    def deviance_residuals(self, predicted: Floats, noise: Floats) -> Floats:
        raise NotImplementedError("Only the methods that event times refuse need residuals.")

    def draw(self, rng: np.random.Generator, predicted: Floats, noise: Floats) -> Floats:
        raise NotImplementedError("Only a run of the agents draws a history.")


class InSteps(EventLikelihood):
    """In each step, each person at risk adopts with the chance rate * step."""

    def __init__(self, exposures: Exposures, step: float) -> None:
        super().__init__(exposures, exposures.terms.T @ exposures.adoptions)
        self._step = step
        self._trials = self.observed + exposures.survived

    def predicted(self, rates: Floats) -> Floats:
        """The adoptions to expect at each exposure."""
        return np.asarray(self._trials * np.minimum(rates * self._step, 1))

    def possible(self, rates: Floats) -> Flags:
        return np.asarray(
            super().possible(rates) & (rates.max(axis=1) * self._step <= MOST_LEAVING)
        )

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        chances = predicted / self._trials
        staying = special.xlog1py(self.exposures.survived, -chances)
        return np.asarray((special.xlogy(self.observed, chances) + staying).sum(axis=-1))

    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        survived = self.exposures.survived
        chances = predicted / self._trials
        # Where nobody adopted a chance of 0 is possible, and endless information would hold a
        # search there. Likewise for 1.
        least = _NEAR_CERTAIN * self.observed.sum() / self._trials.sum()
        adopting = np.maximum(chances, np.where(self.observed > 0, TINY, least))
        staying = np.maximum(1 - chances, np.where(survived > 0, TINY, least))
        scores = (self.observed / adopting - survived / staying) / self._trials
        variances = self._trials * adopting * staying
        return Standardised.of(scores * variances, jacobian, np.sqrt(variances))


class InContinuousTime(EventLikelihood):
    """The chance of surviving is exp(-H), where H is the integral of the rate.

    An adoption at a known time adds its rate, and one within a period the chance 1 - exp(-H) of
    that period, with `Pairs` put in order. The information that guides a search is summed over the
    adoptions, which estimates Fisher's without bias.
    """

    def __init__(self, exposures: Exposures, by_period: bool) -> None:
        adoptions = exposures.adoptions
        super().__init__(exposures, np.r_[adoptions, adoptions.sum()])
        self._by_period = by_period
        self._adopted = np.flatnonzero(adoptions)
        replaced = np.bincount(
            exposures.pairs[:, :2].ravel(), exposures.pair_counts.repeat(2), len(adoptions)
        )
        self._powers = adoptions - replaced
        """Of each term's own chance, which each of its pairs divides by."""

    def predicted(self, rates: Floats) -> Floats:
        """Each term's rate or its period's H, and then the H of all time survived."""
        exposures = self.exposures
        survived = np.einsum("pe,e->p", rates, exposures.survived)
        return np.column_stack([(exposures.terms @ rates.T).T, survived])

    def _logs(self, terms: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(-np.expm1(-terms) if self._by_period else terms))

    def _orders(self, logs: Floats) -> tuple[Floats, Floats]:
        """For each pair, the log of its chance in one order and in the other."""
        pairs = self.exposures.pairs
        return logs[..., pairs[:, 2:4]].sum(axis=-1), logs[..., pairs[:, 4:]].sum(axis=-1)

    def log_density(self, predicted: Floats, noise: Floats) -> Floats:
        exposures = self.exposures
        logs = self._logs(predicted[..., :-1])
        of_adoptions = logs[..., self._adopted]
        with np.errstate(invalid="ignore"):
            density = (of_adoptions * self._powers[self._adopted]).sum(axis=-1) - predicted[..., -1]
            if len(exposures.pairs):
                in_either_order = np.logaddexp(*self._orders(logs)) - math.log(2)
                density += (in_either_order * exposures.pair_counts).sum(axis=-1)
        return np.where(np.isneginf(of_adoptions).any(axis=-1), -np.inf, density)

    def standardise(self, predicted: Floats, jacobian: Floats, noise: Floats) -> Standardised:
        exposures = self.exposures
        terms = np.maximum(predicted[..., :-1], TINY)
        first = special.expit(np.subtract(*self._orders(self._logs(terms))))
        chances = np.stack([first, first, 1 - first, 1 - first], axis=-1)
        chances *= exposures.pair_counts[:, None]
        powers = np.broadcast_to(self._powers, terms.shape).copy()
        np.add.at(powers.T, exposures.pairs[:, 2:].T, chances.T)
        slopes = np.full(predicted.shape, -1.0)
        # The time survived has no curvature, and that of the pairs is left out.
        sds = np.full(predicted.shape, np.sqrt(exposures.adoptions.sum() / _NO_INFORMATION))
        with np.errstate(over="ignore"):
            slopes[..., :-1] = powers / (np.expm1(terms) if self._by_period else terms)
        own = terms[..., self._adopted]
        spread = 2 * np.sinh(np.minimum(own, _CERTAIN) / 2) if self._by_period else own
        sds[..., self._adopted] = spread / np.sqrt(exposures.adoptions[self._adopted])
        return Standardised(slopes * sds, jacobian / sds[..., None, :])

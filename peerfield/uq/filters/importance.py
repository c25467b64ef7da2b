"""A filter's posterior, by adaptive multiple importance sampling (Cornuet and others 2012).

Points are drawn as normal scores of the priors. Each round fits Student's t to what has been found,
with the likelihood tempered while few points count, and every point is weighed against the mixture
of all the rounds. The first round is the prior, so the same points also give the posterior after
any number of the surveys.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.uq.filters.state_space import Evidence
from peerfield.uq.numerics import draw_seeds, effective_count
from peerfield.uq.space import ParameterSpace

_FREEDOM = 5  # Of the proposals.
_LEAST_A_DIMENSION = 6  # Effective points, to fit a proposal to.
_WIDENING = 1.15  # Of a proposal's covariance.
_JITTER = 1e-9  # Relative to each variance.
_LEAST_POWER = 1e-30


class Sample(NamedTuple):
    points: Floats
    scores: Floats
    """The points as normal scores of their priors."""
    increments: Floats
    """By point and survey, as in `Evidence`."""
    log_ratios: Floats
    """Of the prior's density to that of the proposals."""
    memory: Floats | None = None
    """The power of each survey's likelihood, from the latest back. By default all are 1."""

    def log_likelihoods(self, surveys: int | None = None) -> Floats:
        increments = self.increments[:, :surveys]
        if self.memory is not None:
            increments = increments * self.memory[: increments.shape[1]][::-1]
        return np.asarray(increments.sum(axis=1))

    def log_weights(self, surveys: int | None = None) -> Floats:
        """Given the first so many surveys; by default all."""
        return self.log_ratios + self.log_likelihoods(surveys)

    def effective_size(self, surveys: int | None = None) -> float:
        return effective_count(self.log_weights(surveys))

    def log_evidence(self, surveys: int | None = None) -> float:
        """The log of the likelihood's mean over the priors."""
        return float(special.logsumexp(self.log_weights(surveys)) - np.log(len(self.points)))

    def draws(self, count: int, rng: np.random.Generator, surveys: int | None = None) -> Floats:
        """Equally likely points in random order, by systematic resampling."""
        ends = special.softmax(self.log_weights(surveys)).cumsum()
        chosen = np.searchsorted(ends / ends[-1], (np.arange(count) + rng.random()) / count)
        return self.points.take(rng.permutation(chosen), axis=0)


class Effort(NamedTuple):
    a_round: int = 1000
    """How many points each round draws."""
    effective: int = 600
    """The effective size at which to stop."""
    most_rounds: int = 60


class Sampler:
    """It keeps its points, so that each further posterior builds on those before.

    Given a mean and a covariance of scores, the first round is drawn `around` them.
    """

    def __init__(
        self,
        space: ParameterSpace,
        evidence: Callable[[Floats, Integers], Evidence],
        rng: np.random.Generator,
        around: tuple[Floats, Floats] | None = None,
        memory: Floats | None = None,
    ) -> None:
        self._memory = memory
        self._space = space
        self._evidence = evidence
        self._rng = rng
        self._prior = stats.multivariate_normal(np.zeros(len(space)))
        self._first = self._prior if around is None else _proposal(*around)
        self._proposals: list[Any] = []
        self._counts: list[int] = []
        self._log_mixture = np.empty(0)
        self._sample: Sample | None = None
        self._a_failure = "the data have no chance under any."

    def sample(self, effort: Effort, surveys: int | None = None) -> Sample:
        """Enough points for the posterior after so many surveys, unless the rounds run out."""
        sample = self._sample or self._round(self._first, effort.a_round)
        if not np.isfinite(sample.log_weights(surveys)).any():
            raise PeerfieldError(
                "the model could not be filtered for any of the parameter values tried: "
                f"{self._a_failure}"
            )
        for _ in range(effort.most_rounds - 1):
            if sample.effective_size(surveys) >= effort.effective:
                break
            sample = self._round(_next_proposal(sample, surveys) or self._first, effort.a_round)
        return sample

    def _round(self, proposal: Any, count: int) -> Sample:
        space = self._space
        scores = proposal.rvs(count, random_state=self._rng).reshape(-1, len(space))
        points = space.from_unit_cube(special.ndtr(scores))
        allowed = space.allows(points)
        found = self._evidence(points[allowed], draw_seeds(self._rng, count)[allowed])
        self._a_failure = next(iter(found.failures.values()), self._a_failure)
        increments = np.full((count, found.increments.shape[1]), -np.inf)
        increments[allowed] = found.increments

        self._proposals.append(proposal)
        self._counts.append(count)
        parts = zip(self._proposals, self._counts, strict=True)
        log_mixture = special.logsumexp(
            [np.log(n) + one.logpdf(scores) for one, n in parts], axis=0
        )
        if old := self._sample:
            of_old = np.logaddexp(self._log_mixture, np.log(count) + proposal.logpdf(old.scores))
            log_mixture = np.concatenate([of_old, log_mixture])
            scores = np.concatenate([old.scores, scores])
            points = np.concatenate([old.points, points])
            increments = np.concatenate([old.increments, increments])
        self._log_mixture = log_mixture
        log_prior = self._prior.logpdf(scores) - np.log(space.allowed_share)
        log_ratios = log_prior - log_mixture + np.log(len(scores))
        self._sample = Sample(points, scores, increments, log_ratios, self._memory)
        return self._sample


def sample_posterior(
    space: ParameterSpace,
    evidence: Callable[[Floats, Integers], Evidence],
    rng: np.random.Generator,
    effort: Effort,
    around: tuple[Floats, Floats] | None = None,
) -> Sample:
    """The caller must check its effective size, which may have fallen short."""
    return Sampler(space, evidence, rng, around).sample(effort)


def _next_proposal(sample: Sample, surveys: int | None) -> "stats.rv_continuous | None":
    """None if too few points have run to fit one."""
    log_likelihoods = sample.log_likelihoods(surveys)
    ran = np.isfinite(log_likelihoods)
    scores = sample.scores[ran]
    log_ratios = sample.log_ratios[ran]
    log_likelihoods = log_likelihoods[ran] - log_likelihoods.max()
    least = _LEAST_A_DIMENSION * (scores.shape[1] + 2)

    def spare(log_power: float) -> float:
        return float(effective_count(log_ratios + np.exp(log_power) * log_likelihoods) - least)

    lowest = np.log(_LEAST_POWER)
    if spare(0) >= 0:
        power = 1.0
    elif spare(lowest) > 0:
        power = np.exp(_highest_root(spare, lowest))
    else:
        return None
    return _proposal(*moments(scores, log_ratios + power * log_likelihoods))


def _proposal(mean: Floats, covariance: Floats) -> "stats.rv_continuous":
    shape = _WIDENING * covariance * (_FREEDOM - 2) / _FREEDOM
    return stats.multivariate_t(mean, shape, _FREEDOM, allow_singular=True)


def moments(scores: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """The weighted mean and covariance."""
    weights = special.softmax(log_weights)
    mean = weights @ scores
    covariance = (weights * (scores - mean).T) @ (scores - mean)
    return mean, covariance + _JITTER * np.diag(np.diag(covariance))


def _highest_root(function: Callable[[float], float], lowest: float) -> float:
    """It is negative at 0 and positive at `lowest`, but need not fall all the way between."""
    high = 0.0
    while high - 1 > lowest and function(high - 1) < 0:
        high -= 1
    return float(optimize.brentq(function, max(high - 1, lowest), high, xtol=0.02))

"""A filter's posterior, by adaptive multiple importance sampling (Cornuet and others 2012).

Points are drawn as normal scores of the priors. Each round fits Student's t to what has been found,
with the likelihood tempered while few points count, and every point is weighed against the mixture
of all the rounds. The first round is the prior, so the same points also give the posterior after
any number of the surveys.
"""

from collections.abc import Callable
from typing import NamedTuple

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

    def log_weights(self, surveys: int | None = None) -> Floats:
        """Given the first so many surveys; by default all."""
        return np.asarray(self.log_ratios + self.increments[:, :surveys].sum(axis=1))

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


def sample_posterior(
    space: ParameterSpace,
    evidence: Callable[[Floats, Integers], Evidence],
    rng: np.random.Generator,
    effort: Effort,
    around: tuple[Floats, Floats] | None = None,
) -> Sample:
    """The caller must check its effective size, which may have fallen short.

    Given a mean and a covariance of scores, the first round is drawn `around` them.
    """
    dimensions = len(space)
    prior = stats.multivariate_normal(np.zeros(dimensions))
    proposals = [prior if around is None else _proposal(*around)]
    scores = np.empty((0, dimensions))
    points = np.empty((0, dimensions))
    increments: list[Floats] = []
    log_mixture = np.empty(0)
    for round_ in range(1, effort.most_rounds + 1):
        drawn = proposals[-1].rvs(effort.a_round, random_state=rng).reshape(-1, dimensions)
        new_points = space.from_unit_cube(special.ndtr(drawn))
        allowed = space.allows(new_points)
        found = evidence(new_points[allowed], draw_seeds(rng, len(drawn))[allowed])
        increments.append(np.full((len(drawn), found.increments.shape[1]), -np.inf))
        increments[-1][allowed] = found.increments

        if len(scores):
            log_mixture = np.logaddexp(log_mixture, proposals[-1].logpdf(scores))
        of_drawn = special.logsumexp([proposal.logpdf(drawn) for proposal in proposals], axis=0)
        log_mixture = np.concatenate([log_mixture, of_drawn])
        scores = np.concatenate([scores, drawn])
        points = np.concatenate([points, new_points])
        log_ratios = prior.logpdf(scores) - log_mixture + np.log(round_ / space.allowed_share)
        sample = Sample(points, scores, np.concatenate(increments), log_ratios)
        if not np.isfinite(sample.log_weights()).any():
            reason = next(iter(found.failures.values()), "the data have no chance under any.")
            raise PeerfieldError(
                f"the model could not be filtered for any of the parameter values tried: {reason}"
            )
        if sample.effective_size() >= effort.effective:
            break
        proposals.append(_next_proposal(sample) or proposals[0])
    return sample


def _next_proposal(sample: Sample) -> "stats.rv_continuous | None":
    """None if too few points have run to fit one."""
    log_likelihoods = sample.increments.sum(axis=1)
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

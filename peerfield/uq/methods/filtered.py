"""The greatest likelihood that a filter gives, and the posterior around it.

A filter's likelihood is no sum of squares, and is often highest where a noise vanishes. So the
search is by CMA-ES (Hansen 2016), and the intervals are the posterior's, which need no smooth peak.
"""

from functools import partial
from itertools import islice

import numpy as np

from peerfield.support.arrays import Floats
from peerfield.support.progress import progress_bar
from peerfield.uq.filters.importance import Effort, Sample, moments, sample_posterior
from peerfield.uq.filters.particle import ParticleFilter
from peerfield.uq.filters.state_space import Filter
from peerfield.uq.methods.generations import axes_of, generations, points_at
from peerfield.uq.methods.particles import (
    HOPELESS_SD,
    NOISY_EFFORT,
    add_particles,
    check,
    pilot,
    pooled,
    softened,
)
from peerfield.uq.problem import Estimate, Problem, summarise

_EFFORT = Effort(a_round=2000, effective=2000, most_rounds=60)
_DRAWS = 4000
_FEW_EFFECTIVE = 200

_MOST_GENERATIONS = 300
_SETTLED = 1e-4  # In log-likelihood, between the better half of a generation.
_NOISY_GENERATIONS = 20
_GOOD_SD = 1.2  # Of the log-likelihood at the estimate.

_ABOUT_INTERVALS = (
    "The estimates maximise the filter's likelihood. The intervals and draws are the posterior's, "
    "so the priors count in them. Where need be, an interval is stretched to its estimate."
)


def posterior_sample(problem: Problem, filter_: Filter, particles: int | None = None) -> Sample:
    """A particle filter is left with `particles`, or by default with as many as it needs."""
    effort = _EFFORT
    around = None
    if isinstance(filter_, ParticleFilter) and filter_.noisy:
        effort = NOISY_EFFORT
        rough = pilot(problem, filter_, particles)
        if rough.sd > HOPELESS_SD:
            return rough.sample
        around = rough.around
    with progress_bar("sampling", None) as bar:
        evidence = partial(problem.evidence, bar=bar)
        return sample_posterior(filter_.space, evidence, problem.rng("posterior"), effort, around)


def thin_sample_warnings(sample: Sample) -> list[str]:
    size = sample.effective_size()
    if size >= _FEW_EFFECTIVE:
        return []
    return [
        f"The posterior rests on only {size:.0f} effective draws, so the intervals and the bands "
        "are uncertain. Estimate fewer parameters, or use mcmc."
    ]


def filtered_maximum(problem: Problem, filter_: Filter) -> Estimate:
    sample = posterior_sample(problem, filter_)
    return _estimate(problem, filter_, sample, *_search(problem, filter_, sample))


def noisy_maximum(problem: Problem, filter_: ParticleFilter, particles: int | None) -> Estimate:
    """The highest of many noisy values is too high, so the best point is filtered afresh."""
    sample = posterior_sample(problem, filter_, particles)
    best = _noisy_search(problem, filter_, sample)
    checked = check(problem, filter_, best[None])
    while particles is None and add_particles(
        filter_, checked.statistics["log_likelihood_sd"], _GOOD_SD
    ):
        checked = check(problem, filter_, best[None])
    log_likelihood, error = pooled(checked.log_likelihoods[0])
    estimate = _estimate(problem, filter_, sample, best, log_likelihood)
    estimate.statistics |= {"log_likelihood_se": error, **checked.statistics}
    estimate.warnings[:0] = checked.warnings
    return estimate


def _estimate(
    problem: Problem, filter_: Filter, sample: Sample, best: Floats, log_likelihood: float
) -> Estimate:
    draws = sample.draws(_DRAWS, problem.rng("draws"))
    table = summarise(filter_.space.names, draws)
    table["estimate"] = best
    table["lower"] = np.minimum(table["lower"], best)
    table["upper"] = np.maximum(table["upper"], best)
    statistics = {
        **problem.information_criteria(log_likelihood, len(best)),
        "log_evidence": sample.log_evidence(),
        "effective_draws": round(sample.effective_size()),
    }
    return Estimate(
        table, draws, statistics, warnings=thin_sample_warnings(sample), notes=[_ABOUT_INTERVALS]
    )


def _search(problem: Problem, filter_: Filter, sample: Sample) -> tuple[Floats, float]:
    """The best point and its log-likelihood."""
    log_likelihoods = sample.log_likelihoods()
    first = log_likelihoods.argmax()
    best = sample.points[first]
    highest = float(log_likelihoods[first])
    _, covariance = moments(sample.scores, sample.log_weights())
    sds = np.sqrt(np.diag(covariance))
    axes = np.diag(np.where(sds > 0, sds, 1))
    with progress_bar("searching", None) as bar:
        search = generations(
            problem, filter_, sample.scores[first], axes, problem.rng("search"), bar
        )
        for _, points, found in islice(search, _MOST_GENERATIONS):
            if found[0] > highest:
                best = points[0]
                highest = float(found[0])
            if highest - found[len(found) // 2] < _SETTLED:
                break
    return best, highest


def _noisy_search(problem: Problem, filter_: Filter, sample: Sample) -> Floats:
    """The mean of the better points of the later generations, in which luck evens out."""
    _, covariance = moments(sample.scores, softened(sample))
    axes = axes_of(covariance)
    first = sample.log_likelihoods().argmax()
    with progress_bar("searching", None) as bar:
        search = generations(
            problem, filter_, sample.scores[first], axes, problem.rng("search"), bar
        )
        later = list(islice(search, _NOISY_GENERATIONS // 2, _NOISY_GENERATIONS))
    better = np.concatenate([one.scores[: len(one.scores) // 2] for one in later])
    point = points_at(filter_, better.mean(axis=0, keepdims=True))
    return np.asarray(point[0] if filter_.space.allows(point)[0] else later[-1].points[0])

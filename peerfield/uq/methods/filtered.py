"""The greatest likelihood that a filter gives, and the posterior around it.

A filter's likelihood is no sum of squares, and is often highest where a noise vanishes. So the
search is by CMA-ES (Hansen 2016), and the intervals are the posterior's, which need no smooth peak.
"""

import numpy as np
from cmaes import CMA
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.support.progress import progress_bar
from peerfield.uq.filters.importance import Effort, Sample, moments, sample_posterior
from peerfield.uq.filters.state_space import Filter
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.problem import Estimate, Problem, summarise

_EFFORT = Effort(a_round=2000, effective=2000, most_rounds=60)
_DRAWS = 4000
_FEW_EFFECTIVE = 200

_FURTHEST_SCORE = 7.5  # Of a prior. Further out, its quantiles round to its ends.
_CANDIDATES_A_PARAMETER = 12
_MOST_GENERATIONS = 300
_SETTLED = 1e-4  # In log-likelihood, between the better half of a generation.

_ABOUT_INTERVALS = (
    "The estimates maximise the filter's likelihood. The intervals and draws are the posterior's, "
    "so the priors count in them. Where need be, an interval is stretched to its estimate."
)


def posterior_sample(problem: Problem, filter_: Filter) -> Sample:
    with progress_bar("sampling", None):
        return sample_posterior(filter_.space, problem.evidence, problem.rng("posterior"), _EFFORT)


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
    draws = sample.draws(_DRAWS, problem.rng("draws"))
    best, log_likelihood = _search(problem, filter_, sample)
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
    """The best point and its log-likelihood. It moves in the normal scores of the priors."""
    space = filter_.space
    rng = problem.rng("search")
    log_likelihoods = sample.increments.sum(axis=1)
    first = log_likelihoods.argmax()
    best = sample.points[first]
    highest = float(log_likelihoods[first])
    _, covariance = moments(sample.scores, sample.log_weights())
    sds = np.sqrt(np.diag(covariance))
    sds = np.where(sds > 0, sds, 1)
    size = len(space)
    dimensions = max(size, 2)  # What the package cmaes accepts.
    candidates = _CANDIDATES_A_PARAMETER * dimensions
    search = CMA(
        np.zeros(dimensions), 1.0, seed=int(rng.integers(2**32)), population_size=candidates
    )
    with progress_bar("searching", None):
        for _ in range(_MOST_GENERATIONS):
            steps = np.array([search.ask() for _ in range(candidates)])
            scores = sample.scores[first] + sds * steps[:, :size]
            points = space.from_unit_cube(
                special.ndtr(scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE))
            )
            allowed = space.allows(points)
            found = np.full(candidates, -np.inf)
            evidence = problem.evidence(points[allowed], draw_seeds(rng, int(allowed.sum())))
            found[allowed] = evidence.increments.sum(axis=1)
            order = np.argsort(-found, kind="stable")
            search.tell([(steps[index], rank) for rank, index in enumerate(order)])
            if found[order[0]] > highest:
                best = points[order[0]]
                highest = float(found[order[0]])
            if highest - found[order[candidates // 2]] < _SETTLED:
                break
    return best, highest

"""What a fit does about a particle filter's noise: choose the particles, and say what is left.

A log-likelihood with an sd of about 1 gives the most for the time spent (Doucet and others 2015).
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import State
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.limits import whole_number
from peerfield.support.progress import ProgressBar, listening, progress_bar
from peerfield.uq.filters.importance import Effort, Sample, moments, sample_posterior
from peerfield.uq.filters.particle import ParticleFilter
from peerfield.uq.filters.sweep import Outcome
from peerfield.uq.methods.generations import Generation, axes_of, generations
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.problem import Estimate, Problem

_MOST_PARTICLES = 1_000_000
NOISY_EFFORT = Effort(a_round=300, effective=300, most_rounds=12)
HOPELESS_SD = 5.0
"""With such noise in the log-likelihood, further sampling gains nothing."""

_FIRST_PARTICLES = 32
_FIRST_POINTS_A_PARAMETER = 100
_FIRST_STEP = 0.5  # In normal scores of the priors.
_LEAST_GENERATIONS = 5
_MOST_GENERATIONS = 60
_WIDENING = 2  # Of a search's last covariance, which is often too narrow.
_STAGE = Effort(a_round=200, effective=50, most_rounds=3)
_LEADING_POINTS = 3
_TRIED_POINTS = 8
_TRIES_A_POINT = 4
_WANTED_SD = 0.8  # The median of sds from four tries falls short of the true one.
_LEAST_GROWTH = 1.4
_MOST_GROWTH = 3
_IN_THE_WAY = 0.4  # Noise of this much of the spread among the better points hides which are best.
_LEADERS = 30

_REPEATS = 20  # Runs of the filter, for a check.
_CHECKED_DRAWS = 4
_LARGE_SD = 2.0
_FAR_MISS = 25  # A deviance: five standard deviations.
_FEW_LOST = 0.01  # Of the particles.


def noisy_filter(problem: Problem, particles: int | None) -> ParticleFilter | None:
    """The problem's filter, if its likelihood is an estimate. If not, `particles` is of no use."""
    filter_ = problem.filter
    if isinstance(filter_, ParticleFilter) and filter_.noisy:
        if particles is not None:
            whole_number("particles", particles, least=2, most=_MOST_PARTICLES)
        return filter_
    if particles is not None:
        warn("This fit draws no particles, so `particles` is not used.")
    return None


def leave_out_filter_if_due(
    problem: Problem, stored: State, replicates: int | None, particles: int | None
) -> list[str]:
    """Whole runs are averaged if `replicates` asks, or if stored chains did so. Returns a note."""
    if replicates is not None and particles is not None:
        raise PeerfieldError(
            "give `particles` for the particle filter or `replicates` for whole runs, not both."
        )
    if problem.filter is None:
        return []
    if not problem.filter.is_optional:
        if replicates is not None:
            warn("A filter averages no whole runs, so `replicates` is not used.")
    elif replicates is not None:
        problem.filter = None
    elif stored and not stored.get("particles"):
        problem.filter = None
        return ["The checkpoint's chains average whole runs, so they went on with no filter."]
    return []


def match_filter(problem: Problem, found: Estimate) -> None:
    """Leave the filter as the method did, which may have worked on a copy of the problem."""
    filter_ = problem.filter
    if not isinstance(filter_, ParticleFilter):
        return
    if "particles" in found.statistics:
        filter_.particles = int(found.statistics["particles"])
    elif filter_.is_optional:
        problem.filter = None


class Pilot(NamedTuple):
    sample: Sample
    """Roughly the posterior."""
    sd: float
    """Of the log-likelihood there."""

    @property
    def around(self) -> tuple[Floats, Floats]:
        """The mean and covariance of scores from which sampling should go on."""
        return moments(self.sample.scores, softened(self.sample))


def pilot(problem: Problem, filter_: ParticleFilter, particles: int | None) -> Pilot:
    """Close in on the posterior, adding particles only as their noise gets in the way.

    It leaves the filter with `particles`, or by default with as many as are needed there.
    """
    if filter_.is_slow:
        warn(
            "This level's particles run one at a time, so the fit may take hours. A model file at "
            "agents or sde is far quicker. With no drift or process noise, so may be abc-smc, or "
            "mcmc with --replicates."
        )
    filter_.most_particles = particles or filter_.most_particles
    filter_.particles = min(_FIRST_PARTICLES, filter_.most_particles)
    with progress_bar("closing in", None) as bar:
        approach = _Approach(problem, filter_, bar)
        points = _FIRST_POINTS_A_PARAMETER * len(filter_.space)
        sample = approach.sample(Effort(points, _STAGE.effective, most_rounds=1))
        if sample.effective_size() < _STAGE.effective:
            sample = approach.sample(_STAGE, approach.summit(sample))
        filter_.particles = particles or filter_.particles
        draws = sample.draws(_TRIED_POINTS, problem.rng("tried points"))
        sd = approach.noise_at(draws)
        while add_particles(filter_, sd):
            sd = approach.noise_at(draws)
    return Pilot(sample, sd)


class _Approach:
    def __init__(self, problem: Problem, filter_: ParticleFilter, bar: ProgressBar) -> None:
        self._problem = problem
        self._filter = filter_
        self._bar = bar
        self._rng = problem.rng("pilot")
        self._evidence = partial(problem.evidence, bar=bar)

    def sample(self, effort: Effort, around: tuple[Floats, Floats] | None = None) -> Sample:
        return sample_posterior(self._filter.space, self._evidence, self._rng, effort, around)

    def noise_at(self, points: Floats) -> float:
        repeated = np.repeat(points, _TRIES_A_POINT, axis=0)
        found = self._evidence(repeated, draw_seeds(self._rng, len(repeated)))
        return _typical_sd(found.increments.sum(axis=1).reshape(len(points), -1))

    def summit(self, of_prior: Sample) -> tuple[Floats, Floats]:
        """The mean and covariance of scores near the posterior's peak.

        One search sets out from the best point, and one from all the good ones, since either can
        end on a plateau. The better goes on with more particles.
        """
        best = of_prior.scores[of_prior.log_weights().argmax()]
        centre, covariance = moments(of_prior.scores, softened(of_prior))
        starts = [(best, _FIRST_STEP * np.eye(len(best))), (centre, axes_of(covariance))]
        searches = [
            generations(self._problem, self._filter, *start, self._rng, self._bar, with_prior=True)
            for start in starts
        ]
        heights = [self._climb(search, grow=False).height for search in searches]
        scores = self._climb(searches[np.argmax(heights)], grow=True).scores
        centre, covariance = moments(scores, np.zeros(len(scores)))
        return centre, _WIDENING * covariance

    def _climb(self, search: Iterator[Generation], grow: bool) -> Generation:
        """Until a generation is as narrow as the posterior, or noise hides the way."""
        for count, generation in enumerate(islice(search, _MOST_GENERATIONS), 1):
            middle = generation.log_densities[len(generation.points) // 2]
            if middle == -np.inf or (count < _LEAST_GENERATIONS and not grow):
                continue
            # For draws of a normal posterior, this is about the root of the number of parameters.
            spread = generation.height - middle
            if spread < math.sqrt(len(self._filter.space)):
                break
            sd = self.noise_at(generation.points[:_LEADING_POINTS])
            if sd > _IN_THE_WAY * spread and not (grow and add_particles(self._filter, sd)):
                break
        return generation


def add_particles(filter_: ParticleFilter, sd: float, wanted: float = _WANTED_SD) -> bool:
    """Whether more were needed and allowed. The variance falls about as their number rises."""
    if sd <= wanted or filter_.particles >= filter_.most_particles:
        return False
    growth = np.clip((sd / wanted) ** 2, _LEAST_GROWTH, _MOST_GROWTH)
    filter_.particles = min(math.ceil(filter_.particles * growth), filter_.most_particles)
    return True


def _typical_sd(log_likelihoods: Floats) -> float:
    """From tries by point. It is infinite where any was ruled out."""
    finite = np.isfinite(log_likelihoods).all(axis=1)
    sds = np.full(len(log_likelihoods), np.inf)
    sds[finite] = log_likelihoods[finite].std(axis=1, ddof=1)
    return float(np.median(sds))


def softened(sample: Sample) -> Floats:
    """Its log weights, with the highest cut down, so that a few lucky points cannot take all."""
    log_weights = sample.log_weights()
    leaders = np.sort(log_weights[np.isfinite(log_weights)])[-_LEADERS:]
    return np.asarray(np.minimum(log_weights, leaders[0]))


class Check(NamedTuple):
    log_likelihoods: Floats
    """By point and try."""
    statistics: dict[str, float]
    warnings: list[str]


def check(problem: Problem, filter_: ParticleFilter, points: Floats) -> Check:
    """Filter these points several times afresh, and judge how far the filter can be trusted."""
    repeated = np.repeat(points, _REPEATS // len(points), axis=0)
    seeds = draw_seeds(problem.rng("check of the filter"), len(repeated))
    with progress_bar("checking", None) as bar, listening(bar, 1):
        outcomes = filter_.outcomes(repeated, seeds, inspect=True)
    problem.count_runs(len(outcomes))
    found = np.reshape([one.increments.sum() for one in outcomes], (len(points), -1))
    sd = _typical_sd(found)
    statistics = {"particles": filter_.particles, "log_likelihood_sd": sd}
    return Check(found, statistics, _warnings(problem, filter_, outcomes, sd))


def check_at_draws(problem: Problem, filter_: ParticleFilter, draws: Floats) -> Check:
    return check(problem, filter_, problem.rng("checked").choice(draws, _CHECKED_DRAWS))


def add_check(problem: Problem, filter_: ParticleFilter, found: Estimate) -> None:
    """Of the filter at some of the draws. What it finds is added to the estimate."""
    checked = check_at_draws(problem, filter_, found.draws)
    found.statistics |= checked.statistics
    found.warnings[:0] = checked.warnings


def _warnings(
    problem: Problem, filter_: ParticleFilter, outcomes: list[Outcome], sd: float
) -> list[str]:
    warnings = []
    particles = filter_.particles
    times = filter_.state_space.timeline.observed
    misfit = np.median([one.misfit for one in outcomes], axis=0)
    if misfit.max() > _FAR_MISS:
        warnings.append(
            f"The particle filter collapses at time {times[(misfit > _FAR_MISS).argmax()]:g}: none "
            f"of its {particles:,} particles comes near the data. The likelihood, the estimates "
            "and the forecasts cannot be trusted. Check that value, allow more noise, let a "
            "parameter drift, or use more particles."
        )
    elif sd > _LARGE_SD:
        effective = np.mean([one.effective for one in outcomes], axis=0)
        warnings.append(
            f"With {particles:,} particles the log-likelihood has an sd of {sd:.2g}, where about 1 "
            "is needed, so the results are uncertain. The particles are thinnest at time "
            f"{times[effective.argmin()]:g}. Use more with --particles, or allow more noise."
        )
    lost = sum(one.lost for one in outcomes) / len(outcomes)
    if lost > (0 if problem.simulator.runs_user_code else _FEW_LOST * particles):
        first = next(one.failure for one in outcomes if one.lost)
        warnings.append(
            f"In a run of the filter, {lost:.3g} of {particles:,} particles failed on average, "
            f"and were ruled out. The first: {first}"
        )
    return warnings


def pooled(log_likelihoods: Floats) -> tuple[float, float]:
    """The log of the mean of these likelihoods, and its standard error by the jackknife."""
    count = len(log_likelihoods)
    if np.isfinite(log_likelihoods).sum() < 2:
        raise PeerfieldError(
            "the particle filter collapses at the best fit: it has no particle left that the data "
            "allow. Use more with --particles, or allow more noise."
        )
    others = np.where(np.eye(count, dtype=bool), -np.inf, log_likelihoods)
    error = special.logsumexp(others, axis=1).std() * math.sqrt(count - 1)
    return float(special.logsumexp(log_likelihoods) - math.log(count)), float(error)

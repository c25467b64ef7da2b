"""ABC's options, and the Estimate that its last generation gives."""

import numpy as np
import pandas as pd

from peerfield.support.arrays import Floats
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.methods.abc_smc.distances import Distance
from peerfield.uq.methods.abc_smc.particles import Generation, ParticlePrior
from peerfield.uq.methods.abc_smc.sampler import Sampler
from peerfield.uq.methods.abc_smc.schedule import Schedule, Tolerances
from peerfield.uq.problem import Estimate, Method, Problem, summarise

_PARTICLES = 1000
_RANDOM_PARTICLES = 400
_LEAST_A_PARAMETER = 5
_LEAST_EFFECTIVE_SHARE = 0.1
_BY_LIKELIHOOD = (
    "ABC's distance and tolerance are not root mean squares here, but come from the stated "
    "likelihood: one over the geometric mean of the observations' densities."
)
_RUNS_REPEATED = "Some of the checkpoint's runs may be of other candidates, and were made again."


def abc_smc(
    problem: Problem,
    *,
    particles: int | None = None,
    tolerances: Tolerances = None,
    min_acceptance: float | None = None,
    distance: str | None = None,
) -> Estimate:
    """Weighted particles whose simulations come within a tolerance of the data."""
    if distance is None:
        use_likelihood = problem.noise_was_stated and tolerances is None and not problem.random
        distance = "likelihood" if use_likelihood else "rms"
    metric = Distance(problem, distance)
    prior = ParticlePrior(problem, with_noise=metric.adds_noise)
    if particles is None:
        particles = _RANDOM_PARTICLES if problem.random else _PARTICLES
    least = _LEAST_A_PARAMETER * (len(prior.names) + 1)
    particles = whole_number("particles", particles, least, most=100_000)
    schedule = Schedule(problem, metric, tolerances, min_acceptance)
    with progress_bar("abc-smc", None) as bar:
        sampler = Sampler(problem, prior, metric, schedule, particles, bar)
        history = sampler.run()

    last = history[-1]
    names = prior.names
    draws = last.positions.copy()
    draws[:, len(problem.space) :] = np.exp(draws[:, len(problem.space) :])
    if metric.by_likelihood:
        names = [*names, *problem.likelihood.noise_names]
        draws = np.hstack([draws, _noise_draws(problem, last)])
    estimate = _from_particles(problem, history, names, draws)

    if metric.by_likelihood:
        estimate.notes.append(_BY_LIKELIHOOD)
    estimate.notes += sampler.notes
    if metric.discarded_stored:
        estimate.notes.append(_RUNS_REPEATED)
    if schedule.can_calibrate:
        estimate.warnings += schedule.coverage_warnings(history)
    else:
        optimiser = "least-squares" if problem.random else "max-likelihood"
        estimate.notes.append(
            f"ABC's intervals depend on its tolerance, here {last.tolerance:.4g}, and are not "
            f"calibrated to cover 95 %. For that, use {optimiser} or mcmc."
        )
    if last.effective_size < _LEAST_EFFECTIVE_SHARE * particles:
        estimate.warnings.append(
            "The particles' weights are so uneven that they count for only "
            f"{last.effective_size:.0f}. Use more particles."
        )
    return estimate


METHOD = Method(
    "abc-smc",
    abc_smc,
    "Estimates are medians, and intervals hold 95 % of the particles' weight. Both depend on the "
    "tolerance.",
    samples_posterior=True,
)


def _from_particles(
    problem: Problem, history: list[Generation], names: list[str], draws: Floats
) -> Estimate:
    last = history[-1]
    generations = pd.DataFrame(
        [(index, g.tolerance, g.simulations, g.effective_size) for index, g in enumerate(history)],
        columns=["generation", "tolerance", "simulations", "effective_size"],
    )
    particles = pd.DataFrame(
        np.column_stack([draws, last.weights, last.distances]),
        columns=[*names, "(weight)", "(distance)"],
    )
    return Estimate(
        summarise(names, draws, last.weights),
        _resample_systematically(draws, last.weights, problem.rng("resample")),
        statistics={
            "tolerance": last.tolerance,
            "log_evidence": last.log_evidence,
            "log_evidence_se": last.evidence_error,
        },
        details={"generations": generations, "particles": particles},
    )


def _resample_systematically(draws: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    quantiles = (np.arange(len(draws)) + rng.random()) / len(draws)
    rows = np.minimum(np.searchsorted(weights.cumsum(), quantiles), len(draws) - 1)
    return np.asarray(draws[rows])


def _noise_draws(problem: Problem, last: Generation) -> Floats:
    """A row for each particle, from the residuals of the closest."""
    predicted = problem.predict(last.positions[last.distances.argmin(), None])[0]
    return problem.likelihood.noise_draws(
        problem.rng("noise draws"), predicted, len(problem.space), len(last.weights)
    )

"""`swarm`: an ensemble that matches the survey's intervals (Burgos and others 2019).

Particle swarms minimise the *fitness* F, the summed distance from the model to the survey's 95 %
intervals. From all the good points that they visit, a second swarm picks the ensemble that
minimises the *mismatch* G: the summed absolute difference between its mean and percentiles and the
survey's.
"""

import numpy as np

from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number
from peerfield.support.progress import ProgressBar, progress_bar
from peerfield.uq.optimisation.magnitudes import Magnitudes
from peerfield.uq.problem import Estimate, Method, Problem, summarise

_INERTIA = 0.7298  # This and the next are Clerc and Kennedy's constriction.
_ACCELERATION = 1.49618
_REDRAW_CHANCE = 0.1  # The paper's chance to discard a particle, and to mutate one.
_CRITICAL_Z = 1.959964
_SPARE_DRAWS = 20_000  # To replace what is discarded or mutated.
_KEPT_AN_ITERATION = 200
_POOL = 2000
_ENSEMBLES = 45
_MUTATED_SHARE = 0.05  # Of an ensemble's members.


def swarm(
    problem: Problem,
    *,
    starts: int = 12,
    particles: int = 45,
    iterations: int = 600,
    samples: int = 100,
) -> Estimate:
    problem.require_deterministic("swarm", "it would keep the luckiest runs")
    shares = problem.likelihood.observed
    sample_sizes = problem.likelihood.sample_sizes
    if np.isnan(sample_sizes).any() or not all(problem.data.as_shares):
        raise PeerfieldError(
            "swarm fits the intervals of surveyed shares. Add a column sample_size, or give "
            "--sample-size."
        )
    starts = whole_number("starts", starts, most=100)
    particles = whole_number("particles", particles, least=2, most=1000)
    iterations = whole_number("iterations", iterations, most=5000)
    samples = whole_number("samples", samples, least=10, most=_POOL // 2)
    half_widths = _CRITICAL_Z * np.sqrt(np.maximum(shares * (1 - shares), 0) / sample_sizes)
    target = np.array([shares, shares - half_widths, shares + half_widths])
    with progress_bar("swarm", 2 * iterations) as bar:
        points, fitness = _explore(problem, half_widths, starts, particles, iterations, bar)
        pool = _good_points(points, fitness, float(half_widths.sum()), samples)
        predicted = problem.predict(pool)
        rng = problem.rng("selection")
        members, mismatch = _select_ensemble(rng, predicted, target, samples, iterations, bar)
    ensemble = pool[members]
    table = summarise(problem.space.names, ensemble)
    table = table.assign(estimate=ensemble.mean(axis=0), best=points[fitness.argmin()])
    statistics = {"fitness": float(fitness.min()), "ensemble_mismatch": mismatch}
    note = (
        "The swarm's intervals are not 95 % confidence intervals: the ensemble's spread mimics "
        "that of single surveys. For intervals that cover, use max-likelihood or mcmc."
    )
    return Estimate(table, ensemble, statistics, notes=[note])


METHOD = Method(
    "swarm",
    swarm,
    "Estimates are the ensemble's means. Its spread mimics the survey's intervals, and is no "
    "confidence interval.",
)


def _fitness(problem: Problem, points: Floats, half_widths: Floats) -> Floats:
    """Infinite for a point that is not allowed or cannot be run."""
    allowed = problem.space.allows(points)
    outside = np.abs(problem.predict(points[allowed]) - problem.likelihood.observed) - half_widths
    fitness = np.full(len(points), np.inf)
    fitness[allowed] = np.maximum(outside, 0).sum(axis=1)
    return np.where(np.isnan(fitness), np.inf, fitness)


def _explore(
    problem: Problem,
    half_widths: Floats,
    swarms: int,
    particles: int,
    iterations: int,
    bar: ProgressBar,
) -> tuple[Floats, Floats]:
    """The best points of each iteration, and their fitness. Arrays are by swarm and particle."""
    space = problem.space
    rng = problem.rng("swarm")
    shape = (swarms, particles)
    magnitudes = Magnitudes(problem)
    sample = magnitudes.sample if magnitudes.small_scale.any() else space.sample
    spare = sample(_SPARE_DRAWS, rng)
    positions = sample(swarms * particles, rng).reshape(*shape, -1)
    velocities = np.zeros_like(positions)
    own_best = positions.copy()
    own_fitness = np.full(shape, np.inf)
    kept_points = []
    kept_fitness = []
    for _ in range(iterations):
        points = positions.reshape(-1, len(space))
        fitness = _fitness(problem, points, half_widths)
        good = fitness.argsort()[:_KEPT_AN_ITERATION]
        kept_points.append(points[good])
        kept_fitness.append(fitness[good])

        fitness = fitness.reshape(shape)
        better = fitness < own_fitness
        own_best[better] = positions[better]
        own_fitness[better] = fitness[better]
        swarm_best = own_best[np.arange(swarms), own_fitness.argmin(axis=1)][:, None]
        cognitive, social = _ACCELERATION * rng.random((2, *positions.shape))
        velocities = (
            _INERTIA * velocities
            + cognitive * (own_best - positions)
            + social * (swarm_best - positions)
        )
        positions = np.clip(positions + velocities, space.low, space.high)

        discarded, mutated = rng.random((2, *shape, 1)) < _REDRAW_CHANCE
        one_parameter = rng.integers(0, len(space), (*shape, 1)) == np.arange(len(space))
        redrawn = discarded | (mutated & one_parameter)
        positions = np.where(redrawn, spare[rng.integers(0, len(spare), shape)], positions)
        velocities = np.where(redrawn, 0, velocities)
        bar.update()
    all_fitness = np.concatenate(kept_fitness)
    if not np.isfinite(all_fitness).any():
        raise problem.nothing_runs()
    return np.concatenate(kept_points), all_fitness


def _good_points(points: Floats, fitness: Floats, total_half_width: float, samples: int) -> Floats:
    """Evenly over F, up to a little beyond the best, so that the pool is not all one point."""
    order = fitness.argsort()
    ranked = fitness[order]
    enough = ranked[min(2 * samples, np.isfinite(ranked).sum() - 1)]
    limit = max(2 * ranked[0], ranked[0] + total_half_width / 5, enough)
    evenly = np.searchsorted(ranked, np.linspace(ranked[0], limit, _POOL))
    evenly = np.minimum(evenly, len(ranked) - 1)
    best = np.flatnonzero(ranked <= limit)[: 2 * samples]
    pool = np.unique(points[order[np.union1d(evenly, best)]], axis=0)
    if len(pool) <= samples:
        raise PeerfieldError(
            f"the swarm found only {len(pool)} good points for an ensemble of {samples}. Use more "
            "iterations."
        )
    return pool


def _select_ensemble(
    rng: np.random.Generator,
    predicted: Floats,
    target: Floats,
    size: int,
    iterations: int,
    bar: ProgressBar,
) -> tuple[Integers, float]:
    """The paper's Algorithm 3. Each particle is an ensemble, held as a mask over the pool."""

    def draw_from(candidates: Flags) -> Flags:
        keys = rng.random(candidates.shape) + candidates  # Candidates outrank all others.
        return np.asarray(keys >= np.partition(keys, -size, axis=1)[:, -size, None])

    def mismatch_of(ensembles: Flags) -> Floats:
        members = predicted[np.nonzero(ensembles)[1].reshape(len(ensembles), size)]
        summary = np.array([members.mean(axis=1), *np.quantile(members, [0.025, 0.975], axis=1)])
        return np.asarray(np.abs(summary - target[:, None]).sum(axis=(0, 2)))

    ensembles = draw_from(np.ones((_ENSEMBLES, len(predicted)), bool))
    own_best = ensembles.copy()
    own_mismatch = mismatch_of(ensembles)
    for _ in range(iterations):
        discarded, mutated = rng.random((2, _ENSEMBLES, 1)) < _REDRAW_CHANCE
        newcomers = mutated & (rng.random(ensembles.shape) < _MUTATED_SHARE * size / len(predicted))
        swarm_best = own_best[own_mismatch.argmin()]
        ensembles = draw_from(ensembles | own_best | swarm_best | discarded | newcomers)
        mismatch = mismatch_of(ensembles)
        better = mismatch < own_mismatch
        own_best[better] = ensembles[better]
        own_mismatch[better] = mismatch[better]
        bar.update()
    return np.flatnonzero(own_best[own_mismatch.argmin()]), float(own_mismatch.min())

"""`swarm`: an ensemble that matches the survey's intervals (Burgos and others 2019).

Particle swarms minimise F, the summed distance from the model to the survey's 95 % intervals.
From all the good points that they visit, a second swarm picks the ensemble that minimises G: the
summed absolute difference between its mean and percentiles and the survey's.
"""

from typing import Any

import numpy as np

from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar
from peerfield.uq.problem import Estimate, Problem, summarise
from peerfield.uq.scales import Scales

_INERTIA, _PULL = 0.7298, 1.49618  # Clerc and Kennedy's constriction.
_SHAKE = 0.1  # The paper's chance to discard a particle, and to mutate one.
_POOL = 2000
_ENSEMBLES = 45


def swarm(
    problem: Problem,
    *,
    starts: int = 12,
    particles: int = 45,
    iterations: int = 600,
    samples: int = 100,
) -> Estimate:
    problem.require_no_chance("swarm", "it would keep the luckiest runs")
    sizes, shares = problem.likelihood.sample_sizes, problem.likelihood.observed
    if np.isnan(sizes).any() or not all(problem.data.as_shares):
        raise PeerfieldError(
            "swarm fits the intervals of surveyed shares. Add a column sample_size, or give "
            "--sample-size."
        )
    starts, particles = (
        whole_number("starts", starts, most=100),
        whole_number("particles", particles, 2, 1000),
    )
    iterations, samples = (
        whole_number("iterations", iterations, most=5000),
        whole_number("samples", samples, 10, _POOL // 2),
    )
    reach = 1.959964 * np.sqrt(np.maximum(shares * (1 - shares), 0) / sizes)
    with progress_bar("swarm", 2 * iterations) as bar:
        points, fitness = _explore(problem, reach, (starts, particles), iterations, bar)
        pool = _good_points(points, fitness, float(reach.sum()), samples)
        outputs = problem.predict(pool)
        target = np.array([shares, shares - reach, shares + reach])
        chosen, mismatch = _select(
            problem.rng("selection"), outputs, target, samples, iterations, bar
        )
    table = summarise(problem.space.names, pool[chosen]).assign(
        estimate=pool[chosen].mean(axis=0), best=points[fitness.argmin()]
    )
    statistics = {"fitness": float(fitness.min()), "ensemble_mismatch": mismatch}
    note = (
        "The swarm's intervals are not 95 % confidence intervals: the ensemble's spread mimics "
        "that of single surveys. For intervals that cover, use max-likelihood or mcmc."
    )
    return Estimate(table, pool[chosen], statistics, notes=[note])


def _explore(
    problem: Problem, reach: Floats, shape: tuple[int, int], iterations: int, bar: Any
) -> tuple[Floats, Floats]:
    """Several swarms at once. Returns a sample of the points visited, with the best, and
    their F.
    """
    space, rng = problem.space, problem.rng("swarm")

    def fitness_of(positions: Floats) -> Floats:
        flat = positions.reshape(-1, len(space))
        allowed, values = space.allows(flat), np.full(len(flat), np.inf)
        misses = np.abs(problem.predict(flat[allowed]) - problem.likelihood.observed) - reach
        values[allowed] = np.maximum(misses, 0).sum(axis=1)
        return np.where(np.isnan(values), np.inf, values).reshape(shape)

    scales = Scales(problem)
    sample = scales.sample if scales.cornered.any() else space.sample
    spare = sample(20_000, rng)
    positions = sample(shape[0] * shape[1], rng).reshape(*shape, -1)
    velocities, own_best, own_fitness = (
        np.zeros_like(positions),
        positions.copy(),
        np.full(shape, np.inf),
    )
    visited = []
    for _ in range(iterations):
        fitness = fitness_of(positions)
        better = fitness < own_fitness
        own_best[better], own_fitness[better] = positions[better], fitness[better]
        good = fitness.ravel().argsort()[: _POOL // 10]
        visited.append(
            np.column_stack([positions.reshape(fitness.size, -1)[good], fitness.ravel()[good]])
        )
        leaders = own_best[np.arange(shape[0]), own_fitness.argmin(axis=1)][:, None]
        pulls = _PULL * rng.random((2, *positions.shape))
        velocities = (
            _INERTIA * velocities
            + pulls[0] * (own_best - positions)
            + pulls[1] * (leaders - positions)
        )
        positions = np.clip(positions + velocities, space.low, space.high)
        discarded, mutated = rng.random((2, *shape, 1)) < _SHAKE
        redrawn = discarded | (
            mutated & (rng.integers(0, len(space), (*shape, 1)) == np.arange(len(space)))
        )
        positions = np.where(redrawn, spare[rng.integers(0, len(spare), shape)], positions)
        velocities = np.where(redrawn, 0, velocities)
        bar.update()
    rows = np.concatenate(visited)
    if not np.isfinite(rows[:, -1]).any():
        raise problem.nothing_runs()
    return rows[:, :-1], rows[:, -1]


def _good_points(points: Floats, fitness: Floats, width: float, samples: int) -> Floats:
    """Evenly over F, up to a little beyond the best, so that the pool is not all one point."""
    order = fitness.argsort()
    ranked = fitness[order]
    limit = max(
        2 * ranked[0],
        ranked[0] + width / 5,
        ranked[min(2 * samples, np.isfinite(ranked).sum() - 1)],
    )
    ranks = np.minimum(
        np.searchsorted(ranked, np.linspace(ranked[0], limit, _POOL)), len(ranked) - 1
    )
    pool = np.unique(
        points[order[np.union1d(ranks, np.flatnonzero(ranked <= limit)[: 2 * samples])]], axis=0
    )
    if len(pool) <= samples:
        raise PeerfieldError(
            f"the swarm found only {len(pool)} good points for an ensemble of {samples}. Use more "
            "iterations."
        )
    return pool


def _select(
    rng: np.random.Generator, outputs: Floats, target: Floats, size: int, iterations: int, bar: Any
) -> tuple[Integers, float]:
    """The paper's Algorithm 3. Each particle is an ensemble, held as a mask over the pool."""

    def draw_from(masks: np.ndarray) -> np.ndarray:
        keys = rng.random(masks.shape) + masks
        return np.asarray(keys >= np.partition(keys, -size, axis=1)[:, -size, None])

    def mismatch(masks: np.ndarray) -> Floats:
        members = outputs[np.nonzero(masks)[1].reshape(len(masks), size)]
        summary = np.array([members.mean(axis=1), *np.quantile(members, [0.025, 0.975], axis=1)])
        return np.asarray(np.abs(summary - target[:, None]).sum(axis=(0, 2)))

    masks = draw_from(np.ones((_ENSEMBLES, len(outputs)), bool))
    own_best, own_scores = masks.copy(), mismatch(masks)
    for _ in range(iterations):
        discarded, mutated = rng.random((2, _ENSEMBLES, 1)) < _SHAKE
        strangers = mutated & (rng.random(masks.shape) < 0.05 * size / len(outputs))
        masks = draw_from(masks | own_best | own_best[own_scores.argmin()] | discarded | strangers)
        scores = mismatch(masks)
        better = scores < own_scores
        own_best[better], own_scores[better] = masks[better], scores[better]
        bar.update()
    return np.flatnonzero(own_best[own_scores.argmin()]), float(own_scores.min())

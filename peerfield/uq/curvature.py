"""The uncertainty of an optimum, from the curvature of the likelihood around it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from peerfield.model.protocols import Floats
from peerfield.uq.optimiser import Optimiser, Optimum
from peerfield.uq.space import Space

_FLAT = 1e-5  # A direction this much flatter than the steepest is lost in the solver's error.
_GIBBS_SWEEPS = 30


class Curvature(NamedTuple):
    covariance: Floats
    undetermined: Any
    """The parameters that only their priors limit."""
    freedom: float
    """Of the t distribution for intervals; infinite when the noise is known."""


def curvature(optimiser: Optimiser, best: Optimum) -> Curvature:
    problem, likelihood, width = optimiser.problem, optimiser.likelihood, optimiser.space.width
    slopes = optimiser.jacobian(lambda points: optimiser.residuals(points, best.noise), best.point)
    lengths = np.linalg.norm(slopes, axis=0)
    idle = lengths * width <= 1e-9 * (lengths * width).max()
    lengths = np.where(idle, 1 / width, lengths)
    cells, size = slopes.shape
    padded = np.vstack([np.where(idle, 0, slopes / lengths), np.zeros((size, size))])
    left, steepness, directions = np.linalg.svd(padded, full_matrices=False)
    flat = steepness <= _FLAT * steepness[0]
    # A parameter that the data leave wider than its prior is held to that prior's spread.
    # Otherwise it would drag the intervals of all that it is correlated with out of reason.
    held = np.zeros(size, bool)
    while True:
        ties = np.diag(held * np.sqrt(12) / (width * lengths))
        system = np.vstack([np.where(flat, 0, steepness)[:, None] * directions, ties])
        u, s, v = np.linalg.svd(system, full_matrices=False)
        gain = (v.T / np.maximum(s, 1e-15)) @ u.T / lengths[:, None]
        looseness = np.where(held, 0, np.linalg.norm(gain, axis=1) / width)
        if looseness.max() < 0.5:
            break
        held[looseness.argmax()] = True
    from_data, from_priors = gain[:, :size] @ left[:cells].T, gain[:, size:]
    sd_estimated = likelihood.name == "gaussian" and bool(likelihood.noise_names)
    freedom = max(problem.spare_cells, 1) if sd_estimated else np.inf
    if problem.random:
        covariance = (
            from_data @ _residual_covariance(optimiser, best, slopes @ from_data) @ from_data.T
        )
    else:
        covariance = from_data @ from_data.T * (cells / freedom if sd_estimated else 1)
    undetermined = held | (np.abs(directions[flat]) > 1e-2).any(axis=0)
    return Curvature(covariance + from_priors @ from_priors.T, undetermined, freedom)


def _residual_covariance(optimiser: Optimiser, best: Optimum, fitted: Floats) -> Floats:
    """The data are one run of a random process, so their errors are correlated in time."""
    problem, likelihood = optimiser.problem, optimiser.likelihood
    run_seeds = problem.rng("spread").integers(0, 2**63, max(4 * len(optimiser.seeds), 100))
    runs = likelihood.residuals(problem.replicate(best.point[None], run_seeds)[0], best.noise)
    runs = runs[np.isfinite(runs).all(axis=1)]
    # Our own mean of runs has that covariance too, divided by their number.
    chance = np.atleast_2d(np.cov(runs.T)) * (1 + 1 / len(optimiser.seeds))
    left_over = (likelihood.residuals(best.predicted, best.noise) ** 2).sum() - np.trace(
        chance - fitted @ chance
    )
    survey = max(left_over, 0) / max(problem.spare_cells, 1) if likelihood.noise_names else 1
    return np.asarray(chance + survey * np.eye(len(chance)))


def normal_draws(
    space: Space, centre: Floats, covariance: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """A normal distribution cut to the allowed region, by Gibbs sampling along several
    directions.
    """
    scale = np.sqrt(np.diag(covariance)) + 1e-12 * space.width
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = scale[:, None] * axes * np.sqrt(np.maximum(variances, 1e-14))
    whiten = np.linalg.inv(root)
    points = np.tile(centre, (count, 1))
    # The principal axes mix quickly, and the parameters' own axes lead out of corners.
    for direction in [*np.eye(len(centre)), *root.T] * _GIBBS_SWEEPS:
        pull = whiten @ direction
        direction, pull = direction / np.linalg.norm(pull), pull / np.linalg.norm(pull)
        position, moving = (points - centre) @ (whiten.T @ pull), direction != 0
        walls = np.array(
            [(wall - points)[:, moving] / direction[moving] for wall in (space.low, space.high)]
        )
        low, high = (
            special.ndtr(position + reach)
            for reach in (walls.min(axis=0).max(axis=1), walls.max(axis=0).min(axis=1))
        )
        target = special.ndtri(np.clip(low + (high - low) * rng.random(count), 1e-15, 1 - 1e-15))
        proposed = points + (target - position)[:, None] * direction
        points = np.where(space.allows(proposed)[:, None], proposed, points)
    return points


def plausible_draws(optimiser: Optimiser, best: Optimum, shape: Curvature, count: int) -> Floats:
    """Draws around the optimum. On a curved ridge, those that miss it are pulled in until
    they fit.
    """
    problem = optimiser.problem
    quantile = stats.t.ppf(0.975, shape.freedom) / stats.norm.ppf(0.975)
    points = normal_draws(
        problem.space, best.point, shape.covariance * quantile**2, count, problem.rng("draws")
    )
    if problem.random:
        return points
    least = (optimiser.likelihood.residuals(best.predicted, best.noise) ** 2).sum()
    inflation = len(best.predicted) / shape.freedom if np.isfinite(shape.freedom) else 1
    limit = least + inflation * quantile**2 * stats.chi2.isf(1e-4, len(problem.space))
    # If the draws furthest out along each axis fit, the ridge is straight and the rest fit too.
    extremes = points[np.r_[points.argmin(axis=0), points.argmax(axis=0), :10]]
    if (
        problem.costly
        and ((optimiser.residuals(extremes, best.noise) ** 2).sum(axis=1) <= limit).all()
    ):
        return points
    doubtful = np.arange(count)
    for _ in range(60):
        doubtful = doubtful[
            ~((optimiser.residuals(points[doubtful], best.noise) ** 2).sum(axis=1) <= limit)
        ]
        if not doubtful.size:
            break
        points[doubtful] = best.point + 0.7 * (points[doubtful] - best.point)
    return points

"""The uncertainty of an optimum, from Fisher's information there."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from peerfield.support.arrays import Floats
from peerfield.uq.optimiser import Optimum
from peerfield.uq.surface import Surface

_FLAT = 1e-5  # A direction this much flatter than the steepest is lost in the solver's error.
_IDLE = 1e-3  # A parameter whose whole prior moves the model by so few sds does nothing.


class Curvature(NamedTuple):
    covariance: Floats
    undetermined: Any
    """The parameters that only their priors limit."""
    freedom: Floats
    """For each parameter, of its t distribution; infinite when the noise is known."""
    steps: Floats
    """Over which the slopes were taken."""

    @property
    def errors(self) -> Floats:
        return np.where(self.undetermined, np.inf, np.sqrt(np.diag(self.covariance)))

    @property
    def reach(self) -> Floats:
        """Half the width of Wald's 95 % intervals."""
        return np.asarray(special.stdtrit(self.freedom, 0.975) * self.errors)


def curvature(surface: Surface, best: Optimum) -> Curvature:
    problem = surface.problem
    likelihood = surface.likelihood
    width = surface.space.width
    change = surface.wanted_change(best.point[None], best.predicted[None])
    raw, steps = surface.settled_slopes(best.point[None], change)
    slopes = likelihood.scores(best.predicted, raw[0], best.noise)[1].T
    lengths = np.linalg.norm(slopes, axis=0)
    idle = lengths * width <= _IDLE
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
    from_data = gain[:, :size] @ left[:cells].T
    from_priors = gain[:, size:]
    freedom = np.full(size, np.inf)
    covariance = from_data @ from_data.T
    if likelihood.noise_names:
        leverage = (slopes * from_data.T).sum(axis=1)
        covariance, freedom = _with_estimated_noise(likelihood.group, from_data, leverage, size)
    if problem.random:
        fitted = slopes @ from_data
        covariance = from_data @ _residual_covariance(surface, best, fitted) @ from_data.T
    undetermined = held | (np.abs(directions[flat]) > 1e-2).any(axis=0)
    return Curvature(covariance + from_priors @ from_priors.T, undetermined, freedom, steps[0])


def _with_estimated_noise(
    group: Any, from_data: Floats, leverage: Floats, estimated: int
) -> tuple[Floats, Floats]:
    """The covariance and Satterthwaite's degrees of freedom, allowing for those the fit used."""
    cells = np.bincount(group)
    used = np.bincount(group, leverage)
    free = np.maximum(cells - estimated * used / (used.sum() or 1), 1)
    scaled = from_data * np.sqrt(cells / free)[group]
    parts = np.array([np.bincount(group, row**2) for row in scaled]) + 1e-300
    parts /= parts.sum(axis=1, keepdims=True)
    return scaled @ scaled.T, 1 / (parts**2 / free).sum(axis=1)


def _residual_covariance(surface: Surface, best: Optimum, fitted: Floats) -> Floats:
    """The data are one run of a random process, so their errors are correlated in time."""
    problem, likelihood = surface.problem, surface.likelihood
    run_seeds = problem.rng("spread").integers(0, 2**63, max(4 * len(surface.seeds), 100))
    runs = problem.replicate(best.point[None], run_seeds)[0]
    runs = runs[np.isfinite(runs).all(axis=1)]
    no_slopes = np.empty((0, len(best.predicted)))
    misses = likelihood.scores(best.predicted, no_slopes, best.noise)[0]
    # In standard deviations, as the slopes are.
    runs = likelihood.scores(best.predicted, runs - best.predicted, best.noise)[1]
    # Our own mean of runs has that covariance too, divided by their number.
    chance = np.atleast_2d(np.cov(runs.T)) * (1 + 1 / len(surface.seeds))
    left_over = (misses**2).sum() - np.trace(chance - fitted @ chance)
    survey = max(left_over, 0) / max(problem.spare_cells, 1) if likelihood.noise_names else 1
    return np.asarray(chance + survey * np.eye(len(chance)))

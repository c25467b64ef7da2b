"""Levenberg-Marquardt steps on Fisher's information, for many searches at once.

Starts, bootstrap refits and points of a profile are each a *row*. The rows share their calls of
the simulator, which is far cheaper than one call each, but never affect each other's numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.uq.likelihoods import Likelihood
from peerfield.uq.surface import Surface

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
_ROUGH_DAMPING = 0.1
_APPROACH = 0.9  # Of the way to a wall, in one step: a model is often degenerate on the wall.
_TOUCH = 0.01  # In standard deviations of the data: from this near, a step may reach the wall.
_MEMORY = 0.3  # How slowly a parameter's scale follows a slope that flattens.
_CORRECTIONS = 4
_CLEARANCE = 1e-6  # From a constraint, in steps of the finite differences.
_IDLE_ROUNDS = 3


class Optima(NamedTuple):
    """A row for each search. One that cannot be run has a log-likelihood of minus infinity."""

    points: Floats
    noise: Floats
    predicted: Floats
    log_likelihood: Floats
    converged: Any
    slopes: Floats
    """By row, parameter and cell, from the last point but one."""
    steps: Floats


def descend(
    surface: Surface,
    starts: Floats,
    tolerance: float,
    *,
    held: Any = False,
    observed: Floats | None = None,
    steps: Floats | None = None,
    bar: Any = None,
) -> Optima:
    """The nearest optimum to each start, within the bounds and constraints.

    Parameters
    ----------
    surface
        What to fit.
    starts
        By row and parameter.
    tolerance
        A search ends when it can gain less deviance than this.
    held
        Which values stay as they are; broadcast against `starts`.
    observed
        Each row's own data, in place of the problem's.
    steps
        For finite differences, if good ones are known.
    bar
        Moves on by one for each row that ends.
    """
    with np.errstate(over="ignore", invalid="ignore"):  # A wild trial is simply turned down.
        return _Descent(surface, starts, held, observed).run(tolerance, steps, bar)


class _Descent:
    def __init__(self, surface: Surface, starts: Floats, held: Any, observed: Floats | None):
        self.surface = surface
        self.space = surface.space
        self.observed = observed
        self.free = ~np.broadcast_to(held, starts.shape)
        everyone = np.arange(len(starts))
        self.scale = np.ones(starts.shape) / self.space.width
        self.steps = _CLEARANCE / self.scale
        self.points = self._feasible(everyone, starts)
        self.predicted, self.noise, self.cost = self._assess(everyone, self.points)
        self.slopes = np.zeros((*starts.shape, self.predicted.shape[1]))
        self.damping = np.full(len(starts), _FIRST_DAMPING)
        self.refusals = np.zeros(len(starts), int)
        self.approach = np.full(len(starts), _APPROACH)

    def run(self, tolerance: float, steps: Floats | None, bar: Any) -> Optima:
        surface = self.surface
        rough = surface.problem.random
        rows = np.flatnonzero(np.isfinite(self.cost) & self.free.any(axis=1))
        change = np.zeros(len(self.points))
        idle = np.zeros(len(self.points), int)
        if rows.size:
            change[rows] = surface.wanted_change(self.points[rows], self.predicted[rows])
            self.slopes[rows], self.steps[rows] = surface.settled_slopes(
                self.points[rows], change[rows], steps
            )
        for _ in range(30 if rough else 100 + 30 * len(self.space)):
            if not rows.size:
                break
            gain, promised, within_reach = self._try_step(rows)
            better = gain > 0
            idle[rows] = np.where(gain < tolerance, idle[rows] + better, 0)
            done = (within_reach < tolerance) | (idle[rows] >= _IDLE_ROUNDS)
            done |= ~better & ~(promised >= tolerance) & (self.refusals[rows] > 1)
            moved = rows[better & ~done]
            if moved.size:
                points = self.points[moved]
                self.steps[moved] = surface.better_steps(
                    points, self.steps[moved], self.slopes[moved], change[moved]
                )
                self.slopes[moved] = surface.slopes(points, self.steps[moved])
            rows = rows[~done]
            if bar is not None:
                bar.update(int(done.sum()))
        converged = np.isfinite(self.cost)
        converged[rows] = rough
        return Optima(
            self.points,
            self.noise,
            self.predicted,
            -self.cost / 2,
            converged,
            self.slopes,
            self.steps,
        )

    def _likelihood(self, rows: Any) -> Likelihood:
        likelihood = self.surface.likelihood
        return likelihood if self.observed is None else likelihood.with_data(self.observed[rows])

    def _assess(self, rows: Any, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The cells, the best noise for them, and -2 log-likelihood with that noise."""
        likelihood = self._likelihood(rows)
        allowed = self.space.allows(points)
        predicted = np.full((len(rows), len(likelihood.columns)), np.nan)
        predicted[allowed] = self.surface.predict(points[allowed])
        noise = likelihood.best_noise(predicted)
        cost = -2 * likelihood.log_density(predicted, noise)
        return predicted, noise, np.where(np.isfinite(cost), cost, np.inf)

    def _try_step(self, rows: Any) -> tuple[Floats, Floats, Floats]:
        """The deviance that it gained, that it promised, and that an undamped step promises."""
        misses, slopes = self._likelihood(rows).scores(
            self.predicted[rows], self.slopes[rows], self.noise[rows]
        )
        slopes = np.nan_to_num(slopes * self.free[rows, :, None], posinf=0, neginf=0)
        lengths = np.maximum(np.linalg.norm(slopes, axis=2), 1 / self.space.width)
        scale = self.scale[rows] = np.maximum(lengths, _MEMORY * self.scale[rows])
        slopes /= scale[..., None]
        information = slopes @ slopes.transpose(0, 2, 1)
        gradient = np.nan_to_num(_times(slopes, misses), posinf=0, neginf=0)
        walls = self._walls(rows)

        def step_at(damping: Floats) -> tuple[Floats, Floats]:
            damped = information + damping[:, None, None] * np.eye(len(self.space))
            step = _walled_minimum(damped, gradient, *walls) * self.free[rows]
            return step, (step * (2 * gradient - _times(information, step))).sum(axis=1)

        step, promised = step_at(self.damping[rows])
        within_reach = np.maximum(promised, step_at(np.full(len(rows), _LEAST_DAMPING))[1])
        trial = self._feasible(rows, self.points[rows] + step / scale)
        predicted, noise, cost = self._assess(rows, trial)
        gain = self.cost[rows] - cost
        better = gain > 0
        taken = rows[better]
        self.points[taken] = trial[better]
        self.predicted[taken] = predicted[better]
        self.noise[taken] = noise[better]
        self.cost[taken] = cost[better]
        self._adapt(rows, gain, promised)
        return gain, promised, within_reach

    def _adapt(self, rows: Any, gain: Floats, promised: Floats) -> None:
        refusals = self.refusals[rows] = np.where(gain > 0, 0, self.refusals[rows] + 1)
        factor = np.select(
            [refusals > 0, gain > 0.75 * promised, gain > 0.25 * promised],
            [2.0 * 2.0**refusals, 0.1, 0.7],
            2.0,
        )
        least = np.full(len(rows), _LEAST_DAMPING)
        if self.surface.problem.random:  # Its runs are too dear to raise the damping slowly.
            least[refusals > 0] = _ROUGH_DAMPING
        self.damping[rows] = np.maximum(self.damping[rows] * factor, least)
        # A model may fail just short of a bound. Holding back there lets the others move on.
        approach = np.where(np.isfinite(gain), 2, 0.1) * self.approach[rows]
        self.approach[rows] = np.minimum(approach, _APPROACH)

    def _walls(self, rows: Any) -> tuple[Floats, Floats]:
        """Unit normals and distances, in scaled units: a step keeps `normal @ step >= -room`."""
        space = self.space
        points = self.points[rows]
        scale = self.scale[rows]
        approach = self.approach[rows, None]
        room = np.hstack([(points - space.low) * scale, (space.high - points) * scale])
        room = np.where((room < _TOUCH) & (approach == _APPROACH), room, approach * room)
        # Where a prior has no bound, its width and the way already gone limit a step.
        stride = (space.width + np.abs(points - space.median)) * scale
        room = np.minimum(room, np.tile(stride, 2))
        axes = np.vstack([np.eye(len(space)), -np.eye(len(space))])
        normals = np.broadcast_to(axes, (len(rows), *axes.shape))
        if not space.constrained:
            return normals, room
        tilts = self._tilts(rows, points)
        lengths = np.linalg.norm(tilts, axis=2) + 1e-300
        margins = np.nan_to_num(_APPROACH * space.margins(points) / lengths)
        return np.hstack([normals, tilts / lengths[..., None]]), np.hstack([room, margins])

    def _tilts(self, rows: Any, points: Floats) -> Floats:
        """The constraints' slopes, by row, constraint and scaled free parameter."""
        space = self.space
        found = jacobians(space.margins, points, self.steps[rows], space.low, space.high)
        return np.asarray(np.nan_to_num(found) * (self.free[rows] / self.scale[rows])[:, None])

    def _feasible(self, rows: Any, points: Floats) -> Floats:
        """Moved back inside any constraint that they break, as a step along a curved one does."""
        space = self.space
        points = np.clip(points, space.low, space.high)
        for _ in range(_CORRECTIONS if space.constrained else 0):
            outside = np.flatnonzero(~space.allows(points))
            if not outside.size:
                break
            scale = self.scale[rows[outside]]
            margins = space.margins(points[outside])
            tilts = self._tilts(rows[outside], points[outside]) * (margins <= 0)[..., None]
            clearance = _times(np.abs(tilts), _CLEARANCE * self.steps[rows[outside]] * scale)
            lacking = np.where(margins <= 0, clearance - 1.01 * margins, 0)
            shift = _times(np.linalg.pinv(tilts), np.nan_to_num(lacking)) / scale
            points[outside] = np.clip(points[outside] + shift, space.low, space.high)
        return np.asarray(points)


def _times(matrices: Any, vectors: Any) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _walled_minimum(matrices: Floats, gradient: Floats, normals: Floats, room: Floats) -> Floats:
    """The least of each quadratic within its walls.

    Where the free minimum lies beyond one, this is a least-distance problem, which non-negative
    least squares solves exactly (Lawson and Hanson, Solving Least Squares Problems).
    """
    whiten = np.linalg.inv(np.linalg.cholesky(matrices))
    free = _times(whiten, gradient)
    tilted = normals @ whiten.transpose(0, 2, 1)
    excess = -room - _times(tilted, free)
    target = np.eye(gradient.shape[1] + 1)[-1]
    for row in np.flatnonzero((excess > 0).any(axis=1)):
        unit = np.linalg.norm(free[row]) or 1.0
        system = np.vstack([tilted[row].T, excess[row] / unit])
        system /= np.linalg.norm(system, axis=0) + 1e-300
        left = system @ nnls(system, target, maxiter=100 * len(target))[0] - target
        free[row] -= unit * left[:-1] / min(left[-1], -1e-3)
    return _times(whiten.transpose(0, 2, 1), free)

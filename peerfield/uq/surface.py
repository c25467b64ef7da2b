"""The model's values as a function of the parameters, and their slopes."""

import numpy as np

from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.support.workers import stop_if_abandoned
from peerfield.uq.problem import Problem

_SMOOTH_CHANGE = 1e-4  # Of the data's range: far above a solver's error, far below any bend.
_ROUGH_CHANGE = 0.05  # A mean of runs is rough, so its slope is taken over a wide step.
_SCATTERS = 1.5  # And over a step that outweighs the scatter of one run this many times.
_WIDEST_ROUGH_STEP = 0.15  # Of the prior's width.
_LEAST_RANGE = 1e-3  # Of the data's size, for data that hardly vary.
_ROUNDING = 1e-13  # Of a parameter's value: a shorter step would be lost in its last digits.
_MOST_ADJUSTMENTS = 8
_GREATEST_ADJUSTMENT = 100.0


class Surface:
    """For a random simulator, it is the mean of `replicates` runs with common seeds.

    A slope is taken over the step that changes the model's values by a set amount. So it depends
    neither on a parameter's origin or unit, nor on how wide its prior is.
    """

    def __init__(self, problem: Problem, replicates: int = 1) -> None:
        self.problem = problem
        self.space = problem.space
        self.likelihood = problem.likelihood
        self.seeds = seeds.spawn(problem.seed, "common seeds", replicates if problem.random else 1)

    def predict(self, points: Floats) -> Floats:
        """Cells by point. Runs that fail are left out of the mean, unless most do."""
        stop_if_abandoned()
        runs = self.problem.replicate(points, self.seeds)
        if len(self.seeds) == 1:
            return runs[:, 0]
        ran = np.isfinite(runs).sum(axis=1)
        return np.asarray(np.nansum(runs, axis=1) / np.where(2 * ran >= runs.shape[1], ran, np.nan))

    def deviance(self, points: Floats, noise: Floats) -> Floats:
        """At the given noise parameters; infinite where a point is not allowed or fails."""
        allowed = self.space.allows(points)
        predicted = np.full((len(points), len(self.likelihood.observed)), np.nan)
        predicted[allowed] = self.predict(points[allowed])
        with np.errstate(over="ignore", invalid="ignore"):
            squares = (self.likelihood.residuals(predicted, noise) ** 2).sum(axis=1)
        return np.where(np.isfinite(predicted).all(axis=1), squares, np.inf)

    def slopes(self, points: Floats, steps: Floats) -> Floats:
        """By point, parameter and cell; zero where the model fails on both sides."""
        found = jacobians(self.predict, points, steps, self.space.low, self.space.high)
        return np.where(np.isfinite(found), found, 0).transpose(0, 2, 1)

    def wanted_change(self, points: Floats, predicted: Floats) -> Floats:
        """For each point, how far a step should move the cells."""
        observed = self.likelihood.observed
        extent = np.linalg.norm(observed - observed.mean())
        least = _LEAST_RANGE * (np.linalg.norm(observed) or 1)
        if not self.problem.random:
            own = np.linalg.norm(predicted, axis=1)
            return np.asarray(_SMOOTH_CHANGE * np.maximum(np.minimum(extent, own), least))
        runs = self.problem.replicate(points, self.seeds)
        scatter = np.sqrt(np.nansum((runs - predicted[:, None]) ** 2, axis=(1, 2)) / runs.shape[1])
        return np.asarray(np.maximum(_ROUGH_CHANGE * max(extent, least), _SCATTERS * scatter))

    def better_steps(self, points: Floats, steps: Floats, slopes: Floats, change: Floats) -> Floats:
        """The steps that would move the cells by `change`, to judge by these slopes."""
        with np.errstate(divide="ignore", over="ignore"):
            wanted = change[:, None] / np.linalg.norm(slopes, axis=2)
        wanted = np.clip(wanted, steps / _GREATEST_ADJUSTMENT, steps * _GREATEST_ADJUSTMENT)
        return self._within_limits(points, wanted)

    def _within_limits(self, points: Floats, steps: Floats) -> Floats:
        widest = _WIDEST_ROUGH_STEP if self.problem.random else _SMOOTH_CHANGE
        steps = np.minimum(steps, widest * self.space.width)
        # A somewhat shorter step is better than a one-sided one, which magnifies any roughness.
        room = self._room(points)
        steps = np.where(3 * room > steps, np.minimum(steps, room), steps)
        return np.asarray(np.maximum(steps, _ROUNDING * np.abs(points)))

    def _room(self, points: Floats) -> Floats:
        return np.asarray(np.minimum(points - self.space.low, self.space.high - points))

    def settled_slopes(
        self, points: Floats, change: Floats, steps: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Slopes and their steps, which are adjusted until they move the cells by `change`."""
        if steps is None:
            room = self._room(points)
            share = _WIDEST_ROUGH_STEP if self.problem.random else _SMOOTH_CHANGE
            steps = self._within_limits(points, share * np.where(room > 0, room, np.inf))
        steps = np.broadcast_to(steps, points.shape).copy()
        slopes = self.slopes(points, steps)
        leeway = 1.5 if self.problem.random else 10
        for _ in range(_MOST_ADJUSTMENTS):
            wanted = self.better_steps(points, steps, slopes, change)
            off = np.abs(np.log(wanted / steps)).max(axis=1) > np.log(leeway)
            if not off.any():
                break
            steps[off] = wanted[off]
            slopes[off] = self.slopes(points[off], steps[off])
        return slopes, steps

"""The model's mean response as a function of the parameters, and its Jacobian."""

from typing import NamedTuple

import numpy as np

from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.support.workers import stop_if_abandoned
from peerfield.uq.problem import Problem


class _StepRule(NamedTuple):
    """How to choose the steps of finite differences."""

    change: float
    """By how much a step should move the predictions, as a share of the data's range."""
    widest: float
    """The longest step, as a share of the prior's width."""
    leeway: float
    """A step within this factor of the ideal one is good enough."""


# Far above a solver's error, and far below any bend.
_SMOOTH = _StepRule(change=1e-4, widest=1e-4, leeway=10)
# A mean of random runs is rough, so its slope is taken over a wide step.
_ROUGH = _StepRule(change=0.05, widest=0.15, leeway=1.5)
_SCATTERS = 1.5  # And over a step that outweighs the scatter of one run this many times.
_LEAST_RANGE = 1e-3  # Of the data's size, for data that hardly vary.
_ROUNDING = 1e-13  # Of a parameter's value: a shorter step would be lost in its last digits.
_GREATEST_SHORTENING = 3  # Of a step, so that it fits on both sides of the point.
_MOST_ADJUSTMENTS = 8
_GREATEST_ADJUSTMENT = 100.0


class MeanResponse:
    """For a random simulator, the mean of `replicates` runs with common random numbers.

    A derivative is taken over the step that changes the predictions by a set amount. So it depends
    neither on a parameter's origin or unit, nor on how wide its prior is.
    """

    def __init__(self, problem: Problem, replicates: int = 1) -> None:
        self.problem = problem
        self.space = problem.space
        self.likelihood = problem.likelihood
        self.seeds = seeds.spawn(problem.seed, "common seeds", replicates if problem.random else 1)
        self._rule = _ROUGH if problem.random else _SMOOTH

    def predict(self, points: Floats) -> Floats:
        """By point and observation. Runs that fail are left out of the mean, unless most do."""
        stop_if_abandoned()
        runs = self.problem.replicate(points, self.seeds)
        if len(self.seeds) == 1:
            return runs[:, 0]
        ran = np.isfinite(runs).sum(axis=1)
        divisors = np.where(2 * ran >= len(self.seeds), ran, np.nan)
        return np.asarray(np.nansum(runs, axis=1) / divisors)

    def predict_allowed(self, points: Floats) -> Floats:
        """The same, but with NaN and no run for a point that breaks a bound or a constraint."""
        allowed = self.space.allows(points)
        predicted = np.full((len(points), len(self.likelihood.observed)), np.nan)
        predicted[allowed] = self.predict(points[allowed])
        return predicted

    def deviance(self, points: Floats, noise: Floats) -> Floats:
        """At the given noise parameters; infinite where a point is not allowed or fails."""
        predicted = self.predict_allowed(points)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = self.likelihood.deviance(predicted, noise)
        return np.where(np.isfinite(predicted).all(axis=1), squares, np.inf)

    def jacobian(self, points: Floats, steps: Floats) -> Floats:
        """By point, parameter and observation; zero where the model fails on both sides."""
        found = jacobians(self.predict, points, steps, self.space.low, self.space.high)
        return np.where(np.isfinite(found), found, 0).transpose(0, 2, 1)

    def tuned_jacobian(
        self, points: Floats, change: Floats, steps: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The Jacobian and its steps, adjusted until they move the predictions by `change`."""
        if steps is None:
            room = self._room(points)
            first_guess = self._rule.widest * np.where(room > 0, room, np.inf)
            steps = self._within_limits(points, first_guess)
        steps = np.broadcast_to(steps, points.shape).copy()
        jacobian = self.jacobian(points, steps)
        for _ in range(_MOST_ADJUSTMENTS):
            wanted = self.better_steps(points, steps, jacobian, change)
            off = np.abs(np.log(wanted / steps)).max(axis=1) > np.log(self._rule.leeway)
            if not off.any():
                break
            steps[off] = wanted[off]
            jacobian[off] = self.jacobian(points[off], steps[off])
        return jacobian, steps

    def wanted_change(self, points: Floats, predicted: Floats) -> Floats:
        """For each point, how far a step should move the predictions."""
        observed = self.likelihood.observed
        extent = np.linalg.norm(observed - observed.mean())
        least = _LEAST_RANGE * (np.linalg.norm(observed) or 1)
        if not self.problem.random:
            own = np.linalg.norm(predicted, axis=1)
            return np.asarray(_SMOOTH.change * np.maximum(np.minimum(extent, own), least))
        runs = self.problem.replicate(points, self.seeds)
        scatter = np.sqrt(np.nansum((runs - predicted[:, None]) ** 2, axis=(1, 2)) / runs.shape[1])
        return np.asarray(np.maximum(_ROUGH.change * max(extent, least), _SCATTERS * scatter))

    def better_steps(
        self, points: Floats, steps: Floats, jacobian: Floats, change: Floats
    ) -> Floats:
        """The steps that would move the predictions by `change`, to judge by this Jacobian."""
        with np.errstate(divide="ignore", over="ignore"):
            wanted = change[:, None] / np.linalg.norm(jacobian, axis=2)
        wanted = np.clip(wanted, steps / _GREATEST_ADJUSTMENT, steps * _GREATEST_ADJUSTMENT)
        return self._within_limits(points, wanted)

    def _within_limits(self, points: Floats, steps: Floats) -> Floats:
        steps = np.minimum(steps, self._rule.widest * self.space.width)
        # A somewhat shorter step is better than a one-sided one, which magnifies any roughness.
        room = self._room(points)
        steps = np.where(_GREATEST_SHORTENING * room > steps, np.minimum(steps, room), steps)
        return np.asarray(np.maximum(steps, _ROUNDING * np.abs(points)))

    def _room(self, points: Floats) -> Floats:
        """The distance to the nearer bound."""
        return np.asarray(np.minimum(points - self.space.low, self.space.high - points))

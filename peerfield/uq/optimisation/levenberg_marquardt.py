"""Levenberg-Marquardt on Fisher's information (Marquardt 1963), for many searches at once.

Starts, bootstrap refits and points of a profile are each a *row*. The rows share their calls of
the simulator, which is far cheaper than one call each, but never affect each other's numbers.
Each step is the minimum of a damped quadratic, within the bounds and the linearised constraints.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.differences import jacobians
from peerfield.support.progress import ProgressBar
from peerfield.uq.likelihoods.base import Likelihood
from peerfield.uq.numerics import TINY
from peerfield.uq.optimisation.response import MeanResponse

_ITERATIONS = 100
_ITERATIONS_A_PARAMETER = 30
_RANDOM_ITERATIONS = 30
_STALLED_STEPS = 3  # A search ends after so many steps that gain next to nothing.

_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
_RANDOM_DAMPING = 0.1  # After a rejected step. Random runs are too dear to raise it slowly.
_GOOD_GAIN = 0.75  # Of the expected gain. These two are the usual marks of trust-region methods.
_POOR_GAIN = 0.25
_SCALE_MEMORY = 0.3  # How slowly a parameter's scale follows a slope that flattens.

_APPROACH = 0.9  # Of the way to a bound, in one step: a model is often degenerate on the bound.
_TOUCH = 0.01  # In standard deviations of the data: from this near, a step may reach the bound.
_CORRECTIONS = 4
_OVERSHOOT = 1.01  # Of a correction, so that it ends inside the constraint and not on it.
_CLEARANCE = 1e-6  # From a constraint, in steps of the finite differences.


class Optimum(NamedTuple):
    point: Floats
    noise: Floats
    predicted: Floats
    log_likelihood: float
    converged: bool


class Optima(NamedTuple):
    """A row for each search. One that cannot be run has a log-likelihood of minus infinity."""

    points: Floats
    noise: Floats
    predicted: Floats
    log_likelihood: Floats
    converged: Flags
    jacobian: Floats
    """By row, parameter and observation, from the last point but one."""

    def row(self, index: int) -> Optimum:
        return Optimum(
            self.points[index],
            self.noise[index],
            self.predicted[index],
            float(self.log_likelihood[index]),
            bool(self.converged[index]),
        )


class _Trial(NamedTuple):
    predicted: Floats
    noise: Floats
    """The likeliest for these predictions."""
    deviance: Floats
    """-2 log-likelihood, with that noise."""


class _Gains(NamedTuple):
    """By how much a step lowers the deviance."""

    actual: Floats
    expected: Floats
    undamped: Floats
    """What a step with no damping is expected to gain."""


class _Inequalities(NamedTuple):
    """In scaled units, by row and inequality: a step must keep `normal @ step >= -room`."""

    normals: Floats
    room: Floats


def levenberg_marquardt(
    response: MeanResponse,
    starts: Floats,
    tolerance: float,
    *,
    held: Flags | bool = False,
    observed: Floats | None = None,
    steps: Floats | None = None,
    bar: ProgressBar | None = None,
) -> Optima:
    """The nearest optimum to each start, within the bounds and constraints.

    Parameters
    ----------
    response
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
        return _Searches(response, starts, held, observed).run(tolerance, steps, bar)


class _Searches:
    """The state of all searches, with a row for each. `rows` picks those that are meant."""

    def __init__(
        self, response: MeanResponse, starts: Floats, held: Flags | bool, observed: Floats | None
    ) -> None:
        self.response = response
        self.space = response.space
        self.random = response.problem.random
        self.observed = observed
        self.free = ~np.broadcast_to(held, starts.shape)
        self.scale = np.ones(starts.shape) / self.space.width
        self.steps = _CLEARANCE / self.scale
        rows = np.arange(len(starts))
        self.points = self._made_feasible(rows, starts)
        self.predicted, self.noise, self.deviance = self._evaluate(rows, self.points)
        self.jacobian = np.zeros((*starts.shape, self.predicted.shape[1]))
        self.damping = np.full(len(starts), _FIRST_DAMPING)
        self.rejections = np.zeros(len(starts), int)
        self.stalls = np.zeros(len(starts), int)
        self.approach = np.full(len(starts), _APPROACH)

    def run(self, tolerance: float, steps: Floats | None, bar: ProgressBar | None) -> Optima:
        rows = np.flatnonzero(np.isfinite(self.deviance) & self.free.any(axis=1))
        change = np.zeros(len(self.points))
        if rows.size:
            change[rows] = self.response.wanted_change(self.points[rows], self.predicted[rows])
            self.jacobian[rows], self.steps[rows] = self.response.tuned_jacobian(
                self.points[rows], change[rows], steps
            )
        iterations = _ITERATIONS + _ITERATIONS_A_PARAMETER * len(self.space)
        if self.random:
            iterations = _RANDOM_ITERATIONS
        for _ in range(iterations):
            if not rows.size:
                break
            gains = self._try_step(rows)
            self._adapt(rows, gains, tolerance)
            done = self._is_done(rows, gains, tolerance)
            moved = rows[(gains.actual > 0) & ~done]
            if moved.size:
                self._update_jacobian(moved, change[moved])
            rows = rows[~done]
            if bar is not None:
                bar.update(int(done.sum()))
        converged = np.isfinite(self.deviance)
        converged[rows] = self.random  # A mean of random runs is not expected to settle.
        log_likelihood = -self.deviance / 2
        return Optima(
            self.points, self.noise, self.predicted, log_likelihood, converged, self.jacobian
        )

    def _is_done(self, rows: Integers, gains: _Gains, tolerance: float) -> Flags:
        at_optimum = gains.undamped < tolerance
        stalled = self.stalls[rows] >= _STALLED_STEPS
        stuck = (self.rejections[rows] > 1) & ~(gains.expected >= tolerance)  # Or it is NaN.
        return np.asarray(at_optimum | stalled | stuck)

    def _update_jacobian(self, rows: Integers, change: Floats) -> None:
        points = self.points[rows]
        steps = self.response.better_steps(points, self.steps[rows], self.jacobian[rows], change)
        self.steps[rows] = steps
        self.jacobian[rows] = self.response.jacobian(points, self.steps[rows])

    def _likelihood(self, rows: Integers) -> Likelihood:
        likelihood = self.response.likelihood
        return likelihood if self.observed is None else likelihood.with_data(self.observed[rows])

    def _evaluate(self, rows: Integers, points: Floats) -> _Trial:
        likelihood = self._likelihood(rows)
        predicted = self.response.predict_allowed(points)
        noise = likelihood.best_noise(predicted)
        deviance = -2 * likelihood.log_density(predicted, noise)
        return _Trial(predicted, noise, np.where(np.isfinite(deviance), deviance, np.inf))

    def _quadratic(self, rows: Integers) -> tuple[Floats, Floats]:
        """Fisher's information and the gradient, in units that are scaled anew to suit them."""
        residuals, jacobian = self._likelihood(rows).standardise(
            self.predicted[rows], self.jacobian[rows], self.noise[rows]
        )
        jacobian = np.nan_to_num(jacobian * self.free[rows, :, None], posinf=0, neginf=0)
        lengths = np.maximum(np.linalg.norm(jacobian, axis=2), 1 / self.space.width)
        scale = np.maximum(lengths, _SCALE_MEMORY * self.scale[rows])
        self.scale[rows] = scale
        jacobian /= scale[..., None]
        information = jacobian @ jacobian.transpose(0, 2, 1)
        gradient = np.nan_to_num(_matvec(jacobian, residuals), posinf=0, neginf=0)
        return information, gradient

    def _try_step(self, rows: Integers) -> _Gains:
        """Take a step in each row, and keep those that lower the deviance."""
        information, gradient = self._quadratic(rows)
        inequalities = self._inequalities(rows)

        def step_and_gain(damping: Floats) -> tuple[Floats, Floats]:
            damped = information + damping[:, None, None] * np.eye(len(self.space))
            step = _constrained_minimum(damped, gradient, inequalities) * self.free[rows]
            return step, (step * (2 * gradient - _matvec(information, step))).sum(axis=1)

        step, expected = step_and_gain(self.damping[rows])
        _, undamped = step_and_gain(np.full(len(rows), _LEAST_DAMPING))
        points = self._made_feasible(rows, self.points[rows] + step / self.scale[rows])
        trial = self._evaluate(rows, points)
        actual = self.deviance[rows] - trial.deviance
        better = actual > 0
        taken = rows[better]
        self.points[taken] = points[better]
        self.predicted[taken] = trial.predicted[better]
        self.noise[taken] = trial.noise[better]
        self.deviance[taken] = trial.deviance[better]
        return _Gains(actual, expected, np.maximum(expected, undamped))

    def _adapt(self, rows: Integers, gains: _Gains, tolerance: float) -> None:
        """Damp less after a step that gained what was expected, and more after one that did not."""
        better = gains.actual > 0
        self.stalls[rows[better]] += 1
        self.stalls[rows[~(gains.actual < tolerance)]] = 0
        rejections = np.where(better, 0, self.rejections[rows] + 1)
        self.rejections[rows] = rejections
        good = gains.actual > _GOOD_GAIN * gains.expected
        fair = gains.actual > _POOR_GAIN * gains.expected
        factor = np.select([~better, good, fair], [2.0 * 2.0**rejections, 0.1, 0.7], default=2.0)
        least = np.full(len(rows), _LEAST_DAMPING)
        if self.random:
            least[~better] = _RANDOM_DAMPING
        self.damping[rows] = np.maximum(self.damping[rows] * factor, least)
        # A model may fail just short of a bound. Holding back there lets the others move on.
        approach = np.where(np.isfinite(gains.actual), 2, 0.1) * self.approach[rows]
        self.approach[rows] = np.minimum(approach, _APPROACH)

    def _inequalities(self, rows: Integers) -> _Inequalities:
        """The lower bounds, the upper bounds, and then the linearised constraints."""
        space = self.space
        points = self.points[rows]
        scale = self.scale[rows]
        approach = self.approach[rows, None]
        room = np.hstack([(points - space.low) * scale, (space.high - points) * scale])
        may_touch = (room < _TOUCH) & (approach == _APPROACH)
        room = np.where(may_touch, room, approach * room)
        # Where a prior has no bound, its width and the way already gone limit a step.
        longest = (space.width + np.abs(points - space.median)) * scale
        room = np.minimum(room, np.tile(longest, 2))
        axes = np.vstack([np.eye(len(space)), -np.eye(len(space))])
        normals = np.broadcast_to(axes, (len(rows), *axes.shape))
        if not space.constrained:
            return _Inequalities(normals, room)
        gradients = self._constraint_gradients(rows, points)
        lengths = np.linalg.norm(gradients, axis=2) + TINY
        margins = np.nan_to_num(_APPROACH * space.margins(points) / lengths)
        all_normals = np.hstack([normals, gradients / lengths[..., None]])
        return _Inequalities(all_normals, np.hstack([room, margins]))

    def _constraint_gradients(self, rows: Integers, points: Floats) -> Floats:
        """By row, constraint and scaled free parameter."""
        space = self.space
        found = jacobians(space.margins, points, self.steps[rows], space.low, space.high)
        return np.asarray(np.nan_to_num(found) * (self.free[rows] / self.scale[rows])[:, None])

    def _made_feasible(self, rows: Integers, points: Floats) -> Floats:
        """Moved back inside any constraint that they break, as a step along a curved one does."""
        space = self.space
        points = np.clip(points, space.low, space.high)
        if not space.constrained:
            return points
        for _ in range(_CORRECTIONS):
            outside = np.flatnonzero(~space.allows(points))
            if not outside.size:
                break
            shift = self._correction(rows[outside], points[outside])
            points[outside] = np.clip(points[outside] + shift, space.low, space.high)
        return points

    def _correction(self, rows: Integers, points: Floats) -> Floats:
        """The shortest shift that would mend the broken constraints if they were linear."""
        scale = self.scale[rows]
        margins = self.space.margins(points)
        broken = margins <= 0
        gradients = self._constraint_gradients(rows, points) * broken[..., None]
        clearance = _matvec(np.abs(gradients), _CLEARANCE * self.steps[rows] * scale)
        lacking = np.where(broken, clearance - _OVERSHOOT * margins, 0)
        inverse = np.asarray(np.linalg.pinv(gradients), dtype=float)
        return np.asarray(_matvec(inverse, np.nan_to_num(lacking)) / scale)


def _matvec(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _constrained_minimum(matrices: Floats, gradient: Floats, limits: _Inequalities) -> Floats:
    """The least of each quadratic within its inequalities.

    Where the free minimum breaks one, this is a least-distance problem, which non-negative least
    squares solves exactly (Lawson and Hanson 1974, Solving Least Squares Problems).
    """
    whiten = np.asarray(np.linalg.inv(np.linalg.cholesky(matrices)), dtype=float)
    minimum = _matvec(whiten, gradient)
    normals = limits.normals @ whiten.transpose(0, 2, 1)
    excess = -limits.room - _matvec(normals, minimum)
    target = np.eye(gradient.shape[1] + 1)[-1]
    for row in np.flatnonzero((excess > 0).any(axis=1)):
        unit = np.linalg.norm(minimum[row]) or 1.0
        system = np.vstack([normals[row].T, excess[row] / unit])
        system /= np.linalg.norm(system, axis=0) + TINY
        multipliers, _ = nnls(system, target, maxiter=100 * len(target))
        residual = system @ multipliers - target
        minimum[row] -= unit * residual[:-1] / min(residual[-1], -1e-3)
    return _matvec(whiten.transpose(0, 2, 1), minimum)

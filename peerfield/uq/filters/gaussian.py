"""The extended Kalman filter (Särkkä 2013, chapter 5), for many points at once.

Its Jacobians are differences over a small part of each standard deviation, so it needs only the
level's own solver, and is exact for a linear model. Heavy-tailed errors are a mixture of normal
ones, and the state is made normal again after each (Masreliez 1975; Bar-Shalom and others 2001).
In all arrays the last axis goes over the points.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.meanfield.simulator import EquationSimulator
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import Workers, local, run_tasks
from peerfield.uq.filters.equations import Equations, Parameters
from peerfield.uq.filters.histories import Histories, Stage, kept_positive
from peerfield.uq.filters.state_space import Evidence, Filter, Point, StateSpace, Survey
from peerfield.uq.likelihoods.base import NormalMixture
from peerfield.uq.measuring import measure
from peerfield.uq.numerics import TINY

_NUDGE = 1e-2  # Of a standard deviation.
_ENTRIES_A_TASK = 100_000  # Of the covariances.


class _Linearised(NamedTuple):
    value: Floats
    jacobian: Floats
    failures: dict[int, str]


@dataclass
class _Belief:
    mean: Floats
    covariance: Floats
    held: list[float]
    """The earlier times whose totals are at the end of the state."""


class GaussianFilter(Filter):
    name = "gaussian"
    noisy = False

    def __init__(
        self, state_space: StateSpace, simulator: EquationSimulator, workers: Workers
    ) -> None:
        super().__init__(state_space)
        self._equations = Equations(state_space, simulator)
        self._workers = local(workers)
        self._needed_until: dict[float, float] = {}
        for survey in state_space.surveys:
            earlier = self._equations.earlier_times(survey.time, state_space.data.variables)
            self._needed_until |= dict.fromkeys(earlier, survey.time)

    def evidence(self, points: Floats, seeds: Integers) -> Evidence:
        size = max(_ENTRIES_A_TASK // self._equations.offsets.stop**2, 1)
        firsts = range(0, len(points), size)
        chunks = [points[first : first + size] for first in firsts]
        workers = self._workers if len(chunks) > 1 else 1
        found = Evidence(np.empty((len(points), len(self.state_space.surveys))), {})
        parts = run_tasks(GaussianFilter._evidence, self, chunks, workers)
        for first, part in zip(firsts, parts, strict=True):
            found.increments[first : first + size] = part.increments
            found.failures.update({first + row: why for row, why in part.failures.items()})
        return found

    def _evidence(self, points: Floats) -> Evidence:
        surveys = len(self.state_space.surveys)
        found = Evidence(np.empty((len(points), surveys)), {})
        for _ in self._stages(self.state_space.split(points), surveys, found):
            pass
        return found

    def paths(
        self, points: Floats, times: Floats, rng: np.random.Generator, surveys: int | None = None
    ) -> Batch:
        surveys = len(self.state_space.surveys) if surveys is None else surveys
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        found = Evidence(np.empty((len(distinct), surveys)), {})
        stages = list(self._stages(self.state_space.split(distinct), surveys, found))
        histories = Histories(self.state_space, self._equations, points, rng)
        batch = histories.draw(stages, which.ravel(), times)
        for row, why in found.failures.items():
            batch.failures.update(dict.fromkeys(np.flatnonzero(which == row).tolist(), why))
        return batch

    def _stages(self, point: Point, surveys: int, found: Evidence) -> Iterator[Stage]:
        """What is known at each stop up to so many surveys. It fills in `found` as it goes."""
        timeline = self.state_space.timeline
        survey_at = {stop: index for index, stop in enumerate(timeline.stop_of.tolist())}
        mean, failures = self._equations.initial(point.parameters, len(point.noise))
        found.failures.update(failures)
        belief = _Belief(mean, np.zeros((len(mean), *mean.shape)), [])
        for stop in range(timeline.stop_of[surveys - 1] + 1):
            cross = belief.covariance
            with np.errstate(all="ignore"):  # A point that overflows is ruled out below.
                if stop:
                    start, end = timeline.stops[stop - 1 : stop + 1].tolist()
                    belief, cross = self._predict(belief, point, start, end, found.failures)
                predicted = belief
                if stop in survey_at:
                    survey = self.state_space.surveys[survey_at[stop]]
                    belief, increment = self._update(belief, point, survey, found.failures)
                    increment[list(found.failures)] = -np.inf
                    found.increments[:, survey_at[stop]] = increment
            _rule_out(belief, found.failures)
            yield Stage(predicted.mean, predicted.covariance, cross, belief.mean, belief.covariance)

    def _predict(
        self, belief: _Belief, point: Point, start: float, end: float, failures: dict[int, str]
    ) -> tuple[_Belief, Floats]:
        """The belief at `end`, and the covariance of the old state with the new."""
        equations = self._equations
        is_kept = [self._needed_until[time] >= end for time in belief.held]
        new = sorted(time for time in self._needed_until if start < time <= end)
        times = np.array([*(time for time in new if time < end), end])
        totals = equations.totals.stop - equations.totals.start
        carried = equations.offsets.stop + np.flatnonzero(np.repeat(is_kept, totals))

        def advance(states: Floats, parameters: Parameters) -> tuple[Floats, dict[int, str]]:
            traces, failed = equations.solve(states, parameters, start, times)
            snapshots = [traces[equations.totals, :, index] for index in range(len(new))]
            parts = [traces[:, :, -1], states[equations.offsets], states[carried], *snapshots]
            return np.concatenate(parts), failed

        offsets = np.arange(equations.offsets.start, equations.offsets.stop)
        fading = np.ones((len(belief.mean), 1))
        fading[offsets], added = self.state_space.drift_step(end - start)
        old_with_faded = belief.covariance * fading
        wandered = old_with_faded * fading[:, None]
        wandered[offsets, offsets] += point.paces**2 * added
        faded = belief.mean * fading
        mean, jacobian, failed = _linearise(advance, faded, wandered, point.parameters)
        failures.update(failed | failures)
        covariance = np.einsum("ikn,jkn->ijn", _product(jacobian, wandered), jacobian)

        midway = (belief.mean[equations.sizes] + mean[equations.sizes]) / 2
        variances = self.state_space.process_variances(midway, point.process_noise, end - start)
        if len(variances):
            parts = [(time - start) / (end - start) for time in new]
            covariance += self._process_covariance(variances, len(carried), parts)
        held = [time for time, kept in zip(belief.held, is_kept, strict=True) if kept]
        cross = np.einsum("ikn,jkn->ijn", old_with_faded, jacobian)
        return _Belief(mean, covariance, held + new), cross

    def _process_covariance(self, variances: Floats, carried: int, parts: list[float]) -> Floats:
        """Of one step's noise. Totals that are held from `parts` of the step have as much of it."""
        equations = self._equations
        effects = self.state_space.effects
        untouched = np.zeros((len(effects), len(self.state_space.drifts) + carried))
        of_totals = effects[:, equations.totals]
        whole = np.hstack([effects, untouched, *[of_totals] * len(parts)])
        elapsed = np.ones(whole.shape[1])
        elapsed[effects.shape[1] + untouched.shape[1] :] = np.repeat(parts, of_totals.shape[1])
        shapes = whole[:, :, None] * whole[:, None] * np.minimum.outer(elapsed, elapsed)
        return np.asarray(np.einsum("cij,cn->ijn", shapes, variances))

    def _update(
        self, belief: _Belief, point: Point, survey: Survey, failures: dict[int, str]
    ) -> tuple[_Belief, Floats]:
        """The belief after a survey, and the survey's log-likelihood."""
        equations = self._equations
        data = self.state_space.data
        likelihood = survey.likelihood

        def observe(states: Floats, parameters: Parameters) -> tuple[Floats, dict[int, str]]:
            snapshots = np.split(states[equations.offsets.stop :], max(len(belief.held), 1))
            earlier = dict(zip(belief.held, snapshots, strict=False))
            values = equations.values(states, parameters)
            batch = equations.observe(states[equations.traced], earlier, survey.time, values)
            measured = measure(self.state_space.simulator, batch, data.variables, data.as_shares)
            return measured[likelihood.columns, :, 0], batch.failures

        predicted, slopes, failed = _linearise(
            observe, belief.mean, belief.covariance, point.parameters
        )
        failures.update(failed | failures)
        errors = likelihood.as_normal(predicted.T, point.noise)
        shift = np.zeros_like(belief.mean)
        covariance = belief.covariance
        increment = np.full(len(point.noise), np.log(errors.spacing * np.ones(len(slopes))).sum())
        # With heavy tails the order matters a little, so it goes by nothing that can be renamed.
        for index in np.argsort(likelihood.observed, kind="stable"):
            slope = slopes[index]
            miss = likelihood.observed[index] - predicted[index] - (slope * shift).sum(axis=0)
            link = (covariance * slope).sum(axis=1)
            spread = np.maximum((link * slope).sum(axis=0), 0)
            log_density, pull, firmness = _surprise(miss, spread, errors, index)
            increment += log_density
            shift = shift + link * pull
            covariance = covariance - link * (link * firmness)[:, None]
        mean = belief.mean + shift
        mean[equations.sizes] = kept_positive(mean[equations.sizes], belief.mean[equations.sizes])
        usable = np.isfinite(increment + mean.sum(axis=0) + covariance.sum(axis=(0, 1)))
        for row in np.flatnonzero(~usable).tolist():
            failures.setdefault(row, f"the filter overflows at time {survey.time:g}.")
        return _Belief(mean, covariance, belief.held), increment


def _product(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("ikn,kjn->ijn", left, right))


def _rule_out(belief: _Belief, failures: dict[int, str]) -> None:
    """A point that has failed goes on with nobody in it, which is quick to solve."""
    if failed := list(failures):
        belief.mean[:, failed] = 0
        belief.covariance[:, :, failed] = 0


def _linearise(
    function: Callable[[Floats, Parameters], tuple[Floats, dict[int, str]]],
    mean: Floats,
    covariance: Floats,
    parameters: Parameters,
) -> _Linearised:
    """In one call for all points. Nudges go up, so that no size turns negative."""
    size, count = mean.shape
    variances = np.einsum("iin->in", covariance)
    uncertain = np.flatnonzero((variances > 0).any(axis=1))
    nudges = _NUDGE * np.sqrt(np.maximum(variances[uncertain], 0))
    states = np.repeat(mean[:, None], len(uncertain) + 1, axis=1)
    states[uncertain, np.arange(len(uncertain)) + 1] += nudges
    repeated = {name: np.tile(column, len(uncertain) + 1) for name, column in parameters.items()}
    values, failures = function(states.reshape(size, -1), repeated)
    values = values.reshape(len(values), -1, count)
    jacobian = np.zeros((len(values), size, count))
    jacobian[:, uncertain] = (values[:, 1:] - values[:, :1]) / (nudges + TINY)
    failed = {row % count: why for row, why in reversed(failures.items())}
    return _Linearised(values[:, 0].copy(), jacobian, failed)


def _surprise(
    miss: Floats, spread: Floats, errors: NormalMixture, index: int
) -> tuple[Floats, Floats, Floats]:
    """The log density of one observation, and its first two derivatives with their signs turned.

    `spread` is the variance of the prediction.
    """
    precisions = 1 / (spread + errors.factors[:, None] * errors.variances[:, index])
    exponents = -0.5 * miss**2 * precisions
    highest = exponents.max(axis=0)
    weights = errors.weights[:, None] * np.sqrt(precisions) * np.exp(exponents - highest)
    total = weights.sum(axis=0)
    precision = (weights * precisions).sum(axis=0) / total
    doubt = (weights * (precisions - precision) ** 2).sum(axis=0) / total
    log_density = highest + np.log(total / np.sqrt(2 * np.pi))
    return log_density, miss * precision, precision - miss**2 * doubt

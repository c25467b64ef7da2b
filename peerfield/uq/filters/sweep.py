"""One pass of the bootstrap particle filter (Gordon, Salmond and Smith 1993), for a few points.

The particles run as the model does, and each survey weighs them. Where few hold most of the weight,
they are resampled systematically. The product of the surveys' mean weights is an unbiased estimate
of the likelihood (Del Moral 2004). A particle that fails has a weight of zero.
"""

from typing import NamedTuple

import numpy as np

from peerfield.simulation.foreign import why_failed
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import Workers
from peerfield.uq.filters.cloud import Cloud, Schedule
from peerfield.uq.filters.source import Source
from peerfield.uq.filters.state_space import StateSpace
from peerfield.uq.measuring import measure

_RESAMPLE_BELOW = 0.5  # The effective share of the particles.
_NEARLY_ONE = 1 - 1e-9  # Keeps a random offset from being rounded up to 1.


class Task(NamedTuple):
    points: Floats
    seeds: Integers
    particles: int
    schedule: Schedule
    histories: Integers | None = None
    """By point: how many to draw, at the times that the schedule reports."""
    inspect: bool = False
    workers: Workers = 1


class Outcome(NamedTuple):
    """Of one point."""

    increments: Floats
    """By survey, as in `Evidence`."""
    effective: Floats
    """By survey: how many particles its weights were worth."""
    misfit: Floats
    """By survey, if inspected: the deviance of the nearest particle, for each observation."""
    lost: int
    """How many particles failed."""
    failure: str
    """Why the first did."""
    histories: Floats | None = None
    """As `Cloud.histories`, of those that did not fail."""


def sweep(subject: tuple[StateSpace, Source], task: Task) -> list[Outcome]:
    """An error that no one particle is blamed for rules out its point."""
    try:
        return _Sweep(*subject, task).run()
    except Exception as error:
        why = why_failed(error, subject[0].simulator.runs_user_code)
    if len(task.points) == 1:
        nothing = np.zeros(len(task.schedule.survey_at))
        return [Outcome(nothing - np.inf, nothing, nothing, task.particles, why)]
    outcomes = []
    middle = len(task.points) // 2
    for half in (slice(middle), slice(middle, None)):
        histories = None if task.histories is None else task.histories[half]
        part = task._replace(points=task.points[half], seeds=task.seeds[half], histories=histories)
        outcomes += sweep(subject, part)
    return outcomes


class _Sweep:
    def __init__(self, state_space: StateSpace, source: Source, task: Task) -> None:
        self._state_space = state_space
        self._task = task
        self._cloud = Cloud(
            state_space,
            source,
            task.schedule,
            task.points,
            task.seeds,
            task.particles,
            task.workers,
        )
        self._noise = state_space.split(task.points).noise
        shape = (len(task.points), len(task.schedule.survey_at))
        self._offsets = _NEARLY_ONE * np.array([rng.random(shape[1]) for rng in self._cloud.rngs])
        self._increments = np.full(shape, -np.inf)
        self._effective = np.zeros(shape)
        self._misfit = np.full(shape, np.inf)
        self._log_weights = np.full((shape[0], task.particles), -np.log(task.particles))
        """By point and slot. Each point's weights add up to 1."""

    def run(self) -> list[Outcome]:
        cloud = self._cloud
        schedule = self._task.schedule
        reported = set(schedule.reported)
        for time in cloud.pauses():
            if time in reported:
                cloud.record()
            if time in schedule.survey_at and len(cloud.slots):
                self._take_in(schedule.survey_at[time])
        wanted = self._task.histories is not None and len(cloud.slots)
        histories = cloud.histories() if wanted else None
        return [
            Outcome(
                self._increments[point],
                self._effective[point],
                self._misfit[point],
                int(cloud.lost[point]),
                cloud.failures.get(point, ""),
                None if histories is None else histories[:, cloud.owners == point],
            )
            for point in range(len(self._task.points))
        ]

    def _take_in(self, survey: int) -> None:
        log_densities = np.full(self._log_weights.size, -np.inf)
        slots = self._cloud.slots
        log_densities[slots] = self._log_densities(survey)
        log_weights = self._log_weights + log_densities.reshape(self._log_weights.shape)
        highest = log_weights.max(axis=1)
        alive = highest > -np.inf
        weights = np.exp(log_weights - np.where(alive, highest, 0)[:, None])
        totals = np.where(alive, weights.sum(axis=1), 1)
        weights /= totals[:, None]
        self._increments[:, survey] = highest + np.log(totals)
        self._effective[alive, survey] = 1 / (weights[alive] ** 2).sum(axis=1)
        self._log_weights = log_weights - np.where(alive, self._increments[:, survey], 0)[:, None]
        self._resample(survey, weights)

    def _log_densities(self, survey: int) -> Floats:
        """Of the survey, for each row. It drops those that fail."""
        cloud = self._cloud
        data = self._state_space.data
        time, likelihood = self._state_space.surveys[survey]
        batch = cloud.read(data.variables)
        measured = measure(self._state_space.simulator, batch, data.variables, data.as_shares)
        predicted = measured[likelihood.columns, :, 0].T
        noise = self._noise[cloud.owners]
        failures = batch.failures
        for row in np.flatnonzero(~np.isfinite(predicted).all(axis=1)).tolist():
            failures.setdefault(row, f"an observed value is not finite at time {time:g}.")
        with np.errstate(all="ignore"):
            found = likelihood.log_density(predicted, noise)
            if self._task.inspect:
                misfit = (likelihood.deviance_residuals(predicted, noise) ** 2).mean(axis=1)
                np.fmin.at(self._misfit[:, survey], cloud.owners, misfit)
        found[list(failures)] = -np.inf
        cloud.drop(failures)
        return np.where(np.isnan(found), -np.inf, found)

    def _resample(self, survey: int, weights: Floats) -> None:
        """After the last survey, only the particles whose histories are wanted go on."""
        particles = self._task.particles
        effective = self._effective[:, survey]
        wanted = np.full(len(weights), particles)
        # A point with an empty slot is resampled too, so that no particle changes its slot unasked.
        due = (effective < _RESAMPLE_BELOW * particles) | np.isinf(self._log_weights).any(axis=1)
        if survey == self._increments.shape[1] - 1:
            if self._task.histories is None:
                return
            wanted = self._task.histories
            due[:] = True
        offspring = np.ones(weights.shape, np.int64)
        ends = weights[due].cumsum(axis=1)
        ends /= np.where(ends[:, -1:] > 0, ends[:, -1:], 1)
        marks = np.floor(ends * wanted[due, None] + self._offsets[due, survey, None])
        offspring[due] = np.diff(marks, axis=1, prepend=0)
        self._log_weights[due] = -np.log(particles)
        self._cloud.multiply(offspring)

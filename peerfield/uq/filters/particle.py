"""The particle filter, for any Level that can be copied. `sweep.py` has the algorithm."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import fingerprint
from peerfield.support.errors import PeerfieldError
from peerfield.support.executors import SharedInput
from peerfield.support.progress import progress_bar, report_part
from peerfield.support.workers import Workers, is_executor, local, run_tasks
from peerfield.uq.filters.cloud import Schedule
from peerfield.uq.filters.source import Source
from peerfield.uq.filters.state_space import Evidence, Filter, StateSpace
from peerfield.uq.filters.sweep import Outcome, Task, sweep
from peerfield.uq.numerics import draw_seeds

_USUAL_PARTICLES = 256
_MOST_SMALL_PARTICLES = 4096  # These three bound what a fit chooses by itself.
_MOST_LARGE_PARTICLES = 512
_MOST_PEOPLE_AND_TIES = 20_000_000  # Of all a point's particles, on a network.
_ROWS_A_TASK = 4096
_VALUES_A_TASK = 10_000_000  # Of the histories.
_PARTICLES_A_HISTORY = 10  # With fewer, a point's histories would be much alike.
_BATCHES_KEPT = 2  # A report asks for the same histories several times.


class ParticleFilter(Filter):
    name = "particle"

    def __init__(self, state_space: StateSpace, source: Source, workers: Workers) -> None:
        super().__init__(state_space)
        self.noisy = state_space.simulator.random or state_space.wanders
        self.most_particles = self._most_particles(source)
        """The most that a fit may go up to: by default, as are worth their time and memory."""
        self.particles = min(_USUAL_PARTICLES, self.most_particles) if self.noisy else 1
        """For each point. A fitting method may set it."""
        self.is_slow = source.one_by_one
        self._source = source
        self._workers = workers
        self._subject = SharedInput((state_space, source))
        self._schedule = Schedule(state_space, source, len(state_space.surveys), np.empty(0))
        self._batches: dict[str, Batch] = {}

    @staticmethod
    def _most_particles(source: Source) -> int:
        if source.is_small:
            return _MOST_SMALL_PARTICLES
        network = source.level.network
        size = len(network.offsets) + len(network.contacts) if network else 1
        fitting = _MOST_PEOPLE_AND_TIES // size if source.level.whole_people else np.inf
        return int(np.clip(fitting, _PARTICLES_A_HISTORY, _MOST_LARGE_PARTICLES))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_workers": local(self._workers), "_subject": None, "_batches": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._subject = SharedInput((self.state_space, self._source))

    def evidence(self, points: Floats, seeds: Integers) -> Evidence:
        outcomes = self.outcomes(points, seeds)
        increments = np.reshape(
            [one.increments for one in outcomes], (len(points), len(self.state_space.surveys))
        )
        failed = np.flatnonzero(increments[:, -1] == -np.inf).tolist()
        return Evidence(increments, {row: _why_ruled_out(outcomes[row]) for row in failed})

    def outcomes(self, points: Floats, seeds: Integers, inspect: bool = False) -> list[Outcome]:
        whole = Task(points, seeds, self.particles, self._schedule, inspect=inspect)
        return list(self._run(whole, _ROWS_A_TASK))

    def _run(self, whole: Task, rows_a_task: int) -> Iterator[Outcome]:
        """The tasks do not depend on the workers."""
        size = max(rows_a_task // whole.particles, 1) if self._source.is_small else 1
        parts = [slice(first, first + size) for first in range(0, len(whole.points), size)]
        workers = self._workers
        # Threads gain nothing from copies that Python steps, and users' code may not bear them.
        if not is_executor(workers) and self.is_slow:
            workers = 1
        inner: Workers = 1
        if len(parts) == 1:
            inner = local(workers)
            workers = 1
        tasks = [
            whole._replace(
                points=whole.points[part],
                seeds=whole.seeds[part],
                histories=None if whole.histories is None else whole.histories[part],
                workers=inner,
            )
            for part in parts
        ]
        for done, outcomes in enumerate(run_tasks(sweep, self._subject, tasks, workers), 1):
            report_part(done / len(tasks))
            yield from outcomes

    def paths(
        self, points: Floats, times: Floats, rng: np.random.Generator, surveys: int | None = None
    ) -> Batch:
        surveys = len(self.state_space.surveys) if surveys is None else surveys
        start = self.state_space.simulator.start
        if times[0] < start:
            raise PeerfieldError(
                f"time {times[0]:g} lies before the model's start, {start:g}. Leave it out."
            )
        seed = int(draw_seeds(rng, 1)[0])
        key = fingerprint([points, times, seed, surveys, self.particles])
        batch = self._batches.get(key) or self._paths(points, times, seed, surveys)
        self._batches = dict([*self._batches.items(), (key, batch)][-_BATCHES_KEPT:])
        return copy.deepcopy(batch)

    def _paths(self, points: Floats, times: Floats, seed: int, surveys: int) -> Batch:
        state_space = self.state_space
        rng = np.random.default_rng(seed)
        groups = _groups(points, max(self.particles // _PARTICLES_A_HISTORY, 1))
        schedule = Schedule(state_space, self._source, surveys, times)
        whole = Task(
            points[[rows[0] for rows in groups]],
            draw_seeds(rng, len(groups)),
            self.particles,
            schedule,
            histories=np.array([len(rows) for rows in groups]),
        )
        names = [*state_space.simulator.variables, *(drift.name for drift in state_space.drifts)]
        values = np.full((len(names) + 1, len(points), len(times)), np.nan)
        _, record_of = np.unique(schedule.reported, return_inverse=True)
        rows_a_task = min(_ROWS_A_TASK, _VALUES_A_TASK // (len(values) * len(times)))
        failures: dict[int, str] = {}
        with progress_bar("filtering", len(groups)) as bar:
            for rows, outcome in zip(groups, self._run(whole, rows_a_task), strict=True):
                # Systematic resampling leaves the histories sorted by ancestor.
                shuffled = rng.permutation(rows)
                ran = 0
                if outcome.histories is not None:
                    ran = outcome.histories.shape[1]
                    values[:, shuffled[:ran]] = outcome.histories[:, :, record_of]
                failures |= dict.fromkeys(shuffled[ran:].tolist(), _why_ruled_out(outcome))
                bar.update()
        return Batch(dict(zip(names, values, strict=False)), values[-1], failures)


def _groups(points: Floats, most: int) -> list[Integers]:
    """The rows of equal points, at most so many together."""
    _, which, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    equal = np.split(which.ravel().argsort(kind="stable"), counts.cumsum()[:-1])
    return [rows[first : first + most] for rows in equal for first in range(0, len(rows), most)]


def _why_ruled_out(outcome: Outcome) -> str:
    return outcome.failure or "the data have no chance under any particle."

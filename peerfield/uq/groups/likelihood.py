"""The likelihoods of many series at once. Those that can share a run of the simulator do."""

import time
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
from scipy import special

from peerfield.core.model_simulator import ModelSimulator
from peerfield.model import clock
from peerfield.model.definition import Model
from peerfield.model.prior import Prior
from peerfield.support.arrays import Floats, Integers
from peerfield.support.attempts import can_travel
from peerfield.support.checkpoint import fingerprint
from peerfield.support.executors import SharedInput
from peerfield.support.processes import SECONDS_TO_START, process_pool
from peerfield.support.workers import Workers, is_executor, run_tasks, worker_count
from peerfield.uq.measuring import measure
from peerfield.uq.numerics import draw_seeds
from peerfield.uq.problem import Problem
from peerfield.uq.space import ParameterSpace

_WORTH_SENDING = 0.04  # Seconds for one batch of all the series.
_TIME_DIGITS = 9  # Times since the start that agree in so many decimals are the same.


class Found(NamedTuple):
    """By row and series."""

    log_likelihoods: Floats
    failures: dict[tuple[int, int], str]


class Block:
    """Series that one batch of the first one's simulator serves."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._problems = problems
        self._lead = problems[0]
        start = self._lead.simulator.start
        times = [_on_clock(problem, start) for problem in problems]
        self._times = np.unique(np.concatenate(times))
        self._places = [
            np.searchsorted(self._times, own)[problem.likelihood.rows]
            for problem, own in zip(problems, times, strict=True)
        ]

    def evaluate(self, points: Floats, seeds: Integers) -> Found:
        """`points` go by row, series and parameter."""
        lead = self._lead
        rows, count, size = points.shape
        flat = points.reshape(-1, size)
        allowed = np.flatnonzero(lead.space.allows(flat[:, : len(lead.space)]))
        found = np.full(len(flat), -np.inf)
        failures: dict[int, str] = {}
        if allowed.size and lead.filter:
            increments, failures = lead.filter.evidence(flat[allowed], seeds.ravel()[allowed])
            found[allowed] = increments.sum(axis=1)
        elif allowed.size:
            found[allowed], failures = self._of_runs(flat[allowed], allowed % count)
        found[~np.isfinite(found)] = -np.inf
        failed = {divmod(int(allowed[row]), count): why for row, why in failures.items()}
        return Found(found.reshape(rows, count), failed)

    def _of_runs(self, points: Floats, series: Integers) -> tuple[Floats, dict[int, str]]:
        lead = self._lead
        of_model, noise = np.hsplit(points, [len(lead.space)])
        seeds = np.zeros(len(points), np.int64)
        batch = lead.batcher.simulate(lead.space.columns(of_model), self._times, seeds)
        measured = measure(lead.simulator, batch, lead.data.variables, lead.data.as_shares)
        found = np.empty(len(points))
        with np.errstate(all="ignore"):  # What overflows is ruled out.
            for index, (problem, at) in enumerate(zip(self._problems, self._places, strict=True)):
                rows = np.flatnonzero(series == index)
                predicted = measured[problem.likelihood.columns, rows[:, None], at]
                found[rows] = problem.likelihood.log_density(predicted, noise[rows])
        found[list(batch.failures)] = -np.inf
        return found, batch.failures


def _on_clock(problem: Problem, start: float) -> Floats:
    """Its times, had it begun at `start`. They are rounded, so that equal ones stay equal."""
    own = problem.simulator.start
    times = problem.data.times
    return times if own == start else start + (times - own).round(_TIME_DIGITS)


def _sharing(problems: Sequence[Problem]) -> list[list[int]]:
    """The series of each block. They end together, so that none runs longer than it needs."""
    first = problems[0].simulator
    is_shifted: dict[str, bool] = {}
    blocks: dict[Hashable, list[int]] = defaultdict(list)
    for index, problem in enumerate(problems):
        data = problem.data
        own = problem.simulator
        model = own.underlying_model
        # Models with one start may still differ, in the date that it stands for.
        definition = fingerprint(model.to_dict() if model else None)
        # A user's own code may give other values when it is asked for other times.
        alike: Hashable = (definition, own.start, data.times.tobytes())
        if problem.filter:
            alike = index
        elif isinstance(first, ModelSimulator) and isinstance(own, ModelSimulator):
            if definition not in is_shifted:
                is_shifted[definition] = _only_shifted(first.model, own.model)
            span = round(data.times[-1] - own.start, _TIME_DIGITS)
            alike = (is_shifted[definition] or definition, span)
        blocks[alike, data.variables, data.as_shares].append(index)
    return list(blocks.values())


def _only_shifted(first: Model, other: Model) -> bool:
    if other.series or clock.timed_formulas(other):
        return False
    return clock.shifted(first, other.start - first.start) == other


def _evaluate_some(blocks: list[Block], task: list[tuple[int, Floats, Integers]]) -> list[Found]:
    return [blocks[index].evaluate(points, seeds) for index, points, seeds in task]


class JointLikelihood:
    """It counts each series' runs in its problem. Any processes that it starts end with `stack`."""

    def __init__(
        self,
        problems: Sequence[Problem],
        spaces: Sequence[ParameterSpace],
        workers: Workers,
        stack: ExitStack,
    ) -> None:
        self._problems = problems
        self._priors = [_for_all_series(spaces, name) for name in spaces[0].names]
        self._members = _sharing(problems)
        self._blocks = SharedInput([Block([problems[at] for at in own]) for own in self._members])
        self._offered = workers
        self._workers: Workers = 1
        self._stack = stack
        self._slow_seconds = 0.0

    def points(self, scores: Floats) -> Floats:
        """The parameters' values, from scores by row, series and parameter."""
        shares = special.ndtr(scores)
        columns = [
            prior.quantile(shares[..., column], low, high)
            for column, (prior, low, high) in enumerate(self._priors)
        ]
        return np.stack(columns, axis=-1)

    def __call__(self, scores: Floats, rng: np.random.Generator) -> Floats:
        began = time.perf_counter()
        points = self.points(scores)
        seeds = draw_seeds(rng, points.shape[:2])
        parts = [(at, points[:, own], seeds[:, own]) for at, own in enumerate(self._members)]
        count = min(worker_count(self._workers), len(parts))
        tasks = [parts[first::count] for first in range(count)]
        log_likelihoods = np.empty(points.shape[:2])
        done = run_tasks(_evaluate_some, self._blocks, tasks, self._workers)
        for task, outcomes in zip(tasks, done, strict=True):
            for (at, _, _), found in zip(task, outcomes, strict=True):
                own = self._members[at]
                log_likelihoods[:, own] = found.log_likelihoods
                for (_, index), why in sorted(found.failures.items()):
                    self._problems[own[index]].count_runs(0, 1, why)
        for problem in self._problems:
            problem.count_runs(len(points))
        self._share_out_if_slow(time.perf_counter() - began)
        return log_likelihoods

    def _share_out_if_slow(self, seconds: float) -> None:
        if seconds < _WORTH_SENDING or self._slow_seconds > SECONDS_TO_START:
            return
        self._slow_seconds += seconds
        count = min(worker_count(self._offered), len(self._members))
        if self._slow_seconds > SECONDS_TO_START and count > 1 and can_travel(self._blocks):
            if is_executor(self._offered):
                self._workers = self._offered
            else:
                self._workers = self._stack.enter_context(process_pool(count))


def _for_all_series(
    spaces: Sequence[ParameterSpace], name: str
) -> tuple[Prior[Floats], float, float]:
    """The prior and its bounds. Only a noise's arguments differ from series to series."""
    first = spaces[0].marginals[name]
    arguments = np.array([space.marginals[name].prior.arguments for space in spaces])
    return Prior(first.prior.family, tuple(arguments.T)), first.low, first.high

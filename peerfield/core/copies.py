"""The protocols of many copies of a Level, for a policy or a filter, and what engines need."""

import time
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from peerfield.core.budget import Budget
from peerfield.expressions.tree import Node
from peerfield.model.definition import Model, by_stratum
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.workers import Workers, run_tasks, worker_count

_SECONDS_WORTH_A_THREAD = 1e-3  # Several times what it costs to start one.
_SPANS_PER_THREAD = 4  # So that none waits long for another with slower copies.


class Copies(Protocol):
    """Every array has one entry for each copy."""

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget | None) -> None:
        """Start one copy for each seed. They spend from `budget` if given, and not their own."""

    def observe(self) -> dict[str, Floats]:
        """Every variable, with sizes in the level's own units."""

    def persons_per_unit(self) -> Floats:
        """How many persons one unit of an observed size stands for."""

    def move(self, source: str, target: str, persons: Floats) -> None:
        """Change the state of random persons."""

    def move_targeted(
        self, source: str, target: str, persons: Floats, reached: Floats, score: Node
    ) -> None:
        """The same among the `reached` of `source` who have the highest scores."""

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        """Run on, with these parameter values."""


class Particles(Copies, Protocol):
    """Copies that a filter can drop and multiply."""

    def traced(self) -> Floats:
        """By state or running total, and then by copy. In the level's own units."""

    def whole_people(self) -> Flags:
        """Whether each now holds only whole persons."""

    def attempt(self, until: float, inputs: Mapping[str, Floats]) -> dict[int, str]:
        """As `advance`, but say why any copy failed. Such a copy must be dropped."""

    def select(self, rows: Integers, seeds: Integers) -> None:
        """Keep the copies in these rising `rows`. Each repeat gets fresh chance, from its seed."""


def repeats(rows: Integers) -> Flags:
    """Which of these rising numbers are the same as the one before."""
    return np.asarray(np.diff(rows, prepend=-1) == 0)


def selected(inputs: Mapping[str, Numbers], rows: Integers) -> dict[str, Numbers]:
    return {
        name: value[rows] if isinstance(value, np.ndarray) else value
        for name, value in inputs.items()
    }


def checked_inputs(model: Model, values: Mapping[str, Floats], now: float) -> dict[str, Floats]:
    """A private copy of each column, by stratum. It refuses what a single Level would."""
    parameters = model.process.parameters
    checked = {}
    for name, column in by_stratum(model, values).items():
        if name not in parameters:
            raise PeerfieldError(unknown("input", name, parameters))
        if np.isnan(column).any():
            raise PeerfieldError(f"the input {name} is NaN at time {now:g}.")
        checked[name] = np.array(column, float)
    return checked


def state_numbers(model: Model, source: str, target: str) -> tuple[int, int]:
    """Those of a move. It refuses what a single Level would."""
    states = model.process.states
    for state in (target, source):
        if state not in states:
            raise PeerfieldError(unknown("state", state, states))
    return states.index(source), states.index(target)


class Cores:
    """Shares copies out between threads, if their last period took long enough to gain by it."""

    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._seconds_a_copy = 0.0

    def share(self, work: Callable[[slice], None], copies: int, span: int | None = None) -> None:
        """Call `work` for spans of the copies. Of several errors, the earliest span's is raised.

        Give the length of a `span` if a copy's result can depend on which others are in it.
        """
        worthwhile = int(self._seconds_a_copy * copies / _SECONDS_WORTH_A_THREAD)
        threads = max(min(worker_count(self._workers), worthwhile), 1)
        if span is None:
            count = 1 if threads == 1 else min(threads * _SPANS_PER_THREAD, worthwhile)
            span = max(-(-copies // count), 1)
        spans = [slice(first, min(first + span, copies)) for first in range(0, copies, span)]
        self._seconds_a_copy = sum(run_tasks(_timed, work, spans, threads)) / max(copies, 1)


def _timed(work: Callable[[slice], None], span: slice) -> float:
    began = time.thread_time()
    work(span)
    return time.thread_time() - began

"""One function on many labelled tasks, where one that fails does not stop the rest."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic

from peerfield.support.errors import PeerfieldError, kept_warnings
from peerfield.support.executors import Outcome, Shared, SharedInput, Task
from peerfield.support.processes import SECONDS_TO_START, process_pool
from peerfield.support.progress import progress_bar, without_bars
from peerfield.support.workers import Workers, is_executor, on_one_core, run_tasks, worker_count


@dataclass(frozen=True)
class Attempt(Generic[Outcome]):
    """What became of one task."""

    outcome: Outcome | PeerfieldError
    warnings: tuple[str, ...] = ()


def attempt_each(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared,
    tasks: Mapping[str, Task | PeerfieldError],
    workers: Workers = None,
    *,
    what: str = "Series",
    slow: bool = False,
    keep: Callable[[str, Attempt[Outcome]], None] | None = None,
) -> dict[str, Attempt[Outcome]]:
    """`function(shared, task)` for each task, in order. A task that is an error stays one.

    The work runs on the user's executor, or else here until it proves long enough to pay for
    processes; if it is known to be `slow`, they start at once. Tasks and results must pickle.
    `keep` is given each attempt as it ends.
    """
    ready = {label: task for label, task in tasks.items() if not isinstance(task, PeerfieldError)}
    attempts: dict[str, Attempt[Outcome]] = {
        label: Attempt(task) for label, task in tasks.items() if isinstance(task, PeerfieldError)
    }
    job = _Job(function, shared)
    with (
        progress_bar(what, len(ready)) as bar,
        closing(_attempts(job, list(ready.values()), workers, slow)) as done,
    ):
        for label, attempt in zip(ready, done, strict=True):
            attempts[label] = attempt
            if keep:
                keep(label, attempt)
            bar.update()
    return {label: attempts[label] for label in tasks}


@dataclass(frozen=True)
class _Job:
    function: Callable[[Any, Any], Any]
    shared: object


def _attempt(job: _Job, task: object) -> Attempt[Any]:
    with kept_warnings() as warnings, without_bars():
        try:
            outcome = job.function(job.shared, task)
        except PeerfieldError as error:
            outcome = PeerfieldError(str(error))  # Without its traceback, which holds the work.
    return Attempt(outcome, tuple(dict.fromkeys(warnings)))


def _attempts(
    job: _Job, tasks: Sequence[object], workers: Workers, slow: bool
) -> Generator[Attempt[Any], None, None]:
    shared = SharedInput(job, long_tasks=True)
    if is_executor(workers):
        yield from run_tasks(_attempt, shared, tasks, workers)
        return
    cores = worker_count(workers)
    seconds: list[float] = []
    for done, task in enumerate(tasks):
        count = min(cores, len(tasks) - done)
        pays = slow or _usual(seconds) * (len(tasks) - done) * (1 - 1 / count) > SECONDS_TO_START
        if count > 1 and pays and can_travel(shared):
            with process_pool(count) as pool:
                yield from run_tasks(_attempt, shared, tasks[done:], pool)
            return
        began = time.perf_counter()
        attempt = on_one_core(_attempt, job, task)
        seconds.append(time.perf_counter() - began)
        yield attempt


def _usual(seconds: list[float]) -> float:
    """How long a task takes. The first also pays for imports."""
    if len(seconds) > 1:
        return sum(seconds[1:]) / len(seconds[1:])
    return max(sum(seconds) - SECONDS_TO_START, 0)


def can_travel(shared: SharedInput[object]) -> bool:
    """A user's simulator may hold what cannot be pickled. Then the work stays here."""
    try:
        return bool(shared.pickled)
    except PeerfieldError:
        return False

"""Running independent tasks on several cores. Results never depend on how many there are."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Protocol, TypeGuard, TypeVar

from peerfield.support.executors import Outcome, RemoteTask, Shared, SharedInput, Task, capacity
from peerfield.support.limits import whole_number

Workers = int | Executor | None
"""How many threads to use, None for all cores; or an executor or a Dask client."""

_Result = TypeVar("_Result", covariant=True)

_MOST_THREADS = 1024
_PENDING_PER_WORKER = 2  # Enough that no worker idles, and few enough that results do not pile up.
_LONG_PENDING_PER_WORKER = 32  # One of them may take as long as many others together.


class _ThreadState(threading.local):
    abandoned: threading.Event | None = None
    """On a thread that runs tasks: set once nobody waits for their results."""


_thread = _ThreadState()


class _AbandonedError(Exception):
    """Ends a task whose result nobody waits for any more."""


def is_executor(workers: Workers) -> TypeGuard[Executor]:
    """Whether it is an executor, or like a Dask client acts as one."""
    return hasattr(workers, "submit")


def local(workers: Workers) -> Workers:
    """For work that cannot leave this process."""
    return None if is_executor(workers) else workers


def worker_count(workers: Workers) -> int:
    if is_executor(workers):
        return capacity(workers)
    if workers is not None:
        return whole_number("workers", workers, most=_MOST_THREADS)
    if _thread.abandoned is not None:  # Already inside a task: the cores are taken.
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stop_if_abandoned() -> None:
    """Long tasks call this now and then, since Ctrl-C reaches only the main thread."""
    if _thread.abandoned is not None and _thread.abandoned.is_set():
        raise _AbandonedError


def run_tasks(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared | SharedInput[Shared],
    tasks: Iterable[Task],
    workers: Workers = None,
) -> Iterator[Outcome]:
    """Yield `function(shared, task)` for each task, in order.

    A `SharedInput` that is used again is not sent to the workers again.
    """
    count = worker_count(workers)
    if not isinstance(shared, SharedInput):
        shared = SharedInput(shared)
    if is_executor(workers):
        submit = partial(RemoteTask, workers, partial(on_one_core, function), shared)
        ahead = _LONG_PENDING_PER_WORKER if shared.long_tasks else _PENDING_PER_WORKER
        yield from _in_order(submit, tasks, ahead * count)
    elif count == 1:
        for task in tasks:
            yield function(shared.content, task)
    else:
        yield from _on_threads(partial(function, shared.content), tasks, count)


def _on_threads(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], count: int
) -> Iterator[Outcome]:
    abandoned = threading.Event()

    def start_thread() -> None:
        _thread.abandoned = abandoned

    pool = ThreadPoolExecutor(count, initializer=start_thread)
    try:
        ahead = _PENDING_PER_WORKER * count
        yield from _in_order(lambda task: pool.submit(function, task), tasks, ahead)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


class _Pending(Protocol[_Result]):
    """What a `Future` and a `RemoteTask` have in common."""

    def result(self) -> _Result: ...

    def cancel(self) -> object: ...


def _in_order(
    submit: Callable[[Task], _Pending[Outcome]], tasks: Iterable[Task], ahead: int
) -> Iterator[Outcome]:
    pending: deque[_Pending[Outcome]] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def on_one_core(function: Callable[[Shared, Task], Outcome], shared: Shared, task: Task) -> Outcome:
    """Marks an executor's thread as running a task, so that the task starts no threads."""
    outer = _thread.abandoned
    _thread.abandoned = outer or threading.Event()
    try:
        return function(shared, task)
    finally:
        _thread.abandoned = outer

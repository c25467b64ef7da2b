"""Running independent tasks on several cores. Results never depend on how many there are."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from peerfield.support.executors import Errand, Parcel, capacity
from peerfield.support.limits import whole_number

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Workers = int | Executor | None
"""How many threads to use, None for all cores; or an executor or a Dask client."""

_thread = threading.local()


class _AbandonedError(Exception):
    """Ends a task whose result nobody waits for any more."""


def is_executor(workers: Workers) -> bool:
    return hasattr(workers, "submit")


def local(workers: Workers) -> Workers:
    """For work that cannot leave this process."""
    return None if is_executor(workers) else workers


def worker_count(workers: Workers) -> int:
    if is_executor(workers):
        return capacity(workers)
    if workers is not None:
        return whole_number("workers", workers, most=1024)
    if hasattr(_thread, "abandoned"):  # Already inside a task: the cores are taken.
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def stop_if_abandoned() -> None:
    """Long tasks call this now and then, since Ctrl-C reaches only the main thread."""
    if hasattr(_thread, "abandoned") and _thread.abandoned.is_set():
        raise _AbandonedError


def run_tasks(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared | Parcel,
    tasks: Iterable[Task],
    workers: Workers = None,
) -> Iterator[Outcome]:
    """Yield `function(shared, task)` for each task, in order. A `Parcel` that is used again is not
    sent again.
    """
    count, parcel = worker_count(workers), shared if isinstance(shared, Parcel) else Parcel(shared)
    if is_executor(workers):
        yield from _in_order(
            partial(Errand, workers, partial(_on_one_core, function), parcel), tasks, count
        )
        return
    if count == 1:
        yield from (function(parcel.content, task) for task in tasks)
        return
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        count, initializer=setattr, initargs=(_thread, "abandoned", abandoned)
    )
    try:
        yield from _in_order(lambda task: pool.submit(function, parcel.content, task), tasks, count)
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], count: int) -> Iterator[Any]:
    running: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            running.append(submit(task))
            if len(running) > 2 * count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def _on_one_core(
    function: Callable[[Shared, Task], Outcome], shared: Shared, task: Task
) -> Outcome:
    _thread.abandoned = threading.Event()
    try:
        return function(shared, task)
    finally:
        del _thread.abandoned

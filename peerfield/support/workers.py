"""Running independent tasks on several cores. Results never depend on how many there are."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from peerfield.support.limits import whole_number

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Workers = int | None
"""How many threads to use; None for all cores."""

_thread = threading.local()


class _AbandonedError(Exception):
    """Ends a task whose result nobody waits for any more."""


def worker_count(workers: Workers) -> int:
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
    shared: Shared,
    tasks: Iterable[Task],
    workers: Workers = None,
) -> Iterator[Outcome]:
    """Yield `function(shared, task)` for each task, in order."""
    count = worker_count(workers)
    if count == 1:
        yield from (function(shared, task) for task in tasks)
        return
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        count, initializer=setattr, initargs=(_thread, "abandoned", abandoned)
    )
    running: deque[Future[Outcome]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(function, shared, task))
            if len(running) > 2 * count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)

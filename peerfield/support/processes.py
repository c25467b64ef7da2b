"""Processes for work that holds the GIL. Those of loky need no `__main__` guard in a script."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from peerfield.support.errors import PeerfieldError

SECONDS_TO_START = 3.0
"""For a process to import the libraries and load the kernels."""

_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
# loky would take the memory of the libraries that a task imports for a leak, and start over.
_NO_RESTARTS = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
_SECONDS_BETWEEN_CHECKS = 1


@contextmanager
def process_pool(count: int) -> Iterator[Executor]:
    """Each process has one BLAS thread and ignores Ctrl-C. All end when the block does."""
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        count,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env={**dict.fromkeys(_THREAD_LIMITS, "1"), **_NO_RESTARTS},
    )
    try:
        with _ignoring_interrupts():
            pool.submit(int)  # The first task starts all processes.
        yield _WithoutCancelling(pool, count)
    except BrokenExecutor:
        raise PeerfieldError(
            "a worker process died, perhaps for want of memory. Use fewer with --workers."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


class _WithoutCancelling(Executor):
    """When loky kills its workers, it trips over any task that was cancelled."""

    def __init__(self, pool: Executor, count: int) -> None:
        self._pool = pool
        self._max_workers = count  # Where `executors.capacity` looks.

    def submit(
        self, function: Callable[..., Any], /, *arguments: Any, **options: Any
    ) -> Future[Any]:
        running: Future[Any] = Future()
        running.set_running_or_notify_cancel()

        def pass_on(done: Future[Any]) -> None:
            if error := done.exception():
                running.set_exception(error)
            else:
                running.set_result(done.result())

        self._pool.submit(function, *arguments, **options).add_done_callback(pass_on)
        return running


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """Processes inherit this, so that Ctrl-C prints no tracebacks while they import."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    tqdm.set_lock(threading.RLock())  # Its own is a semaphore, which a killed process would leak.
    if os.getppid() == parent:  # On Windows a launcher may stand between them.
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_CHECKS)
    os._exit(1)

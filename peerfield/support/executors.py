"""Tasks on a user's own executor or Dask client. What all tasks share travels once."""

import os
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import cached_property
from typing import Any, Generic, TypeVar

import cloudpickle

from peerfield.support.errors import PeerfieldError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_Content = TypeVar("_Content", covariant=True)

_MOST_CACHED = 4  # Shared inputs that one worker keeps unpickled.
_SECONDS_TO_CONNECT = 10
_SECONDS_FOR_A_WORKER = 60


class SharedInput(Generic[_Content]):
    """The input that many tasks share. Keep it for as long as tasks may follow.

    It goes with each of `long_tasks`, or workers would idle until they are found to lack it.
    """

    def __init__(self, content: _Content, long_tasks: bool = False) -> None:
        self.content = content
        self.long_tasks = long_tasks
        self.key = f"peerfield-{uuid.uuid4().hex}"
        self.on_cluster: Future[bytes] | None = None  # Dask hands a task the future's result.

    @cached_property
    def pickled(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.content))
        except (pickle.PicklingError, TypeError) as error:
            raise PeerfieldError(
                f"the simulator cannot be sent to a worker ({error}). Give `workers` a number."
            ) from None


class _WorkerCache(threading.local):
    """One for each thread, since users' simulators may not be safe to share."""

    def __init__(self) -> None:
        self.by_key: dict[str, Any] = {}


_cache = _WorkerCache()


class _CacheMiss:
    """A worker's answer when it lacks the shared input."""


def _run_on_worker(
    function: Callable[[Shared, Task], Outcome], key: str, pickled: bytes | None, task: Task
) -> Outcome | _CacheMiss:
    cached = _cache.by_key
    if key not in cached:
        if pickled is None:
            return _CacheMiss()
        if len(cached) >= _MOST_CACHED:
            oldest = next(iter(cached))
            del cached[oldest]
        cached[key] = pickle.loads(pickled)
    return function(cached[key], task)


def _is_dask(executor: object) -> bool:
    return hasattr(executor, "scheduler_info")


def capacity(executor: Any) -> int:
    """How many tasks an executor or a Dask client runs at once."""
    if _is_dask(executor):
        return max(int(sum(executor.nthreads().values())), 1)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


class RemoteTask(Generic[Shared, Task, Outcome]):
    """One task under way, with a future's `result` and `cancel`.

    An executor gets the task without the shared input, which follows only if the worker lacks it.
    """

    def __init__(
        self,
        executor: Executor,
        function: Callable[[Shared, Task], Outcome],
        shared: SharedInput[Shared],
        task: Task,
    ) -> None:
        self._executor = executor
        self._function = function
        self._shared = shared
        self._task = task
        if _is_dask(executor) and shared.on_cluster is None:
            shared.on_cluster = _upload(executor, shared)
        if shared.long_tasks and not _is_dask(executor):
            self._future = self._submit(shared.pickled)
        else:
            self._future = self._submit(shared.on_cluster)

    def _submit(self, pickled: bytes | Future[bytes] | None) -> Future[Outcome | _CacheMiss]:
        submit: Callable[..., Future[Outcome | _CacheMiss]] = self._executor.submit
        options = {"pure": False} if _is_dask(self._executor) else {}
        return submit(
            _run_on_worker, self._function, self._shared.key, pickled, self._task, **options
        )

    def result(self) -> Outcome:
        outcome = self._future.result()
        if isinstance(outcome, _CacheMiss):
            # Since this task was sent, an earlier one may have brought its worker the input.
            self._future = self._submit(None)
            outcome = self._future.result()
        if isinstance(outcome, _CacheMiss):
            self._future = self._submit(self._shared.pickled)
            outcome = self._future.result()
        assert not isinstance(outcome, _CacheMiss)
        return outcome

    def cancel(self) -> None:
        self._future.cancel()


def _upload(client: Any, shared: SharedInput[Shared]) -> Future[bytes]:
    """As a Dask task's result, which unlike scattered data is made again when its worker dies."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        uploaded: Future[bytes] = client.submit(bytes, shared.pickled, key=shared.key)
    return uploaded


def connect(address: str) -> Any:
    """A client of the Dask scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise PeerfieldError(
            "a scheduler needs the extra cluster. In Peerfield's folder, run: pip install "
            '".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise PeerfieldError(
            f"no Dask scheduler answers at {address}. Start one, as in docs/clusters.md."
        ) from None
    try:
        client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
    except TimeoutError:
        client.close()
        raise PeerfieldError(f"the scheduler at {address} has no workers. Start some.") from None
    return client

"""Tasks on a user's own executor or Dask client. What all tasks share travels once."""

import os
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import cloudpickle

from peerfield.support.errors import PeerfieldError

_KEPT_PARCELS = 4
_opened = threading.local()  # By thread, since users' simulators may not be safe to share.


class Parcel:
    """What many tasks share. Keep it for as long as tasks may follow."""

    def __init__(self, content: Any) -> None:
        self.content, self.token = content, f"peerfield-{uuid.uuid4().hex}"
        self.on_cluster: Any = None

    @cached_property
    def packed(self) -> bytes:
        try:
            return bytes(cloudpickle.dumps(self.content))
        except (pickle.PicklingError, TypeError) as error:
            raise PeerfieldError(
                f"the simulator cannot be sent to a worker ({error}). Give `workers` a number."
            ) from None


class _NotHere:
    """A worker's answer when it lacks the parcel."""


def _perform(function: Callable[[Any, Any], Any], token: str, packed: Any, task: Any) -> Any:
    opened = vars(_opened).setdefault("parcels", {})
    if token not in opened:
        if packed is None:
            return _NotHere()
        if len(opened) >= _KEPT_PARCELS:
            del opened[next(iter(opened))]
        opened[token] = pickle.loads(packed)
    return function(opened[token], task)


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


def capacity(executor: Any) -> int:
    if _is_dask(executor):
        return max(int(sum(executor.nthreads().values())), 1)
    return int(getattr(executor, "_max_workers", None) or os.cpu_count() or 1)


class Errand:
    """One task under way, with a future's `result` and `cancel`."""

    def __init__(
        self, executor: Any, function: Callable[[Any, Any], Any], parcel: Parcel, task: Any
    ) -> None:
        self._executor, self._function, self._parcel, self._task = executor, function, parcel, task
        if _is_dask(executor) and parcel.on_cluster is None:
            # Unlike scattered data, a task's result is made again when its worker dies.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                parcel.on_cluster = executor.submit(bytes, parcel.packed, key=parcel.token)
        self._submit(parcel.on_cluster)

    def _submit(self, packed: Any) -> None:
        extra = {"pure": False} if _is_dask(self._executor) else {}
        self._future = self._executor.submit(
            _perform, self._function, self._parcel.token, packed, self._task, **extra
        )

    def result(self) -> Any:
        # Since this task was sent, an earlier one may have brought its worker the parcel.
        for with_parcel in (False, True):
            if not isinstance(outcome := self._future.result(), _NotHere):
                return outcome
            self._submit(self._parcel.packed if with_parcel else None)
        return self._future.result()

    def cancel(self) -> None:
        self._future.cancel()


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
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise PeerfieldError(
            f"no Dask scheduler answers at {address}. Start one, as in docs/clusters.md."
        ) from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise PeerfieldError(f"the scheduler at {address} has no workers. Start some.") from None
    return client

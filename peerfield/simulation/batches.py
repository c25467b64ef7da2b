"""Running many rows of any Simulator, in chunks, on all cores."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from peerfield.core.event_log import too_many_logged
from peerfield.core.foreign import as_simulator
from peerfield.core.protocols import Batch, Simulator
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.executors import SharedInput
from peerfield.support.progress import listening, progress_bar
from peerfield.support.workers import Workers, is_executor, local, run_tasks, worker_count

_CHUNK_SECONDS = 0.1  # Long enough to hide the cost of a call, short enough to share out evenly.
_LARGEST_CHUNK = 2048  # Beyond this, a chunk's arrays no longer fit in a core's cache.
_WORTH_THREADS = 2e-3  # Seconds of work.
_WORTH_SENDING = 0.05  # Seconds of work, to an executor.
_SHORTEST_ROW = 1e-8  # Seconds, for a clock that did not tick.


class _Chunk(NamedTuple):
    first_row: int
    rows: Mapping[str, Floats]
    times: Floats
    seeds: Integers
    bar: Any
    """None in another process."""


class Batcher:
    """Learns how long a row takes, and sizes its chunks by that. Results never depend on it."""

    def __init__(self, simulator: Simulator, workers: Workers = None) -> None:
        self.simulator = as_simulator(simulator)
        self.workers = workers
        worker_count(workers)  # Refuses a bad number before any work.
        self._seconds_a_row = self.simulator.seconds_a_row
        self._shared = SharedInput(self.simulator)

    def __reduce__(self) -> tuple[Any, ...]:
        return Batcher, (self.simulator, local(self.workers))

    def simulate(
        self, rows: Mapping[str, Floats], times: Floats, seeds: Integers, bar: Any = None
    ) -> Batch:
        count = len(seeds)
        workers = self._workers_for(count)
        remote = is_executor(workers)

        def chunks() -> Iterator[_Chunk]:
            for part in self._slices(count, worker_count(workers)):
                some = {name: values[part] for name, values in rows.items()}
                yield _Chunk(part.start, some, times, seeds[part], None if remote else bar)

        whole: Batch | None = None
        logged = 0
        for first_row, batch, seconds in run_tasks(
            _simulate_chunk, self._shared, chunks(), workers
        ):
            logged += sum(map(len, batch.events.values()))
            # A chunk may notice first. The message must not depend on how the rows were cut.
            if logged > limits.LOGGED_EVENTS or too_many_logged() in batch.failures.values():
                raise PeerfieldError(too_many_logged())
            size = len(next(iter(batch.values.values())))
            if remote and bar is not None:
                bar.update(size)
            self._seconds_a_row = max(seconds / size, _SHORTEST_ROW)
            if size == count:
                whole = batch
            else:
                whole = whole or _empty_like(batch, count)
                _place(whole, batch, first_row)
        assert whole is not None
        return whole

    def _workers_for(self, count: int) -> Workers:
        """The user's workers if sharing out so many rows pays, and otherwise this thread."""
        seconds = count * self._seconds_a_row
        if is_executor(self.workers):
            pays = seconds >= _WORTH_SENDING
        else:  # Users' code may not be safe on threads, and gains nothing from them.
            pays = seconds >= _WORTH_THREADS and self.simulator.releases_gil
        return self.workers if pays and count > 1 else 1

    def _slices(self, count: int, cores: int) -> Iterator[slice]:
        """Each is cut when it is asked for, by what the rows so far have taken."""
        start = 0
        while start < count:
            size = min(_CHUNK_SECONDS / self._seconds_a_row, _LARGEST_CHUNK, count)
            if cores > 1:  # Chunks shrink towards the end, so that the cores finish together.
                smallest = 0.1 * _CHUNK_SECONDS / self._seconds_a_row
                size = min(size, max((count - start) / (2 * cores), smallest))
            stop = start + math.ceil(size)
            yield slice(start, stop)
            start = stop


def _simulate_chunk(simulator: Simulator, chunk: _Chunk) -> tuple[int, Batch, float]:
    """The chunk's first row, its runs, and the seconds that they took."""
    began = time.perf_counter()
    with listening(chunk.bar, len(chunk.seeds)):
        batch = simulator.simulate(chunk.rows, chunk.times, chunk.seeds)
    return chunk.first_row, batch, time.perf_counter() - began


def _empty_like(batch: Batch, count: int) -> Batch:
    # One large block gets huge pages from the system, which are far quicker to fill.
    width = next(iter(batch.values.values())).shape[1]
    *arrays, total = np.empty((len(batch.values) + 1, count, width))
    values = dict(zip(batch.values, arrays, strict=True))
    return Batch(values, None if batch.total is None else total)


def _place(whole: Batch, part: Batch, at: int) -> None:
    for name, array in part.values.items():
        whole.values[name][at : at + len(array)] = array
    if whole.total is not None and part.total is not None:
        whole.total[at : at + len(part.total)] = part.total
    whole.failures.update({at + row: why for row, why in part.failures.items()})
    whole.switches.update({at + row: made for row, made in part.switches.items()})
    whole.events.update({at + row: log for row, log in part.events.items()})


def simulate_all(
    simulator: Simulator,
    rows: Mapping[str, Floats],
    times: Floats,
    seeds: Integers,
    workers: Workers,
    what: str,
) -> Batch:
    """One batch, with a progress bar."""
    with progress_bar(what, len(seeds)) as bar:
        return Batcher(simulator, workers).simulate(rows, times, seeds, bar)

"""Running many rows of any Simulator, in chunks, on all cores."""

import math
import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from peerfield.core.foreign import as_simulator
from peerfield.core.protocols import Batch, Simulator
from peerfield.meanfield.ode import OdeSimulator
from peerfield.support.arrays import Floats, Integers
from peerfield.support.executors import Parcel
from peerfield.support.progress import listening, progress_bar
from peerfield.support.workers import Workers, is_executor, local, run_tasks, worker_count

_CHUNK_SECONDS = 0.1  # Long enough to hide the cost of a call, short enough to share out evenly.
_LARGEST_CHUNK = 2048  # Beyond this, a chunk's arrays no longer fit in a core's cache.

_Chunk = tuple[int, Mapping[str, Floats], Floats, Integers, Any]


class Batcher:
    """Learns how long a row takes, and sizes its chunks by that. Results never depend on it."""

    def __init__(self, simulator: Simulator, workers: Workers = None) -> None:
        self.simulator, self.workers = as_simulator(simulator), workers
        worker_count(workers)  # Refuses a bad number before any work.
        self._seconds_a_row = 1e-5 if type(simulator) is OdeSimulator else 1.0
        self._parcel = Parcel(self.simulator)

    def __reduce__(self) -> tuple[Any, ...]:
        return Batcher, (self.simulator, local(self.workers))

    def simulate(
        self, rows: Mapping[str, Floats], times: Floats, seeds: Integers, bar: Any = None
    ) -> Batch:
        count, away = len(seeds), is_executor(self.workers)
        # Users' code may not be safe on threads, and gains nothing from them.
        shared_out = (
            count > 1
            and count * self._seconds_a_row >= (0.05 if away else 2e-3)
            and (away or self.simulator.releases_gil)
        )
        cores, away = worker_count(self.workers if shared_out else 1), away and shared_out

        def chunks() -> Iterator[_Chunk]:
            at = 0
            while at < count:
                # Chunks shrink towards the end, so that the cores finish together.
                fair = (
                    count
                    if cores == 1
                    else max((count - at) / (2 * cores), 0.1 * _CHUNK_SECONDS / self._seconds_a_row)
                )
                part = slice(
                    at,
                    at + math.ceil(min(_CHUNK_SECONDS / self._seconds_a_row, _LARGEST_CHUNK, fair)),
                )
                yield (
                    at,
                    {name: values[part] for name, values in rows.items()},
                    times,
                    seeds[part],
                    None if away else bar,
                )
                at = part.stop

        whole: Batch | None = None
        for at, batch, seconds in run_tasks(
            _simulate_chunk,
            self._parcel,
            chunks(),
            self.workers if shared_out else 1,
        ):
            size = len(next(iter(batch.values.values())))
            if away and bar is not None:
                bar.update(size)
            self._seconds_a_row = max(seconds / size, 1e-8)
            whole = (
                batch if size == count else _place(whole or _empty_like(batch, count), batch, at)
            )
        assert whole is not None
        return whole


def _simulate_chunk(simulator: Simulator, chunk: _Chunk) -> tuple[int, Batch, float]:
    at, rows, times, seeds, bar = chunk
    began = time.perf_counter()
    with listening(bar, len(seeds)):
        batch = simulator.simulate(rows, times, seeds)
    return at, batch, time.perf_counter() - began


def _empty_like(batch: Batch, count: int) -> Batch:
    # One large block gets huge pages from the system, which are far quicker to fill.
    width = next(iter(batch.values.values())).shape[1]
    *arrays, total = np.empty((len(batch.values) + 1, count, width))
    return Batch(
        dict(zip(batch.values, arrays, strict=True)), None if batch.total is None else total
    )


def _place(whole: Batch, part: Batch, at: int) -> Batch:
    for name, array in part.values.items():
        whole.values[name][at : at + len(array)] = array
    if whole.total is not None and part.total is not None:
        whole.total[at : at + len(part.total)] = part.total
    whole.failures.update({at + row: why for row, why in part.failures.items()})
    whole.switches.update({at + row: made for row, made in part.switches.items()})
    return whole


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

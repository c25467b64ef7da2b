"""Running many rows of any Simulator, in chunks, on all cores."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.model.protocols import Batch, Floats, Integers, Simulator
from peerfield.support.progress import listening, progress_bar
from peerfield.support.workers import Workers, run_tasks, worker_count

_CHUNK_SECONDS = 0.02  # Long enough to hide the cost of a call, short enough to share out evenly.
_LARGEST_CHUNK = 2048  # Beyond this, a chunk's arrays no longer fit in a core's cache.

_Chunk = tuple[Mapping[str, Floats], Floats, Integers, Any]


class Batcher:
    """Learns how long a row takes, and sizes its chunks by that. Results never depend on it."""

    def __init__(self, simulator: Simulator, workers: Workers = None) -> None:
        self.simulator, self.workers = simulator, workers
        self._seconds_a_row: float | None = None

    def simulate(
        self, rows: Mapping[str, Floats], times: Floats, seeds: Integers, bar: Any = None
    ) -> Batch:
        count, cores = len(seeds), worker_count(self.workers)
        guess = self._seconds_a_row or (1.0 if self.simulator.random else 1e-5)
        # Users' code may not be safe on threads, and gains nothing from them.
        if count * guess < 2e-3 or not getattr(self.simulator, "releases_gil", False):
            cores = 1
        size = max(
            min(int(_CHUNK_SECONDS / guess), _LARGEST_CHUNK, math.ceil(count / cores)),
            math.ceil(count / 5000),
            1,
        )
        if self._seconds_a_row is None and self.simulator.random:
            size = max(size, count // (50 * cores))
        starts = range(0, count, size)
        chunks = (
            (
                {name: values[at : at + size] for name, values in rows.items()},
                times,
                seeds[at : at + size],
                bar,
            )
            for at in starts
        )
        outcomes = run_tasks(
            _simulate_chunk,
            self.simulator,
            chunks,
            self.workers if cores > 1 and size < count else 1,
        )
        whole: Batch | None = None
        fastest = math.inf
        for at, (batch, seconds) in zip(starts, outcomes, strict=True):
            fastest = min(fastest, seconds)
            whole = (
                batch if size >= count else _place(whole or _empty_like(batch, count), batch, at)
            )
        self._seconds_a_row = fastest
        assert whole is not None
        return whole


def _simulate_chunk(simulator: Simulator, chunk: _Chunk) -> tuple[Batch, float]:
    rows, times, seeds, bar = chunk
    began = time.perf_counter()
    with listening(bar, len(seeds)):
        batch = simulator.simulate(rows, times, seeds)
    return batch, (time.perf_counter() - began) / len(seeds)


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

"""Timing contestants side by side, and checking that they agree."""

import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats


class Timing(NamedTuple):
    first: float
    """The first call, which includes any compiling or loading."""
    median: float
    answers: list[Any]


def race(contestants: Mapping[str, Callable[[int], Any]], rounds: int) -> dict[str, Timing]:
    """Call each with the seeds 0, 1, ... in turn, so that all meet the same noise."""
    seconds: dict[str, list[float]] = {name: [] for name in contestants}
    answers: dict[str, list[Any]] = {name: [] for name in contestants}
    for seed in range(rounds + 1):
        for name, contestant in contestants.items():
            began = time.perf_counter()
            answers[name].append(contestant(seed))
            seconds[name].append(time.perf_counter() - began)
    timings = {}
    for name, (first, *later) in seconds.items():
        timings[name] = Timing(first, statistics.median(later), answers[name])
    return timings


def print_table(title: str, timings: Mapping[str, Timing], remarks: Mapping[str, str]) -> None:
    """The first contestant is ours, and the ratios are to it."""
    ours = next(iter(timings.values())).median
    print(f"\n{title}\n{'':28}{'first (s)':>10}{'median (s)':>12}{'ratio':>8}")
    for name, timing in timings.items():
        figures = f"{timing.first:10.3g}{timing.median:12.3g}{timing.median / ours:8.1f}"
        print(f"{name:28}{figures}  {remarks.get(name, '')}", flush=True)


def require_same_mean(name: str, ours: Sequence[float], theirs: Sequence[float]) -> None:
    if stats.ttest_ind(ours, theirs).pvalue < 1e-4:
        raise SystemExit(f"{name} disagrees: {np.mean(theirs):.5g} against our {np.mean(ours):.5g}")

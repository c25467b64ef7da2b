"""Greedy selection (Kempe, Kleinberg and Tardos 2003), and the fresh runs that judge it.

Each pick is a race by successive halving (Karnin, Koren and Somekh 2013): all candidates make the
same few runs, the worse half drops out, and the runs are doubled, until one is left.
"""

import math
from collections.abc import Iterator

import numpy as np

from peerfield.agents.compiled.chosen_starts import Starts, Trial, outcomes
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.executors import SharedInput
from peerfield.support.progress import ProgressBar
from peerfield.support.workers import Workers, run_tasks

_FEWEST_RUNS = 8  # On which anyone is dropped.
_PERSONS_A_TASK = 100_000  # Over all its runs: some hundredths of a second.


def rounds(candidates: int, replicates: int) -> list[tuple[int, int]]:
    """For each round of a race: how many are in it, and how many runs they have made by its end."""
    fields = []
    while candidates > 1:
        fields.append(candidates)
        candidates = math.ceil(candidates / 2)
    least = min(_FEWEST_RUNS, replicates)
    return [
        (field, max(replicates >> (len(fields) - 1 - index), least))
        for index, field in enumerate(fields)
    ]


def runs_in_search(candidates: int, count: int, replicates: int) -> int:
    total = 0
    for pick in range(count):
        made = 0
        for field, runs in rounds(candidates - pick, replicates):
            total += field * (runs - made)
            made = runs
    return total


class Search:
    """Makes the runs of one trial. No number depends on the workers."""

    def __init__(
        self, trial: Trial, replicates: int, seed: int, workers: Workers, bar: ProgressBar
    ) -> None:
        self._shared = SharedInput(trial)
        self._runs_a_task = max(_PERSONS_A_TASK // trial.simulator.persons, 1)
        self._replicates = replicates
        self._seed = seed
        self._workers = workers
        self._bar = bar
        self.blind_picks: list[int] = []
        """Those, from 1, at which every candidate did exactly as well as every other."""

    def choose(self, candidates: Integers, count: int, sign: float) -> Integers:
        """Those who raise `sign` times the variable most. Of equals, the earlier is taken."""
        chosen = np.empty(0, np.int64)
        for _ in range(count):
            best = self._race(chosen, candidates, sign)
            chosen = np.append(chosen, best)
            candidates = candidates[candidates != best]
        return chosen

    def _race(self, chosen: Integers, field: Integers, sign: float) -> int:
        pick = len(chosen)
        run_seeds = seeds.spawn(self._seed, "seed search", self._replicates, pick)
        totals = np.zeros(len(field))
        made = 0
        is_blind = len(field) > 1
        for size, runs in rounds(len(field), self._replicates):
            sets = np.column_stack([np.tile(chosen, (size, 1)), field])
            found = self._outcomes(sets, run_seeds[made:runs], size)
            totals += sign * found.reshape(-1, size).sum(axis=0)
            made = runs
            is_blind = is_blind and not np.ptp(totals)
            better = np.sort(np.argsort(-totals, kind="stable")[: math.ceil(size / 2)])
            field = field[better]
            totals = totals[better]
        if is_blind:
            self.blind_picks.append(pick + 1)
        return int(field[0])

    def judge(self, sets: Integers) -> Floats:
        """Fresh runs: each with the next of the `sets`, and with the same seeds at every call."""
        return self._outcomes(sets, seeds.spawn(self._seed, "seeds judged", self._replicates), 1)

    def _outcomes(self, sets: Integers, run_seeds: Integers, each: int) -> Floats:
        """Every seed serves `each` runs in a row, and the runs take the `sets` in turn."""
        count = len(run_seeds) * each

        def tasks() -> Iterator[Starts]:
            for first in range(0, count, self._runs_a_task):
                runs = np.arange(first, min(first + self._runs_a_task, count))
                yield Starts(sets[runs % len(sets)], run_seeds[runs // each])

        parts = [np.empty(0)]
        workers = self._workers if count > self._runs_a_task else 1
        for part in run_tasks(outcomes, self._shared, tasks(), workers):
            parts.append(part)
            self._bar.update(len(part))
        return np.concatenate(parts)

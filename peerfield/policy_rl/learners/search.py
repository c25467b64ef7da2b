"""The best constant action and the best fixed schedule, by separable CMA-ES on common
populations.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from cmaes import SepCMA

from peerfield.policy_rl.episodes import Episodes, following, play
from peerfield.policy_rl.task import Task
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.executors import Parcel
from peerfield.support.workers import is_executor, run_tasks, worker_count

_MOST_KNOTS = 12  # A longer schedule is interpolated between this many actions.


class Found(NamedTuple):
    schedule: Floats
    """An action for each period."""
    curve: list[tuple[int, float]]
    """Episodes played, and the mean score of the candidates then."""


def _actions(genes: Floats) -> Floats:
    """Genes reach beyond both ends, so that all or nothing is easy to hit; the square gives small
    levels room.
    """
    return np.asarray(np.clip(genes, 0, 1) ** 2)


def _last_ledger(episodes: Episodes, part: tuple[Floats, Integers]) -> dict[str, Floats]:
    schedules, populations = part
    return play(episodes, following(schedules), populations)[-1]


class Search:
    def __init__(
        self, task: Task, seed: int, checkpoint: Checkpoint, spending_penalty: float, bar: Any
    ) -> None:
        self._task, self._seed, self._checkpoint, self._penalty, self._bar = (
            task,
            seed,
            checkpoint,
            spending_penalty,
            bar,
        )
        self._episodes = Parcel(Episodes(task))

    def scores(self, schedules: Floats, populations: Integers) -> Floats:
        """Each schedule's mean score on the same populations."""
        which, everyone = (
            np.repeat(np.arange(len(schedules)), len(populations)),
            np.tile(populations, len(schedules)),
        )
        size, workers = self._task.most_at_once, self._task.workers
        if away := is_executor(workers):
            size = min(size, math.ceil(len(which) / worker_count(workers)))
        parts = (
            (schedules[which[at : at + size]], everyone[at : at + size])
            for at in range(0, len(which), size)
        )
        ledgers = run_tasks(_last_ledger, self._episodes, parts, workers if away else 1)
        results = [last["objective"] - self._penalty * last["total_spent"] for last in ledgers]
        return np.asarray(np.concatenate(results).reshape(len(schedules), -1).mean(axis=1))

    def evolve(
        self, name: str, start: Floats, spread: float, episodes: int
    ) -> tuple[Floats, list[tuple[int, float]]]:
        """The genes for each knot, and the learning curve. Each generation meets new
        populations.
        """
        size = 8 + start.size
        generations = max(min(episodes // size, 15 + 4 * start.size), 1)
        # Later generations differ by less, so they need more populations to tell them apart.
        growth = (
            np.linspace(0.3, 1.7, generations) * episodes / (size * generations) * self._task.random
        )
        counts = np.maximum(growth.round(), 1).astype(int)
        bounds = np.tile([-0.3, 1.3], (max(start.size, 2), 1))
        optimiser = SepCMA(
            np.resize(start, len(bounds)),
            spread,
            bounds,
            seed=int(seeds.spawn(self._seed, name, 1)[0] % 2**32),
            population_size=size,
        )
        # Telling it the stored scores again brings it to exactly where it was.
        history = list(self._checkpoint.get(name).get("scores", []))
        for generation in range(generations):
            genes = np.array([optimiser.ask() for _ in range(size)])
            if generation == len(history):
                populations = seeds.spawn(
                    self._seed, f"{name} populations", counts[generation], generation
                )
                history.append(
                    self.scores(
                        self.schedules(genes[:, : start.size].reshape(size, *start.shape)),
                        populations,
                    )
                )
                self._checkpoint.put(name, {"scores": history})
            optimiser.tell(list(zip(genes, -history[generation], strict=True)))
            self._bar.update(episodes * counts[generation] / counts.sum())
        curve = [
            (int(size * counts[: index + 1].sum()), float(scores.mean()))
            for index, scores in enumerate(history)
        ]
        return np.reshape(
            np.mean([optimiser.ask() for _ in range(2000)], axis=0)[: start.size], start.shape
        ), curve

    def schedules(self, genes: Floats) -> Floats:
        """From candidate, knot and gene to candidate, period and action."""
        knots, periods = genes.shape[1], self._task.periods
        position = np.linspace(0, knots - 1, periods)[:, None]
        return _actions(np.maximum(1 - np.abs(position - np.arange(knots)), 0) @ genes)

    def best_of(self, name: str, options: list[Floats], episodes: int) -> int:
        populations = seeds.spawn(
            self._seed,
            f"{name} choice",
            max(episodes // len(options), 1) if self._task.random else 1,
        )
        self._bar.update(episodes)
        return int(
            self.scores(
                np.array([self.schedules(genes[None])[0] for genes in options]), populations
            ).argmax()
        )


def find_baselines(search: Search, task: Task, episodes: int) -> tuple[Found, Found]:
    """The constant policy and the schedule, within about so many episodes."""
    width, knots = len(task.action_names), min(task.periods, _MOST_KNOTS)
    # Putting all the money on one lever is often best, and a search from the middle can miss it.
    corners = [
        np.r_[np.eye(task.parts)[part], np.full(width - task.parts, level)][None]
        for part in range(task.parts)
        for level in (0, 0.3, 1)
    ]
    first = corners[search.best_of("corner", corners, episodes // 50)]
    evolved, constant_curve = search.evolve("constant", (first + 0.5) / 2, 0.25, episodes // 10)
    constant = [first, evolved][search.best_of("constant", [first, evolved], episodes // 100)]
    start = np.tile((np.clip(constant, 0, 1) + 0.5) / 2, (knots, 1))
    evolved, curve = search.evolve("schedule", start, 0.25, episodes * 86 // 100)
    schedule = [constant, evolved][search.best_of("schedule", [constant, evolved], episodes // 100)]
    return Found(search.schedules(constant[None])[0], constant_curve), Found(
        search.schedules(schedule[None])[0], curve
    )

"""The best constant action and the best fixed schedule, by separable CMA-ES (Ros and Hansen, 2008).

A candidate is an array of *genes*, by knot and by number of the action. Its schedule interpolates
between the knots, so a constant action has one. The candidates of a generation play episodes with
the same seeds (common random numbers).

A schedule has many local optima, such as to do the right things a period early. So a long search is
made twice: with all the knots at once, and with a few knots that are then refined.
"""

import math
from typing import NamedTuple

import numpy as np
from cmaes import SepCMA

from peerfield.policy_rl.episode_batch import schedule_player
from peerfield.policy_rl.learners.arena import Arena, Trial
from peerfield.policy_rl.learners.curve import CurvePoint, end_to_end
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.progress import ProgressBar

_MOST_KNOTS = 12
_COARSE_KNOTS = 4
_GENE_BOUNDS = (-0.3, 1.3)  # Beyond both ends of an action, so that all or nothing is easy to hit.
_INITIAL_STEP_SIZE = 0.25
_REFINING_STEP_SIZE = 0.15
_FEWEST_DIMENSIONS = 2  # What the package cmaes accepts.
_SAMPLES_FOR_THE_MEAN = 2000
_CORNER_GENES = (0, 0.3, 1)  # For the strengths: off, weak and full.

# A generation's size, and the most generations, grow with the number of genes.
_BASE_CANDIDATES = 8
_BASE_GENERATIONS = 15
_GENERATIONS_A_GENE = 4

# Later generations differ by less, so they need more episodes to tell their candidates apart.
_FIRST_GENERATION_WEIGHT = 0.3
_LAST_GENERATION_WEIGHT = 1.7

# How the episodes are shared out, in per cent. There are two choices.
_PERCENT_FOR_CORNERS = 2
_PERCENT_FOR_CONSTANT = 10
_PERCENT_FOR_SCHEDULE = 86
_PERCENT_FOR_A_CHOICE = 1
_PERCENT_FOR_LATE_STARTS = 20  # On top of the others, whose shares released checkpoints rely on.
_EPISODES_FOR_TWO_SEARCHES = 100_000
_SHARES_OF_TWO_SEARCHES = (0.4, 0.15, 0.45)  # All the knots at once; a few; their refinement.
_MOST_LATE_STARTS = 24  # For each lever.
_KEPT_IN_A_HEAT = 4  # One in so many.


class Baseline(NamedTuple):
    schedule: Floats
    """An action for each period."""
    curve: list[CurvePoint]
    """The candidates' mean score in each generation."""


class ScheduleSearch:
    def __init__(self, arena: Arena, seed: int, checkpoint: Checkpoint, bar: ProgressBar) -> None:
        self._arena = arena
        self._task = arena.task
        self._seed = seed
        self._checkpoint = checkpoint
        self._bar = bar

    def find_baselines(self, episodes: int) -> tuple[Baseline, Baseline]:
        """The best constant action and the best schedule, within about so many episodes."""
        for_corners = episodes * _PERCENT_FOR_CORNERS // 100
        for_constant = episodes * _PERCENT_FOR_CONSTANT // 100
        for_schedule = episodes * _PERCENT_FOR_SCHEDULE // 100
        for_a_choice = episodes * _PERCENT_FOR_A_CHOICE // 100
        for_late_starts = episodes * _PERCENT_FOR_LATE_STARTS // 100

        corner = self._best_of("corner", self._corners(), for_corners)
        evolved, constant_curve = self._evolve("constant", _halfway_in(corner), for_constant)
        constant = self._best_of("constant", [corner, evolved], for_a_choice)

        schedules, varying_curve = self._evolve_schedules(_halfway_in(constant), for_schedule)
        varying = self._best_of("schedule", [constant, *schedules], for_a_choice)
        best = self._against_late_starts(self._schedule(varying), for_late_starts)
        return (
            Baseline(self._schedule(constant), constant_curve),
            Baseline(best, varying_curve),
        )

    def _evolve_schedules(
        self, constant: Floats, episodes: int
    ) -> tuple[list[Floats], list[CurvePoint]]:
        """The genes that each search arrives at, and their learning curves end to end."""
        knots = min(self._task.periods, _MOST_KNOTS)
        steady = np.tile(constant, (knots, 1))
        if episodes < _EPISODES_FOR_TWO_SEARCHES or knots <= _COARSE_KNOTS:
            genes, curve = self._evolve("schedule", steady, episodes)
            return [genes], curve
        at_once, for_coarse, for_fine = (int(share * episodes) for share in _SHARES_OF_TWO_SEARCHES)
        genes, curve = self._evolve("schedule", steady, at_once)
        coarse, coarse_curve = self._evolve("coarse", steady[:_COARSE_KNOTS], for_coarse)
        start = interpolation(_COARSE_KNOTS, knots) @ coarse
        fine, fine_curve = self._evolve("fine", start, for_fine, _REFINING_STEP_SIZE)
        return [genes, fine], end_to_end([curve, coarse_curve, fine_curve])

    def _corners(self) -> list[Floats]:
        """All the money on one lever is often best, and a search from the middle can miss it."""
        corners = []
        for split in np.eye(self._task.split_size):
            for gene in _CORNER_GENES:
                strengths = np.full(len(self._task.adjustable), gene)
                corners.append(np.concatenate([split, strengths])[None])
        return corners

    def _against_late_starts(self, schedule: Floats, episodes: int) -> Floats:
        """Saving up, to spend all on one lever from some period on, is too abrupt for the knots."""
        task = self._task
        firsts = np.unique(np.linspace(0, task.periods - 1, _MOST_LATE_STARTS).round().astype(int))
        late = []
        for split in np.eye(task.split_size)[:-1]:
            for first in firsts:
                late.append(np.tile(task.idle_action, (task.periods, 1)))
                late[-1][first:] = [*split, *np.ones(len(task.adjustable))]
        heats = math.ceil(math.log(max(len(late), 1), _KEPT_IN_A_HEAT)) + 1
        if not late or episodes < heats * len(late):
            return schedule
        # The schedule so far meets the last of them, so that it cannot lose a short heat by chance.
        rivals = np.array(late)
        for heat in range(heats):
            if heat == heats - 1:
                rivals = np.array([schedule, *rivals])
            count = max(episodes // (heats * len(rivals)), 1) if task.random else 1
            scores = self._scores(rivals, seeds.spawn(self._seed, "late starts", count, heat))
            order = np.argsort(-scores, kind="stable")
            rivals = rivals[order[: math.ceil(len(rivals) / _KEPT_IN_A_HEAT)]]
        return np.asarray(rivals[0])

    def _best_of(self, stage: str, candidates: list[Floats], episodes: int) -> Floats:
        count = max(episodes // len(candidates), 1) if self._task.random else 1
        episode_seeds = seeds.spawn(self._seed, f"{stage} choice", count)
        self._bar.update(episodes)
        schedules = np.array([self._schedule(genes) for genes in candidates])
        return candidates[int(self._scores(schedules, episode_seeds).argmax())]

    def _evolve(
        self, stage: str, start: Floats, episodes: int, step_size: float = _INITIAL_STEP_SIZE
    ) -> tuple[Floats, list[CurvePoint]]:
        """The genes that CMA-ES arrives at from `start`, and its learning curve."""
        candidates = _BASE_CANDIDATES + start.size
        counts = self._episodes_by_generation(episodes, candidates, start.size)
        dimensions = max(start.size, _FEWEST_DIMENSIONS)
        optimiser = SepCMA(
            np.resize(start, dimensions),
            step_size,
            np.tile(_GENE_BOUNDS, (dimensions, 1)),
            seed=int(seeds.spawn(self._seed, stage, 1)[0] % 2**32),
            population_size=candidates,
        )
        # Telling it the stored scores again brings it to exactly where it was.
        history = list(self._checkpoint.get(stage).get("scores", []))[: len(counts)]
        for generation, count in enumerate(counts):
            points = np.array([optimiser.ask() for _ in range(candidates)])
            if generation == len(history):
                genes = points[:, : start.size].reshape(candidates, *start.shape)
                episode_seeds = seeds.spawn(self._seed, f"{stage} populations", count, generation)
                history.append(self._scores(self._schedules(genes), episode_seeds))
                self._checkpoint.put(stage, {"scores": history})
            optimiser.tell(list(zip(points, -history[generation], strict=True)))
            self._bar.update(episodes * count / counts.sum())

        played = candidates * counts.cumsum()
        curve = [
            CurvePoint(int(played[generation]), float(scores.mean()))
            for generation, scores in enumerate(history)
        ]
        mean = np.mean([optimiser.ask() for _ in range(_SAMPLES_FOR_THE_MEAN)], axis=0)
        return np.reshape(mean[: start.size], start.shape), curve

    def _episodes_by_generation(self, episodes: int, candidates: int, genes: int) -> Integers:
        """For each generation, how many episodes each of its candidates plays."""
        most_generations = _BASE_GENERATIONS + _GENERATIONS_A_GENE * genes
        generations = max(min(episodes // candidates, most_generations), 1)
        if not self._task.random:
            return np.ones(generations, np.int64)
        weights = np.linspace(_FIRST_GENERATION_WEIGHT, _LAST_GENERATION_WEIGHT, generations)
        counts = weights * episodes / (candidates * generations)
        return np.asarray(np.maximum(counts.round(), 1), np.int64)

    def _schedules(self, genes: Floats) -> Floats:
        """From genes by candidate and knot, to actions by candidate and period."""
        by_period = interpolation(genes.shape[1], self._task.periods) @ genes
        # The square gives small values more of the genes' range.
        return np.asarray(np.clip(by_period, 0, 1) ** 2)

    def _schedule(self, genes: Floats) -> Floats:
        return np.asarray(self._schedules(genes[None])[0])

    def _scores(self, schedules: Floats, episode_seeds: Integers) -> Floats:
        """Each schedule's mean score, over episodes with the same seeds."""
        schedule_of = np.repeat(np.arange(len(schedules)), len(episode_seeds))
        seed_of = np.tile(episode_seeds, len(schedules))
        trials = (
            Trial(schedule_player(schedules[schedule_of[cut]]), seed_of[cut])
            for cut in self._arena.cuts(len(seed_of))
        )
        scores = self._arena.play(trials)
        return np.asarray(scores.reshape(len(schedules), -1).mean(axis=1))


def _halfway_in(genes: Floats) -> Floats:
    """A start for a search: between these genes and the middle of their range."""
    return np.asarray((np.clip(genes, 0, 1) + 0.5) / 2)


def interpolation(knots: int, points: int) -> Floats:
    """The matrix that takes values at evenly spaced knots to evenly spaced points, linearly."""
    position = np.linspace(0, knots - 1, points)[:, None]
    return np.asarray(np.maximum(1 - np.abs(position - np.arange(knots)), 0))

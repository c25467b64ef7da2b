"""The last step of a training: the learned policy against the baselines, on fresh episodes."""

from collections.abc import Sequence
from typing import NamedTuple

from peerfield.policy_rl.episode_batch import Player, schedule_player
from peerfield.policy_rl.learners.arena import Arena
from peerfield.policy_rl.neural_net import NeuralPolicy
from peerfield.support import seeds
from peerfield.support.arrays import Floats

_ROUNDING = 1e-9  # Relative. A lead this small does not make a policy better than a simpler one.


class Entrant(NamedTuple):
    name: str
    schedule: Floats | None = None
    weights: dict[str, Floats] | None = None


class Verdict(NamedTuple):
    winner: Entrant
    best_schedule: Floats
    """Of the entrants that do not react."""
    scores: dict[str, float]


def check(arena: Arena, entrants: Sequence[Entrant], episodes: int, seed: int) -> Verdict:
    """All play the same episodes. Of equals, the earlier wins. The first must be a schedule."""
    task = arena.task
    episode_seeds = seeds.spawn(seed, "checking", episodes if task.random else 1)

    def player(entrant: Entrant) -> Player:
        if entrant.weights is not None:
            return NeuralPolicy(entrant.weights, task.split_size, task.periods)
        assert entrant.schedule is not None
        return schedule_player(entrant.schedule)

    scores = [float(arena.scores(player(entrant), episode_seeds).mean()) for entrant in entrants]

    def best(indices: Sequence[int]) -> Entrant:
        highest = max(scores[index] for index in indices)
        least = highest - _ROUNDING * abs(highest)
        return next(entrants[index] for index in indices if scores[index] >= least)

    fixed = best([index for index, entrant in enumerate(entrants) if entrant.weights is None])
    assert fixed.schedule is not None
    by_name: dict[str, float] = {}
    for entrant, score in zip(entrants, scores, strict=True):
        by_name[entrant.name] = max(score, by_name.get(entrant.name, score))
    return Verdict(best(range(len(entrants))), fixed.schedule, by_name)

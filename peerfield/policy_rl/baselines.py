"""The policies that a learned one is compared with."""

import warnings
from weakref import WeakKeyDictionary

from peerfield.policy_rl.control import optimal_control
from peerfield.policy_rl.episode_batch import EpisodeBatch, Player, schedule_player
from peerfield.policy_rl.exact.scope import NoExactSolution
from peerfield.policy_rl.exact.solver import solve
from peerfield.policy_rl.policy import Policy
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, PeerfieldWarning

_optimal_schedules: WeakKeyDictionary[PolicyTask, Floats | None] = WeakKeyDictionary()


def baseline_players(policy: Policy, task: PolicyTask, seed: int) -> dict[str, Player]:
    rng = seeds.generator(seed, "random policy")
    players: dict[str, Player] = {
        "schedule": schedule_player(policy.schedule),
        "constant": schedule_player(policy.constant),
        "random": lambda observations, _: rng.random((len(observations), task.action_size)),
        "nothing": lambda observations, _: task.idle_action,
    }
    if (schedule := optimal_schedule(task)) is not None:
        players["optimal-control"] = schedule_player(schedule)
    return players


def exact_player(episodes: EpisodeBatch) -> Player | None:
    """The best policy that sees the true state of these episodes, if the task can be solved."""
    try:
        return solve(episodes.task).player(episodes)
    except NoExactSolution:
        return None


def optimal_schedule(task: PolicyTask) -> Floats | None:
    """The optimal control of the homogeneous equations at the mean draw, where there is one.

    It is found once for each task, since that can take longer than all the episodes.
    """
    if task not in _optimal_schedules:
        _optimal_schedules[task] = _find_optimal_schedule(task)
    return _optimal_schedules[task]


def _find_optimal_schedule(task: PolicyTask) -> Floats | None:
    if not (task.built_from_model and task.model.dynamics.has_rates):
        return None
    means = {name: float(column.mean()) for name, column in task.draws.items()}
    try:
        # It is scored at the task's own level, so what the equations approximate is no news.
        with warnings.catch_warnings(action="ignore", category=PeerfieldWarning):
            return optimal_control(task.model.with_values(means), network=task.network).schedule
    except PeerfieldError:
        return None

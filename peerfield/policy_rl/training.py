"""`train`: search for the baselines, then learn a policy that reacts to what it sees."""

import importlib.util
import math
from collections.abc import Mapping
from typing import Unpack

import numpy as np
import pandas as pd

from peerfield.policy_rl.baselines import optimal_schedule
from peerfield.policy_rl.checking import Entrant, check
from peerfield.policy_rl.checkpoints import Course, first_ppo_weights, open_checkpoint
from peerfield.policy_rl.learners.arena import Arena
from peerfield.policy_rl.learners.curve import CurvePoint, end_to_end
from peerfield.policy_rl.learners.direct import DirectSearch
from peerfield.policy_rl.learners.scouting import scout
from peerfield.policy_rl.learners.search import ScheduleSearch
from peerfield.policy_rl.policy import Policy
from peerfield.policy_rl.policy_task import ModelOrLevel, PolicyTask, TaskOptions, make_task
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, unknown, warn
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar

METHODS = ("direct", "ppo", "schedule")

_FEWEST_EPISODES = 100
_MOST_EPISODES = 10**9

# By default it trains for about so many seconds of one core, within these numbers of episodes.
_USUAL_SECONDS = 185
_FEWEST_USUAL_EPISODES = 2000
_MOST_USUAL_EPISODES = 1_800_000
_MOST_USUAL_EPISODES_WITHOUT_CHANCE = 10_000
_MOST_USUAL_PPO_PERIODS = 9_000_000  # PPO's own work goes by the periods played.

_MOST_SEARCH_EPISODES = 600_000  # For the schedule, before a learner.
_CHECKING_SHARE = 0.01  # Of the episodes, for each entrant.
_FEWEST_CHECKING_EPISODES = 20
_SCOUTING_SHARE = 0.02


def train(
    model: ModelOrLevel,
    level: str = "agents",
    *,
    method: str | None = None,
    episodes: int | None = None,
    warm_start: bool = True,
    recurrent: bool = False,
    spending_penalty: float = 0.0,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    **task_options: Unpack[TaskOptions],
) -> Policy:
    """Learn a policy for a model's levers, within its budget.

    Separable CMA-ES searches for the best constant action and the best fixed schedule. A learner
    then looks for a policy that reacts to what it sees. Whichever does best on fresh episodes is
    returned, and `options["winner"]` names it.

    Parameters
    ----------
    model : Model, str, path or Level
        A model with levers and an objective, its bundled name or its file. A Level with no levers
        of its own needs `levers`, `policy` and `until`.
    level : {"agents", "ode", "sde", "pair", "degree", "mesa", "zoom"}
        The level to run a model at.
    method : {"direct", "ppo", "schedule"}, optional
        "direct" searches over a small feedback policy by an evolution strategy. "ppo" is proximal
        policy optimisation, and needs the extra `rl`. "schedule" stops at the fixed schedule. By
        default "direct", or "ppo" if the policy is to be `recurrent`.
    episodes : int, optional
        About how many to play, at least 100. Up to three fifths go to the schedule, and the rest
        to the learner. With "schedule", nine tenths are played. By default at most a minute or
        two's worth, judged by the task's size.
    warm_start : bool
        Whether the learner may begin from the best fixed schedule.
    recurrent : bool
        Whether PPO's policy has a memory, an LSTM.
    spending_penalty : float
        What a unit of money is worth in the objective's units, during training only.
    seed : int
        Fixes all chance in the training.
    checkpoint : str or path, optional
        A folder to keep the training's progress in. By default none is kept.
    resume : bool
        Whether to go on from what `checkpoint` holds.
    **task_options
        `agents` and `network` give the population, as in `run`, and `network_seed` generates the
        network (by default `seed` does). `draws`, a `Fit`, its folder or a table, gives each
        episode its own parameter values. `levers` and `policy` stand for those tables of the model
        file, and `until` for its end. `workers` is a number of threads, an executor or a Dask
        client; by default all cores are used.

    Returns
    -------
    Policy
        The learned policy, with the constant action, the schedule and the learning curve.

    Examples
    --------
    >>> model = pf.load("cocaine").replace(end=1997)
    >>> policy = pf.train(model, "ode", method="schedule", episodes=100)
    >>> policy.task.action_names
    ['money for prevention', 'money for treatment', 'money kept']
    >>> policy.schedule.shape
    (1, 3)
    """
    given = {"method": method, "episodes": episodes}
    if method is None:
        method = "ppo" if recurrent else "direct"
    if method not in METHODS:
        raise PeerfieldError(unknown("method", method, METHODS))
    if recurrent and method != "ppo":
        warn(f"Only PPO's policy can be recurrent, so the method {method} gives no memory.")
    if not 0 <= spending_penalty < math.inf:
        raise PeerfieldError(
            f"the penalty on spending must be zero or more, not {spending_penalty}."
        )
    task_options.setdefault("network_seed", seed)
    task = make_task(model, level, **task_options)
    if method == "ppo":
        _check_ppo_is_installed()
    if episodes is None:
        episodes = _usual_episodes(task, method)
    episodes = whole_number("episodes", episodes, _FEWEST_EPISODES, _MOST_EPISODES)
    options = {
        "method": method,
        "episodes": episodes,
        "warm_start": warm_start,
        "recurrent": recurrent,
        "spending_penalty": spending_penalty,
    }
    course = Course(options, _search_episodes(method, episodes))
    saved, course = open_checkpoint(checkpoint, resume, task, seed, course, given)
    with saved:
        return _follow(course, Arena(task, spending_penalty), seed, saved)


def _follow(course: Course, arena: Arena, seed: int, saved: Checkpoint) -> Policy:
    task = arena.task
    method = course.options["method"]
    with progress_bar("searching for a schedule", course.search_episodes) as bar:
        search = ScheduleSearch(arena, seed, saved, bar)
        constant, varying = search.find_baselines(course.search_episodes)
    curves = {"constant": constant.curve, "schedule": varying.curve}
    recorded = {"seed": seed, **task.options, **course.options}
    if method == "schedule":
        return Policy(task, constant.schedule, varying.schedule, None, _table(curves), recorded)

    entrants = [
        Entrant("schedule", varying.schedule),
        Entrant("constant", constant.schedule),
        Entrant("nothing", np.tile(task.idle_action, (task.periods, 1))),
    ]
    if (control := optimal_schedule(task)) is not None:
        entrants.append(Entrant("optimal-control", control))
    if (earlier := first_ppo_weights(saved)) is not None:
        entrants.append(Entrant("feedback", weights=earlier))
    learned = _learn(course, arena, varying.schedule, seed, saved)
    entrants += [Entrant("feedback", weights=weights) for weights, _ in learned]
    curves[method] = end_to_end(curve for _, curve in learned)

    each = max(int(_CHECKING_SHARE * course.options["episodes"]), _FEWEST_CHECKING_EPISODES)
    winner, schedule, scores = check(arena, entrants, each, seed)
    recorded |= {"winner": winner.name, "checking_scores": scores}
    return Policy(task, constant.schedule, schedule, winner.weights, _table(curves), recorded)


def _learn(
    course: Course, arena: Arena, schedule: Floats, seed: int, saved: Checkpoint
) -> list[tuple[dict[str, Floats], list[CurvePoint]]]:
    """The weights of each feedback policy that is learned, with its learning curve."""
    options = course.options
    episodes = options["episodes"] - course.search_episodes
    scales = scout(arena.task, schedule, seed, int(_SCOUTING_SHARE * episodes))
    with progress_bar("learning to react", episodes) as bar:
        if options["method"] == "direct":
            search = DirectSearch(arena, scales, seed, episodes, options["warm_start"])
            return [search.learn(saved, bar)]
        _check_ppo_is_installed()
        from peerfield.policy_rl.learners.ppo import NARROW, WIDE, PpoLearner

        settings = (seed, episodes // 2, options["recurrent"], options["warm_start"])
        return [
            PpoLearner(arena, scales, *settings, exploration).learn(saved, bar)
            for exploration in (NARROW, WIDE)
        ]


def _table(curves: Mapping[str, list[CurvePoint]]) -> pd.DataFrame:
    rows = [(stage, *point) for stage, points in curves.items() for point in points]
    return pd.DataFrame(rows, columns=["stage", "episodes", "objective"])


def _check_ppo_is_installed() -> None:
    if not all(importlib.util.find_spec(name) for name in ("stable_baselines3", "sb3_contrib")):
        raise PeerfieldError(
            "PPO needs the extra rl. In Peerfield's folder, run: pip install -c constraints.txt "
            '".[rl]"\n'
            "The method direct does without it."
        )


def _search_episodes(method: str, episodes: int) -> int:
    """Those for the constant action and the schedule. PPO needs more of the rest than `direct`."""
    if method == "schedule":
        return episodes * 3 // 4
    return min(episodes // 4 if method == "ppo" else episodes * 3 // 5, _MOST_SEARCH_EPISODES)


def _usual_episodes(task: PolicyTask, method: str) -> int:
    """It goes by the task's size, not by a clock, so that runs repeat."""
    affordable = _USUAL_SECONDS / task.seconds_an_episode
    most = _MOST_USUAL_EPISODES if task.random else _MOST_USUAL_EPISODES_WITHOUT_CHANCE
    if method == "ppo":
        most = min(most, _MOST_USUAL_PPO_PERIODS // task.periods)
    return int(max(min(affordable, most), _FEWEST_USUAL_EPISODES))

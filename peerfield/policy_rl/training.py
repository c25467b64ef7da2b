"""`train`: search for the baselines, then learn a policy that reacts to what it sees."""

import importlib.util
import math
from contextlib import suppress
from typing import Unpack

import pandas as pd

from peerfield.policy_rl.learners.search import ScheduleSearch
from peerfield.policy_rl.policy import Policy
from peerfield.policy_rl.policy_task import ModelOrLevel, PolicyTask, TaskOptions, make_task
from peerfield.simulation.setting import as_first_released
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar

METHODS = ("ppo", "schedule")

_FEWEST_EPISODES = 100
_MOST_EPISODES = 10**9

# By default it trains for about so many seconds, within these numbers of episodes.
_USUAL_SECONDS = 240
_FEWEST_USUAL_EPISODES = 2000
_MOST_USUAL_EPISODES = 640_000
_MOST_USUAL_EPISODES_WITHOUT_CHANCE = 10_000


def train(
    model: ModelOrLevel,
    level: str = "agents",
    *,
    method: str = "ppo",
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

    Separable CMA-ES searches for the best constant action and the best fixed schedule. Proximal
    policy optimisation (PPO) then learns a policy that reacts to what it sees.

    Parameters
    ----------
    model : Model, str, path or Level
        A model with levers and an objective, its bundled name or its file. A Level with no levers
        of its own needs `levers`, `policy` and `until`.
    level : {"agents", "ode", "sde", "pair", "degree", "mesa", "zoom"}
        The level to run a model at.
    method : {"ppo", "schedule"}
        "ppo" needs the extra `rl`. "schedule" stops before PPO, and needs no extra.
    episodes : int, optional
        About how many to play, at least 100. Three quarters go to the search, and the rest to PPO
        if it runs. By default some minutes' worth, judged by the task's size.
    warm_start : bool
        Whether PPO begins by imitating the best fixed schedule.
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
    if method not in METHODS:
        raise PeerfieldError(unknown("method", method, METHODS))
    if not 0 <= spending_penalty < math.inf:
        raise PeerfieldError(
            f"the penalty on spending must be zero or more, not {spending_penalty}."
        )
    task_options.setdefault("network_seed", seed)
    task = make_task(model, level, **task_options)
    if method == "ppo":
        _check_ppo_is_installed()
    if episodes is None:
        episodes = _usual_episodes(task)
    episodes = whole_number("episodes", episodes, _FEWEST_EPISODES, _MOST_EPISODES)
    search_episodes = episodes * 3 // 4
    ppo_episodes = episodes - search_episodes
    options = {
        "method": method,
        "episodes": episodes,
        "warm_start": warm_start,
        "recurrent": recurrent,
        "spending_penalty": spending_penalty,
    }

    weights = None
    with _open_checkpoint(checkpoint, resume, task, seed, options) as saved:
        with progress_bar("searching for a schedule", search_episodes) as bar:
            search = ScheduleSearch(task, seed, saved, spending_penalty, bar)
            constant, varying = search.find_baselines(search_episodes)
        curves = {"constant": constant.curve, "schedule": varying.curve}
        if method == "ppo":
            from peerfield.policy_rl.learners.ppo import PpoLearner

            to_imitate = varying.schedule if warm_start else None
            learner = PpoLearner(task, seed, ppo_episodes, recurrent, spending_penalty, to_imitate)
            with progress_bar("ppo", ppo_episodes) as bar:
                weights, curves["ppo"] = learner.learn(saved, bar)

    rows = [(stage, *point) for stage, points in curves.items() for point in points]
    curve = pd.DataFrame(rows, columns=["stage", "episodes", "objective"])
    recorded = {"seed": seed, **task.options, **options}
    return Policy(task, constant.schedule, varying.schedule, weights, curve, recorded)


def _check_ppo_is_installed() -> None:
    if not all(importlib.util.find_spec(name) for name in ("stable_baselines3", "sb3_contrib")):
        raise PeerfieldError(
            "PPO needs the extra rl. In Peerfield's folder, run: pip install -c constraints.txt "
            '".[rl]"\n'
            "Without it, --method schedule finds the best fixed schedule."
        )


def _usual_episodes(task: PolicyTask) -> int:
    """It goes by the task's size, not by a clock, so that runs repeat."""
    affordable = _USUAL_SECONDS / task.seconds_an_episode
    most = _MOST_USUAL_EPISODES if task.random else _MOST_USUAL_EPISODES_WITHOUT_CHANCE
    return int(min(max(affordable, _FEWEST_USUAL_EPISODES), most))


def _open_checkpoint(
    folder: PathLike | None, resume: bool, task: PolicyTask, seed: int, options: dict[str, object]
) -> Checkpoint:
    network = task.network.arrays() if task.network else None
    definition = task.model.to_dict()
    about = {
        # Training reads no data file, whose path differs from one machine to the next.
        "model": {key: value for key, value in definition.items() if key != "data"},
        "draws": task.draws,
        "population": [task.options, network],
        "seed": seed,
        "choice of options": options,
    }
    formerly = as_first_released(task.model, task.options, task.network)
    formerly.setdefault("model", definition)
    try:
        return Checkpoint(folder, resume, about, formerly)
    except PeerfieldError:
        if "data" in definition:  # Some checkpoints that have a revision hold the path too.
            with suppress(PeerfieldError):
                return Checkpoint(folder, resume, {**about, "model": definition}, formerly)
        raise

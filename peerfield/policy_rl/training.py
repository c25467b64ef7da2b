"""`train`: search for the baselines, then learn a policy that reacts to what it sees."""

import importlib.util
import math
from typing import Any

import pandas as pd

from peerfield.policy_rl.learners.search import Search, find_baselines
from peerfield.policy_rl.policy import Policy
from peerfield.policy_rl.task import Task, make_task
from peerfield.simulation.setting import as_first_released
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, unknown
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar

METHODS = ("ppo", "schedule")


def train(
    model: Any,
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
    **task_options: Any,
) -> Policy:
    """Learn a policy for a model with levers, or for any Level given `levers`, `policy` and
    `until`.

    Three quarters of the `episodes` search for the best constant policy and fixed schedule, and
    the rest go to PPO, which with `warm_start` begins by imitating that schedule. The method
    `schedule` stops before PPO. `draws`, such as a `Fit`, gives each episode its own parameters.
    """
    if method not in METHODS:
        raise PeerfieldError(unknown("method", method, METHODS))
    if not 0 <= spending_penalty < math.inf:
        raise PeerfieldError(
            f"the penalty on spending must be zero or more, not {spending_penalty}."
        )
    task = make_task(model, level, **{"network_seed": seed, **task_options})
    if method == "ppo" and not all(
        map(importlib.util.find_spec, ("stable_baselines3", "sb3_contrib"))
    ):
        raise PeerfieldError(
            "PPO needs the extra rl. In Peerfield's folder, run: pip install -c constraints.txt "
            '".[rl]"\n'
            "Without it, --method schedule finds the best fixed schedule."
        )
    episodes = whole_number(
        "episodes", usual_episodes(task) if episodes is None else episodes, 100, 10**9
    )
    options = {
        "method": method,
        "episodes": episodes,
        "warm_start": warm_start,
        "recurrent": recurrent,
        "spending_penalty": spending_penalty,
    }
    about = {
        "model": task.model.to_dict(),
        "draws": task.draws,
        "population": [task.options, task.network and task.network.arrays()],
        "seed": seed,
        "choice of options": options,
    }
    formerly = as_first_released(task.model, task.options, task.network)
    searching, weights = episodes * 3 // 4, None
    with Checkpoint(checkpoint, resume, about, formerly) as saved:
        with progress_bar("searching for a schedule", searching) as bar:
            constant, schedule = find_baselines(
                Search(task, seed, saved, spending_penalty, bar), task, searching
            )
        curves = {"constant": constant.curve, "schedule": schedule.curve}
        if method == "ppo":
            from peerfield.policy_rl.learners.ppo import Learner

            learner = Learner(
                task,
                seed,
                episodes - searching,
                recurrent,
                spending_penalty,
                schedule.schedule if warm_start else None,
            )
            with progress_bar("ppo", episodes - searching) as bar:
                weights, curves["ppo"] = learner.learn(saved, bar)
    rows = [(stage, *point) for stage, points in curves.items() for point in points]
    curve = pd.DataFrame(rows, columns=["stage", "episodes", "objective"])
    return Policy(
        task,
        constant.schedule,
        schedule.schedule,
        weights,
        curve,
        {"seed": seed, **task.options, **options},
    )


def usual_episodes(task: Task) -> int:
    """Some minutes' worth. It goes by the task's size, not by a clock, so that runs repeat."""
    return int(min(max(240 / task.seconds_an_episode, 2000), 640_000 if task.random else 10_000))

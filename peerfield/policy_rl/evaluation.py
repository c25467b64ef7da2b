"""`evaluate`: a policy and its baselines on the same populations, which training never saw."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd

from peerfield.core.foreign import is_level
from peerfield.model.interventions import Lever
from peerfield.policy_rl.control import optimal_control
from peerfield.policy_rl.episode_batch import EpisodeBatch, Player, play, schedule_player
from peerfield.policy_rl.policy import Policy, load_policy
from peerfield.policy_rl.policy_task import PolicyTask, TaskArguments, TaskChanges, make_task
from peerfield.policy_rl.purchases import Ledger
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.progress import ProgressBar, progress_bar

# By default each policy plays for about so many seconds, within these numbers of episodes.
_USUAL_SECONDS = 10
_FEWEST_USUAL_EPISODES = 30
_MOST_USUAL_EPISODES = 2000
_MOST_EPISODES = 10**7

_CLEAR_LEAD = 2  # In standard errors.
_LEAD_ROUNDING = 1e-12  # Equations have no standard error, but a lead this small is still none.


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` found: a policy's objective beside those of its baselines.

    Parameters
    ----------
    table : pandas.DataFrame
        A row for each `policy`: the `mean` and `se` of the objective, the money `spent`, and how
        far it is `behind_learned`, with `behind_se` from the paired episodes.
    plan : pandas.DataFrame
        What the learned policy buys from each lever in each period, on average.
    policy : Policy
        The policy that was scored.
    task : PolicyTask
        Where it played, which may differ from where it was trained.
    episodes : int
        How many episodes each policy played.
    seed : int
        The seed of those episodes.

    Examples
    --------
    >>> model = pf.load("cocaine").replace(end=1997)
    >>> found = pf.evaluate(pf.train(model, "ode", method="schedule", episodes=100), 2)
    >>> found.findings[-1]
    'The learned policy is the fixed schedule: PPO was not run.'
    """

    table: pd.DataFrame
    plan: pd.DataFrame
    policy: Policy
    task: PolicyTask
    episodes: int
    seed: int

    @property
    def findings(self) -> list[str]:
        """Sentences on how the learned policy compares with the best baseline."""
        rows = self.table.set_index("policy")
        learned = rows.loc["learned"]
        rival = rows.drop("learned")["mean"].idxmax()
        lead, error = rows.loc[rival, ["behind_learned", "behind_se"]]
        found = [
            f"Over {self.episodes:,} unseen episode(s), the learned policy reaches "
            f"{learned['mean']:.4g} (standard error {learned['se']:.2g}), against "
            f"{rows.loc['nothing', 'mean']:.4g} for doing nothing. "
            f"It is {_standing(lead, error)} the best baseline, {rival}: "
            f"the difference is {lead:.2g} (standard error {error:.2g})."
        ]
        if self.policy.options["method"] == "schedule":
            found.append("The learned policy is the fixed schedule: PPO was not run.")
        elif self.policy.options["warm_start"]:
            found.append("PPO was warm-started from the fixed schedule.")
        if not rows["spent"].any():
            found.append("No policy spent anything: the budget buys nothing.")
        return found

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([table, *self.findings])


def _standing(lead: float, error: float) -> str:
    if abs(lead) <= _CLEAR_LEAD * error + _LEAD_ROUNDING:
        return "no different from"
    return "better than" if lead > 0 else "worse than"


def evaluate(
    policy: Policy | PathLike,
    episodes: int | None = None,
    *,
    seed: int = 0,
    **task_options: Unpack[TaskChanges],
) -> Evaluation:
    """Score a policy beside its baselines, on the same populations, which training never saw.

    The baselines are the best fixed schedule, the best constant action, random actions, doing
    nothing, and where the model's equations allow it `optimal_control`.

    Parameters
    ----------
    policy : Policy, str or path
        What `train` returned, or the folder that it was saved in.
    episodes : int, optional
        How many episodes each policy plays, at least 2. By default from 30 to 2,000, by the
        task's size.
    seed : int
        Fixes the populations and the random actions.
    **task_options
        Change where it plays: `model`, `level`, or any task option of `train` except `policy`.
        The states, the levers and the number of periods must stay the same.

    Returns
    -------
    Evaluation
        The `table` of objectives, and the learned policy's `plan`.

    Examples
    --------
    >>> model = pf.load("cocaine").replace(end=1997)
    >>> policy = pf.train(model, "ode", method="schedule", episodes=100)
    >>> means = pf.evaluate(policy, 2).table.set_index("policy")["mean"]
    >>> means[["nothing", "optimal-control"]].round(4).tolist()
    [0.9745, 0.9766]
    """
    if isinstance(policy, str | os.PathLike):
        policy = load_policy(policy, **task_options)
        task = policy.task
    elif task_options:
        task = _changed(policy.task, task_options)
    else:
        task = policy.task
    policy.check_fits(task)
    if episodes is None:
        affordable = _USUAL_SECONDS / task.seconds_an_episode
        episodes = int(np.clip(affordable, _FEWEST_USUAL_EPISODES, _MOST_USUAL_EPISODES))
    episodes = whole_number("episodes", episodes, 2, _MOST_EPISODES)

    players = _players(policy, task, seed)
    episode_seeds = seeds.spawn(seed, "evaluation", episodes)
    ledgers = {}
    with progress_bar("evaluating", len(players) * episodes) as bar:
        for name, player in players.items():
            count = episodes if task.random or name == "random" else 1
            ledgers[name] = _play_all(task, player, episode_seeds[:count], bar, episodes / count)
    plan = _plan(task, ledgers["learned"])
    return Evaluation(_table(ledgers), plan, policy, task, episodes, seed)


def _changed(task: PolicyTask, changes: TaskChanges) -> PolicyTask:
    """The task with these changes, and with as much of the rest as still applies."""
    arguments: TaskArguments = {"draws": task.draws or None, "workers": task.workers}
    same_model = task.built_from_model and "model" not in changes
    if not same_model and is_level(changes.get("model", task.level)):
        definition = task.model.to_dict()
        arguments["model"] = task.level
        arguments["levers"] = definition["levers"]
        arguments["policy"] = definition["policy"]
        arguments["until"] = task.model.end
    elif task.built_from_model:
        arguments["level"] = task.options["level"]
        arguments["agents"] = task.options["agents"]
        arguments["network_seed"] = task.options["network_seed"]
    if same_model:
        arguments["model"] = task.model
        arguments["network"] = task.network
        if "network" in changes and not isinstance(changes["network"], str):
            del arguments["agents"]  # A ready-made network says how many people there are.
    changed: TaskArguments = {**arguments, **changes}
    return make_task(**changed)


def _players(policy: Policy, task: PolicyTask, seed: int) -> dict[str, Player]:
    rng = seeds.generator(seed, "random policy")
    players: dict[str, Player] = {
        "learned": policy.player(),
        "schedule": schedule_player(policy.schedule),
        "constant": schedule_player(policy.constant),
        "random": lambda observations, _: rng.random((len(observations), task.action_size)),
        "nothing": lambda observations, _: task.idle_action,
    }
    if (schedule := _optimal_schedule(task)) is not None:
        players["optimal-control"] = schedule_player(schedule)
    return players


def _optimal_schedule(task: PolicyTask) -> Floats | None:
    """The optimal control of the homogeneous equations at the mean draw, where there is one."""
    if not task.built_from_model:
        return None
    means = {name: float(column.mean()) for name, column in task.draws.items()}
    try:
        return optimal_control(task.model.with_values(means), network=task.network).schedule
    except PeerfieldError:
        return None


def _play_all(
    task: PolicyTask,
    player: Player,
    episode_seeds: Integers,
    bar: ProgressBar,
    progress_each: float,
) -> list[Ledger]:
    """Each period's ledger for all these episodes, which are played a batch at a time."""
    episodes = EpisodeBatch(task)
    batches = []
    for first in range(0, len(episode_seeds), task.batch_size):
        batch_seeds = episode_seeds[first : first + task.batch_size]
        batches.append(play(episodes, player, batch_seeds))
        bar.update(progress_each * len(batch_seeds))
    return [_joined(ledgers) for ledgers in zip(*batches, strict=True)]


def _joined(ledgers: tuple[Ledger, ...]) -> Ledger:
    return {name: np.concatenate([ledger[name] for ledger in ledgers]) for name in ledgers[0]}


def _table(ledgers: Mapping[str, list[Ledger]]) -> pd.DataFrame:
    learned = ledgers["learned"][-1]["objective"]
    rows = []
    for name, periods in ledgers.items():
        objective = periods[-1]["objective"]
        behind = learned - objective
        rows.append(
            {
                "policy": name,
                "mean": float(objective.mean()),
                "se": _standard_error(objective),
                "spent": periods[-1]["total_spent"].mean(),
                "behind_learned": float(behind.mean()),
                "behind_se": _standard_error(behind),
            }
        )
    return pd.DataFrame(rows)


def _standard_error(values: Floats) -> float:
    if len(values) == 1:
        return 0.0
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _plan(task: PolicyTask, ledgers: list[Ledger]) -> pd.DataFrame:
    rows = []
    for time, ledger in zip(task.times[:-1], ledgers, strict=True):
        for lever in task.interventions.levers:
            spent = ledger[f"{lever.name}_spent"]
            reached = ledger.get(f"{lever.name}_reached")
            rows.append(
                {
                    "time": time,
                    "budget": ledger["budget_before"].mean(),
                    "lever": lever.name,
                    "level": _mean_strength(lever, ledger),
                    "reached": np.nan if reached is None else reached.mean(),
                    "spent": spent.mean(),
                    "spent_lower": np.quantile(spent, 0.1),
                    "spent_upper": np.quantile(spent, 0.9),
                    "objective_after": ledger["objective"].mean(),
                }
            )
    return pd.DataFrame(rows)


def _mean_strength(lever: Lever, ledger: Ledger) -> float:
    """Over the episodes, weighted by how much each used the lever."""
    strength = ledger[f"{lever.name}_level"]
    if lever.kind == "set":
        use = ledger[f"{lever.name}_spent"] + strength  # One that costs nothing is used too.
    else:
        use = ledger[f"{lever.name}_reached"]
    return float(np.average(strength, weights=use)) if use.any() else 0.0

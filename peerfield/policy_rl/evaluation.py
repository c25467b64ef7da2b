"""`evaluate`: a policy and its baselines on the same populations, which training never saw."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from peerfield.core.foreign import is_level
from peerfield.policy_rl.control import optimal_control
from peerfield.policy_rl.episodes import Episodes, Ledger, following, play
from peerfield.policy_rl.policy import Policy, load_policy
from peerfield.policy_rl.task import Task, make_task
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar

Player = Callable[[Floats, int], Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    table: pd.DataFrame
    """Rows of policy, mean and se of the objective, money spent, and how far it is behind
    `learned`.
    """
    plan: pd.DataFrame
    """What the learned policy buys in each period, on average."""
    policy: Policy
    task: Task
    episodes: int
    seed: int

    @property
    def findings(self) -> list[str]:
        rows, options = self.table.set_index("policy"), self.policy.options
        learned = rows.loc["learned"]
        rival = rows.drop("learned")["mean"].idxmax()
        lead, error = rows.loc[rival, ["behind_learned", "behind_se"]]
        standing = (
            "no different from"
            if abs(lead) <= 2 * error + 1e-12
            else "better than"
            if lead > 0
            else "worse than"
        )
        found = [
            f"Over {self.episodes:,} unseen episode(s), the learned policy reaches "
            f"{learned['mean']:.4g} (standard error "
            f"{learned['se']:.2g}), against {rows.loc['nothing', 'mean']:.4g} for doing nothing. "
            f"It is {standing} the best "
            f"baseline, {rival}: the difference is {lead:.2g} (standard error {error:.2g})."
        ]
        if options["method"] == "schedule":
            found.append("The learned policy is the fixed schedule: PPO was not run.")
        elif options["warm_start"]:
            found.append("PPO was warm-started from the fixed schedule.")
        if not rows["spent"].any():
            found.append("No policy spent anything: the budget buys nothing.")
        return found

    def __repr__(self) -> str:
        return "\n".join(
            [self.table.to_string(index=False, float_format="{:.4g}".format), *self.findings]
        )


def evaluate(
    policy: Any, episodes: int | None = None, *, seed: int = 0, **task_options: Any
) -> Evaluation:
    """Score a `Policy`, or its folder, beside: nothing, random, the best constant, the schedule,
    and where it applies optimal control.

    `task_options` change where it plays, such as `level="agents"` or `model=...`.
    """
    if isinstance(policy, str | os.PathLike):
        policy, task_options = load_policy(policy, **task_options), {}
    task = _changed(policy.task, task_options) if task_options else policy.task
    policy.check_fits(task)
    usual = int(np.clip(10 / task.seconds_an_episode, 30, 2000))
    episodes = whole_number("episodes", usual if episodes is None else episodes, 2, 10**7)
    rng, width = seeds.generator(seed, "random policy"), len(task.action_names)
    players: dict[str, Player] = {
        "learned": policy.player(),
        "schedule": following(policy.schedule),
        "constant": following(policy.constant),
        "random": lambda seen, _: rng.random((len(seen), width)),
        "nothing": lambda _, period: np.eye(width)[task.parts - 1],
    }
    if (control := _control_for(task)) is not None:
        players["optimal-control"] = following(control)
    populations, outcomes = seeds.spawn(seed, "evaluation", episodes), {}
    with progress_bar("evaluating", len(players) * episodes) as bar:
        for name, player in players.items():
            count = episodes if task.random or name == "random" else 1
            outcomes[name] = _play_all(
                task,
                player,
                populations[:count],
                bar,
                episodes / count,
            )
    rows, best = [], outcomes["learned"][-1]["objective"]
    for name, ledgers in outcomes.items():
        scores = ledgers[-1]["objective"]
        rows.append(
            (
                name,
                *_mean_and_error(scores),
                ledgers[-1]["total_spent"].mean(),
                *_mean_and_error(best - scores),
            )
        )
    table = pd.DataFrame(
        rows, columns=["policy", "mean", "se", "spent", "behind_learned", "behind_se"]
    )
    return Evaluation(table, _plan(task, outcomes["learned"]), policy, task, episodes, seed)


def _control_for(task: Task) -> Floats | None:
    """The optimal control of the homogeneous equations at the mean draw, where there is one."""
    if "agents" not in task.options:
        return None
    try:
        model = task.model.with_values(
            {name: float(column.mean()) for name, column in task.draws.items()}
        )
        return optimal_control(model, network=task.network).schedule
    except PeerfieldError:
        return None


def _changed(task: Task, options: dict[str, Any]) -> Task:
    kept = {
        key: task.options[key]
        for key in ("level", "agents", "network_seed")
        if "agents" in task.options
    }
    if kept and "model" not in options:
        kept["network"] = None if "agents" in options and task.network is None else task.network
        kept["model"] = task.model
        if (
            "network" in options
            and "agents" not in options
            and not isinstance(options["network"], str)
        ):
            del kept["agents"]
    elif is_level(options.get("model", task.level)):
        definition = task.model.to_dict()
        kept = {
            "model": task.level,
            "levers": definition["levers"],
            "policy": definition["policy"],
            "until": task.model.end,
        }
    return make_task(**{"draws": task.draws or None, "workers": task.workers, **kept, **options})


def _play_all(
    task: Task, player: Player, populations: Integers, bar: Any, weight: float
) -> list[Ledger]:
    episodes, parts = Episodes(task), []
    for at in range(0, len(populations), task.most_at_once):
        parts.append(play(episodes, player, populations[at : at + task.most_at_once]))
        bar.update(weight * len(parts[-1][0]["spent"]))
    return [
        {name: np.concatenate([part[period][name] for part in parts]) for name in parts[0][0]}
        for period in range(task.periods)
    ]


def _mean_and_error(values: Floats) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(
        values
    ) > 1 else 0.0


def _plan(task: Task, ledgers: list[Ledger]) -> pd.DataFrame:
    rows = []
    for time, ledger in zip(task.times, ledgers, strict=False):
        for lever in task.interventions.levers:
            spent, level = ledger[f"{lever.name}_spent"], ledger[f"{lever.name}_level"]
            reached = ledger.get(f"{lever.name}_reached")
            used = (spent if reached is None else reached) + (level if lever.kind == "set" else 0)
            rows.append(
                {
                    "time": time,
                    "budget": ledger["budget_before"].mean(),
                    "lever": lever.name,
                    "level": np.average(level, weights=used) if used.any() else 0.0,
                    "reached": np.nan if reached is None else reached.mean(),
                    "spent": spent.mean(),
                    "spent_lower": np.quantile(spent, 0.1),
                    "spent_upper": np.quantile(spent, 0.9),
                    "objective_after": ledger["objective"].mean(),
                }
            )
    return pd.DataFrame(rows)

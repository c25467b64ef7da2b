"""`evaluate`: a policy and its baselines on the same populations, which training never saw."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple, Unpack, cast

import numpy as np
import pandas as pd

from peerfield.core.foreign import is_level
from peerfield.data.folder import network_files
from peerfield.model.interventions import Lever
from peerfield.policy_rl.baselines import baseline_players, exact_player
from peerfield.policy_rl.episode_batch import EpisodeBatch, Player
from peerfield.policy_rl.findings import findings
from peerfield.policy_rl.playing import (
    Decisions,
    Watched,
    in_batches,
    reacts,
    record_decisions,
    standard_error,
)
from peerfield.policy_rl.policy import Policy, load_policy
from peerfield.policy_rl.policy_task import PolicyTask, TaskArguments, TaskChanges
from peerfield.policy_rl.purchases import Ledger
from peerfield.policy_rl.rules.fitting import fit_rule
from peerfield.policy_rl.task_changes import changed_task
from peerfield.support import seeds
from peerfield.support.arrays import Floats
from peerfield.support.files import PathLike
from peerfield.support.limits import whole_number
from peerfield.support.progress import progress_bar

# By default each policy plays for about so many seconds, within these numbers of episodes.
_USUAL_SECONDS = 10
_FEWEST_USUAL_EPISODES = 30
_MOST_USUAL_EPISODES = 2000
_MOST_EPISODES = 10**7

# The rule imitates the policy in so many episodes of its own: a part of the number scored.
_WATCHED_PART = 0.25
_FEWEST_WATCHED = 8
_MOST_WATCHED = 2000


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
    rule : str
        A few lines that come close to the policy. The row `rule` plays exactly these.
    decisions : Decisions, optional
        What the policy saw and bought in the other episodes from which the rule was made.
    reacted : bool
        Whether the policy's action in any period differed between the episodes.

    Examples
    --------
    >>> model = pf.load("cocaine").replace(end=1997)
    >>> found = pf.evaluate(pf.train(model, "ode", method="schedule", episodes=100), 2)
    >>> found.findings[-1]
    'Only fixed schedules were searched: no feedback was learned.'
    """

    table: pd.DataFrame
    plan: pd.DataFrame
    policy: Policy
    task: PolicyTask
    episodes: int
    seed: int
    _: KW_ONLY
    rule: str = ""
    decisions: Decisions | None = None
    reacted: bool = True

    @property
    def findings(self) -> list[str]:
        """Sentences on the best baseline, what feedback adds, the rule, and what won training."""
        return findings(self.table, self.policy, self.task, self.episodes, self.rule, self.reacted)

    def __repr__(self) -> str:
        table = self.table.to_string(index=False, float_format="{:.4g}".format)
        return "\n".join([table, *self.findings])


class _Outcome(NamedTuple):
    """Of each episode."""

    objective: Floats
    spent: Floats


def evaluate(
    policy: Policy | PathLike,
    episodes: int | None = None,
    *,
    seed: int = 0,
    **task_options: Unpack[TaskChanges],
) -> Evaluation:
    """Score a policy beside its baselines, on the same populations, which training never saw.

    The baselines are the best fixed schedule, the best constant action, random actions, doing
    nothing, and where the model's equations allow it `optimal_control`. The row `rule` plays a
    rule of a few lines that imitates the policy. Where the model is small enough to solve, the
    row `exact` is a ceiling: the best policy that sees the true state.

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
        The `table` of objectives, the learned policy's `plan`, and the `rule`.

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
    return _evaluate(policy, task, episodes, seed)


def _evaluate(policy: Policy, task: PolicyTask, count: int, seed: int) -> Evaluation:
    episodes = EpisodeBatch(task)
    watched = int(np.clip(_WATCHED_PART * count, _FEWEST_WATCHED, _MOST_WATCHED))
    watched_seeds = seeds.spawn(seed, "decisions for the rule", watched if task.random else 1)
    with progress_bar("finding a rule", None):
        decisions = record_decisions(episodes, policy.player(), watched_seeds)
        rule = fit_rule(episodes, decisions, reacts(policy, task), count, seed)
    watched_player = Watched(policy.player())
    players: dict[str, Player] = {
        "learned": watched_player,
        **baseline_players(policy, task, seed),
        "rule": rule.player(episodes),
    }
    if (exact := exact_player(episodes)) is not None:
        players["exact"] = exact

    episode_seeds = seeds.spawn(seed, "evaluation", count)
    outcomes = {}
    learned = []
    with progress_bar("evaluating", len(players) * count) as bar:
        for name, player in players.items():
            own_seeds = episode_seeds if task.random or name == "random" else episode_seeds[:1]
            batches = []
            for ledgers in in_batches(episodes, player, own_seeds):
                batches.append((ledgers[-1]["objective"], ledgers[-1]["total_spent"]))
                if name == "learned":
                    learned.append([_for_plan(task, ledger) for ledger in ledgers])
                bar.update(count * len(ledgers[-1]["objective"]) / len(own_seeds))
            outcomes[name] = _Outcome(*map(np.concatenate, zip(*batches, strict=True)))
    plan = _plan(task, map(_joined, zip(*learned, strict=True)))
    table = _table(outcomes)
    return Evaluation(
        table,
        plan,
        policy,
        task,
        count,
        seed,
        rule=rule.text(task),
        decisions=decisions,
        reacted=watched_player.reacted,
    )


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
        arguments["model"] = task.model
        arguments["network"] = task.network
        if task.network is not None and not network_files(task.network, arguments["network_seed"]):
            arguments["network"] = task.network.name  # A recipe, as the policy's folder keeps it.
    return changed_task(arguments, cast(TaskArguments, changes))


def _for_plan(task: PolicyTask, ledger: Ledger) -> Ledger:
    """The part of a ledger that is worth keeping for every episode."""
    of_levers = tuple(f"{lever.name}_" for lever in task.interventions.levers)
    names = ["budget_before", "objective", *(name for name in ledger if name.startswith(of_levers))]
    return {name: ledger[name] for name in names}


def _joined(ledgers: tuple[Ledger, ...]) -> Ledger:
    return {name: np.concatenate([ledger[name] for ledger in ledgers]) for name in ledgers[0]}


def _table(outcomes: Mapping[str, _Outcome]) -> pd.DataFrame:
    rows = []
    for name, (objective, spent) in outcomes.items():
        behind = outcomes["learned"].objective - objective
        rows.append(
            {
                "policy": name,
                "mean": float(objective.mean()),
                "se": standard_error(objective),
                "spent": spent.mean(),
                "behind_learned": float(behind.mean()),
                "behind_se": standard_error(behind),
            }
        )
    return pd.DataFrame(rows)


def _plan(task: PolicyTask, ledgers: Iterable[Ledger]) -> pd.DataFrame:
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

"""Finding a rule: trees imitate the policy's decisions, and playing them picks and tunes one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, Context
from functools import cache

import numpy as np

from peerfield.model.interventions import Lever
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.playing import MONEY, TIME, Decisions, in_batches, standard_error
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.policy_rl.purchases import Ledger
from peerfield.policy_rl.rules import tree
from peerfield.policy_rl.rules.rule import (
    Line,
    Order,
    Rule,
    is_always_on,
    is_given_money,
    shortened,
)
from peerfield.support import seeds
from peerfield.support.arrays import Floats

_LEAVES = (1, 2, 3, 4, 6)  # The sizes of the trees that are tried.
_DIGITS = 2  # Significant ones, in a level or a sum of money.
# Smaller purchases are left out: as parts of the policy's greatest, for two versions of each tree.
_NEGLIGIBLE = (0.01, 0.15)
_UPPER_QUANTILE = 0.9  # Of the sums spent, for a limit on spending that seldom binds.
_SIGNIFICANT = 12  # Further digits of a sum are rounding error.
_LEAST_WEIGHT = 0.1  # In imitation, of a lever that costs little or nothing.
_NEAR_ENOUGH = 0.01  # A shorter rule may lose this much of the gain over doing nothing.

# The search plays as many episodes as one row of the table. Where they are cheap, it plays up to
# so many times that, for about so many seconds.
_MOST_ROWS = 20
_SECONDS = 1
_MOST_EPISODES_A_TRIAL = 4000
_FEWEST_EPISODES_TO_TUNE = 50  # For each trial. With fewer, tuning would follow the noise.
_TUNING_TRIALS = 24
_TUNING_FACTORS = (0, 1.5, 0.7)

_Scores = Callable[[Rule], Floats]
_Cap = Callable[[Floats], float]
"""From the sums that were spent on a lever to the most that a line spends on it."""


def fit_rule(
    episodes: EpisodeBatch, decisions: Decisions, reacts: bool, scored_on: int, seed: int
) -> Rule:
    """The rule for these decisions. Unless the policy `reacts`, it looks only at the time.

    `scored_on` is the number of episodes of the evaluation, none of which is played here.
    """
    task = episodes.task
    candidates = _imitations(task, decisions, reacts)
    affordable = min(_SECONDS / task.seconds_an_episode, _MOST_ROWS * scored_on)
    allowance = int(max(scored_on, affordable))
    each = allowance // (len(candidates) + _TUNING_TRIALS)
    tunes = each >= _FEWEST_EPISODES_TO_TUNE
    if not tunes:
        each = max(allowance // len(candidates), 1)
    count = min(each, _MOST_EPISODES_A_TRIAL) if task.random else 1
    trial_seeds = seeds.spawn(seed, "trials of rules", count)
    levers = task.interventions.levers
    free: set[Lever] = set()

    @cache
    def scores(rule: Rule) -> Floats:
        objectives = []
        for ledgers in in_batches(episodes, rule.player(episodes), trial_seeds):
            objectives.append(ledgers[-1]["objective"])
            free.update(lever for lever in levers if _acted_unpaid(lever, ledgers))
        return np.concatenate(objectives)

    idle = Rule((Line((), (Order(),) * len(levers)),))
    best = max(candidates, key=lambda rule: scores(rule).mean())
    slack = _NEAR_ENOUGH * abs((scores(best) - scores(idle)).mean())
    near = [rule for rule in candidates if not _leads(scores(best), scores(rule), slack)]
    rule = min(near, key=lambda rule: rule.length)
    most_money = float(decisions.seen[..., MONEY].max())
    if tunes:
        rule = _tuned(rule, scores, slack, most_money)
    return replace(rule, free_at_times=tuple(lever.name for lever in levers if lever in free))


def _acted_unpaid(lever: Lever, ledgers: list[Ledger]) -> bool:
    """Of a lever that has a price, and that only money steers."""
    if lever.takes_strength or is_always_on(lever):
        return False
    use = f"{lever.name}_level" if lever.kind == "set" else f"{lever.name}_reached"
    return any(((one[use] > 0) & (one[f"{lever.name}_spent"] == 0)).any() for one in ledgers)


def visible_columns(task: PolicyTask) -> list[int]:
    """Among `seen_names`, with the time first so that it wins ties. Unlimited money is no news."""
    money = [] if task.interventions.income is None else [MONEY]
    return [TIME, *range(1, len(task.observation_names) - 1), *money]


def efforts(task: PolicyTask, decisions: Decisions) -> Floats:
    """By episode, period and lever: the money spent if the lever is given that, else its level."""
    by_money = [is_given_money(lever) for lever in task.interventions.levers]
    return np.where(by_money, decisions.spent, decisions.levels)


def _leads(scores: Floats, others: Floats, slack: float) -> bool:
    """By more than the slack, and than a standard error."""
    lead = scores - others
    return bool(lead.mean() > max(slack, standard_error(lead)))


def _imitations(task: PolicyTask, decisions: Decisions, reacts: bool) -> list[Rule]:
    """Rules for each size of tree."""
    levers = task.interventions.levers
    free = decisions.unforced
    seen = decisions.seen[free]
    levels = decisions.levels[free]
    spent = decisions.spent[free]

    # Each lever counts by its part in the spending.
    effort = efforts(task, decisions)[free]
    largest = effort.max(axis=0)
    weights = np.sqrt(spent.sum(axis=0) / (spent.sum() or 1)).clip(_LEAST_WEIGHT)
    targets = effort * weights / np.where(largest > 0, largest, 1)

    most_spent = spent.sum(axis=1).max()

    def line(leaf: tree.Leaf, negligible: float, cap: _Cap) -> Line:
        rows = leaf.rows
        orders = [
            _order(lever, levels[rows, index], spent[rows, index], most_spent, negligible, cap)
            for index, lever in enumerate(levers)
        ]
        return Line(leaf.conditions, tuple(orders))

    columns = visible_columns(task)
    trees = list(tree.grow(seen, targets, columns if reacts else columns[:1], max(_LEAVES)))
    tried = [trees[min(size, len(trees)) - 1] for size in _LEAVES]
    # Whole persons are bought in lumps, when there are any to reach: the mean may not pay for one.
    caps = (_upper_cap, _mean_cap) if task.level.random else (_mean_cap,)
    rules = [
        shortened([line(leaf, negligible, cap) for leaf in grown.leaves])
        for grown in tried
        for cap in caps
        for negligible in _NEGLIGIBLE
    ]
    return list(dict.fromkeys(rules))


def _order(
    lever: Lever, levels: Floats, spent: Floats, most_spent: float, negligible: float, cap: _Cap
) -> Order:
    """What the policy typically bought in these decisions."""
    if is_always_on(lever):
        return Order()
    cheap = spent.mean() <= negligible * most_spent
    if not is_given_money(lever):
        unused = cheap and levels.mean() < negligible
        return Order() if unused else Order(_rounded(levels.mean()))
    if cheap:
        return Order()
    level = np.average(levels, weights=spent) if lever.takes_strength else 0
    return Order(_rounded(level), cap(spent))


def _mean_cap(spent: Floats) -> float:
    return _rounded(spent.mean())


def _upper_cap(spent: Floats) -> float:
    """Rounded up, so that it still pays for the last person."""
    upper = np.quantile(spent[spent > 0], _UPPER_QUANTILE, method="higher")
    return float(Context(_DIGITS, ROUND_CEILING).create_decimal(f"{upper:.{_SIGNIFICANT}g}"))


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _tuned(rule: Rule, scores: _Scores, slack: float, most_money: float) -> Rule:
    """Change one purchase at a time while that helps: a mean of decisions is seldom the best."""
    lines = list(rule.lines)
    trials = 0
    for index in range(len(lines)):
        for lever in range(len(lines[index].orders)):
            improved = True
            while improved:
                improved = False
                for changed in _changes(lines[index], lever, most_money):
                    if trials == _TUNING_TRIALS:
                        return rule
                    trials += 1
                    trial = shortened([*lines[:index], changed, *lines[index + 1 :]])
                    if trial.length < rule.length:
                        improved = (scores(rule) - scores(trial)).mean() <= slack / _TUNING_TRIALS
                    else:
                        improved = _leads(scores(trial), scores(rule), 0)
                    if improved:
                        lines[index] = changed
                        rule = trial
                        break
    return rule


def _changes(line: Line, lever: int, most_money: float) -> Iterator[Line]:
    """With none, more or less of this lever."""
    order = line.orders[lever]
    for factor in _TUNING_FACTORS:
        if not factor:
            changed = Order()
        elif order.money:
            changed = Order(order.level, _rounded(min(order.money * factor, most_money)))
        else:
            changed = Order(min(_rounded(order.level * factor), 1.0))
        if changed != order:
            yield line._replace(orders=(*line.orders[:lever], changed, *line.orders[lever + 1 :]))

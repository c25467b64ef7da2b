"""What an evaluation's table shows, in sentences."""

import math

import pandas as pd

from peerfield.policy_rl.policy import Policy
from peerfield.policy_rl.policy_task import PolicyTask

_FIXED_SCHEDULES = ("schedule", "constant", "optimal-control")
_NOT_BASELINES = ("learned", "rule", "exact")

_CLEAR_LEAD = 2  # In standard errors.
_LEAD_ROUNDING = 1e-12  # Equations have no standard error, but a lead this small is still none.

_WINNERS = {
    "feedback": "the feedback policy",
    "schedule": "the fixed schedule",
    "constant": "the constant action",
    "optimal-control": "the schedule of optimal control",
}


def findings(
    table: pd.DataFrame, policy: Policy, task: PolicyTask, episodes: int, rule: str, reacted: bool
) -> list[str]:
    rows = table.set_index("policy")
    found = [_against_baselines(rows, episodes), _on_feedback(rows, policy, task, reacted)]
    if "exact" in rows.index:
        found.append(_on_optimum(rows))
    if "rule" in rows.index:
        found.append(_on_rule(rows, rule))
    found += _on_training(policy)
    if not rows["spent"].any():
        found.append("No policy spent anything: the budget buys nothing.")
    return found


def _lead(rows: pd.DataFrame, name: str) -> tuple[float, float]:
    """Of the learned policy over this one, and its paired standard error."""
    return rows["behind_learned"][name], rows["behind_se"][name]


def _is_clear(lead: float, error: float) -> bool:
    return abs(lead) > _CLEAR_LEAD * error + _LEAD_ROUNDING


def _standing(lead: float, error: float) -> str:
    if not _is_clear(lead, error):
        return "no different from"
    return "better than" if lead > 0 else "worse than"


def _score(rows: pd.DataFrame, name: str) -> str:
    return f"{rows['mean'][name]:.4g} (standard error {rows['se'][name]:.2g})"


def _best_schedule(rows: pd.DataFrame) -> str:
    return str(rows["mean"][rows.index.isin(_FIXED_SCHEDULES)].idxmax())


def _against_baselines(rows: pd.DataFrame, episodes: int) -> str:
    rival = str(rows["mean"][~rows.index.isin(_NOT_BASELINES)].idxmax())
    lead, error = _lead(rows, rival)
    return (
        f"Over {episodes:,} unseen episode(s), the learned policy reaches "
        f"{_score(rows, 'learned')}, against {rows['mean']['nothing']:.4g} for doing nothing. "
        f"It is {_standing(lead, error)} the best baseline, {rival}: "
        f"the difference is {lead:.2g} (standard error {error:.2g})."
    )


def _on_feedback(rows: pd.DataFrame, policy: Policy, task: PolicyTask, reacted: bool) -> str:
    if not task.random:
        return (
            "This task has no chance in it, so feedback can add nothing: any policy plays one "
            "fixed schedule."
        )
    if not (task.level.random or task.draws):
        return "Only the surveys of this task have chance in them, so feedback can add nothing."
    if policy.weights is None:
        return "The learned policy uses no feedback: it does not react to what it sees."
    if not reacted:
        return (
            "The learned policy acted alike in every episode, so it is one more fixed schedule, "
            "and none of its result is due to feedback."
        )
    schedule = _best_schedule(rows)
    lead, error = _lead(rows, schedule)
    rival = f"the best fixed schedule found (row {schedule})"
    precision = f"(paired standard error {error:.2g})"
    if not _is_clear(lead, error):
        return f"Feedback adds nothing clear over {rival}: {lead:.3g} {precision}."
    if lead < 0:
        return f"Feedback loses {-lead:.3g} {precision} against {rival}."
    return f"Feedback adds {lead:.3g} {precision} over {rival}."


def _beats_exact(rows: pd.DataFrame, name: str) -> bool:
    lead = rows["mean"][name] - rows["mean"]["exact"]
    # Two bounds on the paired error: by way of the learned policy, and as if there were no pairs.
    pair = [name, "exact"]
    error = min(rows["behind_se"][pair].sum(), math.hypot(*rows["se"][pair]))
    return lead > 0 and _is_clear(lead, error)


def _on_optimum(rows: pd.DataFrame) -> str:
    if better := [name for name in rows.index if _beats_exact(rows, name)]:
        best = str(rows["mean"][better].idxmax())
        return (
            f"The row exact reaches only {_score(rows, 'exact')}, against {_score(rows, best)} for "
            f"the row {best}: its grid of efforts is too coarse to be a ceiling. Give "
            "`optimal_policy` more `steps` for a finer one."
        )
    lead, lead_error = _lead(rows, _best_schedule(rows))
    excess, error = _lead(rows, "exact")
    ceiling = (
        f"The exact optimum, which sees the true state and sets efforts in eighths, reaches "
        f"{_score(rows, 'exact')} on the same episodes."
    )
    possible = lead - excess
    # The standard error of a difference is at most the sum of those of its terms.
    if possible < 0 or not _is_clear(possible, lead_error + error):
        return f"{ceiling} These episodes show no clear gain of it over the best fixed schedule."
    return (
        f"{ceiling} The learned policy has {round(100 * lead / possible)} % of that optimum's gain "
        f"over the best fixed schedule, and is {abs(excess):.2g} "
        f"{'above' if excess > 0 else 'below'} it (paired standard error {error:.2g})."
    )


def _on_rule(rows: pd.DataFrame, rule: str) -> str:
    lead, error = _lead(rows, "rule")
    return (
        f"This rule reaches {_score(rows, 'rule')}, which is {_standing(-lead, error)} the learned "
        f"policy: the difference is {0 - lead:.2g} (standard error {error:.2g}).\n{rule}"
    )


def _on_training(policy: Policy) -> list[str]:
    options = policy.options
    found = []
    if options["method"] == "ppo" and options["warm_start"]:
        found.append("PPO was warm-started from the fixed schedule.")
    if options["method"] == "schedule":
        found.append("Only fixed schedules were searched: no feedback was learned.")
    if winner := options.get("winner"):
        found.append(
            f"On the checking populations of training, {_WINNERS[winner]} did best, so it is the "
            "learned policy."
        )
    return found

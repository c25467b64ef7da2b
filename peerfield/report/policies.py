"""The report and folder contents for an evaluated policy."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from peerfield.data.folder import network_files
from peerfield.figures import drawing
from peerfield.model.definition import Model
from peerfield.policy_rl.evaluation import Evaluation
from peerfield.policy_rl.playing import reacts
from peerfield.policy_rl.policy import FILE
from peerfield.report.contents import Contents, Files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.report.policy_figures import examples_figure, response_figure

_LEAST_PURCHASE = 0.002  # As a share of all spending. Smaller ones would clutter the page.

_ABOUT_BASELINES = (
    "All meet the same populations, so `behind_learned` is more precise than the means."
)
_ABOUT_EXACT = "`exact` sees the true state, so it is a ceiling and no rival."
_ABOUT_RULE = (
    "The row `rule` plays exactly these lines, at the start of each period. They were made from "
    "other episodes than those on which they are scored."
)
_ABOUT_RESPONSE = (
    "Each lever's mean effort, over the two observations that explain most of it. The axes are "
    "spaced by how often values occur. Grey cells were never met, and decisions that an empty "
    "budget forced are left out."
)
_ABOUT_EXAMPLES = (
    "Each title gives the episode's objective. States are as at the start of each period."
)
_ABOUT_PLAN = (
    "Means over the episodes. `reached` is in the units of the model's states. The lower and upper "
    "spending hold 80 % of episodes; where they differ, what is spent depends on how adoption goes."
)
_ABOUT_PURCHASES = f"Purchases under {100 * _LEAST_PURCHASE:g} % of the total are only in plan.csv."
_ABOUT_LEARNING = (
    "The searches show their candidates' mean; PPO, its likeliest actions on fixed populations."
)


def evaluation_contents(evaluation: Evaluation) -> Contents:
    """The folder holds the policy too, so that it can be evaluated again."""
    policy = evaluation.policy
    task = evaluation.task
    page = _page(evaluation)
    options = {
        **policy.options,
        **task.options,
        "evaluation_episodes": evaluation.episodes,
        "evaluation_seed": evaluation.seed,
    }
    seed = options.pop("seed")
    files: Files = {
        "evaluation.csv": evaluation.table,
        "plan.csv": evaluation.plan,
        "learning_curve.csv": policy.curve,
        FILE: policy.to_bytes(),
        **network_files(task.network, task.options.get("network_seed")),
    }
    if evaluation.rule:
        files["rule.txt"] = f"{evaluation.rule}\n".encode()
    record = make_record("train", seed, task.model, options)
    # Whether the record describes a training, and not only where a policy was scored. The options
    # of a policy that was read from a folder include those of its evaluation.
    record["trained"] = task is policy.task and "evaluation_episodes" not in policy.options
    return Contents(record, files, page)


def _page(evaluation: Evaluation) -> Page:
    task = evaluation.task
    plan = evaluation.plan
    least_spent = _LEAST_PURCHASE * plan["spent"].sum()
    purchases = plan[plan["spent"] > least_spent]
    plan_figure = _plan_figure(evaluation, least_spent)
    about_exact = _ABOUT_EXACT if evaluation.table["policy"].eq("exact").any() else ""
    about_plan = [_ABOUT_PLAN, _ABOUT_PURCHASES, *_about_targets(task.model)]
    sections = [
        Section("Against the baselines", [_ABOUT_BASELINES, about_exact], table=evaluation.table),
        *_reading_sections(evaluation),
        Section("What the policy buys", about_plan, plan_figure, purchases),
        Section("Learning", [_ABOUT_LEARNING], _learning_figure(evaluation.policy.curve)),
    ]
    has_model_file = "agents" in task.options  # A user's own Level records no head count.
    if has_model_file:
        sections += model_sections(task.model)
    return Page(
        f"A policy for {task.model.name}",
        f"Evaluated at level {task.options['level']}.",
        findings=evaluation.findings,
        sections=sections,
    )


def _about_targets(model: Model) -> list[str]:
    levers = model.to_dict()["levers"]
    return [
        f"The lever {lever.name} first reaches those with the highest "
        f"`{levers[lever.name]['target']}`, for the baselines too."
        for lever in model.interventions.targeted
    ]


def _reading_sections(evaluation: Evaluation) -> list[Section]:
    """Those that let a person read the policy."""
    task = evaluation.task
    decisions = evaluation.decisions
    if decisions is None:
        return []
    sections = [Section("A rule of a few lines", [_ABOUT_RULE], code=evaluation.rule)]
    has_feedback = reacts(evaluation.policy, task)
    if has_feedback:
        response = response_figure(task, decisions)
        sections.append(Section("What it does against what it sees", [_ABOUT_RESPONSE], response))
    examples = examples_figure(task, decisions, has_feedback)
    return [*sections, Section("Example episodes", [_ABOUT_EXAMPLES], examples)]


def _plan_figure(evaluation: Evaluation, least_spent: float) -> Figure:
    plan = evaluation.plan
    starts = evaluation.task.times[:-1]
    ends = evaluation.task.times[1:]
    titles = ["Money spent", "Level, when used", "Objective so far"]
    figure, (money, levels, objective) = drawing.panels(titles, evaluation.task.model.time_unit)

    widths = 0.9 * (ends - starts)
    bottoms = np.zeros(len(starts))
    for (lever, rows), colour in zip(plan.groupby("lever", sort=False), cycle(drawing.COLOURS)):
        spent = rows["spent"].to_numpy()
        used = spent > least_spent
        money.bar(starts, spent, widths, bottoms, align="edge", color=colour, label=lever)
        levels.hlines(rows["level"][used], starts[used], ends[used], color=colour, linewidth=3)
        bottoms = bottoms + spent

    periods = plan.groupby("time").first()
    money.hlines(
        periods["budget"], starts, ends, color=drawing.INK, linewidth=1, label="budget at hand"
    )
    levels.set(xlim=money.get_xlim(), ylim=(0, 1.05))
    objective.plot(ends, periods["objective_after"], ".-", color=drawing.INK)
    return drawing.add_legend(figure)


def _learning_figure(curve: pd.DataFrame) -> Figure:
    figure, (axes,) = drawing.panels(["Objective"], "episodes")
    stages = curve.groupby("stage", sort=False)
    played = 0
    for colour, (stage, rows) in zip(drawing.COLOURS, stages, strict=False):
        axes.plot(played + rows["episodes"], rows["objective"], color=colour, label=stage)
        played += rows["episodes"].max()
    return drawing.add_legend(figure)

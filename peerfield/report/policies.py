"""Reports and folder contents for trained and evaluated policies."""

from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.folder import network_files
from peerfield.figures import drawing
from peerfield.policy_rl.evaluation import Evaluation, evaluate
from peerfield.policy_rl.policy import FILE, Policy
from peerfield.report.page import Page, Section
from peerfield.report.runs import model_sections
from peerfield.report.saving import Contents, contents


@contents.register
def _(policy: Policy) -> Contents:
    return contents(evaluate(policy, seed=policy.options["seed"]))


@contents.register
def _(evaluation: Evaluation) -> Contents:
    """The folder holds the policy too, so that it can be evaluated again."""
    policy, task = evaluation.policy, evaluation.task
    page = Page(
        f"A policy for {task.model.name}",
        f"Evaluated at level {task.options['level']}.",
        evaluation.findings,
    )
    about_plan = (
        "Means over the episodes. `reached` is in the units of the model's states. The lower and "
        "upper spending hold "
        "80 % of episodes; where they differ, what is spent depends on how adoption goes."
    )
    bought = evaluation.plan[evaluation.plan["spent"] > 0.002 * evaluation.plan["spent"].sum()]
    page.sections = [
        Section(
            "Against the baselines",
            ["All meet the same populations, so `behind_learned` is more precise than the means."],
            table=evaluation.table,
        ),
        Section(
            "What the policy buys",
            [about_plan, "Purchases under 0.2 % of the total are only in plan.csv."],
            _plan_figure(evaluation),
            bought,
        ),
        Section(
            "Learning",
            [
                "The searches show their candidates' mean; PPO, its likeliest actions on fixed "
                "populations."
            ],
            _curve_figure(policy.curve),
        ),
        *(model_sections(task.model) if "agents" in task.options else ()),
    ]
    options = {
        **policy.options,
        **task.options,
        "evaluation_episodes": evaluation.episodes,
        "evaluation_seed": evaluation.seed,
    }
    record = {
        "command": "train",
        "seed": options.pop("seed"),
        "model": task.model.to_dict(),
        "options": options,
    }
    files = {
        "evaluation.csv": evaluation.table,
        "plan.csv": evaluation.plan,
        "learning_curve.csv": policy.curve,
        FILE: policy.to_bytes(),
    }
    return Contents(record, {**files, **network_files(task.network)}, page)


def _plan_figure(evaluation: Evaluation) -> Any:
    plan, times = evaluation.plan, evaluation.task.times
    figure, (money, levels, outcome) = drawing.panels(
        ["Money spent", "Level, when used", "Objective so far"], evaluation.task.model.time_unit
    )
    stacked, widths = np.zeros(len(times) - 1), np.diff(times)
    for index, (name, rows) in enumerate(plan.groupby("lever", sort=False)):
        colour, used = (
            drawing.COLOURS[index % len(drawing.COLOURS)],
            (rows["spent"] > 0.002 * plan["spent"].sum()).to_numpy(),
        )
        money.bar(
            times[:-1], rows["spent"], 0.9 * widths, stacked, align="edge", color=colour, label=name
        )
        levels.hlines(
            rows["level"][used], times[:-1][used], times[1:][used], color=colour, linewidth=3
        )
        stacked = stacked + rows["spent"].to_numpy()
    periods = plan.groupby("time").first()
    money.hlines(
        periods["budget"],
        times[:-1],
        times[1:],
        color=drawing.INK,
        linewidth=1,
        label="budget at hand",
    )
    levels.set(xlim=money.get_xlim(), ylim=(0, 1.05))
    outcome.plot(times[1:], periods["objective_after"], ".-", color=drawing.INK)
    return drawing.add_legend(figure)


def _curve_figure(curve: pd.DataFrame) -> Any:
    figure, (axes,) = drawing.panels(["Objective"], "episodes")
    played = 0
    for colour, (stage, rows) in zip(
        drawing.COLOURS, curve.groupby("stage", sort=False), strict=False
    ):
        axes.plot(played + rows["episodes"], rows["objective"], color=colour, label=stage)
        played += rows["episodes"].max()
    return drawing.add_legend(figure)

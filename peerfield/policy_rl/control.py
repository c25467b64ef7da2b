"""Optimal control of a model's levers on its equations, with a budget or with priced costs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from peerfield.policy_rl.episodes import Episodes, Ledger
from peerfield.policy_rl.task import Task, make_task
from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import progress_bar

_MOST_UNKNOWNS = 400
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Control:
    objective: float
    plan: pd.DataFrame
    """By the time at which each period begins: each lever's level, reach and spending."""
    schedule: Floats
    """The same as actions, for any level of the model."""
    converged: bool


def optimal_control(
    model: Any, level: str = "ode", *, network: Any = None, agents: int | None = None
) -> Control:
    """The best efforts, constant within each period, by sequential quadratic programming.

    It finds a local optimum, starting from the best constant effort that the budget allows.
    """
    task = make_task(model, level, network=network, agents=agents)
    if task.random or not task.model.dynamics.has_rates:
        raise PeerfieldError(
            "optimal control needs the smooth equations of a model with transitions. Use train "
            "instead."
        )
    width = len(task.funded) + len(task.levelled)
    if task.periods * width > _MOST_UNKNOWNS:
        raise PeerfieldError(
            f"optimal control holds at most {_MOST_UNKNOWNS} levers times periods. Use a "
            "longer period."
        )
    problem = _Problem(task, width)
    constants = np.geomspace(1e-4, 1, 25)[:, None, None] * np.vstack(
        [np.eye(width), np.ones(width)]
    )
    starts = np.tile(np.vstack([np.zeros(width), constants.reshape(-1, width)]), task.periods)
    outcomes = problem.outcomes(starts)
    start = starts[np.where((outcomes[:, 1:] >= 0).all(axis=1), outcomes[:, 0], -np.inf).argmax()]
    scales = np.r_[
        np.ptp(outcomes[:, 0]) or 1,
        np.full(outcomes.shape[1] - 1, outcomes[0, 1:].max(initial=0) or 1),
    ]
    limit = {
        "type": "ineq",
        "fun": lambda x: problem.at(x)[0][1:] / scales[1:],
        "jac": lambda x: problem.at(x)[1][1:] / scales[1:, None],
    }
    with progress_bar("optimal control", None) as bar:
        found = minimize(
            lambda x: tuple(-part[0] / scales[0] for part in problem.at(x)),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[limit] if len(scales) > 1 else [],
            callback=lambda _: bar.update(),
            options={"maxiter": 200, "ftol": 1e-9},
        )
    return _as_control(task, problem, found.x.clip(0, 1), bool(found.success))


class _Problem:
    def __init__(self, task: Task, width: int) -> None:
        self.task, self.width = task, width
        unlimited = task.model.replace(
            policy={
                key: value
                for key, value in task.model.to_dict()["policy"].items()
                if key != "income"
            }
        )
        self._episodes = Episodes(Task(task.level, unlimited, {}, task.options, task.network))
        budgeted = Episodes(task)
        budgeted.reset(np.zeros(1, np.int64))
        idle = np.eye(len(task.action_names))[[task.parts - 1]]
        self._income = (
            None
            if task.interventions.income is None
            else np.array([budgeted.step(idle)[2]["total_income"][0] for _ in range(task.periods)])
        )
        self._last: tuple[bytes, tuple[Floats, Floats]] | None = None

    def ledgers(self, efforts: Floats) -> list[Ledger]:
        self._episodes.reset(np.zeros(len(efforts), np.int64))
        return [self._episodes.exert(part) for part in np.hsplit(efforts, self.task.periods)]

    def outcomes(self, efforts: Floats) -> Floats:
        """For each row: the objective, and then the money left after each period."""
        ledgers = self.ledgers(efforts)
        left = (
            []
            if self._income is None
            else [
                income - ledger["total_spent"]
                for income, ledger in zip(self._income, ledgers, strict=True)
            ]
        )
        return np.column_stack([ledgers[-1]["objective"], *left])

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The outcomes and their slopes."""
        x = x.clip(0, 1)
        if self._last is None or self._last[0] != x.tobytes():
            slopes = jacobians(self.outcomes, x[None], _NUDGE, 0, 1)[0]
            self._last = x.tobytes(), (self.outcomes(x[None])[0], slopes)
        return self._last[1]


def _as_control(task: Task, problem: _Problem, efforts: Floats, converged: bool) -> Control:
    """Played once more under the real budget, so that what is reported cannot overspend."""
    episodes, schedule, rows = Episodes(task), [], []
    episodes.reset(np.zeros(1, np.int64))
    for planned, effort in zip(
        problem.ledgers(efforts[None]), efforts.reshape(task.periods, -1), strict=True
    ):
        money = np.array([planned[f"{lever.name}_spent"][0] for lever in task.funded])
        split = np.append(money, max(episodes.budget.balance[0] - money.sum(), 0))
        schedule.append([*split / (split.sum() or 1), *effort[len(money) :]])
        ledger = episodes.step(np.array(schedule[-1:]))[2]
        rows.append(
            {
                name: values[0]
                for name, values in ledger.items()
                if name.rpartition("_")[0] in [lever.name for lever in task.funded]
            }
        )
    return Control(
        float(episodes.score[0]),
        pd.DataFrame(rows, pd.Index(task.times[:-1], name="time")),
        np.array(schedule),
        converged,
    )

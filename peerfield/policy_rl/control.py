"""Optimal control of a model's levers on its equations, with a budget or with priced costs.

The method is direct single shooting. The unknowns are each lever's effort in each period, and
SLSQP (Kraft, 1988) maximises the objective while the money left after each period is at least 0.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from peerfield.data.networks.population import NetworkLike
from peerfield.policy_rl.episode_batch import EpisodeBatch
from peerfield.policy_rl.policy_task import ModelOrLevel, PolicyTask, make_task
from peerfield.policy_rl.purchases import Ledger
from peerfield.support.arrays import Floats
from peerfield.support.differences import jacobians
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import progress_bar

_MOST_UNKNOWNS = 400  # Each adds runs to every gradient.
_DIFFERENCE_STEP = 1e-4
_STARTING_EFFORTS = np.geomspace(1e-4, 1, 25)  # A budget may cover only a tiny effort.
_SLSQP_OPTIONS = {"maxiter": 200, "ftol": 1e-9}


@dataclass(frozen=True, eq=False)
class Control:
    """What `optimal_control` found.

    Attributes
    ----------
    objective : float
        The objective that the plan reaches.
    plan : pandas.DataFrame
        By the time at which each period begins: each lever's level, reach and spending.
    schedule : numpy.ndarray
        The same as an action from 0 to 1 for each period, for any level of the model.
    converged : bool
        Whether the optimiser met its tolerance.
    """

    objective: float
    plan: pd.DataFrame
    schedule: Floats
    converged: bool


def optimal_control(
    model: ModelOrLevel,
    level: str = "ode",
    *,
    network: NetworkLike = None,
    agents: int | None = None,
) -> Control:
    """Find the best effort for each lever and period, on a model's equations.

    It uses sequential quadratic programming from the best constant effort that the budget allows,
    so the optimum is a local one. It holds at most 400 levers times periods. The plan is fixed in
    advance, so what the institution sees plays no part.

    Parameters
    ----------
    model : Model, str or path
        A model with transitions, levers and an objective; or its bundled name, or its file.
    level : {"ode", "pair", "degree"}
        The equations to use.
    network : Network, graph, str or path, optional
        Who is in contact with whom, as in `run`.
    agents : int, optional
        The number of persons, as in `run`.

    Returns
    -------
    Control
        With the `objective` reached; the `plan`, a table of each lever's level, reach and spending
        by period; the same as a `schedule` of actions; and whether the search `converged`.

    Examples
    --------
    >>> best = pf.optimal_control(pf.load("cocaine").replace(end=1997))
    >>> round(best.objective, 3)
    0.977
    >>> best.plan[["prevention_spent", "treatment_spent"]].round(1).values.tolist()
    [[8.0, 12.0]]
    """
    task = make_task(model, level, network=network, agents=agents)
    if task.level.random or not task.model.dynamics.has_rates:
        raise PeerfieldError(
            "optimal control needs the smooth equations of a model with transitions. Use train "
            "instead."
        )
    task = _without(task, "observe", "delay", "survey")  # A plan looks at nothing.
    efforts_a_period = len(task.funded) + len(task.adjustable)
    if task.periods * efforts_a_period > _MOST_UNKNOWNS:
        raise PeerfieldError(
            f"optimal control holds at most {_MOST_UNKNOWNS} levers times periods. Use a "
            "longer period."
        )
    problem = _ShootingProblem(task)
    efforts, converged = _maximise(problem, _constant_efforts(efforts_a_period, task.periods))
    return _as_control(task, problem, efforts, converged)


def _without(task: PolicyTask, *keys: str) -> PolicyTask:
    """The task without these keys of `[policy]`."""
    policy = task.model.to_dict()["policy"]
    kept = {key: value for key, value in policy.items() if key not in keys}
    return task if kept == policy else replace(task, model=task.model.replace(policy=kept))


class _Linearised(NamedTuple):
    outcomes: Floats
    slopes: Floats
    """By outcome and effort."""


class _ShootingProblem:
    """The outcomes of efforts. They run with no budget, so that overspending is smooth too."""

    def __init__(self, task: PolicyTask) -> None:
        self._periods = task.periods
        self._episodes = EpisodeBatch(_without(task, "income"))
        self._income = _income_by_period(task)
        self._latest: dict[bytes, _Linearised] = {}  # SLSQP asks three times about each point.

    def ledgers(self, efforts: Floats) -> list[Ledger]:
        """Of each period, with an episode for each row of efforts."""
        self._episodes.reset(np.zeros(len(efforts), np.int64))
        by_period = np.hsplit(efforts, self._periods)
        return [self._episodes.step_by_effort(effort).ledger for effort in by_period]

    def outcomes(self, efforts: Floats) -> Floats:
        """For each row: the objective, and then, under a budget, what is left after each period."""
        ledgers = self.ledgers(efforts)
        money_left = [
            income - ledgers[period]["total_spent"] for period, income in enumerate(self._income)
        ]
        return np.column_stack([ledgers[-1]["objective"], *money_left])

    def linearised(self, efforts: Floats) -> _Linearised:
        efforts = efforts.clip(0, 1)
        key = efforts.tobytes()
        if key not in self._latest:
            slopes = jacobians(self.outcomes, efforts[None], _DIFFERENCE_STEP, 0, 1)[0]
            self._latest = {key: _Linearised(self.outcomes(efforts[None])[0], slopes)}
        return self._latest[key]


def _income_by_period(task: PolicyTask) -> list[float]:
    """All the money received up to each period; an empty list if spending has no limit."""
    episodes = EpisodeBatch(task)
    episodes.reset(np.zeros(1, np.int64))
    if task.interventions.income is None:
        return []
    idle = task.idle_action[None]
    return [episodes.step(idle).ledger["total_income"][0] for _ in range(task.periods)]


def _constant_efforts(efforts_a_period: int, periods: int) -> Floats:
    """Rows to start from: no effort, and then each lever alone and all together, at many sizes."""
    directions = np.vstack([np.eye(efforts_a_period), np.ones(efforts_a_period)])
    scaled = _STARTING_EFFORTS[:, None, None] * directions
    one_period = np.vstack([np.zeros(efforts_a_period), scaled.reshape(-1, efforts_a_period)])
    return np.tile(one_period, periods)


def _maximise(problem: _ShootingProblem, starts: Floats) -> tuple[Floats, bool]:
    """The efforts that SLSQP finds from the best affordable start, and whether it converged."""
    outcomes = problem.outcomes(starts)
    objectives = outcomes[:, 0]
    money_left = outcomes[:, 1:]
    affordable = (money_left >= 0).all(axis=1)
    start = starts[np.where(affordable, objectives, -np.inf).argmax()]
    objective_scale = np.ptp(objectives) or 1.0
    money_scale = money_left[0].max(initial=0) or 1.0

    def loss_and_gradient(efforts: Floats) -> tuple[float, Floats]:
        point = problem.linearised(efforts)
        return -point.outcomes[0] / objective_scale, -point.slopes[0] / objective_scale

    within_budget = {
        "type": "ineq",
        "fun": lambda efforts: problem.linearised(efforts).outcomes[1:] / money_scale,
        "jac": lambda efforts: problem.linearised(efforts).slopes[1:] / money_scale,
    }
    with progress_bar("optimal control", None) as bar:
        found = minimize(
            loss_and_gradient,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[within_budget] if money_left.size else [],
            callback=lambda _: bar.update(),
            options=dict(_SLSQP_OPTIONS),
        )
    return found.x.clip(0, 1), bool(found.success)


def _as_control(
    task: PolicyTask, problem: _ShootingProblem, efforts: Floats, converged: bool
) -> Control:
    """Played once more under the real budget, so that what is reported cannot overspend."""
    episodes = EpisodeBatch(task)
    episodes.reset(np.zeros(1, np.int64))
    unlimited_ledgers = problem.ledgers(efforts[None])
    funded = [lever.name for lever in task.funded]
    schedule = []
    rows = []
    for planned, effort in zip(unlimited_ledgers, efforts.reshape(task.periods, -1), strict=True):
        money = np.array([planned[f"{name}_spent"][0] for name in funded])
        kept = max(episodes.budget.balance[0] - money.sum(), 0)
        split = np.append(money, kept)
        action = np.concatenate([split / (split.sum() or 1), effort[len(funded) :]])
        schedule.append(action)
        ledger = episodes.step(action[None]).ledger
        of_levers = [name for name in ledger if name.rpartition("_")[0] in funded]
        rows.append({name: ledger[name][0] for name in of_levers})
    plan = pd.DataFrame(rows, pd.Index(task.times[:-1], name="time"))
    return Control(float(episodes.objective[0]), plan, np.array(schedule), converged)

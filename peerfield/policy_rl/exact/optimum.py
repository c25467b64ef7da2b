"""The exact best policy as users ask for it: its value, and its efforts as tables."""

from numbers import Real

import numpy as np
import pandas as pd

from peerfield.model.definition import Model
from peerfield.policy_rl.exact.solver import ExactPolicy, solve
from peerfield.policy_rl.policy_task import make_task
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike


class OptimalPolicy:
    """What `optimal_policy` found.

    Attributes
    ----------
    value : float
        The mean objective that the policy reaches.
    """

    def __init__(self, solution: ExactPolicy) -> None:
        self._solution = solution
        self.value = solution.value

    def __repr__(self) -> str:
        return f"OptimalPolicy({self._solution.task.model.name}, value={self.value:.6g})"

    def table(self, period: int = 0) -> pd.DataFrame:
        """The best efforts in one period, for all that the institution could find then.

        Parameters
        ----------
        period : int
            Counted from 0.

        Returns
        -------
        pandas.DataFrame
            Indexed by each state's head count and, if there is an `income`, by the `budget`. The
            highest budget stands for any above it. Each lever has the money `NAME_spent`, and
            `NAME_level` if it has a level. Of equally good efforts, the least is given.
        """
        solution = self._solution
        task = solution.task
        period = limits.whole_number("period", period, least=0)
        if period >= task.periods:
            raise PeerfieldError(f"period must be from 0 to {task.periods - 1}, not {period}.")
        best = solution.best[period]
        cases, budgets = np.indices(best.shape).reshape(2, -1)
        names = list(task.model.states)
        index = list(solution.counts.counts[:-1, cases])
        if task.interventions.income is not None:
            names.append("budget")
            index.append(solution.budgets.by_period[period][budgets])
        chosen = best.ravel()
        columns = {}
        for position, lever in enumerate(task.funded):
            if lever.kind == "set":
                columns[f"{lever.name}_level"] = solution.efforts[period][chosen, position]
            elif lever.takes_strength:
                place = len(task.funded) + task.adjustable.index(lever)
                columns[f"{lever.name}_level"] = solution.efforts[period][chosen, place]
            columns[f"{lever.name}_spent"] = solution.money[period][chosen, position, cases]
        return pd.DataFrame(columns, pd.MultiIndex.from_arrays(index, names=names)).sort_index()


def optimal_policy(
    model: Model | PathLike,
    *,
    agents: int | None = None,
    steps: int = 8,
    most_work: float = limits.EXACT_WORK,
) -> OptimalPolicy:
    """Find the best feedback policy for a few homogeneously mixed agents, without simulating.

    It uses backward induction on the master equation. The policy knows the true head counts, its
    budget and the period. Models with births, `after`, drawn attributes, subgroups or planned
    behaviour are refused, as are objectives with running totals.

    Parameters
    ----------
    model : Model, str or path
        A model with transitions, levers and an objective; or its bundled name, or its file.
    agents : int, optional
        The number of persons, as in `run`.
    steps : int
        Efforts are multiples of `1 / steps`. A lever's level is such a share of 1, or of the
        highest level that all the income buys for one period or person if that is lower. One that
        moves people reaches such a share of those in its state, or of as many as all the income
        pays for if those are fewer.
    most_work : float
        A task that would take more operations than this is refused. The default is about 5 s.

    Returns
    -------
    OptimalPolicy
        With the mean objective as `value`, and the best efforts as `table(period)`.

    Examples
    --------
    >>> best = pf.optimal_policy("flare_up", agents=30, steps=2)
    >>> round(best.value, 3)
    0.921
    >>> best.table(period=10).loc[[(30, 0, 0, 4), (27, 3, 0, 4)], "campaign_level"].tolist()
    [0.0, 1.0]
    """
    if not isinstance(most_work, Real) or not float(most_work) > 0:
        raise PeerfieldError(f"most_work must be a number above 0, not {most_work!r}.")
    return OptimalPolicy(solve(make_task(model, agents=agents), steps=steps, most_work=most_work))

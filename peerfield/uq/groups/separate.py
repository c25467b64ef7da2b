"""Each series fitted as if it were alone, many at a time."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from peerfield.data.tables.table import Table
from peerfield.support.attempts import Attempt, attempt_each
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, kept_warnings
from peerfield.support.workers import Workers
from peerfield.uq.groups.series import Order, Roll
from peerfield.uq.posing import Posed, pose
from peerfield.uq.problem import Estimate, RunCounts

_Found = tuple[Estimate, RunCounts]


def separate_estimates(
    order: Order, roll: Roll, posed: Mapping[str, Posed], workers: Workers, checkpoint: Checkpoint
) -> dict[str, Estimate]:
    """The checkpoint holds the series that are done."""
    parts = {label: f"series {index}" for index, label in enumerate(roll.tables)}
    stored = {label: checkpoint.get(parts[label]) for label in posed}
    attempts = {label: _recalled(state) for label, state in stored.items() if state}

    def keep(label: str, attempt: Attempt[_Found]) -> None:
        if not isinstance(attempt.outcome, PeerfieldError):
            checkpoint.put(parts[label], _as_state(*attempt.outcome, attempt.warnings))

    tables = {label: table for label, table in roll.left.items() if label not in attempts}
    first = next(iter(posed.values()))
    problem = first.problem
    slow = problem.random or problem.costly or first.method.samples_posterior
    attempts |= attempt_each(_estimate, order, tables, workers, slow=slow, keep=keep)
    estimates = {}
    for label, one in posed.items():
        outcome = attempts[label].outcome
        if isinstance(outcome, PeerfieldError):
            roll.failures[label] = str(outcome)
            continue
        roll.warnings[label] += attempts[label].warnings
        estimates[label], counts = outcome
        one.problem.count_runs(*counts)
    return estimates


def _estimate(order: Order, table: Table) -> _Found:
    """It is posed again here, since a table travels more cheaply than a simulator."""
    with kept_warnings():
        posed = pose(order.model, table, order.request, order.method, None)
    return posed.method.estimate(posed.problem, **order.options), posed.problem.run_counts


def _as_state(estimate: Estimate, counts: RunCounts, warnings: tuple[str, ...]) -> dict[str, Any]:
    rest = vars(estimate) | {
        "draws": None,
        "table": estimate.table.to_dict("list"),
        "details": {name: table.to_dict("list") for name, table in estimate.details.items()},
    }
    text = json.dumps([rest, counts, warnings], default=lambda number: number.item())
    return {"draws": estimate.draws, "rest": text}


def _recalled(state: dict[str, Any]) -> Attempt[_Found]:
    rest, counts, warnings = json.loads(state["rest"])
    rest["draws"] = state["draws"]
    rest["table"] = pd.DataFrame(rest["table"])
    rest["details"] = {name: pd.DataFrame(table) for name, table in rest["details"].items()}
    return Attempt((Estimate(**rest), RunCounts(*counts)), tuple(warnings))

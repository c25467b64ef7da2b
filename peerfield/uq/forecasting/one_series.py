"""The forecast of one table: choosing the forecasters, combining them, and their backtests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from peerfield.data.tables.groups import stacked
from peerfield.data.tables.observations import Observations
from peerfield.data.tables.table import Table
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing
from peerfield.support.workers import Workers
from peerfield.uq.forecasting import horizon
from peerfield.uq.forecasting.adoption import ADOPTION_MODELS, MOST_TIMES, AdoptionModel
from peerfield.uq.forecasting.forecasters import (
    LIMITS,
    Bands,
    Forecaster,
    Statistical,
    averaged,
)
from peerfield.uq.forecasting.lone_series import lone_series, may_be_percentages
from peerfield.uq.forecasting.own_model import OWN_MODEL, OwnModel
from peerfield.uq.forward_model import Runnable
from peerfield.uq.posing import Request

WHOLE = "forecast"
"""What the tables call the forecast itself, beside its parts and the baselines."""

_BACKTEST_COLUMNS = [
    *("forecaster", "origin", "time", "variable"),
    *("observed", "predicted", "lower", "upper"),
]


@dataclass(frozen=True)
class Plan:
    """The arguments of `forecast`, checked, that hold for every series."""

    model: Model | Runnable | None
    request: Request
    ahead: float | None
    until: float | None
    every: float | None
    combine: Sequence[str]
    baselines: Sequence[str]
    origins: int


class Tables(NamedTuple):
    """Each is saved under its name."""

    forecast: pd.DataFrame
    forecast_with_noise: pd.DataFrame
    parts: pd.DataFrame
    parameters: pd.DataFrame
    backtest: pd.DataFrame
    data: pd.DataFrame


class Made(NamedTuple):
    tables: Tables
    notes: list[str]
    warnings: list[str]


def forecast_one(plan: Plan, table: Table, workers: Workers = 1) -> Made:
    request = plan.request
    members: list[Forecaster] = []
    if plan.model is None:
        data = lone_series(table, request.observe, request.units, request.sample_size)
        notes = list(data.notes)
    else:
        own = OwnModel(plan.model, table, request, workers)
        notes = own.notes
        members.append(own)
        data = own.data
    warnings = list(data.warnings)

    observed = np.unique(data.times)
    if len(observed) < horizon.LEAST_TIMES:
        raise PeerfieldError(
            f"{table.source}: {listing(data.variables)} has values at {len(observed)} time(s), "
            f"and a forecast needs {horizon.LEAST_TIMES}."
        )
    until = horizon.last_time(observed, plan.ahead, plan.until)
    times = horizon.reported_times(observed, until, plan.every)
    members += _bundled(plan.combine, data, request.seed, notes)
    parts = _bands_of_each(members, times, warnings)
    members = [member for member in members if member.name in parts]
    whole = Bands(*(averaged(members, kind) for kind in zip(*parts.values(), strict=True)))

    targets = horizon.origins_and_targets(observed, until - observed[-1], plan.origins)
    rivals = [Statistical(name, data) for name in plan.baselines if name not in parts]
    backtest = _backtest(members, rivals, targets, notes)

    if table.cumulative:
        whole = Bands(*(_not_fallen(one, LIMITS, data, "time") for one in whole))
        backtest = _not_fallen(backtest, ["predicted", "lower", "upper"], data, "origin")
    if plan.origins and backtest.empty:
        notes.append(
            f"There is no backtest. It needs {horizon.LEAST_BEFORE_ORIGIN} times of each variable "
            "before an origin, and one after."
        )

    warnings += [warning for member in members for warning in member.warnings]
    warnings += _cautions(plan, data, whole.surveyed)
    parameters = {member.name: member.parameters() for member in members}
    tables = Tables(
        forecast=whole.true,
        forecast_with_noise=whole.surveyed,
        parts=_named({name: bands.surveyed for name, bands in parts.items()}),
        parameters=_named({name: one for name, one in parameters.items() if one is not None}),
        backtest=backtest,
        data=data.to_frame(),
    )
    return Made(tables, notes, list(dict.fromkeys(warnings)))


def _bundled(
    names: Sequence[str], data: Observations, seed: int, notes: list[str]
) -> list[Forecaster]:
    models = [name for name in names if name in ADOPTION_MODELS]
    if models and data.values.min() < 0:
        if len(models) == len(names):
            raise PeerfieldError(
                f"{data.variables[0]} has negative values, which no adoption model gives. Combine "
                "baselines instead."
            )
        notes.append("The series has negative values, so the adoption models are left out.")
        models = []
    if models and len(np.unique(data.times)) > MOST_TIMES:
        notes.append(f"The adoption models see only the last {MOST_TIMES} times.")
    return [
        *(AdoptionModel(name, data, seed) for name in models),
        *(Statistical(name, data) for name in names if name not in ADOPTION_MODELS),
    ]


def _bands_of_each(
    members: Sequence[Forecaster], times: Floats, warnings: list[str]
) -> dict[str, Bands]:
    """One that fails is left out, unless it is the user's model or the last."""
    parts: dict[str, Bands] = {}
    for member in members:
        try:
            parts[member.name] = member.bands(times)
        except PeerfieldError as error:
            if member.name == OWN_MODEL or (member is members[-1] and not parts):
                raise
            warnings.append(f"{member.name} is left out of the forecast: {error}")
    return parts


def _backtest(
    members: Sequence[Forecaster],
    rivals: Sequence[Forecaster],
    targets: Mapping[float, Floats],
    notes: list[str],
) -> pd.DataFrame:
    """Every forecaster in it has the same values to forecast, so that their scores compare."""
    data = members[0].data
    # Each variable must have a past for the baselines to go on from.
    enough = [
        np.unique(data.points(name)[0])[: horizon.LEAST_BEFORE_ORIGIN][-1]
        for name in data.variables
    ]
    targets = {origin: later for origin, later in targets.items() if origin >= max(enough)}
    replays = {}
    for forecaster in (*members, *rivals) if targets else ():
        try:
            bands = [forecaster.replay(*one).assign(origin=one[0]) for one in targets.items()]
            replays[forecaster.name] = pd.concat(bands)
        except PeerfieldError as error:
            notes.append(f"{forecaster.name} has no backtest: {error}")
    if not all(member.name in replays for member in members):
        return pd.DataFrame(columns=_BACKTEST_COLUMNS)
    whole = averaged(members, [replays[member.name] for member in members])
    if len(members) == 1:
        del replays[members[0].name]
    rows = _named({WHOLE: whole.sort_values("origin", kind="stable"), **replays})
    actual = data.to_frame()[["time", "variable", "value"]]
    rows = rows.merge(actual).rename(columns={"value": "observed", "median": "predicted"})
    return rows[_BACKTEST_COLUMNS]


def _not_fallen(
    rows: pd.DataFrame, columns: list[str], data: Observations, when: str
) -> pd.DataFrame:
    """With these columns of a cumulative series no lower than it was last seen, at `when`."""
    rows = rows.copy()
    own = rows["variable"] == data.variables[0]
    times, values = data.points(data.variables[0])
    seen = np.searchsorted(times, rows.loc[own, when].to_numpy(float), "right")
    floors = np.append(-np.inf, values)[seen]
    rows.loc[own, columns] = np.maximum(rows.loc[own, columns].to_numpy(float), floors[:, None])
    return rows


def _named(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return stacked(tables, "forecaster") if tables else pd.DataFrame(columns=["forecaster"])


def _cautions(plan: Plan, data: Observations, surveyed: pd.DataFrame) -> list[str]:
    cautions = []
    first, last = data.times[[0, -1]]
    if surveyed["time"].max() - last > 1.01 * (last - first):
        cautions.append(
            "The forecast goes further ahead than the data go back. There it rests on the models "
            "and their priors more than on the data."
        )
    if not np.nan_to_num(data.values).any():
        cautions.append(
            "The data never leave 0, so they say little of how fast a rise would be. The band's "
            "upper end comes from the priors."
        )
    guessed = plan.model is None and plan.request.units is None
    if guessed and may_be_percentages(data) and surveyed["upper"].max() > 100:
        cautions.append(
            f"The band of {data.variables[0]} passes 100. If these are percentages that cannot, "
            "add --percent; if not, --units sizes."
        )
    return cautions

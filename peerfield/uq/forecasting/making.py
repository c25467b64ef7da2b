"""`forecast`: from a table to bands that allow for a wrong model."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Real
from typing import Any

import pandas as pd

from peerfield.data.networks.population import NetworkLike
from peerfield.data.tables.groups import Groups, label_column, stacked
from peerfield.data.tables.table import Table, Where
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.support.attempts import attempt_each
from peerfield.support.errors import PeerfieldError, kept_warnings, listing, unknown, warn
from peerfield.support.limits import whole_number
from peerfield.support.workers import Workers
from peerfield.uq.filters.state_space import joined_states
from peerfield.uq.forecasting.adoption import ADOPTION_MODELS
from peerfield.uq.forecasting.baselines.registry import USUAL
from peerfield.uq.forecasting.findings import poor_coverage
from peerfield.uq.forecasting.forecasters import SCALED_WALK, STATISTICAL
from peerfield.uq.forecasting.one_series import Made, Plan, Tables, forecast_one
from peerfield.uq.forecasting.result import Asked, Forecast
from peerfield.uq.forward_model import ModelLike, Runnable, is_runnable
from peerfield.uq.groups.remarks import as_table, condensed
from peerfield.uq.likelihoods.base import Noise
from peerfield.uq.posing import Request
from peerfield.uq.reading import read_data, read_series

_COMBINED = (*ADOPTION_MODELS, SCALED_WALK)
_MOST_ORIGINS = 1000
_WITHOUT_A_MODEL = ("observe", "units", "sample_size", "seed")  # What of a Request applies then.
_COLUMNS = (  # Of the tables, beside which the series' labels stand.
    *("time", "variable", "median", "lower", "upper", "mean", "unit", "includes_survey_noise"),
    *("forecaster", "origin", "observed", "predicted", "parameter", "estimate", "se"),
    *("value", "sample_size", "reason", "kind", "text"),
)


def forecast(
    data: object,
    model: ModelLike | None = None,
    *,
    ahead: float | None = None,
    until: float | None = None,
    every: float | None = None,
    by: str | None = None,
    combine: Sequence[str] | None = None,
    baselines: Sequence[str] | None = None,
    origins: int = 3,
    observe: Mapping[str, str] | None = None,
    where: Where | None = None,
    percent: bool = False,
    units: str | None = None,
    sample_size: float | str | None = None,
    date_marks: str | None = None,
    level: str | Runnable = "ode",
    agents: int | None = None,
    network: NetworkLike = None,
    likelihood: str | None = None,
    noise: Noise = None,
    priors: Mapping[str, str] | None = None,
    estimate: Sequence[str] | None = None,
    drift: Sequence[str] | None = None,
    process_noise: bool | float | None = None,
    filter: str | None = None,
    seed: int = 0,
    workers: Workers = None,
) -> Forecast:
    """Forecast a series, with 95 % bands that allow for the model being wrong.

    With no model, it averages two bundled adoption models whose rates drift and a random walk with
    drift. Each goes on from the last observation. It also forecasts from earlier origins, to show
    how that would have done.

    Parameters
    ----------
    data : path, DataFrame, dict or Table
        Anything that `read_table` reads or returns. With no model, it needs a lone series or one
        named `adopted`. With `by`, also what `read_groups` returns.
    model : Model, str, path, Simulator or Level, optional
        Your own, in place of the bundled ones. The arguments from `date_marks` to `filter` need it.
    ahead : float, optional
        How far past the last observation to go, in the units of the times. For dates that is years,
        or your model's unit. By default five of the usual gaps: fewer for a short series, and a
        tenth of a long one.
    until : float, optional
        The last time, in place of `ahead`.
    every : float, optional
        The step between the times reported. By default 1, or the usual gap if that is under 1 or
        over 10.
    by : str, optional
        A column of labels, such as countries. Each is forecast on its own, and one that fails
        does not stop the rest. `"series"` takes each column of values.
    combine : list of str, optional
        What to average: any of `"adoption_ceiling"`, `"adoption_quitting"` and the baselines. By
        default those two and `"scaled-walk"`. Beside your own model, by default nothing.
    baselines : list of str, optional
        What the backtests compare with: any of `"random-walk"`, `"damped-trend"`, `"arima"`,
        `"arfima"`, `"arfima-fuzzy-markov"` and `"scaled-walk"`. By default the first three.
    origins : int
        From how many earlier times to forecast again, for the backtests. 0 gives none.
    observe : dict, optional
        For each variable of the model, the column that observes it. With no model,
        `{"adopted": column}`.
    where : dict, optional
        Which rows of the data to use, as for `read_table`.
    percent : bool
        Whether the data are percentages.
    units : {"shares", "sizes"}, optional
        Whether the data are shares of everyone. With no model, by default they are if all lie
        from 0 to 1, or are counts out of a sample size.
    sample_size : float or str, optional
        How many people each survey asked, or the column that says so.
    date_marks : {"start", "end"}, optional
        As for `fit`.
    level : str, Simulator or Level
        As for `fit`; the default is `"ode"`.
    agents : int, optional
        The number of people, as for `run`.
    network : Network, str, path or graph, optional
        Who is tied to whom, as for `run`.
    likelihood : str, optional
        As for `fit`, but by default `"student-t"`.
    noise : float or "separate", optional
        As for `fit`.
    priors : dict, optional
        As for `fit`.
    estimate : list of str, optional
        As for `fit`.
    drift : list of str, optional
        The parameters that wander over time, in place of those with `drift = true`.
    process_noise : bool or float, optional
        As for `fit`. By default it is estimated at the level ode, if transitions join states.
    filter : {"gaussian", "particle"}, optional
        As for `fit`.
    seed : int
        The same seed gives the same forecast, with any number of workers.
    workers : int or Executor, optional
        How many cores to use, or an executor to send the series to. By default, every core.

    Returns
    -------
    Forecast
        Its bands, its parts and its backtests. Each reason to doubt it is issued as a
        `PeerfieldWarning`, and kept in `Forecast.warnings`.

    Examples
    --------
    >>> shares = {"year": range(2016, 2024), "adopted": [3, 4, 7, 9, 14, 18, 25, 32]}
    >>> found = pf.forecast(shares, percent=True, ahead=3)
    >>> found.table["time"].max().item()
    2026.0
    >>> found.backtest_scores["forecaster"].tolist()[-3:]
    ['random-walk', 'damped-trend', 'arima']
    """
    own = model if model is None or is_runnable(model) else load(model)
    if own is not None:
        likelihood = likelihood or "student-t"
        if process_noise is None:
            process_noise = isinstance(own, Model) and level == "ode" and bool(joined_states(own))
    request = Request(
        level=level,
        likelihood=likelihood,
        noise=noise,
        observe=observe,
        units=units,
        sample_size=sample_size,
        priors=priors or None,
        estimate=estimate,
        agents=agents,
        network=network,
        seed=whole_number("the seed", seed, least=0),
        date_marks=date_marks,
        drift=drift,
        process_noise=process_noise or False,
        filter=filter,
    )
    if own is None:
        _refuse_what_needs_a_model(request)
    plan = Plan(
        model=own,
        request=request,
        ahead=_time("ahead", ahead),
        until=_time("until", until),
        every=_time("every", every),
        combine=_combined(combine, has_model=own is not None),
        baselines=_known("baseline", USUAL if baselines is None else baselines, list(STATISTICAL)),
        origins=whole_number("origins", origins, least=0, most=_MOST_ORIGINS),
    )
    if by is None:
        found = _of_one(plan, read_data(own, data, where, percent), workers)
    else:
        found = _of_many(plan, read_series(own, data, by, where, percent), by, workers)
    warn(*found.warnings)
    return found


def _time(name: str, value: float | None) -> float | None:
    if value is not None and not isinstance(value, Real):
        raise PeerfieldError(f"`{name}` is a number, in the units of the times, and not {value!r}.")
    return value


def _refuse_what_needs_a_model(request: Request) -> None:
    for field in fields(request):
        value = vars(request)[field.name]
        is_default = value is field.default or (isinstance(value, str) and value == field.default)
        if field.name not in _WITHOUT_A_MODEL and not is_default:
            flag = "prior" if field.name == "priors" else field.name.replace("_", "-")
            raise PeerfieldError(
                f"--{flag} is about a model of your own. Give --model too, such as --model "
                "adoption_ceiling, or leave it out."
            )


def _combined(names: Sequence[str] | None, has_model: bool) -> list[str]:
    if names is None:
        return [] if has_model else list(_COMBINED)
    choices = list(STATISTICAL) if has_model else [*ADOPTION_MODELS, *STATISTICAL]
    if not (names or has_model):
        raise PeerfieldError(f"there is nothing to combine. Choose from: {listing(choices)}.")
    return _known("forecaster to combine", names, choices)


def _known(kind: str, names: Sequence[str], choices: list[str]) -> list[str]:
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in names:
        if name not in choices:
            raise PeerfieldError(unknown(kind, name, choices))
    return names


def _made(plan: Plan, table: Table, workers: Workers = 1) -> Made:
    """With every warning of the work in it, and none issued."""
    with kept_warnings() as raised:
        made = forecast_one(plan, table, workers)
    warnings = [*raised, *made.warnings, *poor_coverage(made.tables.backtest)]
    return made._replace(warnings=list(dict.fromkeys(warnings)))


def _of_one(plan: Plan, table: Table, workers: Workers) -> Forecast:
    made = _made(plan, table, workers)
    return _result(made.tables, plan, {"series": table}, warnings=made.warnings, notes=made.notes)


def _of_many(plan: Plan, groups: Groups, by: str, workers: Workers) -> Forecast:
    made = {}
    failures = {}
    for label, attempt in attempt_each(_made, plan, groups, workers, what="forecasting").items():
        if isinstance(attempt.outcome, PeerfieldError):
            failures[label] = str(attempt.outcome)
        else:
            made[label] = attempt.outcome
    if not made:
        label, reason = next(iter(failures.items()))
        raise PeerfieldError(f"no series could be forecast. For {label}: {reason}")

    column = label_column(by, _COLUMNS)
    by_name = zip(*(one.tables for one in made.values()), strict=True)
    tables = Tables(*(stacked(dict(zip(made, parts, strict=True)), column) for parts in by_name))
    left_out = {label: [f"no forecast: {reason}"] for label, reason in failures.items()}
    own_warnings = {label: one.warnings for label, one in made.items()}
    own_notes = {label: one.notes for label, one in made.items()}
    warnings = [
        *condensed(left_out, len(groups)),
        *(_mixed_units(tables.data, column) if plan.model is None else []),
        *condensed(own_warnings, len(made)),
    ]
    return _result(
        tables,
        plan,
        groups,
        by=column,
        failures=pd.DataFrame(failures.items(), columns=[column, "reason"]),
        remarks=as_table(column, own_warnings, own_notes),
        warnings=warnings,
        notes=condensed(own_notes, len(made)),
    )


def _mixed_units(data: pd.DataFrame, column: str) -> list[str]:
    is_share = data["unit"] == "share"
    if is_share.all() or not is_share.any():
        return []
    shares = data[column][is_share].unique()
    others = data[column][~is_share].unique()
    fewer = f"shares: {listing(shares)}" if len(shares) < len(others) else f"not: {listing(others)}"
    return [
        f"{len(shares)} series are read as shares, which cannot pass 1, and {len(others)} are not. "
        f"These are {fewer}. To read all alike, give --units."
    ]


def _result(tables: Tables, plan: Plan, read: Groups, **rest: Any) -> Forecast:
    return Forecast(
        table=tables.forecast,
        with_noise=tables.forecast_with_noise,
        parts=tables.parts,
        parameters=tables.parameters,
        backtest=tables.backtest,
        data=tables.data,
        asked=Asked(plan, read),
        **rest,
    )

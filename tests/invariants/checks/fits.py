"""A fit does not depend on how the times and the values of its synthetic data are written."""

import numpy as np
import pandas as pd

import peerfield as pf

from .. import rewriting
from ..case import SPAN
from ..comparing import difference, require
from ..trials import check, may_refuse, noting, only_if

_LEVELS = ["ode", "pair"]
_MULTIPLY_EQUATIONS = {"network", "strata", "attributes", "drawn", "subgroups", "after"}
NEAR = 0.02
"""Of an interval's width. Both searches stop at a tolerance, and slopes are finite differences."""


def _unknown(case, dice):
    """A parameter to estimate, and the bounds of its prior."""
    kinds_of_people = len(case.features & _MULTIPLY_EQUATIONS)
    only_if(case.has("flows") and kinds_of_people < 2, "its fits are slow")
    values = case.definition["parameters"]
    names = [name for name in ("beta", "gamma", "onset") if isinstance(values.get(name), float)]
    name = dice.pick(*names)
    value = values[name]
    return name, (value - 2, value + 2) if name == "onset" else (value / 3, 1.5 * value)


def _fit(case, level, unknown, data, **options):
    name, (low, high) = unknown
    if level == "agents":
        options["replicates"] = 8
    found = pf.fit(
        case.model,
        data,
        level=level,
        priors={name: f"uniform({low}, {high})"},
        starts=2,
        workers=1,
        **case.setting,
        **options,
    )
    row = found.parameters.set_index("parameter").loc[name]
    return row[["estimate", "lower", "upper"]].to_numpy(float)


def same_fit(first, second):
    width = first[2] - first[1]
    only_if(np.isfinite(width), "the data do not determine the parameter")
    require(
        np.all(np.abs(first - second) <= NEAR * width + 1e-7),
        f"the estimate and its interval are {first} against {second}",
    )


def _survey(case, level, variable, times, dice, shares=False):
    true = case.run(level, times=times).series(variable, shares)[0]
    return true * np.exp(dice.rng.normal(0, 0.05, len(times)))


def _whole_times(case):
    return case.times[0] + np.arange(SPAN + 1.0)


@check(0.08, _LEVELS)
def fit_shifted(case, level, dice):
    name, bounds = unknown = _unknown(case, dice)
    delay, times = dice.pick(-20, 100, 1990), _whole_times(case)
    later = rewriting.shifted(case, delay)
    if level == "agents":
        # Fits to other random paths differ by an error that would take many fits to measure.
        same_paths = not difference(case.sampler(level)(8, 0), later.sampler(level)(8, 0))
        only_if(same_paths, "its random paths depend on the origin of time")
    values = _survey(case, level, "I", times, dice, shares=case.has("shares"))
    first = _fit(case, level, unknown, {"time": times, "I": values})
    moved = delay * (name == "onset")
    second = _fit(
        later,
        level,
        (name, np.add(bounds, moved)),
        {"time": times + delay, "I": values},
    )
    same_fit(first, second - moved)


@check(0.015, ["degree", "agents"])
def fit_shifted_slowly(case, level, dice):
    """The same at levels where it takes seconds, and so is drawn seldom."""
    fit_shifted(case, level, dice)


@check(0.06, _LEVELS)
def fit_in_days(case, level, dice):
    unknown, times = _unknown(case, dice), _whole_times(case)
    weeks = case.changed(time_unit="week")
    values = _survey(case, level, "I", times, dice, shares=case.has("shares"))
    same_fit(
        _fit(weeks, level, unknown, {"time": times, "I": values}),
        _fit(rewriting.in_days(weeks), level, unknown, {"time": 7 * times, "I": values}),
    )


@check(0.15, _LEVELS)
def fit_dated(case, level, dice):
    """Calendar years for a model in years, and dates for the others."""
    unknown, times, variable = _unknown(case, dice), _whole_times(case), "I"
    days = {"day": 1, "week": 7}.get(case.model.time_unit)
    only_if(days or times[0] == 0, "a model with a start of its own is not moved")
    if days and dice.chance(0.5):
        window = dice.pick(1, 2)
        case = case.adding("observables", new=f"moved(flow0, over = {window})")
        times, variable = times[window::window], "new"
    values = _survey(case, level, variable, times, dice, shares=case.has("shares"))
    year = None if days else dice.pick(1985, 2010)

    def on_calendar(time):
        if year:
            return year + time
        since = pd.Timedelta(seconds=round(86400 * days * (time - times[0])))
        return (pd.Timestamp("2021-02-22") + since).isoformat().removesuffix("T00:00:00")

    calendar = {"date" if days else "year": [on_calendar(int(time)) for time in times]}
    dated = case
    if case.has("series") and dice.chance(0.7):
        dated = rewriting.with_series_times(case, on_calendar)
    with noting(f"{variable} by {next(iter(calendar))}"):
        same_fit(
            _fit(case, level, unknown, {"time": times, variable: values}),
            _fit(dated, level, unknown, {**calendar, variable: values}),
        )


@check(0.15, _LEVELS)
def fit_data_units(case, level, dice):
    """Shares, percentages, or counts out of a sample."""
    unknown, times = _unknown(case, dice), _whole_times(case)[1:]
    sample = round(10 ** dice.rng.uniform(0.5, 3.5))
    result = case.run(level, times=times)
    counts = {
        state: dice.rng.binomial(sample, result.share(state)[0].clip(0, 1))
        for state in dice.shuffled(case.states)[:2]
    }
    only_if(all((n % sample).any() for n in counts.values()), "shares of 0 and 1 look like counts")
    options = dice.pick({"units": "shares"}, {"method": "max-likelihood", "likelihood": "binomial"})

    def fit(factor, **more):
        columns = {state: count * factor / sample for state, count in counts.items()}
        data = {"time": times, **columns, "sample_size": [sample] * len(times)}
        return _fit(case, level, unknown, data, **options, **more)

    with may_refuse():  # A sample may hold someone where the model has nobody.
        shares = fit(1)
    form = dice.pick("percentages", "counts", "counts")
    with noting(f"as {form} of {sample}, {counts}"):
        same_fit(shares, fit(100, percent=True) if form == "percentages" else fit(sample))


@check(0.12, _LEVELS)
def fit_scaled_observable(case, level, dice):
    """Data on a multiple of a variable say as much as data on the variable."""
    unknown, times = _unknown(case, dice), _whole_times(case)[1:]
    of_share, factor = dice.chance(0.5), dice.pick(100, 250, case.unit)
    written = dice.pick("scale", factor)
    formula = f"{written} * share(I)" if of_share else f"I / {written}"
    case = case.adding("parameters", scale=factor).adding("observables", scaled=formula)
    values = _survey(case, level, "I", times, dice, shares=of_share)
    only_if(values.max() < 1 or not of_share, "noise took a share above 1")
    only_if(factor != 1, "a factor of 1 scales nothing")
    units = "shares" if of_share else "sizes"
    first = _fit(case, level, unknown, {"time": times, "I": values}, units=units)
    scaled = values * factor if of_share else values / factor
    with noting(formula):
        same_fit(first, _fit(case, level, unknown, {"time": times, "scaled": scaled}))


@check(0.05, ["ode"])
def fit_among_others(case, level, dice):
    """A series is fitted as if alone, and a copy that shares its parameter moves no estimate."""
    name, (low, high) = unknown = _unknown(case, dice)
    times = _whole_times(case)
    data = pd.DataFrame({"time": times, "I": _survey(case, level, "I", times, dice, shares=True)})
    alone = _fit(case, level, unknown, data, units="shares")
    twice = pd.concat([data.assign(town="a"), data.assign(town="b")])
    options = {"priors": {name: f"uniform({low}, {high})"}, "units": "shares", **case.setting}
    separate = pf.fit(case.model, twice, by="town", starts=2, workers=1, **options)["b"]
    row = separate.parameters.set_index("parameter").loc[name]
    same_fit(alone, row[["estimate", "lower", "upper"]].to_numpy(float))
    brief = {"chains": 4, "warmup": 10, "draws": 20}
    shared = pf.fit(case.model, twice, by="town", shared=[name], workers=1, **brief, **options)
    same_fit(alone, np.array([shared["a"].estimates[name], *alone[1:]]))

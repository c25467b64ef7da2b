"""Synthetic series at every level, against closed forms."""

import numpy as np
import pandas as pd
import pytest
import sympy

import peerfield as pf
from tests.helpers import assert_mean, assert_same_mean, model

P, Q = 0.05, 0.5
KNOTS = np.array([0, 1.3, 2, 2.001, 2.002, 4.5, 8])  # With a pulse that a step would miss.
EFFORT = np.array([1, 0.2, 1, 300, 0, 2, 0.5])
TIMES = np.arange(1.0, 9)


def integral(between, times, knots=KNOTS, values=EFFORT):
    grid = np.union1d(knots, times)
    if between == "step":
        heights = values[np.searchsorted(knots, grid[:-1], side="right") - 1]
    else:
        heights = np.interp((grid[1:] + grid[:-1]) / 2, knots, values)
    return np.interp(times, grid, np.r_[0, np.cumsum(heights * np.diff(grid))])


def bass_curve(x, q=Q):
    """The generalised Bass model (Bass, Krishnan and Jain 1994), at the cumulative effort."""
    decay = np.exp(-(P + q) * x)
    return (1 - decay) / (1 + q / P * decay)


def bass(between, times=KNOTS, values=EFFORT, **keys):
    keys = {
        "parameters": {"p": P, "q": {"value": Q, "prior": "uniform(0, 1)"}},
        "series": {"effort": {"times": times, "values": values, "between": between}},
        "end": 8,
        **keys,
    }
    return model({"S": 1, "A": 0}, ("S", "A", "(p + q * peers(A)) * effort"), **keys)


both = pytest.mark.parametrize("between", ["step", "linear"])


@pytest.mark.quick
@both
@pytest.mark.parametrize("keys", [{}, {"strata": {"names": ["a", "b"]}}])
def test_bass_matches_its_closed_form(between, keys):
    found = pf.run(bass(between, **keys), times=TIMES)["A"][0]
    assert found == pytest.approx(bass_curve(integral(between, TIMES)), abs=1e-7)


@both
@pytest.mark.parametrize(
    ("level", "agents", "replicates"),
    [("agents", 20_000, 40), ("sde", 20_000, 40), ("zoom", 20_000, 20), ("mesa", 150, 8)],
)
def test_random_levels_match_it_on_average(between, level, agents, replicates):
    result = pf.run(
        bass(between), level, agents=agents, replicates=replicates, times=TIMES, seed=0, workers=1
    )
    # A finite population lags by a term in q / (p N). Euler's steps at sde add their own error.
    slack = Q / P / agents / 4 + 2e-3 * (level == "sde")
    assert_mean(result.share("A"), bass_curve(integral(between, TIMES)), slack)


@both
@pytest.mark.parametrize("level", ["pair", "degree", "agents"])
def test_on_a_network_it_is_a_change_of_time(between, level):
    options = {"network": "regular:4", "agents": 400, "replicates": 100, "seed": 0}
    found = pf.run(bass(between), level, times=TIMES, **options).share("A")
    steady = bass(between).with_values(effort=1)
    elapsed, position = np.unique(integral(between, TIMES), return_inverse=True)
    expected = pf.run(steady, level, times=elapsed, **options).share("A")[:, position]
    if level == "agents":
        assert_same_mean(found, expected)
    else:
        assert found == pytest.approx(expected, abs=1e-6)


@both
@pytest.mark.parametrize("level", ["ode", "agents"])
def test_thousands_of_knots_are_all_met(between, level):
    knots = np.linspace(0, 8, 4001)
    values = 20.0 * (np.random.default_rng(0).random(4001) < 0.05)
    long = bass(between, knots, values, observables={"spent": "accumulated(effort)"})
    result = pf.run(long, level, agents=20_000, times=TIMES, seed=0)
    effort = integral(between, TIMES, knots, values)
    assert result["spent"][0] == pytest.approx(effort, rel=1e-6)
    if level == "ode":
        assert result["A"][0] == pytest.approx(bass_curve(effort), abs=1e-6)


def test_each_discrete_step_takes_the_value_that_begins_with_it():
    months = [f"{2020 + month // 12}-{month % 12 + 1:02}" for month in range(37)]
    values = np.random.default_rng(0).random(37)
    series = {"x": {"times": months, "values": values}}
    keys = {"start": 2020, "end": 2023, "step": "1/12", "time_unit": "year", "series": series}
    result = pf.run(model({"S": 1, "A": 0}, ("S", "A", "x"), **keys), times=[2023])
    assert result["S"][0, 0] == pytest.approx(np.prod(1 - values[:-1] / 12), rel=1e-12)


def test_r0_and_equilibria_hold_it_at_their_time():
    series = {"mixing": {"times": [0, 10], "values": [1, 3], "between": "linear"}}
    moves = ("S", "I", "beta * mixing * peers(I)"), ("I", "S", 1)
    sis = model({"S": 0.99, "I": 0.01}, *moves, parameters={"beta": 2}, series=series)
    number = pf.r0(sis, at=5)
    assert number.value == pytest.approx(4)
    assert number.formula == sympy.Symbol("beta") * sympy.Symbol("mixing")
    assert max(point.sizes["I"] for point in pf.equilibria(sis, at=5)) == pytest.approx(0.75)


def test_the_exact_policy_is_that_of_the_same_formula():
    keys = {
        "series": {"price": {"times": [0, 1.5, 3], "values": [0.2, 1, 1]}},
        "levers": {"cure": {"from": "I", "to": "S", "cost": "price"}},
        "policy": {"objective": "S", "cost_weight": 0.5, "running": "-0.1 * price * I"},
        "end": 3,
    }
    given = model({"S": 3, "I": 1}, ("S", "I", "0.1 + price * share(I)"), **keys)
    written = given.with_values(price="if(t < 1.5, 0.2, 1)")
    best = [pf.optimal_policy(each, agents=4).value for each in (given, written)]
    assert best[0] == pytest.approx(best[1], rel=1e-6)


def calendar_case(unit):
    """A series that begins two units before the data, and the true shares from the data's start."""
    labels = {
        "year": [str(year) for year in range(2008, 2020)],
        "month": list(pd.date_range("2020-12-01", periods=12, freq="MS").strftime("%Y-%m-%d")),
        "week": list(pd.date_range("2020-12-07", periods=12, freq="7D").strftime("%Y-%m-%d")),
    }[unit]
    values = np.array([5, 4, 1, 0.2, 2, 0.5, 1, 3, 0.3, 1, 2, 1])
    effort = integral("step", np.arange(9.0), np.arange(10.0), values[2:])
    data = {"date": labels[2:11], "A": bass_curve(effort, 0.3)}
    return bass("step", labels, values, time_unit=unit), data


@pytest.mark.parametrize("unit", ["year", "month", "week"])
@pytest.mark.parametrize("given_as", ["model", "simulator", "level"])
def test_a_fit_keeps_a_dated_series_on_the_calendar(unit, given_as):
    own, data = calendar_case(unit)
    with pytest.warns(pf.PeerfieldWarning, match="is taken as"):
        simulator = pf.simulator(own, "ode")
    options = {"level": simulator} if given_as == "level" else {}
    found = pf.fit(simulator if given_as == "simulator" else own, data, starts=2, **options)
    assert found.parameters["estimate"][0] == pytest.approx(0.3, abs=1e-5)
    assert not any("is taken as time 0" in note or "Say when" in note for note in found.notes)
    assert pf.run(found.model)["A"][0] == pytest.approx(data["A"], abs=1e-5)


def test_a_stated_calendar_places_both_the_series_and_the_data():
    own, data = calendar_case("week")
    own = own.replace(calendar={"date": data["date"][0]})
    later = {key: column[3:] for key, column in data.items()}
    assert pf.fit(own, later, starts=2).parameters["estimate"][0] == pytest.approx(0.3, abs=1e-5)


def test_numbered_times_move_with_the_model():
    times = np.arange(9.0)
    data = {"year": 2010 + times, "A": bass_curve(integral("linear", times), 0.3)}
    found = pf.fit(bass("linear", time_unit="year"), data, starts=2)
    assert found.parameters["estimate"][0] == pytest.approx(0.3, abs=1e-5)


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("drift", [[], ["q"]])
def test_a_forecast_holds_the_last_value_and_warns(drift):
    own, data = calendar_case("year")
    data["A"] += 1e-3 * np.random.default_rng(0).normal(size=9) * (data["A"] > 0)
    found = pf.fit(own, data, drift=drift, starts=1, noise=1e-3, workers=1)
    with pytest.warns(pf.PeerfieldWarning, match="effort ends at 2019"):
        bands = found.forecast(until=2020)
    last = bands[(bands["variable"] == "A") & (bands["time"] == 2020)].iloc[0]
    assert last["median"] == pytest.approx(bass_curve(12.0, 0.3), abs=5e-3)

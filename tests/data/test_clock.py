"""A model's clock beside the data's calendar. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from tests.helpers import model

YEARS = np.arange(16.0)


def adoption(slowing, q=0.5, **parameters):
    parameters |= {"q": pf.Parameter(q, "uniform(0, 2)"), "slowing": slowing}
    move = ("S", "A", "q * peers(A) * slowing")
    return model({"S": 0.99, "A": 0.01}, move, end=20, time_unit="year", parameters=parameters)


def adopted(t):
    """At q = 0.3, halved after ten years."""
    return 1 / (1 + 99 * np.exp(-0.3 * (np.minimum(t, 10) + np.maximum(t - 10, 0) / 2)))


@pytest.mark.parametrize(
    ("slowing", "parameters"),
    [
        ("if(t < 10, 1, 0.5)", {}),
        ("1 - 0.5 * (t / 10 >= 1)", {}),
        ("if(t < 2010, 1, 0.5)", {}),
        ("if(2 * t - 4020 < 0, 1, 0.5)", {}),
        ("if(t < 2010 + 1e-9 * share(A), 1, 0.5)", {}),
        ("if(t - t0 < 0, 1, 0.5)", {"t0": 2010}),
    ],
)
@pytest.mark.parametrize("given", [lambda m: m, pf.simulator, pf.level])
def test_a_model_is_moved_with_its_own_clock_or_stays_on_the_calendar(slowing, parameters, given):
    fit = pf.fit(
        given(adoption(slowing, **parameters)),
        {"year": 2000 + YEARS, "A": adopted(YEARS)},
        starts=1,
    )
    assert fit.estimates["q"] == pytest.approx(0.3, rel=1e-5)
    assert pf.run(fit.model, times=[2020.0])["A"][0, 0] == pytest.approx(adopted(20), rel=1e-5)


@pytest.mark.parametrize("slowing", ["if(t < 10, 1, 0.5)", "if(t < 2010, 1, 0.5)"])
@pytest.mark.parametrize("stand_in", [pf.simulator, pf.level])
def test_a_stand_in_is_moved_with_the_model(slowing, stand_in):
    data, definition = {"year": 2000 + YEARS, "A": adopted(YEARS)}, adoption(slowing)
    fit = pf.fit(definition, data, level=stand_in(definition), starts=1)
    assert fit.estimates["q"] == pytest.approx(0.3, rel=1e-5)


def test_a_zooms_switches_are_moved_too():
    def slow_down(people):
        return pf.People({"S": people.total, "A": 0})

    levels = {name: pf.level(adoption(1)) for name in "ab"}
    zoom = pf.Zoom(levels, [pf.Switch("a", "b", at=5.5, convert=slow_down)])
    fit = pf.fit(zoom, {"year": 2000 + YEARS, "A": adopted(YEARS) * (YEARS < 6)}, starts=1)
    assert fit.estimates["q"] == pytest.approx(0.3, rel=1e-5)


def test_a_time_column_in_another_unit_is_warned_of():
    with pytest.warns(pf.PeerfieldWarning, match="headed 'week', but are read as the model's days"):
        pf.fit(leaving("day", 1), {"week": range(1, 6), "cases": CASES}, starts=1)


def test_an_empty_first_date_is_warned_of():
    with pytest.warns(pf.PeerfieldWarning, match="lined up with 2024-01-14"):
        pf.fit(leaving("day", 7), {"date": SUNDAYS, "cases": [None, *CASES[1:]]}, starts=1)


def test_two_clocks_in_one_model_are_warned_of():
    with pytest.warns(pf.PeerfieldWarning, match="against 2010 and also against 3"):
        pf.fit(
            adoption("(t < 2010) + (t < 3)"), {"year": 2000 + YEARS, "A": adopted(YEARS)}, starts=1
        )


def test_compare_draws_the_data_on_the_models_clock():
    data = {"year": 2000 + YEARS, "A": adopted(YEARS)}
    found = pf.compare(adoption("if(t < 10, 1, 0.5)", 0.3), data=data, agents=100, replicates=2)
    assert found.results["ode"].mean()["A"][found.data.times].to_numpy() == pytest.approx(data["A"])


def leaving(unit, over):
    """People leave at a rate that doubles after two periods."""
    priors = {"r": pf.Parameter(0.3 / over, f"uniform(0, {1 / over})")}
    move = ("S", "I", f"r * if(t < {2 * over}, 1, 2)")
    cases = {"cases": f"moved(S, I, over = {over})"}
    return model(
        {"S": 1000, "I": 0},
        move,
        end=9 * over,
        time_unit=unit,
        parameters=priors,
        observables=cases,
    )


LEFT = 1000 * np.exp(-0.1 * np.array([0, 1, 2, 4, 6, 8]))
CASES = -np.diff(LEFT)
SUNDAYS = list(pd.date_range("2024-01-07", periods=5, freq="7D").strftime("%Y-%m-%d"))


@pytest.mark.quick
@pytest.mark.parametrize(
    ("unit", "over", "times", "said"),
    [
        ("day", 7, 7.0 * np.arange(1, 6), r"7 day(s) up to"),
        ("day", 7, SUNDAYS, "2024-01-07 is taken to count the 7 day(s) up to"),
        (
            "week",
            1,
            [f"2024-W0{n}" for n in range(1, 6)],
            "2024-01-01 is taken to count the 1 week(s) from",
        ),
        ("month", 1, [f"2024-0{n}-01" for n in range(1, 6)], "1 month(s) from"),
        ("year", 0.25, ["2020Q3", "2020Q4", "2021Q1", "2021Q2", "2021Q3"], "0.25 year(s) from"),
        ("year", 1, range(2000, 2005), "2000 is taken to count the 1 year(s) from"),
    ],
)
def test_a_dated_count_meets_the_period_that_it_counts(unit, over, times, said):
    fit = pf.fit(leaving(unit, over), {"time": list(times), "cases": CASES})
    assert fit.estimates["r"] * over == pytest.approx(0.1, rel=1e-5)
    assert fit.statistics["rmse"] < 1e-3
    assert any(said in note for note in fit.notes)


@pytest.mark.parametrize(("marks", "stock"), [(None, LEFT[1:]), ("start", LEFT[:-1])])
def test_counts_and_stocks_share_their_dates(marks, stock):
    fit = pf.fit(leaving("day", 7), {"date": SUNDAYS, "cases": CASES, "S": stock}, date_marks=marks)
    assert fit.statistics["rmse"] < 1e-3
    assert fit.forecast(times=[0.0]).set_index("variable")["median"]["S"] == pytest.approx(stock[0])


@pytest.mark.parametrize(
    ("over", "times", "warning"),
    [(1, SUNDAYS, "a value every 7 day"), (7, 7.0 * np.arange(5), "counted for only 0 ")],
)
def test_a_count_that_misses_its_period_is_warned_of(over, times, warning):
    with pytest.warns(pf.PeerfieldWarning, match=warning):
        pf.fit(leaving("day", over), {"time": times, "cases": CASES}, starts=1)


def test_dates_are_counted_in_a_levels_own_unit():
    priors = {"r": pf.Parameter(0.1, "uniform(0, 1)")}
    level = pf.FunctionLevel(
        lambda t, y, p: {"S": -p["r"] * y["S"]}, {"S": 100}, priors, time_unit="week"
    )
    fit = pf.fit(level, {"date": SUNDAYS, "S": 100 * np.exp(-0.2 * np.arange(5))}, starts=1)
    assert fit.estimates["r"] == pytest.approx(0.2, rel=1e-5)

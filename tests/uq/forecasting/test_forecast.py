"""`forecast`, against exact answers and under changes of no account. All data are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import peerfield as pf
from peerfield.uq.forecasting import horizon
from tests.helpers import margin, model
from tests.uq.filters import linear

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

YEARS = np.arange(2014.0, 2022)
SHARES = np.array([0.031, 0.044, 0.069, 0.092, 0.138, 0.181, 0.25, 0.319])
LIMITS = ["median", "lower", "upper"]
CHEAP = {"combine": ["adoption_ceiling", "scaled-walk"], "baselines": [], "origins": 1}


def forecast(times=YEARS, values=SHARES, **options):
    return pf.forecast({"time": times, "owners": values}, **(CHEAP | options))


@pytest.fixture(scope="module")
def usual():
    return pf.forecast({"time": YEARS, "owners": SHARES}, ahead=2)


def test_a_linear_models_forecast_and_backtests_are_those_of_a_grid():
    data = linear.synthetic(["X"])
    priors = {"drift_inflow": "uniform(0, 1)"}
    found = pf.forecast(
        data, linear.MODEL, ahead=3, likelihood="gaussian", noise=1.0, priors=priors, baselines=[]
    )
    end = found.with_noise.tail(1).assign(origin=12.0).rename(columns={"median": "predicted"})
    rows = pd.concat([found.backtest.groupby("origin").tail(1), end])
    assert list(rows["origin"]) == [7, 8, 11, 12]
    grid = [(a, pace) for a in np.linspace(18, 42, 17) for pace in np.linspace(0.03, 0.97, 17)]
    for row in rows.itertuples():
        past = data[data["time"] <= row.origin]
        log_weights = []
        for inflow, pace in grid:
            mean, covariance = linear.joint([("X", past["time"])], inflow, pace)
            surveys = stats.multivariate_normal(mean, covariance + np.eye(len(past)))
            log_weights.append(surveys.logpdf(past["X"]) + stats.norm.logpdf(inflow, 30, 4))
        later = np.array([linear.given(past, "X", [row.time], a, 1, pace) for a, pace in grid])
        means, sds = later[..., 0].T
        for end, level in ((row.lower, 0.025), (row.predicted, 0.5), (row.upper, 0.975)):
            below = special.softmax(log_weights) @ stats.norm.cdf(end, means, np.hypot(sds, 1))
            # At least 1,000 runs, whose parameters have at least 100 effective draws.
            error = np.sqrt(
                level * (1 - level) / 1000 + _spread(end, means, sds, log_weights) / 100
            )
            assert abs(below - level) < margin(12) * error


def _spread(value, means, sds, log_weights):
    """The posterior's variance of the chance of lying below the value."""
    chances = stats.norm.cdf(value, means, np.hypot(sds, 1))
    return np.cov(chances, aweights=special.softmax(log_weights), ddof=0)


def test_the_bands_hold_on_series_whose_rate_wanders():
    rng = np.random.default_rng(0)
    count = 16
    rates = 0.3 * np.exp(rng.normal(0, 0.2, (count, 11)).cumsum(axis=1))
    true = 0.8 * special.expit(rng.normal(-3, 0.7, (count, 1)) + rates.cumsum(axis=1))
    surveyed = rng.binomial(2000, true) / 2000
    table = {"time": range(8), **{f"s{index}": row[:8] for index, row in enumerate(surveyed)}}
    found = pf.forecast(table, by="series", ahead=3, origins=0, workers=1)
    end = found.summary()
    inside = (end["lower"] <= surveyed[:, -1]) & (surveyed[:, -1] <= end["upper"])
    assert stats.binom.cdf(inside.sum(), count, 0.95) > 1e-3
    straight_on = surveyed[:, 7] + 3 * (surveyed[:, 7] - surveyed[:, 0]) / 7
    assert abs(end["median"] - true[:, -1]).mean() < abs(straight_on - true[:, -1]).mean()


@pytest.mark.quick
def test_it_is_the_mean_of_its_parts_and_says_so(usual):
    parts = usual.parts[usual.parts["time"] == 2023]
    assert list(parts["forecaster"]) == ["adoption_ceiling", "adoption_quitting", "scaled-walk"]
    assert usual.with_noise[LIMITS].iloc[-1].tolist() == pytest.approx(
        np.average(parts[LIMITS], 0, [2, 2, 1])
    )
    assert list(usual.table["time"]) == list(range(2014, 2024))
    fitted = pf.fit("bass", {"time": YEARS, "adopted": SHARES}).forecast(2023)
    assert list(usual.table) == list(usual.with_noise) == list(fitted)
    assert all(name in " ".join(usual.findings) for name in parts["forecaster"])


def test_the_scores_are_those_of_the_backtests_rows(usual):
    scores = usual.backtest_scores.set_index("forecaster")
    assert {"forecast", "random-walk", "damped-trend", "arima"} < set(scores.index)
    assert scores["coverage"].min() < 1
    for name, rows in usual.backtest.groupby("forecaster"):
        assert (rows["time"] > rows["origin"]).all()
        assert list(rows["observed"]) == [SHARES[int(time) - 2014] for time in rows["time"]]
        losses = [
            (error := rows["observed"] - rows[end]) * (level - (error < 0))
            for end, level in (("lower", 0.025), ("upper", 0.975))
        ]
        assert scores["interval_score"][name] == pytest.approx(40 * sum(losses).mean())


@pytest.mark.parametrize("curve", [lambda t: np.sin(0.15 * t + 0.1) ** 2, lambda t: (2 + t) ** 2])
def test_the_scaled_walk_goes_straight_on_its_own_scale(curve):
    found = forecast(range(6), curve(np.arange(6.0)), combine=["scaled-walk"], ahead=3, origins=0)
    assert found.with_noise["median"].tolist() == pytest.approx(curve(np.arange(6.0, 9)))


def test_the_backtests_change_no_forecast(usual):
    alone = pf.forecast({"time": YEARS, "owners": SHARES}, ahead=2, origins=0)
    pd.testing.assert_frame_equal(alone.with_noise, usual.with_noise)
    pd.testing.assert_frame_equal(alone.parameters, usual.parameters)


def test_a_small_survey_counts_for_little():
    table = {"time": YEARS, "adopted": [*SHARES[:-1], 0.75], "sample_size": [4000] * 7 + [4]}
    options = CHEAP | {"combine": ["adoption_ceiling"], "origins": 0, "until": 2023}
    ends = [
        pf.forecast(pd.DataFrame(table)[:rows], **options).with_noise.iloc[-1] for rows in (7, 8)
    ]
    width = ends[0]["upper"] - ends[0]["lower"]
    assert (abs(ends[1][LIMITS] - ends[0][LIMITS]) < 0.2 * width).all()


def test_every_part_follows_a_fall():
    parts = forecast(values=1 - SHARES, combine=None, origins=0).parts
    assert (parts.groupby("forecaster")["median"].last() < 1 - SHARES[-1] - 0.1).all()


OWN = model(
    {"N": 970, "owners": 30}, ("N", "owners", "p"), parameters={"p": {"prior": "uniform(0, 1)"}}
)


@pytest.mark.parametrize("options", [{}, {"model": OWN, "combine": [], "noise": 0.02}])
def test_a_backtest_does_not_see_the_scale_of_later_values(options):
    values = 1000 * SHARES
    first = forecast(values=values, ahead=1, **options)
    second = forecast(values=np.append(values[:-1], 900), ahead=1, **options)
    columns = ["origin", "predicted", "lower", "upper"]
    pd.testing.assert_frame_equal(first.backtest[columns], second.backtest[columns])


@pytest.mark.parametrize(("shift", "unit"), [(-2014, 1), (5, 7), (0, 1 / 12)])
def test_the_clock_changes_nothing(shift, unit):
    plain = forecast(ahead=2)
    other = forecast(unit * (YEARS + shift), ahead=2 * unit, every=unit)
    assert other.with_noise[LIMITS].to_numpy() == pytest.approx(plain.with_noise[LIMITS].to_numpy())
    assert other.backtest["upper"].to_numpy() == pytest.approx(plain.backtest["upper"].to_numpy())
    rates = [one.parameters.set_index("parameter")["estimate"] for one in (plain, other)]
    assert rates[1]["q"] * unit == pytest.approx(rates[0]["q"])
    assert rates[1]["drift_speed"] ** 2 * unit == pytest.approx(rates[0]["drift_speed"] ** 2)


def test_the_units_of_the_values_change_nothing():
    def limits(**options):
        return forecast(ahead=6, **options).with_noise[LIMITS].to_numpy()

    shares = limits(sample_size=1000)
    assert limits(values=100 * SHARES, percent=True, sample_size=1000) == pytest.approx(shares)
    assert limits(values=np.rint(1000 * SHARES), sample_size=1000) == pytest.approx(shares)
    sizes = limits(units="sizes")
    assert limits(values=1e6 * SHARES) == pytest.approx(1e6 * sizes)
    assert shares.max() <= 1 < sizes.max()


@pytest.mark.parametrize("values", [[0] * 5, [1] * 5, [7] * 5, [0, 0, 1, 0, 0], [-3, 1, -2, 4, 0]])
def test_an_odd_series_gets_finite_ordered_bands(values):
    found = pf.forecast({"time": range(5), "x": values}, origins=1)
    for table in (found.table, found.with_noise):
        assert np.isfinite(table[LIMITS]).all(axis=None)
        assert table["median"].between(table["lower"], table["upper"]).all()
    assert ("negative values" in " ".join(found.notes)) == (min(values) < 0)


@given(
    st.lists(st.sampled_from([0.25, 1, 2, 7, 30]), min_size=2, max_size=12),
    st.floats(0.3, 20),
    st.integers(0, 5),
)
def test_the_times_reach_the_end_and_no_backtest_sees_its_targets(gaps, ahead, count):
    observed = 1990 + np.cumsum([0.0, *gaps])
    times = horizon.reported_times(observed, observed[-1] + ahead, None)
    assert (np.diff(times) > 0).all()
    assert set(observed) < set(times)
    assert times[[0, -1]].tolist() == [observed[0], observed[-1] + ahead]
    targets = horizon.origins_and_targets(observed, ahead, count)
    assert len(targets) == max(min(count, len(observed) - 4), 0)
    for origin, later in targets.items():
        assert observed[3] <= origin < later.min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ahead": 0}, "positive"),
        ({"ahead": "3"}, "is a number"),
        ({"ahead": 1e5}, "over the limit"),
        ({"until": 2020}, "after the last observation"),
        ({"ahead": 1, "until": 2030}, "Give one"),
        ({"drift": ["q"]}, "--drift is about a model"),
        ({"level": "agents"}, "--level is about a model"),
        ({"observe": {"A": "owners"}}, "adopted=COLUMN"),
        ({"baselines": ["arma"]}, "arima"),
        ({"combine": []}, "nothing to combine"),
        ({"values": 100 * SHARES, "units": "shares"}, "--percent"),
        ({"times": YEARS[:2], "values": SHARES[:2]}, "needs 3"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        forecast(**options)


def test_of_several_series_only_one_named_adopted_needs_no_option():
    table = {"time": YEARS, "price": SHARES[::-1], "owners": SHARES}
    options = {"combine": ["random-walk"], "origins": 0}
    with pytest.raises(pf.PeerfieldError, match="--by"):
        pf.forecast(table, **options)
    found = pf.forecast(table | {"Adopted": SHARES / 2}, **options)
    assert list(found.data["value"]) == list(SHARES / 2)
    assert any("price, owners" in note for note in found.notes)


def test_it_warns_of_percentages_that_pass_100_and_of_a_poor_record():
    with pytest.warns(pf.PeerfieldWarning, match="add --percent"):
        forecast(values=300 * SHARES, origins=0)
    with pytest.warns(pf.PeerfieldWarning, match="held only"):
        forecast(values=np.exp(YEARS - 2014), combine=["random-walk"], origins=3)


def test_each_of_many_series_is_as_if_alone_and_a_bad_one_stops_none(cli, write, tmp_path):
    lines = [
        f"{town},{year:g},{share}"
        for town in ("007", "B")
        for year, share in zip(YEARS, SHARES, strict=True)
    ]
    path = write(
        "synthetic.csv", "\n".join(["town,year,owners", *lines[:-3], "C,2020,0.3", "D,2020,x"])
    )
    arguments = ("--combine", "adoption_ceiling,scaled-walk", "--baselines", "none")
    shown = cli("forecast", path, "--by", "town", "--ahead", 2, *arguments, "--out", "many").output
    assert "2 could not be: C, D" in shown
    saved = pf.load_results(tmp_path / "many")
    rows = saved.tables["forecast_with_noise"]
    assert rows.columns[0] == "town"
    alone = forecast(ahead=2).with_noise
    assert rows[rows["town"] == "007"][LIMITS].to_numpy() == pytest.approx(alone[LIMITS].to_numpy())
    assert list(saved.tables["failures"]["town"]) == ["C", "D"]
    assert not any(str(tmp_path) in file.read_text() for file in (tmp_path / "many").iterdir())
    assert saved.repeat(workers=1).with_noise["upper"].tolist() == rows["upper"].tolist()


@pytest.mark.parametrize("model", [(), ("--model", "bass", "--drift", "q", "--set", "p=0.02")])
def test_the_command_saves_a_folder_that_repeats(cli, tmp_path, model):
    pd.DataFrame({"year": YEARS, "adopted": 100 * SHARES}).to_csv(
        tmp_path / "synthetic.csv", index=False
    )
    cli("forecast", "synthetic.csv", "--percent", "--origins", 1, *model, "--out", "one")
    assert json.loads((tmp_path / "one" / "run.json").read_text())["command"] == "forecast"
    saved = pf.load_results(tmp_path / "one")
    again = saved.repeat(workers=1)
    assert again.table["upper"].tolist() == saved.tables["forecast"]["upper"].tolist()
    assert again.backtest["lower"].tolist() == saved.tables["backtest"]["lower"].tolist()

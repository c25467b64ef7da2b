"""Intervals and bands against closed forms and scipy, where Wald's simple recipe goes wrong."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import peerfield as pf
from tests.helpers import margin, model
from tests.straight_line import LINE_DATA, TIMES, WIDE, formula, line, rows

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

LINE = formula("a + b * t", **WIDE)
REGRESSION = stats.linregress(TIMES, LINE_DATA["y"])
SD = np.sqrt(np.sum((LINE_DATA["y"] - REGRESSION.intercept - REGRESSION.slope * TIMES) ** 2) / 8)


def assert_ends(lower, upper, exact, size):
    """Each end leaves 2.5 % of `exact` outside, within the sampling error of `size` draws."""
    outside = exact.cdf(lower) + exact.sf(upper)
    assert abs(outside - 0.05) < margin(1) * np.sqrt(0.05 * 0.95 / size)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "abc-smc", "particles": 6000},
        {"method": "bootstrap", "samples": 6000},
        {"method": "bootstrap", "samples": 6000, "resample": "parametric"},
    ],
)
def test_ten_points_give_students_interval(options):
    fit = pf.fit(LINE, LINE_DATA, **options)
    slope = rows(fit).loc["b"]
    exact = stats.t(8, REGRESSION.slope, REGRESSION.stderr)
    assert_ends(slope["lower"], slope["upper"], exact, 5000)
    assert not any("cover" in warning for warning in fit.warnings)


@pytest.mark.parametrize("method", ["least-squares", "bootstrap"])
def test_survey_bands_are_the_regressions_prediction_interval(method):
    options = {"samples": 1000} if method == "bootstrap" else {}
    exact = stats.t(
        8, REGRESSION.intercept + REGRESSION.slope * TIMES.mean(), SD * np.sqrt(1 + 1 / 10)
    )
    fits = [pf.fit(LINE, LINE_DATA, method=method, seed=seed, **options) for seed in range(6)]
    bands = [fit.forecast(times=[TIMES.mean()], noise=True).iloc[0] for fit in fits]
    lower, upper = np.mean([[band["lower"], band["upper"]] for band in bands], axis=0)
    assert_ends(lower, upper, exact, 6000)


def test_default_abc_uses_a_stated_likelihood():
    counts = np.random.default_rng(0).poisson(0.5, 400)
    data = {"t": np.arange(400), "y": counts}
    fit = pf.fit(
        formula("m", m="uniform(0, 9)"),
        data,
        method="abc-smc",
        likelihood="poisson",
        particles=4000,
    )
    mean = rows(fit).loc["m"]
    assert_ends(mean["lower"], mean["upper"], stats.gamma(counts.sum() + 0.5, scale=1 / 400), 3000)


@pytest.mark.parametrize(("factor", "words"), [(1.05, "too narrow"), (3, "wider than 95 %")])
def test_abc_says_when_a_given_tolerance_does_not_give_95_percent(factor, words):
    least = SD * np.sqrt(8 / 10)
    with pytest.warns(pf.PeerfieldWarning, match=words):
        pf.fit(LINE, LINE_DATA, method="abc-smc", tolerances=factor * least, particles=300)


def test_methods_that_cannot_cover_say_so():
    sparse = {"t": range(12), "y": [0, 1, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0]}
    constant = formula("m", m="uniform(0, 5)")
    assert "small counts" in repr(pf.fit(constant, sparse))
    few = pf.fit(constant, sparse, method="bootstrap", likelihood="poisson", samples=20)
    assert "only 4 events" in repr(few)
    noisy = pf.fit(LINE, LINE_DATA, method="abc-smc", noise=0.4, tolerances=2, particles=50)
    assert "not calibrated" in repr(noisy)
    swarm = pf.fit("ecommerce", method="swarm", starts=2, iterations=20, samples=10)
    assert any("not 95 % confidence intervals" in note for note in swarm.notes)
    times = np.arange(40.0)
    growing = np.exp(0.2 * times + np.random.default_rng(0).normal(0, 0.05, 40))
    fit = pf.fit(formula("exp(r * t)", r="uniform(0, 1)"), {"t": times, "y": growing})
    assert "grows with its value" in repr(fit)


@pytest.mark.parametrize("mean", [0.01, 0.3, 5])
def test_sparse_counts_have_fishers_error_and_the_likelihood_ratios_interval(mean):
    counts = np.random.default_rng(0).poisson(mean, 400)
    fit = pf.fit(
        formula("m", m="uniform(0, 10)"),
        {"t": np.arange(400), "y": counts},
        method="max-likelihood",
        likelihood="poisson",
    )
    row = rows(fit).loc["m"]
    assert row["se"] == pytest.approx(np.sqrt(counts.mean() / 400), rel=1e-4)
    rises = 2 * special.kl_div(counts.sum(), 400 * row[["lower", "upper"]].to_numpy(float))
    # Wald's ends are kept when they are this near.
    assert np.sqrt(rises / stats.chi2.ppf(0.95, 1)) == pytest.approx(1, abs=0.05)


def test_no_events_still_give_an_upper_limit():
    fit = pf.fit(
        formula("m", m="uniform(0, 10)"),
        {"t": TIMES, "y": 0 * TIMES},
        method="max-likelihood",
        likelihood="poisson",
    )
    assert rows(fit).loc["m", "upper"] == pytest.approx(stats.chi2.ppf(0.95, 1) / 20, rel=0.02)


@pytest.mark.quick
def test_a_ridge_is_followed_by_the_table_the_draws_and_the_forecast():
    # The curve has hardly begun to level off, so a high ceiling fits about as well.
    times = np.arange(1.0, 13)
    values = 10 * times / (25 + times) + np.random.default_rng(3).normal(0, 0.15, 12)

    def ceiling(k):
        shape = times / (k + times)
        return shape @ values / (shape @ shape)

    def squares(k):
        return np.sum((values - ceiling(k) * times / (k + times)) ** 2) / 0.15**2

    best = optimize.minimize_scalar(squares, bounds=(1, 500))
    ends = [
        optimize.brentq(lambda k: squares(k) - best.fun - stats.chi2.ppf(0.95, 1), *bracket)
        for bracket in ((1, best.x), (best.x, 5000))
    ]
    saturating = formula("v * t / (k + t)", v="uniform(0, 5000)", k="uniform(0, 5000)")
    with pytest.warns(pf.PeerfieldWarning, match="determine v, k only poorly"):
        fit = pf.fit(saturating, {"t": times, "y": values}, noise=0.15)
    row = rows(fit).loc["k"]
    assert [row["lower"], row["upper"]] == pytest.approx(ends, rel=0.01)
    # Half of the draws follow the profile of v, whose ends are not quite those of k.
    assert fit.draws["k"].quantile([0.025, 0.975]).tolist() == pytest.approx(ends, rel=0.15)
    band = fit.forecast(times=[1000]).set_index("variable").loc["y"]
    assert [band["lower"], band["upper"]] == pytest.approx(
        [ceiling(k) * 1000 / (k + 1000) for k in ends], rel=0.15
    )


def test_an_endless_ridge_does_not_draw_the_forecast_away_from_the_best_fit():
    times = np.arange(1.0, 13)
    values = 10 * times / (25 + times) + np.random.default_rng(3).normal(0, 0.25, 12)
    saturating = formula("v * t / (k + t)", v="uniform(0, 5000)", k="uniform(0, 5000)")
    fit = pf.fit(saturating, {"t": times, "y": values}, noise=0.25)
    row = rows(fit).loc["k"]
    assert row["upper"] == 5000
    below = [np.mean(fit.draws["k"] < row[column]) for column in ("lower", "estimate")]
    # The draws lie at 200 evenly spaced quantiles, shared between two profiles.
    assert below == pytest.approx([0.025, 0.5], abs=0.02)


def test_the_bootstrap_does_not_claim_to_know_what_the_data_cannot_tell():
    product = formula("2 + a * b * t", a="uniform(0.1, 2)", b="uniform(0.1, 2)")
    fit = pf.fit(product, LINE_DATA, method="bootstrap", samples=200)
    slope = TIMES @ (LINE_DATA["y"] - 2) / (TIMES @ TIMES)
    error = np.std(LINE_DATA["y"] - 2 - slope * TIMES) * np.sqrt(10 / 8 / (TIMES @ TIMES))
    least = (slope - stats.t.ppf(0.975, 8) * error) / 2
    assert rows(fit).loc["a", ["lower", "upper"]].tolist() == pytest.approx([least, 2], rel=0.01)
    assert "cannot determine a, b" in repr(fit)


def test_the_bootstrap_uses_a_stated_sd():
    data = {"t": [1], "y": [2.5]}
    fit = pf.fit(formula("a", a="uniform(-9, 9)"), data, method="bootstrap", noise=0.5)
    assert rows(fit).loc["a", "se"] == pytest.approx(0.5, rel=margin(1) / np.sqrt(1000))


@pytest.mark.parametrize("sd", [1e-6, 1e-11])
def test_nearly_exact_data_have_tiny_errors(sd):
    errors = np.random.default_rng(1).normal(0, sd, 10)
    fit = pf.fit(line, {"t": TIMES, "y": 2 + 0.5 * TIMES + errors}, priors=WIDE)
    assert rows(fit).loc["b", "se"] == pytest.approx(
        stats.linregress(TIMES, errors).stderr, rel=0.01, abs=0
    )


def test_each_variables_sd_has_its_own_floor_and_freedom():
    small = 1e-6 * LINE_DATA["y"]
    large = 1e9 + 1e6 * np.random.default_rng(2).normal(size=10)
    fit = pf.fit(
        lambda p, times: {"y": p["a"] + p["b"] * times, "z": p["c"] + 0 * times},
        {"t": TIMES, "y": small, "z": large},
        priors={**WIDE, "c": "uniform(0, 1e10)"},
        noise="separate",
    )
    table = rows(fit)
    reach = (table["upper"] - table["lower"]) / 2
    assert reach["b"] == pytest.approx(stats.t.ppf(0.975, 8) * REGRESSION.stderr * 1e-6, rel=1e-3)
    assert reach["c"] == pytest.approx(stats.t.ppf(0.975, 9) * stats.sem(large), rel=1e-3)


def adoption(origin, unit=1):
    return model(
        {"S": 0.95, "A": 0.05},
        ("S", "A", f"0.3 / {unit} * logistic(3 * (t - t0) / {unit})"),
        parameters={"t0": pf.Parameter(prior=f"uniform({origin}, {origin + 20 * unit})")},
        start=origin,
        end=origin + 20 * unit,
    )


@pytest.mark.parametrize("population", [{}, {"level": "agents", "agents": 2000}])
def test_errors_do_not_depend_on_the_origin_or_unit_of_time(population):
    times = np.arange(1.0, 21)
    waiting = 0.95 * ((1 + np.exp(3 * (times - 8))) / (1 + np.exp(-24))) ** -0.1
    values = 1 - waiting + np.random.default_rng(0).normal(0, 0.01, 20)
    # The error of least squares, from the exact slopes and the binomial covariance of survivors.
    slopes = 0.3 * waiting * special.expit(3 * (times - 8))
    covariance = 0.01**2 * np.eye(20)
    if population:
        chance = np.minimum.outer(waiting, waiting) - np.outer(waiting, waiting) / 0.95
        covariance += chance / 2000 * (1 + 1 / 32)
    exact = np.sqrt(slopes @ covariance @ slopes) / (slopes @ slopes)
    found = []
    for origin, unit in ((0, 1), (2000, 1), (1e6, 365)):
        data = {"t": origin + unit * times, "A": values}
        row = rows(pf.fit(adoption(origin, unit), data, noise=0.01, **population)).loc["t0"]
        found.append([(row["estimate"] - origin) / unit, row["se"] / unit])
    # With agents, the covariance comes from 128 runs.
    leeway = margin(3) / np.sqrt(2 * 128) if population else 0.01
    assert np.array(found)[:, 1] == pytest.approx(exact, rel=leeway)
    assert np.ptp(found, axis=0) == pytest.approx(0, abs=leeway * exact)


def test_a_noisy_forecast_is_clipped_only_while_the_share_is_one():
    turnover = model(
        {"A": 0.5, "B": 0.5},
        ("A", "B", "k"),
        ("B", "A", "k"),
        parameters={"k": pf.Parameter(prior="uniform(0, 1)")},
        observables={"ever": "moved(A, B)"},
    )
    data = {"t": [1, 2, 3, 4], "ever": [0.1, 0.2, 0.3, 0.4]}
    fit = pf.fit(turnover, data, noise=0.02, units="shares")
    early, late = fit.forecast(times=[0.01, 30], noise=True).itertuples()
    assert early.lower == 0
    exact = stats.norm(3, np.hypot(0.02, 30 * 0.02 / np.sqrt(30)))
    assert_ends(late.lower, late.upper, exact, 1000)

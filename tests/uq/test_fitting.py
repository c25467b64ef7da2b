"""`fit` against regression, scipy and published estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import peerfield as pf
from peerfield.agents.mesa.compat import mesa
from tests.data.synthetic_files import sdmx_export
from tests.helpers import assert_mean, margin, model
from tests.straight_line import LINE_DATA, TIMES, WIDE, formula, line, rows

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")


@pytest.mark.quick
def test_the_cocaine_check():
    fit = pf.fit("cocaine", where={"year": "..2005"})
    assert list(fit.estimates.values())[:3] == pytest.approx([0.09291, 0.06069, 0.06015], abs=1e-5)
    assert fit.statistics["sum_of_squares"] == pytest.approx(0.0010227, abs=1e-7)
    assert not fit.warnings


def test_the_obesity_check(real_file):
    fit = pf.fit(
        pf.load("obesity").with_values(S0="0.304 * T0", O0="0.068 * T0"),
        real_file("oecd_body_weight_spain.csv"),
        where={"SEX": "_T", "time": "..2017"},
        observe={"overweight": "SP_OVRGHT", "obese": "SP_OBS"},
        percent=True,
    )
    assert list(fit.estimates.values())[:4] == pytest.approx(
        [0.418, 0.0232, 0.0353, 0.281], rel=2e-3
    )
    assert fit.statistics["rmse"] == pytest.approx(0.00542, abs=5e-6)


@pytest.mark.quick
def test_the_obesity_fit_recovers_the_rates_of_a_synthetic_export(write):
    beta, gamma, epsilon, rho = truth = [0.6, 0.05, 0.08, 0.3]

    def slopes(shares, t):
        # Each state grows at the same rate, so growth drops out of the shares.
        overweight, obese = shares
        gaining = beta * (1 - overweight - obese) * (overweight + obese) - rho * overweight
        worsening = gamma * overweight - epsilon * obese
        return [gaining - worsening, worsening]

    years = range(1987, 2018, 3)
    percentages = 100 * integrate.odeint(slopes, [0.1, 0.02], years, rtol=1e-11, atol=1e-12)
    observations = [("OVER", "_T", 2020, 1), ("OBESE", "_T", 2020, 90)]  # Too late to be used.
    for year, (overweight, obese) in zip(years, percentages, strict=True):
        observations += [("OVER", "_T", year, overweight), ("OBESE", "_T", year, obese)]
        observations += [("OVER", "F", year, 10), ("OBESE", "M", year, 20)]
    fit = pf.fit(
        pf.load("obesity").with_values(S0="0.1 * T0", O0="0.02 * T0"),
        write("oecd.csv", sdmx_export(observations)),
        where={"SEX": "_T", "time": "..2017"},
        observe={"overweight": "OVER", "obese": "OBESE"},
        percent=True,
    )
    assert list(fit.estimates.values())[:4] == pytest.approx(truth, rel=1e-4)
    assert fit.statistics["rmse"] < 1e-6


@pytest.mark.quick
def test_least_squares_matches_linear_regression():
    fit, exact = pf.fit(line, LINE_DATA, priors=WIDE), stats.linregress(TIMES, LINE_DATA["y"])
    slope, errors = rows(fit).loc["b"], LINE_DATA["y"] - exact.intercept - exact.slope * TIMES
    assert [slope["estimate"], slope["se"], slope["p"]] == pytest.approx(
        [exact.slope, exact.stderr, exact.pvalue], rel=1e-4
    )
    assert slope["upper"] == pytest.approx(exact.slope + stats.t.ppf(0.975, 8) * exact.stderr)
    log_likelihood = stats.norm.logpdf(errors, scale=errors.std()).sum()
    assert fit.statistics["aic"] == pytest.approx(6 - 2 * log_likelihood)
    assert fit.statistics["bic"] == pytest.approx(3 * np.log(10) - 2 * log_likelihood)
    assert fit.statistics["mape"] == pytest.approx(100 * np.mean(np.abs(errors / LINE_DATA["y"])))
    profile = fit.profile("b")
    t_squared = ((profile["value"] - exact.slope) / exact.stderr) ** 2
    assert profile["deviance"].to_numpy() == pytest.approx(10 * np.log1p(t_squared / 8), abs=1e-5)
    assert profile["inside"].equals(profile["value"].between(slope["lower"], slope["upper"]))


def test_forecast_bands_match_the_regressions_own():
    fit = pf.fit(line, LINE_DATA, priors=WIDE)
    leverage = 1 / 10 + (20 - TIMES.mean()) ** 2 / (10 * TIMES.var())
    for noise in (False, True):
        band = fit.forecast(times=[20], noise=noise).iloc[0]
        exact = 2 * stats.t.ppf(0.975, 8) * fit.estimates["noise_sd"] * np.sqrt(leverage + noise)
        # The width of a 95 % band from 1000 draws has a relative standard error of 0.03.
        assert band["upper"] - band["lower"] == pytest.approx(exact, rel=0.03 * margin(2))
        assert band["includes_survey_noise"] == noise


LAWS = {
    "poisson": lambda y, mean, k: stats.poisson.logpmf(y, mean),
    "negative-binomial": lambda y, mean, k: stats.nbinom.logpmf(y, k, k / (k + mean)),
    "binomial": lambda y, mean, k: stats.binom.logpmf(y, 1000, mean / 1000),
    "multinomial": lambda y, mean, k: stats.multinomial.logpmf(
        np.c_[y.T, 1000 - y.sum(0)], 1000, np.c_[mean.T, 1000 - mean.sum(0)] / 1000
    ),
}


@pytest.mark.quick
@pytest.mark.parametrize("name", LAWS)
def test_each_likelihood_has_scipys_maximum(name):
    def means(a, b):
        return np.outer([a, b], 1000 * (1 - np.exp(-(a + b) * TIMES[1:])) / (a + b))

    counts = np.random.default_rng(1).negative_binomial(20, 20 / (20 + means(0.02, 0.03)))
    priors = dict.fromkeys("ab", pf.Parameter(prior="uniform(0, 1)"))
    split = model({"X": 1000, "A": 0, "B": 0}, ("X", "A", "a"), ("X", "B", "b"), parameters=priors)
    data = {"t": TIMES[1:], "A": counts[0], "B": counts[1]}
    fit = pf.fit(split, data, method="max-likelihood", likelihood=name, sample_size=1000)
    exact = optimize.minimize(
        lambda x: -LAWS[name](counts, means(*np.exp(x[:2])), np.exp(x[2])).sum(),
        np.log([0.02, 0.03, 20]),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-9},
    )
    assert list(fit.estimates.values()) == pytest.approx(
        np.exp(exact.x)[: len(fit.estimates)], rel=1e-3
    )
    assert fit.statistics["log_likelihood"] == pytest.approx(-exact.fun)
    surveys = fit.problem.likelihood.draw(
        np.random.default_rng(2),
        np.tile(expected := fit.problem.likelihood.observed, (2000, 1)),
        np.full((2000, 1), 20),
    )
    assert_mean(surveys, expected)


def test_flows_gaps_and_an_initial_size():
    truth = model(
        {"S": 990, "I": 10},
        ("S", "I", "b * peers(I)"),
        parameters={"b": 0.4},
        observables={"cases": "moved(S, I, over = 1)"},
    )
    data = pf.run(truth, times=TIMES[1:]).mean()[["cases"]]
    data.iloc[3] = np.nan
    fit = pf.fit(
        truth.with_values(b=1, I=50), data, priors={"b": "lognormal(0, 1)", "I": "exponential(30)"}
    )
    assert [fit.estimates["b"], fit.estimates["initial_I"]] == pytest.approx([0.4, 10], rel=1e-4)


def test_a_constraint_binds():
    fit = pf.fit(formula("a + b * t", **WIDE).replace(constraints=["a <= b"]), LINE_DATA)
    exact = (1 + TIMES) @ LINE_DATA["y"] / ((1 + TIMES) @ (1 + TIMES))
    assert fit.estimates["a"] <= fit.estimates["b"] == pytest.approx(exact, rel=1e-5)
    assert len(fit.draws) > 100
    assert (fit.draws["a"] <= fit.draws["b"]).all()


class Rumour(mesa.Model):
    """A user's own model, which knows nothing of Peerfield."""

    def __init__(self, beta=0.1, rng=None):
        super().__init__(rng=rng)
        self.beta, self.crowd = beta, [mesa.Agent(self) for _ in range(60)]
        for index, agent in enumerate(self.crowd):
            agent.knows = index < 12
        self.datacollector = mesa.DataCollector(
            {"I": lambda m: np.mean([a.knows for a in m.crowd])}
        )

    def step(self):
        told = [
            a
            for a in self.crowd
            if self.random.choice(self.crowd).knows and self.random.random() < self.beta
        ]
        for agent in told:
            agent.knows = True


@pytest.mark.parametrize("level", ["ode", "agents", Rumour])
@pytest.mark.parametrize(
    ("method", "options"),
    [("least-squares", {}), ("abc-smc", {"particles": 100, "min_acceptance": 0.1})],
)
def test_only_the_level_changes(level, method, options):
    si = model(
        {"S": 0.8, "I": 0.2},
        ("S", "I", "beta * peers(I)"),
        parameters={"beta": pf.Parameter(0.7, "uniform(0, 1)")},
    )
    population, times = {"agents": 400, "network": "regular:6"}, np.arange(1.0, 11)
    source = (
        pf.simulator(si, level, **population)
        if isinstance(level, str)
        else pf.MesaLevel(level, si.parameters)
    )
    synthetic = source.simulate({"beta": np.array([0.3])}, times, np.array([1])).values["I"][0]
    data = {"t": times, "I": synthetic + np.random.default_rng(1).normal(0, 0.005, 10)}
    row = rows(pf.fit(si, data, method=method, level=level, **population, **options)).loc["beta"]
    assert abs(row["estimate"] - 0.3) < margin(6, 10) * row["se"]
    assert row["se"] < 0.08
    assert abs(row["estimate"] - 0.3) < 0.1  # The margin above can span the prior.


@pytest.mark.parametrize("method", ["bootstrap", "swarm"])
def test_unsound_methods_refuse_and_name_a_sound_one(method):
    with pytest.raises(pf.PeerfieldError, match=r"unsound for a random simulator.*abc-smc"):
        pf.fit("cocaine", method=method, level="agents")


@pytest.mark.parametrize(
    ("text", "priors", "options", "warning"),
    [
        (
            "2 + a * b * t",
            {"a": "uniform(0.1, 2)", "b": "uniform(0.1, 2)"},
            {},
            "cannot determine a, b",
        ),
        (
            "2 + a * t",
            {"a": "uniform(0, 2)", "idle": "uniform(0, 1)"},
            {},
            "cannot determine idle:",
        ),
        (
            "2 + a * t",
            {"a": "uniform(0, 2)", "idle": "uniform(0, 1)"},
            {"method": "mcmc"},
            "cannot determine idle:",
        ),
        ("2 + a * t", {"a": "uniform(0.55, 2)"}, {}, "sits on a bound: a at 0.55"),
        ("2 + a * t", {"a": "uniform(0.55, 2)"}, {"method": "mcmc"}, "sits on a bound: a at 0.55"),
        ("2 + a^2 * t", {"a": "uniform(-2, 2)"}, {}, "fits about as well"),
        (
            "2 + a^2 * t",
            {"a": "uniform(-2, 2)"},
            {"method": "mcmc", "draws": 300},
            "chains disagree about a",
        ),
        ("2 + a * t", {"a": "uniform(0, 2)"}, {"noise": 0.05}, "intervals are too narrow"),
    ],
)
def test_warnings(text, priors, options, warning):
    with pytest.warns(pf.PeerfieldWarning, match=warning):
        fit = pf.fit(formula(text, **priors), LINE_DATA, **options)
    bands = fit.forecast()[["median", "lower", "upper"]]
    assert len(bands)
    assert np.isfinite(bands).all(axis=None)


@pytest.mark.quick
def test_a_backtest_fits_only_the_early_data_and_scores_the_late():
    fit, exact = (
        pf.fit(line, LINE_DATA, priors=WIDE, hold_out=3),
        stats.linregress(TIMES[:7], LINE_DATA["y"][:7]),
    )
    errors = exact.intercept + exact.slope * TIMES[7:] - LINE_DATA["y"][7:]
    assert fit.estimates["b"] == pytest.approx(exact.slope)
    assert fit.backtest_scores.set_index("forecaster").loc["linear trend", "rmse"] == pytest.approx(
        np.sqrt(np.mean(errors**2))
    )
    assert fit.backtest.groupby("forecaster")["time"].apply(list).tolist() == [[9.5, 11, 12]] * 2


@pytest.mark.parametrize("method", ["least-squares", "abc-smc"])
def test_workers_do_not_change_a_fit(method):
    options = {
        "method": method,
        "level": "agents",
        "agents": 300,
        **({"particles": 40, "min_acceptance": 0.2} if method == "abc-smc" else {"starts": 1}),
    }
    pd.testing.assert_frame_equal(
        *(pf.fit("cocaine", workers=n, **options).parameters for n in (1, 2)), check_exact=True
    )


@pytest.mark.parametrize(
    "prior",
    [
        "normal(1, 2)",
        "lognormal(0, 0.5)",
        "beta(2, 5)",
        "gamma(3, 0.2)",
        "exponential(2)",
        "uniform(0, 3)",
    ],
)
def test_truncated_priors_are_densities_that_match_their_draws(prior):
    space = pf.fit(
        formula("a", a=prior).with_values(a=pf.Parameter(None, prior, 0.1, 0.9)), LINE_DATA
    ).problem.space
    grid = np.linspace(0.1, 0.9, 2001)
    density = np.exp(space.log_prior(grid[:, None]))
    assert integrate.simpson(density, x=grid) == pytest.approx(1)
    assert_mean(
        space.sample(4000, np.random.default_rng(0)), integrate.simpson(grid * density, x=grid)
    )

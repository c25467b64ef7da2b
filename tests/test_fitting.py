import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_mean, margin, model
from scipy import integrate, optimize, stats

import peerfield as pf
from peerfield.agents.mesa_level.compat import mesa

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

TIMES = np.array([0, 1, 2, 4, 5, 7, 8, 9.5, 11, 12])
LINE_DATA = {"t": TIMES, "y": 2 + 0.5 * TIMES + np.random.default_rng(0).normal(0, 0.4, len(TIMES))}
WIDE = {"a": "uniform(-10, 10)", "b": "uniform(-5, 5)"}


def line(p, times):
    return {"y": p["a"] + p["b"] * times}


def formula(text, **priors):
    """A model whose one observable, y, is a formula: as quick as a function, and compiled."""
    parameters = {name: pf.Parameter(prior=prior) for name, prior in priors.items()}
    return model({"A": 1000}, parameters=parameters, observables={"y": text}, end=15)


def rows(fit):
    return fit.parameters.set_index("parameter")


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
    assert (fit.draws["a"] <= fit.draws["b"]).all()


def assert_posterior(row, exact, size):
    """The median and both ends, each within the sampling error of that quantile."""
    for column, chance in (("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)):
        assert abs(exact.cdf(row[column]) - chance) < margin(3) * np.sqrt(
            chance * (1 - chance) / size
        )


def test_mcmc_matches_a_conjugate_posterior_and_its_bayes_factor():
    counts = {"t": range(6), "y": [3, 7, 4, 6, 2, 5]}
    fit = pf.fit(
        formula("m", m="gamma(2, rate = 0.5)"),
        counts,
        method="mcmc",
        likelihood="poisson",
        draws=3000,
    )
    row, exact = rows(fit).loc["m"], stats.gamma(2 + 27, scale=1 / 6.5)
    assert_posterior(row, exact, row["ess"])
    ratio = exact.pdf(4) / stats.gamma.pdf(4, 2, scale=2)
    assert fit.savage_dickey("m", 4) == pytest.approx(
        ratio, rel=margin(1) * np.sqrt(0.28 / (row["ess"] * 0.076 * 0.44))
    )
    arviz = pytest.importorskip("arviz")
    exported = fit.to_arviz()
    assert row["r_hat"] == pytest.approx(float(arviz.rhat(exported)["m"]), abs=1e-6)
    assert row["ess"] == pytest.approx(float(arviz.ess(exported)["m"]), rel=0.02)


def test_mcmc_estimates_the_noise_too():
    table, exact = (
        rows(pf.fit(formula("a + b * t", **WIDE), LINE_DATA, method="mcmc")),
        stats.linregress(TIMES, LINE_DATA["y"]),
    )
    assert_posterior(table.loc["b"], stats.t(8, exact.slope, exact.stderr), table["ess"].min())
    squares = ((LINE_DATA["y"] - exact.intercept - exact.slope * TIMES) ** 2).sum()
    assert_posterior(
        table.loc["noise_sd"] ** 2, stats.invgamma(4, scale=squares / 2), table["ess"].min()
    )


DECAY = model(
    {"A": 20, "B": 0}, ("A", "B", "-log(p)"), parameters={"p": pf.Parameter(prior="beta(2, 3)")}
)


def test_abc_and_mcmc_match_a_closed_form_on_agents():
    survivors, exact = {"t": [1], "A": [13]}, stats.beta(2 + 13, 3 + 7)
    fit = pf.fit(DECAY, survivors, method="abc-smc", level="agents", tolerances=0, particles=1500)
    assert_posterior(
        rows(fit).loc["p"], exact, fit.details["generations"]["effective_size"].iloc[-1]
    )
    evidence = np.log(stats.betabinom.pmf(13, 20, 2, 3))
    assert (
        abs(fit.statistics["log_evidence"] - evidence)
        < margin(1) * fit.statistics["log_evidence_se"]
    )
    row = rows(pf.fit(DECAY, survivors, method="mcmc", level="agents", noise=0.1, workers=1)).loc[
        "p"
    ]
    assert_posterior(row, exact, row["ess"])


def test_abc_adds_stated_survey_noise():
    fit = pf.fit(
        formula("m", m="normal(0, 2)"),
        {"t": [1], "y": [1.5]},
        method="abc-smc",
        noise=1,
        tolerances=0.03,
    )
    size = fit.details["generations"]["effective_size"].iloc[-1]
    assert_posterior(rows(fit).loc["m"], stats.norm(1.2, np.sqrt(0.8)), size)


def test_the_thesis_abc_run_and_model_selection():
    table, (graded, _) = pf.select_model(["cocaine_graded", "cocaine_stepdown"], tolerances=0.0066)
    assert rows(graded).loc[["beta", "gamma", "sigma"], "estimate"].tolist() == pytest.approx(
        [0.1264, 0.0675, 0.0720], abs=0.003
    )
    assert graded.forecast(times=[2015])["median"][0] == pytest.approx(0.7968, abs=0.003)
    assert table["probability"][0] == pytest.approx(0.967, abs=0.03)
    assert graded.principal_components()["share of variance"].sum() == pytest.approx(1)


def test_selection_allows_for_constraints_in_the_prior():
    free = formula("a", a="uniform(0, 1)", b="uniform(0, 1)")
    table = pf.select_model(
        [free, free.replace(constraints=["b <= a"])], {"t": [1], "y": [0.8]}, tolerances=0.01
    ).table
    assert abs(table["probability"][1] - 1.6 / 2.6) < margin(1) * table["se"][1]


@pytest.mark.parametrize("resample", ["residual", "parametric"])
def test_the_bootstrap_matches_the_regressions_standard_error(resample):
    fit = pf.fit(line, LINE_DATA, priors=WIDE, method="bootstrap", samples=300, resample=resample)
    assert rows(fit).loc["b", "se"] == pytest.approx(
        stats.linregress(TIMES, LINE_DATA["y"]).stderr,
        rel=margin(1) / np.sqrt(600),
    )
    assert set(fit.details["residual_checks"]["test"]) == {
        "Ljung-Box",
        "Shapiro-Wilk",
        "Kolmogorov-Smirnov",
    }


def test_the_swarm_meets_the_papers_bands():
    fit = pf.fit("ecommerce", method="swarm")
    means = fit.forecast(times=[2018, 2019, 2020, 2021]).pivot(
        index="time", columns="variable", values="mean"
    )
    table_5 = {
        "n1": [(0.2342, 0.2529), (0.2035, 0.2255), (0.1736, 0.2002), (0.1453, 0.1766)],
        "y1": [(0.2544, 0.2721), (0.2757, 0.2965), (0.2954, 0.3207), (0.3133, 0.3435)],
        "n2": [(0.3573, 0.3737), (0.3439, 0.3623), (0.3280, 0.3513), (0.3108, 0.3371)],
        "y2": [(0.1207, 0.1345), (0.1383, 0.1548), (0.1568, 0.1770), (0.1765, 0.2010)],
    }
    assert 0.0157 <= fit.statistics["fitness"] <= 0.02
    assert all(means[name].between(*np.transpose(bands)).all() for name, bands in table_5.items())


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


@pytest.mark.parametrize("method", ["max-likelihood", "bootstrap", "swarm"])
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
    assert np.isfinite(fit.forecast()[["median", "lower", "upper"]]).all(axis=None)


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


def test_the_fit_command_writes_the_contracts_files(cli, tmp_path):
    printed = cli(
        "fit", "cocaine", "--set", "sigma=0.05", "--hold-out", 2, "--until", 2020, "--out", "out"
    ).output
    parameters, forecast = (
        pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("parameters", "forecast")
    )
    assert list(parameters)[:4] == ["parameter", "estimate", "lower", "upper"]
    assert parameters["parameter"].tolist() == ["beta", "gamma", "noise_sd"]
    assert list(forecast)[:5] == ["time", "variable", "median", "lower", "upper"]
    assert forecast["time"].max() == 2020
    assert "straight line" in printed
    assert "Profile likelihoods" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit sir", "comes with no data"),
        ("fit cocaine --method mcmcc", "Did you mean 'mcmc'"),
        ("fit cocaine --particles 10", "unknown option for least-squares 'particles'"),
        ("fit cocaine --method mcmc --likelihood poisson", "--sample-size"),
        ("fit cocaine --method mcmc --likelihood binomial", "each survey's size"),
        ("fit cocaine --method swarm", "--sample-size"),
        ("fit ecommerce --likelihood multinomial", "use max-likelihood"),
        ("fit cocaine --observe ever_usd=N", "Did you mean 'ever_used'"),
        ("fit cocaine --estimate mu", "mu has no prior"),
        ("fit cocaine --where year=1995 --observe N=N", "cannot determine 3"),
        ("fit cocaine --set start=2000", "before the model's start"),
        ("fit cocaine --set mu=-1", "could not be run for any.*negative"),
        ("fit cocaine --hold-out 7", "Hold out fewer"),
        (
            "fit cocaine --method abc-smc --tolerances 0.001 --particles 50",
            "the closest so far is 0.006",
        ),
        ("sensitivity cocaine_graded --method sobol --output N", "Use prcc"),
        ("sensitivity cocaine --output N --at 1995", "the same for every sample"),
    ],
)
def test_bad_requests(cli, arguments, message):
    assert re.search(message, cli(*arguments.split(), code=2).stderr)

"""MCMC, ABC, the bootstrap and the swarm, against closed forms and the papers."""

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import margin, model
from tests.straight_line import LINE_DATA, TIMES, WIDE, formula, line, rows

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")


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


@pytest.mark.quick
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


@pytest.mark.quick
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


@pytest.mark.quick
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

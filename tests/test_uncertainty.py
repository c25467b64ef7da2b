import numpy as np
import pandas as pd
import pytest
from helpers import FALSE_ALARM, assert_mean, model
from scipy import integrate, special, stats

import peerfield as pf
from peerfield.uq.residuals import ljung_box, mardia
from peerfield.uq.sensitivity import prcc

PHONES = pf.RandomSI(stats.beta(114.95, 1.83), stats.gamma(27.36, scale=0.032))


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_samples_fill_every_stratum_once(method):
    draws = pf.sample_priors("cocaine", 64, method)
    assert sorted((draws["beta"] / 0.19 * 64).astype(int)) == list(range(64))


def test_samples_meet_the_constraints():
    draws = pf.sample_priors("cocaine_graded", 3000)
    assert (draws["d_c1"] <= draws["d_c2"]).all()
    assert_mean(draws["d_c3"], 0.0369 + 0.75 * (0.0875 - 0.0369))


def test_sobol_indices_match_the_ishigami_functions():
    priors = dict.fromkeys("xyz", pf.Parameter(prior=f"uniform({-np.pi}, {np.pi})"))
    ishigami = model(
        {"A": 2}, parameters=priors, observables={"f": "sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)"}
    )
    table = pf.sensitivity(ishigami, "f", method="sobol", samples=8192).table
    assert table["first_order"].tolist() == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
    assert table["total"].tolist() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)
    assert table["total"].between(table["total_lower"], table["total_upper"]).all()


def test_prcc_matches_the_inverse_correlation_matrix_and_its_p_values_are_uniform():
    rng = np.random.default_rng(0)
    points = rng.random((40, 3))
    values = np.exp(points[:, 0]) - points[:, 1] + rng.normal(0, 0.3, 40)
    inverse = np.linalg.inv(stats.spearmanr(points, values).statistic)
    assert prcc(points, values)["prcc"].to_numpy() == pytest.approx(
        -inverse[:3, 3] / np.sqrt(np.diag(inverse)[:3] * inverse[3, 3])
    )
    under_the_null = [prcc(rng.random((12, 6)), rng.random(12))["p"][0] for _ in range(600)]
    assert stats.kstest(under_the_null, "uniform").pvalue > FALSE_ALARM


def test_the_sensitivity_command(cli, tmp_path):
    assert "rises with" in cli("sensitivity", "cocaine", "--output", "Cb", "--out", "out").output
    assert pd.read_csv(tmp_path / "out/sensitivity.csv")["prcc"].gt(0.5).all()


def test_residual_checks_match_the_thesis():
    # Rubio (2015): the residuals of Table 4.1, and the tests of Tables 4.2 and 4.4.
    errors = np.array(
        [
            [
                -0.012389272,
                -0.021936760,
                0.004241248,
                0.000027072,
                0.005305699,
                -0.000030146,
                -0.003073993,
            ],
            [
                0.007266849,
                0.014162516,
                0.002756792,
                0.000112998,
                -0.002714428,
                -0.003683237,
                -0.015767403,
            ],
            [
                0.003880928,
                0.005429750,
                -0.003428359,
                -0.001734472,
                -0.001506171,
                0.002254647,
                0.010555656,
            ],
        ]
    )
    assert [ljung_box(errors[1], lags)[1] for lags in range(1, 6)] == pytest.approx(
        [0.206, 0.419, 0.598, 0.578, 0.078], abs=1e-3
    )
    found = mardia(np.vstack([errors, -errors.sum(axis=0)]).T)
    # The thesis prints b1 and b2, from a covariance divided by n - 1 where Mardia divides by n.
    b1, b2 = (
        found["Mardia skewness"][0] * 6 / 7,
        15 + found["Mardia kurtosis"][0] * np.sqrt(120 / 7),
    )
    assert [b1 * (6 / 7) ** 3, b2 * (6 / 7) ** 2] == pytest.approx(
        [5.07483218, 9.43779247], rel=1e-4
    )


def test_the_seven_mean_times():
    check = [2.6509, 3.6122, 4.2512, 4.7750, 5.2557, 5.7364, 6.2602]
    assert PHONES.mean_time(np.arange(9, 2, -1) / 10) == pytest.approx(check, abs=1e-4)


def test_sixteen_of_seventeen_years_lie_in_the_band():
    shares = pf.read_table(pf.load("mobile_phones").data_file).to_frame()["value"]
    assert shares.between(*PHONES.interval(np.arange(17))).sum() == 16
    assert ((PHONES.mean(np.arange(7)) - shares[:7]) ** 2).sum() == pytest.approx(0.0035, abs=1e-4)


def test_a_joint_density_against_its_closed_form():
    # With logit P0 and beta jointly normal, logit P(t) is normal too.
    both = stats.multivariate_normal([2, 0.8], [[0.25, 0.03], [0.03, 0.01]])

    def joint(p0, beta):
        return both.pdf(np.stack(np.broadcast_arrays(special.logit(p0), beta), axis=-1)) / (
            p0 * (1 - p0)
        )

    si, exact = (
        pf.RandomSI((0.1, 0.999), (0.1, 1.5), joint=joint),
        stats.norm(2 - 2.4, np.sqrt(0.25 - 0.18 + 0.09)),
    )
    assert si.pdf(0.3, 3) == pytest.approx(exact.pdf(special.logit(0.3)) / 0.21)
    assert si.interval(3) == pytest.approx(special.expit(exact.interval(0.95)))
    assert si.mean(3) == pytest.approx(exact.expect(special.expit))


@pytest.mark.parametrize(
    ("p0", "beta"),
    [
        (stats.uniform(0.8, 0.15), stats.lognorm(0.6)),
        (stats.beta(20, 0.7), stats.triang(0.3, 0.2, 1)),
    ],
)
def test_any_distributions_against_sampling(p0, beta):
    si, rng = pf.RandomSI(p0, beta), np.random.default_rng(0)
    shares = special.expit(special.logit(p0.rvs(50_000, rng)) - 3 * beta.rvs(50_000, rng))
    assert_mean(
        np.c_[shares, shares**2, shares < 0.4], [si.mean(3), si.moment(2, 3), si.cdf(0.4, 3)]
    )
    assert integrate.quad(lambda p: si.pdf(p, 3), 0.2, 0.4)[0] == pytest.approx(
        si.cdf(0.4, 3) - si.cdf(0.2, 3), abs=1e-4
    )
    assert integrate.quad(lambda t: si.time_pdf(t, 0.4), 0, 3)[0] == pytest.approx(
        si.cdf(0.4, 3), abs=1e-4
    )


def test_fitting_the_distributions_recovers_them():
    rng = np.random.default_rng(0)
    times = np.repeat([0.0, 6.0], 40)
    shares = special.expit(special.logit(PHONES.p0.rvs(80, rng)) - times * PHONES.beta.rvs(80, rng))
    found = pf.RandomSI(stats.beta(20, 2), stats.gamma(5, scale=0.1)).fitted(
        times, shares, "max-likelihood"
    )
    assert np.log(found.pdf(shares, times)).sum() >= np.log(PHONES.pdf(shares, times)).sum()
    assert found.beta.mean() == pytest.approx(
        PHONES.beta.mean(), abs=4 * np.sqrt(0.028 / 40 + 2 * 0.73 / 40 / 36)
    )

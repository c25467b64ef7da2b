"""`RandomSI` against published values, closed forms and sampling."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import peerfield as pf
from tests.helpers import assert_mean

PHONES = pf.RandomSI(stats.beta(114.95, 1.83), stats.gamma(27.36, scale=0.032))


@pytest.mark.quick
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

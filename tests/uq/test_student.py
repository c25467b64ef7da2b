"""The likelihood student-t, against scipy. All data are synthetic."""

import numpy as np
import pytest
from scipy import optimize, stats

import peerfield as pf
from peerfield.data.tables.observations import Observations
from peerfield.uq.likelihoods.student import StudentT

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

TIMES = np.arange(30.0)
PRIORS = {"a": "uniform(0, 0.5)", "b": "uniform(0, 0.03)"}


def scales(values, largest):
    if largest is None:
        return np.sqrt(values * (1 - values) + 0.002)
    return largest * np.sqrt(values / largest + 0.002)


def fitted(size, **options):
    """Shares if the size is 1, and otherwise plain numbers."""

    def line(p, times):
        return {"y": size * (p["a"] + p["b"] * times)}

    true = 0.05 + 0.02 * TIMES
    seen = size * (true + 0.02 * scales(true, None) * np.random.default_rng(0).standard_t(4, 30))
    units = "shares" if size == 1 else None
    data = {"time": TIMES, "y": seen}
    return seen, pf.fit(line, data, priors=PRIORS, likelihood="student-t", units=units, **options)


@pytest.mark.parametrize("size", [1, 500])
def test_the_maximum_is_scipys(size):
    seen, found = fitted(size, method="max-likelihood")

    def loss(x):
        values = size * (x[0] + x[1] * TIMES)
        scale = np.exp(x[2]) * scales(values, None if size == 1 else seen.max())
        return -stats.t.logpdf(seen, 4, values, scale).sum()

    options = {"xatol": 1e-9, "fatol": 1e-9}
    exact = optimize.minimize(loss, [0.05, 0.02, -4], method="Nelder-Mead", options=options)
    assert found.statistics["log_likelihood"] == pytest.approx(-exact.fun, abs=1e-4)
    best = [*exact.x[:2], np.exp(exact.x[2])]
    assert list(found.estimates.values()) == pytest.approx(best, rel=2e-3)


def test_forecast_noise_has_students_quantiles():
    _, found = fitted(1, method="max-likelihood", noise=0.3)
    true, surveyed = (found.forecast(times=[22], noise=noise).iloc[0] for noise in (False, True))
    spread = stats.t(4, true["median"], 0.3 * scales(true["median"], None))
    # The parameters' own uncertainty widens it by a few per cent, and 1,000 draws blur it.
    assert spread.cdf(surveyed["lower"]) == pytest.approx(0.025, abs=0.02)
    assert spread.cdf(surveyed["upper"]) == pytest.approx(0.975, abs=0.02)


def test_a_shares_scale_falls_with_the_root_of_its_sample_size():
    sizes = np.array([100.0, 400, 1600, np.nan])
    values = np.array([0.2, 0.3, 0.4, 0.5])
    data = Observations(np.arange(4.0), ("A",), values[:, None], (True,), sizes[:, None])
    scales = 0.03 * np.sqrt(0.25 * 0.75 + 0.002) * np.array([2, 1, 0.5, 1])
    found = StudentT(data).log_density(np.full((1, 4), 0.25), np.array([[0.03]]))
    assert found == pytest.approx(stats.t(4, 0.25, scales).logpdf(values).sum())

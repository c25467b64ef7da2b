"""Several synthetic surveys at one time, each an observation of its own."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import peerfield as pf

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

TIMES = np.array([1, 1, 2, 3, 3, 3, 4, 5, 5])
SIZES = np.array([200, 900, 300, 500, 100, 400, 300, 50, 5000])
PRIORS = {"rate": "uniform(0.01, 1)"}


def adopted(rate, times=TIMES):
    return 1 - np.exp(-rate * times)


def curve(p, times):
    assert (np.diff(times) > 0).all()
    return {"A": adopted(p["rate"], times)}


COUNTS = np.random.default_rng(0).binomial(SIZES, adopted(0.2))
SURVEYS = {"time": TIMES, "A": COUNTS / SIZES, "sample_size": SIZES}
LOG_DENSITIES = {
    "gaussian": lambda share: -((COUNTS / SIZES - share) ** 2),
    "poisson": lambda share: stats.poisson.logpmf(COUNTS, SIZES * share),
    "binomial": lambda share: stats.binom.logpmf(COUNTS, SIZES, share),
    "multinomial": lambda share: stats.binom.logpmf(COUNTS, SIZES, share),
    "negative-binomial": lambda share: stats.nbinom.logpmf(COUNTS, 50, 50 / (50 + SIZES * share)),
}


@pytest.mark.parametrize("likelihood", LOG_DENSITIES)
def test_the_estimate_is_scipys(likelihood):
    found = pf.fit(
        curve,
        pf.read_table(SURVEYS, keep_repeats=True),
        priors=PRIORS,
        method="max-likelihood",
        likelihood=likelihood,
        noise=50 if likelihood == "negative-binomial" else None,
    )
    best = optimize.minimize_scalar(
        lambda rate: -LOG_DENSITIES[likelihood](adopted(rate)).sum(),
        bounds=(0.01, 1),
        options={"xatol": 1e-9},
    )
    assert found.statistics["observations"] == len(TIMES)
    assert found.estimates["rate"] == pytest.approx(best.x, rel=1e-5)


def test_a_backtest_holds_out_whole_times_and_gives_each_survey_its_band(tmp_path):
    table = pf.read_table({"time": TIMES, "A": COUNTS, "n": SIZES}, keep_repeats=True)
    options = {"method": "max-likelihood", "likelihood": "binomial", "sample_size": "n"}
    found = pf.fit(curve, table, priors=PRIORS, hold_out=1, **options)
    rows = found.backtest.query("forecaster == 'model'")
    assert rows["observed"].tolist() == (COUNTS / SIZES)[-2:].tolist()
    small, large = rows["upper"] - rows["lower"]
    assert small > 2 * large
    folder = pf.save(found, tmp_path / "fit")
    assert pd.read_csv(folder / "data.csv")["time"].tolist() == TIMES[:-2].tolist()


def test_a_row_with_a_gap_stays_one_survey():
    columns = {"time": [1, 1], "A": [None, 0.2], "B": [0.3, 0.4]}
    rows = pf.read_table(columns, keep_repeats=True).rows
    assert dict(zip(rows["value"], rows["repeat"], strict=True)) == {0.3: 0, 0.2: 1, 0.4: 1}


def test_they_are_no_path_for_fit_noise():
    model = pf.Model(
        states={"A": 1, "B": 0},
        parameters={"sigma": 0.01},
        transitions=[{"from": "A", "to": "B", "rate": 0.01}],
        noise={"A": "sigma"},
    )
    table = pf.read_table({"time": TIMES, "A": COUNTS / SIZES}, keep_repeats=True)
    with pytest.raises(pf.PeerfieldError, match="one value for each time"):
        pf.fit_noise(model, table, priors={"sigma": "uniform(0, 1)"})

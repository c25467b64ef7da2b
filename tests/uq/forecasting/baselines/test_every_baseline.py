"""What holds for every baseline, on synthetic series."""

import numpy as np
import pytest
from scipy import signal, special, stats

from peerfield import PeerfieldError
from peerfield.uq.forecasting.baselines.registry import BASELINES
from tests.helpers import assert_mean

pytestmark = pytest.mark.filterwarnings("error")
every_baseline = pytest.mark.parametrize("name", BASELINES)

LEAST = {"random-walk": 3, "damped-trend": 4, "arima": 4, "arfima": 30, "arfima-fuzzy-markov": 50}
PAST = 200
"""Steps that a process runs before it is seen."""


def process(name, steps):
    """A baseline's own process, as a matrix on independent standard normal shocks."""
    shocks = np.eye(steps)
    if name == "random-walk":
        return shocks.cumsum(axis=0)
    if name == "damped-trend":
        slope = signal.lfilter([0, 0.5], [1, -0.9], shocks, axis=0)
        return np.hstack([slope.cumsum(axis=0), shocks.cumsum(axis=0), shocks])
    if name == "arima":
        return signal.lfilter([1], [1, -0.5], shocks, axis=0).cumsum(axis=0)
    lags = np.arange(steps)
    return signal.lfilter((-1.0) ** lags * special.binom(-0.4, lags), [1, -0.3], shocks, axis=0)


def coverages(name, count, replicates):
    """For series with gaps: the exact chance, given each, that its band holds 1 and 4 steps on."""
    random = np.random.default_rng(1)
    span = count + count // 4
    matrix = process(name, PAST + span + 4)[PAST:]
    covariances = matrix @ matrix.T
    found = []
    for _ in range(replicates):
        times = np.sort(random.choice(span, count, replace=False))
        later = times[-1] + np.array([1, 4])
        values = matrix[times] @ random.normal(size=matrix.shape[1])
        cross = covariances[times][:, later]
        weights = np.linalg.solve(covariances[times][:, times], cross)
        scales = np.sqrt(covariances[later, later] - (weights * cross).sum(axis=0))
        band = BASELINES[name](times * 1.0, values, later * 1.0)
        lower, upper = stats.norm.cdf(band[1:], values @ weights, scales)
        found.append(upper - lower)
    return np.array(found)


@pytest.mark.parametrize(
    ("name", "count", "replicates"),
    [
        ("random-walk", 5, 1000),
        ("damped-trend", 15, 30),
        ("arima", 25, 30),
        ("arfima", 50, 25),
        ("arfima-fuzzy-markov", 50, 25),
    ],
)
def test_the_band_covers_its_own_process(name, count, replicates):
    # Only the random walk's band is exact. The others' are to be within two points.
    assert_mean(coverages(name, count, replicates), 0.95, 0 if name == "random-walk" else 0.02)


@every_baseline
def test_units_do_not_matter_at_any_times(name):
    random = np.random.default_rng(2)
    count = LEAST[name] + 10
    times = random.exponential(size=count + 4).cumsum()
    values = random.normal(size=count).cumsum()
    median, lower, upper = BASELINES[name](times[:count], values, times[count:])
    assert np.all((lower < median) & (median < upper))
    days = 7e5 + 365.25 * times
    other = BASELINES[name](days[:count], 1e-9 * (50 - values), days[count:])
    np.testing.assert_allclose(50 - 1e9 * np.array(other), [median, upper, lower], atol=1e-5)


@every_baseline
def test_a_constant_and_a_line_go_on(name):
    times = np.arange(LEAST[name] + 0.0)
    later = times[-1] + np.array([0.5, 2])
    np.testing.assert_allclose(BASELINES[name](times, 0 * times + 0.3, later), 0.3)
    band = np.array(BASELINES[name](times, 0.1 * times, later))
    if name == "damped-trend":
        median, lower, upper = band
        assert np.all(np.diff([lower, median, 0.1 * later, upper], axis=0) > 0)
        assert np.all(median > 0.1 * times[-1])
    else:
        np.testing.assert_allclose(band - 0.1 * later, 0, atol=1e-7)


@every_baseline
def test_too_few_values_and_missing_ones_are_refused(name):
    times = np.arange(LEAST[name] + 0.0)
    later = np.array([99.0])
    with pytest.raises(PeerfieldError, match=f"at least {LEAST[name]} values"):
        BASELINES[name](times[1:], times[1:], later)
    with pytest.raises(PeerfieldError, match="finite"):
        BASELINES[name](times, np.append(times[1:], np.nan), later)

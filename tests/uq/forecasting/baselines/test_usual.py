"""The usual baselines on synthetic series, against least squares and statsmodels' own models."""

import numpy as np
import pytest
from scipy import signal, stats

from peerfield import PeerfieldError
from peerfield.uq.forecasting.baselines.arima import arima
from peerfield.uq.forecasting.baselines.averaging import mixture_quantiles
from peerfield.uq.forecasting.baselines.damped_trend import damped_trend
from peerfield.uq.forecasting.baselines.grid import regular_grid
from peerfield.uq.forecasting.baselines.random_walk import random_walk


def assert_close_to(band, prediction, share):
    """Each edge is within a share of the band's width of statsmodels'."""
    lower, upper = prediction.T
    gaps = np.array(band) - [(lower + upper) / 2, lower, upper]
    assert np.all(np.abs(gaps) < share * (upper - lower)), gaps / (upper - lower)


def test_the_random_walk_is_the_weighted_regression_of_changes_on_gaps():
    from statsmodels.regression.linear_model import WLS

    times = np.array([0, 1, 3.5, 4, 9, 10])
    values = np.random.default_rng(1).normal(size=6).cumsum()
    ahead = np.array([0.5, 1, 7])
    fit = WLS(np.diff(values), np.diff(times), weights=1 / np.diff(times)).fit()
    change = fit.get_prediction(ahead[:, None], weights=1 / ahead).conf_int(obs=True)
    assert_close_to(random_walk(times, values, 10 + ahead), values[-1] + change, 1e-9)


def test_arima_on_four_values_with_gaps_is_the_random_walk():
    series = np.array([0.0, 2, 5, 7]), np.array([1, 3, 2.5, 6]), np.array([8.0, 9, 20])
    np.testing.assert_allclose(arima(*series), random_walk(*series))


# On 400 values, what statsmodels leaves out (the drift's error, Student's tails, the degrees of
# freedom) is about 1 % of a band's width.
@pytest.mark.parametrize(("ar", "ma"), [(0.7, 0), (0, -0.6), (0.7, 0.6)])
def test_arima_on_a_long_series_with_gaps_agrees_with_sarimax(ar, ma):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    random = np.random.default_rng(2)
    values = (0.3 + signal.lfilter([1, ma], [1, -ar], random.normal(size=450))).cumsum()
    values[random.choice(np.arange(1, 449), 50, replace=False)] = np.nan
    seen = np.flatnonzero(np.isfinite(values))
    order = (int(ar != 0), 1, int(ma != 0))
    fit = SARIMAX(values, order=order, trend="c", concentrate_scale=True).fit(disp=False)
    band = arima(seen * 1.0, values[seen], np.arange(450.0, 454))
    assert_close_to(band, fit.get_forecast(4).conf_int(), 0.03)


def test_the_damped_trend_on_a_long_series_agrees_with_exponential_smoothing():
    from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing

    slope, level, noise = np.random.default_rng(3).normal(size=(3, 400))
    values = (signal.lfilter([1], [1, -0.9], slope) + level).cumsum() + noise
    model = ExponentialSmoothing(
        values, trend=True, damped_trend=True, initialization_method="concentrated"
    )
    band = damped_trend(np.arange(400.0), values, np.arange(400.0, 404))
    assert_close_to(band, model.fit(disp=False).get_forecast(4).conf_int(), 0.03)


def test_the_band_of_a_mixture_has_the_right_chances():
    weights = np.array([0.2, 0.79, 0.01])
    means = np.array([[0.0], [3], [-40]])
    scales = np.array([[1], [0.1], [30]])
    band = np.ravel(mixture_quantiles(np.log(weights), means, scales**2, 3))
    chances = weights @ stats.t.cdf(band, 3, means, scales)
    np.testing.assert_allclose(chances, [0.5, 0.025, 0.975], atol=1e-4)


@pytest.mark.parametrize(
    ("times", "places"),
    [
        ([1990, 1992, 1995, 1997], [0, 2, 5, 7]),
        ([0, 31, 59, 90, 120, 181, 212], [0, 1, 2, 3, 4, 6, 7]),  # Months, in days.
        ([0, 1, 1.0001, 2, 3], [0, 12, 13, 25, 37]),
    ],
)
def test_times_take_the_coarsest_grid_that_holds_them(times, places):
    assert regular_grid(np.array(times, float), np.array([3000.0])).places.tolist() == places


def test_a_time_between_steps_lies_between_their_forecasts():
    values = np.random.default_rng(4).normal(1, size=12).cumsum()
    band = np.array(damped_trend(np.arange(12.0), values, np.array([13, 13.5, 14])))
    assert np.all(np.diff(band)[:, 0] * np.diff(band)[:, 1] > 0)


def test_a_forecast_of_too_many_steps_is_refused():
    with pytest.raises(PeerfieldError, match="less far ahead"):
        arima(np.arange(5.0), np.arange(5.0), np.array([1e9]))

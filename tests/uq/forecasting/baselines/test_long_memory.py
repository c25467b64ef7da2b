"""ARFIMA and its hybrid, against closed forms, synthetic series and the paper's worked steps."""

import numpy as np
import pytest
from scipy import linalg, signal, special, stats

from peerfield import PeerfieldError
from peerfield.uq.forecasting.baselines import arfima as module
from peerfield.uq.forecasting.baselines.arfima import arfima, fit_arfima
from peerfield.uq.forecasting.baselines.averaging import Parameters
from peerfield.uq.forecasting.baselines.fractional import (
    autocovariances,
    difference_weights,
    variogram,
)
from peerfield.uq.forecasting.baselines.fuzzy_markov import FuzzyChain, arfima_fuzzy_markov
from peerfield.uq.forecasting.baselines.grid import regular_grid
from tests.helpers import margin

LAGS = np.arange(40)


def fractional_noise(d, lags):
    """Hosking's autocovariances of ARFIMA(0, d, 0)."""
    gamma = special.gamma
    return (-1.0) ** lags * gamma(1 - 2 * d) / (gamma(1 + lags - d) * gamma(1 - lags - d))


@pytest.mark.parametrize("d", [-0.7, 0.4943, 1, 1.3])
def test_the_weights_are_binomial(d):
    expected = (-1.0) ** LAGS * special.binom(d, LAGS)
    np.testing.assert_allclose(difference_weights(d, 40), expected, atol=1e-14)


@pytest.mark.parametrize("d", [-0.9, -0.3, 0.2, 0.45])
@pytest.mark.parametrize("ar", [0, -0.6, 0.9])
def test_the_autocovariances_are_hoskings(d, ar):
    # The hypergeometric series is summed here: scipy's loses all its digits at ar = -0.6.
    def hypergeometric(lags):
        terms = np.arange(1000)[:, None]
        return 1 + np.cumprod(ar * (d + lags + terms) / (1 - d + lags + terms), axis=0).sum(axis=0)

    series = hypergeometric(LAGS) + hypergeometric(-LAGS)
    expected = fractional_noise(d, LAGS) * (series - 1) / (1 - ar**2)
    np.testing.assert_allclose(autocovariances(d, ar, 40), expected, rtol=1e-7)


def test_the_variogram_of_a_random_walk_and_of_a_stationary_series():
    np.testing.assert_allclose(variogram(1, 0, 40), LAGS)
    covariances = fractional_noise(0.3, LAGS)
    np.testing.assert_allclose(variogram(0.3, 0, 40), 2 * (covariances[0] - covariances))


def test_with_known_parameters_the_forecast_over_gaps_is_universal_kriging(monkeypatch):
    monkeypatch.setattr(module, "_PARAMETERS", Parameters([[0.3], [0]], []))
    times = np.delete(LAGS[:36], [3, 4, 20, 34])
    later = np.array([36, 39])
    values = np.random.default_rng(1).normal(size=32)
    covariances = linalg.toeplitz(fractional_noise(0.3, LAGS))
    line = np.column_stack([np.ones(40), LAGS])
    system = np.block(
        [[covariances[times][:, times], line[times]], [line[times].T, np.zeros((2, 2))]]
    )
    wanted = np.vstack([covariances[times][:, later], line[later].T])
    solved = np.linalg.solve(system, np.append(values, [0, 0]))
    spreads = covariances[0, 0] - (wanted * np.linalg.solve(system, wanted)).sum(axis=0)
    scales = np.sqrt(spreads * (solved[:32] @ values) / 30)
    expected = stats.t.ppf([[0.5], [0.025], [0.975]], 30, solved @ wanted, scales)
    np.testing.assert_allclose(arfima(times * 1.0, values, later * 1.0), expected)


@pytest.mark.parametrize("d", [0.3, 1.2])
def test_d_is_recovered(d, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 100)  # Quicker, and the harder case.
    count = 1000
    ar = -0.4
    lags = np.arange(2 * count)
    shocks = np.random.default_rng(2).normal(size=2 * count)
    noise = signal.convolve(shocks, (-1.0) ** lags * special.binom(-d, lags))
    values = signal.lfilter([1], [1, -ar], noise)[count : 2 * count]
    fitted = fit_arfima(regular_grid(np.arange(1.0 * count), np.array([1.0 * count])), values)
    cross = -np.log(1 - ar) / ar
    information = count * np.array([[np.pi**2 / 6, cross], [cross, 1 / (1 - ar**2)]])
    errors = np.sqrt(np.linalg.inv(information).diagonal())
    assert np.all(np.abs([fitted.d - d, fitted.ar - ar]) < margin(2) * errors)


def test_too_many_values_are_refused():
    with pytest.raises(PeerfieldError, match="at most 5,000"):
        arfima(np.arange(5001.0), np.zeros(5001), np.array([5001.0]))


@pytest.mark.parametrize(
    ("top", "state", "row", "last", "printed"),
    [
        (47, 5, [0, 0, 0, 2, 11, 25, 25, 4, 2], 29.3201, 30.7553),  # Table 8 and section 3.3.
        (45, 4, [1, 0, 1, 3, 12, 17, 14, 7, 0], 20.6002, 27.2673),  # Table 9 and section 3.4.
    ],
)
def test_the_chain_repeats_the_papers_worked_steps(top, state, row, last, printed):
    moves = np.zeros((9, 9))
    moves[state] = row
    chain = FuzzyChain(np.linspace(0, top, 10), moves)
    assert chain.expected(last, 1) == pytest.approx([printed], abs=1e-4)


def test_the_chain_follows_a_cycle_and_leaves_a_state_that_is_new():
    cycle = np.tile([0.0, 4, 10], 5)  # Five intervals, of width 2.
    np.testing.assert_allclose(FuzzyChain.of(cycle).expected(10, 4), [1, 5, 9, 1])
    outlier = np.append(np.zeros(15), 10)
    np.testing.assert_allclose(FuzzyChain.of(outlier).expected(10, 2), [9, (14 * 1 + 9) / 15])


def test_the_hybrid_gains_where_the_residuals_are_a_chain():
    # A cycle of five changes, which no first-order autoregression can follow.
    changes = np.tile([2.0, 1, -2, 0, -1], 13) + np.random.default_rng(3).normal(0, 0.02, 65)
    times = np.arange(65.0)
    values = changes.cumsum()

    def error(baseline):
        return sum(
            abs(baseline(times[:n], values[:n], times[n : n + 1]).median[0] - values[n])
            for n in range(60, 65)
        )

    assert error(arfima_fuzzy_markov) < error(arfima) / 2

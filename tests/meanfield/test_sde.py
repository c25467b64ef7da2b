"""The level `sde` against known moments and the agents."""

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import FALSE_ALARM, assert_mean, model
from tests.ornstein_uhlenbeck import OU


@pytest.mark.quick
def test_sde_has_the_moments_of_an_ornstein_uhlenbeck_process():
    result = pf.run(OU, "sde", replicates=4000)
    mean = 10 + 2 * np.exp(-0.8 * result.times)
    assert_mean(result["X"], mean)
    assert_mean((result["X"] - mean) ** 2, 0.25 / 1.6 * (1 - np.exp(-1.6 * result.times)))


def test_noise_on_a_rate_is_itos_and_conserves_people():
    result = pf.run(
        model({"A": 1, "B": 5}, ("A", "B", 0.2, None, 0.3), end=2), "sde", replicates=4000
    )
    assert_mean(np.log(result["A"]), -(0.2 + 0.045) * result.times)
    assert result.total == pytest.approx(6)
    assert pf.run(OU.with_values(s=30), "sde", replicates=20)["X"].min() >= 0


def test_demographic_noise_has_the_agents_variance():
    sde, agents = (
        pf.run("sir", level, agents=5000, replicates=1500, times=[10, 25])["I"]
        for level in ("sde", "agents")
    )
    assert stats.levene(sde, agents).pvalue.min() > FALSE_ALARM
    assert_mean(sde - agents, 0)


NOISY = model({"A": 1, "B": 5}, ("A", "B", 0.01, None, 0.1))


@pytest.mark.bounds
def test_counting_moves_changes_nothing_and_agrees_with_the_states():
    plain, counted = (
        pf.run(NOISY.replace(observables=observables), "sde", replicates=1000, times=[3.333, 10])
        for observables in (None, {"gone": "moved(A, B)"})
    )
    assert np.array_equal(plain["A"], counted["A"])
    assert counted["gone"] == pytest.approx(1 - counted["A"], abs=1e-9)
    assert_mean(counted["A"], np.exp(-0.01 * counted.times))


@pytest.mark.bounds
@pytest.mark.parametrize("end", [50, None])
def test_output_times_do_not_change_the_path(end):
    sir = pf.load("sir").with_values(gamma="if(t < 4.44, 0.2, 0.3)").replace(end=end)
    few, many = (
        pf.run(sir, "sde", agents=5000, times=times, seed=1)["I"][0]
        for times in ([7.0123], [0.001, 4.44, 7.012, 7.0123, 7.02, 90])
    )
    assert few[0] == many[3]


def test_the_path_within_a_step_is_brownian():
    walk = model({"X": 100}, (None, "X", 0), noise={"X": 2}, end=1000)
    result = pf.run(walk, "sde", replicates=3000, times=[0, 0.013, 0.3, 0.31, 1.2])
    assert_mean(np.diff(result["X"]) ** 2, 4 * np.diff(result.times))


@pytest.mark.bounds
def test_a_level_in_short_pieces_has_the_same_variance():
    level = pf.level(model({"X": 100}, (None, "X", 0), noise={"X": 2}, end=1000), "sde")
    path = []
    for time in np.arange(2000) * 0.37:
        level.advance(time)
        path.append(level.observe()["X"])
    assert_mean(np.diff(path) ** 2, 4 * 0.37)

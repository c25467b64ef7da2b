import warnings

import numpy as np
import pytest
from helpers import assert_mean, model

import peerfield as pf
from peerfield.meanfield.solvers.drift import Drift

NOISY = model({"A": 1, "B": 5}, ("A", "B", 0.01, None, 0.1))


def test_counting_moves_changes_nothing_and_agrees_with_the_states():
    plain, counted = (
        pf.run(NOISY.replace(observables=observables), "sde", replicates=1000, times=[3.333, 10])
        for observables in (None, {"gone": "moved(A, B)"})
    )
    assert np.array_equal(plain["A"], counted["A"])
    assert counted["gone"] == pytest.approx(1 - counted["A"], abs=1e-9)
    assert_mean(counted["A"], np.exp(-0.01 * counted.times))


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


def test_a_level_in_short_pieces_has_the_same_variance():
    level = pf.level(model({"X": 100}, (None, "X", 0), noise={"X": 2}, end=1000), "sde")
    path = []
    for time in np.arange(2000) * 0.37:
        level.advance(time)
        path.append(level.observe()["X"])
    assert_mean(np.diff(path) ** 2, 4 * 0.37)


def test_stiff_rows_leave_the_warning_filters_alone(monkeypatch):
    stiff = model({"A": 1, "B": 0}, ("A", "B", 1e9), ("B", "A", 3e9))
    simulator = pf.simulator(stiff)
    pf.run(simulator)  # Whatever is imported or compiled on first use is not in question.
    with monkeypatch.context() as patch:
        patch.delattr(warnings, "catch_warnings")
        batch = simulator.simulate({}, np.array([1.0]), np.arange(1))
    assert batch.values["A"][0, 0] == pytest.approx(0.75)


@pytest.fixture
def evaluations(monkeypatch):
    """Each time at which LSODA asks for the slopes."""
    times, slopes = [], Drift.slopes
    monkeypatch.setattr(Drift, "slopes", lambda *given: times.append(given[1]) or slopes(*given))
    return times


def test_a_stiff_row_that_blows_up_is_dropped_quickly(evaluations):
    stiff = model(
        {"X": 10, "A": 1, "B": 0}, (None, "X", "0.1 * X^2"), ("A", "B", 1e9), ("B", "A", 1e9)
    )
    with pytest.raises(pf.PeerfieldError, match="blows up near time 1, where X"):
        pf.run(stiff)
    assert 0 < len(evaluations) < 3000


def test_a_very_stiff_epidemic_takes_few_steps(evaluations):
    sir = model({"S": 999_990, "I": 10, "R": 0}, ("S", "I", "0.5 * I"), ("I", "R", 0.25), end=80)
    result = pf.run(sir, times=[1, 20])
    assert result["I"][0] == pytest.approx(1e6 * np.exp(-0.25 * result.times), rel=1e-4)
    assert len(evaluations) < 3000

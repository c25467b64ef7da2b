"""Stiff equations go to LSODA, and those that blow up do not."""

import warnings

import numpy as np
import pytest
from scipy import integrate

import peerfield as pf
from peerfield.meanfield.solvers import dormand_prince
from peerfield.meanfield.solvers.drift import Drift
from peerfield.meanfield.solvers.faults import FAILED
from tests.helpers import model


@pytest.mark.quick
@pytest.mark.bounds
def test_robertsons_stiff_problem_goes_to_scipy():
    robertson = model(
        {"A": 1, "B": 0, "C": 0}, ("A", "B", 0.04), ("B", "A", "1e4 * C"), ("B", "C", "3e7 * B")
    )

    def slope(t, y):
        back, on = 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [back - 0.04 * y[0], 0.04 * y[0] - back - on, on]

    times = [1, 100, 1e5]
    exact = integrate.solve_ivp(
        slope, (0, 1e5), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-14
    ).y
    assert pytest.approx(exact, rel=1e-5) == pf.run(robertson, times=times).mean().to_numpy().T


@pytest.mark.bounds
def test_a_stiff_problem_with_a_jump_in_calendar_time():
    fast = model(
        {"A": 1, "B": 0},
        ("A", "B", 1e9),
        ("B", "A", "1e9 * if(t < 2005.5, 1, 3)"),
        start=2000,
        end=2010,
    )
    assert pf.run(fast)["A"][0] == pytest.approx([1] + [0.5] * 5 + [0.75] * 5)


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
    assert 0 < len(evaluations) < 3000


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize("power", [1.5, 2, 5])
def test_a_blow_up_never_reaches_the_stiff_solver(power, monkeypatch):
    solve = dormand_prince.solve
    statuses = []

    def watched(job):
        solve(job)
        statuses.extend(job.status)

    monkeypatch.setattr(dormand_prince, "solve", watched)
    exploding = model({"X": 1}, (None, "X", f"X^{power}"))
    with pytest.raises(pf.PeerfieldError, match=f"blows up near time {1 / (power - 1):g},"):
        pf.run(exploding)
    assert statuses == [FAILED]

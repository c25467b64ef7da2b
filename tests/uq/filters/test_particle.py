"""The particle filter, against exact answers. All data are synthetic."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from peerfield.uq.posing import Request, pose
from tests.helpers import assert_mean, model
from tests.uq.filters import linear, village

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")


def particle_filter(definition, data, particles, workers=1, **options):
    request = Request(filter="particle", **options)
    filter_ = pose(
        definition, pf.read_table(data, keep_repeats=True), request, "mcmc", workers
    ).problem.filter
    filter_.particles = particles
    return filter_


def tries(filter_, point, count):
    points = np.tile(np.array(point, float), (count, 1))
    return filter_.evidence(points, np.arange(count)).increments.sum(axis=1)


def assert_unbiased(filter_, point, exact, count, error):
    """`error` bounds the standard error, so that the check can fail."""
    ratios = np.exp(tries(filter_, point, count) - exact)
    assert_mean(ratios, 1)
    assert ratios.std() / np.sqrt(count) < error


@pytest.mark.quick
@pytest.mark.parametrize("variables", [["X"], ["X", "new"]])
def test_the_likelihood_with_drift_is_kalmans(variables):
    data = linear.synthetic(variables)
    point = [30, 1.5, 0.3]
    exact = linear.log_likelihood(data, *point)
    assert_unbiased(particle_filter(linear.MODEL, data, 400), point, exact, 100, 0.06)


def test_the_likelihood_at_sde_is_kalmans():
    decay, sigma, sd = 0.5, 2.0, 1.0
    definition = model(
        {"X": 50},
        (None, "X", "inflow"),
        ("X", None, decay),
        parameters={"inflow": {"value": 25, "prior": "uniform(10, 40)"}},
        noise={"X": sigma},
        end=50,
    )
    times = np.array([0.7, 1.4, 2.1, 4, 4.7])
    lags = np.abs(times - times[:, None])
    covariance = np.exp(-decay * lags) - np.exp(-decay * (times + times[:, None]))
    covariance *= sigma**2 / (2 * decay)
    law = stats.multivariate_normal(np.full(5, 50.0), covariance + sd**2 * np.eye(5))
    data = {"time": times, "X": law.rvs(random_state=0)}
    filter_ = particle_filter(definition, data, 400, level="sde", noise=sd)
    assert_unbiased(filter_, [25], law.logpdf(data["X"]), 100, 0.05)


@pytest.mark.parametrize(
    ("level", "particles", "count", "error"),
    [("agents", 10, 2000, 0.03), ("zoom", 12, 20, 0.25), ("mesa", 12, 20, 0.25)],
)
def test_the_likelihood_of_a_small_population_is_the_forward_algorithms(
    level, particles, count, error
):
    filter_ = particle_filter(
        village.MODEL, village.DATA, particles, level=level, likelihood="poisson", units="sizes"
    )
    assert_unbiased(filter_, [1.5], np.log(village.forward(1.5, village.DATA)), count, error)


def test_so_is_that_of_a_users_level():
    data = village.DATA[["time", "ill"]].dropna()
    filter_ = particle_filter(village.Own(), data, 20, likelihood="poisson")
    assert_unbiased(filter_, [0.6], np.log(village.forward(0.6, data)), 60, 0.07)


def test_histories_and_forecasts_are_given_the_data():
    times = [1, 3, 4, 5, 7]
    filter_ = particle_filter(
        village.MODEL, village.DATA, 200, level="agents", likelihood="poisson", units="sizes"
    )
    # Points that differ at all are filtered apart, so that their histories are independent.
    points = 0.7 + 1e-12 * np.arange(500)[:, None]
    drawn = filter_.paths(points, np.array(times, float), np.random.default_rng(0))
    for variable in ("I", "cases"):
        exact = [village.mean_given(0.7, village.DATA, variable, time) for time in times]
        assert_mean(drawn.values[variable], exact)


def test_histories_with_drift_are_given_the_first_surveys():
    data = linear.synthetic(["X"])
    times = np.array([0.5, 4.25, 5, 9.5, 13])
    points = np.array([30, 2.0, 0.3]) + 1e-12 * np.arange(300)[:, None]
    batch = particle_filter(linear.MODEL, data, 150).paths(
        points, times, np.random.default_rng(0), 4
    )
    for variable in ("X", "new"):
        mean, sd = linear.given(data[:4], variable, times, *points[0])
        assert_mean(batch.values[variable], mean)
        assert_mean((batch.values[variable] - mean) ** 2, sd**2)
    assert_mean(batch.values["inflow"][:, -1] - batch.values["inflow"][:, 2], 0)


STILL = model(
    {"A": 6000, "B": 4000},
    ("A", "B", "rate"),
    parameters={"rate": {"value": 0, "prior": "uniform(0, 1)"}},
)


@pytest.mark.parametrize(
    "options", [{}, {"level": "agents"}, {"level": "pair", "network": "regular:4", "agents": 100}]
)
def test_process_noise_is_a_random_walk_between_the_states(options):
    strength = 0.004
    step = strength**2 * 6000 * 4000
    times = np.arange(1.0, 4)
    data = {"time": times, "B": [4020, 4005, 4030]}
    law = stats.multivariate_normal(
        np.full(3, 4000), step * np.minimum.outer(times, times) + 15**2 * np.eye(3)
    )
    filter_ = particle_filter(STILL, data, 50, noise=15, process_noise=strength, **options)
    assert_unbiased(filter_, [0], law.logpdf(data["B"]), 60, 0.05)


def test_process_noise_counts_between_two_stops():
    data = {"time": [1, 2], "B": [4000, 4000]}
    filter_ = particle_filter(STILL, data, 2000, noise=1e6, process_noise=0.004)
    batch = filter_.paths(np.zeros((1000, 1)), np.array([0.25, 2.5]), np.random.default_rng(0))
    assert_mean((batch.values["B"] - 4000) ** 2, 0.004**2 * 6000 * 4000 * np.array([0.25, 2.5]))


@pytest.mark.parametrize("level", ["ode", "sde", "agents"])
def test_a_result_depends_on_neither_the_other_points_nor_the_workers(level):
    options = {"level": level, "drift": ["beta"], "process_noise": 0.1, "noise": 1.0}
    points = np.array([[0.5, 0.2], [3, 1.0], [1, 0.01], [2, 0.5]])
    seeds = np.arange(4)
    together = particle_filter(village.MODEL, village.DATA, 30, **options).evidence(points, seeds)
    alone = particle_filter(village.MODEL, village.DATA, 30, **options).evidence(
        points[2:3], seeds[2:3]
    )
    assert np.array_equal(alone.increments[0], together.increments[2])
    if level == "agents":
        with ThreadPoolExecutor(2) as pool:
            first, *others = (
                particle_filter(village.MODEL, village.DATA, 1500, workers, **options)
                .evidence(points, seeds)
                .increments
                for workers in (1, 2, pool)
            )
        assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("level", ["ode", "agents"])
def test_a_particle_that_fails_counts_for_nothing_and_the_others_go_on(level):
    """The rate drifts below zero in half of them, and the data say nothing."""
    definition = model(
        {"A": 100, "B": 0},
        ("A", "B", "rate"),
        parameters={"rate": {"value": 0, "prior": "normal(0, 1)", "drift": True}},
    )
    filter_ = particle_filter(definition, {"time": [1], "B": [0]}, 40, noise=1e6, level=level)
    assert_unbiased(filter_, [0, 0.1], np.log(0.5 * stats.norm.pdf(0, 0, 1e6)), 20, 0.06)
    found = filter_.evidence(np.array([[-5, 0.1], [5, 0.1]]), np.arange(2))
    assert list(found.failures) == [0]
    assert "negative" in found.failures[0]
    assert np.isfinite(found.increments[1]).all()


class Locked(village.Own):
    def _reset(self, seed):
        super()._reset(seed)
        self.lock = threading.Lock()


class Sharing(village.Own):
    def _reset(self, seed):
        super()._reset(seed)
        log = []
        self.log = lambda: log

    def _advance(self, until):
        self.log().append(until)

    def observe(self):
        return {"ill": len(self.log())}


@pytest.mark.parametrize(
    ("simulator", "reason"),
    [
        (Locked(), "copying it fails"),
        (Sharing(), "share their state"),
        (lambda p, times, rng: {"ill": rng.poisson(p["beta"], len(times))}, "is no Level"),
    ],
)
def test_what_cannot_be_copied_is_refused_or_averaged_over_whole_runs(simulator, reason):
    data = pd.DataFrame({"time": [1, 2, 3], "ill": [2, 3, 2]})
    options = {"priors": {"beta": "uniform(0.1, 4)"}}
    with pytest.raises(pf.PeerfieldError, match=f"unsound for a random.*{reason}.*abc-smc"):
        pf.fit(simulator, data, method="max-likelihood", **options)
    with pytest.raises(pf.PeerfieldError, match=reason):
        pf.fit(simulator, data, method="mcmc", drift=["beta"], **options)
    assert (
        pose(simulator, pf.read_table(data), Request(**options), "mcmc", 1).problem.filter is None
    )


def test_process_noise_is_refused_at_degree():
    with pytest.raises(pf.PeerfieldError, match="degree cannot move people"):
        pf.fit(
            village.MODEL, village.DATA[2:], level="degree", network="regular:2", process_noise=True
        )

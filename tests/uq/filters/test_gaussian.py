"""The Gaussian filter and the fits that use it, against exact answers. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import peerfield as pf
from peerfield.uq.filters.drift import Drift
from peerfield.uq.filters.importance import Effort, Sampler, sample_posterior
from peerfield.uq.filters.state_space import Evidence
from peerfield.uq.space import ParameterSpace
from tests.helpers import assert_mean, margin, model
from tests.uq.filters import linear

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

POINTS = np.array([[30, 1.0, 0.3], [27, 0.2, 0.6], [33, 3.0, 0.01]])
SEEDS = np.zeros(3, np.int64)


@pytest.mark.quick
@pytest.mark.parametrize("variables", [["X"], ["new"], ["X", "new"]])
def test_the_likelihood_of_a_linear_model_is_exact(variables):
    data = linear.synthetic(variables)
    found = linear.filter_of(linear.MODEL, data).evidence(POINTS, SEEDS)
    exact = [linear.log_likelihood(data, *point) for point in POINTS]
    assert found.increments.sum(axis=1) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("variable", ["X", "new"])
@pytest.mark.parametrize(("surveys", "reversion"), [(4, 0), (9, 0), (7, 0.4)])
def test_histories_have_the_exact_distribution_at_all_times(variable, surveys, reversion):
    data = linear.synthetic(["X"])
    times = np.array([0.5, 2, 4.25, 5, 9.5, 12, 13.5, 16])
    points = np.repeat(POINTS[:1], 4000, axis=0)
    filter_ = linear.filter_of(linear.MODEL, data)
    filter_.state_space.reversion = reversion
    drawn = filter_.paths(points, times, np.random.default_rng(0), surveys).values[variable]
    mean, sd = linear.given(data[:surveys], variable, times, *POINTS[0], reversion)
    assert_mean(drawn, mean)
    assert_mean((drawn - mean) ** 2, sd**2)


def test_what_is_reported_changes_no_history():
    filter_ = linear.filter_of(linear.MODEL, linear.synthetic(["X"]))
    few = filter_.paths(POINTS, np.array([14.0]), np.random.default_rng(0))
    many = filter_.paths(POINTS, np.array([0.3, 7, 12.5, 14, 15]), np.random.default_rng(0))
    assert many.values["X"][:, 3] == pytest.approx(few.values["X"][:, 0], rel=1e-6)


def test_the_maximum_is_the_exact_likelihoods():
    data = linear.synthetic(["X", "new"])
    found = pf.fit(linear.MODEL, data)
    exact = optimize.minimize(
        lambda x: -linear.log_likelihood(data, x[0], *np.exp(x[1:])), [30, 0, -1]
    )
    assert found.method == "max-likelihood"
    assert found.statistics["log_likelihood"] == pytest.approx(-exact.fun, abs=2e-3)
    best = [exact.x[0], *np.exp(exact.x[1:])]
    assert list(found.estimates) == ["inflow", "noise_sd", "drift_inflow"]
    assert list(found.estimates.values()) == pytest.approx(best, rel=0.02)


@pytest.mark.parametrize("method", ["max-likelihood", "mcmc"])
def test_the_posterior_and_its_forecast_are_those_of_a_grid(method):
    data = linear.synthetic(["X"])
    priors = {"drift_inflow": "uniform(0, 1)"}
    options = {"chains": 32, "draws": 200, "warmup": 100} if method == "mcmc" else {}
    found = pf.fit(linear.MODEL, data, method=method, noise=1.0, priors=priors, **options)
    grid = [(a, pace) for a in np.linspace(18, 42, 25) for pace in np.linspace(0.02, 0.98, 25)]
    weights = special.softmax(
        [linear.log_likelihood(data, a, 1, b) + stats.norm.logpdf(a, 30, 4) for a, b in grid]
    )
    draws = found.draws_with_noise
    effective = found.statistics.get("effective_draws") or found.parameters["ess"].min()
    errors = draws.std().to_numpy() / np.sqrt(effective)
    assert (np.abs(draws.mean().to_numpy() - weights @ np.array(grid)) < margin(2) * errors).all()

    later = np.array([linear.given(data, "X", [15], a, 1, pace) for a, pace in grid])[..., 0]
    band = found.forecast(times=[15]).set_index("variable").loc["X"]
    for end, level in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
        below = weights @ stats.norm.cdf(band[end], *later.T)
        assert abs(below - level) < margin(3) * np.sqrt(
            level * (1 - level) * (1e-3 + 1 / effective)
        )


STILL = model(
    {"N": 0.6, "A": 0.4}, ("N", "A", "rate"), parameters={"rate": {"prior": "uniform(0, 1)"}}
)


@pytest.mark.parametrize("seen", [0.41, 0.45, 0.6])
def test_a_survey_with_heavy_tails_is_weighed_as_by_quadrature(seen):
    data = pd.DataFrame({"time": [1.0], "A": [seen]})
    filter_ = linear.filter_of(STILL, data, likelihood="student-t", noise=0.02, process_noise=0.03)
    prior = stats.norm(0.4, 0.03 * np.sqrt(0.24))
    survey = stats.t(4, scale=0.02 * np.sqrt(0.24 + 0.002))

    def moment(power):
        return integrate.quad(lambda x: x**power * prior.pdf(x) * survey.pdf(seen - x), 0.2, 0.7)[0]

    points = np.zeros((4000, 1))
    found = filter_.evidence(points[:1], SEEDS[:1]).increments[0, 0]
    assert found == pytest.approx(np.log(moment(0)), abs=0.01)
    batch = filter_.paths(points, np.array([1.0]), np.random.default_rng(0))
    assert_mean(batch.values["A"][:, 0], moment(1) / moment(0))
    assert_mean(batch.values["A"][:, 0] ** 2, moment(2) / moment(0))
    assert batch.total == pytest.approx(1)


def test_process_noise_spreads_as_wright_and_fishers_diffusion():
    data = pd.DataFrame({"time": [0.0, 1], "A": [0.4, 0.4]})
    filter_ = linear.filter_of(STILL, data, noise=0.01, process_noise=0.05)
    times = np.array([0.5, 1, 3.25, 10])
    drawn = filter_.paths(np.zeros((4000, 1)), times, np.random.default_rng(0), 1).values["A"]
    assert_mean((drawn - 0.4) ** 2, 0.24 * -np.expm1(-(0.05**2) * times))


def test_importance_sampling_finds_a_narrow_posterior_and_its_evidence():
    space = ParameterSpace({name: pf.Parameter(prior="normal(0, 1)") for name in "abc"})
    seen = np.array([1.5, -0.5, 2.0])
    sds = np.array([1e-4, 0.3, 0.01])

    def evidence(points, seeds):
        return Evidence(stats.norm.logpdf(seen, points, sds), {})

    sample = sample_posterior(space, evidence, np.random.default_rng(0), Effort())
    for surveys in (1, 3):
        error = 1 / np.sqrt(sample.effective_size(surveys))
        exact = stats.norm.logpdf(seen, 0, np.hypot(1, sds))[:surveys].sum()
        assert abs(sample.log_evidence(surveys) - exact) < margin(2) * error
    draws = sample.draws(4000, np.random.default_rng(1))
    assert (np.abs(draws.mean(axis=0) - seen / (1 + sds**2)) < margin(3) * sds * error).all()


def test_older_surveys_count_as_far_as_they_are_remembered():
    space = ParameterSpace({"a": pf.Parameter(prior="normal(0, 1)")})
    seen = np.array([2.0, -1, 0.5])
    memory = np.array([1, 0.5, 0.1])

    def evidence(points, seeds):
        return Evidence(stats.norm.logpdf(seen, points), {})

    sampler = Sampler(space, evidence, np.random.default_rng(0), memory=memory)
    for surveys, powers in ((3, [0.1, 0.5, 1]), (2, [0.5, 1])):
        sample = sampler.sample(Effort(effective=3000), surveys)
        mean = special.softmax(sample.log_weights(surveys)) @ sample.points[:, 0]
        precision = 1 + sum(powers)
        error = (precision * sample.effective_size(surveys)) ** -0.5
        assert abs(mean - seen[:surveys] @ powers / precision) < margin(2) * error


@given(
    st.sampled_from([None, "uniform(-1, 3)", "lognormal(0, 1)", "normal(0, 2)", "beta(2, 2)"]),
    st.sampled_from([None, 0.1]),
    st.sampled_from([None, 0.9]),
    st.floats(-50, 50),
)
def test_a_drift_starts_at_its_value_and_rises_within_its_range(prior, low, high, offset):
    drift = Drift.of("a", pf.Parameter(0.5, prior, low, high))
    values = drift.value(0.5, np.array([0, offset]))
    assert values[0] == pytest.approx(0.5)
    assert (values[1] - 0.5) * offset >= -1e-12
    assert (low or -np.inf) - 1e-12 <= values[1] <= (high or np.inf) + 1e-12
    assert prior is not None or values[1] >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bootstrap"}, "cannot hold drift"),
        ({"drift": ["inflo"]}, "inflow"),
        ({"process_noise": True}, "there are none"),
        ({"priors": {"drift_other": "uniform(0, 1)"}}, "drift_inflow"),
        ({"drift": [], "priors": {"noise_sd": "uniform(0, 1)"}}, "only with drift"),
        ({"filter": "kalman"}, "gaussian"),
        ({"filter": "gaussian", "level": "sde"}, "for the level ode"),
    ],
)
def test_what_a_filter_cannot_do_is_refused(options, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.fit(linear.MODEL, linear.synthetic(["X"]), **options)


def test_a_drift_that_could_change_nothing_is_refused():
    with pytest.raises(pf.PeerfieldError, match="no rate or observable uses A0"):
        pf.fit("bass", {"time": [0, 1, 2], "adopted": [0.1, 0.2, 0.3]}, drift=["A0"])


def test_a_filtered_fit_is_saved_and_repeated(cli, tmp_path):
    pd.DataFrame({"time": range(7), "adopted": [0.1, 0.13, 0.2, 0.33, 0.4, 0.43, 0.52]}).to_csv(
        tmp_path / "synthetic.csv", index=False
    )
    cli(
        *("fit", "bass", "synthetic.csv", "--drift", "q", "--process-noise"),
        *("--likelihood", "student-t", "--set", "p=0.02", "--hold-out", "1", "--out", "folder"),
        *("--prior", "drift_q=uniform(0, 1)"),
    )
    saved = pf.load_results(tmp_path / "folder")
    assert "q" in set(saved.tables["forecast"]["variable"])
    again = saved.repeat(workers=1)
    assert again.parameters["estimate"].to_numpy() == pytest.approx(
        saved.tables["parameters"]["estimate"].to_numpy()
    )


def test_a_fit_points_to_forecast_only_when_its_residuals_run_in_streaks():
    times = np.arange(20.0)
    curve = pf.run("bass", times=times)["adopted"][0]
    noise = np.random.default_rng(0).normal(0, 0.004, 20)
    for wave, is_off in ((0, False), (0.03, True)):
        found = pf.fit(
            "bass", {"time": times, "adopted": curve + noise + wave * np.sin(times / 1.5)}
        )
        assert any("peerfield forecast" in note for note in found.notes) == is_off

"""Fits by the particle filter, against the forward algorithm. All data are synthetic."""

import numpy as np
import pytest
from scipy import interpolate

import peerfield as pf
from peerfield.support.checkpoint import read_arrays
from tests.helpers import margin
from tests.uq.filters import village

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

SHORT = {"method": "mcmc", "chains": 4, "draws": 20, "warmup": 0}


def fit(data=village.DATA, **options):
    options = {"level": "agents", "likelihood": "poisson", "units": "sizes", "workers": 1} | options
    return pf.fit(village.MODEL, pf.read_table(data, keep_repeats=True), **options)


@pytest.fixture(scope="module")
def exact():
    """A grid of beta, and its log-likelihood."""
    knots = np.geomspace(0.1, 4, 20)
    curve = interpolate.CubicSpline(
        knots, [np.log(village.forward(b, village.DATA)) for b in knots]
    )
    grid = np.linspace(0.1, 4, 2000)
    return grid, curve(grid)


def assert_posterior_mean(found, exact, effective):
    grid, log_likelihoods = exact
    draws = found.draws["beta"]
    error = draws.std() / np.sqrt(effective)
    assert abs(draws.mean() - np.average(grid, weights=np.exp(log_likelihoods))) < margin(1) * error


def test_the_maximum_is_near_the_exact_one_and_not_flattered(exact, tmp_path):
    found = fit(method="max-likelihood")
    statistics = found.statistics
    there = np.interp(found.estimates["beta"], *exact)
    assert exact[1].max() - there < 0.1
    error = statistics["log_likelihood_se"]
    assert abs(statistics["log_likelihood"] - there) < margin(1, 20) * error
    assert error < 0.15
    assert statistics["log_likelihood_sd"] < 1
    assert_posterior_mean(found, exact, statistics["effective_draws"])
    stored = pf.load_results(pf.save(found, tmp_path / "fit"))
    assert stored.repeat(workers=2).parameters.equals(found.parameters)


def test_mcmc_has_the_exact_posterior(exact):
    found = fit(method="mcmc", chains=24, draws=100, warmup=100, particles=20)
    assert found.statistics["particles"] == 20
    assert_posterior_mean(found, exact, found.parameters["ess"].iloc[0])


def test_a_filter_that_collapses_says_so():
    data = village.DATA.assign(ill=[3, 5, 4, 90, 1])
    assert any("collapses at time 4" in text for text in fit(data, particles=8, **SHORT).warnings)


def test_a_noisy_likelihood_is_warned_of():
    found = fit(likelihood="gaussian", noise=0.5, particles=6, **SHORT)
    assert found.statistics["log_likelihood_sd"] > 2
    assert any("Use more with --particles" in text for text in found.warnings)


def test_replicates_average_whole_runs_and_such_chains_go_on_so(tmp_path):
    whole = fit(checkpoint=tmp_path / "whole", replicates=16, **SHORT)
    assert "particles" not in whole.statistics
    with pytest.raises(pf.PeerfieldError, match="not both"):
        fit(replicates=16, particles=8, **SHORT)

    # Chains as a release without the filter stored them, under the options of a plain call.
    plain = fit(checkpoint=tmp_path / "plain", **SHORT)
    arrays = read_arrays(tmp_path / "whole/checkpoint.npz")
    arrays["about"] = read_arrays(tmp_path / "plain/checkpoint.npz")["about"]
    del arrays["mcmc/particles"]
    np.savez(tmp_path / "whole/checkpoint.npz", **arrays)
    resumed = fit(checkpoint=tmp_path / "whole", resume=True, **SHORT)
    assert resumed.parameters.equals(whole.parameters)
    assert any("went on with no filter" in note for note in resumed.notes)
    again = fit(checkpoint=tmp_path / "plain", resume=True, **SHORT)
    assert again.statistics["particles"] == plain.statistics["particles"]
    assert again.parameters.equals(plain.parameters)


def test_particles_that_are_of_no_use_are_named():
    with pytest.warns(pf.PeerfieldWarning, match="`particles` is not used"):
        fit(method="max-likelihood", level="ode", particles=50, starts=1)

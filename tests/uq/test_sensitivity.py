"""Samples of priors, Sobol indices and partial rank correlations."""

import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from peerfield.uq.sensitivity import prcc
from tests.helpers import FALSE_ALARM, assert_mean, model


@pytest.mark.parametrize("method", ["lhs", "sobol"])
def test_samples_fill_every_stratum_once(method):
    draws = pf.sample_priors("cocaine", 64, method)
    assert sorted((draws["beta"] / 0.19 * 64).astype(int)) == list(range(64))


def test_samples_meet_the_constraints():
    draws = pf.sample_priors("cocaine_graded", 3000)
    assert (draws["d_c1"] <= draws["d_c2"]).all()
    assert_mean(draws["d_c3"], 0.0369 + 0.75 * (0.0875 - 0.0369))


@pytest.mark.quick
def test_sobol_indices_match_the_ishigami_functions():
    priors = dict.fromkeys("xyz", pf.Parameter(prior=f"uniform({-np.pi}, {np.pi})"))
    ishigami = model(
        {"A": 2}, parameters=priors, observables={"f": "sin(x) + 7 * sin(y)^2 + 0.1 * z^4 * sin(x)"}
    )
    table = pf.sensitivity(ishigami, "f", method="sobol", samples=8192).table
    assert table["first_order"].tolist() == pytest.approx([0.3139, 0.4424, 0], abs=0.01)
    assert table["total"].tolist() == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.01)
    assert table["total"].between(table["total_lower"], table["total_upper"]).all()


def test_prcc_matches_the_inverse_correlation_matrix_and_its_p_values_are_uniform():
    rng = np.random.default_rng(0)
    points = rng.random((40, 3))
    values = np.exp(points[:, 0]) - points[:, 1] + rng.normal(0, 0.3, 40)
    inverse = np.linalg.inv(stats.spearmanr(points, values).statistic)
    assert prcc(points, values)["prcc"].to_numpy() == pytest.approx(
        -inverse[:3, 3] / np.sqrt(np.diag(inverse)[:3] * inverse[3, 3])
    )
    under_the_null = [prcc(rng.random((12, 6)), rng.random(12))["p"][0] for _ in range(600)]
    assert stats.kstest(under_the_null, "uniform").pvalue > FALSE_ALARM

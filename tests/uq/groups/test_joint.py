"""Shared and pooled parameters against exact posteriors. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import peerfield as pf
from peerfield.uq.groups import sampling
from tests.helpers import margin
from tests.straight_line import formula

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

LENGTHS = [1, 1, 2, 2, 3, 12]
QUICK = {"warmup": 50, "draws": 150, "workers": 1}


def _table(series):
    rows = [(f"s{at}", t, y) for at, values in enumerate(series) for t, y in enumerate(values)]
    return pd.DataFrame(rows, columns=["site", "time", "y"])


def _assert_moments(draws, ess, mean, variance):
    """Of the draws, and of their squared errors, within Monte Carlo error."""
    for values, expected in ((draws, mean), ((draws - mean) ** 2, variance)):
        # Squares mix more slowly than the bulk, so they count as half as many.
        assert abs(values.mean() - expected) < margin(30) * values.std() / np.sqrt(ess / 2)


def test_pooling_matches_the_exact_normal_hierarchy():
    """The series hardly differ, so the spread reaches into the neck of the funnel."""
    rng = np.random.default_rng(0)
    series = [rng.normal(rng.normal(1, 0.3), 1, length) for length in LENGTHS]
    model = formula("a", a="normal(0, 2)")
    found = pf.fit(model, _table(series), by="site", pooled="a", noise=1.0, **QUICK)

    means = np.array([values.mean() for values in series])
    errors = 1 / np.array(LENGTHS)
    spreads = np.linspace(0, 10, 4001)[1:, None] - 0.00125
    totals = errors + spreads**2
    centre_variance = 1 / (1 / 4 + (1 / totals).sum(axis=1, keepdims=True))
    centre = centre_variance * (means / totals).sum(axis=1, keepdims=True)
    chances = stats.norm.pdf(means, centre, np.sqrt(totals)).prod(axis=1, keepdims=True)
    chances *= (
        stats.norm.pdf(centre, 0, 2) * np.sqrt(centre_variance) * stats.norm.pdf(spreads, 0, 2)
    )
    chances /= chances.sum()
    shrinkage = errors / totals
    given = shrinkage * centre + (1 - shrinkage) * means
    variances = shrinkage * spreads**2 + shrinkage**2 * centre_variance
    expected = (chances * given).sum(axis=0)
    variance = (chances * (variances + (given - expected) ** 2)).sum(axis=0)
    for at, fit in enumerate(found.values()):
        _assert_moments(fit.draws["a"], fit.parameters["ess"][0], expected[at], variance[at])

    common = found.common.set_index("quantity")
    below = {
        "spread": lambda x: chances[spreads < x].sum(),
        "centre": lambda x: (chances * stats.norm.cdf(x, centre, np.sqrt(centre_variance))).sum(),
    }
    for quantity, cdf in below.items():
        row = common.loc[quantity]
        assert row["ess"] > 200
        for column, share in (("lower", 0.025), ("estimate", 0.5), ("upper", 0.975)):
            error = np.sqrt(share * (1 - share) / row["ess"])
            assert abs(cdf(row[column]) - share) < margin(6) * error


def test_a_shared_slope_with_intercepts_on_a_bound_matches_quadrature():
    rng = np.random.default_rng(1)
    series = [0.05 + 0.5 * np.arange(length) + rng.normal(0, 0.5, length) for length in (3, 5, 8)]
    model = formula("a + b * t", a="uniform(0, 3)", b="uniform(0, 2)")
    found = pf.fit(model, _table(series), by="site", shared="b", noise=0.5, method="mcmc", **QUICK)

    a = (np.arange(600) + 0.5) / 200
    b = (np.arange(400) + 0.5) / 200
    grids = [
        stats.norm.pdf(y, a[:, None, None] + b[:, None] * np.arange(len(y)), 0.5).prod(axis=2)
        for y in series
    ]
    of_b = np.prod([grid.sum(axis=0) for grid in grids], axis=0)
    for fit, grid in zip(found.values(), grids, strict=True):
        of_a = grid / grid.sum(axis=0) @ of_b
        for at, (values, weights) in enumerate([(a, of_a), (b, of_b)]):
            mean = np.average(values, weights=weights)
            variance = np.average((values - mean) ** 2, weights=weights)
            _assert_moments(fit.draws.iloc[:, at], fit.parameters["ess"][at], mean, variance)


def test_a_pooled_slope_with_intercepts_on_a_bound_matches_quadrature():
    rng = np.random.default_rng(3)
    series = [0.05 + 0.5 * np.arange(length) + rng.normal(0, 0.5, length) for length in (2, 3, 4)]
    model = formula("a + b * t", a="uniform(0, 3)", b="uniform(0, 2)")
    found = pf.fit(model, _table(series), by="site", pooled="b", noise=0.5, **QUICK)

    a = (np.arange(150) + 0.5) / 50
    edges = np.linspace(-6, 6, 301)
    b = 2 * stats.norm.cdf(edges[1:] - 0.02)
    centres, spreads = (
        one.ravel() for one in np.meshgrid(edges[50:-50:2], np.arange(0.02, 4, 0.04))
    )
    priors = np.diff(stats.norm.cdf(edges, centres[:, None], spreads[:, None]))
    grids = [
        stats.norm.pdf(y, a[:, None, None] + b[:, None] * np.arange(len(y)), 0.5).prod(axis=2)
        for y in series
    ]
    evidences = [priors @ grid.sum(axis=0) + 1e-300 for grid in grids]
    chances = np.prod(evidences, axis=0) * stats.norm.pdf(centres) * stats.norm.pdf(spreads)
    for fit, grid, evidence in zip(found.values(), grids, evidences, strict=True):
        joint = grid * (chances / evidence @ priors)
        for at, (values, weights) in enumerate([(a, joint.sum(axis=1)), (b, joint.sum(axis=0))]):
            mean = np.average(values, weights=weights)
            variance = np.average((values - mean) ** 2, weights=weights)
            _assert_moments(fit.draws.iloc[:, at], fit.parameters["ess"][at], mean, variance)


def _lines():
    rng = np.random.default_rng(2)
    return _table([a + 0.5 * np.arange(n) + rng.normal(0, 0.3, n) for a, n in [(1, 4), (3, 7)]])


LINE = formula("a + b * t", a="normal(0, 3)", b="normal(0, 0.3)")


def test_by_default_a_shared_slope_is_that_of_least_squares_whatever_its_prior():
    data = _lines()
    found = pf.fit(LINE, data, by="site", shared=["b", "noise_sd"], warmup=50, draws=50, workers=1)
    design = np.column_stack([data["site"] == "s0", data["site"] == "s1", data["time"]])
    exact = np.linalg.lstsq(design, data["y"])[0]
    rows = found.parameters.set_index(["site", "parameter"]).loc[
        [("s0", "a"), ("s1", "a"), ("s1", "b")]
    ]
    assert (abs(rows["estimate"] - exact) < 0.03 * rows["se"]).all()
    assert found.common["estimate"][0] == found["s0"].estimates["b"]
    with pytest.raises(pf.PeerfieldError, match="no profile"):
        found["s0"].profile("a")


def test_it_resumes_to_the_same_draws_and_warns_of_short_chains(tmp_path, monkeypatch):
    options = {"by": "site", "pooled": "a", "shared": "b", "warmup": 25, "draws": 30, "chains": 4}
    whole = pf.fit(LINE, _lines(), workers=1, **options)
    assert any("The chains" in text for text in whole.warnings)
    run_block = sampling._run_block

    def interrupted(sampler, round_, *rest):
        if round_.sweeps == 50:
            raise KeyboardInterrupt
        run_block(sampler, round_, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sampling, "_run_block", interrupted)
        pf.fit(LINE, _lines(), checkpoint=tmp_path, **options)
    monkeypatch.setattr("peerfield.uq.groups.joint.first_chains", None)
    resumed = pf.fit(LINE, _lines(), checkpoint=tmp_path, resume=True, **options)
    pd.testing.assert_frame_equal(resumed.parameters, whole.parameters, check_exact=True)
    pd.testing.assert_frame_equal(resumed.statistics, whole.statistics)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": None, "shared": "a"}, "Name their column"),
        ({"shared": "a", "pooled": "a"}, "both shared and pooled"),
        ({"pooled": "c"}, "unknown parameter to pool"),
        ({"shared": "b", "estimate": ["a"]}, "b is not estimated"),
        ({"shared": "b", "method": "bootstrap"}, "each series on its own"),
        ({"shared": "b", "starts": 3}, "unknown option"),
        ({"shared": "b", "where": {"site": "s0"}}, "two or more series"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        pf.fit(LINE, _lines(), **{"by": "site", **options})

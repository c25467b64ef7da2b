"""`compare` says whether a cheaper level is adequate."""

import pytest

import peerfield as pf
from tests.helpers import contact_sir


@pytest.mark.quick
def test_a_mixed_crowd_makes_the_mean_field_adequate():
    comparison = pf.compare("cocaine")
    assert comparison.adequate("ode") is True
    assert "is adequate" in comparison.findings[0]
    gap = comparison.gaps.set_index("variable").loc["Co"]
    ode, agents = (r.share("Co")[:, r.times == gap["time"]] for r in comparison.results.values())
    assert gap["gap"] == pytest.approx(ode.mean() - agents.mean())
    assert gap["mc_error"] == pytest.approx(agents.std(ddof=1) / 10)
    drawn = comparison.plot().axes[1].lines[-1].get_ydata()
    assert list(drawn) == [0.034, 0.032, 0.031, 0.049, 0.059, 0.070, 0.080, 0.102]


def test_a_sparse_network_does_not():
    comparison = pf.compare(contact_sir(0.15), network="regular:5", agents=2000, replicates=20)
    assert comparison.adequate("ode") is False
    assert set(comparison.gaps["variable"]) >= {"S", "I", "R"}
    assert comparison.gaps["beyond_chance"].all()


@pytest.mark.quick
def test_too_few_replicates_decide_nothing():
    assert pf.compare("cocaine", agents=500, replicates=3).adequate("ode") is None


def test_compare_ranks_the_levels():
    comparison = pf.compare(
        contact_sir(0.15), "all", network="regular:5", agents=20_000, until=30, replicates=40
    )
    assert comparison.ranking["level"].iloc[-1] == "ode"
    assert comparison.cheapest in ("pair", "degree")
    with pytest.raises(pf.PeerfieldError, match="over the limit of 1,000,000"):
        pf.run("cocaine", "degree", network="ba:5")

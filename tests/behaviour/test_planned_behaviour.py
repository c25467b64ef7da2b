"""Planned behaviour against its paper's tables, and its three engines against each other."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import peerfield as pf
from tests.helpers import FALSE_ALARM, assert_same_mean, margin

UNLIMITED = pf.load("water_meters").with_values(yearly_budget=np.inf)
STEPS = [0.2, 0.4, 0.6, 0.8, 1.0]
# Vinyals and others (2023), without the zero row and column.
TABLE_6 = [
    [0.184, 0.521, 0.764, 0.801, 0.805],
    [0.373, 0.736, 0.805, 0.824, 0.85],
    [0.491, 0.778, 0.809, 0.842, 0.872],
    [0.558, 0.792, 0.825, 0.85, 0.886],
    [0.574, 0.804, 0.831, 0.866, 0.893],
]
TABLE_8 = [
    [0.062, 0.074, 0.076, 0.077, 0.077],
    [0.071, 0.078, 0.079, 0.081, 0.084],
    [0.072, 0.078, 0.079, 0.081, 0.084],
    [0.073, 0.079, 0.082, 0.084, 0.087],
    [0.073, 0.08, 0.083, 0.085, 0.088],
]


def adoption(
    level="agents", definition=UNLIMITED, replicates=400, agents=None, network=None, **policy
):
    result = pf.run(
        definition,
        level,
        replicates=replicates,
        agents=agents,
        network=network,
        parameters=policy,
        times=[definition.end],
    )
    return result.share("adopted")[:, 0]


def with_behaviour(levers=None, **keys):
    own = UNLIMITED.to_dict()
    return UNLIMITED.replace(
        behaviour={**own["behaviour"], **keys}, levers=own["levers"] if levers is None else levers
    )


def test_the_aid_checks():
    means = [adoption(aid=aid, replicates=1500).mean() for aid in [0, *STEPS]]
    assert means == pytest.approx([0.043, 0.061, 0.087, 0.124, 0.175, 0.240], abs=0.01)
    assert adoption(aid=1, cap=1).mean() == pytest.approx(0.088, abs=0.01)
    assert adoption(
        train_share=1, train_level=0.1, yearly_budget=10, replicates=3000
    ).mean() == pytest.approx(0.345, abs=0.01)


def test_table_8_and_the_transposed_table_6():
    def table(lever, replicates):
        policy = {f"{lever}_share": 0, f"{lever}_level": 0}
        return np.array(
            [
                [
                    adoption(
                        replicates=replicates, **dict(zip(policy, (n, level), strict=True))
                    ).mean()
                    for level in STEPS
                ]
                for n in STEPS
            ]
        )

    assert table("awareness", 100) == pytest.approx(np.array(TABLE_8), abs=0.015)
    assert pytest.approx(np.array(TABLE_6), abs=0.06) == table("train", 400).T


@pytest.mark.parametrize(
    ("keys", "network"),
    [({}, None), ({"reversible": True}, "mixed"), ({"cap_opinions": True}, nx.karate_club_graph())],
    ids=range(3),
)
def test_mesa_and_the_compiled_level_agree(keys, network):
    brief = with_behaviour(**keys).replace(end=1.5, step=0.02).with_values(p_interact=0.5)
    policy = {"train_share": 0.5, "train_level": 0.2, "aid": 0.6, "yearly_budget": 16}
    readable, compiled = (
        adoption(level, brief, runs, network=network, **policy)
        for level, runs in (("mesa", 150), ("agents", 2000))
    )
    assert_same_mean(readable, compiled)
    assert stats.levene(readable, compiled).pvalue > FALSE_ALARM


@pytest.mark.quick
@pytest.mark.bounds
@pytest.mark.parametrize("level", ["agents", "mesa", "ode"])
def test_a_closed_form_when_nobody_influences_anybody(level):
    alone = with_behaviour(
        levers={},
        topics={"economy": {"opinion": "beta(2, 6)"}},
        constraints={},
        norm_weight=0,
        convergence=0,
        confidence=2,
        threshold="uniform(0, 1)",
    ).replace(end=0.2)
    # Intention is the opinion, so the share that adopts is the mean opinion.
    assert adoption(level, alone, 1, agents=4000)[0] == pytest.approx(
        0.25, abs=margin(1) * np.sqrt(0.25 * 0.75 / 4000)
    )


@pytest.mark.parametrize(
    ("keys", "network", "policy"),
    [
        ({}, None, {"aid": 1}),
        ({}, None, {"train_share": 0.5, "train_level": 0.1, "aid": 0.5, "yearly_budget": 12}),
        ({}, "mixed", {"train_share": 0.2, "train_level": 0.4}),
        ({"reversible": True}, None, {"train_share": 1, "train_level": 0.05}),
    ],
)
def test_the_mean_field_is_near_20_000_agents(keys, network, policy):
    mean_field, agents = (
        adoption(level, with_behaviour(**keys), 4, 20_000, network, **policy).mean()
        for level in ("ode", "agents")
    )
    assert mean_field == pytest.approx(agents, abs=0.03)


@pytest.mark.quick
@pytest.mark.bounds
def test_aid_counts_only_while_it_can_be_paid():
    # With no other reason to adopt, every adopter is one who was paid.
    bribed = with_behaviour(
        topics={"economy": {"opinion": 0}},
        constraints={},
        norm_weight=0,
        levers={"aid": {"supports": ["economy"], "cost": "level"}},
    )
    for level in ("agents", "mesa"):
        result = pf.run(bribed.with_values(aid=1, yearly_budget=7.5), level, until=2)
        assert result["adopted"][0].tolist() == result["spent"][0].tolist() == [0, 7, 15]


def test_it_is_calibrated_and_analysed_like_any_model():
    truth = UNLIMITED.with_values(aid=0.8).replace(end=0.5)
    synthetic = pf.run(
        truth.with_values(threshold_mean=0.64), "agents", agents=20_000, every=0.1
    ).mean()[["adopted"]]
    for level in ("agents", "ode"):
        fit = pf.fit(truth, synthetic, level=level, agents=500, starts=1, replicates=8)
        assert fit.estimates["threshold_mean"] == pytest.approx(0.64, abs=0.02)
    assert pf.sensitivity(truth, "adopted", level="agents", samples=100).table["prcc"][0] < -0.8


@pytest.mark.quick
@pytest.mark.bounds
def test_rows_do_not_affect_each_other():
    simulator, times = pf.simulator(UNLIMITED, "agents"), np.array([1.0, 2])
    together = simulator.simulate({"aid": np.array([0.2, 7, 0.9])}, times, np.arange(3))
    alone = simulator.simulate({"aid": np.array([0.9])}, times, np.array([2]))
    assert "aid must lie from 0 to 1" in together.failures[1]
    assert np.array_equal(together.values["adopted"][2], alone.values["adopted"][0])

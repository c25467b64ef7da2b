"""The levels `pair` and `degree` against agents on networks."""

import networkx as nx
import numpy as np
import pytest

import peerfield as pf
from peerfield.meanfield.network_statistics import clustering
from tests.helpers import contact_sir, model

CLOSURES = pytest.mark.parametrize("level", ["pair", "degree"])
TWO_CONTACTS = model({"S": 0.95, "A": 0.05}, ("S", "A", "contacts(A) >= 2"), end=12)


def error(definition, level, agents, /, **options):
    ours = pf.run(definition, level, **options)
    return max(
        np.abs(ours.share(state)[0] - agents.share(state).mean(axis=0)).max()
        for state in ours.model.states
    )


@pytest.mark.quick
@pytest.mark.bounds
@CLOSURES
def test_the_five_regular_checks(level):
    result = pf.run(contact_sir(0.15), level, network="regular:5", times=[10, 300])
    assert [result["I"][0, 0], result["R"][0, 1]] == pytest.approx([0.2043, 0.8919], abs=1e-3)


@pytest.mark.parametrize(
    "definition", [contact_sir(0.06).replace(end=40), TWO_CONTACTS], ids=["sir", "threshold"]
)
def test_degree_meets_the_agents_on_a_heavy_tail(definition):
    rng, degrees = np.random.default_rng(0), np.arange(3, 151)
    ends = rng.permutation(
        np.repeat(
            np.arange(100_000),
            rng.choice(degrees, 100_000, p=degrees**-2.5 / (degrees**-2.5).sum()),
        )
    )
    network = pf.Network.from_ties(100_000, ends[:-1:2], ends[1::2])
    assert (
        error(
            definition,
            "degree",
            pf.run(definition, "agents", network=network, replicates=16),
            network=network,
        )
        < 0.01
    )


def test_pair_holds_cocaines_births_and_deaths():
    options = {"network": "regular:6", "agents": 50_000}
    agents = pf.run("cocaine", "agents", replicates=20, **options)
    ode, pair, degree = (
        error("cocaine", level, agents, **options) for level in ("ode", "pair", "degree")
    )
    assert max(pair, degree) < ode / 3


@CLOSURES
def test_rates_that_ignore_contacts_give_the_ode(level):
    definition = model(
        {"A": 3, "B": 1}, ("A", "B", "share(B) * (t > 2)"), (None, "A", 0.3), ("B", None, 0.2)
    )
    assert pf.run(definition, level, network="ba:2", agents=200)["B"] == pytest.approx(
        pf.run(definition)["B"], rel=1e-4
    )


def test_clustering_is_measured_and_corrected_for():
    assert clustering(
        pf.Network.from_networkx(nx.karate_club_graph(), weight=None)
    ) == pytest.approx(nx.transitivity(nx.karate_club_graph()))
    sir, network = contact_sir(0.1).replace(end=40), pf.generate_network("ws:8:0.3", 20_000)
    agents = pf.run(sir, "agents", network=network, replicates=10)
    assert (
        error(sir, "pair", agents, network=network)
        < error(sir, "degree", agents, network=network) / 2
    )


@CLOSURES
def test_fit_and_a_policy_run_on_the_closures(level):
    options = {"network": "regular:3", "agents": 100}
    synthetic = pf.run("sir", level, until=12, every=3, parameters={"beta": 0.7}, **options).mean()[
        ["I"]
    ]
    assert pf.fit("sir", synthetic, level=level, estimate=["beta"], starts=1, **options).estimates[
        "beta"
    ] == pytest.approx(0.7, abs=1e-3)
    levers = {"cure": {"from": "I", "to": "S", "cost": 1}}
    treated = (
        pf.load("sir")
        .with_values(I0=0.3, beta=1)
        .replace(levers=levers, policy={"income": 0.05, "period": 2, "objective": "S"}, end=6)
    )

    def scores(level, count, agents):
        environment = pf.PolicyVectorEnv(
            treated, level, num_envs=count, network="regular:3", agents=agents
        )
        environment.reset(seed=0)
        return [environment.step(np.tile([1, -1], (count, 1)))[4] for _ in range(3)][-1][
            "objective"
        ]

    assert scores(level, 1, 100)[0] == pytest.approx(scores("agents", 10, 20_000).mean(), abs=0.01)


@pytest.mark.quick
@CLOSURES
@pytest.mark.parametrize(
    ("name", "network", "reason"),
    [
        ("sir", None, "needs a network"),
        ("ecommerce", "er:4", "discrete time"),
        ("sir", nx.DiGraph([(0, 1)]), "directed"),
        ("sir", nx.karate_club_graph(), "weighted"),
    ],
    ids=range(4),
)
def test_refusals_give_the_reason(level, name, network, reason):
    with pytest.raises(pf.PeerfieldError, match=reason):
        pf.run(name, level, network=network)

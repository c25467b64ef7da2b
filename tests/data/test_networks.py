"""Network generators against networkx, and what is kept of a user's graph."""

import copy

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import peerfield as pf
from peerfield.data.networks.population import network
from tests.helpers import assert_mean, model


@pytest.mark.quick
@pytest.mark.bounds
@given(st.integers(6, 100), st.integers(1, 5), st.integers(0, 99))
def test_generators_give_simple_graphs_of_the_size_asked(half, k, seed):
    size = 2 * half
    assert set(network(f"regular:{2 * k - 1}", size, seed=seed).degrees) == {2 * k - 1}
    assert network(f"er:{k}", size, seed=seed).degrees.mean() == k
    assert network(f"ws:{2 * (k // 2 + 1)}:0.3", size, seed=seed).degrees.mean() == 2 * (k // 2 + 1)
    assert network(f"ba:{k}", size, seed=seed).degrees.sum() == 2 * k * (size - k)


@pytest.mark.parametrize(
    ("recipe", "peer", "measure"),
    [
        ("ws:6:0.2", lambda seed: nx.watts_strogatz_graph(300, 6, 0.2, seed), nx.transitivity),
        (
            "ba:2",
            lambda seed: nx.barabasi_albert_graph(300, 2, seed),
            lambda g: nx.degree_histogram(g)[2],
        ),
        (
            "er:4",
            lambda seed: nx.gnm_random_graph(300, 600, seed),
            lambda g: np.var([d for _, d in g.degree]),
        ),
        ("regular:4", lambda seed: nx.random_regular_graph(4, 300, seed), nx.transitivity),
    ],
)
def test_generators_match_networkx(recipe, peer, measure):
    assert_mean(
        [measure(network(recipe, 300, seed=s).to_networkx()) - measure(peer(s)) for s in range(40)],
        0,
    )


@pytest.mark.quick
@pytest.mark.parametrize("level", ["ode", "agents", "mesa"])
def test_the_users_graph_is_never_changed(level):
    graph = nx.MultiDiGraph([((0, 1), "b"), ("b", 3.5), ("b", 3.5), (3.5, 3.5)])
    graph.add_node("alone", colour="red")
    before = copy.deepcopy(graph)
    result = pf.run("cocaine", level, network=graph, parameters={"mu": 0.2, "d_N": 0.2})
    assert nx.utils.graphs_equal(graph, before)
    assert all(
        word in " ".join(result.notes) for word in ("1 self-loop", "1 repeated", "1 isolated")
    )


@pytest.mark.parametrize("level", ["agents", "mesa"])
def test_an_arc_means_looking_to(level):
    fans = nx.DiGraph((fan, "star") for fan in range(9))
    watching = model({"A": 10, "B": 0}, ("A", "B", "100 * peers(A, B)"))
    assert pf.run(watching, level, network=fans)["B"][0, -1] == 9
    assert pf.run(watching, level, network=fans.reverse())["B"][0, -1] == 1


SIR = ("S", "I", "0.6 * peers(I)"), ("I", "R", 0.2)


def test_a_graph_keeps_its_nodes_states():
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, dict(enumerate("SIIR")), "state")
    assert pf.run("sir", "agents", network=graph)["I"][0, 0] == 0.5
    nx.set_node_attributes(graph, "Ohio", "state")
    with pytest.warns(
        pf.PeerfieldWarning, match="`state` is not used, since the model has no Ohio"
    ):
        assert pf.run("sir", "agents", network=graph)["S"][0, 0] == 1


def test_a_tables_states_share_out_the_total_of_each_run():
    sized = model({"S": 84, "I": "I0"}, SIR[0], parameters={"I0": 36})
    people = pf.read_network(None, nodes=pd.DataFrame({"id": range(4), "state": list("SSSI")}))
    result = pf.run(sized, "agents", network=people, parameters={"I0": [16, 36]})
    assert result["S"][:, 0] == pytest.approx([75, 90])

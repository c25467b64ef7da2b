"""Centralities against networkx, on synthetic graphs."""

import networkx as nx
import numpy as np
import pytest

import peerfield as pf
from peerfield.data.networks.centralities import attribute_values
from peerfield.support import limits

PEERS = {
    "degree": lambda graph: dict(graph.degree),
    "in_degree": lambda graph: dict(graph.to_directed().in_degree),
    "out_degree": lambda graph: dict(graph.to_directed().out_degree),
    "betweenness": nx.betweenness_centrality,
    "closeness": nx.closeness_centrality,
    "eigenvector": lambda graph: nx.eigenvector_centrality(graph, 10**4, 1e-12),
    "pagerank": lambda graph: nx.pagerank(graph, weight=None, max_iter=500, tol=1e-14),
    "coreness": nx.core_number,
    "clustering": nx.clustering,
}


@pytest.mark.bounds
@pytest.mark.filterwarnings("ignore:eigenvector")
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("ties", [45, 120])
def test_all_match_networkx_whatever_the_weights(directed, ties):
    graph = nx.gnm_random_graph(25, ties, seed=ties, directed=directed)
    graph.add_edges_from([(25, 26), (26, 27)])
    graph.add_node(28)
    nx.set_edge_attributes(graph, {tie: 1 + sum(tie) for tie in graph.edges}, "weight")
    network = pf.read_network(graph)
    for measure, peer in PEERS.items():
        expected = peer(graph)
        found = attribute_values(network, f"{measure}()")
        assert found == pytest.approx([expected[node] for node in graph], abs=1e-8), measure


def test_people_in_like_places_have_exactly_equal_scores():
    ring = pf.generate_network("ws:6:0", 101)
    grid = pf.read_network(nx.grid_2d_graph(7, 7))
    for measure in PEERS:
        assert len(set(attribute_values(ring, f"{measure}()"))) == 1, measure
        square = attribute_values(grid, f"{measure}()").reshape(7, 7)
        assert np.array_equal(square, square.T), measure
        assert np.array_equal(square, square[::-1]), measure


def test_what_cannot_be_measured_is_said(monkeypatch):
    chain = pf.Network.from_ties(3, [0, 1], [1, 2], directed=True)
    with pytest.raises(pf.PeerfieldError, match="Use pagerank"):
        attribute_values(chain, "eigenvector()")
    apart = pf.Network.from_ties(5, [0, 1, 2, 3], [1, 2, 0, 4])
    with pytest.warns(pf.PeerfieldWarning, match="is 0 for 2 people"):
        attribute_values(apart, "eigenvector()")
    monkeypatch.setattr(limits, "PATH_STEPS", 10)
    with pytest.raises(pf.PeerfieldError, match="over the limit"):
        attribute_values(chain, "closeness()")

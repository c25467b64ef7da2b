"""Watts (2002): at the threshold 0.18, cascades are global for mean degrees from 1.02 to 5.76."""

import networkx as nx
import pytest

import peerfield as pf
from tests.helpers import model


@pytest.mark.parametrize(
    ("degree", "is_inside"), [(0.7, False), (2, True), (4.5, True), (8, False)]
)
def test_global_cascades_are_inside_watts_window_only(degree, is_inside):
    watts = model({"S": 2999, "A": 1}, ("S", "A", "peers(A) >= 0.18"), end=200)
    network = pf.generate_network(f"er:{degree}", 3000)
    sizes = pf.run(watts, "agents", network=network, replicates=30, times=[200]).share("A")
    faint = watts.with_values(S=1, A=1e-6)
    equations = pf.run(faint, "degree", network=network, times=[200]).share("A")[0, 0]
    giant = max(map(len, nx.connected_components(network.to_networkx()))) / 3000
    assert (sizes.max() > giant / 2 > 0.1) == is_inside
    assert (sizes.max() < 0.05) != is_inside
    assert (equations > 0.5) if is_inside else (equations < 0.001)

"""Lattices, blocks and given degrees; and synthetic tables of people beside recipes."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import peerfield as pf
from peerfield.cli.network_options import RECIPES
from peerfield.data.networks.files import plan_network
from peerfield.data.networks.recipes import USAGE
from peerfield.simulation.setting import Setting
from peerfield.simulation.unused import unused_parts
from tests.helpers import assert_frequencies, assert_mean, model

SIR = model({"S": 0.9, "I": 0.1, "R": 0}, ("S", "I", "peers(I)"), ("I", "R", 1))


def test_the_help_lists_every_recipe():
    assert RECIPES.split(", ") == ["mixed", *USAGE.values()]


def test_lattices_are_tori():
    rings = nx.cycle_graph(4), nx.cycle_graph(6)
    for degree, product in ((4, nx.cartesian_product), (8, nx.strong_product)):
        peer = nx.relabel_nodes(product(*rings), lambda cell: 6 * cell[0] + cell[1])
        made = pf.generate_network(f"lattice:{degree}", 24).to_networkx()
        assert nx.utils.edges_equal(made.edges, peer.edges)
    torus = pf.generate_network("lattice:4", 2500).matrix()
    rewired = [pf.generate_network("lattice:4:0.2", 2500, seed=s).matrix() for s in range(10)]
    assert {one.nnz for one in rewired} == {torus.nnz}
    assert_mean([one.multiply(torus).nnz / torus.nnz for one in rewired], 0.8, slack=0.2 * 4 / 2500)
    with pytest.raises(pf.PeerfieldError, match="such as 100"):
        pf.generate_network("lattice:4", 101)


@pytest.mark.quick
@given(st.integers(40, 90), st.integers(2, 5), st.floats(0, 1), st.integers(0, 99))
def test_blocks_have_the_homophily_asked(size, count, inside, seed):
    made = pf.generate_network(f"blocks:4:{count}:{inside}", size, seed=seed)
    block = made.attributes["block"]
    ties = made.matrix().tocoo()
    assert made.degrees.mean() == 4
    assert (block[ties.row] == block[ties.col]).sum() == 2 * round(2 * size * inside)
    assert np.ptp(np.bincount(block.astype(int))[1:]) <= 1
    assert np.array_equal(made.attributes["block_2"], block == 2)


def test_blocks_may_go_unused():
    assert not unused_parts(SIR, pf.generate_network("blocks:4:2:0.9", 40))


@pytest.mark.bounds
@given(st.lists(st.integers(0, 6), min_size=1, max_size=9))
def test_degrees_are_met_whenever_a_graph_has_them(degrees):
    if nx.is_graphical(degrees):
        assert pf.generate_network(degrees).degrees.tolist() == degrees
    else:
        with pytest.raises(pf.PeerfieldError, match=r"no network has|two ends"):
            pf.generate_network(degrees)


def test_all_graphs_with_the_degrees_are_equally_likely():
    degrees = [3, 2, 2, 2, 1]
    graphs = [
        set(ties)
        for ties in itertools.combinations(itertools.combinations(range(5), 2), 5)
        if np.bincount(np.ravel(ties), minlength=5).tolist() == degrees
    ]
    made = [set(pf.generate_network(degrees, seed=s).to_networkx().edges) for s in range(240)]
    assert_frequencies([graphs.index(one) for one in made], [1 / len(graphs)] * len(graphs))


def test_degrees_give_the_size(write):
    file = write("degrees.csv", "id,degree\na,2\nb,1\nc,1\nTotal,4\n")
    assert Setting.of(SIR, None, f"degrees:{file}").network.degrees.tolist() == [2, 1, 1]
    assert Setting.of(SIR, 6, "degrees:3,1").network.degrees.tolist() == [3, 1] * 3
    with pytest.raises(pf.PeerfieldError, match="or a multiple"):
        Setting.of(SIR, 7, "degrees:3,1")


def test_a_table_gives_the_size_and_its_people_are_placed_at_random():
    people = {"id": list("abcdef"), "age": [1, 2, 3, 4, 5, 6]}
    plan = plan_network("degrees:5,1,1,1,1,1", nodes=people)
    stars = [plan.built(None, seed) for seed in range(60)]
    assert all(star.attributes["age"].tolist() == people["age"] for star in stars)
    assert_frequencies([star.degrees.argmax() for star in stars], [1 / 6] * 6)


def states(source, nodes, agents=None, definition=SIR):
    return Setting.of(definition, agents, plan_network(source, nodes=nodes)).network.states


def test_a_table_may_list_only_the_first_adopters(write):
    path = nx.path_graph("abcde")
    assert "".join(states(path, {"id": ["d", "a"], "state": ["I", "R"]})) == "RSSIS"
    assert "".join(states("ws:2:0", {"id": [3], "state": ["I"]}, 5)) == "SSSIS"
    assert len(states("ws:2:0", {"id": [3], "state": ["I"]})) == 10_000
    assert "".join(states("ws:2:0", {"id": [1, 2, 3], "state": list("SIS")})) == "SIS"
    with pytest.warns(pf.PeerfieldWarning, match="its 1 people start in I"):
        assert "".join(states(path, write("first.txt", "b\n"))) == "SISSS"


@pytest.mark.parametrize(
    ("source", "nodes", "sizes", "message"),
    [
        ("ws:2:0", {"id": [5], "state": ["I"]}, {}, "numbered 0 to 4"),
        (nx.path_graph(5), {"id": [1], "state": ["I"], "age": [3]}, {}, "no row for 0, 2"),
        ("ws:2:0", {"id": [1], "state": ["I"], "age": [3]}, {}, "just the columns id"),
        ("sw:2:0.1", {"id": [1]}, {}, "unknown network"),
        (nx.path_graph(5), {"id": [0, 1, 2, 3]}, {}, "no row for 4"),
        (nx.path_graph(5), {"id": [1]}, {"R": 0.1}, "with one of I, R"),
        (nx.path_graph(5), {"id": [1], "state": ["I"]}, {"R": 0.9}, "any of S, R"),
    ],
)
def test_doubtful_first_adopters_are_refused(source, nodes, sizes, message):
    with pytest.raises(pf.PeerfieldError, match=message):
        states(source, nodes, 5, SIR.with_values(sizes))

"""Layers of ties, from small synthetic files, graphs and recipes."""

import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peerfield as pf
from peerfield.data.networks.population import network
from tests.helpers import assert_mean, model

TIES = st.lists(st.tuples(st.integers(0, 6), st.integers(7, 12)), min_size=1, max_size=12)


def arcs(graph):
    return set(graph.to_directed().edges)


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore:Nobody of the layer")
@settings(max_examples=20)
@given(TIES, TIES, st.booleans())
def test_people_are_matched_by_label_and_ties_are_summed(home, work, directed):
    graphs = {"home": nx.Graph(home), "work": (nx.DiGraph if directed else nx.Graph)(work)}
    read = pf.read_network(graphs)
    assert set(read.labels) == {*graphs["home"], *graphs["work"]}
    assert read.directed == directed
    for name, graph in graphs.items():
        assert arcs(read.layers[name].to_networkx()) == arcs(graph)
    union = read.to_networkx().to_directed()
    assert arcs(union) == arcs(graphs["home"]) | arcs(graphs["work"])
    for u, v, data in union.edges(data=True):
        assert data["layers"] == [name for name in graphs if graphs[name].has_edge(u, v)]
        assert data.get("weight", 1) == len(data["layers"])
    shared = arcs(graphs["home"]) & arcs(graphs["work"])
    assert any("count twice" in note for note in read.notes) == bool(shared)


def test_one_recipe_is_the_bare_network_and_two_differ():
    bare = network("ws:4:0", 60, seed=3)
    assert np.array_equal(network({"a": "ws:4:0"}, 60, seed=3).contacts, bare.contacts)
    both = network({"a": "ws:4:0", "b": "ws:4:0"}, 60, seed=3)
    assert set(both.layers["b"].degrees) == {4}
    assert not np.array_equal(both.layers["a"].contacts, both.layers["b"].contacts)
    assert not both.is_recipe


def test_a_recipe_beside_a_graph_ignores_its_order():
    path = pf.read_network(nx.path_graph(9))
    tied = [
        network({"a": path, "b": "ws:2:0"}, seed=seed).layers["b"].matrix()[0, 1]
        for seed in range(60)
    ]
    assert_mean(tied, 2 / 8)


def test_tables_pad_the_layers_and_graphs_keep_their_attributes(write):
    graph = nx.Graph([(1, 2)])
    nx.set_node_attributes(graph, {1: 30, 2: 40}, "age")
    layers = {"home": graph, "work": write("work.csv", "source,target\n3,2\n"), "club": "regular:2"}
    read = pf.read_network(layers, nodes={"id": [4, 3, 2, 1], "risk": [4, 3, 2, 1]})
    assert list(read.layers) == ["home", "work", "club"]
    degrees = [layer.degrees.tolist() for layer in read.layers.values()]
    assert degrees == [[1, 1, 0, 0], [0, 1, 1, 0], [2, 2, 2, 2]]
    assert read.attributes["risk"].tolist() == [1, 2, 3, 4]
    assert np.array_equal(read.attributes["age"], [30, 40, np.nan, np.nan], equal_nan=True)
    assert "The layer home lacks 1 people, who are isolated in it." in read.notes
    older = nx.Graph(graph)
    older.nodes[1]["age"] = 31
    with pytest.raises(pf.PeerfieldError, match="disagree on someone's age"):
        pf.read_network({"home": graph, "work": older})


def test_the_command_line(cli, write):
    write("p=1.csv", "source,target\na,b\nb,c\n")
    assert "'p=1.csv': 3 people" in cli("data", "--network", "p=1.csv").output
    shown = cli("data", "--network", "work=p=1.csv", "--network", "home=regular:2").output
    assert "Layer work: 2 ties\nLayer home: 3 ties" in shown
    assert "only the last" in cli("data", "--network", "er:2", "--network", "p=1.csv").output
    for first, second, message in [
        ("a=er:2", "er:2", "has no name"),
        ("a=er:2", "a=er:3", "twice"),
        ("a=er:2", "b=mixed", "needs ties"),
        ("a=er:2", "b c=er:2", "one word"),
    ]:
        assert message in cli("data", "--network", first, "--network", second, code=2).output


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
def test_a_folder_holds_the_layers_and_no_path(tmp_path, write):
    layers = {"work": write("work.csv", "source,target,w\na,b,0.1\nb,c,2\n"), "home": "regular:2"}
    spread = model({"S": 0.9, "I": 0.1}, ("S", "I", "0.1 * contacts(I)"), end=2)
    result = pf.run(spread, network=layers)
    folder = pf.save(result, tmp_path / "out")
    text = (folder / "run.json").read_text()
    assert json.loads(text)["format"] == 2
    assert str(tmp_path) not in text
    saved = pf.load_results(folder)
    np.testing.assert_equal(saved.network.arrays(), result.network.arrays())
    assert np.array_equal(saved.repeat()["I"], result["I"])
    with pytest.raises(pf.PeerfieldError, match="Upgrade"):
        pf.Network.from_arrays({**saved.network.arrays(), "format": 3}, "later")

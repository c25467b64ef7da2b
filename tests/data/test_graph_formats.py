"""Graph objects and graph formats. All inputs are synthetic."""

import io
import json
import random
import tracemalloc
import warnings

import networkx as nx
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import peerfield as pf
from peerfield.data.networks.conversion import from_object
from peerfield.data.networks.graph_formats.reading import read_graph


def read(text, directed=None, weight=None):
    return read_graph(text, "file", directed, weight)


def dense(network):
    return network.matrix().toarray().tolist()


def said(network):
    return " ".join(network.notes)


def market(matrix):
    stream = io.BytesIO()
    scipy.io.mmwrite(stream, matrix)
    return stream.getvalue().decode()


def rows(matrix):
    return "\n".join(" ".join(map(str, row)) for row in matrix)


def dl(graph, layout, body, more=""):
    labels = ",".join(f'"{node}"' for node in graph)
    return f"DL N={len(graph)}\nFORMAT = {layout} {more}\nLABELS:\n{labels}\nDATA:\n{body}\n"


def dl_edges(graph):
    arcs = graph.to_directed().edges(data="weight", default="")
    body = "\n".join(f'"{u}" "{v}" {weight}' for u, v, weight in arcs)
    return dl(graph, "edgelist1", body, "labels embedded")


def gexf_13(graph):
    text = "\n".join(nx.generate_gexf(graph))
    return text.replace("www.gexf.net/1.2draft", "gexf.net/1.3").replace('n="1.2"', 'n="1.3"')


WITH_DATA = {
    "graphml": lambda graph: "\n".join(nx.generate_graphml(graph)),
    "gexf": lambda graph: "\n".join(nx.generate_gexf(graph)),
    "gexf 1.3": gexf_13,
    "gml": lambda graph: "\n".join(nx.generate_gml(graph)),
    "links": lambda graph: json.dumps(nx.node_link_data(graph, edges="links")),
    "edges": lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
    "adjacency": lambda graph: json.dumps(nx.adjacency_data(graph)),
    "pajek": lambda graph: "\n".join(nx.generate_pajek(with_text_data(graph))),
}
MATRICES = {
    "coordinate": lambda graph: market(nx.to_scipy_sparse_array(graph)),
    "array": lambda graph: market(nx.to_numpy_array(graph)),
    "pajek matrix": lambda graph: (
        f"*Vertices {len(graph)}\n*Matrix\n{rows(nx.to_numpy_array(graph))}"
    ),
    "dl": lambda graph: dl(graph, "fullmatrix", rows(nx.to_numpy_array(graph))),
    "dl edges": dl_edges,
}
WRITERS = WITH_DATA | MATRICES


def with_text_data(graph):
    """networkx writes only text to Pajek."""
    copy = graph.copy()
    for _, data in copy.nodes(data=True):
        data.update({key: str(value) for key, value in data.items()})
    return copy


def random_graph(seed):
    dice = random.Random(seed)
    graph = nx.gnp_random_graph(dice.randint(3, 9), 0.4, seed=seed, directed=seed % 2 == 1)
    graph.add_edge(0, 1)
    if graph.is_directed():
        graph.remove_edges_from([(1, 0)])
    if seed % 4 > 1:
        for _, _, data in graph.edges(data=True):
            data["weight"] = dice.choice([1e-05, 0.25, 3.0, 170.5])
    for node, data in graph.nodes(data=True):
        data.update(state=dice.choice("SIR"), age=dice.randint(0, 90), sex="fm"[node % 2])
    return nx.relabel_nodes(graph, lambda node: f"Zoë & {node}")


def assert_ties(network, graph):
    assert network.directed == graph.is_directed()
    np.testing.assert_allclose(dense(network), nx.to_numpy_array(graph), rtol=1e-6)


@pytest.mark.parametrize("form", [*WRITERS, "object"])
def test_random_graphs_read_back_the_same(form):
    for seed in range(16):
        graph = random_graph(seed)
        network = pf.read_network(graph) if form == "object" else read(WRITERS[form](graph))
        assert_ties(network, graph)
        if form not in MATRICES:
            people = list(graph.nodes.values())
            assert list(network.labels) == list(graph)
            assert network.states.tolist() == [person["state"] for person in people]
            assert {name: list(values) for name, values in network.attributes.items()} == {
                "age": [person["age"] for person in people],
                "sex_f": [person["sex"] == "f" for person in people],
                "sex_m": [person["sex"] == "m" for person in people],
            }


@pytest.mark.parametrize("make", [np.array, sparse.csr_array, sparse.coo_matrix, sparse.lil_array])
def test_matrices_as_objects(make):
    for seed in range(8):
        graph = random_graph(seed)
        assert_ties(from_object(make(nx.to_numpy_array(graph)), None, None), graph)


@pytest.mark.parametrize("form", [*WRITERS, "object"])
def test_reciprocal_weights_are_added_in_every_format(form):
    graph = nx.DiGraph([("a", "b", {"weight": 2}), ("b", "a", {"weight": 5})])

    def convert(*options):
        if form == "object":
            return from_object(graph, *options)
        return read(WRITERS[form](graph), *options)

    assert dense(convert(False, None)) == [[0, 7], [7, 0]]
    assert "adding their weights" in said(convert(False, None))
    assert dense(convert(False, "none")) == [[0, 1], [1, 0]]


@pytest.mark.parametrize("form", WITH_DATA)
def test_parallel_ties_are_added(form):
    graph = nx.MultiGraph([("a", "b", {"weight": 2}), ("b", "a", {"weight": 5})])
    network = read(WITH_DATA[form](graph), directed=True)
    assert (dense(network), network.directed) == ([[0, 7], [7, 0]], True)


GRAPHML = """<graphml><key id="w" for="edge" attr.name="Weight" attr.type="double">
<default>5</default></key><key id="s" for="node" attr.name="state"><default>S</default></key>
<graph edgedefault="undirected"><node id="box"><graph><node id="a"><data key="s">I</data></node>
<node id="b"/><edge source="a" target="b"/></graph></node><node id="c"/>
<edge source="b" target="c" directed="true"><data key="w">2</data></edge></graph></graphml>"""
GEXF = """<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed">
<attributes class="node"><attribute id="0" title="state" type="string"><default>S</default>
</attribute></attributes><nodes><node id="a"><attvalues><attvalue for="0" value="I"/></attvalues>
</node><node id="b"/><node id="c"/></nodes><edges><edge source="b" target="c" weight="2"/>
<edge source="a" target="b" type="mutual" weight="5"/></edges></graph></gexf>"""
MIXED = [[0, 5, 0], [5, 0, 2], [0, 0, 0]]
WEIGHTED = [[0, 5, 0], [5, 0, 2], [0, 2, 0]]
PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
RELATIONS = (
    "dl n=3 nm=2 format=nodelist1\nmatrix labels:\nlikes hates\ndata:\n1 2\n2 1 3\n3 2\n!\n1 3"
)
BY_HAND = [
    (GRAPHML, MIXED),
    (GEXF, MIXED),
    (
        'Creator "x"\ngraph\n[ node [ id 0 label "A" ] node [ id 1 label "A" ] node [ id 2 ]\n'
        "edge [ source 0 target 1 value 5 ] edge [ source 1 target 2 value 2e0 ] ]",
        WEIGHTED,
    ),
    (
        '{"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}], "links": '
        '[{"source": 0, "target": 1, "value": 5}, {"source": 2, "target": 1, "value": 2}]}',
        WEIGHTED,
    ),
    ("% note\n*Vertices 3\n*Arcs\n2 3 2 c Blue w 9\n*Edges\n1 2 5\n", MIXED),
    ("*Network x\n*Vertices 3\n*Arcs\n*Edgeslist\n2 1 3\n*Vector age\n*Vertices 3\n4\n5\n6", PATH),
    ("*Vertices 3\n*Arcslist\n2 1 3\n", [[0, 0, 0], [1, 0, 1], [0, 0, 0]]),
    ("%%MatrixMarket matrix coordinate pattern symmetric\n% note\n3 3 2\n2 1\n3 2\n", PATH),
    ("dl n=3 format=lowerhalf\ndata:\n0\n5 0\n0 2 0", WEIGHTED),
    ("dl n 3, format = upperhalf, diagonal absent\ndata:\n5 0\n2", WEIGHTED),
    ("dl n=3\nlabels embedded\ndata:\na b c\nB 5 0 2\na 0 5 0\nc 0 0 0", MIXED),
    ("dl n=3 format=edgelist1\ndata:\n1 2 5\n2 1 5\n2 3 2", MIXED),
    ("dl n=3 format=nodelist1\nlabels embedded:\ndata:\na b\nb a c\nc b", PATH),
]


@pytest.mark.parametrize(("text", "matrix"), BY_HAND, ids=range(len(BY_HAND)))
def test_what_networkx_does_not_write(text, matrix):
    network = read(text)
    assert dense(network) == matrix
    assert network.directed == (matrix not in (WEIGHTED, PATH))
    if text in (GRAPHML, GEXF):
        assert network.states.tolist() == ["I", "S", "S"]


def test_one_relation_of_several_is_chosen():
    assert dense(read(RELATIONS, weight="likes")) == PATH
    pajek = '*Vertices 3\n*Arcs :1 "hates"\n1 3\n*Edges :2 "likes"\n1 2\n2 3\n'
    assert dense(read(pajek, weight="likes")) == PATH


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RELATIONS, "likes, hates.*--weight NAME"),
        ("*Vertices 5 2\n*Edges\n1 3\n", "two-mode"),
        ("dl nr=2 nc=3\ndata:\n1 0 1\n0 1 1", "two-mode"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 3\n", "two-mode"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 3\n", "declares 2 entries"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3.*from 1 to 2"),
        ("*Vertices 1000000000\n", "limit"),
        ("dl n=1000000000 format=edgelist1\ndata:\n1 2", "limit"),
        ("dl n=20000000\ndata:\n1 2", "calls for"),
        ("%%MatrixMarket matrix array real general\n20000000 20000000\n1\n", "declares"),
        ("%%MatrixMarket matrix coordinate real general\n1000000000 1000000000 0\n", "limit"),
        ("%%MatrixMarket matrix coordinate real general\n5 5 1000000000\n", "limit"),
        ("graph [ " + "a [ " * 5000, "not valid GML"),
        ('{"nodes": ' + "[" * 5000, "not valid JSON"),
    ],
    ids=lambda value: value[:25],
)
def test_refusals_come_before_anything_large_is_made(text, message):
    tracemalloc.start()
    try:
        with pytest.raises(pf.PeerfieldError, match=message):
            read(text)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("text", ["dl,x\nx,y", "% sym\n1 2", "graph a\n" * 999, "# c\n" * 999, ""])
def test_edge_lists_are_left_alone(text):
    assert read(text) is None


def test_weights_under_other_names():
    graph = nx.Graph([(0, 1, {"value": 2, "strength": 3, "year": 1999})])
    with pytest.raises(pf.PeerfieldError, match=r"value, strength.*--weight NAME"):
        from_object(graph, None, None)
    with pytest.raises(pf.PeerfieldError, match="Did you mean 'value'"):
        pf.Network.from_networkx(graph, weight="valeu")
    network = from_object(graph, None, "strength")
    assert network.weights.tolist() == [3, 3]
    assert "did not use the ties' value, year" in said(network)
    del graph.edges[0, 1]["value"], graph.edges[0, 1]["strength"]
    assert from_object(graph, None, None).weights is None


def test_names_and_drawing_are_no_attributes():
    graph = nx.path_graph(3)
    for node, data in graph.nodes(data=True):
        data.update(x=node, y=1.5, color="red", name=f"n{node}", size=4, smokes=node > 0)
    network = pf.read_network(graph)
    assert list(network.attributes) == ["size", "smokes"]
    assert "x, y, color" in said(network)
    assert "did not use the nodes' name" in said(network)


def test_doubtful_data_on_nodes_are_pointed_out():
    with pytest.warns(pf.PeerfieldWarning, match="two modes"):
        pf.read_network(nx.complete_bipartite_graph(2, 3))
    graph = nx.path_graph(2)
    graph.nodes[0]["state"] = "I"
    with pytest.warns(pf.PeerfieldWarning, match="missing for 1"):
        assert pf.read_network(graph).states is None


@pytest.mark.filterwarnings("ignore:The level ode approximates")
def test_a_state_that_means_something_else(write):
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, "TX", "state")
    file = write("a.graphml", WITH_DATA["graphml"](graph))
    plain = pf.run("sir", "ode", network=nx.to_numpy_array(graph), until=1)
    for network in (graph, pf.read_network(graph), file):
        with pytest.warns(pf.PeerfieldWarning, match="has no TX"):
            np.testing.assert_array_equal(
                pf.run("sir", "ode", network=network, until=1)["I"], plain["I"]
            )


def test_a_graph_runs_as_its_network_does():
    graph = random_graph(2)
    with warnings.catch_warnings(action="ignore"):
        direct, converted = (
            pf.run("sir", "agents", network=network, until=5, seed=1)
            for network in (graph, pf.read_network(graph))
        )
    states = [state for _, state in graph.nodes(data="state")]
    assert direct["I"][0, 0] == pytest.approx(states.count("I") / len(states))
    np.testing.assert_array_equal(direct["I"], converted["I"])
    assert direct.notes == converted.notes


PIECES = [
    *'\n,:"[]{}=-.0 \t%#<*!',
    "",
    "nan",
    "inf",
    "1e999",
    "9" * 30,
    "é",
    "\0",
    "²",
    "null",
    "[]",
]
SAMPLES = [write(random_graph(3)) for write in WRITERS.values()]
SAMPLES += [RELATIONS, *(text for text, _ in BY_HAND)]


def damaged(text, dice):
    for _ in range(dice.randint(1, 3)):
        at = dice.randrange(len(text) + 1)
        start = dice.randrange(len(text) + 1)
        piece = dice.choice(PIECES) if dice.random() < 0.8 else text[start : start + 12]
        text = text[:at] + piece + text[at + dice.choice([0, 1, 1, 5]) :]
    return text


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_damaged_graphs_give_only_our_own_error(sample, rounds=100):
    dice = random.Random(sample)
    refused = 0
    for _ in range(rounds):
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", pf.PeerfieldWarning)
            try:
                read(damaged(SAMPLES[sample], dice), dice.choice([None, True, False]))
            except pf.PeerfieldError:
                refused += 1
    assert refused

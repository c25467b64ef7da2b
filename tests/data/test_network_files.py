"""Edge lists, matrices and graph formats, as other programs write them."""

import gzip

import networkx as nx
import numpy as np
import pytest

import peerfield as pf

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    "content",
    [
        "a b\nb c\n",
        "# friends\n\na\tb\nb\tc\nb\ta\n",
        "source,target\r\na,b\r\nb,c\r\n",
        '\ufeffFrom;To;kind\n"a";"b";friend\nb;c;kin\n',
        "target,source\nb,a\nc,b",
        gzip.compress(b"a  b\nb  c\n", mtime=0),
    ],
)
def test_edge_lists(write, content):
    graph = pf.read_network(write("ties.txt", content)).to_networkx()
    assert nx.utils.graphs_equal(graph, nx.path_graph("abc"))


def test_a_weighted_directed_edge_list(write):
    graph = pf.read_network(
        write("ties.csv", "from;to;weight\na;b;0,5\nb;a;2\n"), directed=True
    ).to_networkx()
    assert list(graph.edges(data="weight")) == [("a", "b", 0.5), ("b", "a", 2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no ties"),
        ("1 2\n3\n4 5\n", "line 2: a tie needs two labels"),
        ("1 2 1\n2 3 -1\n", "line 2: the weight"),
    ],
)
def test_bad_edge_lists(write, content, message):
    with pytest.raises(pf.PeerfieldError, match=f"ties.txt.*{message}"):
        pf.read_network(write("ties.txt", content))


GRAPH = nx.relabel_nodes(nx.karate_club_graph(), lambda n: f"p{n}")
MATRIX = nx.to_pandas_adjacency(GRAPH)


WRITERS = {
    "a.graphml": lambda path: nx.write_graphml(GRAPH, path),
    "a.gexf.gz": lambda path: nx.write_gexf(GRAPH, path),
    "a.gml": lambda path: nx.write_gml(GRAPH, path),
    "labelled.csv": MATRIX.to_csv,
    "shuffled.csv": MATRIX.iloc[:, ::-1].rename(columns=str.upper).to_csv,
    "european.csv": lambda path: MATRIX.to_csv(path, sep=";", decimal=","),
    "header.tsv": lambda path: MATRIX.to_csv(path, sep="\t", index=False),
    "from_r.txt": lambda path: MATRIX.to_csv(path, sep=" ", index_label=False),
    "bare.csv.gz": lambda path: MATRIX.to_csv(path, index=False, header=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_network(name, tmp_path):
    WRITERS[name](str(tmp_path / name))
    network = pf.read_network(tmp_path / name)
    assert not network.directed
    np.testing.assert_array_equal(network.matrix().toarray(), MATRIX)
    assert name.startswith("bare") or list(network.labels) == list(GRAPH)


@pytest.mark.parametrize(
    ("text", "arcs", "directed"),
    [
        ("0,1,0\n0,0,1\n0,0,0\n", 2, True),
        ("1,2,5\n2,3,1\n3,4,2\n", 6, False),
        ("source,target,weight\n1,2,5\n2,3,1\n3,4,2\n", 6, False),
        ("source,target,kind,note\na,b,x,y\nb,c,x,y\nc,d,x,y\nd,e,x,y\n", 8, False),
        ("7 1\n007 1\n", 4, False),
        ("1,2.0\n2,1.0\n", 2, False),
    ],
)
def test_small_matrices_and_edge_lists_are_told_apart(text, arcs, directed, tmp_path):
    (tmp_path / "n.csv").write_text(text)
    network = pf.read_network(tmp_path / "n.csv")
    assert (len(network.contacts), network.directed) == (arcs, directed)

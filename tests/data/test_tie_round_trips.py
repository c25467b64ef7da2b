"""Random graphs come back from every tabular format, and damaged files give only our own error."""

import random
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import peerfield as pf
from peerfield.data.grid.columns import Columns
from peerfield.data.grid.scan import scan
from peerfield.data.networks import tie_table
from tests.data.test_tie_tables import AMBIGUOUS, CASES


def edge_frame(graph):
    return nx.to_pandas_edgelist(graph)


WRITERS = {
    "pandas.csv": lambda graph, path: edge_frame(graph).to_csv(path),
    "bare.tsv": lambda graph, path: edge_frame(graph).to_csv(
        path, sep="\t", index=False, header=False
    ),
    "european.csv": lambda graph, path: edge_frame(graph).to_csv(path, sep=";", decimal=","),
    "edges.xlsx": lambda graph, path: edge_frame(graph).to_excel(path),
    "default.edgelist": nx.write_edgelist,
    "weighted.edgelist.gz": nx.write_weighted_edgelist,
    "matrix.csv": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "matrix.xlsx": lambda graph, path: nx.to_pandas_adjacency(graph).to_excel(path),
    "plain.adjlist": nx.write_adjlist,
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["{}", "p{}", "Zoë_{}"]))
def test_a_random_graph_comes_back(name, tmp_path_factory, seed, directed, label):
    rng = random.Random(seed)
    size = rng.randint(4, 15)
    graph = nx.gnm_random_graph(size, rng.randint(size, 2 * size), seed, directed)
    graph = nx.relabel_nodes(graph, label.format)
    if not name.endswith("adjlist"):
        nx.set_edge_attributes(graph, {edge: rng.uniform(0.1, 9) for edge in graph.edges}, "weight")
    path = tmp_path_factory.mktemp("ties") / name
    WRITERS[name](graph, path)
    back = pf.read_network(path, directed=directed).to_networkx()
    keeps_isolated = name.startswith(("matrix", "plain"))
    assert set(back) == {node for node in graph if keeps_isolated or graph.degree(node)}
    order = list(back)
    np.testing.assert_allclose(
        nx.to_numpy_array(back, order), nx.to_numpy_array(graph, order), 1e-12
    )


def test_a_long_log_of_contacts_has_its_people_and_their_sums(tmp_path):
    rng = np.random.default_rng(0)
    people = rng.choice(np.arange(1000, 2000), 403, replace=False)
    log = pd.DataFrame(
        [rng.choice(people, 2, replace=False) for _ in range(3000)], columns=["i", "j"]
    )
    log.insert(0, "t", 32520 + 20 * np.sort(rng.integers(0, 3500, len(log))))
    log.to_csv(tmp_path / "log.dat", sep="\t", index=False, header=False)
    network = pf.read_network(tmp_path / "log.dat")
    assert set(network.labels) == set(map(str, {*log.i, *log.j}))
    assert network.matrix().sum() == 2 * len(log)


CELL = st.sampled_from(
    [
        "7",
        "007",
        "Ida",
        "a long label",
        "a long label!",
        '"x, y"',
        "",
        " b ",
        "é",
        "#1",
        "a # b",
        "1\t2",
    ]
)


@pytest.mark.bounds
@settings(max_examples=150)
@given(st.lists(st.lists(CELL, max_size=4), min_size=1, max_size=6), st.sampled_from(",; \t"))
def test_the_compiled_splitter_agrees_with_the_csv_module(rows, separator):
    text = f"sep={separator}\nfirst{separator}line\n" + "\n".join(map(separator.join, rows))
    table = tie_table.TextTieTable(text, "text")
    expected = Columns.of(table.rows(), [2, 0])
    scanned = scan(text, separator, 2, [2, 0])
    if scanned is None:
        assert re.search('[#"]', text)
        return
    found = tie_table._tidied(scanned)
    assert found.spellings == expected.spellings
    for ours, theirs in zip(found[:4], expected[:4], strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.bounds
def test_a_file_large_enough_for_the_splitter_reads_alike(tmp_path, monkeypatch):
    graph = nx.relabel_nodes(nx.karate_club_graph(), "person number {}".format)
    edge_frame(graph).to_csv(tmp_path / "ties.csv")
    slow = pf.read_network(tmp_path / "ties.csv")
    monkeypatch.setattr(tie_table, "_WORTH_A_KERNEL", 0)
    quick = pf.read_network(tmp_path / "ties.csv")
    assert (quick.labels, quick.notes) == (slow.labels, slow.notes)
    assert nx.utils.edges_equal(quick.to_networkx().edges(data=True), graph.edges(data=True))


@pytest.mark.bounds
def test_the_compiled_splitter_reads_plain_numbers_to_the_last_bit():
    plain = [*map(repr, np.random.default_rng(0).lognormal(0, 30, 200).tolist()), "7", "+.5", "1E3"]
    others = ["1.2.3", "1e", "-", "0x10", "nan", "inf", "1 000", "5%"]
    text = "\n".join(f"a,b,{cell}" for cell in [*others, "", *plain])
    expected = [*[np.nan] * (len(others) + 1), *map(float, plain)]
    np.testing.assert_array_equal(scan(text, ",", 1, [0, 1], 2).numbers, expected)


def damaged(text, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(text) + 1)
        junk = rng.choice([*',;\t\n "#%{}-.', "", "NA", "1e999", "9" * 30, "Total", "²", "\n\n"])
        text = text[:at] + junk + text[at + rng.choice([0, 1, 5]) :]
    return text


def test_damaged_files_are_read_or_refused_in_our_own_words(tmp_path):
    rng = random.Random(0)
    texts = [case[0] for case in (*CASES.values(), *AMBIGUOUS.values())]
    options = [{}, {}, {"ends": "2,1"}, {"layout": "lists"}, {"layout": "matrix"}, {"weight": 3}]
    path = tmp_path / "ties.txt"
    outcomes = []
    for _ in range(1200):
        path.write_text(damaged(rng.choice(texts), rng), "utf-8")
        try:
            as_people = rng.random() < 0.2
            given = {"nodes": path} if as_people else {"source": path, **rng.choice(options)}
            outcomes.append(pf.read_network(**given).size > 0)
        except pf.PeerfieldError:
            outcomes.append(False)
    assert 100 < sum(outcomes) < 1100


def test_a_declared_billion_people_are_refused(write):
    with pytest.raises(pf.PeerfieldError, match="the number of people"):
        pf.read_network(write("out.big", "% sym unweighted\n% 1 1000000000 1000000000\n1 2\n"))

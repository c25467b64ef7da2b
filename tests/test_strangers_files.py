"""Files as they come from other programs, and files that mean harm."""

import gzip
import random
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import peerfield as pf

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


def test_event_times_become_an_adoption_curve():
    people = {"id": list("abcde"), "month": [1, 3, 3, 99, None]}
    assert pf.read_table(people, event_time="month", never=99).rows["value"].tolist() == [
        0.2,
        0.2,
        0.6,
    ]


def test_a_newcomers_first_commands(cli):
    cli("new", "shop")
    cli("new", "shop", code=2)
    truth = pf.run("shop.toml")["adopted"][0]
    pd.DataFrame({"Year": range(2000, 2021), "Adopted": truth}).to_csv(
        "d.csv", sep=";", decimal=",", index=False
    )
    assert "2020" in cli("data", "d.csv").stdout
    cli("fit", "shop.toml", "d.csv", "--set", "quitting=0.03", "--out", "out")
    found = pf.load_results("out").tables["parameters"].set_index("parameter")["estimate"]
    assert found["influence"] == pytest.approx(0.5, rel=1e-4)


def test_users_names_stay_text(tmp_path):
    attack = "<script>alert(1)</script>"
    model = pf.load("bass").replace(description=attack, credit=attack, time_unit=attack)
    result = pf.run(model)
    page = (pf.save(result, tmp_path / "a") / "report.html").read_text()
    for html in (page, model._repr_html_()):
        assert "<script>" not in html and "&lt;script&gt;" in html
    own = pf.FunctionSimulator(lambda _, times: {"=1+1": times, attack: times}, {})
    folder = pf.save(pf.run(own, until=2), tmp_path / "b")
    assert ",'=1+1," in (folder / "trajectories.csv").read_text()
    assert "<script>" not in (folder / "report.html").read_text()
    assert "=1+1" in set(pf.load_results(folder).tables["trajectories"]["variable"])


def test_bombs_are_refused(tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 10**7, 1) * 200)
    for read in (pf.read_table, pf.read_network, pf.load):
        with pytest.raises(pf.PeerfieldError, match="limit"):
            read(tmp_path / "bomb.csv.gz")
    (tmp_path / "a.graphml").write_text('<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>')
    with pytest.raises(pf.PeerfieldError, match="entities"):
        pf.read_network(tmp_path / "a.graphml")


SMALL = nx.path_graph(3)
SAMPLES = {
    "table": (pf.read_table, "Title\n\nyear;a;b\n2001Q1;1,5;3 %\n2001Q2;2,5 p;4 %\n2002Q1;:;5 %\n"),
    "model": (pf.load, pf.load("cocaine").replace(data=None).to_toml()),
    "strata": (pf.load, (Path(pf.__file__).parent / "library" / "covid_regions.toml").read_text()),
    "edges": (pf.read_network, "source,target,weight\na,b,1\nb,c,2.5\nc,a,1\n"),
    "numbered": (pf.read_network, "1 2\n2 3\n3 4\n4 1\n"),
    "matrix": (pf.read_network, ",a,b,c,d\na,0,1,0,1\nb,1,0,1,0\nc,0,1,0,1\nd,1,0,1,0\n"),
    "gml": (pf.read_network, "\n".join(nx.generate_gml(SMALL))),
    "graphml": (pf.read_network, "\n".join(nx.generate_graphml(SMALL))),
    "people": (lambda path: pf.read_network(nodes=path), "node,state,age\na,S,31\nb,I,45\n"),
}
PIECES = [*"\n,;\"'[]()=-.0 \t%#<", "", "nan", "inf", "1e999", "9" * 30, "é", "\0", "2001-13-45"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files_give_only_our_own_error(kind, tmp_path):
    (read, sample), rng, refused = SAMPLES[kind], random.Random(0), 0
    for _ in range(200):
        text = sample
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 1, 1, 5]) :]
        (tmp_path / "file").write_text(text)
        try:
            read(tmp_path / "file")
        except pf.PeerfieldError:
            refused += 1
    assert 0 < refused < 200


@pytest.mark.parametrize(
    ("name", "people", "ties"),
    [
        ("village1_adjacency.csv", 182, 868),
        ("facebook_combined.txt", 4039, 88234),
        ("sp_school_day1.gexf.gz", 236, 5899),
        ("physicians_edges.csv", 119, None),
    ],
)
def test_real_networks_have_their_published_sizes(real_file, name, people, ties):
    network = pf.read_network(real_file(name), directed=ties is None or None)
    assert (network.size, len(network.contacts)) == (people, 2 * ties if ties else 294)

"""Files that are damaged, or that mean harm, are refused with a message."""

import gzip
import random
from pathlib import Path

import networkx as nx
import pytest

import peerfield as pf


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

"""Telling the graph formats apart, by how a file begins."""

import re
from collections.abc import Callable

from peerfield.data.networks.graph_formats.gexf import read_gexf
from peerfield.data.networks.graph_formats.gml import read_gml
from peerfield.data.networks.graph_formats.graphml import read_graphml
from peerfield.data.networks.graph_formats.matrix_market import read_matrix_market
from peerfield.data.networks.graph_formats.node_link import read_json
from peerfield.data.networks.graph_formats.pajek import read_pajek
from peerfield.data.networks.graph_formats.ucinet import read_dl
from peerfield.data.networks.network import Network, from_raw_graph
from peerfield.data.networks.raw_graph import RawGraph

_CHARACTERS_TO_JUDGE_BY = 5000
# Each format's name, how it begins, and its reader.
_FORMATS: tuple[tuple[str, str, Callable[[str, str], RawGraph]], ...] = (
    ("GraphML", r"(?=<)[\s\S]*?<(\w+:)?graphml\b", read_graphml),
    ("GEXF", r"(?=<)[\s\S]*?<(\w+:)?gexf\b", read_gexf),
    ("MatrixMarket", r"%%? ?MatrixMarket\s", read_matrix_market),
    ("Pajek", r"(?:(?:[%#]|/\*).*+\s*+)*+\*(network|vertices)\b", read_pajek),
    ("UCINET DL", r"dl[\s,]++((n|nr|nc|nm|format)\s*=|n\s+\d|labels\s*(:|embedded))", read_dl),
    ("JSON", r'\{\s*"', read_json),
    (
        "GML",
        r'(?:#.*+\s*+|(?!graph\b)[a-z]\w*+\s++("[^"]*+"|[\d.]++)\s*+){0,99}+graph\s*\[',
        read_gml,
    ),
)


def read_graph(
    text: str, source: str, directed: bool | None, weight: str | None = None
) -> Network | None:
    """The network, if the text is in a graph format. `weight` is as for `from_raw_graph`."""
    head = text[:_CHARACTERS_TO_JUDGE_BY].lstrip()
    for name, beginning, read in _FORMATS:
        if re.match(beginning, head, re.IGNORECASE):
            graph = read(text, source)
            graph.notes.insert(0, f"read as {name}.")
            return from_raw_graph(graph, directed, weight)
    return None

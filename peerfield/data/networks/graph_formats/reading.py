"""Networks as GraphML, GEXF and GML, which networkx parses."""

import io
import re

from peerfield.data.networks.network import Network
from peerfield.support.errors import PeerfieldError, shorten

_CHARACTERS_TO_JUDGE_BY = 5000
_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)
_GML_NODE_LABEL = re.compile(r"node\s*\[[^\]]*\blabel\b")
_XML_DECLARATION = re.compile(r"^\s*<\?xml[^>]*>")


def read_graph(
    text: str, source: str, directed: bool | None, weight: str | None = None
) -> Network | None:
    """The network, if the text is GraphML, GEXF or GML. Numbers on nodes become attributes."""
    head = text[:_CHARACTERS_TO_JUDGE_BY]
    file_format = _find_format(head)
    if file_format is None:
        return None
    if "<!ENTITY" in text:
        raise PeerfieldError(
            f"{source}: defines XML entities, which can grow without bound. Remove them."
        )
    import networkx as nx

    try:
        if file_format == "GML":
            if "multigraph" not in head:  # Or networkx would refuse a repeated tie.
                text = _GML_START.sub("graph [ multigraph 1", text, count=1)
            label = "label" if _GML_NODE_LABEL.search(head) else "id"
            graph = nx.parse_gml(text, label=label)
        else:
            # It has been decoded already, so the encoding that it declares no longer holds.
            stream = io.BytesIO(_XML_DECLARATION.sub("", text).encode())
            graph = nx.read_gexf(stream) if file_format == "GEXF" else nx.read_graphml(stream)
    except Exception as error:  # These parsers raise all kinds of error on a damaged file.
        raise PeerfieldError(
            f"{source}: is not valid {file_format} ({shorten(str(error))}). Export it again."
        ) from None
    if directed is not None and directed != graph.is_directed():
        graph = graph.to_directed() if directed else graph.to_undirected()
    return Network.from_networkx(graph, name=source)


def _find_format(head: str) -> str | None:
    if "<graphml" in head:
        return "GraphML"
    if "<gexf" in head:
        return "GEXF"
    return "GML" if _GML_START.search(head) else None

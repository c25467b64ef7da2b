"""GraphML (graphml.graphdrawing.org). networkx's reader loses nested graphs and mixed edges."""

from typing import NamedTuple
from xml.etree.ElementTree import Element

from peerfield.data.networks.graph_formats.xml_tree import choice, only_graph, required, typed
from peerfield.data.networks.raw_graph import Collector, RawGraph, labelled_by_name
from peerfield.support.errors import PeerfieldError, shorten

_EDGE_DEFAULTS = {"directed": True, "undirected": False}
_IS_DIRECTED = {"true": True, "false": False, "1": True, "0": False}
_GRAPHICS = "graphics"  # What yEd's keys are called here, since they have no name.


class _Key(NamedTuple):
    name: str
    kind: str


def read_graphml(text: str, source: str) -> RawGraph:
    root, top = only_graph(text, source, "GraphML")
    if top.find(".//hyperedge") is not None:
        raise PeerfieldError(
            f"{source}: has hyperedges. Give ties between two people, and give groups as a table "
            "with --groups (groups=)."
        )
    found = Collector(source)
    keys = _keys(root, found)
    directed = bool(choice(top, "edgedefault", _EDGE_DEFAULTS, source))
    ends = {edge.get(end) for edge in top.iter("edge") for end in ("source", "target")}
    boxes = 0
    for node in top.iter("node"):
        label = required(node, "id", source)
        if node.find("graph") is not None and label not in ends:
            boxes += 1
        else:
            found.add_node(label, _data(node, keys, source))
    for graph in top.iter("graph"):
        default = choice(graph, "edgedefault", _EDGE_DEFAULTS, source)
        default = directed if default is None else default
        for edge in graph.iterfind("edge"):
            is_arc = choice(edge, "directed", _IS_DIRECTED, source)
            found.add_tie(
                required(edge, "source", source),
                required(edge, "target", source),
                default if is_arc is None else is_arc,
                _data(edge, keys, source),
            )
    if top.find(".//graph") is not None:
        found.notes.append(
            f"joined its nested graphs, without the {boxes:,} node(s) that only hold others."
        )
    raw = found.finish(directed, add_unlisted=True)
    numbered = list(raw.labels) == [f"n{number}" for number in range(len(raw.labels))]
    return labelled_by_name(raw) if numbered else raw


def _keys(root: Element, found: Collector) -> dict[str, _Key]:
    """The keys by their ids. Their defaults go to `found`."""
    keys = {}
    for element in root.iterfind("key"):
        key_id = required(element, "id", found.name)
        name = _GRAPHICS if "yfiles.type" in element.attrib else element.get("attr.name", key_id)
        keys[key_id] = _Key(name, element.get("attr.type", "string"))
        default = typed(element.findtext("default"), keys[key_id].kind, name, found.name)
        for owner, data in (("node", found.nodes), ("edge", found.ties)):
            if default is not None and element.get("for", "all") in (owner, "all"):
                data.defaults[name] = default
    return keys


def _data(owner: Element, keys: dict[str, _Key], source: str) -> dict[str, object]:
    values = {}
    for element in owner.iterfind("data"):
        key_id = required(element, "key", source)
        if key_id not in keys:
            raise PeerfieldError(
                f"{source}: uses the key '{shorten(key_id)}', but has no <key> for it. Add one."
            )
        name, kind = keys[key_id]
        # Markup is kept as something that is no value, so that the notes name it as unused.
        values[name] = () if len(element) else typed(element.text, kind, name, source)
    return values

"""GEXF 1.1 to 1.3 (gexf.net). networkx's reader refuses mixed edges, and some namespaces."""

from xml.etree.ElementTree import Element

from peerfield.data.networks.graph_formats.xml_tree import choice, only_graph, required, typed
from peerfield.data.networks.raw_graph import WEIGHT, Collector, Data, RawGraph
from peerfield.support.errors import PeerfieldError, shorten

_IS_ARC = {"directed": True, "undirected": False, "mutual": False}
_DRAWING_TAGS = ("color", "position", "size", "shape", "thickness")
_TIMES = ("start", "end", "timestamp", "timestamps", "intervals")
_NETWORKX_KEY = "networkx_key"  # Tells a multigraph's parallel edges apart.

_Declared = dict[str, tuple[str, str]]
"""Each attribute's title and type, by its id."""


def read_gexf(text: str, source: str) -> RawGraph:
    _, graph = only_graph(text, source, "GEXF")
    found = Collector(source)
    of_nodes = _declared(graph, "node", found.nodes, source)
    of_edges = _declared(graph, "edge", found.ties, source)
    of_edges.setdefault(WEIGHT, (WEIGHT, "double"))  # Gephi does not always declare it.
    directed = bool(choice(graph, "defaultedgetype", _IS_ARC, source))
    for node in graph.iter("node"):
        data = {"label": node.get("label"), **_data(node, of_nodes, source)}
        found.add_node(required(node, "id", source), data)
    for edge in graph.iter("edge"):
        is_arc = choice(edge, "type", _IS_ARC, source)
        own = {
            WEIGHT: typed(edge.get(WEIGHT), "double", WEIGHT, source),
            "label": edge.get("label"),
            "kind": edge.get("kind"),
        }
        found.add_tie(
            required(edge, "source", source),
            required(edge, "target", source),
            directed if is_arc is None else is_arc,
            own | _data(edge, of_edges, source),
        )
    if any(name in element.attrib for element in graph.iter() for name in _TIMES):
        found.notes.append("did not use its times: all its nodes and ties are there throughout.")
    if graph.find(".//node/nodes") is not None or graph.find(".//node[@pid]") is not None:
        found.notes.append("did not use its hierarchy: the nodes of every level are people.")
    return found.finish(directed, add_unlisted=True)


def _declared(graph: Element, owner: str, data: Data, source: str) -> _Declared:
    """The attributes of nodes or of edges. Their defaults go to `data`."""
    declared = {}
    for element in graph.iterfind(f"attributes[@class='{owner}']/attribute"):
        key = required(element, "id", source)
        title = element.get("title", key)
        kind = element.get("type", "string")
        declared[key] = (title, kind)
        if (default := typed(element.findtext("default"), kind, title, source)) is not None:
            data.defaults[title] = default
    return declared


def _data(owner: Element, declared: _Declared, source: str) -> dict[str, object]:
    values: dict[str, object] = {}
    for element in owner.iterfind("attvalues/attvalue"):
        key = element.get("for") or required(element, "id", source)
        if key not in declared:
            raise PeerfieldError(
                f"{source}: uses the attribute '{shorten(key)}', but does not declare it. "
                "Export it again."
            )
        title, kind = declared[key]
        value = typed(element.get("value"), kind, title, source)
        # Values that change in time, and lists, are no single value.
        is_single = values.get(title, value) == value or title not in values
        values[title] = value if is_single and not kind.startswith("list") else ["several values"]
    if any(child.tag in _DRAWING_TAGS for child in owner):
        values["viz"] = ()
    values.pop(_NETWORKX_KEY, None)
    return values

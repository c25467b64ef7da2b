"""What GraphML and GEXF share: XML without its namespaces, and values of a declared type."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from peerfield.support.errors import PeerfieldError, shorten

_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_NUMBER_TYPES = ("int", "integer", "long", "short", "byte", "float", "double", "bigdecimal")
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}


def only_graph(text: str, source: str, kind: str) -> tuple[Element, Element]:
    """The root, and its one graph."""
    if "<!ENTITY" in text:
        raise PeerfieldError(
            f"{source}: defines XML entities, which can grow without bound. Remove them."
        )
    # It has been decoded already, so the encoding that it declares no longer holds.
    declaration = _DECLARATION.match(text)
    try:
        root = ElementTree.fromstring(text[declaration.end() :] if declaration else text)
    except (ElementTree.ParseError, ValueError) as error:
        raise PeerfieldError(
            f"{source}: is not valid {kind} ({shorten(str(error))}). Export it again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise PeerfieldError(f"{source}: holds {len(graphs)} graphs. Give a file with one.")
    return root, graphs[0]


def required(element: Element, name: str, source: str) -> str:
    value = element.get(name)
    if value is None:
        raise PeerfieldError(f"{source}: has <{element.tag}> with no {name}. Export it again.")
    return value


def typed(text: str | None, kind: str, key: str, source: str) -> object:
    """None for an empty value."""
    text = (text or "").strip()
    if not text:
        return None
    try:
        if kind == "boolean":
            return _BOOLEANS[text.lower()]
        return float(text) if kind in _NUMBER_TYPES else text
    except (KeyError, ValueError):
        raise PeerfieldError(
            f"{source}: `{shorten(key)}` is declared as {kind}, but has the value "
            f"'{shorten(text)}'. Mend the value or the type."
        ) from None


def choice(element: Element, name: str, meanings: dict[str, bool], source: str) -> bool | None:
    """What the element's setting means, or None if it has none."""
    value = element.get(name)
    if value is None:
        return None
    if value.lower() not in meanings:
        raise PeerfieldError(
            f"{source}: has <{element.tag}> with {name}='{shorten(value)}'. "
            f"Use one of: {', '.join(meanings)}."
        )
    return meanings[value.lower()]

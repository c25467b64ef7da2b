"""Which of the data on a graph's nodes are states, and which are attributes."""

import re
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.data.grid.numbers import is_missing
from peerfield.data.networks.attributes import attributes_from
from peerfield.data.networks.raw_graph import RawGraph
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, shorten, warn

_STATE_KEYS = ("state", "initial state", "initial_state")
_NAME_KEYS = ("id", "label", "name")
_DRAWING_KEYS = ("pos", "position", "color", "colour", "fillcolor", "shape", "graphics", "viz")
# Alone, an `x` or a `size` may well be an attribute. Each row: keys that come together when they
# are for drawing, and those that are then for drawing too.
_DRAWING_SETS = (({"x", "y"}, {"z"}), ({"r", "g", "b"}, {"size"}))
_MODE_KEY = "bipartite"  # By networkx's convention.


class People(NamedTuple):
    states: NDArray[np.str_] | None
    attributes: dict[str, Floats]
    notes: list[str]


def people_of(graph: RawGraph) -> People:
    size = len(graph.labels)
    keys = graph.nodes.names
    _check_amount(graph, len(keys))
    drawing = _drawing_keys(keys)
    states = None
    attributes: dict[str, Floats] = {}
    notes = []
    unused = []
    for key in keys:
        if key in drawing:
            continue
        values = graph.nodes.column(key, size)
        if key == _MODE_KEY:
            _ask_about_modes(graph, values)
        if key.casefold() in _NAME_KEYS and _are_labels(graph, values):
            continue
        if key == _state_key(keys) and all(isinstance(value, str | None) for value in values):
            states = _states(graph, key, values)
            if states is None:
                unused.append(key)
            else:
                notes.append(f"took the nodes' `{key}` as initial states.")
            continue
        found = _attributes(key, values)
        if twice := found.keys() & attributes.keys():
            raise PeerfieldError(
                f"{graph.name}: two keys of the nodes give the attribute {listing(sorted(twice))}. "
                f"Rename `{shorten(key)}`."
            )
        attributes |= found
        _check_amount(graph, len(attributes))
        if not found:
            unused.append(key)
    if attributes:
        notes.append(f"the nodes give the attributes {listing(attributes)}.")
    if unused:
        notes.append(f"did not use the nodes' {listing(unused)}.")
    if drawing:
        notes.append(f"did not use what is for drawing: the nodes' {listing(drawing)}.")
    return People(states, attributes, notes)


def _check_amount(graph: RawGraph, keys: int) -> None:
    """A small file can declare many keys, each of which then takes a value for everyone."""
    what = f"{graph.name}: the number of people times that of their attributes"
    limits.whole_number(what, keys * len(graph.labels), 0, limits.TIES)


def _state_key(keys: list[str]) -> str | None:
    if "state" in keys:
        return "state"
    return next((key for key in keys if key.casefold() in _STATE_KEYS), None)


def _drawing_keys(keys: list[str]) -> list[str]:
    present = {key.casefold() for key in keys}
    drawing = set(_DRAWING_KEYS)
    for together, with_them in _DRAWING_SETS:
        if together <= present:
            drawing |= together | with_them
    return [key for key in keys if key.casefold() in drawing]


def _are_labels(graph: RawGraph, values: list[object]) -> bool:
    return all(str(value) == str(label) for value, label in zip(values, graph.labels, strict=True))


def _states(graph: RawGraph, key: str, values: list[object]) -> NDArray[np.str_] | None:
    if lacking := [label for label, value in zip(graph.labels, values, strict=True) if not value]:
        warn(
            f"{graph.name}: the nodes' `{key}` is unused, being missing for {listing(lacking)}. "
            "For initial states, give everyone one."
        )
        return None
    return np.array(values, str)


def _attributes(key: str, values: list[object]) -> dict[str, Floats]:
    """Numbers as they are, with NaN for those who lack one; text as in a table of people."""
    if not all(isinstance(value, str | Real | np.bool_ | None) for value in values):
        return {}
    try:
        if not any(isinstance(value, str) for value in values):
            return {re.sub(r"\W+", "_", key): np.array(values, float)}
        # NaN is how pandas marks missing text.
        cells = ["" if value is None or value != value else str(value) for value in values]
        # A `label` that many share is a class, and not a name.
        if key.casefold() in _NAME_KEYS and 2 * len(set(cells)) > len(cells):
            return {}
        return attributes_from(
            key, cells, lambda: [None if is_missing(cell) else float(cell) for cell in cells]
        )
    except (ValueError, OverflowError):  # Neither numbers nor categories.
        return {}


def _ask_about_modes(graph: RawGraph, values: list[object]) -> None:
    """Not refused, since both sides may be people, as in a network of heterosexual contacts."""
    modes = np.array([str(value) for value in values])
    sources = np.asarray(graph.sources, np.int64)
    targets = np.asarray(graph.targets, np.int64)
    if len(sources) and (modes[sources] != modes[targets]).all():
        warn(
            f"{graph.name}: the nodes' `{_MODE_KEY}` marks two modes, and both are taken as "
            "people. Is one of them clubs or events? Then give the memberships as a table with "
            "--groups (groups=)."
        )

"""Ties as linked lists: the form for layers, timed contacts and `[[ties]]`, where degrees change.

Tie `i` has the two *links* `2 * i`, which its viewer owns, and `2 * i + 1`, which the viewed owns.
So `link ^ 1` is a link's mate, whose `neighbour` is its owner. The links of a person's present ties
form a doubly linked list. No tie is ever made anew, so the arrays never grow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.agents.compiled.extensions import bits
from peerfield.agents.compiled.half_edges import Indices
from peerfield.agents.tie_kinds import layers_of
from peerfield.agents.tie_list import CHANGE, tie_list
from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.model.scope import ContactSet

END_OF_LIST = -1
OFF = -2
"""The `previous` of a link that is in no list."""

LINK = np.dtype(
    [
        ("neighbour", np.int32),
        ("next", np.int32),
        ("previous", np.int32),
        ("rules", np.int32),  # A bit for each rule that applies in its layer.
        ("layer", np.int32),
        ("looks", bool),  # Whether its owner looks along it.
        ("weight", float),
        ("tallies", np.int64),  # Those that count along its layer.
    ],
    align=True,
)


class Links(NamedTuple):
    """The ties at the start, shared by all runs."""

    links: NDArray[np.void]
    first_link: Indices
    """By place."""
    changes: NDArray[np.void]


NO_LINKS = Links(np.empty(0, LINK), np.empty(0, np.int32), np.empty(0, CHANGE))


def link_up(model: Model, network: Network, tallies: Sequence[ContactSet]) -> Links:
    ties = tie_list(network, model.start)
    tallies_by_layer = []
    rules_by_layer = []
    for layer in layers_of(network):
        along_it = [tally.group is None and tally.layer in (None, layer) for tally in tallies]
        tallies_by_layer.append(bits(along_it))
        rules_by_layer.append(
            bits([rule.layer in (None, layer) for rule in model.process.tie_rules])
        )

    pairs = np.zeros((len(ties.viewers), 2), LINK)
    pairs["neighbour"] = np.column_stack([ties.viewed, ties.viewers])
    pairs["looks"][:, 0] = True
    pairs["looks"][:, 1] = ties.mutual
    pairs["layer"] = ties.layers[:, None]
    pairs["weight"] = ties.weights[:, None]
    pairs["tallies"] = np.array(tallies_by_layer)[ties.layers, None]
    pairs["rules"] = np.array(rules_by_layer)[ties.layers, None]
    links = pairs.ravel()
    first_link = _chain(links, np.flatnonzero(np.repeat(ties.on, 2)), network.size)
    return Links(links, first_link, ties.changes)


def _chain(links: NDArray[np.void], on: NDArray[np.intp], places: int) -> Indices:
    """Put the links that are `on` into their owners' lists. Returns the first of each list."""
    on = on[np.argsort(links["neighbour"][on ^ 1], kind="stable")]
    owners = links["neighbour"][on ^ 1]
    is_first = np.diff(owners, prepend=-1) != 0
    links["previous"] = OFF
    links["previous"][on] = np.where(is_first, END_OF_LIST, np.roll(on, 1))
    links["next"][on] = np.where(np.roll(is_first, -1), END_OF_LIST, np.roll(on, -1))
    first_link = np.full(places, END_OF_LIST, np.int32)
    first_link[owners[is_first]] = on[is_first]
    return first_link

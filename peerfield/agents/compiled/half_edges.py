"""A network as half-edges, the form in which ties can be cut and joined in constant time.

A tie has two half-edges, each the other's *mate* and each *owned* by one place. An arc u -> v means
that u looks to v: it is an out half-edge of u and an in half-edge of v, and u is an in-neighbour
of v. Of that arc, u is the *viewer* and v the *viewed*. A place's half-edges lie together, the in
half-edges first. On an undirected network all of them count as in half-edges.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.data.networks.network import Network
from peerfield.support.arrays import Floats

Indices = NDArray[np.int32]


class HalfEdges(NamedTuple):
    """The network at the start, shared by all runs. `Population` says what each array holds."""

    first: Indices
    last: Indices
    neighbour: Indices
    weight: Floats
    directed: bool
    # The rest is empty unless the network can be rewired.
    last_out: Indices
    mate: Indices
    owner: Indices

    @property
    def can_rewire(self) -> bool:
        return len(self.last_out) > 0


def lay_out(network: Network | None, rewired: bool) -> HalfEdges:
    """The half-edges of a network that arrivals and departures will have `rewired`, or not."""
    if network is None:
        return _fixed(np.zeros(1, np.int32), np.empty(0, np.int32), np.empty(0), directed=False)
    if not rewired:
        reverse = network.audience
        return _fixed(reverse.offsets, reverse.contacts, _weights(reverse), network.directed)
    if network.directed:
        return _directed(network)
    return _undirected(network)


def _fixed(offsets: Indices, in_neighbours: Indices, weight: Floats, directed: bool) -> HalfEdges:
    """Only the in half-edges, along which a change of state is passed on."""
    none = np.empty(0, np.int32)
    return HalfEdges(
        first=offsets[:-1],
        last=offsets[1:],
        neighbour=in_neighbours,
        weight=weight,
        directed=directed,
        last_out=none,
        mate=none,
        owner=none,
    )


def _undirected(network: Network) -> HalfEdges:
    return HalfEdges(
        first=network.offsets[:-1],
        last=network.offsets[1:],
        neighbour=network.contacts,
        weight=_weights(network),
        directed=False,
        last_out=network.offsets[1:],
        mate=_arcs_of_reverse(network),
        owner=_owners(network.offsets),
    )


def _directed(network: Network) -> HalfEdges:
    reverse = network.audience
    offsets = network.offsets + reverse.offsets
    arcs = np.arange(len(network.contacts), dtype=np.int32)
    # The two halves of each arc, in the order of the reverse network.
    in_halves = arcs + np.repeat(network.offsets[:-1], reverse.degrees)
    out_halves = arcs + np.repeat(reverse.offsets[1:], network.degrees)
    out_halves = out_halves[_arcs_of_reverse(network)]

    mate = np.empty(offsets[-1], np.int32)
    mate[in_halves] = out_halves
    mate[out_halves] = in_halves
    weight = np.empty(0)
    if reverse.weights is not None:
        weight = np.empty(len(mate))
        weight[in_halves] = reverse.weights
        weight[out_halves] = reverse.weights
    owner = _owners(offsets)
    return HalfEdges(
        first=offsets[:-1],
        last=offsets[:-1] + reverse.degrees,
        neighbour=owner[mate],
        weight=weight,
        directed=True,
        last_out=offsets[1:],
        mate=mate,
        owner=owner,
    )


def _arcs_of_reverse(network: Network) -> Indices:
    """For each arc of the reverse network, its number in the network itself."""
    numbered = network.matrix().astype(np.int32)
    numbered.data = np.arange(len(network.contacts), dtype=np.int32)
    return np.asarray(numbered.T.tocsr().data)


def _owners(offsets: Indices) -> Indices:
    places = np.arange(len(offsets) - 1, dtype=np.int32)
    return np.repeat(places, np.diff(offsets))


def _weights(network: Network) -> Floats:
    return np.empty(0) if network.weights is None else network.weights

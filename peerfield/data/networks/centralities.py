"""Everyone's value of an attribute, be it given with the network or measured on it."""

from weakref import WeakKeyDictionary

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.model.scope import Centrality
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_measured: WeakKeyDictionary[Network, dict[str, Floats]] = WeakKeyDictionary()


def attribute_values(network: Network, name: str) -> Floats:
    """`name` is the value of a leaf `attribute`. A centrality is measured once for a network."""
    centrality = Centrality.named(name)
    if centrality is None:
        return network.attributes[name]
    ties = network if centrality.layer is None else network.layers[centrality.layer]
    known = _measured.setdefault(ties, {})
    if centrality.measure not in known:
        known[centrality.measure] = np.asarray(_measure(ties, centrality.measure), float)
    return known[centrality.measure]


def _measure(network: Network, measure: str) -> Floats:
    out_degree = network.degrees.astype(float)
    in_degree = network.audience.degrees.astype(float)
    if measure == "degree":
        return in_degree + out_degree if network.directed else out_degree
    if measure in ("in_degree", "out_degree"):
        return in_degree if measure == "in_degree" else out_degree
    raise PeerfieldError(f"{measure}() cannot be measured. Use degree().")

"""Everyone's value of an attribute, be it given with the network or measured on it.

Centralities ignore weights, and are scaled as in networkx. An arc u -> v says that u looks to v,
so it raises the in-degree, closeness, eigenvector centrality and PageRank of v.
"""

from collections.abc import Callable
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from peerfield.data.networks.network import Network
from peerfield.data.networks.shortest_paths import path_scores
from peerfield.model.scope import Centrality
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.progress import progress_bar

_ROUNDING = 1e-11  # Relative. Scores that differ by less are equal.
_DAMPING = 0.85  # As Brin and Page (1998) have it.
_PAGERANK_STEPS = 230  # The damping to this power is below 1e-16.
_SETTLED = 1e-14  # The change in a step of the power method, as a part of the highest score.
_NEGLIGIBLE = 1e-9  # Of the highest score: what that method leaves of a score of 0.
_POWER_WORK = 10**10  # In arcs visited.
_WORK_OF_A_STEP = 20_000  # What a step costs on the smallest network, in arcs.
_FEWEST_POWER_STEPS = 2000
_PRODUCT_ENTRIES = 10_000_000  # Held at once while triangles are counted.

_measured: WeakKeyDictionary[Network, dict[str, Floats]] = WeakKeyDictionary()


def attribute_values(network: Network, name: str) -> Floats:
    """`name` is the value of a leaf `attribute`. A centrality is measured once for a network."""
    centrality = Centrality.named(name)
    if centrality is None:
        return network.attributes[name]
    measure = centrality.measure
    ties = network if centrality.layer is None else network.layers[centrality.layer]
    known = _measured.setdefault(ties, {})
    if measure not in known:
        found = {measure: _MEASURES[measure](ties)} if measure in _MEASURES else _by_paths(ties)
        known.update({key: _without_rounding(scores) for key, scores in found.items()})
    return known[measure]


def _without_rounding(scores: Floats) -> Floats:
    """Equal ranks are split at random, so the order of a sum must not split them first."""
    values, places = np.unique(np.asarray(scores, float), return_inverse=True)
    is_new = np.diff(values, prepend=-np.inf) > _ROUNDING * values
    return np.asarray(values[is_new][np.cumsum(is_new) - 1][places])


def _arcs(network: Network) -> sparse.csr_array:
    ones = np.ones(len(network.contacts))
    return sparse.csr_array((ones, network.contacts, network.offsets), (network.size,) * 2)


def _by_paths(network: Network) -> dict[str, Floats]:
    return path_scores(network)._asdict()


def _in_degree(network: Network) -> Floats:
    return network.audience.degrees.astype(float)


def _out_degree(network: Network) -> Floats:
    return network.degrees.astype(float)


def _degree(network: Network) -> Floats:
    return _in_degree(network) + _out_degree(network) if network.directed else _out_degree(network)


def _eigenvector(network: Network) -> Floats:
    """The power method from equal scores, so that components of equal strength share the top."""
    audience = _arcs(network.audience)
    if _has_no_cycle(network):
        raise PeerfieldError(
            f"eigenvector() is not defined on {network.name}, where no path leads back to its "
            "start. Use pagerank()."
        )
    scores = np.ones(network.size)
    with progress_bar("eigenvector centrality", None) as bar:
        for _ in range(max(_POWER_WORK // (audience.nnz + _WORK_OF_A_STEP), _FEWEST_POWER_STEPS)):
            before = scores
            scores = before + audience @ before  # Without its own part, a tree's would swing.
            scores /= scores.max()
            if np.abs(scores - before).max() < _SETTLED:
                break
            bar.update()
        else:
            raise PeerfieldError(
                f"eigenvector() does not settle on {network.name}, whose parts are too nearly "
                "equal. Use pagerank()."
            )
    scores[scores < _NEGLIGIBLE] = 0
    if unranked := np.count_nonzero((scores == 0) & (_in_degree(network) > 0)):
        warn(
            f"eigenvector() is 0 for {unranked:,} people whom others look to, since they lie apart "
            f"from the densest part of {network.name}. pagerank() ranks everyone."
        )
    return np.asarray(scores / np.linalg.norm(scores))


def _has_no_cycle(network: Network) -> bool:
    from scipy.sparse.csgraph import connected_components

    count, _ = connected_components(_arcs(network), connection="strong")
    return bool(count == network.size)


def _pagerank(network: Network) -> Floats:
    """Those who look to nobody share their rank among everyone."""
    audience = _arcs(network.audience)
    degrees = np.maximum(network.degrees, 1)
    scores = np.full(network.size, 1 / network.size)
    for _ in range(_PAGERANK_STEPS):
        passed_on = _DAMPING * (audience @ (scores / degrees))
        scores = passed_on + (1 - passed_on.sum()) / network.size
    return scores


def _coreness(network: Network) -> Floats:
    """Peels off those of lowest `degree()`, and then whoever sinks as low by that."""
    arcs = _arcs(network)
    ties = (arcs + arcs.T).tocsr() if network.directed else arcs
    degrees = _degree(network)
    scores = np.full(network.size, -1.0)
    while (left := scores < 0).any():
        core = degrees[left].min()
        peeled = np.flatnonzero(left & (degrees <= core))
        while peeled.size:
            scores[peeled] = core
            lost = ties[peeled]
            np.subtract.at(degrees, lost.indices, lost.data)
            touched = np.unique(lost.indices)
            peeled = touched[(scores[touched] < 0) & (degrees[touched] <= core)]
    return scores


def _clustering(network: Network) -> Floats:
    """Fagiolo's (2007), which counts triangles of any direction, and is the usual one without."""
    arcs = _arcs(network)
    both_ways = (arcs + arcs.T).tocsr()
    entries = np.cumsum(both_ways @ np.diff(both_ways.indptr))
    cuts = np.searchsorted(entries, np.arange(0, entries[-1], _PRODUCT_ENTRIES))
    closed = np.zeros(network.size)
    for first, last in pairwise(np.unique([0, *cuts, network.size])):
        rows = both_ways[first:last]
        closed[first:last] = (rows @ both_ways).multiply(rows).sum(axis=1)
    possible = both_ways.sum(axis=1) ** 2 - both_ways.multiply(both_ways).sum(axis=1)
    return np.asarray(closed / np.maximum(2 * possible, 1))


_MEASURES: dict[str, Callable[[Network], Floats]] = {
    "degree": _degree,
    "in_degree": _in_degree,
    "out_degree": _out_degree,
    "eigenvector": _eigenvector,
    "pagerank": _pagerank,
    "coreness": _coreness,
    "clustering": _clustering,
}

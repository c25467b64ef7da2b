"""Betweenness and closeness, by a breadth-first search from each person (Brandes 2001).

In a search, `order` lists those reached, `distance` is -1 for the others, `paths` counts the
shortest paths to each, and `beyond` is each one's part in the paths to those further on. The
searches add to `between`, and to each person's `reached_by` and sum of `distances`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.data.networks.network import Network
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel
from peerfield.support.progress import progress_bar

_STEPS_AT_ONCE = 50_000_000  # A fraction of a second, so that Ctrl-C is heard.


class PathScores(NamedTuple):
    betweenness: Floats
    closeness: Floats


def path_scores(network: Network) -> PathScores:
    """Scaled as in networkx. Closeness is by the paths that lead to a person."""
    size = network.size
    steps_each = size + len(network.contacts)
    if size * steps_each > limits.PATH_STEPS:
        raise PeerfieldError(
            f"betweenness() and closeness() take {size * steps_each:.2g} steps on {network.name}, "
            f"over the limit of {limits.PATH_STEPS:.0g}. Use pagerank() or coreness(), or give "
            "the scores in a table of people."
        )
    sums = np.zeros((3, size))
    scratch = (*np.full((2, size), -1, np.int32), *np.zeros((2, size)))
    at_once = max(1, _STEPS_AT_ONCE // steps_each)
    with progress_bar("shortest paths", size) as bar:
        for first in range(0, size, at_once):
            last = min(first + at_once, size)
            _search(network.offsets, network.contacts, first, last, *scratch, *sums)
            bar.update(last - first)
    between, reached_by, distances = sums
    if not np.isfinite(between).all():
        raise PeerfieldError(f"{network.name} has too many shortest paths to count. Use degree().")
    # Wasserman and Faust's closeness, which is lower in a smaller component.
    closeness = reached_by**2 / np.maximum(distances * (size - 1), 1)
    return PathScores(between / max((size - 1) * (size - 2), 1), closeness)


@kernel
def _search(
    offsets: NDArray[np.int32],
    contacts: NDArray[np.int32],
    first: int,
    last: int,
    order: NDArray[np.int32],
    distance: NDArray[np.int32],
    paths: Floats,
    beyond: Floats,
    between: Floats,
    reached_by: Floats,
    distances: Floats,
) -> None:
    for origin in range(first, last):
        order[0] = origin
        distance[origin] = 0
        paths[origin] = 1
        found = 1
        done = 0
        while done < found:
            person = order[done]
            done += 1
            for arc in range(offsets[person], offsets[person + 1]):
                other = contacts[arc]
                if distance[other] < 0:
                    distance[other] = distance[person] + 1
                    paths[other] = 0
                    order[found] = other
                    found += 1
                if distance[other] == distance[person] + 1:
                    paths[other] += paths[person]
        for place in range(found - 1, 0, -1):
            person = order[place]
            part = 0.0
            for arc in range(offsets[person], offsets[person + 1]):
                other = contacts[arc]
                if distance[other] == distance[person] + 1:
                    part += (1 + beyond[other]) / paths[other]
            beyond[person] = part * paths[person]
            between[person] += beyond[person]
            reached_by[person] += 1
            distances[person] += distance[person]
        for place in range(found):
            distance[order[place]] = -1

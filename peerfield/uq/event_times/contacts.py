"""What each person sees of the others at any time: the values of `peers` and `contacts`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from peerfield.data.networks.grouping import Grouping
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node
from peerfield.model.scope import Channel
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError


class Arcs(NamedTuple):
    """Each of `viewers` looks to one of `viewed`, for a time that may have no ends."""

    viewers: Integers
    viewed: Integers
    weights: Floats
    begins: Floats
    ends: Floats


def arcs_of(network: Network, channel: Channel) -> Arcs:
    if channel.group is not None:
        return _within_groups(network.groups[channel.group], channel)
    if channel.layer is not None:
        return arcs_of(network.layers[channel.layer], Channel())
    if network.timed and network.layers:
        return joined([arcs_of(layer, Channel()) for layer in network.layers.values()])
    if network.timetable is None:
        ties = network.matrix().tocoo()
        return _lasting(ties.row, ties.col, ties.data)
    sources, targets, begins, ends, weights = network.timetable
    one_way = Arcs(sources.astype(np.int64), targets.astype(np.int64), weights, begins, ends)
    back = one_way._replace(viewers=one_way.viewed, viewed=one_way.viewers)
    return one_way if network.directed else joined([one_way, back])


def joined(parts: Sequence[Arcs]) -> Arcs:
    return Arcs(*map(np.concatenate, zip(*parts, strict=True)))


def _lasting(viewers: Integers, viewed: Integers, weights: Floats) -> Arcs:
    always = np.full(len(viewers), np.inf)
    return Arcs(
        viewers.astype(np.int64), viewed.astype(np.int64), weights.astype(float), -always, always
    )


def _within_groups(grouping: Grouping, channel: Channel) -> Arcs:
    if (pairs := int(grouping.degrees(channel.role).sum())) > limits.EXPOSURES:
        raise PeerfieldError(
            f"the groups of kind {channel.group} hold {pairs:,} pairs of people, over the limit of "
            f"{limits.EXPOSURES:,} for event times. Fit one group at a time, with share()."
        )
    shape = (len(grouping.number), int(grouping.number.max()) + 1)

    def membership(role: str | None) -> sparse.csr_array:
        people = np.flatnonzero(grouping.holders(role))
        return sparse.csr_array((np.ones(len(people)), (people, grouping.number[people])), shape)

    together = (membership(None) @ membership(channel.role).T).tocoo()
    others = together.row != together.col
    return _lasting(together.row[others], together.col[others], together.data[others])


class Tally:
    """The weight of each person's arcs that are on, as a function of time."""

    def __init__(self, arcs: Arcs) -> None:
        on = arcs.begins < arcs.ends
        people = np.tile(arcs.viewers[on], 2)
        times = np.r_[arcs.begins[on], arcs.ends[on]]
        signs = np.repeat([1, -1], on.sum())
        self._times, ranks = np.unique(times, return_inverse=True)
        keys, position = np.unique(self._key(people, ranks + 1), return_inverse=True)
        self._keys = np.r_[-1, keys]
        # Every arc ends, if only at infinity, so the sums are back at 0 for the next person.
        weights = np.bincount(position, signs * np.tile(arcs.weights[on], 2)).cumsum()
        counts = np.bincount(position, signs).cumsum()
        self._weights = np.r_[0.0, np.where(counts > 0, weights, 0.0)]

    def _key(self, people: Integers, ranks: Integers) -> Integers:
        return people * (len(self._times) + 1) + ranks

    def changes(self) -> tuple[Integers, Floats]:
        """Whose, and when."""
        people, ranks = np.divmod(self._keys[1:], len(self._times) + 1)
        return people, self._times[ranks - 1]

    def at(self, people: Integers, times: Floats) -> Floats:
        """With the changes at that very time."""
        keys = self._key(people, np.searchsorted(self._times, times, "right"))
        return np.asarray(self._weights[np.searchsorted(self._keys, keys, "right") - 1])


class Circle:
    """Everyone's contacts in one channel."""

    def __init__(self, arcs: Arcs, seen: Floats, adopted_state: int) -> None:
        """`seen` is from when each person counts as an adopter."""
        self._adopted_state = adopted_state
        self._adopters = Tally(arcs._replace(begins=np.maximum(arcs.begins, seen[arcs.viewed])))
        self._all = Tally(arcs)

    def changes(self) -> list[tuple[Integers, Floats]]:
        return [self._adopters.changes(), self._all.changes()]

    def value(self, leaf: Node, people: Integers, times: Floats, more_adopters: Floats) -> Floats:
        everyone = self._all.at(people, times)
        adopters = np.clip(self._adopters.at(people, times) + more_adopters, 0, everyone)
        count = in_states(leaf.value.states, self._adopted_state, adopters, everyone)
        if leaf.op == "contacts":
            return count
        return np.asarray(np.divide(count, everyone, np.zeros(len(count)), where=everyone > 0))


def in_states(
    states: Sequence[int], adopted_state: int, adopters: Floats, everyone: Floats
) -> Floats:
    """How many are in one of the two states, or in either."""
    if len(states) > 1:
        return everyone
    return adopters if adopted_state in states else everyone - adopters

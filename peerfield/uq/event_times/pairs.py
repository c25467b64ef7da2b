"""Contacts who adopt in the same period, of whom only the first can have swayed the other.

With the others adopting in the middle of their periods, each of the two would be credited to the
other, and influence overstated in proportion to the period's length. So the pair's two chances are
replaced by the mean over its two orders, which needs each one's chance with the other before them
and after them. What is left out is of second order in the length.
"""

from collections.abc import Mapping

import numpy as np

from peerfield.model.scope import Channel
from peerfield.support.arrays import Floats, Integers
from peerfield.uq.event_times.contacts import Arcs, Tally
from peerfield.uq.event_times.history import History

MOST_PAIRS = 200_000
"""So many arise only in large groups, where no one contact matters. None is then put in order."""

CASES = 4
"""Of each pair: the first one leads, the second follows, the first follows, the second leads."""


class Pairs:
    """Its arrays have an entry for each case of each pair."""

    def __init__(self, history: History, arcs: Mapping[Channel, Arcs]) -> None:
        self._history = history
        self._size = len(history.adopted)
        within = {channel: self._within_a_period(own) for channel, own in arcs.items()}
        keys = [np.empty(0, np.int64), *map(self._pair_keys, within.values())]
        pairs = np.unique(np.concatenate(keys))
        self.are_too_many = len(pairs) > MOST_PAIRS
        first, second = np.divmod(pairs[:0] if self.are_too_many else pairs, self._size)
        self.people: Integers = np.column_stack([first, second, first, second]).ravel()
        self._others = np.column_stack([second, first, second, first]).ravel()
        self._follows = np.tile([0, 1, 1, 0], len(first))
        self._ties = np.unique(self.people * self._size + self._others)
        self._weights = {channel: self._tally(own) for channel, own in within.items()}

    def _within_a_period(self, arcs: Arcs) -> Arcs:
        history = self._history
        times = np.where(history.events & (history.period > 0), history.adopted, np.nan)
        together = times[arcs.viewers] == times[arcs.viewed]
        return Arcs._make(column[together] for column in arcs)

    def _pair_keys(self, arcs: Arcs) -> Integers:
        first = np.minimum(arcs.viewers, arcs.viewed)
        return np.asarray(first * self._size + np.maximum(arcs.viewers, arcs.viewed))

    def _tie(self, viewers: Integers, viewed: Integers) -> Integers:
        return np.searchsorted(self._ties, viewers * self._size + viewed)

    def _tally(self, arcs: Arcs) -> Tally:
        return Tally(arcs._replace(viewers=self._tie(arcs.viewers, arcs.viewed)))

    def more_adopters(self, channel: Channel, cases: Integers, times: Floats) -> Floats:
        """The weight that each case adds to the adopters whom its person sees at these times."""
        others = self._others[cases]
        weights = self._weights[channel].at(self._tie(self.people[cases], others), times)
        return np.asarray(weights * (self._follows[cases] - (self._history.seen[others] <= times)))

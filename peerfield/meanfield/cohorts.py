"""The classes of people that `ode` keeps apart: by attributes, and by having contacts at all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node, leaves
from peerfield.meanfield.classes import given_states
from peerfield.meanfield.vacancies import admit
from peerfield.model.process import LOCAL, Process
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import listing

Layer = tuple[str | None, str | None]
"""A kind of group and a role in it, or neither for the network's ties."""

_FEWEST_CLASSES = 64
_COARSER = 0.8  # The factor on the number of bins, until the classes are few enough.


class Cohorts:
    """People who are alike in all that the rates can tell, apart from their contacts' states.

    Their unknowns are the people of each class in each state, and then its vacant places.
    """

    def __init__(self, process: Process, network: Network, rates: Sequence[Node]) -> None:
        self.attributes = [node.value for node in leaves(rates, "attribute")]
        self.layers = list(dict.fromkeys(node.value.layer for node in leaves(rates, *LOCAL)))
        self._state_count = len(process.states)
        values = [network.attributes[name] for name in self.attributes]
        flags = [flag for layer in self.layers for flag in _looks_and_is_seen(network, layer)]
        room = limits.CLASS_EQUATIONS_DISCRETE if process.step else limits.CLASS_EQUATIONS
        most = max(room // (self._state_count + 1), _FEWEST_CLASSES)
        self.member, self.merged = _classify(network.size, values, flags, most)
        """Each founder's class, and whether any class holds unequal attributes."""

        counts = np.bincount(self.member)
        table = np.column_stack([_by_class(column, self.member) for column in (*values, *flags)])
        self.table, copied = self._with_copies(table)
        """By class: the attributes, then for each layer whether it looks and whether it is seen."""
        self.count = len(self.table)
        self.founders = np.bincount(self.member, minlength=self.count) / network.size
        self.copies = np.bincount(copied, counts, self.count) / network.size
        """The share of each class among newcomers who replace nobody."""

        self._dealt = np.tile(self.founders[:, None], self._state_count)
        if (states := given_states(network, process)) is not None:
            found = self._census(self.member, states)[:, :-1]
            occupied = found.any(axis=0)
            self._dealt[:, occupied] = found[:, occupied] / found[:, occupied].sum(axis=0)

    @classmethod
    def of(cls, process: Process, network: Network | None) -> "Cohorts | None":
        """None if everyone is alike, so that the homogeneous equations serve."""
        rates = process.rates_among(network)
        if network is None or not leaves(rates, "attribute", *LOCAL):
            return None
        cohorts = cls(process, network, rates)
        return cohorts if cohorts.count > 1 or cohorts.attributes else None

    def _with_copies(self, table: Floats) -> tuple[Floats, Integers]:
        """Add classes for founders' copies, who are in no group. Also gives each class's copy."""
        in_group = [group is not None for group, _ in self.layers for _ in range(2)]
        if not any(in_group):
            return table, np.arange(len(table))
        copies = np.where([False] * len(self.attributes) + in_group, 0.0, table)
        rows = [tuple(row) for row in table]
        number = {row: index for index, row in enumerate(rows)}
        for row in map(tuple, copies):
            if row not in number:
                number[row] = len(rows)
                rows.append(row)
        return np.array(rows), np.array([number[tuple(row)] for row in copies])

    def _census(self, member: Integers, states: Integers) -> Floats:
        width = self._state_count + 1
        counts = np.bincount(member * width + states, minlength=self.count * width)
        return counts.reshape(self.count, width).astype(float)

    def cautions(self, level: str) -> list[str]:
        if not self.merged:
            return []
        return [
            f"The level {level} approximates personal attributes: it merges nearby values of "
            f"{listing(self.attributes)} into {self.count:,} classes, which can move a tipping "
            "point. The level agents holds this."
        ]

    def unknowns(self, sizes: Floats) -> Floats:
        """For each row of initial sizes."""
        places = np.zeros((len(sizes), self.count, self._state_count + 1))
        places[..., :-1] = sizes[:, None] * self._dealt
        return places.reshape(len(sizes), -1)

    def shift(self, own: Floats, source: int | None, target: int | None, amount: float) -> None:
        """Move random people between states, or with None in or out."""
        places = own.reshape(self.count, -1)
        if source is None:
            movers = admit(amount, places[:, -1], self.copies)
        else:
            movers = places[:, source] * min(amount / (places[:, source].sum() or 1), 1)
            places[:, source] -= movers
        places[:, -1 if target is None else target] += movers

    def recall(self, memory: Mapping[str, Any]) -> Floats | None:
        """Persons by class and state, and vacant places, if the level before says who is where.

        `memory["people"]()` gives the state of each place, founders first and with the number of
        states for a vacant one, and each attribute's value in each place.
        """
        if "people" not in memory:
            return None
        states, attributes = memory["people"]()
        founders = len(self.member)
        if len(states) < founders:
            return None
        places = self._census(self.member, states[:founders])
        later = states[founders:]
        if not len(later):
            return places
        # Of later places only the attributes are known. Copies with those share them out.
        values = np.array([attributes[name][founders:] for name in self.attributes])
        return places + self._spread(values.reshape(-1, len(later)).T, later)

    def _spread(self, values: Floats, states: Integers) -> Floats:
        from scipy.spatial import KDTree

        width = self._state_count + 1
        if not self.attributes:
            return np.outer(self.copies, np.bincount(states, minlength=width))
        able = np.flatnonzero(self.copies)
        kinds, kind = np.unique(self.table[able, : values.shape[1]], axis=0, return_inverse=True)
        spread = np.where(kinds.std(axis=0) > 0, kinds.std(axis=0), 1)
        nearest = KDTree(kinds / spread).query(values / spread)[1]
        found = np.bincount(nearest * width + states, minlength=len(kinds) * width)
        within = self.copies[able] / np.bincount(kind, self.copies[able])[kind]
        places = np.zeros((self.count, width))
        places[able] = within[:, None] * found.reshape(-1, width)[kind]
        return places


def _looks_and_is_seen(network: Network, layer: Layer) -> tuple[Any, Any]:
    """Who has any contact in this layer, and who is anyone's contact."""
    group, role = layer
    if group is None:
        return network.degrees > 0, network.audience.degrees > 0
    grouping = network.grouping(group)
    return grouping.degrees(role) > 0, grouping.holders(role) & (grouping.degrees(None) > 0)


def _by_class(values: Any, member: Integers) -> Floats:
    """The mean in each class; exactly their common value where all its members agree."""
    base = np.empty(member.max() + 1)
    base[member] = values
    return np.asarray(base + np.bincount(member, values - base[member]) / np.bincount(member))


def _classify(
    size: int, values: Sequence[Floats], flags: Sequence[Any], most: int
) -> tuple[Integers, bool]:
    """Each person's class, and whether values had to be merged to keep within `most` classes."""
    distinct = [np.unique(column, return_inverse=True, return_counts=True)[1:] for column in values]
    bins = most
    while True:
        member = np.zeros(size, np.int64)
        for codes in (*flags, *(_binned(counts, bins)[codes] for codes, counts in distinct)):
            if codes.min() < codes.max():
                member = np.unique(member * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
        if member.max() < most or bins == 1:
            return member, any(len(counts) > bins for _, counts in distinct)
        bins = int(bins * _COARSER)


def _binned(counts: Integers, bins: int) -> Integers:
    """The bin of each distinct value. Bins are finest in the tails, where cascades begin."""
    if len(counts) <= bins:
        return np.arange(len(counts))
    below = (counts.cumsum() - counts / 2) / counts.sum()
    return np.asarray(np.arccos(1 - 2 * below) / np.pi * bins).astype(np.int64)

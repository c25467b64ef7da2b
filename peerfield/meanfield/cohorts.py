"""The cohorts that `ode` and `sde` keep apart: by attributes, and by having contacts at all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import Node, leaves
from peerfield.meanfield.neighbourhood import Layer
from peerfield.meanfield.network_statistics import cross_tabulate, given_states
from peerfield.meanfield.vacancies import admit
from peerfield.model.process import LOCAL, Process
from peerfield.support import limits
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.errors import listing

VACANT = -1
"""A cohort's last unknown, after those of the states."""

_FEWEST_COHORTS = 64  # Allowed however many states there are.
_COARSER = 0.8  # The factor on the number of bins, until the cohorts are few enough.


class Cohorts:
    """People who are alike in all that the rates can tell, apart from their contacts' states.

    Their unknowns are the people of each cohort in each state, and then its vacant places.
    """

    member: Integers
    """Each founder's cohort."""
    merged: bool
    """Whether any cohort holds unequal attributes."""
    table: Floats
    """By cohort: the attributes, then for each layer whether it looks and whether it is seen."""
    founders: Floats
    """The share of each cohort at the start."""
    new_places: Floats
    """The share of each cohort among newcomers who replace nobody."""

    def __init__(self, process: Process, network: Network, rates: Sequence[Node]) -> None:
        self.attributes = [node.value for node in leaves(rates, "attribute")]
        self.layers = list(dict.fromkeys(node.value.channel for node in leaves(rates, *LOCAL)))
        self._state_count = len(process.states)
        values = [attribute_values(network, name) for name in self.attributes]
        flags = [flag for layer in self.layers for flag in _looks_and_is_seen(network, layer)]
        equations = limits.COHORT_EQUATIONS_DISCRETE if process.step else limits.COHORT_EQUATIONS
        most = max(equations // (self._state_count + 1), _FEWEST_COHORTS)
        self.member, self.merged = _assign_cohorts(network.size, values, flags, most)

        columns: list[Floats | Flags] = [*values, *flags]
        table = np.column_stack([_cohort_means(column, self.member) for column in columns])
        self.table, ungrouped = self._with_ungrouped(table)
        self.count = len(self.table)
        self.founders = np.bincount(self.member, minlength=self.count) / network.size
        counts = np.bincount(self.member)
        self.new_places = np.bincount(ungrouped, counts, self.count) / network.size
        self._initial_shares = self._shares_of_states(given_states(network, process))

    @classmethod
    def of(cls, process: Process, network: Network | None) -> "Cohorts | None":
        """None if everyone is alike, so that the homogeneous equations serve."""
        rates = process.rates_among(network)
        if network is None or not leaves(rates, "attribute", *LOCAL):
            return None
        cohorts = cls(process, network, rates)
        return cohorts if cohorts.count > 1 or cohorts.attributes else None

    def _with_ungrouped(self, table: Floats) -> tuple[Floats, Integers]:
        """Add cohorts for new places, which are like founders' but in no group.

        Also returns, for each of the founders' cohorts, the cohort that is like it in that way.
        """
        is_of_group = [False] * len(self.attributes)
        for layer in self.layers:
            is_of_group += [layer.group is not None] * 2
        if not any(is_of_group):
            return table, np.arange(len(table))
        ungrouped = [tuple(row) for row in np.where(is_of_group, 0.0, table)]
        rows = [tuple(row) for row in table]
        number = {row: index for index, row in enumerate(rows)}
        for row in ungrouped:
            if row not in number:
                number[row] = len(rows)
                rows.append(row)
        return np.array(rows), np.array([number[row] for row in ungrouped])

    def _shares_of_states(self, states: Integers | None) -> Floats:
        """By cohort and state: the cohort's share of the state. `states` are the founders'."""
        shares = np.tile(self.founders[:, None], self._state_count)
        if states is not None:
            found = self._count_founders(states)[:, :VACANT]
            occupied = found.any(axis=0)
            shares[:, occupied] = found[:, occupied] / found[:, occupied].sum(axis=0)
        return shares

    def _count_founders(self, states: Integers) -> Floats:
        shape = (self.count, self._state_count + 1)
        return cross_tabulate(self.member, states, shape).astype(float)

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
        places[..., :VACANT] = sizes[:, None] * self._initial_shares
        return places.reshape(len(sizes), -1)

    def shift(self, own: Floats, source: int | None, target: int | None, amount: float) -> None:
        """Move random people between states, in the cohorts' `own` unknowns."""
        places = own.reshape(self.count, -1)
        if source is None:
            movers = admit(amount, places[:, VACANT], self.new_places)
        else:
            share = min(amount / (places[:, source].sum() or 1), 1)
            movers = places[:, source] * share
            places[:, source] -= movers
        places[:, VACANT if target is None else target] += movers

    def recall(self, memory: Mapping[str, Any]) -> Floats | None:
        """Persons by cohort and state, and vacant places, if the level before says who is where.

        `memory["people"]()` gives the state of each place, founders first and with the number of
        states for a vacant one, and each attribute's value in each place.
        """
        if "people" not in memory:
            return None
        states, attributes = memory["people"]()
        founders = len(self.member)
        if len(states) < founders:
            return None
        places = self._count_founders(states[:founders])
        later = states[founders:]
        if not len(later):
            return places
        values = np.array([attributes[name][founders:] for name in self.attributes])
        return places + self._count_new_places(values.reshape(-1, len(later)).T, later)

    def _count_new_places(self, values: Floats, states: Integers) -> Floats:
        """Only their attributes are known, so the cohorts nearest in those share them out."""
        from scipy.spatial import KDTree

        width = self._state_count + 1
        if not self.attributes:
            return np.outer(self.new_places, np.bincount(states, minlength=width))
        eligible = np.flatnonzero(self.new_places)
        attributes = self.table[eligible, : values.shape[1]]
        profiles, profile_of = np.unique(attributes, axis=0, return_inverse=True)
        deviations = profiles.std(axis=0)
        scale = np.where(deviations > 0, deviations, 1)
        _, nearest = KDTree(profiles / scale).query(values / scale)
        found = cross_tabulate(nearest, states, (len(profiles), width))
        weights = self.new_places[eligible]
        share_of_profile = weights / np.bincount(profile_of, weights)[profile_of]
        places = np.zeros((self.count, width))
        places[eligible] = share_of_profile[:, None] * found[profile_of]
        return places


def _looks_and_is_seen(network: Network, layer: Layer) -> tuple[Flags, Flags]:
    """Who has any contact in this layer, and who is anyone's contact."""
    group, role, _ = layer
    if group is None:
        return network.degrees > 0, network.audience.degrees > 0
    grouping = network.grouping(group)
    return grouping.degrees(role) > 0, grouping.holders(role) & (grouping.degrees(None) > 0)


def _cohort_means(values: Floats | Flags, member: Integers) -> Floats:
    """The mean in each cohort; exactly their common value where all its members agree."""
    base = np.empty(member.max() + 1)
    base[member] = values
    return np.asarray(base + np.bincount(member, values - base[member]) / np.bincount(member))


def _assign_cohorts(
    size: int, values: Sequence[Floats], flags: Sequence[Flags], most: int
) -> tuple[Integers, bool]:
    """Each person's cohort, and whether values had to be merged to keep within `most` cohorts."""
    distinct = [np.unique(column, return_inverse=True, return_counts=True) for column in values]
    bins = most
    while True:
        binned = [_binned(counts, bins)[rank] for _, rank, counts in distinct]
        member = _number_combinations(size, [*flags, *binned])
        if member.max() < most or bins == 1:
            merged = any(len(counts) > bins for _, _, counts in distinct)
            return member, merged
        bins = int(bins * _COARSER)


def _number_combinations(size: int, columns: Sequence[Integers | Flags]) -> Integers:
    """Numbers from 0, which two people share if they agree in every column."""
    numbers: Integers = np.zeros(size, np.int64)
    for codes in columns:
        if codes.min() < codes.max():
            combined = numbers * (int(codes.max()) + 1) + codes
            _, numbers = np.unique(combined, return_inverse=True)
    return numbers


def _binned(counts: Integers, bins: int) -> Integers:
    """The bin of each distinct value. Bins are finest in the tails, where cascades begin."""
    if len(counts) <= bins:
        return np.arange(len(counts))
    below = (counts.cumsum() - counts / 2) / counts.sum()
    return np.asarray(np.arccos(1 - 2 * below) / np.pi * bins).astype(np.int64)

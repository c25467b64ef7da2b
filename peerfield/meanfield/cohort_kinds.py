"""The *kinds* of person in a table of people or a network: by attributes, and by their contacts."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LITERALS, Node, Program, containing, leaf, leaves, walk
from peerfield.meanfield.neighbourhood import ties_in
from peerfield.meanfield.network_statistics import cross_tabulate
from peerfield.model.process import LOCAL
from peerfield.model.scope import Centrality, Channel
from peerfield.support.arrays import Flags, Floats, Integers

_COARSER = 0.8  # The factor on the number of bins, until the kinds are few enough.
_PROFILES = 1024  # Allowed, or else so many for each kind.
_PROFILES_A_KIND = 32


class Profiles(NamedTuple):
    """The people of each kind, split further by some expressions. They are in order of kind."""

    kind: Integers
    share: Floats
    """Of its kind."""
    values: dict[Node, Floats]
    merged: bool

    def by_kind(self, amounts: Floats, axis: int) -> Floats:
        """The sums of amounts that are by profile."""
        firsts = np.flatnonzero(np.diff(self.kind, prepend=-1))
        return np.add.reduceat(amounts, firsts, axis=axis)


class Kinds:
    """People who are alike in all that the rates can tell, but for drawn attributes and contacts'
    states. Without a network, there is one kind.
    """

    member: Integers
    """Each founder's kind."""
    merged: bool
    """Whether any kind holds unequal attributes."""
    blurred: bool
    """Whether `split` had to merge values."""
    table: Floats
    """By kind: the attributes, then for each layer whether it looks and whether it is seen. In a
    layer that `goes_by_degree`, those two are how many it looks to, and how many see it."""
    founders: Floats
    """The share of each kind at the start."""
    new_places: Floats
    """The share of each kind among newcomers who replace nobody."""

    def __init__(
        self, network: Network | None, rates: Sequence[Node], drawn: Sequence[str], most: int
    ) -> None:
        self._network = network
        self._size = 1 if network is None else network.size
        self._drawn = drawn
        named = [node.value for node in leaves(rates, "attribute")]
        self.attributes = [name for name in named if name not in drawn]
        self.layers = list(dict.fromkeys(node.value.channel for node in leaves(rates, *LOCAL)))
        self._parts = [leaf("attribute", name) for name in self.attributes]
        values = [self._values_of(part) for part in self._parts]
        degrees = {layer: self._looks_and_is_seen(layer) for layer in self.layers}
        flags = [counts > 0 for layer in self.layers for counts in degrees[layer]]
        counted = [one for layer in filter(self.goes_by_degree, degrees) for one in degrees[layer]]
        self.member, self.merged = _assign_kinds(self._size, [*values, *counted], flags, most)
        self.blurred = False

        columns = [_kind_means(column, self.member) for column in values]
        for layer, (looks, seen) in degrees.items():
            if self.goes_by_degree(layer):
                columns.append(_nearest(_kind_means(looks, self.member), np.unique(looks)))
                columns.append(_kind_means(seen, self.member))
            else:
                columns += [_kind_means(counts > 0, self.member) for counts in (looks, seen)]
        self._width = len(columns)
        self._tabulate(np.column_stack([np.empty((self.member.max() + 1, 0)), *columns]))

    def goes_by_degree(self, layer: Channel) -> bool:
        """A rate that uses a centrality would be far out if its people all had the mean degree."""
        return layer.group is None and any(map(Centrality.named, self.attributes))

    def split(self, expressions: Sequence[Node], most: int) -> None:
        """Keep apart those whom the expressions tell apart, and leave everyone's rates alone."""
        parts = [
            part for part in self.parts_of(expressions) if self.merged or part not in self._parts
        ]
        if not parts:
            return
        values = [self._values_of(part) for part in parts]
        member, merged = _assign_kinds(self._size, values, [self.member], most)
        parent = np.empty(member.max() + 1, np.int64)
        parent[member] = self.member
        means = [_kind_means(column, member) for column in values]
        self.member = member
        self.blurred |= merged
        self._parts += parts
        self._tabulate(np.column_stack([self._rows[parent], *means]))

    def parts_of(self, expressions: Sequence[Node]) -> list[Node]:
        """The largest parts that depend on the table of people alone."""

        def is_given(node: Node) -> bool:
            return node.op == "attribute" and node.value not in self._drawn

        def is_other(node: Node) -> bool:
            return not node.args and node.op not in LITERALS and not is_given(node)

        pure = containing(expressions, is_given) - containing(expressions, is_other)
        return [node for node in walk(expressions, stop=pure.__contains__) if node in pure]

    def profiles(self, expressions: Sequence[Node], with_cells: bool) -> Profiles:
        """With the values of their `parts_of`. To be combined `with_cells`, some may be merged."""
        # A kind of new places that has no founders is made up as the kinds that it is like.
        liked = self._ungrouped[self.member]
        lent = np.flatnonzero(liked > self.member.max())
        person = np.r_[np.arange(self._size), lent]
        kind = np.r_[self.member, liked[lent]]
        values = {part: self._values_of(part)[person] for part in self.parts_of(expressions)}
        allowed = max(_PROFILES, _PROFILES_A_KIND * self.count) if with_cells else len(person)
        profile, merged = _assign_kinds(len(person), list(values.values()), [kind], allowed)
        kind_of = np.empty(profile.max() + 1, np.int64)
        kind_of[profile] = kind
        share = np.bincount(profile) / np.bincount(kind)[kind_of]
        means = {part: _kind_means(column, profile) for part, column in values.items()}
        return Profiles(kind_of, share, means, merged)

    @property
    def names(self) -> list[str]:
        """Of all the attributes that it goes by."""
        return [node.value for node in leaves(self._parts, "attribute")]

    def _values_of(self, part: Node) -> Floats:
        assert self._network is not None
        value_of = partial(attribute_values, self._network)
        return _evaluate(
            part, {one.value: value_of(one.value) for one in leaves([part], "attribute")}
        )

    def _looks_and_is_seen(self, layer: Channel) -> tuple[Floats, Floats]:
        """How many contacts each has in this layer, and of how many each is a contact."""
        assert self._network is not None
        if layer.group is None:
            ties = ties_in(self._network, layer.layer)
            return ties.degrees.astype(float), ties.audience.degrees.astype(float)
        grouping = self._network.grouping(layer.group)
        seen = grouping.holders(layer.role) * grouping.degrees(None)
        return grouping.degrees(layer.role).astype(float), seen.astype(float)

    def _tabulate(self, rows: Floats) -> None:
        """`rows` are the founders' kinds: the columns of `table`, and then those of each split."""
        self._rows, self._ungrouped = self._with_ungrouped(rows)
        self.table = self._rows[:, : self._width]
        self.count = len(self.table)
        self.founders = np.bincount(self.member, minlength=self.count) / self._size
        counts = np.bincount(self.member)
        self.new_places = np.bincount(self._ungrouped, counts, self.count) / self._size

    def _with_ungrouped(self, table: Floats) -> tuple[Floats, Integers]:
        """Add kinds for new places, which are like founders' but in no group.

        Also returns, for each of the founders' kinds, the kind that is like it in that way.
        """
        is_of_group = [False] * len(self.attributes)
        for layer in self.layers:
            is_of_group += [layer.group is not None] * 2
        if not any(is_of_group):
            return table, np.arange(len(table))
        is_of_group += [False] * (table.shape[1] - self._width)
        ungrouped = [tuple(row) for row in np.where(is_of_group, 0.0, table)]
        rows = [tuple(row) for row in table]
        number = {row: index for index, row in enumerate(rows)}
        for row in ungrouped:
            if row not in number:
                number[row] = len(rows)
                rows.append(row)
        return np.array(rows), np.array([number[row] for row in ungrouped])

    def count_places(
        self, codes: Integers, width: int, attributes: Mapping[str, Floats]
    ) -> Floats | None:
        """By kind, how many places have each code below `width`. The founders' come first.

        None if there are too few for these to be the same people.
        """
        founders = 0 if self._network is None else self._size
        if len(codes) < founders:
            return None
        places = cross_tabulate(self.member[:founders], codes[:founders], (self.count, width))
        if len(codes) == founders:
            return places.astype(float)
        later = {name: values[founders:] for name, values in attributes.items()}
        return places + self._count_new_places(codes[founders:], width, later)

    def _count_new_places(
        self, codes: Integers, width: int, attributes: Mapping[str, Floats]
    ) -> Floats:
        """Only their attributes are known, so the kinds nearest in those share them out."""
        from scipy.spatial import KDTree

        columns = [*range(len(self.attributes)), *range(self._width, self._rows.shape[1])]
        known = {
            column: _evaluate(part, attributes)
            for column, part in zip(columns, self._parts, strict=True)
            if all(node.value in attributes for node in leaves([part], "attribute"))
        }
        if not known:
            return np.outer(self.new_places, np.bincount(codes, minlength=width))
        eligible = np.flatnonzero(self.new_places)
        rows = self._rows[eligible][:, list(known)]
        distinct, number = np.unique(rows, axis=0, return_inverse=True)
        deviations = distinct.std(axis=0)
        scale = np.where(deviations > 0, deviations, 1)
        _, nearest = KDTree(distinct / scale).query(np.column_stack(list(known.values())) / scale)
        found = cross_tabulate(nearest, codes, (len(distinct), width))
        weights = self.new_places[eligible]
        share_of_row = weights / np.bincount(number, weights)[number]
        places = np.zeros((self.count, width))
        places[eligible] = share_of_row[:, None] * found[number]
        return places


def _evaluate(part: Node, attributes: Mapping[str, Floats]) -> Floats:
    program = Program([part])
    values = {node: attributes[node.value] for node in program.inputs}
    return np.asarray(program.on_arrays(values)[0], float)


def _nearest(values: Floats, allowed: Floats) -> Floats:
    """For each value, the nearest of some rising numbers."""
    return allowed[np.searchsorted((allowed[1:] + allowed[:-1]) / 2, values)]


def _kind_means(values: Floats | Flags, member: Integers) -> Floats:
    """The mean in each kind; exactly their common value where all its members agree."""
    base = np.empty(member.max() + 1)
    base[member] = values
    gaps = np.zeros(len(member))
    np.subtract(values, base[member], out=gaps, where=values != base[member])  # One may be inf.
    return np.asarray(base + np.bincount(member, gaps) / np.bincount(member))


def _assign_kinds(
    size: int, values: Sequence[Floats], flags: Sequence[Flags | Integers], most: int
) -> tuple[Integers, bool]:
    """Each person's kind, and whether values had to be merged to keep within `most` kinds."""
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

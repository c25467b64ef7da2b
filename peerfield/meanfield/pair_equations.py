"""The equations of the compact pairwise model (House and Keeling 2011), for any transitions.

The closure draws a person's contacts independently, by the pairs of that person's state. With
triangles, it corrects for the ties among those contacts in the manner of Keeling (1999).
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from peerfield.expressions.tree import ZERO, Node, add_up, apply, leaves, ratio, rewrite
from peerfield.meanfield.equations import Equations, balance, of_unknowns, unknown
from peerfield.meanfield.neighbourhood import Degrees, is_linear, neighbourhood_mean
from peerfield.meanfield.vacancies import Turnover, intake
from peerfield.model.process import LOCAL, Process

Nodes = NDArray[np.object_]
_Entry = TypeVar("_Entry", bound=np.generic)

CLUSTERING = -1
"""The last unknown."""


class PairLayout(NamedTuple):
    """Where the unknowns lie, given how many there are of these three."""

    traced: int
    states: int
    classes: int

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.traced + (self.states + 1) * self.classes + self.states**2 + 1

    def split(
        self, vector: NDArray[_Entry]
    ) -> tuple[NDArray[_Entry], NDArray[_Entry], NDArray[_Entry]]:
        """Views of the people by state and class, of the pairs, and of the vacant places.

        Pairs are half-edges, by their owner's state and the other end's. So a tie counts twice.
        """
        pairs_at = self.traced + self.states * self.classes
        vacant_at = pairs_at + self.states**2
        people = vector[self.traced : pairs_at].reshape(self.states, self.classes)
        pairs = vector[pairs_at:vacant_at].reshape(self.states, self.states)
        return people, pairs, vector[vacant_at:CLUSTERING]


class Transfer(NamedTuple):
    """Who makes one transition in a unit of time."""

    people: Nodes
    """By degree class."""
    half_edges: Nodes
    """Theirs, by the state at the other end."""


class PairEquations:
    """A derivation, which adds up what each transition does to each unknown."""

    equations: Equations
    transfers: dict[int, Transfer]
    """By transition."""

    def __init__(
        self,
        process: Process,
        rates: Sequence[Node],
        classes: Degrees,
        layout: PairLayout,
        *,
        clustered: bool,
    ) -> None:
        self._process = process
        self._rates = of_unknowns(rates, len(process.states))
        self._degrees: list[int] = classes.values.tolist()
        self._shares: list[float] = classes.shares.tolist()
        unknowns = np.array([apply("max", 0, unknown(i)) for i in range(layout.size)], object)
        self._people, self._pairs, self._vacant = layout.split(unknowns)
        self._closure = _Closure(self._pairs, unknowns[CLUSTERING] if clustered else None)
        slopes = np.full(layout.size, ZERO, object)
        self._people_slopes, self._pair_slopes, self._vacant_slopes = layout.split(slopes)
        self._mean_rates = list(self._rates)
        self._half_edges_cut = ZERO
        self.transfers = {}

        self._take_from_sources()
        self._take_in_newcomers()
        self._add_to_targets()
        # A triangle needs all three of its ties.
        share_cut = ratio(self._half_edges_cut, self._closure.all_half_edges)
        slopes[CLUSTERING] = -3 * unknowns[CLUSTERING] * share_cut
        traced = balance(process, self._mean_rates)
        derivatives = (*traced.derivatives, *slopes[len(traced.derivatives) :])
        self.equations = Equations(derivatives, traced.rates)

    def _take_from_sources(self) -> None:
        for index, move in enumerate(self._process.moves):
            if move.source is None:
                continue
            rate = self._rates[index]
            people = self._people[move.source]
            transfer = self._closure.transfer(rate, move.source, people, self._degrees)
            self.transfers[index] = transfer
            if leaves([rate], *LOCAL):
                self._mean_rates[index] = ratio(add_up(transfer.people), add_up(people))
            self._people_slopes[move.source] -= transfer.people
            self._add_pairs(move.source, -transfer.half_edges)
            if move.target is None:
                self._vacate(transfer)

    def _vacate(self, leavers: Transfer) -> None:
        """The half-edges that leavers set free join each other at random."""
        self._vacant_slopes += leavers.people
        freed = add_up(leavers.half_edges)
        shares = np.array([ratio(part, freed) for part in leavers.half_edges], object)
        self._pair_slopes += np.outer(leavers.half_edges, shares)
        self._half_edges_cut += 2 * freed

    def _take_in_newcomers(self) -> None:
        """Newcomers cut random ties, and join both ends."""
        arrivals = [index for index, move in enumerate(self._process.moves) if move.source is None]
        mix = self._place_newcomers(add_up(self._rates[index] for index in arrivals))
        mean_degree = add_up(mix * self._degrees)
        for index in arrivals:
            rate = self._rates[index]
            share_cut = ratio(rate * mean_degree, self._closure.all_half_edges)
            half_edges = _times(self._closure.half_edges, share_cut)
            self.transfers[index] = Transfer(_times(mix, rate), half_edges)
            self._pair_slopes -= _times(self._pairs, share_cut)
            self._half_edges_cut += rate * mean_degree

    def _place_newcomers(self, arriving: Node) -> Nodes:
        """The share of newcomers in each class. So far, the vacant places' slopes hold leavers."""
        has_one_class = len(self._vacant) == 1
        if has_one_class:  # All places are alike, so the vacant ones need no following.
            self._vacant_slopes[:] = ZERO
        if has_one_class or arriving is ZERO:
            return np.array(self._shares, object)
        leaving = self._vacant_slopes
        everyone = add_up(self._people.ravel())
        turnover = Turnover(arriving, add_up(leaving), add_up(self._vacant), everyone)
        rule = intake(turnover, step=None)
        refilled = _times(self._vacant, rule.per_vacancy) + _times(leaving, rule.per_leaver)
        self._vacant_slopes -= refilled
        mix = []
        for places, share in zip(refilled, self._shares, strict=True):
            newcomers = places + rule.new_places * share
            mix.append(apply("if", arriving, newcomers / arriving, share))
        return np.array(mix, object)

    def _add_to_targets(self) -> None:
        for index, transfer in self.transfers.items():
            target = self._process.moves[index].target
            if target is not None:
                self._people_slopes[target] += transfer.people
                self._add_pairs(target, transfer.half_edges)

    def _add_pairs(self, state: int, half_edges: Nodes) -> None:
        self._pair_slopes[state, :] += half_edges
        self._pair_slopes[:, state] += half_edges


def _times(nodes: Nodes, factor: Node) -> Nodes:
    return np.asarray(nodes * np.array(factor, object))


class _Closure:
    def __init__(self, pairs: Nodes, clustering: Node | None) -> None:
        self._pairs = pairs
        self._clustering = clustering
        self.half_edges = np.array([add_up(row) for row in pairs], object)
        """By their owner's state."""
        self.all_half_edges = add_up(self.half_edges)
        self._chances = [
            [ratio(pair, total) for pair in row]
            for row, total in zip(pairs, self.half_edges, strict=True)
        ]
        """By a person's state, the chance that a contact is in each state."""

    def _chances_of_others(self, own: int, known: int) -> list[Node]:
        """The states of a person's other contacts, who through triangles may know the known one."""
        chances = self._chances[own]
        if self._clustering is None:
            return chances
        weights = [
            chance * ratio(pair, total)
            for chance, pair, total in zip(
                chances, self._pairs[known], self.half_edges, strict=True
            )
        ]
        whole = add_up(weights)
        return [
            chance + self._clustering * apply("if", whole, weight / whole - chance, 0)
            for chance, weight in zip(chances, weights, strict=True)
        ]

    def transfer(self, rate: Node, own: int, people: Nodes, degrees: list[int]) -> Transfer:
        """Of a transition out of the state `own`, which holds these people by class."""
        if not leaves([rate], *LOCAL):
            return Transfer(_times(people, rate), _times(self._pairs[own], rate))
        chances = self._chances[own]
        classes = list(zip(people, degrees, strict=True))
        movers = [size * _expected(rate, degree, chances) for size, degree in classes]
        half_edges = []
        for known, chance in enumerate(chances):
            others = self._chances_of_others(own, known)
            by_class = [
                size * degree * _expected(rate, degree, others, known)
                for size, degree in classes
                if degree
            ]
            half_edges.append(chance * add_up(by_class))
        if self._clustering is not None:
            # The movers take exactly their own half-edges along, whatever the correction says.
            owned = add_up(flow * degree for flow, degree in zip(movers, degrees, strict=True))
            scale = ratio(owned, add_up(half_edges))
            half_edges = [part * scale for part in half_edges]
        return Transfer(np.array(movers, object), np.array(half_edges, object))


def _expected(rate: Node, degree: int, chances: list[Node], known: int | None = None) -> Node:
    """The mean rate at this degree, perhaps given that one contact is in the state `known`."""
    drawn = degree if known is None else degree - 1
    linear = is_linear(rate)

    def chance(states: tuple[int, ...]) -> Node:
        return add_up(chances[state] for state in states)

    def with_known(node: Node) -> Node | None:
        if node.op not in LOCAL:
            return None
        states = node.value.states
        count = drawn * chance(states) if linear else Node("contacts", (), node.value)
        if known in states:
            count = count + 1
        return count / max(degree, 1) if node.op == "peers" else count

    given = rewrite([rate], with_known)[0]
    if linear:
        return given
    one_degree = Degrees(np.array([drawn]), shares=np.ones(1), weight=1.0)
    return neighbourhood_mean(given, one_degree, chance, len(chances))

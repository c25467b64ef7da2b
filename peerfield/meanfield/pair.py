"""The level `pair`: the compact pairwise model (House and Keeling 2011), for any model file.

Beyond the sizes it follows people by state and degree class, arcs by the states at both ends,
the vacant places by class, and the clustering. A person's contacts are drawn independently, by the
arcs from that person's state.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from peerfield.core.features import Support
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import ZERO, Node, add_up, apply, leaves, ratio, rewrite
from peerfield.meanfield import support
from peerfield.meanfield.classes import census, clustering, degree_classes, given_states
from peerfield.meanfield.equations import Equations, balance, of_unknowns, unknown
from peerfield.meanfield.neighbourhood import Degrees, is_linear, neighbourhood_mean
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.vacancies import admit, intake
from peerfield.model.process import LOCAL
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_NO_CLUSTERING = 0.002  # A random graph's few triangles are not worth the correction's cost.


class Transfer(NamedTuple):
    """Who makes one transition in a unit of time."""

    people: Any
    """By degree class."""
    ends: Any
    """Their ties, by the state at the other end."""


class PairSimulator(OdeSimulator):
    name = "pair"
    support: ClassVar[Mapping[str, Support]] = support.PAIR
    network: Network

    def _sort_people(self) -> None:
        if len(self.model.states) > limits.PAIR_STATES:
            raise PeerfieldError(
                f"the level pair holds at most {limits.PAIR_STATES} states. Use ode or agents."
            )
        self.classes = degree_classes(self.network)[0]
        self.clustering = clustering(self.network)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        count = len(self.process.states)
        return self.observer.traced + (count + 1) * len(self.classes.values) + count**2 + 1

    def parts(self, vector: Any) -> tuple[Any, Any, Any]:
        """Views of the people by state and class, of the arcs, and of the vacant places."""
        count = len(self.process.states)
        people = self.observer.traced
        arcs = people + count * len(self.classes.values)
        vacant = arcs + count**2
        return (
            vector[people:arcs].reshape(count, -1),
            vector[arcs:vacant].reshape(count, count),
            vector[vacant:-1],
        )

    def unknowns(self, sizes: Floats) -> Floats:
        rows, totals = len(sizes), sizes.sum(axis=1, keepdims=True)
        people = sizes[:, :, None] * self.classes.shares
        arcs = (
            self.classes.mean
            * sizes[:, :, None]
            * (sizes / np.where(totals > 0, totals, 1))[:, None]
        )
        if (states := given_states(self.network, self.process)) is not None:
            people, arcs = (
                totals[:, None] * part / self.persons
                for part in census(self.network, states, sizes.shape[1]).values()
            )
        return np.hstack(
            [
                super().unknowns(sizes),
                people.reshape(rows, -1),
                arcs.reshape(rows, -1),
                np.zeros((rows, len(self.classes.values))),
                np.full((rows, 1), self.clustering),
            ]
        )

    def recall(self, vector: Floats, memory: Mapping[str, Any], per_unit: float) -> None:
        """Take up the agents' own counts, so that the correlations between neighbours are kept."""
        if "ties" in memory:
            network, states = memory["ties"]()
            people, arcs, vacant = self.parts(vector)
            found = np.abs(network.degrees[:, None] - self.classes.values).argmin(axis=1)
            people[:] = (
                np.bincount(states * people.shape[1] + found, minlength=people.size).reshape(
                    people.shape
                )
                / per_unit
            )
            arcs[:] = census(network, states, len(arcs))["arcs"] / per_unit
            founders = self.classes.shares * self.persons / per_unit
            vacant[:] = np.maximum(founders - people.sum(axis=0), 0)
            # A tie that waits for a partner puts its owner in another class, but frees no place.
            vacant *= max(founders.sum() - people.sum(), 0) / (vacant.sum() or 1)
            vector[: len(arcs)] = people.sum(axis=1)
            vector[-1] = clustering(network)

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        people, arcs, vacant = self.parts(vector)
        each = np.eye(len(arcs))
        if source is None:
            newcomers = admit(amount, vacant, self.classes.shares)
            people[target] += newcomers
            ends = float(newcomers @ self.classes.values)
            others = arcs.sum(axis=1)
            cut = min(ends / (arcs.sum() or 1), 1) if arcs.any() else 0
            spliced = cut * np.outer(others, each[target])
            arcs[:] = (
                (1 - cut) * arcs
                + spliced
                + spliced.T
                + (ends - cut * others.sum()) * np.outer(each[target], each[target])
            )
        else:
            share = float(min(amount / (vector[source] or 1), 1))
            if target is None:
                vacant += share * people[source]
            change = each + share * np.outer(
                (0 if target is None else each[target]) - each[source], each[source]
            )
            freed = share * change @ arcs[source] if target is None else np.zeros(len(arcs))
            people[:], arcs[:] = (
                change @ people,
                change @ arcs @ change.T + np.outer(freed, freed) / (freed.sum() or 1),
            )
        super().shift(vector, source, target, amount)

    def equations(self) -> Equations:
        return self.derive()[0]

    def derive(self) -> tuple[Equations, dict[int, Transfer]]:
        """The equations, and what each transition contributes to them."""
        process = self.process
        degrees = self.classes.values.tolist()
        held = np.array([apply("max", 0, unknown(index)) for index in range(self.size)], object)
        people, arcs, vacant = self.parts(held)
        closure = _Closure(arcs, held[-1] if self.clustering > _NO_CLUSTERING else None)
        rates = of_unknowns(process.rates_among(self.network), len(process.states))
        change = np.full(self.size, ZERO, object)
        people_change, arcs_change, vacant_change = self.parts(change)

        transfers = {}
        means = list(rates)
        cutting = ZERO
        for index, (source, target, *_) in enumerate(process.moves):
            if source is None:
                continue
            flows, ends = closure.flows(rates[index], source, people[source], degrees)
            transfers[index] = Transfer(flows, ends)
            if leaves([rates[index]], *LOCAL):
                means[index] = ratio(add_up(flows), add_up(people[source]))
            people_change[source] -= flows
            _add_both_ways(arcs_change, source, -ends)
            if target is None:
                vacant_change += flows
                freed = add_up(ends)
                arcs_change += np.outer(ends, [ratio(part, freed) for part in ends])
                cutting += 2 * freed

        arrivals = [index for index, move in enumerate(process.moves) if move.source is None]
        arriving = add_up(rates[index] for index in arrivals)
        mix = self._seat_newcomers(arriving, add_up(people.ravel()), vacant, vacant_change)
        degree = add_up(mix * degrees)
        for index in arrivals:
            split = ratio(rates[index] * degree, closure.all_arcs)
            transfers[index] = Transfer(mix * rates[index], closure.ends * split)
            arcs_change -= arcs * split
            cutting += rates[index] * degree

        for index, (flows, ends) in transfers.items():
            if (target := process.moves[index].target) is not None:
                people_change[target] += flows
                _add_both_ways(arcs_change, target, ends)
        # A triangle needs all three of its ties.
        change[-1] = -3 * held[-1] * ratio(cutting, closure.all_arcs)
        sizes = balance(process, means)
        derivatives = (*sizes.derivatives, *change[len(sizes.derivatives) :])
        return Equations(derivatives, sizes.rates), transfers

    def _seat_newcomers(self, arriving: Node, people: Node, vacant: Any, change: Any) -> Any:
        """The share of newcomers in each class. `change` holds the leavers, and loses those."""
        if len(vacant) == 1:  # All places are alike, so the vacant ones need no following.
            change[:] = ZERO
        if len(vacant) == 1 or arriving is ZERO:
            return np.array(self.classes.shares.tolist(), object)
        rule = intake(arriving, add_up(change), add_up(vacant), people, None)
        refilled = rule.refilled(vacant, change)
        change -= refilled
        return np.array(
            [
                apply("if", arriving, (places + rule.copies * share) / arriving, share)
                for places, share in zip(refilled, self.classes.shares.tolist(), strict=True)
            ],
            object,
        )


def _add_both_ways(arcs: Any, state: int | None, ends: Any) -> None:
    arcs[state, :] += ends
    arcs[:, state] += ends


class _Closure:
    def __init__(self, arcs: Any, clustering: Node | None) -> None:
        self._arcs, self._clustering = arcs, clustering
        self.ends = np.array([add_up(row) for row in arcs], object)
        self.all_arcs = add_up(self.ends)
        self._seen = [
            [ratio(arc, ends) for arc in row] for row, ends in zip(arcs, self.ends, strict=True)
        ]

    def _others(self, own: int, known: int) -> list[Node]:
        """The states of a person's other contacts, who through triangles may know the known one."""
        if self._clustering is None:
            return self._seen[own]
        linked = [
            chance * ratio(arc, ends)
            for chance, arc, ends in zip(self._seen[own], self._arcs[known], self.ends, strict=True)
        ]
        whole = add_up(linked)
        return [
            chance + self._clustering * apply("if", whole, link / whole - chance, 0)
            for chance, link in zip(self._seen[own], linked, strict=True)
        ]

    def flows(self, rate: Node, own: int, people: Any, degrees: list[int]) -> tuple[Any, Any]:
        """Who moves, by class; and how many of their tie ends, by the state at the other end."""
        seen = self._seen[own]
        if not leaves([rate], *LOCAL):
            return people * rate, self._arcs[own] * rate
        flows = np.array(
            [
                size * _expected(rate, degree, seen)
                for size, degree in zip(people, degrees, strict=True)
            ],
            object,
        )
        ends = [
            chance
            * add_up(
                size * degree * _expected(rate, degree, self._others(own, known), known)
                for size, degree in zip(people, degrees, strict=True)
                if degree
            )
            for known, chance in enumerate(seen)
        ]
        # The movers take exactly their own ends along, whatever the correction says.
        scale = (
            1
            if self._clustering is None
            else ratio(
                add_up(flow * degree for flow, degree in zip(flows, degrees, strict=True)),
                add_up(ends),
            )
        )
        return flows, np.array(ends, object) * scale


def _expected(rate: Node, degree: int, chances: list[Node], known: int | None = None) -> Node:
    """The mean rate at this degree, given that one of the contacts is in the state `known`."""
    drawn = degree - (known is not None)

    def chance(states: tuple[int, ...]) -> Node:
        return add_up(chances[state] for state in states)

    def with_known(node: Node) -> Node | None:
        if node.op not in LOCAL:
            return None
        others = (
            drawn * chance(node.value.states)
            if is_linear(rate)
            else Node("contacts", (), node.value)
        )
        return (others + (known in node.value.states)) / (
            max(degree, 1) if node.op == "peers" else 1
        )

    given = rewrite([rate], with_known)[0]
    if is_linear(rate):
        return given
    return neighbourhood_mean(
        given, Degrees(np.array([drawn]), np.ones(1), 1.0), chance, len(chances)
    )

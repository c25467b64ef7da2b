"""The level `pair`: the compact pairwise model (House and Keeling 2011), for any model file.

Beyond the sizes it follows people by state and degree class, arcs by the states at both ends, and
the clustering. A person's contacts are drawn independently, by the arcs from that person's state.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.data.network import Network
from peerfield.meanfield.classes import (
    census,
    clustering,
    degree_classes,
    given_states,
    require_plain,
)
from peerfield.meanfield.equations import Equations, balance, of_unknowns, unknown
from peerfield.meanfield.neighbourhood import Degrees, is_linear, neighbourhood_mean
from peerfield.meanfield.ode import TOLERANCE, OdeSimulator
from peerfield.model.definition import Model
from peerfield.model.expression import ZERO, Node, add_up, apply, leaves, ratio, rewrite
from peerfield.model.process import LOCAL
from peerfield.model.protocols import Floats
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError

_NO_CLUSTERING = 0.002  # A random graph's few triangles are not worth the correction's cost.


class PairSimulator(OdeSimulator):
    def __init__(self, model: Model, network: Network | None, tolerance: float = TOLERANCE) -> None:
        network = require_plain("pair", model.process, network)
        super().__init__(model, network, tolerance, network.size)
        self.classes, self.clustering = degree_classes(network)[0], clustering(network)
        if len(model.states) > limits.PAIR_STATES:
            raise PeerfieldError(
                f"the level pair holds at most {limits.PAIR_STATES} states. Use ode or agents."
            )

    def _parts(self, vector: Any) -> tuple[Any, Any]:
        """Views of the people by state and class, and of the arcs."""
        count, first = len(self.process.states), self.observer.traced
        middle = first + count * len(self.classes.values)
        return vector[first:middle].reshape(count, -1), vector[middle : middle + count**2].reshape(
            count, count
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
                np.full((rows, 1), self.clustering),
            ]
        )

    def recall(self, vector: Floats, memory: Mapping[str, Any], per_unit: float) -> None:
        """Take up the agents' own counts, so that the correlations between neighbours are kept."""
        if "ties" in memory:
            network, states = memory["ties"]()
            people, arcs = self._parts(vector)
            found = np.abs(network.degrees[:, None] - self.classes.values).argmin(axis=1)
            people[:] = (
                np.bincount(states * people.shape[1] + found, minlength=people.size).reshape(
                    people.shape
                )
                / per_unit
            )
            arcs[:] = census(network, states, len(arcs))["arcs"] / per_unit
            vector[: len(arcs)], vector[-1] = people.sum(axis=1), clustering(network)

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        people, arcs = self._parts(vector)
        each = np.eye(len(arcs))
        if source is None:
            people[target] += amount * self.classes.shares
            ends, others = amount * self.classes.mean, arcs.sum(axis=1)
            cut = min(ends / (arcs.sum() or 1), 1) if arcs.any() else 0
            spliced = cut * np.outer(others, each[target])
            arcs[:] = (
                (1 - cut) * arcs
                + spliced
                + spliced.T
                + (ends - cut * others.sum()) * np.outer(each[target], each[target])
            )
        else:
            share = min(amount / (vector[source] or 1), 1)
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
        process, count, degrees = (
            self.process,
            len(self.process.states),
            self.classes.values.tolist(),
        )
        size = self.observer.traced + count * (len(degrees) + count) + 1
        held = np.array([apply("max", 0, unknown(index)) for index in range(size)], object)
        change = np.full(size, ZERO, object)
        (people, arcs), (people_change, arcs_change) = self._parts(held), self._parts(change)
        closure, means, cutting = (
            _Closure(arcs, held[-1] if self.clustering > _NO_CLUSTERING else None),
            [],
            ZERO,
        )
        for move, rate in zip(
            process.moves, of_unknowns(process.rates_among(self.network), count), strict=True
        ):
            if move.source is None:
                ends = rate * self.classes.mean
                people_change[move.target] += [
                    rate * share for share in self.classes.shares.tolist()
                ]
                arcs_change -= arcs * ratio(ends, closure.all_arcs)
                _add_both_ways(
                    arcs_change, move.target, closure.ends * ratio(ends, closure.all_arcs)
                )
                means.append(rate)
                cutting += ends
                continue
            flows, ends_moved = closure.flows(rate, move.source, people[move.source], degrees)
            means.append(
                ratio(add_up(flows), add_up(people[move.source]))
                if leaves([rate], *LOCAL)
                else rate
            )
            people_change[move.source] -= flows
            _add_both_ways(arcs_change, move.source, -ends_moved)
            if move.target is None:
                freed = add_up(ends_moved)
                arcs_change += np.outer(ends_moved, [ratio(ends, freed) for ends in ends_moved])
                cutting += 2 * freed
            else:
                people_change[move.target] += flows
                _add_both_ways(arcs_change, move.target, ends_moved)
        change[-1] = (
            -3 * held[-1] * ratio(cutting, closure.all_arcs)
        )  # A triangle needs all three ties.
        sizes = balance(process, means)
        return Equations((*sizes.derivatives, *change[len(sizes.derivatives) :]), sizes.rates)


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

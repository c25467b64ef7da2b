"""The closure of the pair equations: who makes a transition, and whose contacts they are.

Each of a person's first half-edges leads to a state drawn independently, by the pairs of that
person's stage, or has been dropped. With triangles, that is corrected for the ties among those
contacts in the manner of Keeling (1999). Ties gained by rewiring come on top, in Poisson numbers,
which is the closure of Gross, D'Lima and Blasius (2006).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerfield.expressions.tree import ZERO, Node, add_up, apply, leaf, leaves, ratio, rewrite
from peerfield.meanfield.neighbourhood import Degrees, is_linear, neighbourhood_mean
from peerfield.meanfield.pair_layout import DROPPED, Nodes, PairLayout
from peerfield.model.process import LOCAL


class Transfer(NamedTuple):
    """Who makes one transition in a unit of time."""

    people: Nodes
    """By degree class."""
    half_edges: Nodes
    """Theirs, by the state at the other end: a row of their first ones, and any of those gained."""


class _Contacts(NamedTuple):
    """A person's."""

    drawn: int
    """How many are drawn by `chances`."""
    chances: Sequence[Node]
    gained: Sequence[Node]
    """The mean number of further ones, by their state."""
    known: int | None = None
    """The state of one more."""


def scaled(nodes: Nodes, factor: Node) -> Nodes:
    return np.asarray(nodes * np.array(factor, object))


class Closure:
    def __init__(
        self, layout: PairLayout, pairs: Nodes, degrees: list[int], clustering: Node | None
    ) -> None:
        self._layout = layout
        self._pairs = pairs
        self._degrees = degrees
        self._clustering = clustering
        self.between = layout.by_state(pairs)
        """The pairs by the states at both ends."""
        self.half_edges = np.array([add_up(row[: layout.states]) for row in self.between], object)
        """By their owner's state, without those that were dropped."""
        self.all_half_edges = add_up(self.half_edges)

    def transfer(self, rate: Node, own: int, people: Nodes) -> Transfer:
        """Of a transition out of the stage `own`, which holds these people by class."""
        layout = self._layout
        rows = self._pairs[own :: layout.stages]
        if not leaves([rate], *LOCAL):
            return Transfer(scaled(people, rate), scaled(rows, rate))
        chances = [ratio(pair, add_up(rows[0])) for pair in rows[0]]
        gained = [ZERO] * layout.states
        if layout.gains_ties:
            gained = [ratio(pair, add_up(people)) for pair in rows[1, :DROPPED]]
        classes = list(zip(people, self._degrees, strict=True))
        movers = [
            size * self._expected(rate, _Contacts(degree, chances, gained))
            for size, degree in classes
        ]
        first = []
        for known, chance in enumerate(chances):
            others = self._chances_of_others(chances, known)
            by_class = [
                size * degree * self._expected(rate, _Contacts(degree - 1, others, gained, known))
                for size, degree in classes
                if degree
            ]
            first.append(chance * add_up(by_class))
        if self._clustering is not None or layout.gains_ties:
            # The movers take exactly their own half-edges along, whatever the corrections say.
            owned = add_up(
                flow * degree for flow, degree in zip(movers, self._degrees, strict=True)
            )
            first = [part * ratio(owned, add_up(first)) for part in first]
        half_edges = [first]
        if layout.gains_ties:
            later = [
                mean
                * add_up(
                    size * self._expected(rate, _Contacts(degree, chances, gained, known))
                    for size, degree in classes
                )
                for known, mean in enumerate(gained)
            ]
            half_edges.append([*later, ZERO])
        return Transfer(np.array(movers, object), np.array(half_edges, object))

    def _chances_of_others(self, chances: list[Node], known: int) -> list[Node]:
        """The states of a person's other contacts, who through triangles may know the known one."""
        states = self._layout.states
        if self._clustering is None or known == states:
            return chances
        weights = [
            chances[state] * ratio(self.between[known, state], self.half_edges[state])
            for state in range(states)
        ]
        whole = add_up(weights)
        kept = 1 - add_up(chances[states:])
        corrected = [
            chance + self._clustering * apply("if", whole, kept * weight / whole - chance, 0)
            for chance, weight in zip(chances, weights, strict=False)
        ]
        return [*corrected, *chances[states:]]

    def _expected(self, rate: Node, contacts: _Contacts) -> Node:
        """The mean rate of people with such contacts."""
        if is_linear(rate):
            means = {node: self._mean(node, contacts) for node in leaves([rate], *LOCAL)}
            return rewrite([rate], means.get)[0]
        layout = self._layout
        drawn, chances, _, known = contacts

        def counted(node: Node, states: tuple[int, ...]) -> Node:
            return leaf("contacts", node.value._replace(states=states)) + (known in states)

        def with_known(node: Node) -> Node | None:
            if node.op not in LOCAL:
                return None
            count = counted(node, self._states_of(node))
            if node.op == "contacts":
                return count
            if layout.loses_ties:
                return count / apply("max", counted(node, tuple(range(layout.states))), 1)
            return count / max(drawn + (known is not None), 1)

        def chance(states: tuple[int, ...]) -> Node:
            return add_up(chances[state] for state in states)

        one_degree = Degrees(np.array([drawn]), shares=np.ones(1), weight=1.0)
        return neighbourhood_mean(rewrite([rate], with_known)[0], one_degree, chance, len(chances))

    def _states_of(self, node: Node) -> tuple[int, ...]:
        """Those that a `peers` or `contacts` counts, without their later stages."""
        return tuple(state for state in node.value.states if state < self._layout.states)

    def _mean(self, node: Node, contacts: _Contacts) -> Node:
        """That of a `peers` or a `contacts`."""
        drawn, chances, gained, known = contacts

        def among_unknown(states: Sequence[int]) -> Node:
            first = drawn * add_up(chances[state] for state in states)
            return first + add_up(gained[state] for state in states)

        states = self._states_of(node)
        count = among_unknown(states) + (known in states)
        if node.op == "contacts":
            return count
        if not self._layout.loses_ties:
            return count / max(drawn + (known is not None), 1)
        everyone = range(self._layout.states)
        share = ratio(among_unknown(states), among_unknown(everyone))
        kept = add_up(chances[:DROPPED])
        none_gained = apply("exp", -add_up(gained))
        if known not in everyone:  # Those who have lost every tie have no peers.
            return share * (1 - apply("^", chances[DROPPED], drawn) * none_gained)
        # The mean of 1 / (1 + the unknown contacts), which is exact for a binomial number.
        divisor = (drawn + 1) * kept + add_up(gained)
        any_left = 1 - apply("^", 1 - kept, drawn + 1) * none_gained
        of_known = apply("min", 1, apply("if", divisor, any_left / divisor, 1))
        return (known in states) * of_known + share * (1 - of_known)

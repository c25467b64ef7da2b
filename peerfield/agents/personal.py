"""What both engines work out from people's attributes between events: who is seeded, who is in a
subgroup, and whom a lever reaches.

People come as *columns*: for each leaf `attribute` or `rank`, an array with everyone's value.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from peerfield.core.features import Usage
from peerfield.expressions.tree import LeafValues, Node, Program, leaf, leaves, rewrite
from peerfield.model.network_facts import has_attribute
from peerfield.model.scope import Centrality
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

Columns = Mapping[Node, Floats]

LEAST_RANK = 2.0**-54
"""In place of a draw of exactly 0, at which a normal attribute would be infinite."""


class Attributes:
    """Those in which the people of one population differ, and what the model does with them."""

    def __init__(self, usage: Usage, with_targets: bool) -> None:
        self._process = process = usage.model.process
        self._network = network = usage.network
        names = [name for name in process.attributes if network and name in network.attributes]
        names += [node.value for node in leaves(usage.personal, "attribute")]
        if with_targets:
            scores = [lever.score for lever in usage.model.interventions.levers if lever.score]
            wanted = [node.value for node in leaves(scores, "attribute")]
            names += [name for name in wanted if self._is_given(name)]
        self.given = list(dict.fromkeys(names))
        """Those that come with the population: from a table, or measured on its network."""
        self.drawn = process.drawn_attributes(network)
        self.seeding = process.seeding_among(network)
        self.leaves = [leaf("attribute", name) for name in self.given]
        self.leaves += [leaf("rank", name) for name in self.drawn]
        self._programs: dict[tuple[Node, bool], Program] = {}

    def _is_given(self, name: str) -> bool:
        """A run without a policy needs no target, so a fault in one waits until it is used."""
        try:
            return has_attribute(self._network, name)
        except PeerfieldError:
            return False

    @property
    def portable(self) -> list[str]:
        """Those of `given` that a person takes along. A centrality stays with the place."""
        return [name for name in self.given if not Centrality.named(name)]

    def fresh_ranks(self, people: int, rng: np.random.Generator) -> Floats:
        """By person and drawn attribute."""
        return np.maximum(rng.random((len(self.drawn), people)).T, LEAST_RANK)

    def values(self, expression: Node, columns: Columns, values: LeafValues, people: int) -> Floats:
        """For each person. A drawn attribute is read from its column, or else from its ranks."""
        by_rank = any(node.op == "rank" for node in columns)
        if (expression, by_rank) not in self._programs:
            resolved = self._process.personal([expression], self._network, by_rank)
            self._programs[expression, by_rank] = Program(resolved)
        (found,) = self._programs[expression, by_rank].on_arrays({**values, **columns})
        if np.isnan(found).any():
            raise PeerfieldError(
                "a score or a `where` has no value for some people. Guard its division, log or "
                "root."
            )
        return np.broadcast_to(found, people)

    def seeded_states(
        self, counts: Floats, columns: Columns, values: LeafValues, rng: np.random.Generator
    ) -> Integers:
        """Everyone's first state, given how many are in each."""
        people = int(counts.sum())
        states = np.empty(people, np.int64)
        left = np.arange(people)
        others = list(range(len(counts)))
        for seeding in self.seeding:
            scores = self.values(seeding.score, columns, values, people)
            dealt = _shuffled_states(seeding.states, counts, rng)
            chosen = _highest(scores[left], len(dealt), rng)
            states[left[chosen]] = dealt
            left = np.delete(left, chosen)
            others = [state for state in others if state not in seeding.states]
        states[left] = _shuffled_states(others, counts, rng)
        return states

    def subgroup_sizes(
        self, states: Integers, counts: Floats, columns: Columns, values: LeafValues
    ) -> list[float]:
        """In persons. Without `columns`, everyone is alike and only the `counts` are read."""
        counts_among: dict[Node, Floats] = {}
        for condition in {subgroup.condition for subgroup in self._process.subgroups}:
            if columns:
                belongs = self.values(condition, columns, values, len(states)) != 0
                found = np.bincount(states[belongs], minlength=len(counts))
                counts_among[condition] = found.astype(float)
            else:
                counts_among[condition] = counts * (self.values(condition, {}, values, 1) != 0)
        return [
            float(counts_among[condition][list(states_counted)].sum())
            for states_counted, condition in self._process.subgroups
        ]

    def targeted(
        self,
        score: Node,
        source: int,
        members: Integers,
        head_counts: tuple[int, int],
        columns: Columns,
        values: LeafValues,
        rng: np.random.Generator,
    ) -> Integers:
        """Whom a lever moves of the `members` of a state, given how many it moves and reaches."""
        moved, reached = head_counts
        in_state = {node: float(source in node.value) for node in leaves([score], "in_state")}
        own = {node: column[members] for node, column in columns.items()}
        scores = self.values(rewrite([score], in_state.get)[0], own, values, len(members))
        best = members[_highest(scores, max(reached, moved), rng)]
        return np.asarray(rng.permutation(best)[:moved])

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_programs": {}}


def _shuffled_states(states: Sequence[int], counts: Floats, rng: np.random.Generator) -> Integers:
    numbers = np.array(states, np.int64)
    return np.asarray(rng.permutation(np.repeat(numbers, counts[numbers].astype(np.int64))))


def _highest(scores: Floats, count: int, rng: np.random.Generator) -> Integers:
    """The positions of so many of the highest scores. Equal ones are split at random."""
    order = rng.permutation(len(scores))
    return np.asarray(order[np.argsort(-scores[order], kind="stable")[:count]])

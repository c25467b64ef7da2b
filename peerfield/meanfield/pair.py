"""The level `pair`: the compact pairwise model (House and Keeling 2011), for any model file.

Beyond the sizes it follows people by state and degree class, pairs by the states at both ends,
the vacant places by class, and the clustering. pair_layout.py says where these lie, and
pair_equations.py derives their slopes.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from peerfield.core.features import Support
from peerfield.data.networks.network import Network
from peerfield.expressions.kinds import share_of
from peerfield.expressions.tree import LeafValues
from peerfield.meanfield import features
from peerfield.meanfield.equations import Equations
from peerfield.meanfield.neighbourhood import is_linear
from peerfield.meanfield.network_statistics import (
    clustering,
    count_pairs,
    count_people,
    cross_tabulate,
    degree_classes,
    given_states,
)
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.pair_equations import PairEquations
from peerfield.meanfield.pair_layout import CLUSTERING, PairLayout
from peerfield.meanfield.pair_seeding import Seeded
from peerfield.meanfield.vacancies import admit
from peerfield.model.network_facts import check_layer
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

_NO_CLUSTERING = 0.002  # A random graph's few triangles are not worth the correction's cost.


class PairSimulator(OdeSimulator):
    name = "pair"
    seconds_a_row = 1.0
    support: ClassVar[Mapping[str, Support]] = features.PAIR
    network: Network

    def _divide_population(self) -> None:
        process = self.process
        self.classes = degree_classes(self.network)
        self.layout = PairLayout.of(process, self.observer.traced, len(self.classes.values))
        if self.layout.states > limits.PAIR_STATES:
            raise PeerfieldError(
                f"the level pair holds at most {limits.PAIR_STATES} states. Use ode or agents."
            )
        if process.tie_rules and process.has_turnover:
            raise PeerfieldError(
                "the level pair cannot hold `[[ties]]` together with births and deaths. Remove one "
                "of them."
            )
        for rule in process.tie_rules:
            check_layer(self.network, rule.layer)
            if rule.rewired_to and not all(map(is_linear, process.rates_among(self.network))):
                raise PeerfieldError(
                    "with ties that are rewired, the level pair holds only rates that are linear "
                    "in peers() and contacts(). Use agents."
                )
        self.clustering = clustering(self.network)
        is_seeded = bool(process.seeding_among(self.network))
        self._seeded = Seeded(process, self.network) if is_seeded else None

    def derive(self) -> PairEquations:
        rates = self.process.rates_among(self.network)
        clustered = self.clustering > _NO_CLUSTERING
        return PairEquations(self.process, rates, self.classes, self.layout, clustered=clustered)

    def equations(self) -> Equations:
        return self.derive().equations

    def unknowns(self, sizes: Floats) -> Floats:
        return self.unknowns_at(sizes, self.process.leaf_values({}), np.zeros(len(sizes), np.int64))

    def unknowns_at(self, sizes: Floats, values: LeafValues, seeds: Integers) -> Floats:
        rows = len(sizes)
        layout = self.layout
        count = layout.states  # At first, nobody is in a later stage.
        people = np.zeros((rows, layout.stages, layout.classes))
        pairs = np.zeros((rows, len(layout.owners), layout.columns))
        people[:, :count], pairs[:, :count, :count] = self._initial_counts(sizes[:, :count], values)
        return np.hstack(
            [
                super().unknowns(sizes),
                people.reshape(rows, -1),
                pairs.reshape(rows, -1),
                np.zeros((rows, layout.classes)),
                np.full((rows, 1), self.clustering),
            ]
        )

    def _initial_counts(self, sizes: Floats, values: LeafValues) -> tuple[Floats, Floats]:
        """For each row of sizes, the people and the pairs."""
        network = self.network
        count = sizes.shape[1]
        totals = sizes.sum(axis=1)[:, None, None]
        states = given_states(network, self.process)
        if states is not None:
            people = totals * count_people(network, states, count) / self.persons
            return people, totals * count_pairs(network, states, count) / self.persons
        if self._seeded is not None:
            people, pairs = self._seeded.counts(sizes, values)
            return totals * people / network.size, totals * pairs / network.size
        shares = sizes[:, None] / np.where(totals > 0, totals, 1)
        sizes = sizes[:, :, None]
        return sizes * self.classes.shares, self.classes.mean * sizes * shares

    def recall(self, vector: Floats, memory: Mapping[str, Any], persons_per_unit: float) -> None:
        """Take up the agents' own counts, so that the correlations between neighbours are kept."""
        if "ties" not in memory:
            return
        self._check_fixed_ties()
        network, states = memory["ties"]()
        count = self.layout.stages
        people, pairs, vacant = self.layout.split(vector)
        nearest_class = np.abs(network.degrees[:, None] - self.classes.values).argmin(axis=1)
        people[:] = cross_tabulate(states, nearest_class, people.shape) / persons_per_unit
        pairs[:] = count_pairs(network, states, count)[:, : self.layout.states] / persons_per_unit
        founders = self.classes.shares * self.persons / persons_per_unit
        vacant[:] = np.maximum(founders - people.sum(axis=0), 0)
        # A half-edge that waits for a partner puts its owner in another class, but frees no place.
        vacant *= max(founders.sum() - people.sum(), 0) / (vacant.sum() or 1)
        vector[:count] = people.sum(axis=1)
        vector[CLUSTERING] = clustering(network)

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        if source is None or target is None:
            self._check_fixed_ties()
        if source is not None:
            self._move_or_remove(vector, source, target, amount)
        elif target is not None:
            self._add(vector, target, amount)
        super().shift(vector, source, target, amount)

    def _check_fixed_ties(self) -> None:
        if self.process.tie_rules:
            raise PeerfieldError(
                "with `[[ties]]`, the level pair keeps its own people and ties: it cannot add or "
                "remove anyone, or take over from agents. Run it by itself."
            )

    def _add(self, vector: Floats, target: int, amount: float) -> None:
        """Newcomers cut random ties and join both ends. Any half-edges left join each other."""
        people, pairs, vacant = self.layout.split(vector)
        newcomers = admit(amount, vacant, self.classes.shares)
        people[target] += newcomers
        new_half_edges = float(newcomers @ self.classes.values)
        share_cut = min(new_half_edges / (pairs.sum() or 1), 1) if pairs.any() else 0
        cut = share_cut * pairs.sum(axis=1)
        pairs *= 1 - share_cut
        pairs[:, target] += cut
        pairs[target] += self.layout.by_state(cut)
        pairs[target, target] += new_half_edges - cut.sum()

    def _move_or_remove(
        self, vector: Floats, source: int, target: int | None, amount: float
    ) -> None:
        """The half-edges that leavers set free join each other at random."""
        layout = self.layout
        people, pairs, vacant = layout.split(vector)
        share = float(min(amount / (vector[source] or 1), 1))
        old = layout.shown[source]
        own_rows = slice(source, None, layout.stages)
        of_state = pairs[layout.rows_of[old]].sum(axis=0)
        seen_moving = share * share_of(pairs[own_rows].sum(axis=0), of_state)
        turned = pairs[:, old] * seen_moving[list(layout.owners)]
        pairs[:, old] -= turned
        if target is None:
            vacant += share * people[source]
            turned[source] *= 1 - share
            pairs[own_rows] *= 1 - share
            pairs += np.outer(turned, layout.by_state(turned)) / (turned.sum() or 1)
            people[source] *= 1 - share
            return
        pairs[:, layout.shown[target]] += turned
        for table in (people, pairs):
            movers = share * table[own_rows]
            table[own_rows] -= movers
            table[target :: layout.stages] += movers

"""The level `pair`: the compact pairwise model (House and Keeling 2011), for any model file.

Beyond the sizes it follows people by state and degree class, pairs by the states at both ends,
the vacant places by class, and the clustering. pair_equations.py derives their slopes.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from peerfield.core.features import Support
from peerfield.data.networks.network import Network
from peerfield.meanfield import features
from peerfield.meanfield.equations import Equations
from peerfield.meanfield.network_statistics import (
    clustering,
    count_pairs,
    count_people,
    cross_tabulate,
    degree_classes,
    given_states,
)
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.pair_equations import CLUSTERING, PairEquations, PairLayout
from peerfield.meanfield.vacancies import admit
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError

_NO_CLUSTERING = 0.002  # A random graph's few triangles are not worth the correction's cost.


class PairSimulator(OdeSimulator):
    name = "pair"
    seconds_a_row = 1.0
    support: ClassVar[Mapping[str, Support]] = features.PAIR
    network: Network

    def _divide_population(self) -> None:
        if len(self.model.states) > limits.PAIR_STATES:
            raise PeerfieldError(
                f"the level pair holds at most {limits.PAIR_STATES} states. Use ode or agents."
            )
        self.classes = degree_classes(self.network)
        self.clustering = clustering(self.network)

    @property
    def layout(self) -> PairLayout:
        return PairLayout(self.observer.traced, len(self.process.states), len(self.classes.values))

    def derive(self) -> PairEquations:
        rates = self.process.rates_among(self.network)
        clustered = self.clustering > _NO_CLUSTERING
        return PairEquations(self.process, rates, self.classes, self.layout, clustered=clustered)

    def equations(self) -> Equations:
        return self.derive().equations

    def unknowns(self, sizes: Floats) -> Floats:
        rows, count = sizes.shape
        totals = sizes.sum(axis=1, keepdims=True)
        states = given_states(self.network, self.process)
        if states is None:
            shares = sizes / np.where(totals > 0, totals, 1)
            people = sizes[:, :, None] * self.classes.shares
            pairs = self.classes.mean * sizes[:, :, None] * shares[:, None]
        else:
            people = totals[:, None] * count_people(self.network, states, count) / self.persons
            pairs = totals[:, None] * count_pairs(self.network, states, count) / self.persons
        return np.hstack(
            [
                super().unknowns(sizes),
                people.reshape(rows, -1),
                pairs.reshape(rows, -1),
                np.zeros((rows, len(self.classes.values))),
                np.full((rows, 1), self.clustering),
            ]
        )

    def recall(self, vector: Floats, memory: Mapping[str, Any], persons_per_unit: float) -> None:
        """Take up the agents' own counts, so that the correlations between neighbours are kept."""
        if "ties" not in memory:
            return
        network, states = memory["ties"]()
        count = len(self.process.states)
        people, pairs, vacant = self.layout.split(vector)
        nearest_class = np.abs(network.degrees[:, None] - self.classes.values).argmin(axis=1)
        people[:] = cross_tabulate(states, nearest_class, people.shape) / persons_per_unit
        pairs[:] = count_pairs(network, states, count) / persons_per_unit
        founders = self.classes.shares * self.persons / persons_per_unit
        vacant[:] = np.maximum(founders - people.sum(axis=0), 0)
        # A half-edge that waits for a partner puts its owner in another class, but frees no place.
        vacant *= max(founders.sum() - people.sum(), 0) / (vacant.sum() or 1)
        vector[:count] = people.sum(axis=1)
        vector[CLUSTERING] = clustering(network)

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        if source is not None:
            self._move_or_remove(vector, source, target, amount)
        elif target is not None:
            self._add(vector, target, amount)
        super().shift(vector, source, target, amount)

    def _add(self, vector: Floats, target: int, amount: float) -> None:
        """Newcomers cut random ties and join both ends. Any half-edges left join each other."""
        people, pairs, vacant = self.layout.split(vector)
        in_target = np.eye(len(pairs))[target]
        newcomers = admit(amount, vacant, self.classes.shares)
        people[target] += newcomers
        new_half_edges = float(newcomers @ self.classes.values)
        half_edges = pairs.sum(axis=1)
        share_cut = min(new_half_edges / (pairs.sum() or 1), 1) if pairs.any() else 0
        spliced = share_cut * np.outer(half_edges, in_target)
        left_over = new_half_edges - share_cut * half_edges.sum()
        among_newcomers = left_over * np.outer(in_target, in_target)
        pairs[:] = (1 - share_cut) * pairs + spliced + spliced.T + among_newcomers

    def _move_or_remove(
        self, vector: Floats, source: int, target: int | None, amount: float
    ) -> None:
        """The half-edges that leavers set free join each other at random."""
        people, pairs, vacant = self.layout.split(vector)
        one_in = np.eye(len(pairs))
        share = float(min(amount / (vector[source] or 1), 1))
        gain = 0 if target is None else one_in[target]
        transition = one_in + share * np.outer(gain - one_in[source], one_in[source])
        freed = np.zeros(len(pairs))
        if target is None:
            vacant += share * people[source]
            freed = share * transition @ pairs[source]
        rejoined = np.outer(freed, freed) / (freed.sum() or 1)
        people[:] = transition @ people
        pairs[:] = transition @ pairs @ transition.T + rejoined

"""R0 of the pair equations.

The seed is all that involves someone outside the free states: people by state and degree class,
and ties by the states at their ends. A new case brings a person, and their ties to everyone who
is not infected. All else is a transition, such as that of the tie along which it spread.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from peerfield.expressions.tree import ZERO, Node, add_up, ratio
from peerfield.meanfield.analysis.evaluation import Function, function_of_unknowns
from peerfield.meanfield.analysis.fixed_points import jacobians_at, relax
from peerfield.meanfield.analysis.free_equilibrium import FreeEquilibrium
from peerfield.meanfield.neighbourhood import TINY
from peerfield.meanfield.pair import PairSimulator
from peerfield.meanfield.pair_layout import CLUSTERING, DROPPED, PairLayout
from peerfield.support.arrays import Flags, Floats, Integers

_SEED = 1e-6  # Of the population.
_NEGLIGIBLE = 1e-7  # Of the largest slope.
_FADING = 1e-4
"""Former cases build up around a slowly growing seed. They fade at this share of the slowest
rate, so that the seed has a steady shape."""
_TRICKLE = 1e-7  # Into every unknown, so that a strain that is losing keeps a shape.
_SEED_WITH_FORMER_CASES = 1e-4  # Of the population. Beside those, the infected are few.


class Coordinates(NamedTuple):
    """Independent unknowns. The pairs AB and BA are always equal, and so mirror each other."""

    indices: Integers
    """Where each lies among all unknowns."""
    embedding: Floats
    """By coordinate, what it adds to each unknown."""

    def only(self, chosen: Flags) -> "Coordinates":
        return Coordinates(self.indices[chosen], self.embedding[chosen])


def _coordinates(layout: PairLayout) -> tuple[Coordinates, list[set[int]]]:
    """Those of the people and the pairs, and the states that each involves."""
    people, pairs, _ = layout.split(np.arange(layout.size))
    unknowns = []
    involved = []
    for stage in range(layout.stages):
        for index in people[stage]:
            unknowns.append([index, stage])  # People also add to their stage's size.
            involved.append({stage})
    for row, own in enumerate(layout.owners):
        stage = row % layout.stages
        for other in range(layout.states):
            has_mirror = len(layout.rows_of[other]) == 1
            is_mirror = len(layout.rows_of[own]) == 1 and (other > own or not has_mirror)
            if not is_mirror:
                unknowns.append([pairs[row, other], *([pairs[other, own]] if has_mirror else [])])
                involved.append({stage, other})
        if layout.loses_ties and row == stage:
            unknowns.append([pairs[row, DROPPED]])
            involved.append({stage})
    embedding = np.zeros((len(unknowns), layout.size))
    for coordinate, added_to in zip(embedding, unknowns, strict=True):
        coordinate[added_to] = 1
    indices = np.array([added_to[0] for added_to in unknowns])
    return Coordinates(indices, embedding), involved


class PairThreshold:
    """The pair equations near their behaviour-free equilibrium."""

    point: Floats
    """The unknowns at that equilibrium."""
    new_cases: list[Node]
    """By unknown, the part of `derivatives` that comes from new cases."""
    linear: bool
    """Whether a small seed's slopes are linear in it. Only then do the next two give R0."""
    gains: Floats
    """The Jacobian of the infected coordinates, by new cases."""
    losses: Floats
    """The same by all else."""

    def __init__(self, simulator: PairSimulator, equilibrium: FreeEquilibrium) -> None:
        self.simulator = simulator
        self._layout = simulator.layout
        self._equilibrium = equilibrium
        self._derivation = simulator.derive()
        self.derivatives = self._derivation.equations.derivatives
        self.new_cases = self._new_cases(by_ties=False)
        self._function = self._with_derivatives(self.new_cases)

        coordinates, involved = _coordinates(self._layout)
        free = np.array([states.issubset(equilibrium.free) for states in involved])
        infected = np.array([not states.isdisjoint(equilibrium.infected) for states in involved])
        self.point = self._free_point(coordinates.only(free))
        self._seed = coordinates.only(~free)
        self._infected = infected[~free]
        self._linearise()

    def _with_derivatives(self, new_cases: list[Node]) -> Function:
        """A function that gives these for every unknown, and then the derivatives."""
        field = self._equilibrium.field
        return function_of_unknowns([*new_cases, *self.derivatives], field.process, field.time)

    def _linearise(self) -> None:
        """At seeds of two random shapes, which give the same Jacobians if the slopes are linear."""
        count = len(self._seed.indices)
        shapes = np.random.default_rng(0).uniform(0.2, 1, (2, count))
        share = _SEED * self._layout.states / self._layout.stages
        slopes = partial(self._first_order, self._function, share=share)
        jacobians = jacobians_at(slopes, shapes, unit=1e4)  # Long steps, for little rounding.
        # By shape, gains or losses, infected coordinate, and coordinate.
        jacobians = jacobians.reshape(2, 2, count, -1)[:, :, self._infected]
        self._quickest = float(np.abs(jacobians).max())
        negligible = _NEGLIGIBLE * self._quickest
        among_infected = jacobians[0][..., self._infected]
        is_more_than_rounding = np.abs(among_infected) > 1e-3 * negligible
        self.gains, self.losses = np.where(is_more_than_rounding, among_infected, 0)
        self._exits = -np.diag(self.losses)
        self._in_matrix = self._seed.only(self._infected)
        # Ties with stages at both ends are never linear, which matters only if they lead to cases.
        if len(self._layout.owners) > self._layout.states and self.gains.any():
            kept = self._leads_to_cases()
            jacobians = jacobians[:, :, kept]
            self.gains = self.gains[np.ix_(kept, kept)]
            self.losses = self.losses[np.ix_(kept, kept)]
            self._in_matrix = self._in_matrix.only(kept)
        self.linear = bool(np.abs(jacobians[0] - jacobians[1]).max() <= negligible)

    def _new_cases(self, by_ties: bool) -> list[Node]:
        """What new cases add to each unknown.

        With `by_ties`, a person is new in the same part as their ties are. A seed's people and
        ties then stay in step, which matters where its own rates look at contacts.
        """
        equilibrium = self._equilibrium
        layout = self._layout
        new = np.full(layout.size, ZERO, object)
        people, pairs, _ = layout.split(new)
        infected = [state for state in range(layout.states) if state in equilibrium.infected]
        others = [state for state in range(layout.states) if state not in infected]
        other_rows = [row for state in others for row in layout.rows_of[state]]
        for move in np.flatnonzero(equilibrium.makes_cases).tolist():
            target = equilibrium.field.targets[move]
            movers, half_edges = self._derivation.transfers[move]
            share_old = ZERO
            if by_ties:
                share_old = ratio(
                    add_up(half_edges[:, infected].ravel()), add_up(half_edges.ravel())
                )
            people[target] += [flow * (1 - share_old) for flow in movers]
            pairs[target :: layout.stages, others] += half_edges[:, others]
            other_ends = self._derivation.other_ends([move])
            pairs[other_rows, layout.shown[target]] += other_ends[other_rows]
        return list(new)

    def _free_point(self, free: Coordinates) -> Floats:
        """The unknowns without the behaviour, on the network with the clustering that it has."""
        start = self._free_start()
        fixed = np.zeros(self._layout.size)
        fixed[CLUSTERING] = start[CLUSTERING]

        def slopes(points: Floats) -> Floats:
            values = self._function(fixed + points @ free.embedding)
            return values[:, self._layout.size + free.indices]

        point = start[free.indices]
        if self._equilibrium.settles:
            relaxed = relax(slopes, point, self._equilibrium.point.sum(), tolerance=1e-12)
            if relaxed is not None:
                point = relaxed
        return np.asarray(fixed + point @ free.embedding)

    def _free_start(self) -> Floats:
        """The free states mixed at random; or as given, with everyone else back at their origin."""
        simulator = self.simulator
        equilibrium = self._equilibrium
        if simulator.network.states is None:
            return np.asarray(simulator.unknowns(equilibrium.point[None])[0])
        point: Floats = simulator.unknowns(simulator.process.own_sizes[None])[0]
        for source in set(range(self._layout.stages)) - set(equilibrium.free):
            amounts = point[source] * equilibrium.origins[source]
            for origin in np.flatnonzero(amounts):
                simulator.shift(point, source, int(origin), amounts[origin])
        return point

    def _first_order(self, function: Function, seeds: Floats, share: float) -> Floats:
        """For each row, the gains and then the losses, in the limit of a small seed that shape."""
        indices, embedding = self._seed
        scale = share * self._equilibrium.point.sum() / seeds.max(axis=1, keepdims=True)
        once = function(self.point + scale * seeds @ embedding)
        twice = function(self.point + 2 * scale * seeds @ embedding)
        values = (4 * once - twice) / (2 * scale)  # Richardson: the second order cancels.
        gains = values[:, indices]
        losses = values[:, self._layout.size + indices] - gains
        return np.hstack([gains, losses])

    def _mixed_seed(self) -> Floats:
        """A seed whose people have just as many ties as their degrees say."""
        classes = self.simulator.classes
        vector = np.zeros(self._layout.size)
        people, pairs, _ = self._layout.split(vector)
        people[:] = np.where(classes.values > 0, classes.shares, 0)
        pairs[:] = classes.mean / self._layout.columns
        return np.asarray(vector[self._seed.indices])

    def renewal(self) -> float | None:
        """The new cases that a steady stream of cases makes for each of its own.

        This is R0 where the seed's shape matters, as it does with clustering. None if the stream
        never settles.
        """
        if np.abs(self.gains).max() <= _NEGLIGIBLE * self._quickest:
            return 0.0
        function = self._with_derivatives(self._new_cases(by_ties=True))
        first_order = partial(self._first_order, function, share=_SEED_WITH_FORMER_CASES)
        exits = self._exits
        slowest = exits[exits > _NEGLIGIBLE * self._quickest].min(initial=self._quickest)
        fading = np.where(self._infected, 0, _FADING * slowest)
        start = self._mixed_seed()
        stream = self._quickest * start.sum()
        trickle = _TRICKLE * self._quickest * start

        def slopes(seeds: Floats) -> Floats:
            gains, losses = np.split(first_order(seeds), 2, axis=1)
            gains = np.maximum(gains, 0)
            cases = gains.sum(axis=1, keepdims=True) + TINY
            return np.asarray(stream * gains / cases + trickle + losses - fading * seeds)

        shape = relax(slopes, start, unit=1e-2, tolerance=1e-6)
        if shape is None:
            return None
        gains = first_order(shape[None])[0, : len(shape)]
        return float(gains.sum() / stream)

    def infectious(self) -> Coordinates:
        """The infected coordinates that lead to new cases."""
        return self._in_matrix.only(self._leads_to_cases())

    def _leads_to_cases(self) -> Flags:
        steps = shortest_path(np.ascontiguousarray(self.losses != 0, float), unweighted=True)
        makes_cases = self.gains.any(axis=0)
        return np.asarray(np.isfinite(steps[makes_cases]).any(axis=0))

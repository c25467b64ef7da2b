"""R0 of the pair equations.

The seed is all that involves someone outside the free states: people by state and degree class,
and ties by the states at their ends. A new case brings a person, and their ties to everyone who
is not infected. All else is a transition, such as that of the tie along which it spread.
"""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import shortest_path

from peerfield.expressions.tree import ZERO, Node, add_up, ratio
from peerfield.meanfield.analysis.evaluation import Function, function_of_unknowns
from peerfield.meanfield.analysis.fixed_points import relax, slopes_at
from peerfield.meanfield.analysis.free_state import FreeState
from peerfield.meanfield.pair import PairSimulator
from peerfield.support.arrays import Floats

_SEED = 1e-6  # Of the population.
_NEGLIGIBLE = 1e-7  # Of the largest slope.
_FADING = 1e-4
"""Those who have had it pile up around a slowly growing seed. They fade at this share of the
slowest rate, so that the seed has a steady shape."""
_TRICKLE = 1e-7  # Into every unknown, so that a strain that is losing keeps a shape.
_WITH_PILE = 1e-4  # The size of a seed with that pile, beside which the infected are few.


class PairThreshold:
    """`gains` and `losses` are the slopes of the infected unknowns, if these are `linear`."""

    def __init__(self, simulator: PairSimulator, state: FreeState) -> None:
        self.simulator = simulator
        self._state = state
        field = state.field
        equations, self._transfers = simulator.derive()
        self.new = self._new_cases(by_ties=False)
        self.changes = equations.derivatives
        self._function = function_of_unknowns([*self.new, *self.changes], field.process, field.time)

        places, involved, self._embed = self._coordinates()
        free = np.array([set(states) <= set(state.free) for states in involved])
        infected = np.array([not set(states).isdisjoint(state.infected) for states in involved])
        self.point = self._free_point(places[free], self._embed[free])
        self._places = places[~free]
        self._embed = self._embed[~free]
        self._infected = infected[~free]

        shapes = np.random.default_rng(0).uniform(0.2, 1, (2, len(self._places)))
        slopes = slopes_at(lambda x: self._first_order(self._function, x, _SEED), shapes, 1e4)
        slopes = slopes.reshape(2, 2, len(self._places), -1)[:, :, self._infected]
        self._quickest = float(np.abs(slopes).max())
        blur = _NEGLIGIBLE * self._quickest
        self.linear = bool(np.abs(slopes[0] - slopes[1]).max() <= blur)
        slopes = slopes[0][..., self._infected]
        self.gains, self.losses = np.where(np.abs(slopes) > 1e-3 * blur, slopes, 0)

    def _new_cases(self, by_ties: bool) -> list[Node]:
        """What new cases add to each unknown.

        With `by_ties`, a person is new in the same part as their ties are. A seed's people and
        ties then stay in step, which matters where its own rates look at contacts.
        """
        state = self._state
        new = np.full(self.simulator.size, ZERO, object)
        people, arcs, _ = self.simulator.parts(new)
        others = [other for other in range(len(arcs)) if other not in state.infected]
        for move in np.flatnonzero(state.new).tolist():
            target = state.field.targets[move]
            movers, ends = self._transfers[move]
            old = ratio(add_up(ends[state.infected]), add_up(ends)) if by_ties else ZERO
            people[target] += movers * (1 - old)
            arcs[target, others] += ends[others]
            arcs[others, target] += ends[others]
        return list(new)

    def _coordinates(self) -> tuple[Any, list[tuple[int, ...]], Floats]:
        """The independent unknowns: their places, whom they involve, and what each adds to all."""
        size = self.simulator.size
        people, arcs, _ = self.simulator.parts(np.arange(size))
        groups: list[tuple[tuple[int, ...], tuple[int, ...]]] = []
        groups += [((place, s), (s,)) for s, row in enumerate(people) for place in row]
        groups += [
            ((arcs[a, b], arcs[b, a]), (a, b)) for a in range(len(arcs)) for b in range(a + 1)
        ]
        embed = np.zeros((len(groups), size))
        for row, (places, _) in zip(embed, groups, strict=True):
            row[list(places)] = 1
        return np.array([places[0] for places, _ in groups]), [who for _, who in groups], embed

    def _free_point(self, places: Any, embed: Floats) -> Floats:
        """The unknowns without the behaviour, on the network with the clustering that it has."""
        simulator, state = self.simulator, self._state
        point = simulator.unknowns(state.point[None])[0]
        if simulator.network.states is not None:
            point = simulator.unknowns(state.field.process.own_sizes[None])[0]
            for source in set(range(state.field.count)) - set(state.free):
                amounts = point[source] * state.homes[source]
                for home in np.flatnonzero(amounts):
                    simulator.shift(point, source, int(home), amounts[home])
        fixed = np.zeros(simulator.size)
        fixed[-1] = point[-1]
        found = None
        if state.settles:
            found = relax(
                lambda x: self._function(fixed + x @ embed)[:, simulator.size + places],
                point[places],
                state.point.sum(),
                1e-12,
            )
        return np.asarray(fixed + (point[places] if found is None else found) @ embed)

    def _first_order(self, function: Function, seeds: Floats, share: float) -> Floats:
        """For each row, the gains and then the losses, in the limit of a small seed that shape."""
        size = self.simulator.size
        scale = share * self._state.point.sum() / seeds.max(axis=1, keepdims=True)
        once, twice = (function(self.point + n * scale * seeds @ self._embed) for n in (1, 2))
        values = (4 * once - twice) / (2 * scale)  # Richardson: the second order cancels.
        gains = values[:, self._places]
        return np.hstack([gains, values[:, size + self._places] - gains])

    def _mixed_seed(self) -> Floats:
        """A seed whose people have just as many ties as their degrees say."""
        classes = self.simulator.classes
        vector = np.zeros(self.simulator.size)
        people, arcs, _ = self.simulator.parts(vector)
        people[:] = np.where(classes.values > 0, classes.shares, 0)
        arcs[:] = classes.mean / len(arcs)
        return np.asarray(vector[self._places])

    def renewal(self) -> float | None:
        """The new cases that a steady stream of cases makes for each of its own.

        This is R0 where the seed's shape matters, as it does with clustering. None if the stream
        never settles.
        """
        field = self._state.field
        nodes = [*self._new_cases(by_ties=True), *self.changes]
        function = function_of_unknowns(nodes, field.process, field.time)
        count = len(self._places)
        exits = -np.diag(self.losses)
        slowest = exits[exits > _NEGLIGIBLE * self._quickest].min(initial=self._quickest)
        fading = np.where(self._infected, 0, _FADING * slowest)
        start = self._mixed_seed()
        stream = self._quickest * start.sum()
        trickle = _TRICKLE * self._quickest * start

        def slopes(seeds: Floats) -> Floats:
            gains, losses = np.split(self._first_order(function, seeds, _WITH_PILE), 2, axis=1)
            gains = np.maximum(gains, 0)
            cases = gains.sum(axis=1, keepdims=True) + 1e-300
            return np.asarray(stream * gains / cases + trickle + losses - fading * seeds)

        if np.abs(self.gains).max() <= _NEGLIGIBLE * self._quickest:
            return 0.0
        shape = relax(slopes, start, 1e-2, 1e-6)
        if shape is None:
            return None
        return float(self._first_order(function, shape[None], _WITH_PILE)[0, :count].sum() / stream)

    def feeding(self) -> tuple[Any, Floats]:
        """The infected unknowns that lead to new cases: their places, and what each adds to all."""
        leads = shortest_path(np.ascontiguousarray(self.losses != 0, float), unweighted=True)
        kept = np.isfinite(leads[self.gains.any(axis=0)]).any(axis=0)
        return self._places[self._infected][kept], self._embed[self._infected][kept]

"""The cohorts that `ode` and `sde` keep apart: each kind of person in each cell of drawn ranks."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues, Node, leaves, of_rows, rewrite
from peerfield.meanfield.cohort_cells import FEWEST, Cells, is_binary, share_out
from peerfield.meanfield.cohort_kinds import Kinds
from peerfield.meanfield.cohort_pieces import switches
from peerfield.meanfield.cohort_ranking import Ranking
from peerfield.meanfield.cohort_subgroups import Subgroups
from peerfield.meanfield.network_statistics import cross_tabulate, given_states
from peerfield.meanfield.vacancies import admit
from peerfield.model.attributes import rank_name
from peerfield.model.definition import Model
from peerfield.model.process import LOCAL
from peerfield.support import limits, seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError, listing

VACANT = -1
"""A cohort's last unknown, after those of the states."""

_FEWEST_COHORTS = 64  # Allowed however many states there are.
_FEWEST_KINDS = 16  # Allowed however many cells there are.
_CELLS_BEFORE_KINDS = 32  # Kinds are merged before an attribute gets fewer cells than this.
_NEED_OF_A_TEST = 3  # An attribute in a test gets so many times the cells of one in smooth rates.
_ROOM_TO_OBSERVE = 4  # Subgroups and targets may raise the cohorts to so many times the limit.


class Sample(NamedTuple):
    """For each row: how many persons draw their attributes, and from which seed."""

    persons: Floats
    seeds: Integers


class Cohorts:
    """People who are alike in all that the rates, the subgroups and the levers' targets can tell.

    Their unknowns are by kind and cell: the people in each state, and then the vacant places.
    """

    def __init__(self, model: Model, network: Network | None, fineness: float = 1.0) -> None:
        """A `fineness` below 1 gives each drawn attribute that share of its cells."""
        process = model.process
        self._process = process
        self._network = network
        self._state_count = len(process.states)
        self._drawn = process.drawn_attributes(network)
        self.rates = process.ordinary_rates(network, by_rank=False)
        seeding = process.seeding_among(network)
        scores = self._personal([one.score for one in seeding])
        conditions = self._personal([one.condition for one in process.subgroups])
        targets = []
        for lever in model.interventions.levers:
            with suppress(PeerfieldError):  # It is refused when it is pulled.
                targets += self._personal([lever.score] if lever.score else [])

        # What only observes comes last, and so leaves the rates' own cohorts as they are.
        equations = limits.COHORT_EQUATIONS_DISCRETE if process.step else limits.COHORT_EQUATIONS
        most = max(equations // (self._state_count + 1), _FEWEST_COHORTS)
        moving = [*self.rates, *scores, *targets]
        self.kinds = Kinds(network, self.rates, self._drawn, self._most_kinds(moving, most))
        counts = self._count_cells(moving, {}, most / self.kinds.count)
        most *= _ROOM_TO_OBSERVE
        self.kinds.split(targets, max(most // math.prod(counts.values()), 1))
        counts = self._count_cells(conditions, counts, most / self.kinds.count)
        self.kinds.split(conditions, max(most // math.prod(counts.values()), 1))
        counts = {name: max(int(count * fineness), 1) for name, count in counts.items()}
        self._check_size(counts, most)
        self.cells = Cells(process.attributes, counts)
        self.count = self.kinds.count * self.cells.count

        self._seeded = [list(one.states) for one in seeding]
        self._seeding = (
            Ranking(scores, self.kinds, self.cells, "a score under [seeding]") if scores else None
        )
        self._targets: dict[Node, Ranking] = {}
        states = [one.states for one in process.subgroups]
        pairs = list(zip(states, conditions, strict=True))
        self._subgroups = Subgroups(pairs, self.kinds, self.cells)
        self._given_states = None if network is None else given_states(network, process)
        self._starts_unevenly = bool(scores or targets) or self._given_states is not None

    @classmethod
    def of(cls, model: Model, network: Network | None) -> "Cohorts | None":
        """None if everyone is alike, so that the homogeneous equations serve."""
        process = model.process
        rates = process.rates_among(network)
        is_personal = bool(process.subgroups or leaves(rates, "attribute", "rank"))
        if not is_personal and not leaves(rates, *LOCAL):
            return None
        if not is_personal and Kinds(network, rates, [], _FEWEST_COHORTS).count == 1:
            return None
        return cls(model, network)

    def _personal(self, expressions: Sequence[Node]) -> list[Node]:
        return self._process.personal(expressions, self._network, by_rank=False)

    def _drawn_in(self, expressions: Sequence[Node]) -> tuple[list[str], list[str]]:
        """The drawn attributes that they use: those with two outcomes, and the others."""
        used = [node.value for node in leaves(expressions, "attribute")]
        names = [name for name in self._drawn if name in used]
        binary = [name for name in names if is_binary(self._process.attributes[name])]
        return binary, [name for name in names if name not in binary]

    def _most_kinds(self, expressions: Sequence[Node], most: int) -> int:
        binary, others = self._drawn_in(expressions)
        cells = FEWEST ** len(binary) * _CELLS_BEFORE_KINDS ** len(others)
        return max(int(most // cells), _FEWEST_KINDS)

    def _count_cells(
        self, expressions: Sequence[Node], counts: Mapping[str, int], most: float
    ) -> dict[str, int]:
        """`counts`, and then those of the expressions' other attributes, within `most` cells."""
        binary, others = self._drawn_in(expressions)
        counts = {**counts, **dict.fromkeys(binary, FEWEST)}
        others = [name for name in others if name not in counts]
        needs = [_NEED_OF_A_TEST if switches(expressions, name) else 1 for name in others]
        shared = share_out(needs, most / math.prod(counts.values()))
        return counts | dict(zip(others, shared, strict=True))

    def _check_size(self, counts: Mapping[str, int], most: int) -> None:
        if counts and self.kinds.count * math.prod(counts.values()) > most:
            raise PeerfieldError(
                f"equations would need more than {most:,} classes of people for "
                f"{listing([*self.kinds.names, *counts])}. Use fewer, or the level agents."
            )

    @property
    def attributes(self) -> list[str]:
        """All that it goes by."""
        return [*self.kinds.names, *self.cells.names]

    def cautions(self, level: str) -> list[str]:
        if self.kinds.merged:
            merged = self.kinds.attributes
            effect = "move a tipping point"
        elif self.kinds.blurred and self._starts_unevenly:
            merged = self.kinds.names
            effect = "blur a subgroup or a target"
        elif self._subgroups.merged or (self._seeding and self._seeding.merged):
            return [
                f"The level {level} approximates a score or a subgroup that has both drawn and "
                "given attributes: it merges nearby given values. The level agents holds this."
            ]
        else:
            return []
        return [
            f"The level {level} approximates personal attributes: it merges nearby values of "
            f"{listing(merged)} into {self.kinds.count:,} classes, which can {effect}. The level "
            "agents holds this."
        ]

    def places(self, own: Floats) -> Floats:
        """A view of the cohorts' unknowns, whose last axis is split by kind, cell and state."""
        return own.reshape(*own.shape[:-1], self.kinds.count, self.cells.count, -1)

    def founders(self, values: LeafValues) -> Floats:
        """The share of each cohort at the start, for one row."""
        return np.outer(self.kinds.founders, self.cells.weights(values, 1)).ravel()

    def unknowns(self, sizes: Floats, values: LeafValues, sample: Sample | None = None) -> Floats:
        """For each row of initial sizes. Without a `sample`, each cell has its expected share."""
        rows = len(sizes)
        weights = self.cells.weights(values, rows)
        unknowns = np.zeros((rows, self.count * (self._state_count + 1)))
        people = self.places(unknowns)[..., :VACANT]
        by_kind = sizes[:, None] * self._shares_of_states()
        people[:] = by_kind[:, :, None] * weights[:, None, :, None]
        occupied = np.flatnonzero(sizes.any(axis=1)).tolist()
        if sample is not None and self.cells.axes:
            for row in occupied:
                rng = seeds.generator(int(sample.seeds[row]), "attributes")
                persons = by_kind[row] * sample.persons[row] / sizes[row].sum()
                draws = np.maximum(np.rint(persons), 1).astype(np.int64)
                shares = rng.multinomial(draws, weights[row]) / draws[..., None]
                people[row] = np.swapaxes(by_kind[row, ..., None] * shares, 1, 2)
        if self._seeding is not None:
            for row in occupied:
                self._seed(self._seeding, people[row], sizes[row], of_rows(values, row))
        return unknowns

    def _shares_of_states(self) -> Floats:
        """By kind and state: the kind's share of the state."""
        shares = np.tile(self.kinds.founders[:, None], self._state_count)
        if self._given_states is not None:
            found = cross_tabulate(self.kinds.member, self._given_states, shares.shape)
            occupied = found.any(axis=0)
            shares[:, occupied] = found[:, occupied] / found[:, occupied].sum(axis=0)
        return shares

    def _seed(self, ranking: Ranking, people: Floats, sizes: Floats, values: LeafValues) -> None:
        """Deal the states of one row anew, by the scores."""
        everyone = people.sum(axis=-1)
        taken = ranking.take(everyone, [sizes[states].sum() for states in self._seeded], values)
        seeded = [state for states in self._seeded for state in states]
        others = [state for state in range(self._state_count) if state not in seeded]
        rest = np.maximum(everyone - sum(taken), 0)
        for states, chosen in zip([*self._seeded, others], [*taken, rest], strict=True):
            people[..., states] = chosen[..., None] / (chosen.sum() or 1) * sizes[states]

    def subgroup_sizes(self, own: Floats, values: LeafValues) -> Floats:
        """By subgroup, row and time, from the cohorts' unknowns by row, time and unknown."""
        return self._subgroups.sizes(np.moveaxis(self.places(own)[..., :VACANT], -1, 2), values)

    def shift(self, own: Floats, source: int, target: int | None, amount: float) -> None:
        """Move random people out of a state, in one row of the cohorts' `own` unknowns."""
        places = own.reshape(self.count, -1)
        movers = places[:, source] * min(amount / (places[:, source].sum() or 1), 1)
        places[:, source] -= movers
        places[:, VACANT if target is None else target] += movers

    def add(self, own: Floats, target: int, amount: float, values: LeafValues) -> None:
        """Newcomers take a leaver's kind, and draw their other attributes afresh."""
        places = self.places(own)
        weights = self.cells.weights(values, 1)
        vacant = places[..., VACANT].sum(axis=1)
        places[..., target] += np.outer(admit(amount, vacant, self.kinds.new_places), weights)
        places[..., VACANT] = np.outer(vacant, weights)

    def highest(
        self, own: Floats, state: int, amount: float, score: Node, values: LeafValues
    ) -> Floats:
        """By kind and cell, this amount of a state's people who have the highest scores."""

        def settle(node: Node) -> float | None:
            return float(state in node.value) if node.op == "in_state" else None

        score = self._personal(rewrite([score], settle))[0]
        if score not in self._targets:
            binary, others = self._drawn_in([score])
            if lacking := [name for name in (*binary, *others) if name not in self.cells.names]:
                raise PeerfieldError(
                    f"these equations do not follow {listing(lacking)}. Make the score a lever's "
                    "`target`, or use the level agents."
                )
            self._targets[score] = Ranking([score], self.kinds, self.cells, "a lever's `target`")
        people = np.maximum(self.places(own)[..., state], 0)
        return self._targets[score].take(people, [amount], values)[0]

    def recall(self, memory: Mapping[str, Any], values: LeafValues) -> Floats | None:
        """Persons by kind, cell and state, and vacant places, if the level before knew them.

        From agents, `memory["people"]()` gives the state of each place, founders first and with the
        number of states for a vacant one, and each attribute's value or rank in each place. From
        equations, `memory["cohorts"]` holds their cohorts, and the persons in those.
        """
        if "cohorts" in memory:
            other, places = memory["cohorts"]
            return places if self._is_like(other) else None
        if "people" not in memory:
            return None
        states, attributes = memory["people"]()
        width = self._state_count + 1
        cell = np.zeros(len(states), np.int64)
        for axis in self.cells.axes:
            cell *= axis.count
            if rank_name(axis.name) in attributes:
                cell += axis.cell_of(attributes[rank_name(axis.name)], values)
        counts = self.kinds.count_places(
            cell * width + states, self.cells.count * width, attributes
        )
        if counts is None:
            return None
        grid = counts.reshape(self.kinds.count, *self.cells.shape, width)
        for index, axis in enumerate(self.cells.axes, 1):
            if rank_name(axis.name) not in attributes:
                along = np.moveaxis(grid, index, -1)
                along[:] = along[..., :1] * axis.weights(values, 1)[0]
        return self.places(grid.ravel())

    def _is_like(self, other: "Cohorts") -> bool:
        return (
            other._process.states == self._process.states
            and other.attributes == self.attributes
            and other.cells.shape == self.cells.shape
            and other.count == self.count
            and np.array_equal(other.kinds.member, self.kinds.member)
        )

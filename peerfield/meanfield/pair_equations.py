"""The equations of the compact pairwise model (House and Keeling 2011), for any transitions.

A contact's stage is taken to be independent of one's own, given both states. That is exact unless
both have stages, and it keeps the unknowns in proportion to the stages, not to their square.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from peerfield.expressions.tree import ZERO, Node, add_up, apply, leaves, ratio
from peerfield.meanfield.equations import Equations, balance, of_unknowns, unknown
from peerfield.meanfield.neighbourhood import Degrees
from peerfield.meanfield.pair_closure import Closure, Transfer, scaled
from peerfield.meanfield.pair_layout import CLUSTERING, DROPPED, Nodes, PairLayout
from peerfield.meanfield.vacancies import Turnover, intake
from peerfield.model.process import LOCAL, Process
from peerfield.model.tie_rules import TieRule


class PairEquations:
    """A derivation, which adds up what each transition and rule of ties does to each unknown."""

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
        self._layout = layout
        self._rates = of_unknowns(rates, layout.stages)
        self._degrees: list[int] = classes.values.tolist()
        self._shares: list[float] = classes.shares.tolist()
        unknowns = np.array([apply("max", 0, unknown(i)) for i in range(layout.size)], object)
        self._people, self._pairs, self._vacant = layout.split(unknowns)
        clustering = unknowns[CLUSTERING] if clustered else None
        self._closure = Closure(layout, self._pairs, self._degrees, clustering)
        slopes = np.full(layout.size, ZERO, object)
        self._people_slopes, self._pair_slopes, self._vacant_slopes = layout.split(slopes)
        self._mean_rates = list(self._rates)
        self._half_edges_cut = ZERO
        self.transfers = {}

        self._take_from_sources()
        self._take_in_newcomers()
        self._add_to_targets()
        self._turn_other_ends()
        tie_rates = of_unknowns(process.tie_rates, layout.stages)
        for rule, rate in zip(process.tie_rules, tie_rates, strict=True):
            self._change_ties(rule, rate)
        # A triangle needs all three of its ties.
        share_cut = ratio(self._half_edges_cut, self._closure.all_half_edges)
        slopes[CLUSTERING] = -3 * unknowns[CLUSTERING] * share_cut
        traced = balance(process, self._mean_rates)
        derivatives = (*traced.derivatives, *slopes[len(traced.derivatives) :])
        self.equations = Equations(derivatives, (*traced.rates, *tie_rates))

    def _take_from_sources(self) -> None:
        for index, move in enumerate(self._process.moves):
            if move.source is None:
                continue
            rate = self._rates[index]
            people = self._people[move.source]
            transfer = self._closure.transfer(rate, move.source, people)
            self.transfers[index] = transfer
            if leaves([rate], *LOCAL):
                self._mean_rates[index] = ratio(add_up(transfer.people), add_up(people))
            self._people_slopes[move.source] -= transfer.people
            self._pair_slopes[move.source :: self._layout.stages] -= transfer.half_edges
            if move.target is None:
                self._vacant_slopes += transfer.people

    def _take_in_newcomers(self) -> None:
        """Newcomers cut random ties, and join both ends."""
        arrivals = [index for index, move in enumerate(self._process.moves) if move.source is None]
        mix = self._place_newcomers(add_up(self._rates[index] for index in arrivals))
        mean_degree = add_up(mix * self._degrees)
        for index in arrivals:
            rate = self._rates[index]
            share_cut = ratio(rate * mean_degree, self._closure.all_half_edges)
            half_edges = scaled(self._closure.half_edges, share_cut)
            self.transfers[index] = Transfer(scaled(mix, rate), half_edges[None])
            cut = scaled(self._pairs, share_cut)
            self._pair_slopes -= cut
            self._pair_slopes[:, self._process.moves[index].target] += cut.sum(axis=1)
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
        refilled = scaled(self._vacant, rule.per_vacancy) + scaled(leaving, rule.per_leaver)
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
                self._pair_slopes[target :: self._layout.stages] += transfer.half_edges

    def _turn_other_ends(self) -> None:
        """What the movers' contacts see. Half-edges that leavers set free join up at random."""
        shown = self._layout.shown
        alike: dict[tuple[int, int | None, str], list[int]] = {}
        for index, move in enumerate(self._process.moves):
            new = None if move.target is None else shown[move.target]
            if move.source is not None and new != shown[move.source]:
                alike.setdefault((shown[move.source], new, move.label), []).append(index)
        for (old, new, _), moves in alike.items():
            turned = self.other_ends(moves)
            self._pair_slopes[:, old] -= turned
            if new is not None:
                self._pair_slopes[:, new] += turned
                continue
            freed = self._half_edges_of(moves)
            shares = np.array([ratio(part, add_up(freed)) for part in freed], object)
            self._pair_slopes += np.outer(turned, shares)
            self._half_edges_cut += 2 * add_up(freed)

    def _half_edges_of(self, moves: Iterable[int]) -> Nodes:
        """Those of all who make these transitions, by the state at the other end."""
        rows = np.vstack([self.transfers[index].half_edges for index in moves])
        return np.asarray(rows.sum(axis=0))

    def other_ends(self, moves: Sequence[int]) -> Nodes:
        """By row of the pairs, the half-edges that lead to those who make these transitions.

        These are all out of one state, or all arrivals.
        """
        source = self._process.moves[moves[0]].source
        half_edges = self._half_edges_of(moves)
        ends = np.full(len(self._pairs), ZERO, object)
        for state, rows in enumerate(self._layout.rows_of):
            if len(rows) == 1:
                ends[rows] = half_edges[state]
            elif source is None:
                share = ratio(half_edges[state], self._closure.half_edges[state])
                ends[rows] = scaled(self._pairs[rows].sum(axis=1), share)
            else:
                old = self._layout.shown[source]
                share = ratio(half_edges[state], self._closure.between[old, state])
                ends[rows] = scaled(self._pairs[rows, old], share)
        return ends

    def _change_ties(self, rule: TieRule, rate: Node) -> None:
        layout = self._layout
        sizes = [add_up(people) for people in self._people]
        eligible = [stage for stage, state in enumerate(layout.shown) if state in rule.rewired_to]
        everyone_eligible = add_up(sizes[stage] for stage in eligible)
        chosen = {stage: ratio(sizes[stage], everyone_eligible) for stage in eligible}
        if eligible:
            rate = apply("if", everyone_eligible, rate, 0)
        for first in rule.first:
            for second in rule.second:
                fits_both_ways = second in rule.first and first in rule.second
                pace = rate / 2 if fits_both_ways else rate
                self._drop(second, first, pace)
                if eligible:
                    self._rewire(first, second, pace, chosen)
                else:
                    self._drop(first, second, pace)

    def _drop(self, own: int, other: int, rate: Node) -> None:
        """People in one state lose their half-edges to the other at this rate."""
        for row in self._layout.rows_of[own]:
            lost = rate * self._pairs[row, other]
            self._pair_slopes[row, other] -= lost
            if row < self._layout.stages:
                self._pair_slopes[row, DROPPED] += lost

    def _rewire(self, own: int, other: int, rate: Node, chosen: dict[int, Node]) -> None:
        """They keep them, and lead them to people in each stage with the `chosen` chance."""
        layout = self._layout
        rows = layout.rows_of[own]
        turned = scaled(self._pairs[rows, other], rate)
        self._pair_slopes[rows, other] -= turned
        for state in {layout.shown[stage] for stage in chosen}:
            chance = add_up(chosen[stage] for stage in chosen if layout.shown[stage] == state)
            self._pair_slopes[rows, state] += scaled(turned, chance)
        ties = add_up(turned)
        for stage, chance in chosen.items():
            self._pair_slopes[layout.stages + stage, own] += ties * chance
        self._half_edges_cut += 2 * ties

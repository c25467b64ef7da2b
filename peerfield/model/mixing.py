"""Who meets whom across strata: what a contact matrix makes of `peers` and `contacts`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import (
    LeafValues,
    Node,
    Program,
    add_up,
    apply,
    as_node,
    leaf,
    leaves,
    nudged,
    ratio,
    rewrite,
)
from peerfield.model.schema import ModelTable
from peerfield.model.scope import RATE, Scope, at
from peerfield.support.errors import DefinitionError

_SAME = 1e-9  # Weights closer than this differ only by rounding.


@dataclass(frozen=True)
class Mixing:
    """A model's strata, as sets of its numbered states."""

    members: tuple[tuple[int, ...], ...]
    """The states of each stratum."""
    by_state: tuple[tuple[int, ...], ...]
    """The states that each state of the model without strata became."""
    contacts: tuple[tuple[Node, ...], ...] | None
    """The contact matrix, with a row for each stratum. None if the model has none."""
    closed_strata: bool
    """Whether nobody ever joins or leaves a stratum."""

    def weighted(
        self, rates: list[Node], sources: Sequence[int | None], ties: bool, shares: list[Node]
    ) -> list[Node]:
        """The rates with the contact matrix applied. `shares` are the strata's at the start."""
        if self.contacts is None:
            return rates
        row_of = {
            state: row
            for states, row in zip(self.members, self.contacts, strict=True)
            for state in states
        }
        replace: Callable[[Sequence[Node], Node], Node | None]
        if ties:
            rates = rewrite(rates, _with_margin)
            replace = partial(self._on_ties, shares)
        else:
            replace = self._when_mixed
        weighted = []
        for rate, source in zip(rates, sources, strict=True):
            if source is not None:  # Arrivals have no contacts.
                rate = rewrite([rate], partial(replace, row_of[source]))[0]
            weighted.append(rate)
        return weighted

    def _when_mixed(self, row: Sequence[Node], node: Node) -> Node | None:
        """`peers` is the row's weighted sum of the shares within each stratum."""
        if node.op != "peers" or node.value.group:
            return None
        return add_up(
            weight * ratio(leaf("size", part), leaf("size", states))
            for weight, states, part in zip(row, self.members, self._parts(node), strict=True)
            if part
        )

    def _on_ties(self, shares: list[Node], row: Sequence[Node], node: Node) -> Node | None:
        """A contact weighs its stratum's part of the row, over that stratum's part of everyone."""
        if node.op not in ("peers", "contacts") or node.value.group:
            return None
        weights = [ratio(entry, share) for entry, share in zip(row, shares, strict=True)]
        numbers = [weight.value for weight in weights if weight.op == "number"]
        is_neutral = len(numbers) == len(weights) and np.ptp(numbers) <= _SAME * max(numbers)
        if is_neutral:
            return add_up(row) * node
        if not self.closed_strata:
            now = [leaf("share", states) for states in self.members]
            weights = [ratio(entry, share) for entry, share in zip(row, now, strict=True)]

        def seen(parts: Sequence[tuple[int, ...]]) -> Node:
            pairs = zip(weights, parts, strict=True)
            return add_up(
                weight * leaf(node.op, node.value._replace(states=part))
                for weight, part in pairs
                if part
            )

        if node.op == "contacts":
            return seen(self._parts(node))
        return add_up(row) * ratio(seen(self._parts(node)), seen(self.members))

    def _parts(self, node: Node) -> list[tuple[int, ...]]:
        """The states that this leaf counts, by stratum."""
        counted = node.value.states
        return [tuple(state for state in states if state in counted) for states in self.members]

    def initial_shares(self, initial: Sequence[Node], values: LeafValues) -> list[Node]:
        """Each stratum's share at the start: a number, unless parameters really change it."""
        sizes = [add_up(initial[state] for state in states) for states in self.members]
        shares = [ratio(size, add_up(sizes)) for size in sizes]
        for index, probe in enumerate(Program(shares).on_arrays(nudged(values))):
            nearby = np.atleast_1d(probe)
            if np.ptp(nearby) <= _SAME * nearby[0]:
                shares[index] = as_node(nearby[0])
        return shares


def _with_margin(node: Node) -> Node | None:
    """A test of contacts in which equal stays equal, though weights add up with rounding errors."""
    if node.op not in COMPARISONS or not leaves([node], "peers", "contacts"):
        return None
    left, right = rewrite(node.args, _with_margin)
    margin = _SAME * apply("abs", right)
    if node.op == "==":
        return apply("<=", apply("abs", left - right), margin)
    if node.op == "!=":
        return apply(">", apply("abs", left - right), margin)
    if node.op in (">=", "<"):
        return apply(node.op, left, right - margin)
    return apply(node.op, left, right + margin)


def build_mixing(table: ModelTable, scope: Scope) -> Mixing | None:
    """None for a model without strata."""
    if table.stratified is None:
        return None
    names = table.stratified.names
    rows = table.stratified.contacts
    members: dict[str, list[int]] = {name: [] for name in names}
    by_state: dict[str, list[int]] = {}
    for index, state in enumerate(table.states):
        stem, _, stratum = state.rpartition(".")
        if stratum in members:
            members[stratum].append(index)
        elif rows is not None:
            raise DefinitionError(
                ("states", state),
                f"with a contact matrix, each state is in a stratum. Name it {state}.{names[0]}.",
            )
        by_state.setdefault(stem or state, []).append(index)
    contacts = None
    if rows is not None:
        if len(rows) != len(names) or any(len(row) != len(names) for row in rows):
            problem = f"this needs one entry for each of the {len(names)} strata, in every row."
            raise DefinitionError(("stratified", "contacts"), problem)
        with at("stratified", "contacts"):
            contacts = tuple(tuple(scope.expression(entry, RATE) for entry in row) for row in rows)
    closed_strata = all(
        _stratum_of(move.source) == _stratum_of(move.target) for move in table.transitions
    )
    return Mixing(
        members=tuple(map(tuple, members.values())),
        by_state=tuple(map(tuple, by_state.values())),
        contacts=contacts,
        closed_strata=closed_strata,
    )


def _stratum_of(state: str | None) -> str:
    return "" if state is None else state.rpartition(".")[2]

"""Who meets whom across strata: what a contact matrix makes of `peers` and `contacts`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import (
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
from peerfield.model.scope import RATE, Circle, Scope, at
from peerfield.support.errors import DefinitionError

_SAME = 1e-9  # Weights closer than this differ only by rounding.


@dataclass(frozen=True)
class Mixing:
    members: tuple[tuple[int, ...], ...]
    """The states of each stratum."""
    copies: tuple[tuple[int, ...], ...]
    """The states that each state of the model without strata became."""
    contacts: tuple[tuple[Node, ...], ...] | None
    steady: bool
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
        replace: Callable[[Sequence[Node], Node], Node | None] = self._when_mixed
        if ties:
            rates, replace = rewrite(rates, _forgiving), partial(self._on_ties, shares)
        return [
            rate if source is None else rewrite([rate], partial(replace, row_of[source]))[0]
            for rate, source in zip(rates, sources, strict=True)
        ]

    def _when_mixed(self, row: Sequence[Node], node: Node) -> Node | None:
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
        if len(numbers) == len(weights) and np.ptp(numbers) <= _SAME * max(numbers):
            return add_up(row) * node
        if not self.steady:
            now = [leaf("share", states) for states in self.members]
            weights = [ratio(entry, share) for entry, share in zip(row, now, strict=True)]

        def seen(parts: Sequence[tuple[int, ...]]) -> Node:
            pairs = zip(weights, parts, strict=True)
            return add_up(weight * leaf(node.op, Circle(part)) for weight, part in pairs if part)

        if node.op == "contacts":
            return seen(self._parts(node))
        return add_up(row) * ratio(seen(self._parts(node)), seen(self.members))

    def _parts(self, node: Node) -> list[tuple[int, ...]]:
        """The states that this leaf counts, by stratum."""
        return [tuple(s for s in states if s in node.value.states) for states in self.members]

    def initial_shares(self, initial: Sequence[Node], values: Mapping[Node, Any]) -> list[Node]:
        """Each stratum's share at the start: a number, unless parameters really change it."""
        sizes = [add_up(initial[state] for state in states) for states in self.members]
        shares = [ratio(size, add_up(sizes)) for size in sizes]
        probes = map(np.atleast_1d, Program(shares).on_arrays(nudged(values)))
        return [
            as_node(probe[0]) if np.ptp(probe) <= _SAME * probe[0] else share
            for share, probe in zip(shares, probes, strict=True)
        ]


def _forgiving(node: Node) -> Node | None:
    """A test of contacts in which a tie stays a tie, though weights add up with rounding errors."""
    if node.op not in COMPARISONS or not leaves([node], "peers", "contacts"):
        return None
    left, right = rewrite(node.args, _forgiving)
    margin = _SAME * apply("abs", right)
    if node.op in ("==", "!="):
        return apply("<=" if node.op == "==" else ">", apply("abs", left - right), margin)
    return apply(node.op, left, right - margin if node.op in (">=", "<") else right + margin)


def build_mixing(table: ModelTable, scope: Scope) -> Mixing | None:
    if table.stratified is None:
        return None
    names, rows = table.stratified.names, table.stratified.contacts
    members: dict[str, list[int]] = {name: [] for name in names}
    copies: dict[str, list[int]] = {}
    for index, state in enumerate(table.states):
        stem, _, stratum = state.rpartition(".")
        if stratum in members:
            members[stratum].append(index)
        elif rows is not None:
            raise DefinitionError(
                ("states", state),
                f"with a contact matrix, each state is in a stratum. Name it {state}.{names[0]}.",
            )
        copies.setdefault(stem or state, []).append(index)
    contacts = None
    if rows is not None:
        if {len(rows), *map(len, rows)} != {len(names)}:
            problem = f"this needs one entry for each of the {len(names)} strata, in every row."
            raise DefinitionError(("stratified", "contacts"), problem)
        with at("stratified", "contacts"):
            contacts = tuple(tuple(scope.expression(entry, RATE) for entry in row) for row in rows)
    ends = [(move.source or "", move.target or "") for move in table.transitions]
    steady = all(len({end.rpartition(".")[2] for end in pair}) == 1 for pair in ends)
    return Mixing(
        tuple(map(tuple, members.values())), tuple(map(tuple, copies.values())), contacts, steady
    )

"""A model as the engines see it: numbered states, and expressions with every name resolved."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from peerfield.expressions.kinds import Kind
from peerfield.expressions.tree import Node, Program, apply, leaf, leaves, rewrite
from peerfield.model import openness
from peerfield.model.mixing import Mixing
from peerfield.model.schema import Parameter
from peerfield.model.scope import Scope
from peerfield.support.errors import PeerfieldError

LOCAL = ("peers", "contacts")
"""The leaves that look at other people."""
PERSONAL = (*LOCAL, "attribute")
"""The leaves whose value differs from person to person."""


class Move(NamedTuple):
    source: int | None
    target: int | None
    rate: Node
    label: str


class Noise(NamedTuple):
    """Intensities of white noise, by state and by transition."""

    states: tuple[Node, ...]
    rates: tuple[Node, ...]
    demographic: bool


@dataclass(frozen=True, eq=False)
class Process:
    states: tuple[str, ...]
    parameters: dict[str, Parameter]
    """Those that are numbers. The others are written out in the expressions that use them."""
    initial: tuple[Node, ...]
    moves: tuple[Move, ...]
    observables: dict[str, Node]
    kinds: dict[str, Kind]
    """Of the observables."""
    constraints: dict[str, Node]
    step: float | None
    noise: Noise
    attributes: dict[str, float]
    """With the value that everyone has unless a table of people says otherwise."""
    mixing: Mixing | None
    """None without strata."""
    open: bool
    scope: Scope

    @cached_property
    def counters(self) -> list[tuple[int, ...]]:
        """The sets of transitions whose moves the observables count."""
        counted = leaves(self.observables.values(), "moved")
        return list(dict.fromkeys(node.value.transitions for node in counted))

    @cached_property
    def integrands(self) -> list[Node]:
        """What the observables accumulate: the two `signed_parts` of each."""
        totals = leaves(self.observables.values(), "accumulated")
        return list(dict.fromkeys(part for node in totals for part in signed_parts(node)))

    @cached_property
    def totals(self) -> list[Hashable]:
        """The running totals that an engine traces after the states."""
        return [*self.counters, *self.integrands]

    def named(self, total: Hashable) -> Hashable:
        """One of `totals` by its states' names, so that another model can recognise it."""
        if not isinstance(total, Node):
            return frozenset(self.moves[index].label for index in cast(tuple[int, ...], total))

        def by_name(node: Node) -> Node | None:
            if node.op not in ("size", "share"):
                return None
            return leaf(node.op, frozenset(self.states[state] for state in node.value))

        return rewrite([total], by_name)[0]

    @cached_property
    def total_names(self) -> list[Hashable]:
        return [self.named(total) for total in self.totals]

    @cached_property
    def leaving(self) -> list[list[int]]:
        """For each state, the transitions out of it."""
        moves: list[list[int]] = [[] for _ in self.states]
        for index, move in enumerate(self.moves):
            if move.source is not None:
                moves[move.source].append(index)
        return moves

    @property
    def has_turnover(self) -> bool:
        return any(None in (move.source, move.target) for move in self.moves)

    def rates_among(self, network: Any) -> list[Node]:
        """The rates for a population: peers are everyone unless it has ties, and so on."""
        rates = [move.rate for move in self.moves]
        if self.mixing:
            ties = network is not None and not network.mixed
            sources = [move.source for move in self.moves]
            rates = self.mixing.weighted(rates, sources, ties, self._stratum_shares)
        if self.open:
            rates = [
                openness.opened(rate, self.states, arrival=move.source is None)
                for move, rate in zip(self.moves, rates, strict=True)
            ]

        def replace(node: Node) -> Node | float | None:
            if node.op == "attribute":
                if not (network and node.value in network.attributes):
                    return self.attributes[node.value]
                if gaps := int(np.isnan(network.attributes[node.value]).sum()):
                    raise PeerfieldError(
                        f"the table of people lacks {node.value} for {gaps} of them, and a rate "
                        "uses it. Fill it in."
                    )
                return None
            if node.op not in LOCAL or (node.value.group is None and network and not network.mixed):
                return None
            if node.value.group is not None and network and network.groups:
                network.grouping(*node.value.layer)
                return None
            if node.op == "peers":
                return leaf("share", node.value.states)
            index = next(i for i, rate in enumerate(rates) if node in leaves([rate], "contacts"))
            what = (
                "groups. Give them with --groups"
                if node.value.group
                else "a network. Give one, such as --network regular:6"
            )
            raise PeerfieldError(
                f"transition {index + 1}, {self.moves[index].label}, uses contacts(), which needs "
                f"{what}, or use peers() instead."
            )

        return rewrite(rates, replace)

    @cached_property
    def _stratum_shares(self) -> list[Node]:
        assert self.mixing is not None
        return self.mixing.initial_shares(self.initial, self.leaf_values({}))

    @cached_property
    def _initial(self) -> Program:
        return Program(self.initial)

    def leaf_values(self, values: Mapping[str, Any]) -> dict[Node, Any]:
        """A value or an array for each parameter's leaf: from `values`, or else its own."""
        return {
            node: values.get(name, self.parameters[name].value)
            for name, node in self._leaves.items()
        }

    @cached_property
    def _leaves(self) -> dict[str, Node]:
        return {name: leaf("parameter", name) for name in self.parameters}

    @cached_property
    def own_sizes(self) -> NDArray[np.float64]:
        """The initial sizes at the parameters' own values."""
        return np.array(self.initial_sizes(self.leaf_values({}), 1)[0])

    def initial_sizes(self, values: Mapping[Node, Any], rows: int) -> NDArray[np.float64]:
        sizes = np.empty((rows, len(self.states)))
        for index, size in enumerate(self._initial.on_arrays(values)):
            sizes[:, index] = size
        # `1 - a - b` can miss zero by a rounding error.
        if (sizes < 0).any():
            sizes[(sizes < 0) & (sizes > -1e-12 * sizes.max(axis=1, keepdims=True))] = 0
        return sizes

    def initial_problems(self, sizes: NDArray[np.float64]) -> dict[int, str]:
        """What is wrong with each row of initial sizes that cannot be run."""
        valid = np.isfinite(sizes) & (sizes >= 0)
        if valid.all():
            return {}
        return {
            int(row): f"the initial size of {self.states[state]} is {sizes[row, state]:g}. "
            "It must be zero or more, and finite."
            for row, state in np.argwhere(~valid)
        }

    def satisfied(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """For each constraint, whether these parameter values, or arrays of them, meet it."""
        outcomes = Program(list(self.constraints.values())).on_arrays(self.leaf_values(values))
        return {
            text: np.asarray(met) > 0 for text, met in zip(self.constraints, outcomes, strict=True)
        }

    def bad_rate(self, move: int, rate: float, time: float) -> str:
        if -math.inf < rate < 0:
            kind, fix = "negative", "wrap it in max(0, ...)"
        else:
            kind = "unbounded" if math.isfinite(rate) else f"not finite ({rate})"
            fix = "guard its division, log or root"
        return (
            f"the rate of transition {move + 1}, {self.moves[move].label}, is {kind} "
            f"at time {time:.7g}. Check its parameters, or {fix}."
        )

    def overfull_step(self, state: int, share: float, time: float) -> str:
        return (
            f"in the step at time {time:.7g}, more than everyone would leave {self.states[state]}: "
            f"its rates times the step add up to {share:.6g}. Use a smaller step or lower rates."
        )


def signed_parts(accumulated: Node) -> tuple[Node, Node]:
    """Its integrand's gains and losses apart, since engines trace nothing negative."""
    return apply("max", accumulated.value, 0), apply("max", -accumulated.value, 0)

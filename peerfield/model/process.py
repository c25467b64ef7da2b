"""A model as the engines see it: numbered states, and expressions with every name resolved."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from peerfield.expressions.kinds import Kind
from peerfield.expressions.tree import LeafValues, Node, Program, apply, leaf, leaves, rewrite
from peerfield.model import openness
from peerfield.model.attributes import Seeding
from peerfield.model.mixing import Mixing
from peerfield.model.network_facts import (
    NetworkFacts,
    contacts_among,
    has_attribute,
    has_ties,
    lacking_attribute,
)
from peerfield.model.schema import Parameter
from peerfield.model.scope import Scope, Subgroup
from peerfield.model.series import AllSeries
from peerfield.model.tie_rules import TieRule
from peerfield.model.waits import Wait
from peerfield.support.arrays import Flags, Floats, Numbers
from peerfield.support.errors import PeerfieldError

LOCAL = ("peers", "contacts")
"""The leaves that look at other people."""
PERSONAL = (*LOCAL, "attribute", "rank")
"""The leaves whose value differs from person to person."""

_SIZE_ROUNDING = 1e-12  # Relative to the largest size.

Total = tuple[int, ...] | Node
"""A running total: of the moves by some transitions, or the integral of an expression."""


class Move(NamedTuple):
    """A transition between numbered states. None is the world outside."""

    source: int | None
    target: int | None
    rate: Node
    label: str
    wait: Wait | None = None
    """Of a transition with `after`, whose `rate` is then 0."""


class Noise(NamedTuple):
    """Intensities of white noise, by state and by transition."""

    states: tuple[Node, ...]
    rates: tuple[Node, ...]
    demographic: bool


@dataclass(frozen=True, eq=False)
class Process:
    """Built by `building.build_process`, and shared by all levels."""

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
    attributes: dict[str, Node]
    """What each is, in terms of parameters and a `rank`, unless a table of people gives it."""
    seeding: tuple[Seeding, ...]
    tie_rules: tuple[TieRule, ...]
    requirements: dict[str, Node]
    """Those of the `constraints` without which a distribution has no meaning."""
    mixing: Mixing | None
    """None without strata."""
    open: bool
    series: AllSeries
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
    def totals(self) -> list[Total]:
        """The running totals that an engine traces after the states."""
        return [*self.counters, *self.integrands]

    def total_name(self, total: Total) -> Hashable:
        """One of `totals` by its states' names, so that another model can recognise it."""
        if not isinstance(total, Node):
            return frozenset(self.moves[index].label for index in total)

        def by_name(node: Node) -> Node | None:
            if node.op not in ("size", "share"):
                return None
            return leaf(node.op, frozenset(self.states[state] for state in node.value))

        return rewrite([total], by_name)[0]

    @cached_property
    def total_names(self) -> list[Hashable]:
        return [self.total_name(total) for total in self.totals]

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
        """Whether people arrive or leave."""
        return any(None in (move.source, move.target) for move in self.moves)

    @cached_property
    def waits(self) -> dict[int, Wait]:
        """By transition, for those that have `after`."""
        return {index: move.wait for index, move in enumerate(self.moves) if move.wait}

    @cached_property
    def wait_kinds(self) -> list[int]:
        """By state. Someone who goes to another state of the same kind goes on waiting.

        Those are the copies of one state in the strata, if their waits are of the same families.
        """
        kinds = list(range(len(self.states)))
        for copies in self.mixing.by_state if self.mixing else ():
            first_with: dict[Hashable, int] = {}
            for state in copies:
                timed = [self.moves[index] for index in self.leaving[state] if index in self.waits]
                if timed and all(move.target not in copies for move in timed):
                    waits = tuple(move.wait.family for move in timed if move.wait)
                    kinds[state] = first_with.setdefault(waits, state)
        return kinds

    @cached_property
    def subgroups(self) -> list[Subgroup]:
        """Those that the observables look at. An engine traces their sizes after the `totals`."""
        return [node.value for node in leaves(self.observables.values(), "subgroup")]

    def rates_among(self, network: NetworkFacts | None) -> list[Node]:
        """`ordinary_rates`, for a caller that would overlook the transitions with `after`."""
        for index in self.waits:
            raise PeerfieldError(
                f"transition {index + 1}, {self.moves[index].label}, has `after`, and this needs "
                "a rate for every transition. Give it one, or run the model at the level agents."
            )
        return self.ordinary_rates(network)

    def ordinary_rates(self, network: NetworkFacts | None, by_rank: bool = True) -> list[Node]:
        """The rates in this population, with its strata's contacts and the outside written in.

        What it cannot tell apart is the same for all: without ties, peers are everyone. A
        transition with `after` has the rate 0. For `by_rank`, see `personal`.
        """
        rates = [move.rate for move in self.moves]
        if self.mixing:
            sources = [move.source for move in self.moves]
            rates = self.mixing.weighted(rates, sources, has_ties(network), self._stratum_shares)
        if self.open:
            rates = [
                openness.opened(rate, self.states, arrival=move.source is None)
                for move, rate in zip(self.moves, rates, strict=True)
            ]

        def replace(node: Node) -> Node | None:
            if node.op not in LOCAL:
                return self._own_attribute(network, by_rank, node)
            if circle := contacts_among(network, node.value):
                return leaf(node.op, circle)
            if node.op == "peers":
                return leaf("share", node.value.states)
            raise PeerfieldError(self._no_contacts(node, rates))

        return rewrite(rates, replace)

    @cached_property
    def tie_rates(self) -> list[Node]:
        """Those of the `tie_rules`, with the outside written in."""
        rates = [rule.rate for rule in self.tie_rules]
        if not self.open:
            return rates
        return [openness.opened(rate, self.states, arrival=False) for rate in rates]

    def personal(
        self, expressions: Sequence[Node], network: NetworkFacts | None, by_rank: bool = True
    ) -> list[Node]:
        """The expressions with the model's own value of each attribute that the population lacks.

        That of a drawn attribute is a function of the person's `rank`. Without `by_rank`, it stays.
        """
        if not expressions:
            return []
        return rewrite(expressions, partial(self._own_attribute, network, by_rank))

    def _own_attribute(
        self, network: NetworkFacts | None, by_rank: bool, node: Node
    ) -> Node | None:
        if node.op != "attribute" or has_attribute(network, node.value):
            return None
        if node.value not in self.attributes:
            raise PeerfieldError(lacking_attribute(node.value, network, self.parameters))
        own = self.attributes[node.value]
        return own if by_rank or not leaves([own], "rank") else None

    def drawn_attributes(self, network: NetworkFacts | None) -> list[str]:
        """Those that come from their distributions, since no table of people gives them."""
        given = {} if network is None else network.attributes
        drawn = leaves(self.attributes.values(), "rank")
        return [node.value for node in drawn if node.value not in given]

    def beside_rates(self, network: NetworkFacts | None) -> list[Node]:
        """The other expressions that may use a person's attributes, as `personal` gives them."""
        others = [part for wait in self.waits.values() for part in (wait.shape, wait.scale)]
        others += [subgroup.condition for subgroup in self.subgroups]
        others += [seeding.score for seeding in self.seeding_among(network)]
        return self.personal(others, network)

    def seeding_among(self, network: NetworkFacts | None) -> tuple[Seeding, ...]:
        """None of it if a table of people gives the initial states."""
        return self.seeding if network is None or network.states is None else ()

    def _no_contacts(self, contacts: Node, rates: list[Node]) -> str:
        index = next(i for i, rate in enumerate(rates) if contacts in leaves([rate], "contacts"))
        if contacts.value.group:
            needs = "groups. Give them with --groups"
        else:
            layer = f"{contacts.value.layer}=" if contacts.value.layer else ""
            needs = f"a network. Give one, such as --network {layer}regular:6"
        return (
            f"transition {index + 1}, {self.moves[index].label}, uses contacts(), which needs "
            f"{needs}, or use peers() instead."
        )

    @cached_property
    def _stratum_shares(self) -> list[Node]:
        assert self.mixing is not None
        return self.mixing.initial_shares(self.initial, self.leaf_values({}))

    @cached_property
    def _initial(self) -> Program:
        return Program(self.initial)

    @cached_property
    def own_values(self) -> Mapping[str, float]:
        """Each parameter's value in the model."""
        return numbers_of(self.parameters)

    def leaf_values(self, values: Mapping[str, Numbers]) -> dict[Node, Numbers]:
        """A value or an array for each parameter's leaf: from `values`, or else its own."""
        own = self.own_values
        return {node: values.get(name, own[name]) for name, node in self._leaves.items()}

    @cached_property
    def _leaves(self) -> dict[str, Node]:
        return {name: leaf("parameter", name) for name in self.parameters}

    @cached_property
    def own_sizes(self) -> Floats:
        """The initial sizes at the parameters' own values."""
        return np.array(self.initial_sizes(self.leaf_values({}), 1)[0])

    def initial_sizes(self, values: LeafValues, rows: int) -> Floats:
        """By row and state."""
        sizes = np.empty((rows, len(self.states)))
        for index, size in enumerate(self._initial.on_arrays(values)):
            sizes[:, index] = size
        # `1 - a - b` can miss zero by a rounding error.
        if (sizes < 0).any():
            lowest = -_SIZE_ROUNDING * sizes.max(axis=1, keepdims=True)
            sizes[(sizes < 0) & (sizes > lowest)] = 0
        return sizes

    def initial_problems(self, sizes: Floats) -> dict[int, str]:
        """What is wrong with each row of initial sizes that cannot be run."""
        valid = np.isfinite(sizes) & (sizes >= 0)
        if valid.all():
            return {}
        return {
            int(row): f"the initial size of {self.states[state]} is {sizes[row, state]:g}. "
            "It must be zero or more, and finite."
            for row, state in np.argwhere(~valid)
        }

    def satisfied(self, values: Mapping[str, Numbers]) -> dict[str, Flags]:
        """For each constraint, whether these parameter values, or arrays of them, meet it."""
        outcomes = Program(list(self.constraints.values())).on_arrays(self.leaf_values(values))
        return {
            text: np.asarray(met) > 0 for text, met in zip(self.constraints, outcomes, strict=True)
        }

    def unmet_requirements(self, values: LeafValues, rows: int) -> dict[int, str]:
        """What is wrong with each row of parameter values that no distribution can have."""
        if not self.requirements:
            return {}
        outcomes = self._requirements.on_arrays(values)
        return {
            int(row): f"the parameters' values break the constraint {text}. Change them."
            for text, met in zip(self.requirements, outcomes, strict=True)
            for row in np.flatnonzero(np.broadcast_to(met, rows) == 0)
        }

    def check_requirements(self, values: Mapping[str, Numbers], rows: int = 1) -> None:
        if self.requirements and (unmet := self.unmet_requirements(self.leaf_values(values), rows)):
            raise PeerfieldError(unmet[min(unmet)])

    @cached_property
    def _requirements(self) -> Program:
        return Program(list(self.requirements.values()))

    def bad_wait(self, move: int, time: float) -> str:
        """The message for someone whose attributes leave `after` without a meaning."""
        return (
            f"the `after` of transition {move + 1}, {self.moves[move].label}, has an argument that "
            f"is not positive for someone at time {time:.7g}. Check their attributes."
        )

    def bad_rate(self, move: int, rate: float, time: float) -> str:
        """The message for a rate that cannot be simulated. Rules of ties follow the transitions."""
        if move < len(self.moves):
            what = f"transition {move + 1}, {self.moves[move].label}"
        else:
            rule = move - len(self.moves)
            what = f"ties #{rule + 1}, {self.tie_rules[rule].label}"
        if -math.inf < rate < 0:
            kind = "negative"
            fix = "wrap it in max(0, ...)"
        else:
            kind = "unbounded" if math.isfinite(rate) else f"not finite ({rate})"
            fix = "guard its division, log or root"
        return f"the rate of {what}, is {kind} at time {time:.7g}. Check its parameters, or {fix}."

    def overfull_step(self, state: int, share: float, time: float) -> str:
        """The message for a step in which this share of a state, above 1, would leave."""
        return (
            f"in the step at time {time:.7g}, more than everyone would leave {self.states[state]}: "
            f"its rates times the step add up to {share:.6g}. Use a smaller step or lower rates."
        )


def numbers_of(parameters: Mapping[str, Parameter]) -> dict[str, float]:
    """The values of those parameters that are numbers."""
    return {
        name: parameter.value
        for name, parameter in parameters.items()
        if isinstance(parameter.value, int | float)
    }


def signed_parts(accumulated: Node) -> tuple[Node, Node]:
    """Its integrand's gains and losses apart, since engines trace nothing negative."""
    return apply("max", accumulated.value, 0), apply("max", -accumulated.value, 0)

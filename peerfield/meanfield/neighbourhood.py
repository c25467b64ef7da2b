"""The mean of a person's rate over the neighbourhoods that they might have."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import column, sum_over
from peerfield.expressions.tree import Node, add_up, apply, leaves, rewrite, walk
from peerfield.model.process import LOCAL
from peerfield.model.scope import Channel
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

Chance = Callable[[tuple[int, ...]], Node]
"""The chance that a contact is in one of these states."""

TINY = 1e-300
"""In place of zero, where a logarithm is taken or a number is divided by."""


def ties_in(network: Network, layer: str | None) -> Network:
    """Those of one layer, or all for None."""
    return network if layer is None else network.layers[layer]


class Degrees(NamedTuple):
    """The share of people with each number of contacts, and the mean weight of a tie."""

    values: Integers
    shares: Floats
    weight: float

    @classmethod
    def of(
        cls,
        network: Network,
        group: str | None = None,
        role: str | None = None,
        layer: str | None = None,
    ) -> "Degrees":
        network = ties_in(network, layer)
        degrees = network.degrees if group is None else network.grouping(group).degrees(role)
        values, counts = np.unique(degrees, return_counts=True)
        weight = 1.0 if network.weights is None or group else float(network.weights.mean())
        return cls(values.astype(np.int64), counts / network.size, weight)

    @property
    def mean(self) -> float:
        return float(self.values @ self.shares)

    def connected(self) -> "Degrees":
        """The same among those who have any contact."""
        some = self.values > 0
        if not some.any():
            return self
        return Degrees(self.values[some], self.shares[some] / self.shares[some].sum(), self.weight)

    def mean_of(self, op: str) -> float:
        """The mean of `peers` or `contacts` of all states together."""
        if op == "peers":  # Those with no contact have no peers.
            return 1 - float(self.shares[self.values == 0].sum())
        return self.mean * self.weight


def is_linear(rate: Node) -> bool:
    """Whether the rate is linear in `peers` and `contacts`, so that its mean is that at theirs."""
    orders: dict[Node, float] = {}
    for node in walk([rate]):
        orders[node] = _order(node.op, [orders[arg] for arg in node.args])
    return orders[rate] <= 1


def _order(op: str, of_args: list[float]) -> float:
    """As a polynomial in `peers` and `contacts`, or infinite if it is none."""
    if not any(of_args):
        return 1 if op in LOCAL else 0
    if op == "*":
        return sum(of_args)
    has_plain_divisor = op == "/" and of_args[1] == 0
    has_plain_condition = op == "if" and of_args[0] == 0
    if op in ("+", "-") or has_plain_divisor or has_plain_condition:
        return max(of_args)
    return math.inf


def mean_rate(rate: Node, network: Network, chance: Chance, state_count: int) -> Node:
    """The expected rate of a random person, whose contacts' states are each drawn by `chance`."""
    local = leaves([rate], *LOCAL)
    attributes = leaves([rate], "attribute")
    layers = {node.value.channel: Degrees.of(network, *node.value.channel) for node in local}
    if is_linear(rate):
        means = {
            node: layers[node.value.channel].mean_of(node.op) * chance(node.value.states)
            for node in local
        }
        rate = rewrite([rate], means.get)[0]
        return _mean_over_attributes(rate, attributes, network) if attributes else rate
    if attributes:
        raise PeerfieldError(
            "a rate that is not linear in peers() or contacts() cannot be averaged over "
            "attributes too. Run the model at the level ode or agents."
        )
    return neighbourhood_mean(rate, layers[one_layer(rate)], chance, state_count)


def _mean_over_attributes(rate: Node, attributes: Sequence[Node], network: Network) -> Node:
    values = [attribute_values(network, node.value) for node in attributes]
    distinct, counts = np.unique(values, axis=1, return_counts=True)
    table = np.column_stack([counts / network.size, *distinct])
    share = column(0)
    columns = {node: column(1 + index) for index, node in enumerate(attributes)}
    return sum_over(table, share * rewrite([rate], columns.get)[0])


def one_layer(rate: Node) -> Channel:
    """The ties or the kind of group that a nonlinear rate looks at."""
    layers = {node.value.channel for node in leaves([rate], *LOCAL)}
    if len(layers) > 1:
        raise PeerfieldError(
            "a rate that is not linear in peers() or contacts() has no mean field here if it "
            "uses several groups or layers. Write each part as a transition of its own, or use "
            "the level agents."
        )
    layer: Channel = layers.pop()
    return layer


def neighbourhood_mean(
    rate: Node, degrees: Degrees, chance: Chance, state_count: int, own: Node | None = None
) -> Node:
    """The rate summed over all neighbourhoods, each with its multinomial probability.

    `own` is the person's own degree, if that is known. It must be one of `degrees`.
    """
    if own is not None:
        degrees = degrees._replace(shares=np.ones(len(degrees.values)))
    local = leaves([rate], *LOCAL)
    kinds = _kinds_of_contact(local, state_count)
    size = neighbourhood_count(degrees, len(kinds))
    if size > limits.NEIGHBOURHOODS:
        raise PeerfieldError(
            f"a rate that is not linear in peers() or contacts() has {size:,} different "
            f"neighbourhoods on this network, over the limit of {limits.NEIGHBOURHOODS:,}. "
            "Use the level agents, or a network with lower degrees."
        )
    counts, log_ways, _ = neighbourhoods(degrees, len(kinds))
    columns = [log_ways, *counts.T]
    seen = {node: column(len(columns) + index) for index, node in enumerate(local)}
    columns += [local_values(node, kinds, counts, degrees.weight) for node in local]
    log_chances = [apply("log", apply("max", chance(kind), TINY)) for kind in kinds]
    log_weight = column(0) + add_up(column(1 + i) * log for i, log in enumerate(log_chances))
    term = apply("exp", log_weight) * rewrite([rate], seen.get)[0]
    if own is not None:
        degree = add_up(column(1 + index) for index in range(len(kinds)))
        term = apply("if", apply("==", degree, own), term, 0)
    return sum_over(np.column_stack(columns), term)


def _kinds_of_contact(local: Sequence[Node], state_count: int) -> list[tuple[int, ...]]:
    """The states, merged wherever none of these leaves can tell them apart."""
    kinds: dict[tuple[bool, ...], list[int]] = {}
    for state in range(state_count):
        counted_by = tuple(state in node.value.states for node in local)
        kinds.setdefault(counted_by, []).append(state)
    return [tuple(states) for states in kinds.values()]


def local_values(
    node: Node, kinds: Sequence[tuple[int, ...]], counts: Integers, weight: float
) -> Floats:
    """A `peers` or `contacts` leaf in each neighbourhood, given by its counts of each kind."""
    is_counted = [kind[0] in node.value.states for kind in kinds]
    counted = counts[:, is_counted].sum(axis=1)
    if node.op == "contacts":
        return np.asarray(counted * weight, dtype=float)
    return np.asarray(counted / np.maximum(counts.sum(axis=1), 1), dtype=float)


class Neighbourhoods(NamedTuple):
    """Every way to share out each degree among some kinds of contact."""

    counts: Integers
    """By neighbourhood and kind."""
    log_ways: Floats
    """The logarithm of its multinomial coefficient times the share of people with its degree."""
    degree_class: Integers
    """The position of its degree in `Degrees.values`."""


def neighbourhood_count(degrees: Degrees, kinds: int) -> int:
    return sum(math.comb(int(degree) + kinds - 1, kinds - 1) for degree in degrees.values)


def neighbourhoods(degrees: Degrees, kinds: int) -> Neighbourhoods:
    blocks = [_compositions(int(degree), kinds) for degree in degrees.values]
    counts = np.concatenate(blocks)
    degree_class = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    log_multinomial = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
    log_ways = np.log(degrees.shares)[degree_class] + log_multinomial
    return Neighbourhoods(counts, log_ways, degree_class)


def _compositions(total: int, parts: int) -> Integers:
    """Every way to write `total` as a sum of `parts` whole numbers, by stars and bars."""
    positions = total + parts - 1
    bars = np.array(list(itertools.combinations(range(positions), parts - 1)), np.int64)
    return np.diff(bars, axis=1, prepend=-1, append=positions) - 1

"""The mean of a person's rate over the neighbourhoods that they might have."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import column, sum_over
from peerfield.expressions.tree import Node, add_up, apply, leaves, rewrite, walk
from peerfield.model.process import LOCAL
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

Chance = Callable[[tuple[int, ...]], Node]
"""The chance that a contact is in one of these states."""


class Degrees(NamedTuple):
    """The share of people with each number of contacts, and the mean weight of a tie."""

    values: Integers
    shares: Floats
    weight: float

    @classmethod
    def of(cls, network: Network, group: str | None = None, role: str | None = None) -> "Degrees":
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

    def factor(self, op: str) -> float:
        """The mean of `peers` or `contacts` over all states. Those with no contact have
        no peers.
        """
        return (
            1 - float(self.shares[self.values == 0].sum())
            if op == "peers"
            else self.mean * self.weight
        )


def is_linear(rate: Node) -> bool:
    """Whether the rate is linear in `peers` and `contacts`, so that its mean is that at theirs."""
    order: dict[Node, float] = {}
    for node in walk([rate]):
        args = [order[arg] for arg in node.args]
        if not any(args):
            order[node] = node.op in LOCAL
        elif node.op == "*":
            order[node] = sum(args)
        elif (
            node.op in ("+", "-")
            or (node.op, args[1:]) == ("/", [0])
            or (node.op, args[0]) == ("if", 0)
        ):
            order[node] = max(args)
        else:
            order[node] = math.inf
    return order[rate] <= 1


def mean_rate(rate: Node, network: Network, chance: Chance, state_count: int) -> Node:
    """The expected rate of a random person, whose contacts' states are each drawn by `chance`."""
    local, attributes = leaves([rate], *LOCAL), leaves([rate], "attribute")
    layers = {node.value.layer: Degrees.of(network, *node.value.layer) for node in local}
    if is_linear(rate):
        means = {
            node: layers[node.value.layer].factor(node.op) * chance(node.value.states)
            for node in local
        }
        rate = rewrite([rate], means.get)[0]
        if not attributes:
            return rate
        kinds, counts = np.unique(
            [network.attributes[node.value] for node in attributes], axis=1, return_counts=True
        )
        columns = {node: column(1 + index) for index, node in enumerate(attributes)}
        return sum_over(
            np.column_stack([counts / network.size, *kinds]),
            column(0) * rewrite([rate], columns.get)[0],
        )
    if attributes:
        raise PeerfieldError(
            "a rate that is not linear in peers() or contacts() cannot be averaged over "
            "attributes too. Run the model at the level ode or agents."
        )
    return neighbourhood_mean(rate, layers[one_layer(rate)], chance, state_count)


def one_layer(rate: Node) -> tuple[str | None, str | None]:
    """The ties or the kind of group that a nonlinear rate looks at."""
    layers = {node.value.layer for node in leaves([rate], *LOCAL)}
    if len(layers) > 1:
        raise PeerfieldError(
            "a rate that is not linear in peers() or contacts() has no mean field here if it "
            "uses several groups. Write each part as a transition of its own, or use the "
            "level agents."
        )
    layer: tuple[str | None, str | None] = layers.pop()
    return layer


def neighbourhood_mean(rate: Node, degrees: Degrees, chance: Chance, state_count: int) -> Node:
    local = leaves([rate], *LOCAL)
    kinds = kinds_of_contact(local, state_count)
    counts, log_ways = _neighbourhoods(degrees, len(kinds))
    columns = [log_ways, *counts.T]
    seen = {node: column(len(columns) + index) for index, node in enumerate(local)}
    columns += [local_values(node, kinds, counts, degrees.weight) for node in local]
    log_chances = [apply("log", apply("max", chance(kind), 1e-300)) for kind in kinds]
    log_weight = column(0) + add_up(column(1 + i) * log for i, log in enumerate(log_chances))
    term = apply("exp", log_weight) * rewrite([rate], seen.get)[0]
    return sum_over(np.column_stack(columns), term)


def kinds_of_contact(local: Sequence[Node], state_count: int) -> list[tuple[int, ...]]:
    """The states, merged wherever none of these leaves can tell them apart."""
    kinds: dict[tuple[bool, ...], list[int]] = {}
    for state in range(state_count):
        kinds.setdefault(tuple(state in node.value.states for node in local), []).append(state)
    return [tuple(states) for states in kinds.values()]


def local_values(
    node: Node, kinds: Sequence[tuple[int, ...]], counts: Integers, weight: float
) -> Floats:
    """A `peers` or `contacts` leaf in each neighbourhood, given by its counts of each kind."""
    counted = counts[:, [kind[0] in node.value.states for kind in kinds]].sum(axis=1)
    values = (
        counted * weight if node.op == "contacts" else counted / np.maximum(counts.sum(axis=1), 1)
    )
    return np.asarray(values, dtype=float)


def splits(total: int, parts: int) -> Integers:
    """Every way to write `total` as a sum of `parts` whole numbers, one a row."""
    cuts = np.array(list(itertools.combinations(range(total + parts - 1), parts - 1)), np.int64)
    return np.diff(cuts, axis=1, prepend=-1, append=total + parts - 1) - 1


def log_multinomial(counts: Integers) -> Floats:
    return np.asarray(gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1))


def _neighbourhoods(degrees: Degrees, kinds: int) -> tuple[Integers, Floats]:
    size = sum(math.comb(int(degree) + kinds - 1, kinds - 1) for degree in degrees.values)
    if size > limits.NEIGHBOURHOODS:
        raise PeerfieldError(
            f"a rate that is not linear in peers() or contacts() has {size:,} different "
            f"neighbourhoods on this network, over the limit of {limits.NEIGHBOURHOODS:,}. "
            "Use the level agents, or a network with lower degrees."
        )
    blocks = [splits(int(degree), kinds) for degree in degrees.values]
    counts = np.concatenate(blocks)
    log_shares = np.repeat(np.log(degrees.shares), [len(block) for block in blocks])
    return counts, log_shares + log_multinomial(counts)

"""The homogeneous mean field of a model, as expressions of a vector of unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass

from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import slot
from peerfield.expressions.tree import Node, add_up, apply, leaves, ratio, rewrite
from peerfield.meanfield.neighbourhood import mean_rate
from peerfield.model.process import Process


@dataclass(frozen=True)
class Equations:
    """The unknowns are the states' sizes, the running totals, and any that a closure adds."""

    derivatives: tuple[Node, ...]
    rates: tuple[Node, ...]
    """Each transition's mean rate, which must not be negative."""


def unknown(index: int) -> Node:
    return slot("a", index)


def size_of(states: Sequence[int]) -> Node:
    """Never negative, so that a solver's error around zero cannot make a rate so."""
    return apply("max", 0, add_up(map(unknown, states)))


def share_in(states: Sequence[int], state_count: int) -> Node:
    return ratio(size_of(states), size_of(range(state_count)))


def of_unknowns(expressions: Sequence[Node], state_count: int) -> list[Node]:
    """The expressions with `size` and `share` read from the unknowns."""

    def replace(node: Node) -> Node | None:
        if node.op == "size":
            return size_of(node.value)
        return share_in(node.value, state_count) if node.op == "share" else None

    return rewrite(expressions, replace)


def homogeneous(process: Process, network: Network | None) -> Equations:
    count, rates = len(process.states), process.rates_among(network)
    if network is not None:
        rates = [
            mean_rate(rate, network, lambda states: share_in(states, count), count)
            for rate in rates
        ]
    return balance(process, of_unknowns(rates, count))


def balance(process: Process, mean_rates: Sequence[Node]) -> Equations:
    """The equations of the states and the running totals, given each transition's mean rate."""
    rates = []
    for move, rate in zip(process.moves, mean_rates, strict=True):
        # A rate such as I / (S + I) has no value in an empty state, and needs none.
        guarded = move.source is not None and leaves([rate], "slot", "time")
        rates.append(apply("if", unknown(move.source or 0), rate, 0) if guarded else rate)
    moved = flows(process, rates)
    changes: list[list[Node]] = [[] for _ in process.states]
    losses: list[list[Node]] = [[] for _ in process.states]
    for move, flow in zip(process.moves, moved, strict=True):
        if move.source is not None:
            losses[move.source].append(flow)
        if move.target is not None:
            changes[move.target].append(flow)
    derivatives = [add_up(gain) - add_up(loss) for gain, loss in zip(changes, losses, strict=True)]
    derivatives += [add_up(moved[index] for index in counter) for counter in process.counters]
    derivatives += of_unknowns(process.integrands, len(process.states))
    return Equations(tuple(derivatives), tuple(rates))


def flows(process: Process, rates: Sequence[Node]) -> list[Node]:
    """How much moves by each transition in a unit of time."""
    return [
        rate if move.source is None else rate * unknown(move.source)
        for move, rate in zip(process.moves, rates, strict=True)
    ]

"""The homogeneous mean field of a model, as expressions of a vector of unknowns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import slot
from peerfield.expressions.tree import Node, add_up, apply, leaves, ratio, rewrite
from peerfield.meanfield.neighbourhood import mean_rate
from peerfield.model.process import Process

NOBODY = -1
"""In place of a state's number: the source of arrivals, and the target of leavers."""


@dataclass(frozen=True)
class Equations:
    """The unknowns are the states' sizes, the running totals, and any that a closure adds."""

    derivatives: tuple[Node, ...]
    rates: tuple[Node, ...]
    """Each transition's mean rate, which must not be negative."""


def unknown(index: int) -> Node:
    """The leaf for one unknown. Solvers pass them as the array `a`."""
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
    count = len(process.states)
    rates = process.rates_among(network)
    if network is not None:
        chance = partial(share_in, state_count=count)
        rates = [mean_rate(rate, network, chance, count) for rate in rates]
    return balance(process, of_unknowns(rates, count))


def zero_where_empty(
    process: Process, rates: Sequence[Node], size: Callable[[int], Node]
) -> list[Node]:
    """A rate such as I / (S + I) has no value where its source's `size` is 0, and needs none."""
    guarded = []
    for move, rate in zip(process.moves, rates, strict=True):
        if move.source is not None and leaves([rate], "slot", "time"):
            rate = apply("if", size(move.source), rate, 0)
        guarded.append(rate)
    return guarded


def balance(process: Process, mean_rates: Sequence[Node]) -> Equations:
    """The equations of the states and the running totals, given each transition's mean rate."""
    rates = zero_where_empty(process, mean_rates, unknown)
    moved = flows(process, rates)
    gains: list[list[Node]] = [[] for _ in process.states]
    losses: list[list[Node]] = [[] for _ in process.states]
    for move, flow in zip(process.moves, moved, strict=True):
        if move.source is not None:
            losses[move.source].append(flow)
        if move.target is not None:
            gains[move.target].append(flow)
    derivatives = [add_up(gain) - add_up(loss) for gain, loss in zip(gains, losses, strict=True)]
    derivatives += [add_up(moved[index] for index in counter) for counter in process.counters]
    derivatives += of_unknowns(process.integrands, len(process.states))
    return Equations(tuple(derivatives), tuple(rates))


def flows(process: Process, rates: Sequence[Node]) -> list[Node]:
    """How much moves by each transition in a unit of time."""
    return [
        rate if move.source is None else rate * unknown(move.source)
        for move, rate in zip(process.moves, rates, strict=True)
    ]

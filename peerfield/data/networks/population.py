"""How many agents a run has, on which network, and how they stand for the model's sizes."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from peerfield.data.networks import generators
from peerfield.data.networks.network import Network
from peerfield.expressions import syntax
from peerfield.expressions.parser import lower, parse_syntax
from peerfield.expressions.tree import NUDGES, Node, as_node, nudged
from peerfield.model.definition import Model, with_values_quietly
from peerfield.model.head_count import DEFAULT_AGENTS, default_head_counts
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, shorten, unknown, warn

NetworkLike = Any
"""None or "mixed", a recipe such as "er:10", a file, a networkx graph, or a Network."""


def network(spec: NetworkLike, agents: int = DEFAULT_AGENTS, *, seed: int = 0) -> Network | None:
    """The network that `spec` stands for, or None for "mixed". Only recipes use `agents` and
    `seed`.
    """
    if spec is None or isinstance(spec, Network):
        return spec
    if hasattr(spec, "is_directed"):
        return Network.from_networkx(spec)
    if not isinstance(spec, str | os.PathLike):
        raise PeerfieldError(
            f"a network is a recipe, a file or a networkx graph, not {shorten(repr(spec))}."
        )
    if spec == "mixed":
        return None
    if isinstance(spec, str) and not os.path.isfile(spec):
        if spec.split(":")[0] in generators.USAGE:
            return generators.generate_network(spec, agents, seed=seed)
        if not any(mark in spec.split(":")[0] for mark in "./\\"):
            choices = ["mixed", *generators.USAGE.values()]
            raise PeerfieldError(f"{unknown('network', spec, choices)} Or give a file's path.")
    from peerfield.data.networks.files import read_network

    return read_network(spec)


def populate(
    model: Model,
    agents: int | None,
    spec: NetworkLike,
    seed: int,
    most: int,
    sizes: Floats | None = None,
) -> tuple[int, Network | None]:
    """The number of agents and their network, from what the user gave of either.

    `sizes` are the initial sizes, if they are not the model's own.
    """
    sizes = model.process.own_sizes if sizes is None else sizes
    empty = not sizes.any()
    count = int(default_head_counts(model.process, sizes[None])[0]) if agents is None else agents
    count = limits.whole_number("the number of agents", count, least=0 if empty else 1, most=most)
    ties = network(spec, count, seed=seed)
    if ties is not None and ties.states is not None and hasattr(spec, "is_directed"):
        ties = _with_known_states(ties, model)
    if ties is not None:
        if agents not in (None, ties.size):
            raise PeerfieldError(
                f"{ties.name} has {ties.size:,} people, but {agents:,} agents were asked for. "
                "Leave the number of agents out."
            )
        count = limits.whole_number("the number of agents", ties.size, most=most)
    if empty and count:
        raise PeerfieldError(
            "the model starts with nobody, so its states count people one for one. "
            "Leave out the number of agents and the network, or give a state an initial size."
        )
    return count, ties


def _with_known_states(ties: Network, model: Model) -> Network:
    """A graph's nodes may have a `state` that means something else."""
    assert ties.states is not None
    if strange := sorted(set(ties.states.tolist()) - set(model.states)):
        warn(f"The nodes' `state` is not used, since the model has no {listing(strange)}.")
        return replace(ties, states=None)
    return ties


def starting_from(model: Model, ties: Network | None) -> Model:
    """The model with the initial sizes that a table of people gives, if one does."""
    if ties is None or ties.states is None:
        return model
    for state in set(np.unique(ties.states).tolist()) - set(model.states):
        raise PeerfieldError(f"the table of people has an {unknown('state', state, model.states)}")
    total = _total_formula(model)
    sizes = {}
    for state in model.states:
        size = syntax.binary("*", as_node(np.mean(ties.states == state)), total)
        sizes[state] = syntax.as_formula(lower(size) if total.op == "number" else size)
    return with_values_quietly(model, sizes)


def _total_formula(model: Model) -> Node:
    """Everyone at the start: a number, unless parameters really change it."""
    process = model.process
    totals = process.initial_sizes(nudged(process.leaf_values({})), NUDGES + 1).sum(axis=1)
    if np.allclose(totals, totals[0], rtol=1e-9, atol=0):
        return as_node(totals[0])
    return syntax.sum_of(map(parse_syntax, model.to_dict()["states"].values()))

"""How many agents a run has, on which network, and how they stand for the model's sizes."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from peerfield.data.networks.attributes import attributes_from
from peerfield.data.networks.contact_clock import on_the_clock_of
from peerfield.data.networks.conversion import Matrix
from peerfield.data.networks.first_adopters import usual_state, with_open_states_filled
from peerfield.data.networks.graph import Graph
from peerfield.data.networks.network import Network
from peerfield.data.networks.plan import BARE, Plan, is_a_recipe
from peerfield.data.networks.recipes import has_own_size
from peerfield.expressions import syntax
from peerfield.expressions.parser import lower, parse_syntax
from peerfield.expressions.tree import NUDGES, Node, as_node, nudged
from peerfield.model.definition import Model, with_values_quietly
from peerfield.model.head_count import DEFAULT_AGENTS, default_head_counts
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown, warn
from peerfield.support.files import PathLike

NetworkLike = PathLike | Graph | Matrix | Network | Mapping[str, Any] | Plan | None
"""None or "mixed", a recipe such as "er:10", a file, a networkx graph, a matrix, a Network, or a
mapping of these by the names of layers."""

_SAME_TOTAL = 1e-9  # Relative. Totals that differ by less differ only by rounding.


def network(spec: NetworkLike, agents: int = DEFAULT_AGENTS, *, seed: int = 0) -> Network | None:
    """The network that `spec` stands for; None for "mixed". Only recipes use the other two."""
    plan = _plan(spec)
    return None if plan is None else plan.built(agents, seed)


def _plan(spec: NetworkLike) -> Plan | None:
    if spec is None or isinstance(spec, Plan):
        return spec
    if isinstance(spec, Network):
        return Plan(read={BARE: spec})
    if isinstance(spec, str) and spec == "mixed":
        return None
    if is_a_recipe(spec):
        return Plan(recipes={BARE: str(spec)})
    from peerfield.data.networks.files import plan_network  # The readers load pandas.

    return plan_network(spec)


def has_own_people(spec: NetworkLike) -> bool:
    """Whether it says how many there are, as a file does and "er:10" does not."""
    if isinstance(spec, Plan):
        return spec.has_own_people
    if isinstance(spec, Mapping):
        return any(map(has_own_people, spec.values()))
    if isinstance(spec, str):
        return os.path.exists(spec) or has_own_size(spec)
    return spec is not None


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
    if sizes is None:
        sizes = model.process.own_sizes
    empty = not sizes.any()
    count = int(default_head_counts(model.process, sizes[None])[0]) if agents is None else agents
    least = 0 if empty else 1
    count = limits.whole_number("the number of agents", count, least, most)
    plan = _plan(spec)
    ties = None
    if plan is not None:
        ties = plan.built(agents and count, seed, count, usual_state(model, sizes))
        ties = on_the_clock_of(model, with_open_states_filled(ties, model, sizes))
        if ties.tentative_states:
            ties = _with_known_states(ties, model)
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
    strange = _unknown_states(ties, model)
    if ties.states is None or not strange:
        return ties
    indicators = attributes_from("state", ties.states.tolist(), lambda: [None] * ties.size)
    wanted = {name: indicators[name] for name in model.process.attributes if name in indicators}
    if wanted:
        note = f"{ties.name}: the nodes' `state` gives {listing(wanted)}, and no initial states."
    else:
        note = f"{ties.name}: the nodes' `state` gives no initial states to this model."
        warn(f"The nodes' `state` is not used, since the model has no {listing(strange)}.")
    return replace(
        ties, states=None, attributes={**wanted, **ties.attributes}, notes=(*ties.notes, note)
    )


def _unknown_states(ties: Network, model: Model) -> list[str]:
    if ties.states is None:
        return []
    return sorted(set(np.unique(ties.states).tolist()) - set(model.states))


def starting_from(model: Model, ties: Network | None) -> Model:
    """The model with the initial sizes that a table of people gives, if one does."""
    if ties is None or ties.states is None:
        return model
    if strange := _unknown_states(ties, model):
        problem = unknown("state", strange[0], model.states)
        raise PeerfieldError(f"the table of people has an {problem}")
    total = _total_formula(model)
    sizes = {}
    for state in model.states:
        share = as_node(np.mean(ties.states == state))
        size = syntax.binary("*", share, total)
        if total.op == "number":
            size = lower(size)  # Multiplies the two numbers out.
        sizes[state] = syntax.as_formula(size)
    return with_values_quietly(model, sizes)


def _total_formula(model: Model) -> Node:
    """Everyone at the start: a number, unless parameters really change it."""
    process = model.process
    nudged_values = nudged(process.leaf_values({}))
    totals = process.initial_sizes(nudged_values, NUDGES + 1).sum(axis=1)
    if np.allclose(totals, totals[0], rtol=_SAME_TOTAL, atol=0):
        return as_node(totals[0])
    return syntax.sum_of(map(parse_syntax, model.to_dict()["states"].values()))

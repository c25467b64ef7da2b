"""The initial states of those whom a table of first adopters says nothing of."""

from dataclasses import replace

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, warn

UNLISTED = "(the largest)"
"""Stands in `Network.states` for the state of largest initial size, until a model is known."""
LISTED = "(the seeded one)"
"""The same, for the state of first adopters who are given by their labels alone."""


def usual_state(model: Model, sizes: Floats) -> str:
    return model.states[int(sizes.argmax())]


def with_open_states_filled(network: Network, model: Model, sizes: Floats) -> Network:
    if network.states is None or not (unlisted := network.states == UNLISTED).any():
        return network
    if model.process.mixing is not None:
        raise PeerfieldError(
            "the table of people lists only some, but the model has strata, and the others' are "
            "not known. Give everyone's `state`."
        )
    if len(largest := np.array(model.states)[sizes == sizes.max()]) > 1:
        raise PeerfieldError(
            f"the table of people lists only some, and the others could start in any of "
            f"{listing(largest)}. Give one the largest initial size, or give everyone's `state`."
        )
    usual = usual_state(model, sizes)
    note = f"The {unlisted.sum():,} people whom the table does not list start in {usual}."
    if usual in network.states:
        warn(f"{note} It lists others in {usual}, so check that none is missing from it.")
    states = np.where(unlisted, usual, network.states)
    if (listed := states == LISTED).any():
        seeded = _seeded_state(model, sizes, usual)
        states = np.where(listed, seeded, states)
        warn(
            f"The table of people has only labels, so its {listed.sum():,} people start in "
            f"{seeded}. To say so, give it a column `state`."
        )
    states = np.array(states.tolist())  # No wider than the names, as if all had been listed.
    return replace(network, states=states, notes=(*network.notes, note))


def _seeded_state(model: Model, sizes: Floats, usual: str) -> str:
    others = {name: size for name, size in zip(model.states, sizes, strict=True) if name != usual}
    candidates = [name for name, size in others.items() if size > 0] or list(others)
    if len(candidates) != 1:
        raise PeerfieldError(
            "the table of people has only labels, so the state that they start in is not clear. "
            f"Give it a column `state`, with one of {listing(candidates or model.states)}."
        )
    return candidates[0]

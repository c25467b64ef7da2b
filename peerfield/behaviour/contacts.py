"""Whom planned-behaviour agents look to, when people are added or taken away.

Everyone keeps their number of contacts. A contact who leaves is replaced by a random other, and
newcomers get their fair share of being looked to. Two arcs may then lead to the same person.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Flags, Floats, Integers

Indices = NDArray[np.int32]


class Arcs(NamedTuple):
    """Person `u` looks to `contacts[offsets[u]:offsets[u + 1]]`."""

    offsets: Indices
    contacts: Indices
    weights: Floats
    """One for each contact, or none if they all count alike."""


def without(arcs: Arcs, leavers: Integers, rng: np.random.Generator) -> Arcs:
    """The arcs of those who stay, who are numbered anew."""
    degrees = np.diff(arcs.offsets)
    stays = np.ones(len(degrees), bool)
    stays[leavers] = False
    kept = np.repeat(stays, degrees)
    offsets = np.concatenate([[0], degrees[stays].cumsum()]).astype(np.int32)
    new_numbers = (stays.cumsum() - 1).astype(np.int32)
    old_contacts = arcs.contacts[kept]
    contacts = new_numbers[old_contacts]
    _redraw(offsets, contacts, ~stays[old_contacts], rng)
    weights = arcs.weights[kept] if len(arcs.weights) else arcs.weights
    return Arcs(offsets, contacts, weights)


def with_newcomers(arcs: Arcs, degrees: Integers, rng: np.random.Generator) -> Arcs:
    """The arcs with one more person for each of `degrees`, numbered after the others."""
    residents = len(arcs.offsets) - 1
    newcomers = len(degrees)
    old_arcs = len(arcs.contacts)
    new_arcs = degrees.sum()
    offsets = np.concatenate([arcs.offsets, arcs.offsets[-1] + degrees.cumsum()]).astype(np.int32)
    contacts = np.concatenate([arcs.contacts, np.zeros(new_arcs, np.int32)])

    fair_share = newcomers / max(residents + newcomers - 1, 1)
    rewired = np.flatnonzero(rng.random(old_arcs) < fair_share)
    contacts[rewired] = residents + rng.integers(0, newcomers, len(rewired))
    _redraw(offsets, contacts, np.arange(len(contacts)) >= old_arcs, rng)

    weights = arcs.weights
    if len(weights):
        weights = np.concatenate([weights, rng.choice(weights, new_arcs)])
    return Arcs(offsets, contacts, weights)


def _redraw(offsets: Indices, contacts: Indices, which: Flags, rng: np.random.Generator) -> None:
    """Point each of these arcs at a random person other than its source."""
    size = len(offsets) - 1
    sources = np.repeat(np.arange(size), np.diff(offsets))[which]
    distances = rng.integers(1, max(size, 2), len(sources))
    contacts[which] = (sources + distances) % max(size, 1)

"""Whom planned-behaviour agents look to, when people are added or taken away.

Everyone keeps their number of contacts. A contact who leaves is replaced by a random other, and
newcomers get their fair share of being looked to. Two arcs may then lead to the same person.
"""

import numpy as np
from numpy.typing import NDArray

from peerfield.support.arrays import Floats, Integers

Numbers = NDArray[np.int32]
Arcs = tuple[Numbers, Numbers, Floats]


def _redraw(
    offsets: Numbers, contacts: Numbers, which: NDArray[np.bool_], rng: np.random.Generator
) -> None:
    size = len(offsets) - 1
    viewers = np.repeat(np.arange(size), np.diff(offsets))[which]
    contacts[which] = (viewers + rng.integers(1, max(size, 2), len(viewers))) % max(size, 1)


def leave(
    offsets: Numbers,
    contacts: Numbers,
    weights: Floats,
    leavers: Integers,
    rng: np.random.Generator,
) -> Arcs:
    stays = np.ones(len(offsets) - 1, bool)
    stays[leavers] = False
    kept = np.repeat(stays, np.diff(offsets))
    offsets = np.concatenate([[0], np.diff(offsets)[stays].cumsum()]).astype(np.int32)
    renumbered = (stays.cumsum() - 1).astype(np.int32)[contacts[kept]]
    _redraw(offsets, renumbered, ~stays[contacts[kept]], rng)
    return offsets, renumbered, weights[kept] if len(weights) else weights


def join(
    offsets: Numbers,
    contacts: Numbers,
    weights: Floats,
    degrees: Integers,
    rng: np.random.Generator,
) -> Arcs:
    before, arcs = len(offsets) - 1, len(contacts)
    offsets = np.concatenate([offsets, offsets[-1] + degrees.cumsum()]).astype(np.int32)
    contacts = np.concatenate([contacts, np.zeros(degrees.sum(), np.int32)])
    turned = np.flatnonzero(rng.random(arcs) < len(degrees) / max(before + len(degrees) - 1, 1))
    contacts[turned] = before + rng.integers(0, len(degrees), len(turned))
    _redraw(offsets, contacts, np.arange(len(contacts)) >= arcs, rng)
    return (
        offsets,
        contacts,
        np.concatenate([weights, rng.choice(weights, degrees.sum())]) if len(weights) else weights,
    )

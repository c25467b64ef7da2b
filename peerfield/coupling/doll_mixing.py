"""Whom the people of one part of a Russian Doll meet outside their own level.

A share `1 - openness` of a person's contacts is with anyone in their part, its children included.
The rest follow the parent's pattern, and so on outwards. The root keeps all that are left, unless
the doll is itself a part of another.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from peerfield.coupling.running_part import RunningPart
from peerfield.model import openness


def outside_inputs(
    part: RunningPart,
    root: RunningPart,
    states: Sequence[str],
    time: float,
    doll_inputs: Mapping[str, float],
) -> dict[str, float]:
    """The inputs of `model.openness` for a part's level at this time, as far as it has them."""
    counts = {other: other.estimated_counts(time) for other in root.subtree()}
    met = np.zeros(len(states))  # The share of all contacts that are with outsiders, by state.
    weight = 0.0  # The same over all states.
    unplaced = 1.0
    enclosing = part
    while unplaced > 0:
        if enclosing is root:
            beyond = unplaced * doll_inputs[openness.WEIGHT]
            shares_beyond = [doll_inputs[openness.share_name(state)] for state in states]
            met += beyond * np.array(shares_beyond)
            weight += beyond
            unplaced -= beyond
            within = unplaced
        else:
            within = unplaced * (1 - enclosing.openness)
        everyone = sum((counts[other] for other in enclosing.subtree()), np.zeros(len(states)))
        outsiders = np.maximum(everyone - counts[part], 0) / (everyone.sum() or 1)
        met += within * outsiders
        weight += within * outsiders.sum()
        unplaced -= within
        enclosing = enclosing.parent or root

    inputs = {
        openness.WEIGHT: min(weight, 1),
        openness.PART: part.own_share * doll_inputs[openness.PART],
    }
    for state, share in zip(states, met / (weight or 1), strict=True):
        inputs[openness.share_name(state)] = share
    return {name: value for name, value in inputs.items() if name in part.level.parameters}

"""Whole agents for a model's sizes, by the method of largest remainders (Hamilton's method).

Each state gets the whole part of its exact share, and the agents left over go to the states with
the largest fractions. The kernel's `sizes`, `counts` and `remainders` have an entry for each state.
"""

import math

import numpy as np

from peerfield.expressions.tree import leaf
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.jit import kernel

AGENTS_PER_UNIT = leaf("agents per unit")
"""In an expression: how many agents stand for one unit of `[states]`."""

_SAME_REMAINDER = 1e-9  # Remainders this close differ only by rounding.


def agents_per_unit(sizes: Floats, agents: Floats | float) -> Floats:
    """For each row of sizes. A model that starts empty counts in people."""
    total = sizes.sum(axis=-1)
    divisor = np.where(total > 0, total, 1)
    return np.where(total > 0, agents / divisor, 1.0)


def initial_counts(process: Process, sizes: Floats, agents: int) -> Floats:
    """Whole persons by state. With strata, each state's total is rounded as it is without them."""
    if process.mixing is None:
        return _apportioned(sizes, agents)
    strata_by_state = [list(strata) for strata in process.mixing.by_state]
    pooled_sizes = np.array([sizes[strata].sum() for strata in strata_by_state])
    pooled_counts = _apportioned(pooled_sizes, agents)
    counts = np.zeros(len(sizes))
    for strata, pooled in zip(strata_by_state, pooled_counts, strict=True):
        counts[strata] = _apportioned(sizes[strata], int(pooled))
    return counts


def _apportioned(sizes: Floats, agents: int) -> Floats:
    counts = np.zeros(len(sizes))
    apportion(sizes, agents, counts, np.zeros(len(sizes)))
    return counts


@kernel
def apportion(sizes: Floats, agents: int, counts: Floats, remainders: Floats) -> None:
    """Fill `counts` in proportion to `sizes`. `remainders` is working space.

    Of two states with the same remainder, the earlier gets the agent.
    """
    total = 0.0
    for size in sizes:
        total += size
    left = agents
    for state in range(len(sizes)):
        exact = sizes[state] / total * agents if total > 0 else 0.0
        counts[state] = math.floor(exact)
        remainders[state] = exact - counts[state]
        left -= int(counts[state])
    for _ in range(left):
        largest = 0
        for state in range(len(sizes)):
            if remainders[state] > remainders[largest] + _SAME_REMAINDER:
                largest = state
        counts[largest] += 1
        remainders[largest] = -1

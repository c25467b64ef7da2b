"""Whole agents for a model's sizes."""

import numpy as np

from peerfield.agents.compiled.changes import apportion
from peerfield.model.process import Process
from peerfield.support.arrays import Floats


def agents_per_unit(sizes: Floats, agents: Floats | float) -> Floats:
    """For each row of sizes. A model that starts empty counts in people."""
    total = sizes.sum(axis=-1)
    return np.where(total > 0, agents / np.where(total > 0, total, 1), 1.0)


def initial_counts(process: Process, sizes: Floats, agents: int) -> Floats:
    """Whole persons by state. With strata, each state's total is rounded as it is without them."""
    if process.mixing is None:
        return _apportioned(sizes, agents)
    counts, copies = np.zeros(len(sizes)), [list(states) for states in process.mixing.copies]
    totals = _apportioned(np.array([sizes[states].sum() for states in copies]), agents)
    for states, total in zip(copies, totals, strict=True):
        counts[states] = _apportioned(sizes[states], int(total))
    return counts


def _apportioned(sizes: Floats, agents: int) -> Floats:
    counts = np.zeros(len(sizes))
    apportion(sizes, agents, counts, np.zeros(len(sizes)))
    return counts

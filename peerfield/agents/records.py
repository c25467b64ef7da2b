"""What an engine reports at each output time.

A *record* holds the persons in each state, then the moves so far by each transition, then the
integral so far of each integrand, then the persons in each subgroup.
"""

import numpy as np

from peerfield.model.process import Process
from peerfield.support.arrays import Floats


def blank_records(process: Process, times: int) -> Floats:
    """A row for each time."""
    width = len(process.states) + len(process.moves) + len(process.integrands)
    return np.zeros((times, width + len(process.subgroups)))


def traced_from(process: Process, record: Floats) -> Floats:
    """The states, running totals and subgroups, in persons. Any second axis is time."""
    first_move = len(process.states)
    first_integral = first_move + len(process.moves)
    counts = record[:first_move]
    moved = record[first_move:first_integral]
    rest = record[first_integral:]
    counters = [moved[list(moves)].sum(axis=0) for moves in process.counters]
    return np.array([*counts, *counters, *rest])

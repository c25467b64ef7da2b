"""The arrays of the kernel in euler_maruyama.py."""

from typing import NamedTuple

import numpy as np

from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.draws import Stream


class System(NamedTuple):
    """The stochastic equations, which are the same for every row."""

    derivative: int
    """This address and the next two are those of a `Drift`."""
    is_smooth: int
    cohort_rates: int
    noise: int
    """The address of code that writes each channel's amplitude, and returns the fastest rate."""
    channels: Integers
    """See `channel_table`."""
    effects: Floats
    """See `channel_effects`."""
    has_source: Flags
    """By transition. An arrival has none, so its rate is not for each person."""
    founders: Floats
    """The share of each cohort at the start."""
    heed: Floats
    """By cohort, how much its rates count for the length of a step."""
    newcomers_draw: bool
    """Whether they draw their attributes afresh, and so are like the founders."""
    has_stages: bool
    """If so, demographic noise is cut short alike both ways, which leaves its mean at zero.

    Cut at zero alone, it would keep drawing people back into stages that refill each other.
    """
    states: int
    cohorts: int
    origin: float
    span: float
    """Of the model, or 0 if it has no end."""


class Work(NamedTuple):
    slope: Floats
    """At the step's start."""
    end_slope: Floats
    point: Floats
    """The unknowns at the step's end, or at an output time within it."""
    scratch: Floats
    amplitudes: Floats
    """By channel."""
    rates: Floats
    """By cohort and transition."""
    shocks: Floats
    """By channel and cohort, the Brownian increments of the step."""
    bridge: Floats
    """The same at the two ends of an interval within the step, and at a time between them."""
    stream: Stream
    bridge_stream: Stream
    """Seeded anew for each point of a bridge, so that output times leave `stream` alone."""


def work_for(system: System, size: int) -> Work:
    shocks = len(system.channels) * system.cohorts
    return Work(
        slope=np.zeros(size),
        end_slope=np.zeros(size),
        point=np.zeros(size),
        scratch=np.zeros(size),
        amplitudes=np.zeros(len(system.channels)),
        rates=np.zeros((system.cohorts, len(system.has_source))),
        shocks=np.zeros(shocks),
        bridge=np.zeros((3, shocks)),
        stream=np.zeros(4, np.uint64),
        bridge_stream=np.zeros(4, np.uint64),
    )

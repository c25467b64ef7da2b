"""The noise of the level `sde`: its independent sources, and what each does to the unknowns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerfield.expressions.tree import ZERO, Node, add_up, apply
from peerfield.meanfield.equations import NOBODY, flows, of_unknowns, unknown
from peerfield.meanfield.neighbourhood import TINY
from peerfield.model.head_count import PERSONS
from peerfield.model.process import Process
from peerfield.support.arrays import Floats, Integers

_NO_MOVE = -1


class Channel(NamedTuple):
    """White noise that moves people from `source` to `target`, either of which may be nobody."""

    amplitude: Node
    source: int
    target: int
    move: int
    """The transition, or `_NO_MOVE` for noise on a state."""
    demographic: bool
    """If so, each cohort has noise of its own. Declared noise is common to all."""


def noise_channels(process: Process, rates: Sequence[Node]) -> list[Channel]:
    """Given each transition's mean rate."""
    count = len(process.states)
    initial_total = apply("max", add_up(process.initial), TINY)
    persons_per_unit = apply("if", PERSONS, PERSONS / initial_total, 1)
    declared = flows(process, of_unknowns(process.noise.rates, count))
    channels = []
    for index, (move, flow) in enumerate(zip(process.moves, flows(process, rates), strict=True)):
        source = NOBODY if move.source is None else move.source
        target = NOBODY if move.target is None else move.target
        channels.append(Channel(declared[index], source, target, index, demographic=False))
        if process.noise.demographic:
            amplitude = apply("sqrt", apply("max", flow, 0) / persons_per_unit)
            channels.append(Channel(amplitude, source, target, index, demographic=True))
    for state, amplitude in enumerate(of_unknowns(process.noise.states, count)):
        channels.append(Channel(amplitude, NOBODY, state, _NO_MOVE, demographic=False))
    return [channel for channel in channels if channel.amplitude is not ZERO]


def fastest_rate(process: Process, rates: Sequence[Node]) -> Node:
    """The most that drift, or noise on a rate, does to a state for its size in a unit of time."""
    intensities = of_unknowns(process.noise.rates, len(process.states))
    fastest = ZERO
    for state, moves in enumerate(process.leaving):
        variance = add_up(intensities[move] * intensities[move] for move in moves)
        fastest = apply("max", fastest, add_up(rates[move] for move in moves))
        fastest = apply("max", fastest, apply("if", unknown(state), variance, 0))
    return fastest


def channel_table(channels: Sequence[Channel]) -> Integers:
    """By channel: its source, target and transition, and whether it is demographic."""
    rows = [(each.source, each.target, each.move, each.demographic) for each in channels]
    return np.array(rows, np.int64).reshape(-1, 4)


def channel_effects(process: Process, channels: Sequence[Channel], traced: int) -> Floats:
    """By channel, what one unit of it does to the states and the counters."""
    effects = np.zeros((len(channels), traced))
    for row, channel in zip(effects, channels, strict=True):
        if channel.source != NOBODY:
            row[channel.source] = -1
        if channel.target != NOBODY:
            row[channel.target] = 1
        for counter, moves in enumerate(process.counters, len(process.states)):
            if channel.move in moves:
                row[counter] = 1
    return effects

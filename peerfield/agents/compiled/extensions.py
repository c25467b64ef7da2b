"""The tables for what most runs do without: waits, ties in layers or that change, and a log."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from peerfield.agents.sources import EVERYONE, NO_SOURCE_RATES, can_have_source, source_rates
from peerfield.agents.tie_kinds import is_layered
from peerfield.core.features import Usage
from peerfield.expressions.codegen import Routine
from peerfield.expressions.tree import Node, rewrite
from peerfield.model.network_facts import has_ties
from peerfield.model.process import Process
from peerfield.model.scope import ContactSet
from peerfield.model.waits import is_valid
from peerfield.support.arrays import Integers

Extended = Literal[True] | None
"""Whether a run has any of these.

A helper takes it as an argument and returns at once if it is None. Numba then drops the rest as it
compiles, so the kernels of other runs are no larger and no slower for it.
"""

NO_CODE = 0
"""The null address."""
NO_MOVE = -1
"""In place of a transition's number."""

_FAMILIES = ("fixed", "gamma", "weibull", "lognormal")
FIXED, GAMMA, WEIBULL, LOGNORMAL = range(len(_FAMILIES))
_WAIT = np.dtype(
    [("move", np.int64), ("family", np.int64), ("arguments", np.int64), ("kind", np.int64)]
)
"""`arguments` is (t, counts, constants, tallies) -> the shape and the scale; 1 if valid.

`kind` is the state's among `Process.wait_kinds`.
"""

# What a state is to a rule of ties.
FIRST = 1
SECOND = 2
REWIRED_TO = 4

_ARRAYS = ("waits", "rule_states", "source_rates", "stand_ins", "channel_bits")


class Extensions:
    """Their routines are compiled with the rates, and `fields` then completes the tables."""

    def __init__(self, usage: Usage, columns: Mapping[Node, Node], logs: bool) -> None:
        """`columns` has the slot of each attribute in a person's row."""
        self._usage = usage
        self._logs = logs
        process = usage.model.process
        self._sources = source_rates(process, usage.rates, columns) if logs else NO_SOURCE_RATES
        self.routines = [*_wait_routines(usage, columns), *self._sources.routines]
        self.seen_length = self._sources.seen_length

    def fields(self, addresses: Sequence[int], tallies: Sequence[ContactSet]) -> dict[str, Any]:
        """Those of `TransitionTables` from `extended` on."""
        network = self._usage.network
        process = self._usage.model.process
        has_links = is_layered(process, network)
        has_places = network is not None or process.waits or process.drawn_attributes(network)
        extended = bool(process.waits or has_links or self._logs)
        scalars = {
            "extended": extended or None,
            "has_waits": bool(process.waits),
            "has_links": has_links,
            "rule_count": len(process.tie_rules),
            "rewiring_rules": bits([bool(rule.rewired_to) for rule in process.tie_rules]),
            "logs": self._logs,
            "anonymous": self._logs and not has_places,
            "mixed": not has_ties(network),
        }
        if not extended:
            return scalars | dict.fromkeys(_ARRAYS)
        channels = self._sources.channels
        channel_bits = [bits([tally.channel == one for tally in tallies]) for one in channels]
        return scalars | {
            "waits": _wait_table(process, addresses[: len(process.waits)]),
            "rule_states": _rule_states(process),
            "source_rates": self._source_addresses(addresses[len(process.waits) :]),
            "stand_ins": self._sources.stand_ins,
            "channel_bits": np.array([EVERYONE, *channel_bits], np.int64),
        }

    def _source_addresses(self, addresses: Sequence[int]) -> Integers:
        usage = self._usage
        mixed = not has_ties(usage.network)
        moves = zip(usage.model.process.moves, usage.rates, addresses, strict=False)
        used = [
            code if can_have_source(move, rate, mixed) else NO_CODE for move, rate, code in moves
        ]
        return np.array(used, np.int64)


def bits(flags: Sequence[bool]) -> int:
    """The integer that has a bit for each flag."""
    return sum(1 << bit for bit, flag in enumerate(flags) if flag)


def _wait_routines(usage: Usage, columns: Mapping[Node, Node]) -> list[Routine]:
    process = usage.model.process
    routines = []
    for wait in process.waits.values():
        parts = process.personal([wait.shape, wait.scale, is_valid(wait)], usage.network)
        shape, scale, valid = rewrite(parts, columns.get)
        routines.append(Routine((shape, scale), valid))
    return routines


def _wait_table(process: Process, addresses: Sequence[int]) -> NDArray[np.void]:
    address_of = dict(zip(process.waits, addresses, strict=True))
    timed = [[move for move in moves if move in address_of] for moves in process.leaving]
    table = np.zeros((len(timed) + 1, max(map(len, timed))), _WAIT)
    table["move"] = NO_MOVE
    table["kind"] = np.array([*process.wait_kinds, len(timed)])[:, None]
    for state, moves in enumerate(timed):
        for k, move in enumerate(moves):
            family = _FAMILIES.index(process.waits[move].family)
            table[state, k] = move, family, address_of[move], process.wait_kinds[state]
    return table


def _rule_states(process: Process) -> Integers:
    table = np.zeros((len(process.tie_rules), len(process.states) + 1), np.int64)
    for row, rule in zip(table, process.tie_rules, strict=True):
        row[list(rule.first)] |= FIRST
        row[list(rule.second)] |= SECOND
        row[list(rule.rewired_to)] |= REWIRED_TO
    return table

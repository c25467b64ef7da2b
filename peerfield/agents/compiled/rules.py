"""A model turned into what the compiled engine reads: tables, and addresses of machine code.

A transition is *shared* if its rate is the same for everyone in its state, and *personal* if it
looks at contacts. Each person keeps a *tally* for each set of states that a personal rate counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.data.networks.network import Network
from peerfield.expressions.bounds import Range, bound, magnitude
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.tree import TIME, Node, add_up, apply, leaf, leaves, ratio, rewrite
from peerfield.model.definition import Model
from peerfield.model.process import PERSONAL, Process
from peerfield.model.scope import Circle
from peerfield.support.arrays import Integers
from peerfield.support.errors import PeerfieldError

AGENTS_PER_UNIT = leaf("agents per unit")
"""How many agents stand for one unit of `[states]`."""

RUNGS = 128
"""People are sorted by the power of two just above their rate. Rung 0 is a rate of zero."""
LOWEST_POWER = -64

_MOST_TALLIES = 62
_LEAST_PANELS = 1000  # So that a pulse in an integrand is not stepped over.


class Rules(NamedTuple):
    """State number `nobody` is the source of arrivals and the target of departures."""

    nobody: int
    step: float
    origin: float
    source: Integers
    target: Integers
    shared: Integers
    shared_rates: int
    """(t, counts, constants) -> each shared transition's rate for the whole crowd; their sum."""
    shared_ceilings: int
    """The same, bounded up to the time c[0]; 0 if no shared rate changes with time."""
    personal: Integers
    first_personal: Integers
    """Those of state `s` are `personal[first_personal[s]:first_personal[s + 1]]`."""
    personal_rates: Integers
    """For each state: (t, counts, constants, tallies) -> each personal rate; their sum."""
    personal_ceiling: Integers
    """For each state: (t, window, constants, tallies) -> a bound on that sum in the window."""
    has_window: bool
    """Whether any personal rate depends on time or on the whole population too."""
    window_has_time: bool
    watched: NDArray[np.bool_]
    """For each size that the window bounds, the states that it adds up."""
    counted_in: Integers
    """For each state, a bit for each tally that counts people in it."""
    reads: Integers
    """For each state, a bit for each tally that its rates read, and one more for attributes."""
    keeps: Integers
    """For each state, a bit for each tally that a person in it may yet need."""
    by_ties: int
    """A bit for each tally of ties, as opposed to groups."""
    tally_count: int
    has_arrivals: bool
    has_turnover: bool
    integrands: int
    """(t, counts, constants) -> what the observables accumulate; 0 if nothing."""
    integrand_count: int
    longest_panel: float
    """Of the quadrature; 0 if no integrand changes with time."""


def attribute_names(process: Process, network: Network | None) -> list[str]:
    """Those that differ between people. They follow the tallies in a person's row."""
    return [name for name in process.attributes if network and name in network.attributes]


def watched_sizes(rates: Sequence[Node], process: Process) -> list[tuple[int, ...]]:
    """The sets of states whose sizes these rates depend on; everyone comes first."""
    everyone = tuple(range(len(process.states)))
    return list(dict.fromkeys([everyone, *(node.value for node in leaves(rates, "size", "share"))]))


def window_ranges(
    rates: Sequence[Node], process: Process, window: Sequence[Node]
) -> dict[Node, Range]:
    """The range of each global leaf, from a window: its end, then each watched size's two ends."""
    sizes = {
        states: (window[1 + 2 * index], window[2 + 2 * index])
        for index, states in enumerate(watched_sizes(rates, process))
    }
    fewest, most = window[1], window[2]
    ranges = {TIME: (TIME, window[0])}
    for node in leaves(rates, "size", "share"):
        low, high = sizes[node.value]
        if node.op == "size":
            ranges[node] = low / AGENTS_PER_UNIT, high / AGENTS_PER_UNIT
        else:
            ranges[node] = ratio(low, most), apply("min", high / apply("max", fewest, 1), 1)
    return ranges


def from_counts(expressions: Sequence[Node], state_count: int) -> list[Node]:
    """The expressions with `size` and `share` read from the head counts in array `a`."""

    def replace(node: Node) -> Node | None:
        if node.op not in ("size", "share"):
            return None
        count = add_up(slot("a", state) for state in node.value)
        everyone = add_up(slot("a", state) for state in range(state_count))
        return count / AGENTS_PER_UNIT if node.op == "size" else ratio(count, everyone)

    return rewrite(expressions, replace)


def integrand_routine(process: Process) -> Routine:
    """Scaled like a head count, so that all running totals convert alike."""
    integrands = from_counts(process.integrands, len(process.states))
    return Routine(tuple(integrand * AGENTS_PER_UNIT for integrand in integrands))


def longest_panel(model: Model) -> float:
    if not leaves(model.process.integrands, "time"):
        return 0.0
    return 1.0 if model.end is None else (model.end - model.start) / _LEAST_PANELS


def compile_rules(model: Model, network: Network | None) -> tuple[Rules, Compiled, list[Circle]]:
    """The rules, the code that they point to, and what each tally counts."""
    process = model.process
    nobody = len(process.states)
    rates = process.rates_among(network)
    is_personal = [bool(leaves([rate], *PERSONAL)) for rate in rates]
    shared = [index for index, flag in enumerate(is_personal) if not flag]
    personal = [[index for index in moves if is_personal[index]] for moves in process.leaving]
    tallies, rates = _read_tallies(rates, nobody, attribute_names(process, network))
    personal_rates = [rates[index] for moves in personal for index in moves]
    watched = watched_sizes(personal_rates, process)
    window = [slot("a", index) for index in range(1 + 2 * len(watched))]
    ranges = window_ranges(personal_rates, process, window)

    def for_crowd(index: int, rate: Node) -> Node:
        source = process.moves[index].source
        if source is None:
            return rate * AGENTS_PER_UNIT
        return apply("if", slot("a", source), rate * slot("a", source), 0)

    exact = from_counts(rates, nobody)
    spans = bound([exact[index] for index in shared], {TIME: (TIME, slot("c", 0))})
    ceilings = [
        for_crowd(index, magnitude(span)) for index, span in zip(shared, spans, strict=True)
    ]
    routines = [
        _checked_sum([for_crowd(index, exact[index]) for index in shared]),
        Routine(tuple(ceilings), add_up(ceilings)),
    ]
    own_rates = [[rates[index] for index in moves] for moves in [*personal, []]]
    windowed = [bool(leaves(own, "size", "share", "time")) for own in own_rates]
    for moves, own, in_window in zip([*personal, []], own_rates, windowed, strict=True):
        routines.append(_checked_sum([exact[index] for index in moves]))
        ceiling = add_up(map(magnitude, bound(own, ranges))) if in_window else routines[-1].result
        routines.append(Routine(result=ceiling))
    code = Compiled([*routines, integrand_routine(process)])
    addresses = np.array(code.addresses[:-1])
    reads = [
        sum({1 << min(node.value[1], len(tallies)) for node in leaves(own, "slot")})
        for own in own_rates
    ]
    ends = [[nobody if end is None else end for end in move[:2]] for move in process.moves]
    source, target = np.array(ends, np.int64).reshape(-1, 2).T.copy()
    counted_in = [
        sum(1 << bit for bit, tally in enumerate(tallies) if state in tally.states)
        for state in range(nobody + 1)
    ]
    rules = Rules(
        nobody=nobody,
        step=process.step or 0.0,
        origin=model.start,
        source=source,
        target=target,
        shared=np.array(shared, np.int64),
        shared_rates=code.addresses[0],
        shared_ceilings=code.addresses[1] if leaves(ceilings, "time") else 0,
        personal=np.array([index for moves in personal for index in moves], np.int64),
        first_personal=np.cumsum([0, *map(len, personal), 0]),
        personal_rates=addresses[2::2].copy(),
        personal_ceiling=addresses[3::2].copy(),
        has_window=any(windowed),
        window_has_time=bool(leaves(personal_rates, "time")),
        watched=np.array([[state in states for state in range(nobody)] for states in watched]),
        counted_in=np.array(counted_in, np.int64),
        reads=np.array(reads, np.int64),
        keeps=_needed_later(reads, ends),
        by_ties=sum(1 << bit for bit, tally in enumerate(tallies) if tally.group is None),
        tally_count=len(tallies),
        has_arrivals=bool((source == nobody).any()),
        has_turnover=process.has_turnover,
        integrands=code.addresses[-1] if process.integrands else 0,
        integrand_count=len(process.integrands),
        longest_panel=longest_panel(model),
    )
    return rules, code, tallies


def _checked_sum(rates: Sequence[Node]) -> Routine:
    """Writes the rates and returns their sum, or NaN if one is negative."""
    checked = [apply("if", apply("<", rate, 0), float("nan"), rate) for rate in rates]
    return Routine(tuple(rates), add_up(checked))


def _read_tallies(
    rates: Sequence[Node], state_count: int, attributes: list[str]
) -> tuple[list[Circle], list[Node]]:
    """The tallies that the rates need, and the rates rewritten to read them from array `c`."""
    tallies: dict[Circle, Node] = {}

    def tally(circle: Circle) -> Node:
        return tallies.setdefault(circle, slot("c", len(tallies)))

    def replace(node: Node) -> Node | None:
        if node.op == "peers":
            everyone = node.value._replace(states=tuple(range(state_count)))
            return ratio(tally(node.value), tally(everyone))
        return tally(node.value) if node.op == "contacts" else None

    rewritten = rewrite(rates, replace)
    if len(tallies) > _MOST_TALLIES:
        raise PeerfieldError(
            f"the rates count {len(tallies)} different sets of contacts, over the limit of "
            f"{_MOST_TALLIES}. Merge some, or run without a network."
        )
    columns = {
        leaf("attribute", name): slot("c", len(tallies) + index)
        for index, name in enumerate(attributes)
    }
    return list(tallies), rewrite(rewritten, columns.get)


def _needed_later(reads: list[int], ends: list[list[int]]) -> Integers:
    keeps, changed = list(reads), True
    while changed:
        changed = False
        for source, target in ends:
            changed |= bool(keeps[target] & ~keeps[source])
            keeps[source] |= keeps[target]
    return np.array(keeps, np.int64)

"""A model turned into what the kernels read: tables, and addresses of machine code.

A transition is *shared* if its rate is the same for everyone in its state, and *personal* if it
depends on contacts or attributes. Each person keeps a *tally* for each set of contacts that a
personal rate counts: their number, or the weight of the ties to them. A set of tallies is an
integer with a bit for each.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.agents.compiled.extensions import NO_CODE, Extended, Extensions
from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.agents.integrals import from_counts, integrand_routine, longest_panel
from peerfield.agents.personal import Attributes
from peerfield.agents.window import watched_sizes, window_length, window_ranges
from peerfield.core.features import Usage
from peerfield.expressions.bounds import Range, bound, magnitude
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.tree import TIME, Node, add_up, apply, leaves, ratio, rewrite
from peerfield.model.process import PERSONAL, Process
from peerfield.model.scope import ContactSet
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError

_MOST_TALLIES = 62  # The bits of an int64, less the sign and the one for attributes.


class TransitionTables(NamedTuple):
    """A model, as kernels see it. An array "by state" ends with an entry for `outside`."""

    state_count: int
    outside: int
    """The number of one more state: the source of arrivals, and the target of departures."""
    step: float
    """0 in continuous time."""
    start: float
    source: Integers
    """By transition."""
    target: Integers
    has_arrivals: bool
    has_turnover: bool

    shared: Integers
    """The numbers of the shared transitions."""
    shared_rates: int
    """(t, counts, constants) -> each shared transition's rate for the population; their sum."""
    shared_ceilings: int
    """The same, bounded up to the time c[0]; NO_CODE if no shared rate changes with time."""

    personal: Integers
    """Those out of state `s` are `personal[first_personal[s]:first_personal[s + 1]]`."""
    first_personal: Integers
    personal_rates: Integers
    """By state: (t, counts, constants, tallies) -> each personal rate; their sum."""
    personal_ceiling: Integers
    """By state: (t, window, constants, tallies) -> a bound on that sum in the window."""

    has_window: bool
    """Whether any personal rate depends on time or on the whole population too."""
    window_has_time: bool
    watched: Floats
    """The matrix of zeros and ones that takes the counts to the sizes that the window bounds."""

    tally_count: int
    tie_tallies: int
    """The tallies over ties. The others are over groups."""
    counted_in: Integers
    """By state: the tallies that count people in it."""
    reads: Integers
    """By state: the tallies that its rates read, and one more bit if they read attributes."""
    keeps: Integers
    """By state: the tallies that a person in it may yet need."""

    integrands: int
    """(t, counts, constants) -> what the observables accumulate; NO_CODE if nothing."""
    integrand_count: int
    longest_panel: float

    first_rank: int
    """In a person's row, the given attributes follow the tallies, and the ranks follow those."""

    extended: Extended
    """If it is None, so are the arrays below."""
    has_waits: bool
    waits: NDArray[np.void]
    """By state: see `waits`."""
    has_links: bool
    """Whether the ties are `links` in place of half-edges."""
    rule_count: int
    rule_states: Integers
    """By rule of ties, and state. In `shared`, rules are numbered after the transitions."""
    rewiring_rules: int
    """A bit for each rule that rewires."""

    logs: bool
    """Whether there is an event log. The fields below serve only that."""
    anonymous: bool
    """Whether people have places only so that the log can name them."""
    mixed: bool
    source_rates: Integers
    """By transition: see `agents/sources.py`. NO_CODE if no contact can cause it."""
    stand_ins: Integers
    channel_bits: Integers


class CompiledModel(NamedTuple):
    tables: TransitionTables
    code: Compiled
    """The addresses in `tables` are valid for as long as this lives."""
    tallies: list[ContactSet]
    """Whom each tally counts."""
    seen_length: int
    """Of the array from which sources are drawn."""


def compile_model(usage: Usage, attributes: Attributes, logs: bool) -> CompiledModel:
    model = usage.model
    process = model.process
    state_count = len(process.states)
    shared, personal = _split_transitions(process, usage.rates)
    tallies, columns, rates = _read_from_tallies(usage.rates, state_count, attributes.leaves)
    rates += process.tie_rates
    shared += range(len(process.moves), len(rates))
    rates_by_state = [[rates[move] for move in moves] for moves in personal]
    personal_rates = [rate for own in rates_by_state for rate in own]

    watched = watched_sizes(personal_rates, process)
    window = [slot("a", index) for index in range(window_length(len(watched)))]
    ranges = window_ranges(personal_rates, process, window)

    shared_rates, shared_ceilings = _shared_routines(process, shared, rates)
    routines = [shared_rates, shared_ceilings]
    for own in rates_by_state:
        routines += _personal_routines(own, state_count, ranges)
    routines.append(integrand_routine(process))
    extensions = Extensions(usage, columns, logs)
    code = Compiled([*routines, *extensions.routines])
    addresses = code.addresses[: len(routines)]
    rates_address, ceilings_address, *personal_addresses, integrands_address = addresses

    source = _state_numbers([move.source for move in process.moves], outside=state_count)
    target = _state_numbers([move.target for move in process.moves], outside=state_count)
    reads = [_tallies_read(own, len(tallies)) for own in rates_by_state]
    counted_in = [_tallies_counting(state, tallies) for state in range(state_count + 1)]
    membership = [[state in states for state in range(state_count)] for states in watched]
    tables = TransitionTables(
        state_count=state_count,
        outside=state_count,
        step=process.step or 0.0,
        start=model.start,
        source=source,
        target=target,
        has_arrivals=state_count in source,
        has_turnover=process.has_turnover,
        shared=np.array(shared, np.int64),
        shared_rates=rates_address,
        shared_ceilings=ceilings_address if leaves(shared_ceilings.outputs, "time") else NO_CODE,
        personal=np.array([move for moves in personal for move in moves], np.int64),
        first_personal=np.cumsum([0, *map(len, personal)]),
        personal_rates=np.array(personal_addresses[0::2]),
        personal_ceiling=np.array(personal_addresses[1::2]),
        has_window=_needs_window(personal_rates),
        window_has_time=bool(leaves(personal_rates, "time")),
        watched=np.array(membership, float),
        tally_count=len(tallies),
        tie_tallies=_bit_set(bit for bit, tally in enumerate(tallies) if tally.group is None),
        counted_in=np.array(counted_in, np.int64),
        reads=np.array(reads, np.int64),
        keeps=_needed_later(reads, source, target),
        integrands=integrands_address if process.integrands else NO_CODE,
        integrand_count=len(process.integrands),
        longest_panel=longest_panel(model),
        first_rank=len(tallies) + len(attributes.given),
        **extensions.fields(code.addresses[len(routines) :], tallies),
    )
    return CompiledModel(tables, code, tallies, extensions.seen_length)


def for_steering(tables: TransitionTables) -> TransitionTables:
    """For a run in which anyone may be added, removed or moved to any state."""
    every_tally = _bit_set(range(tables.tally_count))
    return tables._replace(keeps=np.full_like(tables.keeps, every_tally), has_turnover=True)


def _split_transitions(
    process: Process, rates: Sequence[Node]
) -> tuple[list[int], list[list[int]]]:
    """The shared transitions, and the personal ones by state."""
    is_personal = [bool(leaves([rate], *PERSONAL)) for rate in rates]
    shared = [
        move for move in range(len(rates)) if not (is_personal[move] or move in process.waits)
    ]
    personal = [[move for move in moves if is_personal[move]] for moves in process.leaving]
    personal.append([])  # No arrival is personal.
    return shared, personal


def _state_numbers(states: Sequence[int | None], outside: int) -> Integers:
    return np.array([outside if state is None else state for state in states], np.int64)


def _shared_routines(
    process: Process, shared: Sequence[int], rates: Sequence[Node]
) -> tuple[Routine, Routine]:
    """See `shared_rates` and `shared_ceilings` of the tables."""
    exact = from_counts([rates[move] for move in shared], len(process.states))
    spans = bound(exact, {TIME: (TIME, slot("c", 0))})
    first_rule = len(process.states) + 1  # Of the counts of the ties that each rule applies to.
    counted_at = [move.source for move in process.moves]
    counted_at += range(first_rule, first_rule + len(process.tie_rules))
    totals = []
    ceilings = []
    for move, rate, span in zip(shared, exact, spans, strict=True):
        source = counted_at[move]
        totals.append(_for_population(rate, source))
        ceilings.append(_for_population(magnitude(span), source))
    return _checked_sum(totals), Routine(tuple(ceilings), add_up(ceilings))


def _for_population(rate: Node, source: int | None) -> Node:
    """In persons per unit of time. It is 0 for an empty state, even if `rate` is not finite."""
    if source is None:
        return rate * AGENTS_PER_UNIT
    count = slot("a", source)
    return apply("if", count, rate * count, 0)


def _personal_routines(
    rates: Sequence[Node], state_count: int, ranges: dict[Node, Range]
) -> tuple[Routine, Routine]:
    """For one state: see `personal_rates` and `personal_ceiling` of the tables."""
    exact = _checked_sum(from_counts(rates, state_count))
    if not _needs_window(rates):
        return exact, Routine(result=exact.result)
    ceiling = add_up(magnitude(span) for span in bound(rates, ranges))
    return exact, Routine(result=ceiling)


def _needs_window(rates: Sequence[Node]) -> bool:
    return bool(leaves(rates, "size", "share", "time"))


def _checked_sum(rates: Sequence[Node]) -> Routine:
    """Writes the rates and returns their sum, or NaN if one is negative."""
    checked = [apply("if", apply("<", rate, 0), float("nan"), rate) for rate in rates]
    return Routine(tuple(rates), add_up(checked))


def _read_from_tallies(
    rates: Sequence[Node], state_count: int, attributes: list[Node]
) -> tuple[list[ContactSet], dict[Node, Node], list[Node]]:
    """The tallies that the rates need, the attributes' slots, and the rates, reading array `c`."""
    tallies: dict[ContactSet, Node] = {}

    def tally(circle: ContactSet) -> Node:
        return tallies.setdefault(circle, slot("c", len(tallies)))

    def replace(node: Node) -> Node | None:
        if node.op == "peers":
            everyone = node.value._replace(states=tuple(range(state_count)))
            return ratio(tally(node.value), tally(everyone))
        if node.op == "contacts":
            return tally(node.value)
        return None

    rewritten = rewrite(rates, replace)
    if len(tallies) > _MOST_TALLIES:
        raise PeerfieldError(
            f"the rates count {len(tallies)} different sets of contacts, over the limit of "
            f"{_MOST_TALLIES}. Merge some, or run without a network."
        )
    columns = {node: slot("c", column) for column, node in enumerate(attributes, len(tallies))}
    return list(tallies), columns, rewrite(rewritten, columns.get)


def _bit_set(bits: Iterable[int]) -> int:
    return sum(1 << bit for bit in set(bits))


def _tallies_read(rates: Sequence[Node], tally_count: int) -> int:
    """All attributes share the bit after the last tally."""
    columns = [node.value[1] for node in leaves(rates, "slot")]
    return _bit_set(min(column, tally_count) for column in columns)


def _tallies_counting(state: int, tallies: Sequence[ContactSet]) -> int:
    return _bit_set(bit for bit, tally in enumerate(tallies) if state in tally.states)


def _needed_later(reads: list[int], sources: Integers, targets: Integers) -> Integers:
    """By state: the tallies that are read in it, or in any state that can be reached from it."""
    keeps = list(reads)
    changed = True
    while changed:
        changed = False
        for source, target in zip(sources, targets, strict=True):
            if keeps[target] & ~keeps[source]:
                keeps[source] |= keeps[target]
                changed = True
    return np.array(keeps, np.int64)

"""The kernels that sum the mean field over cohorts.

Written out in full, a thousand cohorts would take minutes to compile. So one generated routine
gives a cohort's rates, and these kernels call it for each cohort. They stand where a model's own
machine code would, and find all else in the *layout*: an array whose address is their first
constant. `Header` and `Arrays` say what it holds.

`y` holds the states' sizes and the running totals, and then for each cohort its people in each
state and its vacant places. `out` gets their slopes.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher

from peerfield.expressions.codegen import LANES
from peerfield.meanfield.pointers import POINTER, Pointer, as_array, on_stack, pointer_at
from peerfield.meanfield.vacancies import Intake, Turnover
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, helper, inlined, kernel

_INTAKE_INPUTS = len(Turnover._fields)
_INTAKE_OUTPUTS = len(Intake._fields)


class Header(NamedTuple):
    """The start of a layout. Then come the tables of cohorts, of transitions and of counters."""

    length: int
    """Of the whole layout."""
    rates: int
    """The address of the routine for one cohort. It reads `Arrays.sizes` and `Arrays.cohort`."""
    intake: int
    """That of the birth rule, or 0 if nobody comes or goes."""
    integrands: int
    """That of the routine for the slopes of the last `integrals` traced unknowns."""
    # The rest say how many there are of each.
    constants: int
    states: int
    traced: int
    cohorts: int
    attributes: int
    layers: int
    moves: int
    counted: int
    integrals: int


_HEADER = len(Header._fields)


class Arrays(NamedTuple):
    """The layout's three tables, flattened, and then working room on the stack."""

    header: Header
    table: Floats
    """By cohort: the columns of `Cohorts.table`, and its share of new places."""
    moves: Floats
    """Each transition's source and target, with the number of states for the outside."""
    counted: Floats
    """Each counter's unknown with a transition that it counts, for each such transition."""
    sizes: Floats
    """Of the states, and the same among those seen in each layer."""
    cohort: Floats
    """The sizes of the states in one cohort, and its row of the table."""
    rates: Floats
    """By transition, in that cohort."""
    flows: Floats
    """By transition, of all cohorts together."""
    turnover: Floats
    """The inputs of the birth rule, and then its outputs."""


def pack(
    header: Header,
    table: Floats,
    moves: Sequence[tuple[int, int]],
    counted: Sequence[tuple[int, int]],
) -> Floats:
    """A layout. The header's length is filled in."""
    numbers = np.concatenate([header, table.ravel(), np.ravel(moves), np.ravel(counted)])
    numbers[0] = len(numbers)
    return numbers.astype(float)


@inlined
def _header(address: float) -> Header:
    numbers = as_array(pointer_at(int(address)), _HEADER)
    return Header(
        length=int(numbers[0]),
        rates=int(numbers[1]),
        intake=int(numbers[2]),
        integrands=int(numbers[3]),
        constants=int(numbers[4]),
        states=int(numbers[5]),
        traced=int(numbers[6]),
        cohorts=int(numbers[7]),
        attributes=int(numbers[8]),
        layers=int(numbers[9]),
        moves=int(numbers[10]),
        counted=int(numbers[11]),
        integrals=int(numbers[12]),
    )


@inlined
def _table_columns(header: Header) -> int:
    return header.attributes + 2 * header.layers + 1


@inlined
def _first_unknown(header: Header, cohort: int) -> int:
    return header.traced + cohort * (header.states + 1)


@inlined
def _unknown_count(header: Header) -> int:
    return _first_unknown(header, header.cohorts)


@inlined
def _room_needed(header: Header) -> int:
    sizes = header.states * (1 + header.layers)
    cohort = header.states + _table_columns(header)
    return sizes + cohort + 2 * header.moves + _INTAKE_INPUTS + _INTAKE_OUTPUTS


@inlined
def _arrays(address: float, header: Header, stack: Pointer) -> Arrays:
    layout = as_array(pointer_at(int(address)), header.length)
    moves_at = _HEADER + header.cohorts * _table_columns(header)
    counted_at = moves_at + 2 * header.moves
    room = as_array(stack, _room_needed(header))
    cohort_at = header.states * (1 + header.layers)
    rates_at = cohort_at + header.states + _table_columns(header)
    flows_at = rates_at + header.moves
    turnover_at = flows_at + header.moves
    return Arrays(
        header=header,
        table=layout[_HEADER:moves_at],
        moves=layout[moves_at:counted_at],
        counted=layout[counted_at:],
        sizes=room[:cohort_at],
        cohort=room[cohort_at:rates_at],
        rates=room[rates_at:flows_at],
        flows=room[flows_at:turnover_at],
        turnover=room[turnover_at:],
    )


@inlined
def _source(arrays: Arrays, move: int) -> int:
    return int(arrays.moves[2 * move])


@inlined
def _target(arrays: Arrays, move: int) -> int:
    return int(arrays.moves[2 * move + 1])


@inlined
def _fill_sizes(arrays: Arrays, y: Floats) -> None:
    header = arrays.header
    columns = _table_columns(header)
    for state in range(header.states):
        arrays.sizes[state] = y[state]
    for layer in range(header.layers):
        seen_column = header.attributes + 2 * layer + 1
        for state in range(header.states):
            seen = 0.0
            for cohort in range(header.cohorts):
                share_seen = arrays.table[cohort * columns + seen_column]
                seen += share_seen * y[_first_unknown(header, cohort) + state]
            arrays.sizes[(1 + layer) * header.states + state] = seen


@inlined
def _fill_rates(arrays: Arrays, cohort: int, t: float, y: Floats, constants: Floats) -> float:
    """Those of one cohort. Returns how many of them are bad."""
    header = arrays.header
    columns = _table_columns(header)
    first = _first_unknown(header, cohort)
    for state in range(header.states):
        arrays.cohort[state] = y[first + state]
    for column in range(columns):
        arrays.cohort[header.states + column] = arrays.table[cohort * columns + column]
    return call(header.rates, t, arrays.sizes, constants, arrays.cohort, arrays.rates)


@helper
def _slopes(arrays: Arrays, t: float, y: Floats, constants: Floats, out: Floats) -> float:
    """Fill `out`, and return the number of bad rates."""
    header = arrays.header
    flows = arrays.flows
    outside = header.states
    for i in range(len(y)):
        out[i] = 0.0
    for move in range(header.moves):
        flows[move] = 0.0
    _fill_sizes(arrays, y)
    faults = 0.0
    for cohort in range(header.cohorts):
        faults += _fill_rates(arrays, cohort, t, y, constants)
        first = _first_unknown(header, cohort)
        for move in range(header.moves):
            source = _source(arrays, move)
            if source == outside:
                flows[move] = arrays.rates[move]
                continue
            flow = arrays.rates[move] * arrays.cohort[source]
            out[first + source] -= flow
            out[first + _target(arrays, move)] += flow  # A leaver adds a vacant place.
            flows[move] += flow
    _traced_slopes(arrays, t, constants, out)
    if header.intake:
        _place_newcomers(arrays, t, y, constants, out)
    return faults


@inlined
def _traced_slopes(arrays: Arrays, t: float, constants: Floats, out: Floats) -> None:
    """Those of the states and the running totals."""
    header = arrays.header
    outside = header.states
    for move in range(header.moves):
        if _source(arrays, move) != outside:
            out[_source(arrays, move)] -= arrays.flows[move]
        if _target(arrays, move) != outside:
            out[_target(arrays, move)] += arrays.flows[move]
    for entry in range(header.counted):
        counter = int(arrays.counted[2 * entry])
        move = int(arrays.counted[2 * entry + 1])
        out[counter] += arrays.flows[move]
    if header.integrals:
        integrands = as_array(on_stack(header.integrals), header.integrals)
        call(header.integrands, t, arrays.sizes, constants, arrays.sizes, integrands)
        for i in range(header.integrals):
            out[header.traced - header.integrals + i] = integrands[i]


@inlined
def _place_newcomers(arrays: Arrays, t: float, y: Floats, constants: Floats, out: Floats) -> None:
    """So far, the slope of each cohort's vacant places holds its leavers."""
    header = arrays.header
    outside = header.states
    arriving = 0.0
    leaving = 0.0
    for move in range(header.moves):
        if _source(arrays, move) == outside:
            arriving += arrays.flows[move]
        elif _target(arrays, move) == outside:
            leaving += arrays.flows[move]
    if arriving == 0:
        return
    vacant = 0.0
    for cohort in range(header.cohorts):
        vacant += max(y[_first_unknown(header, cohort) + header.states], 0.0)
    people = 0.0
    for state in range(header.states):
        people += y[state]

    inputs = arrays.turnover[:_INTAKE_INPUTS]
    intake = arrays.turnover[_INTAKE_INPUTS:]
    inputs[0] = arriving
    inputs[1] = leaving
    inputs[2] = vacant
    inputs[3] = people
    call(header.intake, t, inputs, constants, inputs, intake)
    per_vacancy = intake[0]
    per_leaver = intake[1]
    new_places = intake[2]

    for cohort in range(header.cohorts):
        first = _first_unknown(header, cohort)
        vacancy = first + header.states
        refilled = per_vacancy * max(y[vacancy], 0.0) + per_leaver * out[vacancy]
        out[vacancy] -= refilled
        share_of_new = arrays.table[(cohort + 1) * _table_columns(header) - 1]
        share = (refilled + new_places * share_of_new) / arriving
        for move in range(header.moves):
            if _source(arrays, move) == outside:
                out[first + _target(arrays, move)] += share * arrays.flows[move]


@kernel
def _derivative(t: float, y: Pointer, constants: Pointer, unused: Pointer, out: Pointer) -> float:
    header = _header(constants[0])
    arrays = _arrays(constants[0], header, on_stack(_room_needed(header)))
    size = _unknown_count(header)
    own_constants = as_array(constants, header.constants)
    return _slopes(arrays, t, as_array(y, size), own_constants, as_array(out, size))


@kernel
def _in_lanes(active: float, y: Pointer, constants: Pointer, times: Pointer, out: Pointer) -> float:
    header = _header(constants[0])
    arrays = _arrays(constants[0], header, on_stack(_room_needed(header)))
    size = _unknown_count(header)
    own_constants = as_array(on_stack(header.constants), header.constants)
    points = as_array(y, size * LANES)
    slopes = as_array(out, (size + 1) * LANES)
    for lane in range(int(active)):
        for i in range(header.constants):
            own_constants[i] = constants[i * LANES + lane]
        point = points[lane::LANES]
        faults = _slopes(arrays, times[lane], point, own_constants, slopes[lane::LANES])
        slopes[size * LANES + lane] = faults
    return 0.0


@kernel
def _cohort_rates(t: float, y: Pointer, constants: Pointer, unused: Pointer, out: Pointer) -> float:
    header = _header(constants[0])
    arrays = _arrays(constants[0], header, on_stack(_room_needed(header)))
    point = as_array(y, _unknown_count(header))
    _fill_sizes(arrays, point)
    for cohort in range(header.cohorts):
        _fill_rates(arrays, cohort, t, point, as_array(constants, header.constants))
        for move in range(header.moves):
            out[cohort * header.moves + move] = arrays.rates[move]
    return 0.0


class Addresses(NamedTuple):
    """Of the kernels, compiled with the signature of a generated routine. See `Drift`."""

    derivative: int
    in_lanes: int
    cohort_rates: int


@cache
def addresses() -> Addresses:
    return Addresses(_address(_derivative), _address(_in_lanes), _address(_cohort_rates))


def _address(routine: Dispatcher) -> int:
    arguments = (types.float64, POINTER, POINTER, POINTER, POINTER)
    routine.compile(arguments)
    return int(types.CompileResultWAP(routine.overloads[arguments]).__wrapper_address__())


@kernel
def call_at(address: int, t: float, y: Floats, constants: Floats, out: Floats) -> float:
    return call(address, t, y, constants, y, out)

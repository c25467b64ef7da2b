"""The kernels that sum the mean field over cohorts.

Written out in full, a thousand cohorts would take minutes to compile. So one generated routine
gives a cohort's rates, and these kernels call it for each cohort. They stand where a model's own
machine code would, and find all else in the *layout*: an array whose address is their first
constant. cohort_layout.py says what it holds.

`y` holds the states' sizes and the running totals, and then for each cohort its people in each
state and its vacant places. `out` gets their slopes. The cohorts are by kind, and then by cell.
The last constants are a row for each cell: its share of people, and `Values` for each axis.
"""

from functools import cache
from typing import NamedTuple

from numba.core import types
from numba.core.dispatcher import Dispatcher

from peerfield.expressions.codegen import LANES
from peerfield.meanfield.cohort_layout import (
    INTAKE_INPUTS,
    Arrays,
    arrays_at,
    cell_columns,
    cell_row,
    first_unknown,
    header_at,
    room_needed,
    source_of,
    table_columns,
    target_of,
    unknown_count,
)
from peerfield.meanfield.pointers import POINTER, Pointer, as_array, on_stack
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, helper, inlined, kernel


@inlined
def _fill_sizes(arrays: Arrays, y: Floats) -> None:
    header = arrays.header
    columns = table_columns(header)
    for state in range(header.states):
        arrays.sizes[state] = y[state]
    for layer in range(header.layers):
        seen_column = header.attributes + 2 * layer + 1
        for state in range(header.states):
            seen = 0.0
            for cohort in range(header.cohorts):
                share_seen = arrays.table[cohort * columns + seen_column]
                seen += share_seen * y[first_unknown(header, cohort) + state]
            arrays.sizes[(1 + layer) * header.states + state] = seen


@inlined
def _fill_rates(arrays: Arrays, cohort: int, t: float, y: Floats, constants: Floats) -> float:
    """Those of one cohort. Returns how many of them are bad."""
    header = arrays.header
    columns = table_columns(header)
    first = first_unknown(header, cohort)
    for state in range(header.states):
        arrays.cohort[state] = y[first + state]
    for column in range(columns):
        arrays.cohort[header.states + column] = arrays.table[cohort * columns + column]
    if header.axes:
        _fill_cell(arrays, cohort, y, constants)
    return call(header.rates, t, arrays.sizes, constants, arrays.cohort, arrays.rates)


@inlined
def _fill_cell(arrays: Arrays, cohort: int, y: Floats, constants: Floats) -> None:
    header = arrays.header
    filled = header.states + table_columns(header)
    row = cell_row(header, cohort % header.cells)
    for column in range(cell_columns(header)):
        arrays.cohort[filled + column] = constants[row + column]
    filled += cell_columns(header)
    offsets = header.states + header.attributes + 2 * header.layers
    for neighbour in range(2 * header.axes):
        first = first_unknown(header, cohort + int(arrays.cohort[offsets + 2 * neighbour]))
        scale = arrays.cohort[offsets + 2 * neighbour + 1]
        for state in range(header.states):
            arrays.cohort[filled + neighbour * header.states + state] = scale * y[first + state]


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
        first = first_unknown(header, cohort)
        for move in range(header.moves):
            source = source_of(arrays, move)
            if source == outside:
                flows[move] = arrays.rates[move]
                continue
            flow = arrays.rates[move] * arrays.cohort[source]
            out[first + source] -= flow
            out[first + target_of(arrays, move)] += flow  # A leaver adds a vacant place.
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
        if source_of(arrays, move) != outside:
            out[source_of(arrays, move)] -= arrays.flows[move]
        if target_of(arrays, move) != outside:
            out[target_of(arrays, move)] += arrays.flows[move]
    for entry in range(header.counted):
        counter = int(arrays.counted[2 * entry])
        move = int(arrays.counted[2 * entry + 1])
        out[counter] += arrays.flows[move]
    if header.integrals:
        integrands = as_array(on_stack(header.integrals), header.integrals)
        call(header.integrands, t, arrays.sizes, constants, arrays.sizes, integrands)
        for i in range(header.integrals):
            out[header.first_integral + i] = integrands[i]


@inlined
def _place_newcomers(arrays: Arrays, t: float, y: Floats, constants: Floats, out: Floats) -> None:
    """So far, the slope of each cohort's vacant places holds its leavers."""
    header = arrays.header
    outside = header.states
    arriving = 0.0
    leaving = 0.0
    for move in range(header.moves):
        if source_of(arrays, move) == outside:
            arriving += arrays.flows[move]
        elif target_of(arrays, move) == outside:
            leaving += arrays.flows[move]
    if arriving == 0:
        return
    vacant = 0.0
    for cohort in range(header.cohorts):
        vacant += max(y[first_unknown(header, cohort) + header.states], 0.0)
    people = 0.0
    for state in range(header.states):
        people += y[state]

    inputs = arrays.turnover[:INTAKE_INPUTS]
    intake = arrays.turnover[INTAKE_INPUTS:]
    inputs[0] = arriving
    inputs[1] = leaving
    inputs[2] = vacant
    inputs[3] = people
    call(header.intake, t, inputs, constants, inputs, intake)
    per_vacancy = intake[0]
    per_leaver = intake[1]
    new_places = intake[2]

    # Newcomers take over a kind, and draw their cell afresh.
    for kind_at in range(0, header.cohorts, header.cells):
        entering = new_places * arrays.table[(kind_at + 1) * table_columns(header) - 1]
        for cell in range(header.cells):
            vacancy = first_unknown(header, kind_at + cell) + header.states
            refilled = per_vacancy * max(y[vacancy], 0.0) + per_leaver * out[vacancy]
            out[vacancy] -= refilled
            entering += refilled
        for cell in range(header.cells):
            first = first_unknown(header, kind_at + cell)
            share = entering / arriving * constants[cell_row(header, cell)]
            for move in range(header.moves):
                if source_of(arrays, move) == outside:
                    out[first + target_of(arrays, move)] += share * arrays.flows[move]


@kernel
def _derivative(t: float, y: Pointer, constants: Pointer, unused: Pointer, out: Pointer) -> float:
    header = header_at(constants[0])
    arrays = arrays_at(constants[0], header, on_stack(room_needed(header)))
    size = unknown_count(header)
    own_constants = as_array(constants, header.constants)
    return _slopes(arrays, t, as_array(y, size), own_constants, as_array(out, size))


@kernel
def _in_lanes(active: float, y: Pointer, constants: Pointer, times: Pointer, out: Pointer) -> float:
    header = header_at(constants[0])
    arrays = arrays_at(constants[0], header, on_stack(room_needed(header)))
    size = unknown_count(header)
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
    header = header_at(constants[0])
    arrays = arrays_at(constants[0], header, on_stack(room_needed(header)))
    point = as_array(y, unknown_count(header))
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

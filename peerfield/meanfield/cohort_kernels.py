"""The compiled loop over classes of people.

Written out in full, a thousand classes would take minutes to compile. So one routine gives a
class's rates, and these kernels call it for each class. They stand where a model's own machine
code would, and find all else in the *layout*: an array whose address is their first constant.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from peerfield.expressions.codegen import LANES
from peerfield.support.arrays import Floats
from peerfield.support.jit import DOUBLE, call, helper, inlined, kernel

_POINTER = types.CPointer(types.float64)
_INTAKE_INPUTS, _INTAKE_OUTPUTS = 4, 3


class Header(NamedTuple):
    """The start of a layout. Then come the tables of classes, of transitions and of counters."""

    length: int
    rates: int
    """The address of the routine for one class. It reads `Layout.context` and `Layout.person`."""
    intake: int
    """That of the birth rule, or 0 if nobody comes or goes."""
    constants: int
    states: int
    traced: int
    classes: int
    attributes: int
    layers: int
    moves: int
    counted: int
    integrands: int
    """The address of the routine for the slopes of the last `integrals` traced unknowns."""
    integrals: int


_HEADER = len(Header._fields)


class Layout(NamedTuple):
    header: Header
    table: Floats
    """By class: the columns of `Cohorts.table`, and its share of founders' copies."""
    moves: Floats
    """Each transition's source and target, with the number of states for nobody."""
    counted: Floats
    """Pairs of a counter's unknown and a transition that it counts."""
    context: Floats
    """The sizes of the states, and the same among those seen in each layer."""
    person: Floats
    """The sizes of the states in one class, and its row of the table."""
    rates: Floats
    totals: Floats
    """By transition, the flow."""
    turnover: Floats


def _at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], DOUBLE.as_pointer())

    return _POINTER(types.int64), generate


def _on_stack(context: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.alloca(DOUBLE, arguments[0])

    return _POINTER(types.int64), generate


def _as_array(context: Any, pointer: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        width = context.get_constant(types.intp, types.float64.bitwidth // 8)
        populate_array(array, arguments[0], [arguments[1]], [width], width, None)
        return array._getvalue()

    return types.float64[::1](_POINTER, types.int64), generate


_array: Callable[..., Any] = intrinsic(_as_array)
"""As `numba.carray`, which needs the reference counts that kernels do without."""
_pointer_at: Callable[..., Any] = intrinsic(_at)
_stack: Callable[..., Any] = intrinsic(_on_stack)
"""Room that lasts until the calling function returns, and that no other thread shares."""


@inlined
def _header(address: float) -> Header:
    h = _array(_pointer_at(int(address)), _HEADER)
    return Header(
        int(h[0]), int(h[1]), int(h[2]), int(h[3]), int(h[4]), int(h[5]),
        int(h[6]), int(h[7]), int(h[8]), int(h[9]), int(h[10]), int(h[11]), int(h[12]),
    )  # fmt: skip


@inlined
def _room_needed(h: Header) -> int:
    columns = h.attributes + 2 * h.layers + 1
    return h.states * (2 + h.layers) + columns + 2 * h.moves + _INTAKE_INPUTS + _INTAKE_OUTPUTS


@inlined
def _layout(address: float, h: Header, room: Floats) -> Layout:
    numbers = _array(_pointer_at(int(address)), h.length)
    columns = h.attributes + 2 * h.layers + 1
    moves = _HEADER + h.classes * columns
    counted = moves + 2 * h.moves
    person = h.states * (1 + h.layers)
    rates = person + h.states + columns
    totals = rates + h.moves
    turnover = totals + h.moves
    return Layout(
        h,
        numbers[_HEADER:moves],
        numbers[moves:counted],
        numbers[counted:],
        room[:person],
        room[person:rates],
        room[rates:totals],
        room[totals:turnover],
        room[turnover:],
    )


@inlined
def _survey(layout: Layout, y: Floats) -> None:
    """Fill the context."""
    h, context = layout.header, layout.context
    columns = len(layout.person) - h.states
    for state in range(h.states):
        context[state] = y[state]
    for layer in range(h.layers):
        for state in range(h.states):
            seen = 0.0
            for cohort in range(h.classes):
                is_seen = layout.table[cohort * columns + h.attributes + 2 * layer + 1]
                seen += is_seen * y[h.traced + cohort * (h.states + 1) + state]
            context[(1 + layer) * h.states + state] = seen


@inlined
def _class_rates(layout: Layout, cohort: int, t: float, y: Floats, constants: Floats) -> float:
    """Fill `layout.rates`, and return how many of them are bad."""
    h, person = layout.header, layout.person
    columns = len(person) - h.states
    for state in range(h.states):
        person[state] = y[h.traced + cohort * (h.states + 1) + state]
    for column in range(columns):
        person[h.states + column] = layout.table[cohort * columns + column]
    return call(h.rates, t, layout.context, constants, person, layout.rates)


@helper
def _slopes(layout: Layout, t: float, y: Floats, constants: Floats, out: Floats) -> float:
    h, moves, totals = layout.header, layout.moves, layout.totals
    for i in range(len(y)):
        out[i] = 0.0
    for move in range(h.moves):
        totals[move] = 0.0
    _survey(layout, y)
    faults = 0.0
    for cohort in range(h.classes):
        faults += _class_rates(layout, cohort, t, y, constants)
        first = h.traced + cohort * (h.states + 1)
        for move in range(h.moves):
            source = int(moves[2 * move])
            if source == h.states:
                totals[move] = layout.rates[move]
                continue
            flow = layout.rates[move] * layout.person[source]
            out[first + source] -= flow
            out[first + int(moves[2 * move + 1])] += flow
            totals[move] += flow
    for move in range(h.moves):
        if moves[2 * move] < h.states:
            out[int(moves[2 * move])] -= totals[move]
        if moves[2 * move + 1] < h.states:
            out[int(moves[2 * move + 1])] += totals[move]
    for pair in range(h.counted):
        out[int(layout.counted[2 * pair])] += totals[int(layout.counted[2 * pair + 1])]
    if h.intake:
        _seat_newcomers(layout, t, y, constants, out)
    if h.integrals:
        integrands = _array(_stack(h.integrals), h.integrals)
        call(h.integrands, t, layout.context, constants, layout.context, integrands)
        for i in range(h.integrals):
            out[h.traced - h.integrals + i] = integrands[i]
    return faults


@inlined
def _seat_newcomers(layout: Layout, t: float, y: Floats, constants: Floats, out: Floats) -> None:
    """So far, the slope of each class's vacant places holds its leavers."""
    h, moves = layout.header, layout.moves
    columns = len(layout.person) - h.states
    arriving = leaving = vacant = people = 0.0
    for move in range(h.moves):
        if moves[2 * move] == h.states:
            arriving += layout.totals[move]
        elif moves[2 * move + 1] == h.states:
            leaving += layout.totals[move]
    if arriving == 0:
        return
    for cohort in range(h.classes):
        vacant += max(y[h.traced + cohort * (h.states + 1) + h.states], 0.0)
    for state in range(h.states):
        people += y[state]
    inputs = layout.turnover[:_INTAKE_INPUTS]
    intake = layout.turnover[_INTAKE_INPUTS:]
    inputs[0], inputs[1], inputs[2], inputs[3] = arriving, leaving, vacant, people
    call(h.intake, t, inputs, constants, inputs, intake)
    per_vacancy, per_leaver, copies = intake[0], intake[1], intake[2]
    for cohort in range(h.classes):
        first = h.traced + cohort * (h.states + 1)
        vacancy = first + h.states
        refilled = per_vacancy * max(y[vacancy], 0.0) + per_leaver * out[vacancy]
        out[vacancy] -= refilled
        share = (refilled + copies * layout.table[(cohort + 1) * columns - 1]) / arriving
        for move in range(h.moves):
            if moves[2 * move] == h.states:
                out[first + int(moves[2 * move + 1])] += share * layout.totals[move]


@kernel
def _derivative(t: float, a: Any, b: Any, c: Any, out: Any) -> float:
    h = _header(b[0])
    size = h.traced + h.classes * (h.states + 1)
    layout = _layout(b[0], h, _array(_stack(_room_needed(h)), _room_needed(h)))
    return _slopes(layout, t, _array(a, size), _array(b, h.constants), _array(out, size))


@kernel
def _in_lanes(lanes: float, a: Any, b: Any, c: Any, out: Any) -> float:
    h = _header(b[0])
    size = h.traced + h.classes * (h.states + 1)
    layout = _layout(b[0], h, _array(_stack(_room_needed(h)), _room_needed(h)))
    constants = _array(_stack(h.constants), h.constants)
    points, slopes = _array(a, size * LANES), _array(out, (size + 1) * LANES)
    for lane in range(int(lanes)):
        for i in range(h.constants):
            constants[i] = b[i * LANES + lane]
        faults = _slopes(layout, c[lane], points[lane::LANES], constants, slopes[lane::LANES])
        slopes[size * LANES + lane] = faults
    return 0.0


@kernel
def _all_rates(t: float, a: Any, b: Any, c: Any, out: Any) -> float:
    """Write the rates by class and transition."""
    h = _header(b[0])
    layout = _layout(b[0], h, _array(_stack(_room_needed(h)), _room_needed(h)))
    y = _array(a, h.traced + h.classes * (h.states + 1))
    _survey(layout, y)
    for cohort in range(h.classes):
        _class_rates(layout, cohort, t, y, _array(b, h.constants))
        for move in range(h.moves):
            out[cohort * h.moves + move] = layout.rates[move]
    return 0.0


@cache
def addresses() -> tuple[int, ...]:
    """Of the derivative, the same in lanes, and the rates: all with a model routine's signature."""
    arguments = (types.float64, *[_POINTER] * 4)
    found = []
    routines: tuple[Any, ...] = (_derivative, _in_lanes, _all_rates)
    for routine in routines:
        routine.compile(arguments)
        found.append(types.CompileResultWAP(routine.overloads[arguments]).__wrapper_address__())
    return tuple(found)


@kernel
def call_at(address: int, t: float, y: Floats, constants: Floats, out: Floats) -> float:
    return call(address, t, y, constants, y, out)


def pack(header: Header, table: Floats, moves: Any, counted: Any) -> Floats:
    """A layout. The header's length is filled in."""
    numbers = np.concatenate([np.ravel(part) for part in (header, table, moves, counted)])
    numbers[0] = len(numbers)
    return numbers.astype(float)

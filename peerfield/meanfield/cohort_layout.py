"""The *layout* of the cohorts' kernels: one array with all that they need of a model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peerfield.meanfield.cohort_cells import Values
from peerfield.meanfield.pointers import Pointer, as_array, pointer_at
from peerfield.meanfield.vacancies import Intake, Turnover
from peerfield.support.arrays import Floats
from peerfield.support.jit import inlined

_VALUES = len(Values._fields)
INTAKE_INPUTS = len(Turnover._fields)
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
    """That of the routine for the slopes of the `integrals`, which begin at `first_integral`."""
    # The rest say how many there are of each.
    constants: int
    states: int
    traced: int
    cohorts: int
    cells: int
    axes: int
    attributes: int
    layers: int
    moves: int
    counted: int
    integrals: int
    first_integral: int


_HEADER = len(Header._fields)


class Arrays(NamedTuple):
    """The layout's three tables, flattened, and then working room on the stack."""

    header: Header
    table: Floats
    """By cohort: `Kinds.table`, the two `Neighbour`s on each axis, and `Kinds.new_places`."""
    moves: Floats
    """Each transition's source and target, with the number of states for the outside."""
    counted: Floats
    """Each counter's unknown with a transition that it counts, for each such transition."""
    sizes: Floats
    """Of the states, and the same among those seen in each layer."""
    cohort: Floats
    """The states' sizes in one cohort, its row, its cell's row, and the sizes in each neighbour."""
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
def header_at(address: float) -> Header:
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
        cells=int(numbers[8]),
        axes=int(numbers[9]),
        attributes=int(numbers[10]),
        layers=int(numbers[11]),
        moves=int(numbers[12]),
        counted=int(numbers[13]),
        integrals=int(numbers[14]),
        first_integral=int(numbers[15]),
    )


@inlined
def table_columns(header: Header) -> int:
    return header.attributes + 2 * header.layers + 4 * header.axes + 1


@inlined
def cell_columns(header: Header) -> int:
    return 1 + _VALUES * header.axes


@inlined
def cell_row(header: Header, cell: int) -> int:
    """Where it begins among the constants."""
    return header.constants - (header.cells - cell) * cell_columns(header)


@inlined
def _cohort_room(header: Header) -> int:
    return header.states * (1 + 2 * header.axes) + table_columns(header) + cell_columns(header)


@inlined
def first_unknown(header: Header, cohort: int) -> int:
    return header.traced + cohort * (header.states + 1)


@inlined
def unknown_count(header: Header) -> int:
    return first_unknown(header, header.cohorts)


@inlined
def room_needed(header: Header) -> int:
    sizes = header.states * (1 + header.layers)
    return sizes + _cohort_room(header) + 2 * header.moves + INTAKE_INPUTS + _INTAKE_OUTPUTS


@inlined
def arrays_at(address: float, header: Header, stack: Pointer) -> Arrays:
    layout = as_array(pointer_at(int(address)), header.length)
    moves_at = _HEADER + header.cohorts * table_columns(header)
    counted_at = moves_at + 2 * header.moves
    room = as_array(stack, room_needed(header))
    cohort_at = header.states * (1 + header.layers)
    rates_at = cohort_at + _cohort_room(header)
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
def source_of(arrays: Arrays, move: int) -> int:
    return int(arrays.moves[2 * move])


@inlined
def target_of(arrays: Arrays, move: int) -> int:
    return int(arrays.moves[2 * move + 1])

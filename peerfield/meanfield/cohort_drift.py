"""The mean field of people who fall into cohorts."""

import itertools
from collections.abc import Sequence
from functools import partial

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.tree import (
    ONE,
    TIME,
    LeafValues,
    Node,
    apply,
    leaf,
    ratio,
    rewrite,
    walk,
)
from peerfield.meanfield import cohort_kernels, cohort_layout
from peerfield.meanfield.cohort_cells import Neighbour, Values
from peerfield.meanfield.cohort_pieces import AFTER, BEFORE, OF_CELL, OWN, mean_in_cell
from peerfield.meanfield.cohorts import Cohorts
from peerfield.meanfield.equations import of_unknowns, size_of, zero_where_empty
from peerfield.meanfield.neighbourhood import (
    Degrees,
    is_linear,
    neighbourhood_mean,
    one_layer,
)
from peerfield.meanfield.solvers.drift import NO_CODE, Drift, count_faults
from peerfield.meanfield.solvers.jumps import smoothness_test
from peerfield.meanfield.vacancies import TURNOVER_INPUTS, intake
from peerfield.model.process import LOCAL, Process
from peerfield.model.scope import Channel
from peerfield.support.arrays import Floats

_LAYOUT = leaf("layout")
_RATES, _INTAKE, _IS_SMOOTH, _INTEGRANDS = range(1, 5)  # The routines, in the order compiled.


class CohortDrift(Drift):
    """A loop over the cohorts, whose unknowns follow the first `traced`."""

    def __init__(
        self, process: Process, network: Network | None, cohorts: Cohorts, traced: int
    ) -> None:
        self._cells = cohorts.cells
        count = len(process.states)
        rates = _rates_in_a_cohort(process, network, cohorts)
        integrands = tuple(of_unknowns(process.integrands, count))
        is_smooth = smoothness_test([*rates, *integrands])
        self.code = Compiled(
            [
                Routine((_LAYOUT,)),  # So that it is the first constant.
                Routine(rates, count_faults(process, rates)),
                Routine(tuple(intake(TURNOVER_INPUTS, process.step))),
                is_smooth,
                Routine(integrands),
            ]
        )
        self.size = traced + cohorts.count * (count + 1)
        self.timed = TIME in walk([*rates, *integrands])
        self.derivative, self.in_lanes, self.cohort_rates = cohort_kernels.addresses()
        self.is_smooth = NO_CODE if is_smooth.result is ONE else self.code.addresses[_IS_SMOOTH]
        self._rates_shape = (cohorts.count, len(rates))
        self._layout = self._pack_layout(process, cohorts, traced)

    def _pack_layout(self, process: Process, cohorts: Cohorts, traced: int) -> Floats:
        count = len(process.states)
        kinds = cohorts.kinds
        cells = cohorts.cells
        moves = []
        for move in process.moves:
            source = count if move.source is None else move.source
            target = count if move.target is None else move.target
            moves.append((source, target))
        counted = [
            (counter, index)
            for counter, indices in enumerate(process.counters, count)
            for index in indices
        ]
        header = cohort_layout.Header(
            length=0,
            rates=self.code.addresses[_RATES],
            intake=self.code.addresses[_INTAKE] if process.has_turnover else NO_CODE,
            integrands=self.code.addresses[_INTEGRANDS],
            constants=self.constants(process.leaf_values({}), 1).shape[1],
            states=count,
            traced=traced,
            cohorts=cohorts.count,
            cells=cells.count,
            axes=len(cells.axes),
            attributes=len(kinds.attributes),
            layers=len(kinds.layers),
            moves=len(moves),
            counted=len(counted),
            integrals=len(process.integrands),
            first_integral=count + len(process.counters),
        )
        neighbours = [
            np.tile(column, kinds.count)
            for index in range(len(cells.axes))
            for neighbour in cells.neighbours(index)
            for column in neighbour
        ]
        of_kinds = partial(np.repeat, repeats=cells.count, axis=0)
        table = np.column_stack([of_kinds(kinds.table), *neighbours, of_kinds(kinds.new_places)])
        return cohort_layout.pack(header, table, moves, counted)

    def constants(self, values: LeafValues, rows: int) -> Floats:
        cells = self._cells
        columns = [cells.weights(values, rows)]
        for index in range(len(cells.axes)):
            columns += cells.values(index, values, rows)
        of_cells = np.stack(columns, axis=-1).reshape(rows, cells.count * len(columns))
        return np.hstack([self.code.constants({**values, _LAYOUT: 0.0}, rows), of_cells])

    def bind(self, constants: Floats) -> Floats:
        constants = constants.copy()
        constants[..., 0] = self._layout.ctypes.data
        return constants

    def slopes(self, t: float, y: Floats, constants: Floats) -> Floats:
        slope = np.empty(self.size)
        cohort_kernels.call_at(self.derivative, float(t), y, constants, slope)
        return slope

    def rates(self, t: float, y: Floats, constants: Floats) -> Floats:
        rates = np.empty(self._rates_shape)
        cohort_kernels.call_at(self.cohort_rates, float(t), y, constants, rates.ravel())
        return rates


def _rates_in_a_cohort(
    process: Process, network: Network | None, cohorts: Cohorts
) -> tuple[Node, ...]:
    """By transition. They read `Arrays.sizes` as the array `a`, and `Arrays.cohort` as `c`."""
    count = len(process.states)
    kinds = cohorts.kinds
    columns = {
        leaf("attribute", name): slot("c", index)
        for index, name in enumerate(kinds.attributes, count)
    }
    layers = {layer: index for index, layer in enumerate(kinds.layers)}
    degrees = {layer: Degrees.of(network, *layer).connected() for layer in layers if network}

    def looks(layer: Channel) -> Node:
        return slot("c", count + len(columns) + 2 * layers[layer])

    def chance(layer: Channel, states: Sequence[int]) -> Node:
        first = (1 + layers[layer]) * count
        seen = size_of([first + state for state in states])
        return ratio(seen, size_of(range(first, first + count)))

    def at_mean(node: Node) -> Node | None:
        if node.op not in LOCAL:
            return None
        layer = node.value.channel
        share = chance(layer, node.value.states)
        if not kinds.goes_by_degree(layer):
            return looks(layer) * (degrees[layer].mean_of(node.op) * share)
        if node.op == "peers":
            return apply("if", looks(layer), share, 0)
        return looks(layer) * degrees[layer].weight * share

    def mean(rate: Node) -> Node:
        if is_linear(rate):
            return rewrite([rate], at_mean)[0]
        layer = one_layer(rate)
        own = looks(layer) if kinds.goes_by_degree(layer) else None
        alone = rewrite([rate], lambda node: 0.0 if node.op in LOCAL else None)[0]
        among = neighbourhood_mean(rate, degrees[layer], partial(chance, layer), count, own)
        return apply("if", looks(layer), among, alone)

    means = []
    for move, rate in zip(process.moves, of_unknowns(cohorts.rates, count), strict=True):
        if move.source is not None:
            in_cell = mean_in_cell(rate, cohorts.cells.axes)
            slots = columns | _cell_slots(cohorts, count, move.source)
            rate = rewrite([in_cell], slots.get)[0]
        means.append(mean(rate))
    return tuple(zero_where_empty(process, means, partial(slot, "c")))


def _cell_slots(cohorts: Cohorts, count: int, source: int) -> dict[Node, Node]:
    """Where `Arrays.cohort` holds each leaf `OF_CELL`, for a rate out of one of `count` states."""
    names = cohorts.cells.names
    table_columns = cohorts.kinds.table.shape[1] + 2 * len(Neighbour._fields) * len(names) + 1
    positions = itertools.count(count + table_columns + 1)  # After the cell's share of people.
    places = {(name, field): next(positions) for name in names for field in Values._fields}
    sizes = itertools.count(next(positions) + source, count)
    places |= {(name, which): next(sizes) for name in names for which in (BEFORE, AFTER)}
    places |= {(name, OWN): source for name in names}
    return {leaf(OF_CELL, key): slot("c", place) for key, place in places.items()}

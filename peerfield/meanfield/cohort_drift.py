"""The mean field of people who fall into cohorts."""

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
from peerfield.meanfield import cohort_kernels
from peerfield.meanfield.cohorts import Cohorts
from peerfield.meanfield.equations import of_unknowns, size_of, zero_where_empty
from peerfield.meanfield.neighbourhood import (
    Degrees,
    Layer,
    is_linear,
    neighbourhood_mean,
    one_layer,
)
from peerfield.meanfield.solvers.drift import NO_CODE, Drift, count_faults
from peerfield.meanfield.solvers.jumps import smoothness_test
from peerfield.meanfield.vacancies import TURNOVER_INPUTS, intake
from peerfield.model.process import LOCAL, Process
from peerfield.support.arrays import Floats

_LAYOUT = leaf("layout")
_RATES, _INTAKE, _IS_SMOOTH, _INTEGRANDS = range(1, 5)  # The routines, in the order compiled.


class CohortDrift(Drift):
    """A loop over the cohorts, whose unknowns follow the first `traced`."""

    def __init__(self, process: Process, network: Network, cohorts: Cohorts, traced: int) -> None:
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
        header = cohort_kernels.Header(
            length=0,
            rates=self.code.addresses[_RATES],
            intake=self.code.addresses[_INTAKE] if process.has_turnover else NO_CODE,
            integrands=self.code.addresses[_INTEGRANDS],
            constants=self.constants(process.leaf_values({}), 1).shape[1],
            states=count,
            traced=traced,
            cohorts=cohorts.count,
            attributes=len(cohorts.attributes),
            layers=len(cohorts.layers),
            moves=len(moves),
            counted=len(counted),
            integrals=len(process.integrands),
        )
        table = np.column_stack([cohorts.table, cohorts.new_places])
        return cohort_kernels.pack(header, table, moves, counted)

    def constants(self, values: LeafValues, rows: int) -> Floats:
        return self.code.constants({**values, _LAYOUT: 0.0}, rows)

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


def _rates_in_a_cohort(process: Process, network: Network, cohorts: Cohorts) -> tuple[Node, ...]:
    """By transition. They read `Arrays.sizes` as the array `a`, and `Arrays.cohort` as `c`."""
    count = len(process.states)
    columns = {
        leaf("attribute", name): slot("c", index)
        for index, name in enumerate(cohorts.attributes, count)
    }
    layers = {layer: index for index, layer in enumerate(cohorts.layers)}
    degrees = {layer: Degrees.of(network, *layer).connected() for layer in layers}

    def looks(layer: Layer) -> Node:
        return slot("c", count + len(columns) + 2 * layers[layer])

    def chance(layer: Layer, states: Sequence[int]) -> Node:
        first = (1 + layers[layer]) * count
        seen = size_of([first + state for state in states])
        return ratio(seen, size_of(range(first, first + count)))

    def at_mean(node: Node) -> Node | None:
        if node.op not in LOCAL:
            return None
        layer = node.value.channel
        return looks(layer) * (degrees[layer].mean_of(node.op) * chance(layer, node.value.states))

    def mean(rate: Node) -> Node:
        if is_linear(rate):
            return rewrite([rate], at_mean)[0]
        layer = one_layer(rate)
        alone = rewrite([rate], lambda node: 0.0 if node.op in LOCAL else None)[0]
        among = neighbourhood_mean(rate, degrees[layer], partial(chance, layer), count)
        return apply("if", looks(layer), among, alone)

    personal = rewrite(of_unknowns(process.rates_among(network), count), columns.get)
    means = [mean(rate) for rate in personal]
    return tuple(zero_where_empty(process, means, partial(slot, "c")))

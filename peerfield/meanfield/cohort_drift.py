"""The mean field of people who fall into classes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.tree import ONE, TIME, Node, apply, leaf, leaves, ratio, rewrite, walk
from peerfield.meanfield import cohort_kernels
from peerfield.meanfield.cohorts import Cohorts
from peerfield.meanfield.equations import of_unknowns, size_of, unknown
from peerfield.meanfield.neighbourhood import Degrees, is_linear, neighbourhood_mean, one_layer
from peerfield.meanfield.solvers.drift import Drift, count_faults
from peerfield.meanfield.solvers.jumps import steadiness
from peerfield.meanfield.vacancies import intake
from peerfield.model.process import LOCAL, Process
from peerfield.support.arrays import Floats

_LAYOUT = leaf("layout")
_RATES, _INTAKE, _STEADY, _INTEGRANDS = 1, 2, 3, 4


class CohortDrift(Drift):
    """A loop over the classes, whose unknowns follow the first `traced`."""

    def __init__(self, process: Process, network: Network, cohorts: Cohorts, traced: int) -> None:
        count = len(process.states)
        rates = _class_rates(process, network, cohorts)
        arriving, leaving, vacant, people = map(unknown, range(4))
        integrands = tuple(of_unknowns(process.integrands, count))
        steady = steadiness([*rates, *integrands])
        self.code = Compiled(
            [
                Routine((_LAYOUT,)),  # So that it is the first constant.
                Routine(rates, count_faults(process, rates)),
                Routine(tuple(intake(arriving, leaving, vacant, people, process.step))),
                steady,
                Routine(integrands),
            ]
        )
        self.size = traced + cohorts.count * (count + 1)
        self.derivative, self.in_lanes, self.class_rates = cohort_kernels.addresses()
        self.steady = 0 if steady.result is ONE else self.code.addresses[_STEADY]
        self.timed = TIME in walk([*rates, *integrands])
        self._shape = (cohorts.count, len(rates))

        moves = [[count if end is None else end for end in move[:2]] for move in process.moves]
        counted = [
            (counter, move)
            for counter, chosen in enumerate(process.counters, count)
            for move in chosen
        ]
        header = cohort_kernels.Header(
            length=0,
            rates=self.code.addresses[_RATES],
            intake=self.code.addresses[_INTAKE] if process.has_turnover else 0,
            constants=self.constants(process.leaf_values({}), 1).shape[1],
            states=count,
            traced=traced,
            classes=cohorts.count,
            attributes=len(cohorts.attributes),
            layers=len(cohorts.layers),
            moves=len(moves),
            counted=len(counted),
            integrands=self.code.addresses[_INTEGRANDS],
            integrals=len(integrands),
        )
        table = np.column_stack([cohorts.table, cohorts.copies])
        self._layout = cohort_kernels.pack(header, table, moves, counted)

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        return self.code.constants({**values, _LAYOUT: 0.0}, rows)

    def bound(self, constants: Floats) -> Floats:
        constants = constants.copy()
        constants[..., 0] = self._layout.ctypes.data
        return constants

    def slopes(self, t: float, y: Floats, constants: Floats) -> Floats:
        slope = np.empty(self.size)
        cohort_kernels.call_at(self.derivative, float(t), y, constants, slope)
        return slope

    def rates(self, t: float, y: Floats, constants: Floats) -> Floats:
        rates = np.empty(self._shape)
        cohort_kernels.call_at(self.class_rates, float(t), y, constants, rates.ravel())
        return rates


def _class_rates(process: Process, network: Network, cohorts: Cohorts) -> tuple[Node, ...]:
    """Each transition's rate in one class. Array `a` is the context, and `c` the person."""
    count = len(process.states)
    columns = {
        leaf("attribute", name): slot("c", index)
        for index, name in enumerate(cohorts.attributes, count)
    }
    layers = {layer: index for index, layer in enumerate(cohorts.layers)}
    degrees = {layer: Degrees.of(network, *layer).connected() for layer in layers}

    def looks(layer: Any) -> Node:
        return slot("c", count + len(columns) + 2 * layers[layer])

    def chance(layer: Any, states: Any) -> Node:
        first = (1 + layers[layer]) * count
        return ratio(size_of([first + s for s in states]), size_of(range(first, first + count)))

    def at_mean(node: Node) -> Node | None:
        if node.op not in LOCAL:
            return None
        layer = node.value.layer
        return looks(layer) * (degrees[layer].factor(node.op) * chance(layer, node.value.states))

    def mean(rate: Node) -> Node:
        if is_linear(rate):
            return rewrite([rate], at_mean)[0]
        layer = one_layer(rate)
        alone = rewrite([rate], lambda node: 0.0 if node.op in LOCAL else None)[0]
        among = neighbourhood_mean(rate, degrees[layer], lambda s: chance(layer, s), count)
        return apply("if", looks(layer), among, alone)

    personal = rewrite(of_unknowns(process.rates_among(network), count), columns.get)
    rates = []
    for move, rate in zip(process.moves, map(mean, personal), strict=True):
        # A rate need have no value for a class that has nobody in its source.
        guarded = move.source is not None and leaves([rate], "slot", "time")
        rates.append(apply("if", slot("c", move.source or 0), rate, 0) if guarded else rate)
    return tuple(rates)

"""The right-hand side of a model's equations, as machine code that the solvers call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerfield.expressions.codegen import Compiled, Routine
from peerfield.expressions.tree import ONE, Node, add_up, apply, leaves
from peerfield.meanfield.equations import Equations
from peerfield.meanfield.solvers.jumps import steadiness
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.steps import FULL

_DERIVATIVE, _IN_LANES, _RATES, _STEADY = range(4)


class Drift:
    """Equations that are written out in full.

    `derivative`, `in_lanes` and `steady` are addresses of code; `steady` is 0 if no rate jumps.
    """

    class_rates = 0
    """The address of code that writes the rates by class and transition, if there are classes."""

    def __init__(self, process: Process, equations: Equations) -> None:
        steady = steadiness(equations.derivatives)
        derivative = Routine(equations.derivatives, count_faults(process, equations.rates))
        in_lanes = Routine() if process.step else derivative._replace(in_lanes=True)
        self.code = Compiled([derivative, in_lanes, Routine(equations.rates), steady])
        self.size = len(equations.derivatives)
        self.derivative = self.code.addresses[_DERIVATIVE]
        self.in_lanes = self.code.addresses[_IN_LANES]
        self.steady = 0 if steady.result is ONE else self.code.addresses[_STEADY]
        self.timed = bool(leaves(equations.derivatives, "time"))
        self._move_count = len(process.moves)

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        return self.code.constants(values, rows)

    def bound(self, constants: Floats) -> Floats:
        """The constants as the code takes them. Unlike those given, they may not be kept."""
        return constants

    def slopes(self, t: float, y: Floats, constants: Floats) -> Floats:
        """Given bound constants."""
        slope = np.empty(self.size)
        self.code.call(_DERIVATIVE, t, y, constants, y, slope)
        return slope

    def rates(self, t: float, y: Floats, constants: Floats) -> Floats:
        """By class of people and transition, given bound constants."""
        rates = np.empty(self._move_count)
        self.code.call(_RATES, t, y, constants, y, rates)
        return rates[None]


def count_faults(process: Process, rates: tuple[Node, ...]) -> Node:
    """How many rates are negative or NaN, and how many states a step would more than empty."""
    faults = [1 - apply(">=", rate, 0) for rate in rates]
    if process.step:
        for moves in process.leaving:
            faults.append(apply(">", add_up(rates[move] for move in moves) * process.step, FULL))
    # Constant terms go first, where they add up to one constant.
    faults.sort(key=lambda fault: bool(leaves([fault], "slot", "time", "sum_over")))
    return add_up(faults)

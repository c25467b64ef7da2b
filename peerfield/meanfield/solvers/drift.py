"""The right-hand side of a model's equations, as machine code that the solvers call."""

import numpy as np

from peerfield.expressions.codegen import Compiled, Routine
from peerfield.expressions.tree import ONE, LeafValues, Node, add_up, apply, leaves
from peerfield.meanfield.equations import Equations
from peerfield.meanfield.solvers.jumps import smoothness_test
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.steps import MOST_LEAVING

NO_CODE = 0
"""The address of a routine that is not needed."""

_DERIVATIVE, _IN_LANES, _RATES, _IS_SMOOTH = range(4)  # The routines, in the order compiled.


class Drift:
    """Equations that are written out in full."""

    size: int
    """The number of unknowns."""
    timed: bool
    """Whether any slope depends on the time itself."""
    derivative: int
    """The address of code that writes the slopes, and returns the number of bad rates."""
    in_lanes: int
    """That of the same for many rows at once."""
    is_smooth: int
    """That of a `smoothness_test`, or NO_CODE if no rate jumps."""
    cohort_rates: int = NO_CODE
    """That of code that writes the rates by cohort and transition, if there are cohorts."""

    def __init__(self, process: Process, equations: Equations) -> None:
        is_smooth = smoothness_test(equations.derivatives)
        derivative = Routine(equations.derivatives, count_faults(process, equations.rates))
        in_lanes = Routine() if process.step else derivative._replace(in_lanes=True)
        self.code = Compiled([derivative, in_lanes, Routine(equations.rates), is_smooth])
        self.size = len(equations.derivatives)
        self.timed = bool(leaves(equations.derivatives, "time"))
        self.derivative = self.code.addresses[_DERIVATIVE]
        self.in_lanes = self.code.addresses[_IN_LANES]
        self.is_smooth = NO_CODE if is_smooth.result is ONE else self.code.addresses[_IS_SMOOTH]
        self._rate_count = len(equations.rates)

    def constants(self, values: LeafValues, rows: int) -> Floats:
        """For each row of parameter values, all that depends on those alone."""
        return self.code.constants(values, rows)

    def bind(self, constants: Floats) -> Floats:
        """The constants as the code takes them. They may hold addresses, so must not be kept."""
        return constants

    def slopes(self, t: float, y: Floats, constants: Floats) -> Floats:
        """Given bound constants."""
        slope = np.empty(self.size)
        self.code.call(_DERIVATIVE, t, y, constants, y, slope)
        return slope

    def rates(self, t: float, y: Floats, constants: Floats) -> Floats:
        """By cohort and transition, given bound constants. Here everyone is one cohort."""
        rates = np.empty(self._rate_count)
        self.code.call(_RATES, t, y, constants, y, rates)
        return rates[None]


def count_faults(process: Process, rates: tuple[Node, ...]) -> Node:
    """How many rates are negative or NaN, and how many states a step would more than empty."""
    faults = [1 - apply(">=", rate, 0) for rate in rates]
    if process.step:
        for moves in process.leaving:
            share_leaving = add_up(rates[move] for move in moves) * process.step
            faults.append(apply(">", share_leaving, MOST_LEAVING))
    # Constant terms go first, where they add up to one constant.
    faults.sort(key=lambda fault: bool(leaves([fault], "slot", "time", "sum_over")))
    return add_up(faults)

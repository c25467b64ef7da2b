"""Expressions of the unknowns as a plain function of many points, for analysis.

The kernel calls the generated code for each row of `points`, and writes the same row of `out`.
"""

from collections.abc import Callable, Sequence

import numpy as np

from peerfield.expressions.codegen import Compiled, Routine
from peerfield.expressions.tree import Node
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, kernel

Function = Callable[[Floats], Floats]
"""From rows of inputs to rows of outputs."""

_NOTHING = 1e-200  # Less comes only from the TINY chance of an impossible neighbourhood.


def function_of_unknowns(expressions: Sequence[Node], process: Process, time: float) -> Function:
    """At this time, and at the parameters' own values."""
    code = Compiled([Routine(tuple(expressions))])
    constants = code.constants(process.leaf_values({}), 1)[0]

    def function(points: Floats) -> Floats:
        out = np.empty((len(points), len(expressions)))
        points = np.ascontiguousarray(points, dtype=float)
        _each_row(code.addresses[0], float(time), points, constants, out)
        out[np.abs(out) < _NOTHING] = 0
        return out

    return function


@kernel
def _each_row(address: int, time: float, points: Floats, constants: Floats, out: Floats) -> None:
    for row in range(len(points)):
        call(address, time, points[row], constants, points[row], out[row])

"""Finding the times at which rates jump, such as at `t > 10` or `floor(t)`.

Interval arithmetic tells whether any step function of time can change over an interval. The
search doubles an interval that is smooth and halves one that is not, until it is too short to tell.
The knots of a series need no search: the test itself says where the next one lies.
"""

from collections.abc import Sequence
from functools import partial, reduce

from peerfield.expressions.bounds import bound
from peerfield.expressions.codegen import Routine, slot
from peerfield.expressions.operations import NEXT_KNOT, is_stepwise
from peerfield.expressions.tree import ONE, TIME, Node, apply, containing, leaves, walk
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, kernel

_MOST_PROBES = 20_000  # Loose bounds can keep the intervals short without any jump.
_RELATIVE_RESOLUTION = 2e-15  # About nine times the machine epsilon.


def smoothness_test(expressions: Sequence[Node]) -> Routine:
    """A routine that returns 1 if nothing that depends on time alone jumps from `t` to `c[0]`.

    If a series has a knot there, it returns minus the time to the first. Otherwise it returns 0.
    """
    timed = containing(expressions, lambda node: node is TIME)
    stateful = containing(expressions, lambda node: node.op in ("slot", "column"))
    switches = []
    for node in walk(expressions):
        if node not in timed or node in stateful:
            continue
        if is_stepwise(node.op):
            switches.append(node)
        elif node.op in ("min", "max"):  # A kink can hide a whole pulse: max(0, 1 - abs(t)).
            switches.append(apply("<", *node.args))
        elif node.op == "abs":
            switches.append(apply("<", *node.args, 0))
    smooth = ONE
    for low, high in bound(switches, {TIME: (TIME, slot("c", 0))}):
        smooth = smooth * apply("==", low, high)
    if knots := [apply(NEXT_KNOT, curve, TIME) for curve in leaves(expressions, "curve")]:
        knot = reduce(partial(apply, "min"), knots)
        smooth = apply("if", apply("<=", knot, slot("c", 0)), TIME - knot, smooth)
    return Routine(result=smooth)


@kernel
def resolution(start: float, end: float) -> float:
    """Times closer than this count as one."""
    return _RELATIVE_RESOLUTION * max(abs(start), abs(end), end - start)


@kernel
def smooth_until(is_smooth: int, constants: Floats, t: float, end: float, scratch: Floats) -> float:
    """The last time before the next jump, to within `resolution`, or `end` if there is none.

    `is_smooth` is the address of a compiled `smoothness_test`.
    """
    finest = resolution(t, end)
    reached = t
    width = end - t
    for _ in range(_MOST_PROBES):
        scratch[0] = min(reached + width, end)
        verdict = call(is_smooth, reached, scratch, constants, scratch, scratch)
        if verdict < 0:
            end = max(reached - verdict - finest, reached)
        elif verdict:
            reached = scratch[0]
            if reached >= end:
                break
            width *= 2
        elif width <= finest:
            break
        else:
            width /= 2
    return reached

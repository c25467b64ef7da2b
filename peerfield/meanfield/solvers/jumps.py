"""Finding the times at which rates jump, such as at `t > 10` or `floor(t)`."""

from collections.abc import Sequence

from peerfield.expressions.bounds import bound
from peerfield.expressions.codegen import Routine, slot
from peerfield.expressions.operations import is_stepwise
from peerfield.expressions.tree import ONE, TIME, Node, apply, containing, walk
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, kernel

_MOST_PROBES = 20_000


def steadiness(expressions: Sequence[Node]) -> Routine:
    """A routine that returns 1 if nothing that depends on time alone jumps from `t` to `c[0]`."""
    timed = containing(expressions, lambda node: node is TIME)
    stateful = containing(expressions, lambda node: node.op in ("slot", "column"))
    switches = []
    for node in walk(expressions):
        if node in timed and node not in stateful:
            if is_stepwise(node.op):
                switches.append(node)
            elif node.op in ("min", "max"):  # A kink can hide a whole pulse: max(0, 1 - abs(t)).
                switches.append(apply("<", *node.args))
            elif node.op == "abs":
                switches.append(apply("<", *node.args, 0))
    steady = ONE
    for low, high in bound(switches, {TIME: (TIME, slot("c", 0))}):
        steady = steady * apply("==", low, high)
    return Routine(result=steady)


@kernel
def resolution(start: float, end: float) -> float:
    """Times closer than this count as one."""
    return 2e-15 * max(abs(start), abs(end), end - start)


@kernel
def smooth_until(steady: int, constants: Floats, t: float, end: float, scratch: Floats) -> float:
    """The last time before the next jump, to within `resolution`, or `end` if there is none."""
    finest = resolution(t, end)
    reached, width = t, end - t
    for _ in range(_MOST_PROBES):
        scratch[0] = min(reached + width, end)
        if call(steady, reached, scratch, constants, scratch, scratch):
            reached = scratch[0]
            if reached >= end:
                break
            width *= 2
        elif width <= finest:
            break
        else:
            width /= 2
    return reached

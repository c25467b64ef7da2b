"""The integrals behind `accumulated`, among agents whose counts stand still between events.

An integrand that changes with time is integrated by adaptive Simpson's rule (McKeeman 1962): a
panel is halved until the rule on the whole and on its two halves agree.

`integrals` holds the total so far of each integrand. `panel[node, integrand]` is working space
for the values at the equally spaced nodes of one panel.
"""

from collections.abc import Sequence

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.expressions.codegen import Routine, slot
from peerfield.expressions.tree import Node, add_up, leaves, ratio, rewrite
from peerfield.model.definition import Model
from peerfield.model.process import Process
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, helper, kernel

PANEL_NODES = 5
"""Simpson's rule on each half of a panel."""
NO_PANELS = 0.0
"""In place of the longest panel: the integrands are constant between events."""

_LEAST_PANELS = 1000  # So that a pulse in an integrand is not stepped over.
_MOST_SPLITS = 1000  # Of such a panel, for the sake of a series' closest knots.
_TOLERANCE = 1e-9  # Relative to the integral.
_FINEST = 1e-9  # Of the longest panel: how closely a jump in time is bracketed.
_TIME_RESOLUTION = 1e-14  # Of the time: the nodes of a narrower panel would run together.


def from_counts(expressions: Sequence[Node], state_count: int) -> list[Node]:
    """The expressions with `size` and `share` read from the head counts in array `a`."""

    def replace(node: Node) -> Node | None:
        if node.op not in ("size", "share"):
            return None
        count = add_up(slot("a", state) for state in node.value)
        everyone = add_up(slot("a", state) for state in range(state_count))
        return count / AGENTS_PER_UNIT if node.op == "size" else ratio(count, everyone)

    return rewrite(expressions, replace)


def integrand_routine(process: Process) -> Routine:
    """Scaled like a head count, so that all running totals convert alike."""
    integrands = from_counts(process.integrands, len(process.states))
    return Routine(tuple(integrand * AGENTS_PER_UNIT for integrand in integrands))


def longest_panel(model: Model) -> float:
    if not leaves(model.process.integrands, "time"):
        return NO_PANELS
    usual = 1.0 if model.end is None else (model.end - model.start) / _LEAST_PANELS
    # Two knots of a series in one panel could hide each other.
    pieces = [curve.value.shortest_piece for curve in leaves(model.process.integrands, "curve")]
    return float(max(min([usual, *pieces]), usual / _MOST_SPLITS))


@kernel
def integrate(
    integrands: int,
    counts: Floats,
    constants: Floats,
    t: float,
    until: float,
    longest: float,
    integrals: Floats,
    panel: Floats,
) -> None:
    """Add the time from `t` to `until`. `integrands` is the address of `integrand_routine`."""
    if longest == NO_PANELS:
        call(integrands, t, counts, constants, counts, panel[0])
        if until > t:
            for index in range(len(integrals)):
                integrals[index] += (until - t) * panel[0, index]
        return
    width = longest
    while t < until:
        width = min(width, until - t)
        for node in range(PANEL_NODES):
            node_time = t + width * node / (PANEL_NODES - 1)
            call(integrands, node_time, counts, constants, counts, panel[node])
        narrowest = max(_FINEST * longest, _TIME_RESOLUTION * abs(t))
        if width > narrowest and _is_rough(panel, width, longest, integrals):
            width /= 2
            continue
        for index in range(len(integrals)):
            inner = 4 * (panel[1, index] + panel[3, index]) + 2 * panel[2, index]
            integrals[index] += width * (panel[0, index] + inner + panel[4, index]) / 12
        t = until if width == until - t else t + width
        width = min(2 * width, longest)


@helper
def _is_rough(panel: Floats, width: float, longest: float, integrals: Floats) -> bool:
    """Whether the rule on the whole panel and on its halves differ by enough to matter."""
    for index in range(len(integrals)):
        ends = panel[0, index] + panel[4, index]
        quarters = panel[1, index] + panel[3, index]
        error = width * abs(ends - 4 * quarters + 6 * panel[2, index])
        scale = integrals[index] + longest * (ends + quarters)
        if error > _TOLERANCE * scale:
            return True
    return False

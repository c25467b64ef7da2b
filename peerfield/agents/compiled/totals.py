"""The running totals of `accumulated` among agents, whose counts stand still between events."""

from peerfield.agents.compiled.crowd import Crowd
from peerfield.agents.compiled.rules import Rules
from peerfield.support.arrays import Floats
from peerfield.support.jit import call, helper, kernel

_TOLERANCE = 1e-9
_FINEST = 1e-9  # Of the longest panel: how closely a jump in time is bracketed.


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
    """Add the time from `t` to `until`, by Simpson's rule on panels that halve until it is exact.

    With `longest` 0, the integrands do not change with time.
    """
    if longest == 0:
        call(integrands, t, counts, constants, counts, panel[0])
        for index in range(len(integrals) if until > t else 0):
            integrals[index] += (until - t) * panel[0, index]
        return
    width = longest
    while t < until:
        width = min(width, until - t)
        for node in range(5):
            call(integrands, t + width * node / 4, counts, constants, counts, panel[node])
        if width > max(_FINEST * longest, 1e-14 * abs(t)) and _is_rough(
            panel, width, longest, integrals
        ):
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
        ends, inner = panel[0, index] + panel[4, index], panel[1, index] + panel[3, index]
        error = width * abs(ends - 4 * inner + 6 * panel[2, index])
        if error > _TOLERANCE * (integrals[index] + longest * (ends + inner)):
            return True
    return False


@helper
def accumulate(rules: Rules, crowd: Crowd, until: float) -> None:
    clock = crowd.clock[0]
    integrate(
        rules.integrands,
        crowd.counts,
        crowd.constants,
        clock["integrated_to"],
        until,
        rules.longest_panel,
        crowd.integrals,
        crowd.panel,
    )
    clock["integrated_to"] = until


@helper
def accumulate_step(rules: Rules, crowd: Crowd) -> None:
    """In discrete time, the value as a step begins holds for all of it."""
    values = crowd.panel[0]
    call(rules.integrands, crowd.clock[0]["time"], crowd.counts, crowd.constants, values, values)
    for index in range(len(values)):
        crowd.integrals[index] += rules.step * values[index]

"""Cutting a period into pieces in which rates that use `t` are smooth, and change little.

Interval bounds decide where to cut, so no jump or pulse is missed, however short.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from peerfield.expressions.bounds import bound
from peerfield.expressions.operations import COMPARISONS, CURVE_AT, NEXT_KNOT
from peerfield.expressions.tree import TIME, Node, apply, containing, leaf, leaves, walk
from peerfield.policy_rl.exact.head_counts import HeadCounts, Parameters
from peerfield.policy_rl.exact.scope import NoExactSolution, Work
from peerfield.support.arrays import Floats

_FROM = leaf("from time")
_TO = leaf("to time")
_INSTANT = 1e-10  # Of a period. A jump is placed within this.
_MOST_CHANGE = 0.01  # Of a person's rate within a piece, times the piece's length.

Span = tuple[float, float]


class TimePieces:
    def __init__(self, rates: Sequence[Node], counts: HeadCounts, work: Work) -> None:
        self._counts = counts
        self._work = work
        ranges = {TIME: (_FROM, _TO)}
        self._switch_ranges = [high - low for low, high in bound(_switches(rates), ranges)]
        self._rate_ranges = [high - low for low, high in bound(rates, ranges)]

    def of(self, period: Span, parameters: Parameters, possible: Floats) -> list[Span]:
        """`possible` is 1 for each transition and case in which there is someone to make it."""
        instant = max(_INSTANT * (period[1] - period[0]), 8 * np.spacing(np.abs(period).max()))

        def widths(ranges: list[Node], span: Span) -> list[Floats]:
            ends = {_FROM: span[0], _TO: span[1]}
            return [self._counts.value(width, span[0], parameters, ends) for width in ranges]

        def has_no_switch(span: Span) -> bool:
            self._work.add_table(0)
            return all(width == 0 for width in widths(self._switch_ranges, span))

        def changes_little(span: Span) -> bool:
            self._work.add_table(self._counts.cases)
            pairs = zip(widths(self._rate_ranges, span), possible, strict=True)
            change = np.max([np.where(someone, width, 0) for width, someone in pairs])
            return bool(change * (span[1] - span[0]) <= _MOST_CHANGE)

        # Most jumps fall on the ends of periods, where they need not be looked for.
        inner = (period[0] + instant, period[1] - instant)
        cuts = [start for start, end in _halved(inner, has_no_switch, instant)[1]]
        pieces = []
        for start, end in pairwise([period[0], *cuts, period[1]]):
            if end - start > 4 * instant:
                smooth, rough = _halved((start + instant, end - instant), changes_little, instant)
                if rough:
                    raise NoExactSolution(f"a rate has no bound near time {rough[0][0]:g}.")
                pieces += smooth
        return pieces


def _switches(rates: Sequence[Node]) -> list[Node]:
    """Formulas that jump when a rate jumps or has a corner."""
    timed = containing(rates, lambda node: node is TIME)
    switches = []
    for node in walk(rates):
        if node not in timed:
            continue
        looks_at_people = bool(leaves([node], "size", "share"))
        if node.op in (*COMPARISONS, "floor", "ceil"):
            if looks_at_people:
                raise NoExactSolution(
                    "a rate jumps at a time that depends on head counts. Use train instead."
                )
            switches.append(node)
        elif node.op == CURVE_AT:
            switches.append(apply(NEXT_KNOT, *node.args))
        elif node.op in ("min", "max", "abs") and not looks_at_people:
            sides = (node.args[0], 0) if node.op == "abs" else node.args
            switches.append(apply("<", *sides))
    return switches


def _halved(
    whole: Span, is_fine: Callable[[Span], bool], shortest: float
) -> tuple[list[Span], list[Span]]:
    """In order: the parts that are fine, and those that are not but are too short to halve."""
    fine = []
    rest = []
    waiting = [whole]
    while waiting:
        start, end = span = waiting.pop()
        if is_fine(span):
            fine.append(span)
        elif end - start <= shortest:
            rest.append(span)
        else:
            middle = (start + end) / 2
            waiting += [(middle, end), (start, middle)]
    return fine, rest

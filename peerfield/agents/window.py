"""The window in which a ceiling on a rate holds.

Both engines use thinning (Lewis and Shedler 1979), which needs a ceiling on each rate. For a rate
that depends on time or on the sizes of states, interval arithmetic gives one that holds while the
time stays within a *horizon*, and each *watched* size within a relative *slack* of what it was.

A window is a flat array: the time at which it ends, then the fewest and the most persons for each
watched size. The constants here bear on speed alone: thinning is exact for any window.
"""

from collections.abc import Sequence

from peerfield.agents.head_counts import AGENTS_PER_UNIT
from peerfield.expressions.bounds import Range
from peerfield.expressions.tree import TIME, Node, apply, leaves, ratio
from peerfield.model.process import Process

# The watched size number `i` lies between `window[FEWEST + 2 * i]` and `window[MOST + 2 * i]`.
END = 0
FEWEST = 1
MOST = 2

FIRST_HORIZON = 1.0
LONGEST_HORIZON = 1e12
# A horizon is at least this share of the time, some hundreds of roundings, so that time moves on.
SHORTEST_HORIZON = 1e-13
NEAR_TIME_ZERO = 1e-3  # Stands in for any time that is closer to zero.

FIRST_SLACK = 0.25
WIDEST_SLACK = 1e9
NEGLIGIBLE_SLACK = 1e-10  # Less than one person of any population.
NARROWEST_SLACK = 1e-11


def window_length(watched_count: int) -> int:
    return 1 + 2 * watched_count


def watched_sizes(rates: Sequence[Node], process: Process) -> list[tuple[int, ...]]:
    """The sets of states whose sizes these rates depend on; everyone comes first."""
    everyone = tuple(range(len(process.states)))
    used = [node.value for node in leaves(rates, "size", "share")]
    return list(dict.fromkeys([everyone, *used]))


def window_ranges(
    rates: Sequence[Node], process: Process, window: Sequence[Node]
) -> dict[Node, Range]:
    """The range of time and of each size and share, given a leaf for each entry of a window."""
    watched = watched_sizes(rates, process)
    fewest_in_all = window[FEWEST]
    most_in_all = window[MOST]
    ranges = {TIME: (TIME, window[END])}
    for node in leaves(rates, "size", "share"):
        index = watched.index(node.value)
        fewest = window[FEWEST + 2 * index]
        most = window[MOST + 2 * index]
        if node.op == "size":
            low = fewest / AGENTS_PER_UNIT
            high = most / AGENTS_PER_UNIT
        else:
            low = ratio(fewest, most_in_all)
            high = apply("min", most / apply("max", fewest_in_all, 1), 1)
        ranges[node] = (low, high)
    return ranges

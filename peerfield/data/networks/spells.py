"""From a table's contacts to a timetable in which a pair's spells never overlap."""

from dataclasses import replace

import numpy as np

from peerfield.data.grid.columns import Columns
from peerfield.data.networks.contact_times import ContactTimes
from peerfield.data.networks.network import Network
from peerfield.data.networks.ties import checked_weights, rounded_for_sums
from peerfield.data.networks.timetable import Timetable
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError


def timed_network(
    source: str, people: Columns, times: ContactTimes, weights: Floats | None, directed: bool
) -> Network:
    """Its own ties are all that are ever on, each with the highest weight that it has."""
    size = len(people.spellings)
    u, v = (people.codes if directed else np.sort(people.codes, axis=1)).astype(np.int64).T
    given = np.ones(len(u)) if weights is None else checked_weights(weights, source)
    kept = (u != v) & (given > 0)
    if not kept.any():
        raise PeerfieldError(f"{source}: holds no contact between two people. Give some.")
    notes = list(times.notes)
    if not kept.all():
        notes.append(f"{source}: dropped {np.sum(~kept):,} self-loop(s) or contact(s) of weight 0.")
    totals = np.bincount(u, given, size) + np.bincount(v, given, size)
    given = rounded_for_sums(given, totals.max())
    pairs, begins, ends, sums = _merged(
        (u * size + v)[kept], times.begins[kept], times.ends[kept], given[kept], weights is not None
    )
    if len(pairs) != kept.sum():
        rule = "" if weights is None else ", adding the weights of those that overlap"
        notes.append(f"{source}: joined {kept.sum():,} contacts into {len(pairs):,} spells{rule}.")
    ties, firsts = np.unique(pairs, return_index=True)
    network = Network.from_ties(
        size,
        *np.divmod(ties, size),
        np.maximum.reduceat(sums, firsts),
        directed=directed,
        labels=people.spellings,
        name=source,
    )
    sources, targets = np.array(np.divmod(pairs, size), np.int32)
    timetable = Timetable(sources, targets, begins, ends, sums)
    return replace(network, timetable=timetable, clock=times.clock).with_notes(notes)


def _merged(
    pairs: Integers, begins: Floats, ends: Floats, weights: Floats, weighted: bool
) -> tuple[Integers, Floats, Floats, Floats]:
    """As with a repeated tie, an overlap counts once, or with weights has their sum.

    It sweeps each pair's changes in the order of time. The sums are exact, and so return to 0.
    """
    pairs = np.tile(pairs, 2)
    times = np.append(begins, ends)
    order = np.lexsort((times, pairs))
    pairs = pairs[order]
    times = times[order]
    level = np.cumsum(np.append(weights, -weights)[order])
    if not weighted:
        level = np.minimum(level, 1)
    settled = np.append((pairs[1:] != pairs[:-1]) | (times[1:] != times[:-1]), True)
    changes = np.flatnonzero(settled)[np.diff(level[settled], prepend=0) != 0]
    on = level[changes[:-1]] > 0
    first = changes[:-1][on]
    return pairs[first], times[first], times[changes[1:][on]], level[first]

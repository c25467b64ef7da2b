"""Stretches of time at risk, and ways to cut and merge them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from peerfield.support.arrays import Flags, Floats, Integers

NOBODY = -1

_HALVINGS = 52  # As many as a float has bits.
_INSIDE = 1e-10  # Of the time observed: a spell is probed this far within its ends.
_MOST_JUMPS = 2000  # In one spell. The check of the integral's error covers any more.


class Spells(NamedTuple):
    """In each, some people of one kind are at risk. A kind has one value of each personal leaf."""

    kinds: Integers
    begins: Floats
    ends: Floats
    people: Floats
    """How many."""
    adopters: Integers
    """For a spell in the period in which its one person adopted, that person, or a case of
    `Pairs` numbered after all people. Otherwise `NOBODY`."""

    def rows(self, chosen: Integers | Flags) -> "Spells":
        return Spells._make(column[chosen] for column in self)

    def count_when_cut(self, edges: Floats) -> Integers:
        first = np.searchsorted(edges, self.begins, "right")
        return np.asarray(np.searchsorted(edges, self.ends) - first + 1)

    def cut(self, edges: Floats) -> "Spells":
        """At these times, which rise."""
        owners, within = repeated(self.count_when_cut(edges))
        index = np.searchsorted(edges, self.begins, "right")[owners] + within
        bounds = np.r_[-np.inf, edges, np.inf]
        parts = self.rows(owners)
        return parts._replace(
            begins=np.maximum(parts.begins, bounds[index]),
            ends=np.minimum(parts.ends, bounds[index + 1]),
        )


def repeated(counts: Integers) -> tuple[Integers, Integers]:
    """Each index so many times, and which of those times each is."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def together(parts: Sequence[Spells]) -> Spells:
    return Spells(*map(np.concatenate, zip(*parts, strict=True)))


def merged(spells: Spells) -> Spells:
    """The same time at risk, with no two spells of one kind at once."""
    kinds = np.tile(spells.kinds, 2)
    times = np.r_[spells.begins, spells.ends]
    order = np.lexsort((times, kinds))
    people = np.r_[spells.people, -spells.people][order].cumsum()
    times = times[order]
    kept = np.flatnonzero((people[:-1] > 0) & (times[:-1] < times[1:]))
    nobody = np.full(len(kept), NOBODY)
    return Spells(kinds[order][kept], times[kept], times[kept + 1], people[kept], nobody)


def cut_at_jumps(
    spells: Spells, switches: Callable[[Spells, Floats], Floats], span: float
) -> Spells:
    """Wherever one of the `switches` changes, which are by switch and spell. By bisection."""
    margin = max(_INSIDE * span, 4 * float(np.spacing(np.abs(spells.ends).max())))
    done = []
    for _ in range(_MOST_JUMPS):
        first = switches(spells, spells.begins + margin)
        differ = (first != switches(spells, spells.ends - margin)).any(axis=0)
        differ &= spells.ends - spells.begins > 2 * margin
        done.append(spells.rows(~differ))
        spells = spells.rows(differ)
        if not differ.any():
            break
        first = first[:, differ]
        low = spells.begins + margin
        high = spells.ends - margin
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            same = (switches(spells, middle) == first).all(axis=0)
            low = np.where(same, middle, low)
            high = np.where(same, high, middle)
        spells = together([spells._replace(ends=high), spells._replace(begins=high)])
    return together([*done, spells])


def distinct_rows(columns: Sequence[NDArray[Any]], count: int) -> tuple[Integers, Integers]:
    """One row of each kind that these columns have, and each row's kind."""
    kinds = np.zeros(count, np.int64)
    for column in columns:
        codes, values = pd.factorize(np.asarray(column), use_na_sentinel=False)
        kinds = pd.factorize(kinds * len(values) + codes)[0]
    examples = np.zeros(kinds.max(initial=-1) + 1, np.int64)
    examples[kinds] = np.arange(count)
    return examples, kinds

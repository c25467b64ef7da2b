"""A history as the few distinct exposures at which the likelihood needs the rate.

Everyone's time at risk is cut where something that their rate reads changes. Between the cuts only
`t` moves, and Gauss-Legendre quadrature integrates over it. The cuts for `share` are at every
adoption, unless that gives too many spells: then a spell has its mean share, which is still exact
for a rate that is linear in it. Each `refinement` halves the longest spells of both kinds, and
adds a node to the quadrature, so that it shows the error in short spells too.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import TIME, Node, Program
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers, Numbers
from peerfield.support.errors import PeerfieldError
from peerfield.uq.event_times.contacts import Circle, arcs_of, in_states
from peerfield.uq.event_times.history import History, step_times
from peerfield.uq.event_times.pairs import CASES, Pairs
from peerfield.uq.event_times.rate import Rate
from peerfield.uq.event_times.spells import (
    NOBODY,
    Spells,
    cut_at_jumps,
    distinct_rows,
    merged,
    repeated,
    together,
)

_NODES = 3  # Of the quadrature in each spell, before any refinement.
_PANELS = 8  # Into which the time observed is cut, before any refinement.
_EARLY_CUTS = 6  # For each refinement, each a third of the last: a power of t is steep at first.
_MOST_EXACT_SPELLS = 300_000
_SHARE_BLOCKS = 2  # Before any refinement, where there would be more spells than that.


class TooManyExposures(PeerfieldError):
    pass


class Exposures(NamedTuple):
    """Adoptions with the same exposures make one *term* of the likelihood."""

    features: list[Floats]
    survived: Floats
    """At each exposure, the time in which people did not adopt; with `step`, the steps."""
    terms: sparse.csr_array
    """By term and exposure: 1 where it took place, or by period the time spent at each."""
    adoptions: Floats
    """How many each term has. One that only the pairs need has none."""
    adopters: Integers
    """One person of each term."""
    pairs: Integers
    """A row for each kind of `Pairs`: the terms of its two people, and then those of its cases."""
    pair_counts: Integers
    is_exact: bool
    """Whether no refinement could change it."""


class Exposer:
    """What the rate reads, for everyone and at any time."""

    def __init__(self, rate: Rate, history: History, network: Network) -> None:
        self.rate = rate
        self.history = history
        self._seen = np.sort(history.seen[np.isfinite(history.seen)])
        channels = dict.fromkeys(leaf.value.channel for leaf in rate.local)
        arcs = {channel: arcs_of(network, channel) for channel in channels}
        circles = {key: Circle(own, history.seen, rate.adopted_state) for key, own in arcs.items()}
        self.pairs = Pairs(history, arcs)
        self._person_of = np.r_[np.arange(network.size), self.pairs.people]
        period_begins = np.maximum(history.exits - history.period, history.start)
        survived_until = np.where(history.events, period_begins, history.exits)
        changes = [change for circle in circles.values() for change in circle.changes()]
        own = _between_changes(history, survived_until, changes)
        in_period = own.begins >= survived_until[own.adopters]
        cases = _again_for(own.rows(in_period), self.pairs.people, network.size)
        spells = together([own, cases])

        people = self._person_of[spells.adopters]
        values = {}
        for leaf in rate.personal:
            if leaf.op == "attribute":
                values[leaf] = attribute_values(network, leaf.value)[people]
                continue
            channel = leaf.value.channel
            more = self.pairs.more_adopters(channel, cases.adopters - network.size, cases.begins)
            more = np.r_[np.zeros(len(in_period)), more]
            values[leaf] = circles[channel].value(leaf, people, spells.begins, more)
        examples, kinds = distinct_rows(list(values.values()), len(people))
        self._personal = {leaf: column[examples] for leaf, column in values.items()}
        spells = spells._replace(kinds=kinds)
        self._last = spells.rows(history.events[people] & (spells.ends == history.exits[people]))
        in_period = spells.begins >= survived_until[people]
        self._spells = together([merged(spells.rows(~in_period)), spells.rows(in_period)])

    def exposures(self, refinement: int = 0) -> Exposures:
        history = self.history
        if history.step:
            spells, values, weights, is_exact = self._in_steps(history.step)
        else:
            spells, values, weights, is_exact = self._in_continuous_time(refinement)
        features = self.rate.exposures(values, len(weights))
        adopters = spells.adopters
        if not history.period:  # The adoptions themselves are further rows.
            last = self._last
            own = self.rate.exposures(self._at_adoption(), len(last.ends))
            features = [np.r_[pair] for pair in zip(features, own, strict=True)]
            weights = np.r_[weights, last.people]
            adopters = np.r_[adopters, last.adopters]
        examples, exposure_of = distinct_rows(features, len(weights))
        adopts = adopters != NOBODY
        survived = np.bincount(exposure_of[~adopts], weights[~adopts], len(examples)).astype(float)
        shape = (len(self._person_of), len(examples))
        terms = sparse.csr_array((weights[adopts], (adopters[adopts], exposure_of[adopts])), shape)
        if history.step:
            survived = survived - terms.sum(axis=0)
        features = [column[examples] for column in features]
        return self._without_repeats(features, survived, terms, is_exact)

    def _without_repeats(
        self, features: list[Floats], survived: Floats, terms: sparse.csr_array, is_exact: bool
    ) -> Exposures:
        """`terms` has a row for each person, and then one for each case of the pairs."""
        size = len(self.history.adopted)
        rows = np.flatnonzero(np.diff(terms.indptr))
        firsts, kinds = _alike(terms[rows])
        term_of = np.zeros(len(self._person_of), np.int64)
        term_of[rows] = kinds
        adoptions = np.bincount(kinds[rows < size], minlength=len(firsts)).astype(float)
        unordered = term_of[self.pairs.people].reshape(-1, CASES)[:, :2]
        of_pairs = np.hstack([unordered, term_of[size:].reshape(-1, CASES)])
        pairs, counts = np.unique(of_pairs, axis=0, return_counts=True)
        firsts = rows[firsts]
        adopters = self._person_of[firsts]
        return Exposures(
            features, survived, terms[firsts], adoptions, adopters, pairs, counts, is_exact
        )

    def _in_steps(self, step: float) -> tuple[Spells, dict[Node, Numbers], Floats, bool]:
        history = self.history
        edges = np.unique(self._seen) if self.rate.shares else np.empty(0)
        if self.rate.uses_time:
            steps = round((history.end - history.start) / step)
            _check_size(steps)
            edges = step_times(history.start, step, np.arange(steps, dtype=float))
        _check_size(int(self._spells.count_when_cut(edges).sum()))
        spells = self._spells.cut(edges)
        weights = spells.people * np.round((spells.ends - spells.begins) / step)
        return spells, self._values(spells, spells.begins), weights, True

    def _in_continuous_time(
        self, refinement: int
    ) -> tuple[Spells, dict[Node, Numbers], Floats, bool]:
        rate = self.rate
        history = self.history
        span = history.end - history.start
        edges = np.empty(0)
        if rate.uses_time:
            panels = _PANELS * 2**refinement
            early = 3.0 ** -np.arange(1, _EARLY_CUTS * refinement + 1)
            shares_of_span = np.r_[early, np.arange(1, panels)] / panels
            edges = np.union1d(history.start + span * shares_of_span, rate.knots())
        stride = 1
        if rate.shares:
            changes = np.unique(self._seen)
            if self._spells.count_when_cut(changes).sum() > _MOST_EXACT_SPELLS:
                stride = max(len(changes) // (_SHARE_BLOCKS * 2**refinement), 1)
            edges = np.union1d(edges, changes[::stride])
        order = _NODES + refinement if rate.uses_time else 1
        nodes, weights = np.polynomial.legendre.leggauss(order)
        _check_size(len(nodes) * int(self._spells.count_when_cut(edges).sum()))
        spells = self._spells.cut(edges)
        is_exact = stride == 1 and not rate.uses_time
        if not is_exact and (switches := rate.switches()):
            spells = cut_at_jumps(spells, partial(self._switches, Program(switches)), span)

        count = len(spells.kinds)
        spells = spells.rows(np.repeat(np.arange(count), len(nodes)))
        half = (spells.ends - spells.begins) / 2
        times = spells.begins + half * np.tile(nodes + 1, count)
        adopted = self._mean_adopted(spells) if stride > 1 else self._adopted(spells, spells.begins)
        values = self._values(spells, times, adopted)
        return spells, values, spells.people * half * np.tile(weights, count), is_exact

    def _at_adoption(self) -> dict[Node, Numbers]:
        """Just before each, or as its step began."""
        history = self.history
        last = self._last
        times = last.ends
        if history.step:
            taken = np.round((times - history.start) / history.step)
            times = step_times(history.start, history.step, taken - 1)
        return self._values(last, times, np.searchsorted(self._seen, last.ends).astype(float))

    def _switches(self, program: Program, spells: Spells, times: Floats) -> Floats:
        outputs = program.on_arrays(self._values(spells, times))
        return np.asarray(np.nan_to_num([np.broadcast_to(one, len(times)) for one in outputs]))

    def _values(
        self, spells: Spells, times: Floats, adopted: Floats | None = None
    ) -> dict[Node, Numbers]:
        """Of the leaves. `adopted` is how many others have, by default at these times."""
        values: dict[Node, Numbers] = {TIME: times}
        values.update({leaf: column[spells.kinds] for leaf, column in self._personal.items()})
        size = len(self.history.adopted)
        for leaf in self.rate.shares:
            adopted = self._adopted(spells, times) if adopted is None else adopted
            everyone = np.full(len(times), float(size))
            values[leaf] = in_states(leaf.value, self.rate.adopted_state, adopted, everyone) / size
        return values

    def _own_adoption(self, spells: Spells) -> Floats:
        """Within their period a person is counted from its middle, but not by themselves."""
        seen = self.history.seen[self._person_of[spells.adopters]]
        return np.where(spells.adopters == NOBODY, np.inf, seen)

    def _adopted(self, spells: Spells, times: Floats) -> Floats:
        counts = np.searchsorted(self._seen, times, "right").astype(float)
        return np.asarray(counts - (self._own_adoption(spells) <= times))

    def _mean_adopted(self, spells: Spells) -> Floats:
        """Those who had as it began, and the others by how much of it they are there for."""
        start = self.history.start
        before = np.searchsorted(self._seen, spells.begins, "right")
        after = np.searchsorted(self._seen, spells.ends, "right")
        sums = np.r_[0, (self._seen - start).cumsum()]
        time_in_spell = (after - before) * (spells.ends - start) - (sums[after] - sums[before])
        length = spells.ends - spells.begins
        own = np.clip((spells.ends - self._own_adoption(spells)) / length, 0, 1)
        return np.asarray(before + np.clip(time_in_spell / length, 0, after - before) - own)


def _between_changes(
    history: History, survived_until: Floats, changes: list[tuple[Integers, Floats]]
) -> Spells:
    """Each person's time at risk, cut at their own changes. `adopters` says whose it is."""
    everyone = np.arange(len(history.exits))
    starts = np.full(len(everyone), history.start)
    cuts = [(everyone, starts), (everyone, survived_until), (everyone, history.exits), *changes]
    people, times = map(np.concatenate, zip(*cuts, strict=True))
    inside = (history.start <= times) & (times <= history.exits[people])
    order = np.lexsort((times[inside], people[inside]))
    people = people[inside][order]
    times = times[inside][order]
    kept = np.flatnonzero((people[:-1] == people[1:]) & (times[:-1] < times[1:]))
    return Spells(people[kept], times[kept], times[kept + 1], np.ones(len(kept)), people[kept])


def _again_for(spells: Spells, people: Integers, first_number: int) -> Spells:
    """Those of each of these people, under a new number each time. `spells` go by person."""
    firsts = np.searchsorted(spells.adopters, people)
    counts = np.searchsorted(spells.adopters, people, "right") - firsts
    _check_size(int(counts.sum()))
    owners, within = repeated(counts)
    return spells.rows(firsts[owners] + within)._replace(adopters=first_number + owners)


def _alike(terms: sparse.csr_array) -> tuple[Integers, Integers]:
    """The first row of each kind, and each row's kind."""
    kind_of: dict[bytes, int] = {}
    kinds = np.empty(terms.shape[0], np.int64)
    for row, (first, last) in enumerate(pairwise(terms.indptr)):
        key = terms.indices[first:last].tobytes() + terms.data[first:last].tobytes()
        kinds[row] = kind_of.setdefault(key, len(kind_of))
    return np.unique(kinds, return_index=True)[1], kinds


def _check_size(count: int) -> None:
    if count > limits.EXPOSURES:
        raise TooManyExposures(
            f"the likelihood would need the rate at {count:,} exposures, over the limit of "
            f"{limits.EXPOSURES:,}. Round the attributes that the rate uses, or give it longer "
            "steps or a shorter series."
        )

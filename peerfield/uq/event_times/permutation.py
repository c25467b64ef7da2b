"""A test of no influence, which deals the people out again over the places in the network.

A person's time of adopting, end of observation and attributes stay together. The statistic is the
score of a peer effect in Cox's model: adoptions while exposed, less those to expect from the time
and the attributes alone, over the root of the sum of its squares by person. What is expected does
not depend on who is where, so the test is exact if people's places are exchangeable. A
centrality belongs to the place, so people change places only if the rate's are equal in both.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from peerfield.data.networks.centralities import attribute_values
from peerfield.data.networks.network import Network
from peerfield.model.process import LOCAL
from peerfield.model.scope import Centrality, Channel
from peerfield.support.arrays import Floats, Integers
from peerfield.support.progress import progress_bar
from peerfield.uq.event_times.contacts import Arcs, arcs_of, joined
from peerfield.uq.event_times.history import History
from peerfield.uq.event_times.rate import Rate
from peerfield.uq.event_times.spells import distinct_rows
from peerfield.uq.numerics import TINY

PERMUTATIONS = 999
MOST_ARCS = 200_000
"""Of more, a random sample serves: the test stays exact, and loses some power."""

_RIDGE = 1e-2  # On standardised coefficients, so that one which separates the people is finite.
_SAME = 1e-9  # Statistics that differ by less differ only by rounding.


class PermutationTest(NamedTuple):
    statistic: float
    permuted: Floats
    is_sampled: bool
    centralities: list[str]
    """Those of the rate."""
    free: float
    """The share of those at risk who have someone to change places with."""

    @property
    def p(self) -> float:
        """One-sided, with the data as one of the permutations."""
        as_large = int((self.permuted >= self.statistic - _SAME).sum())
        return (as_large + 1) / (len(self.permuted) + 1)


def permutation_test(
    rate: Rate,
    history: History,
    network: Network,
    classes: Integers,
    permutations: int,
    rng: np.random.Generator,
) -> PermutationTest | None:
    """People change places only within their class. None if nobody has a contact."""
    arcs = _looked_along(rate, history, network)
    if not len(arcs.viewers):
        return None
    is_sampled = len(arcs.viewers) > MOST_ARCS
    if is_sampled:
        kept = np.sort(rng.choice(len(arcs.viewers), MOST_ARCS, replace=False))
        arcs = Arcs._make(column[kept] for column in arcs)
    names = [leaf.value for leaf in rate.as_written if leaf.op == "attribute"]
    attributes = {name: attribute_values(network, name) for name in names}
    score = _Score(history, arcs, list(attributes.values()))
    centralities = list(filter(Centrality.named, names))
    if centralities:
        classes = distinct_rows(
            [classes, *map(attributes.__getitem__, centralities)], len(classes)
        )[1]
    # Who was seeded, and where, is given.
    moving = np.flatnonzero(history.counted & ~history.first_adopters)
    moving = moving[classes[moving].argsort(kind="stable")]
    free = float(np.mean(np.bincount(classes[moving])[classes[moving]] > 1))
    people = np.arange(network.size)
    statistic = score.of(people)
    permuted = np.empty(permutations)
    with progress_bar("permutations", permutations) as bar:
        for index in range(permutations):
            people[moving] = moving[(classes[moving] + rng.random(len(moving))).argsort()]
            permuted[index] = score.of(people)
            bar.update()
    return PermutationTest(statistic, permuted, is_sampled, centralities, free)


def _looked_along(rate: Rate, history: History, network: Network) -> Arcs:
    """The contacts that the rate looks at, or else all ties. For `peers`, each has its share."""
    local = [leaf for leaf in rate.as_written if leaf.op in LOCAL]
    is_share = {leaf.value.channel: leaf.op == "peers" for leaf in local}
    parts = []
    for channel, by_share in (is_share or {Channel(): True}).items():
        arcs = arcs_of(network, channel)
        if by_share:
            on = np.minimum(arcs.ends, history.end) - np.maximum(arcs.begins, history.start)
            totals = np.bincount(arcs.viewers, arcs.weights * np.maximum(on, 0))[arcs.viewers]
            shares = np.divide(arcs.weights, totals, np.zeros(len(totals)), where=totals > 0)
            arcs = arcs._replace(weights=shares * (history.end - history.start))
        parts.append(arcs)
    return joined(parts)


class _Score:
    def __init__(self, history: History, arcs: Arcs, attributes: Sequence[Floats]) -> None:
        self._history = history
        self._arcs = arcs
        self._times, self._adoptions = np.unique(history.exits[history.events], return_counts=True)
        self._times_at_risk = np.searchsorted(self._times, history.exits, "right")
        self._risks = self._relative_risks(attributes)
        baseline = self._baseline(self._risks)[0]

        def by(times: Floats) -> Floats:
            return np.asarray(baseline[np.searchsorted(self._times, times, "right")])

        self._by_exit = by(history.exits)
        self._by_adoption = by(history.adopted)
        self._by_begin = by(arcs.begins)
        self._by_end = by(arcs.ends)
        self._event_times = np.where(history.events, history.exits, -np.inf)
        self._is_timed = bool(np.isfinite([arcs.begins, arcs.ends]).any())

    def _baseline(self, risks: Floats) -> tuple[Floats, Floats]:
        """Breslow's cumulative hazard, from 0; and the sum of the risks at each adoption."""
        leaving = np.bincount(self._times_at_risk, risks, len(self._times) + 1)
        at_risk = leaving[::-1].cumsum()[::-1][1:]
        return np.r_[0, (self._adoptions / at_risk).cumsum()], at_risk

    def _relative_risks(self, attributes: Sequence[Floats]) -> Floats:
        """By Cox's partial likelihood."""
        events = self._history.events
        varied = [(values - values.mean()) / values.std() for values in attributes if values.std()]
        if not varied:
            return np.ones(len(events))
        design = np.column_stack(varied)

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            logs = design @ coefficients
            logs -= logs.max()
            risks = np.exp(logs) + TINY
            baseline, at_risk = self._baseline(risks)
            value = self._adoptions @ np.log(at_risk) - logs[events].sum()
            slope = (risks * baseline[self._times_at_risk] - events) @ design
            return value + _RIDGE * coefficients @ coefficients, slope + 2 * _RIDGE * coefficients

        best = optimize.minimize(loss, np.zeros(len(varied)), jac=True, method="L-BFGS-B").x
        logs = design @ best
        return np.asarray(np.exp(logs - logs.max()) + TINY)

    def of(self, people: Integers) -> float:
        """The statistic, with these people in the places."""
        arcs = self._arcs
        viewers = people[arcs.viewers]
        viewed = people[arcs.viewed]
        when = self._event_times[viewers]
        exposed = self._history.adopted[viewed] < when
        since = self._by_adoption[viewed]
        until = self._by_exit[viewers]
        if self._is_timed:
            exposed &= (arcs.begins < when) & (when <= arcs.ends)
            since = np.maximum(since, self._by_begin)
            until = np.minimum(until, self._by_end)
        expected = self._risks[viewers] * np.maximum(until - since, 0)
        excess = np.bincount(arcs.viewers, arcs.weights * (exposed - expected))
        return float(excess.sum() / (np.sqrt((excess**2).sum()) + TINY))

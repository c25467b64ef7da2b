"""The approximate master equations (Gleeson 2011), for any states and transitions.

The unknowns are the states' sizes and the running totals, then the people by followed state and
neighbourhood, and last the vacant places of each degree class. A neighbourhood is a number of
contacts in each state. People move between states by their own rates, and between neighbourhoods
as their contacts move. With `after`, a person's own state is a stage, and a contact's is the whole
state that theirs is part of.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from peerfield.expressions.tree import Program
from peerfield.meanfield.neighbourhood import TINY, Degrees, neighbourhoods
from peerfield.meanfield.stages.expansion import shown_states
from peerfield.meanfield.vacancies import TURNOVER_INPUTS, intake
from peerfield.model.process import Move, Process
from peerfield.support.arrays import Floats, Numbers

_NEARLY_ALL = 1 - 1e-12  # The largest share that can be moved at once: all would take for ever.


class _Population(NamedTuple):
    """What the flows at one moment depend on."""

    sizes: Floats
    people: Floats
    """By followed state and neighbourhood."""
    pairs: Floats
    """Half-edges, by the states at both ends, as contacts see them."""
    newcomer_mix: Floats
    """The share of newcomers in each degree class."""


class _Flow(NamedTuple):
    """Who makes one transition in a unit of time."""

    total: Numbers
    by_neighbourhood: Numbers


class MasterEquations:
    def __init__(
        self, process: Process, classes: Degrees, followed: list[int], traced: int
    ) -> None:
        self._process = process
        self._classes = classes
        self._followed = followed
        self._position = {state: position for position, state in enumerate(followed)}
        self._state_count = len(process.states)
        self._shown = shown_states(process)
        self._seen_count = max(self._shown) + 1
        self._seen_as = [self._shown[state] for state in followed]
        self._adding_up = np.eye(self._seen_count)[:, self._seen_as]
        """From followed states to those that contacts see."""
        self._traced = traced
        self.contacts, self._log_ways, self._class_of = neighbourhoods(classes, self._seen_count)
        self._half_edges = np.ascontiguousarray(self.contacts.T, float)
        """By the state at the other end, and neighbourhood."""
        self._intake = Program(intake(TURNOVER_INPUTS, step=None))
        self._operators: dict[tuple[int, int], sparse.csr_array] = {}

    def _people(self, vector: Floats) -> Floats:
        """A view, by followed state and neighbourhood."""
        people = vector[self._traced : -len(self._classes.values)]
        return people.reshape(len(self._followed), len(self.contacts))

    def _vacant(self, vector: Floats) -> Floats:
        """A view, by degree class."""
        return vector[-len(self._classes.values) :]

    def _chances(self, shares: Floats) -> Floats:
        """That of each neighbourhood, when contacts' states are drawn by `shares`."""
        return np.asarray(np.exp(self._log_ways + xlogy(self.contacts, shares).sum(axis=1)))

    def randomly_mixed(self, sizes: Floats) -> Floats:
        """The people's unknowns, when states are independent of places in the network."""
        shares = np.bincount(self._shown, sizes) / (sizes.sum() or 1)
        return np.outer(sizes[self._followed], self._chances(shares)).ravel()

    def shift(self, vector: Floats, source: int, target: int, amount: float) -> None:
        """Move random people between two followed states. The sizes are left to the caller."""
        share = min(amount / (vector[source] or 1), _NEARLY_ALL)
        people = self._people(vector)
        old = self._shown[source]
        of_movers = share * self._half_edges @ people[self._position[source]]
        of_state = self._half_edges @ (self._adding_up[old] @ people)
        people[self._position[target]] += share * people[self._position[source]]
        people[self._position[source]] *= 1 - share
        # As large a share of people's contacts moves, as it would at rate 1 in this time.
        durations = -np.log1p(-np.clip(of_movers / np.maximum(of_state, TINY), 0, share))
        operator = self._contact_operator(old, self._shown[target])
        for own in set(self._seen_as):
            rows = np.equal(self._seen_as, own)
            people[rows] = sparse.linalg.expm_multiply(durations[own] * operator, people[rows].T).T

    def _contact_operator(self, old: int, new: int) -> sparse.csr_array:
        """The change in neighbourhoods, if each contact in `old` turns `new` at rate 1."""
        if (old, new) in self._operators:
            return self._operators[old, new]
        count = len(self.contacts)
        one_in = np.eye(self._seen_count, dtype=np.int64)
        before = np.flatnonzero(self.contacts[:, old])
        changed = self.contacts[before] - one_in[old] + one_in[new]
        # Sorting the two together finds each changed neighbourhood among the known ones.
        _, rank = np.unique(np.vstack([self.contacts, changed]), axis=0, return_inverse=True)
        with_rank = np.empty(count, np.int64)
        with_rank[rank[:count]] = np.arange(count)
        after = with_rank[rank[count:]]
        rates = self._half_edges[old]
        gains = sparse.csr_array((rates[before], (after, before)), shape=(count, count))
        self._operators[old, new] = (gains - sparse.diags_array(rates)).tocsr()
        return self._operators[old, new]

    def slopes(self, y: Floats, rates: Sequence[Numbers], integrands: Sequence[Numbers]) -> Floats:
        """Each transition's rate is one number, or one for each neighbourhood."""
        count = self._state_count
        seen = self._seen_count
        slopes = np.zeros_like(y)
        change = self._people(slopes)
        people = self._people(y)
        population = _Population(
            sizes=y[:count],
            people=people,
            pairs=np.maximum(self._adding_up @ (people @ self._half_edges.T), TINY),
            newcomer_mix=self._place_newcomers(y, rates, slopes),
        )
        # [own, old, new]: the rate at which one contact of a person in `own` turns `old` to `new`.
        contact_rates = np.zeros((seen, seen, seen))
        totals = []
        for move, rate in zip(self._process.moves, rates, strict=True):
            flow = self._flow(move, rate, population, contact_rates)
            if move.source in self._position:
                change[self._position[move.source]] -= flow.by_neighbourhood
            if move.target in self._position:
                change[self._position[move.target]] += flow.by_neighbourhood
            if move.source is not None:
                slopes[move.source] -= flow.total
            if move.target is not None:
                slopes[move.target] += flow.total
            totals.append(flow.total)

        turns = contact_rates.any(axis=0) & ~np.eye(seen, dtype=bool)
        for old, new in np.argwhere(turns).tolist():
            for position, own in enumerate(self._seen_as):
                at_unit_rate = self._contact_operator(old, new) @ people[position]
                change[position] += contact_rates[own, old, new] * at_unit_rate
        counted = [sum(totals[index] for index in counter) for counter in self._process.counters]
        slopes[count : self._traced] = [*counted, *integrands]
        return slopes

    def _flow(
        self, move: Move, rate: Numbers, population: _Population, contact_rates: Floats
    ) -> _Flow:
        """Also adds to `contact_rates` what the movers' contacts see."""
        if move.source is None:
            pairs = population.pairs
            mix = population.newcomer_mix
            arrivals = rate * self._chances(pairs.sum(axis=1) / pairs.sum())
            arrivals *= (mix / self._classes.shares)[self._class_of]
            contact_rates[:, :, move.target] += rate * (mix @ self._classes.values) / pairs.sum()
            return _Flow(rate, arrivals)
        if move.source not in self._position:
            contact_rates[:, move.source, move.target] += rate
            return _Flow(rate * population.sizes[move.source], 0)

        position = self._position[move.source]
        movers = rate * population.people[position]
        old = self._shown[move.source]
        if move.target is not None and self._shown[move.target] == old:
            return _Flow(movers.sum(), movers)
        half_edges = np.maximum(self._half_edges @ movers, 0)
        if move.target is None:  # Each of a leaver's contacts is tied to another of those.
            becomes = half_edges / (half_edges.sum() or 1)
        else:
            becomes = np.eye(self._seen_count)[move.target]
        per_contact = np.minimum(half_edges / population.pairs[old], np.max(rate))
        contact_rates[:, old] += np.outer(per_contact, becomes)
        return _Flow(movers.sum(), movers)

    def _place_newcomers(self, y: Floats, rates: Sequence[Numbers], slopes: Floats) -> Floats:
        """The share of newcomers in each class. Also fills in the slopes of the vacant places."""
        shares = self._classes.shares
        if len(shares) == 1 or not self._process.has_turnover:
            return shares
        people = self._people(y)  # With turnover, every state is followed.
        arriving = 0.0
        leaving = np.zeros(len(shares))
        for move, rate in zip(self._process.moves, rates, strict=True):
            if move.source is None:
                arriving += float(rate)
            elif move.target is None:
                leaving += np.bincount(self._class_of, rate * people[move.source])
        vacant = np.maximum(self._vacant(y), 0)
        totals = {
            TURNOVER_INPUTS.arriving: arriving,
            TURNOVER_INPUTS.leaving: leaving.sum(),
            TURNOVER_INPUTS.vacant: vacant.sum(),
            TURNOVER_INPUTS.people: y[: self._state_count].sum(),
        }
        inputs = [float(totals[node]) for node in self._intake.inputs]
        per_vacancy, per_leaver, new_places = self._intake.on_floats(inputs)
        refilled = vacant * per_vacancy + leaving * per_leaver
        self._vacant(slopes)[:] = leaving - refilled
        if arriving > 0:
            return np.asarray((refilled + new_places * shares) / arriving)
        return shares

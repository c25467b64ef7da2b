"""The particles of several points, as they run: their copies, drifts, past totals and ancestors.

Each point has so many *slots*, and each living particle is a *row* in one of them. Every draw
comes from the generator of the row's own point, so no point's result depends on the others.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from peerfield.core.protocols import Batch
from peerfield.simulation.copies import LevelCopies
from peerfield.support.arrays import Floats, Integers
from peerfield.support.workers import Workers
from peerfield.uq.filters.source import Source
from peerfield.uq.filters.state_space import StateSpace

_SEED_BOUND = 2**62  # Leaves room to add a slot's number.
_SAME_TIME = 1e-9  # Of a step of the timeline.
_NEARLY_WHOLE = 1e-6  # Persons.


class Schedule:
    """The times at which the particles pause. All are on the level's own clock."""

    def __init__(
        self, state_space: StateSpace, source: Source, surveys: int, reported: Floats
    ) -> None:
        timeline = state_space.timeline
        last = max([timeline.observed[surveys - 1], *reported])
        self.stops = timeline.until(last) + source.lag
        self._tolerance = _SAME_TIME * timeline.step
        observed = timeline.observed[:surveys] + source.lag
        self.survey_at = {time: index for index, time in enumerate(observed.tolist())}
        self.reported = [self.rounded(time) for time in reported + source.lag]
        self.needed_until: dict[float, float] = {}
        """For each time whose running totals are looked back to, the last time that does so."""
        if source.observer:
            readings = [(time, state_space.data.variables) for time in self.survey_at]
            readings += [(time, tuple(source.observer.variables)) for time in self.reported]
            for time, variables in sorted(readings):
                earlier = source.observer.earlier_times(time, variables)
                self.needed_until |= {self.rounded(then): time for then in earlier}
        pauses = np.union1d(self.stops, [*self.reported, *self.needed_until])
        end = max([*self.survey_at, *self.reported])
        self.pauses: list[float] = pauses[pauses <= end].tolist()

    def rounded(self, time: float) -> float:
        """A stop, if it is one but for rounding."""
        nearest = self.stops[np.abs(self.stops - time).argmin()]
        return float(nearest if abs(nearest - time) <= self._tolerance else time)


class _Record(NamedTuple):
    values: Floats
    """By variable and row, and last the whole population."""
    ancestors: Integers
    """For each row, its row in the record before."""


class Cloud:
    def __init__(
        self,
        state_space: StateSpace,
        source: Source,
        schedule: Schedule,
        points: Floats,
        seeds: Integers,
        size: int,
        workers: Workers,
    ) -> None:
        """Start `size` particles for each point."""
        self._state_space = state_space
        self._source = source
        self._schedule = schedule
        self._point = state_space.split(points)
        self._size = size
        self.rngs = [np.random.default_rng(seed) for seed in seeds.tolist()]
        self.slots: Integers = np.arange(len(points) * size)
        """Of each row, rising."""
        self.failures: dict[int, str] = {}
        """By point: why the first of its particles to fail did."""
        self.lost = np.zeros(len(points), np.int64)
        """By point: how many of its particles have failed."""
        self._first_seeds = np.array([rng.integers(_SEED_BOUND) for rng in self.rngs])
        self._seeds_used = np.zeros(len(points), np.int64)
        self._stop = 0
        self._time = float(schedule.stops[0])
        self._offsets = np.zeros((len(state_space.drifts), len(self.slots)))
        self._shocks = np.zeros((len(state_space.channels), len(self.slots)))
        self._sizes_before = np.zeros((0, len(self.slots)))
        self._moved = np.zeros_like(self._shocks)
        """By channel, the size that process noise has moved so far."""
        self._earlier: dict[float, Floats] = {}
        self._records: list[_Record] = []
        self._ancestors = self.slots
        self._copies = source.particles(workers)
        self._copies.reset(self._new_seeds(), self._estimated(), None)

    @property
    def owners(self) -> Integers:
        """Each row's point."""
        return self.slots // self._size

    def _new_seeds(self) -> Integers:
        """One for each row. Engines make unrelated streams of neighbouring seeds."""
        first = self._first_seeds + self._seeds_used
        self._seeds_used += self._size
        return np.asarray(first[self.owners] + self.slots % self._size)

    def _estimated(self) -> dict[str, Floats]:
        owners = self.owners
        return {name: column[owners] for name, column in self._point.parameters.items()}

    def _drifted(self) -> dict[str, Floats]:
        if not self._state_space.drifts:
            return {}
        return self._state_space.drifted(self._estimated(), self._offsets)

    def _draw(self, count: int, law: str = "normal") -> Floats:
        """So many for each row, from the standard normal or the uniform distribution."""
        rows = np.bincount(self.owners, minlength=len(self.rngs)).tolist()
        draw = (
            np.random.Generator.standard_normal if law == "normal" else np.random.Generator.random
        )
        return np.hstack([draw(rng, (count, n)) for rng, n in zip(self.rngs, rows, strict=True)])

    def pauses(self) -> Iterator[float]:
        """Run on, and yield at each of the schedule's pauses while any particle lives."""
        schedule = self._schedule
        for time in schedule.pauses:
            if time > self._time:
                self._advance(time)
            if not len(self.slots):
                return
            if time in schedule.needed_until:
                self._earlier[time] = self._traced()[len(self._states) :]
            yield time
            if not len(self.slots):
                return
            held = self._earlier.items()
            self._earlier = {then: one for then, one in held if schedule.needed_until[then] > time}

    def _advance(self, time: float) -> None:
        stops = self._schedule.stops
        has_noise = len(self._shocks) > 0
        if self._time == stops[self._stop]:
            self._stop += 1
            if len(self._offsets):
                self._offsets = self._state_space.stepped(
                    self._offsets,
                    self._point.paces[:, self.owners],
                    stops[self._stop] - self._time,
                    self._draw(len(self._offsets)),
                )
            if has_noise:
                self._shocks = self._draw(len(self._shocks))
                self._sizes_before = self._sizes()
        self.drop(self._copies.attempt(time, self._drifted()))
        self._time = time
        if has_noise and time == stops[self._stop] and len(self.slots):
            self._move_by_chance()

    @property
    def _states(self) -> Sequence[str]:
        model = self._state_space.simulator.underlying_model
        return model.process.states if model else ()

    def _sizes(self) -> Floats:
        if self._source.observer:
            return self._copies.traced()[: len(self._states)]
        observed = self._copies.observe()
        return np.array([observed[state] for state in self._states])

    def _process_noise(self, sizes: Floats, shocks: Floats) -> Floats:
        """By channel, the persons that go from its first state to its second. `sizes` follow."""
        stops = self._schedule.stops
        variances = self._state_space.process_variances(
            (self._sizes_before + sizes) / 2,
            self._point.process_noise[self.owners],
            stops[self._stop] - stops[self._stop - 1],
        )
        scale = self._copies.persons_per_unit()
        whole = self._copies.whole_people()
        persons = np.sqrt(variances) * shocks * scale
        persons = np.where(whole, np.floor(persons + self._draw(len(shocks), "uniform")), persons)
        present = sizes * scale
        present = np.where(whole, np.floor(present + _NEARLY_WHOLE), present)
        for (first, second), moved in zip(self._state_space.channels, persons, strict=True):
            np.clip(moved, -present[second], present[first], out=moved)
            present[first] -= moved
            present[second] += moved
            sizes[first] -= moved / scale
            sizes[second] += moved / scale
        np.maximum(sizes, 0, out=sizes)
        return persons

    def _move_by_chance(self) -> None:
        persons = self._process_noise(self._sizes(), self._shocks)
        self._moved = self._moved + persons / self._copies.persons_per_unit()
        for channel, moved in zip(self._state_space.channels, persons, strict=True):
            first, second = (self._states[state] for state in channel)
            self._copies.move(first, second, np.maximum(moved, 0))
            self._copies.move(second, first, np.maximum(-moved, 0))

    def read(self, variables: Sequence[str]) -> Batch:
        """These variables now, and perhaps others. It has a row for each particle."""
        observer = self._source.observer
        if observer is None:
            return self._reported_by_levels(variables)
        traced = self._traced()
        earlier = {
            then: self._earlier[self._schedule.rounded(then)]
            for then in observer.earlier_times(self._time, variables)
        }
        values = self._estimated() | self._drifted()
        return observer.at_one_time(traced, earlier, self._time, values)

    def _traced(self) -> Floats:
        """The sizes and running totals, with all of the process noise so far."""
        traced = self._copies.traced()
        if not len(self._shocks):
            return traced
        states = len(self._states)
        moved = self._moved
        if self._time < self._schedule.stops[self._stop]:
            # The step's noise is yet to be added. Its part so far is on a Brownian bridge.
            start, end = self._schedule.stops[self._stop - 1 : self._stop + 1]
            part = (self._time - start) / (end - start)
            bridge = np.sqrt(part * (1 - part)) * self._draw(len(self._shocks))
            persons = self._process_noise(traced[:states], part * self._shocks + bridge)
            moved = moved + persons / self._copies.persons_per_unit()
        effects = self._state_space.effects
        traced[states : effects.shape[1]] += np.einsum("ci,cn->in", effects[:, states:], moved)
        return traced

    def _reported_by_levels(self, variables: Sequence[str]) -> Batch:
        assert isinstance(self._copies, LevelCopies)
        values = {name: column[:, None] for name, column in self._copies.observe().items()}
        batch = Batch(values, self._copies.populations()[:, None])
        if not self._source.level._may_lack_values:
            for name in variables:
                for row in np.flatnonzero(np.isnan(values[name])).tolist():
                    batch.failures.setdefault(row, f"{name} is NaN at time {self._time:g}.")
        return batch

    def drop(self, failures: dict[int, str]) -> None:
        """These rows have failed."""
        if not failures:
            return
        owners = self.owners
        for row in sorted(failures):
            self.failures.setdefault(int(owners[row]), failures[row])
            self.lost[owners[row]] += 1
        rows = np.delete(np.arange(len(self.slots)), list(failures))
        self.slots = self.slots[rows]
        self._keep(rows, np.zeros(len(rows), np.int64))

    def multiply(self, offspring: Integers) -> None:
        """By point and slot: how many particles each becomes. They fill the first slots."""
        rows = np.repeat(np.arange(len(self.slots)), offspring.ravel()[self.slots])
        self.slots = np.flatnonzero(np.arange(self._size) < offspring.sum(axis=1)[:, None])
        self._keep(rows, self._new_seeds())

    def _keep(self, rows: Integers, seeds: Integers) -> None:
        if len(rows):
            self._copies.select(rows, seeds)
        self._offsets = self._offsets[:, rows]
        self._shocks = self._shocks[:, rows]
        self._moved = self._moved[:, rows]
        self._sizes_before = self._sizes_before[:, rows]
        self._earlier = {then: totals[:, rows] for then, totals in self._earlier.items()}
        self._ancestors = self._ancestors[rows]

    def record(self) -> None:
        """Add every variable and each drifting parameter, as they are now, to the histories."""
        variables = list(self._state_space.simulator.variables)
        batch = self.read(variables)
        assert batch.total is not None
        columns = [batch.values[name][:, 0] for name in variables]
        values = np.array([*columns, *self._drifted().values(), batch.total[:, 0]])
        self._records.append(_Record(values, self._ancestors))
        self._ancestors = np.arange(len(self.slots))
        self.drop(batch.failures)

    def histories(self) -> Floats:
        """What was recorded of each row and its ancestors: by variable, row and record."""
        rows = self._ancestors
        columns = []
        for record in reversed(self._records):
            columns.append(record.values[:, rows])
            rows = record.ancestors[rows]
        return np.stack(columns[::-1], axis=-1)

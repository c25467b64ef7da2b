"""Many populations of compiled agents, which a policy or a filter runs together.

The kernels here go through the rows of a `Stack`, and do for each what `AgentLevel` does for its
one population, draw for draw. A row that needs Python, to pause, to grow or to fail, gets a `Run`.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from peerfield.agents.compiled.changes import move_counts, move_people, move_person, random_place
from peerfield.agents.compiled.engine import (
    TRIES_BETWEEN_PAUSES,
    CompiledSimulator,
    Engine,
    Run,
    run_until,
)
from peerfield.agents.compiled.population import (
    Population,
    changing_arrays,
    enlarged,
    restore_ties,
)
from peerfield.agents.compiled.scalars import (
    BAD_RATE,
    BAD_WAIT,
    OVERFULL_STEP,
    RUNNING,
    STALE_CEILINGS,
)
from peerfield.agents.compiled.stack import Stack, slide
from peerfield.agents.compiled.start import set_up
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.head_counts import AGENTS_PER_UNIT, agents_per_unit, initial_counts
from peerfield.agents.records import blank_records, traced_from
from peerfield.core.budget import Budget
from peerfield.core.copies import Cores, checked_inputs, repeats, selected, state_numbers
from peerfield.expressions.tree import LeafValues, Node, of_rows
from peerfield.support.arrays import Flags, Floats, Integers, Numbers
from peerfield.support.draws import STREAM_WORDS, Stream, seed_stream
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel
from peerfield.support.reference import refer
from peerfield.support.workers import Workers, stop_if_abandoned

_PLACES_BETWEEN_PAUSES = 2_000_000  # To be set up, as the copies start.
_NEARLY_WHOLE = 1e-6  # Persons.


class AgentCopies:
    """The `Particles` of the level `agents`."""

    def __init__(self, simulator: CompiledSimulator, workers: Workers) -> None:
        self._simulator = simulator
        self._starting = Cores(workers)
        self._advancing = Cores(workers)

    @property
    def _engine(self) -> Engine:
        return self._simulator.steered_engine

    def reset(self, seeds: Integers, values: Mapping[str, Floats], budget: Budget | None) -> None:
        model = self._simulator.model
        process = model.process
        self._time = float(model.start)
        self._inputs: dict[str, Numbers] = {
            **process.own_values,
            **checked_inputs(model, values, self._time),
        }
        process.check_requirements(self._inputs, len(seeds))
        sizes = process.initial_sizes(self._values, len(seeds))
        if problems := process.initial_problems(sizes):
            raise PeerfieldError(problems[min(problems)])
        agents = self._simulator.head_counts(sizes)
        self._scale = agents_per_unit(sizes, agents)
        if process.mixing:
            sizes = self._counts_by_stratum(sizes, agents)
        constants = self._constants()
        engine = self._engine
        own = changing_arrays(engine.tables, engine.links, process.has_turnover)
        self._stack = Stack(self._blank(constants.shape[1], int(agents.max())), own, len(seeds))
        self._stack.arrays["constants"][:] = constants
        if engine.deals_people:
            for row, seed in enumerate(seeds.tolist()):
                population = self._stack.population(row)
                engine.deal(
                    population, sizes[row], int(agents[row]), seed, of_rows(self._values, row)
                )
        self._slow_tries = np.zeros(len(seeds), np.int64)
        begin = partial(self._begin, sizes, agents.astype(np.int64), seeds.astype(np.int64))
        self._starting.share(begin, len(seeds))

    def _counts_by_stratum(self, sizes: Floats, agents: Floats) -> Floats:
        process = self._simulator.process
        distinct, which = np.unique(np.column_stack([sizes, agents]), axis=0, return_inverse=True)
        counts = np.array([initial_counts(process, row[:-1], int(row[-1])) for row in distinct])
        return np.asarray(counts[which.ravel()])

    @property
    def _values(self) -> LeafValues:
        return self._simulator.process.leaf_values(self._inputs)

    def _constants(self) -> Floats:
        values = {**self._values, AGENTS_PER_UNIT: self._scale}
        return self._engine.code.constants(values, len(self._scale))

    def _blank(self, constant_count: int, people: int) -> Population:
        blank = self._engine.new_population(constant_count, people)
        restore_ties(blank, self._engine.ties, self._engine.links)
        needs_room = blank.networked and self._engine.tables.has_arrivals
        return enlarged(blank) if needs_room else blank

    def _begin(self, sizes: Floats, agents: Integers, seeds: Integers, span: slice) -> None:
        stack = self._stack
        at_once = _PLACES_BETWEEN_PAUSES // (len(stack.first.state) + 1) + 1
        for first in range(span.start, span.stop, at_once):
            last = min(first + at_once, span.stop)
            _begin_rows(
                self._engine.tables, stack.first, stack.strides, first, last, sizes, agents, seeds
            )
            stop_if_abandoned()

    def traced(self) -> Floats:
        arrays = self._stack.arrays
        process = self._simulator.process
        parts = [
            arrays["counts"].T[: len(process.states)],
            arrays["moved"].T,
            arrays["integrals"].T,
        ]
        if process.subgroups:
            values = self._values
            sizes = [
                self._engine.subgroup_sizes(self._stack.population(row), of_rows(values, row))
                for row in range(len(self._scale))
            ]
            parts.append(np.transpose(sizes))
        return traced_from(process, np.concatenate(parts)) / self._scale

    def observe(self) -> dict[str, Floats]:
        return self._simulator.observer.now(self.traced(), self._time, self._inputs)

    def whole_people(self) -> Flags:
        return np.ones(len(self._scale), bool)

    def select(self, rows: Integers, seeds: Integers) -> None:
        self._stack.select(rows)
        self._inputs = selected(self._inputs, rows)
        self._scale = self._scale[rows]
        self._slow_tries = self._slow_tries[rows]
        repeated = repeats(rows)
        streams = np.empty((repeated.sum(), STREAM_WORDS), np.uint64)
        _seed_streams(streams, seeds[repeated])
        self._stack.arrays["stream"][repeated] = streams
        self._forget_next_times(repeated)

    def persons_per_unit(self) -> Floats:
        return self._scale

    def move(self, source: str, target: str, persons: Floats) -> None:
        old, new = state_numbers(self._simulator.model, source, target)
        stack = self._stack
        movers = _head_counts(persons, source, stack.arrays["counts"][:, old])
        self._forget_next_times(movers > 0)
        move_rows = partial(_move_rows, self._engine.tables, old, new, stack.strides)
        move_rows(stack.first, np.where(stack.outgrown, 0, movers))
        for row in np.flatnonzero(stack.outgrown & (movers > 0)).tolist():
            move_rows(stack.population(row), movers[row : row + 1])

    def move_targeted(
        self, source: str, target: str, persons: Floats, reached: Floats, score: Node
    ) -> None:
        old, new = state_numbers(self._simulator.model, source, target)
        movers = _head_counts(persons, source, self._stack.arrays["counts"][:, old])
        self._forget_next_times(movers > 0)
        values = self._values
        for row, moved in enumerate(movers.tolist()):
            population = self._stack.population(row)
            head_counts = moved, round(reached[row])
            places = self._engine.targeted(
                population, old, head_counts, score, of_rows(values, row)
            )
            move_people(self._engine.tables, population, old, new, moved, places)

    def _forget_next_times(self, rows: Flags) -> None:
        """What was drawn about their future no longer holds."""
        scalars = self._stack.arrays["scalars"][:, 0]
        np.copyto(scalars["next_time"], math.nan, where=rows)
        if not self._engine.tables.step:
            np.copyto(scalars["time"], self._time, where=rows)

    def advance(self, until: float, inputs: Mapping[str, Floats]) -> None:
        self._run(until, inputs, None)

    def attempt(self, until: float, inputs: Mapping[str, Floats]) -> dict[int, str]:
        """A run that gets out of hand still raises, since each would take long to fail."""
        failures: dict[int, str] = {}
        self._run(until, inputs, failures)
        return dict(sorted(failures.items()))

    def _run(
        self, until: float, inputs: Mapping[str, Floats], failures: dict[int, str] | None
    ) -> None:
        self._set_inputs(checked_inputs(self._simulator.model, inputs, self._time))
        self._advancing.share(partial(self._advance, float(until), failures), len(self._scale))
        self._time = float(until)

    def _set_inputs(self, inputs: Mapping[str, Floats]) -> None:
        changed = np.zeros(len(self._scale), bool)
        for name, column in inputs.items():
            changed |= column != self._inputs[name]
        if not changed.any():
            return
        self._inputs.update(inputs)
        self._simulator.process.check_requirements(self._inputs, len(self._scale))
        arrays = self._stack.arrays
        arrays["constants"].T[:] = self._constants().T
        self._forget_next_times(changed)
        arrays["scalars"][:, 0]["stale_waits"] |= changed
        if self._stack.first.networked and not self._engine.tables.step:
            np.copyto(arrays["scalars"][:, 0]["status"], STALE_CEILINGS, where=changed)

    def _advance(self, until: float, failures: dict[int, str] | None, span: slice) -> None:
        engine = self._engine
        stack = self._stack
        row = span.start
        while row < span.stop:
            row, needs_python, before = _advance_rows(
                engine.tables,
                stack.first,
                stack.strides,
                stack.outgrown,
                row,
                span.stop,
                until,
                engine.most_people,
            )
            if needs_python:
                try:
                    self._advance_alone(row, before, np.array([until]))
                except PeerfieldError as error:
                    status = stack.arrays["scalars"][row, 0]["status"]
                    if failures is None or status not in (BAD_RATE, BAD_WAIT, OVERFULL_STEP):
                        raise
                    failures[row] = str(error)
                row += 1
            stop_if_abandoned()

    def _advance_alone(self, row: int, before: float, times: Floats) -> None:
        run = Run(self._engine, self._stack.population(row))
        run.slow_tries = int(self._slow_tries[row])
        try:
            if not self._stack.outgrown[row]:
                run.make_way(before, times, TRIES_BETWEEN_PAUSES)
            run.record(times, blank_records(self._simulator.process, 1))
        finally:  # Even if interrupted, its counts must not speak of places that it has lost.
            self._slow_tries[row] = run.slow_tries
            self._stack.keep(row, run.population)


def _head_counts(persons: Floats, state: str, present: Floats) -> Integers:
    """The kernel trusts that these persons exist."""
    whole = np.rint(persons)
    wrong = ~((persons >= 0) & np.isclose(persons, whole, rtol=0, atol=_NEARLY_WHOLE))
    if wrong.any():
        raise PeerfieldError(f"{persons[wrong][0]:g} is no whole number of people, for {state}.")
    too_many = whole > present
    if too_many.any():
        row = too_many.argmax()
        raise PeerfieldError(
            f"cannot take {persons[row]:g} from {state}, which holds {present[row]:g}."
        )
    return whole.astype(np.int64)


@kernel
def _seed_streams(streams: Stream, seeds: Integers) -> None:
    for row in range(len(seeds)):
        seed_stream(streams[row], seeds[row])


@kernel
def _begin_rows(
    tables: TransitionTables,
    population: Population,
    strides: Integers,
    first: int,
    last: int,
    sizes: Floats,
    agents: Integers,
    seeds: Integers,
) -> None:
    tables = refer(tables)
    population = refer(population)
    slide(population, strides, first)
    for row in range(first, last):
        set_up(tables, population, sizes[row], agents[row], seeds[row])
        slide(population, strides, 1)


@kernel
def _advance_rows(
    tables: TransitionTables,
    population: Population,
    strides: Integers,
    outgrown: Flags,
    first: int,
    last: int,
    until: float,
    most_people: int,
) -> tuple[int, bool, float]:
    """Returns the first row not finished, whether it needs Python, and when it had set out.

    It comes back between rows now and then, so that it can be interrupted.
    """
    tables = refer(tables)
    population = refer(population)
    slide(population, strides, first)
    work = 0
    for row in range(first, last):
        scalars = population.scalars[0]
        before = scalars["time"]
        if outgrown[row] or work > TRIES_BETWEEN_PAUSES:
            return row, outgrown[row], before
        left = run_until(tables, population, until, most_people, TRIES_BETWEEN_PAUSES)
        if scalars["status"] != RUNNING:
            return row, True, before
        work += TRIES_BETWEEN_PAUSES - left + scalars["places"]
        slide(population, strides, 1)
    return last, False, until


@kernel
def _move_rows(
    tables: TransitionTables,
    old: int,
    new: int,
    strides: Integers,
    population: Population,
    movers: Integers,
) -> None:
    tables = refer(tables)
    population = refer(population)
    for people in movers:
        if population.networked:
            for _ in range(people):
                move_person(tables, population, random_place(tables, population, old), new)
        else:
            move_counts(tables, population, old, new, people)
        slide(population, strides, 1)

"""Driving the kernels from Python: pauses, room for arrivals, and errors in words.

The one kernel here runs `direct_method` or `discrete_time` up to each output time in turn. Its
`out` gets a row for each time: the counts by state, the moves so far by transition, and the
integrals. `population` says what the other arrays hold.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from peerfield.agents import guards
from peerfield.agents.compiled import waits
from peerfield.agents.compiled.direct_method import run_events
from peerfield.agents.compiled.discrete_time import run_steps
from peerfield.agents.compiled.event_log import by_person
from peerfield.agents.compiled.extensions import NO_MOVE
from peerfield.agents.compiled.founders import founders_of
from peerfield.agents.compiled.half_edges import Indices, lay_out
from peerfield.agents.compiled.link_layout import NO_LINKS, link_up
from peerfield.agents.compiled.population import Population, enlarged, new_population, restore_ties
from peerfield.agents.compiled.scalars import (
    BAD_WAIT,
    LOG_FULL,
    OUT_OF_ROOM,
    OVERFULL_STEP,
    PAUSED,
    RUNNING,
    TOO_MANY_PEOPLE,
)
from peerfield.agents.compiled.start import begin
from peerfield.agents.compiled.tables import TransitionTables, compile_model, for_steering
from peerfield.agents.compiled.totals import accumulate
from peerfield.agents.head_counts import initial_counts
from peerfield.agents.personal import Attributes
from peerfield.agents.simulator import BaseAgentSimulator
from peerfield.core.event_log import Events, too_many_logged
from peerfield.core.features import Usage
from peerfield.data.networks.network import Network
from peerfield.expressions.tree import LeafValues, Node
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import inlined, kernel
from peerfield.support.progress import report_part
from peerfield.support.reference import refer
from peerfield.support.workers import stop_if_abandoned

TRIES_BETWEEN_PAUSES = 2_000_000
"""At each pause, a run reports progress and can be interrupted."""

_LEAST_SLOW_TRIES = 5_000_000  # However few the people, a run is not refused sooner.
_LEAST_DIVISOR = 1e-300


class Engine:
    """A model and a network, compiled. Any number of runs can share one."""

    def __init__(
        self, model: Model, network: Network | None, steered: bool = False, logs: bool = False
    ) -> None:
        """In a `steered` run, people are also added, removed and moved from outside."""
        usage = Usage.of(model, network)
        self.process = model.process
        self.attributes = Attributes(usage, with_targets=steered)
        compiled = compile_model(usage, self.attributes, logs)
        self.tables = for_steering(compiled.tables) if steered else compiled.tables
        self.code = compiled.code
        self._seen_length = compiled.seen_length
        self.founders = founders_of(self.process, network, compiled.tallies, self.attributes.given)
        self.links = NO_LINKS
        if network is not None and self.tables.has_links:
            self.links = link_up(model, network, compiled.tallies)
            network = _without_ties(network.size)
        self._rewired = self.tables.has_turnover or logs  # A source is found along out half-edges.
        self.ties = lay_out(network, self._rewired)
        self.places_by_run = network is None and bool(
            logs or self.process.waits or self.attributes.drawn
        )
        """Whether people have places though there is no network, so that any number can start."""
        has_places = network is not None or self.places_by_run
        self.most_people = limits.NETWORK_AGENTS if has_places else limits.MIXED_AGENTS
        self.deals_people = has_places and bool(self.attributes.drawn or self.attributes.seeding)
        """Whether `deal` must come before each run."""

    def new_population(self, constant_count: int, people: int) -> Population:
        """For runs that start with at most so many people."""
        ties = self.ties
        if self.places_by_run:
            what = "the number of agents, with `after`, drawn attributes or an event log,"
            places = limits.whole_number(what, max(people, 1), most=self.most_people)
            ties = lay_out(_without_ties(places), self._rewired)
        lengths = {
            "constants": constant_count,
            "ranks": len(self.attributes.drawn),
            "seen": self._seen_length,
        }
        return new_population(self.tables, self.founders, ties, self.links, lengths)

    def columns(self, population: Population, people: int) -> dict[Node, Floats]:
        """Views of the attributes and ranks of the first so many places."""
        table = population.tallies[:people, self.tables.tally_count :]
        return dict(zip(self.attributes.leaves, table.T, strict=True))

    def deal(
        self, population: Population, sizes: Floats, agents: int, seed: int, values: LeafValues
    ) -> None:
        """Draw the first people's ranks, and give them their states by `[seeding]`."""
        rng = np.random.default_rng(seed)
        tables = self.tables
        rows = population.tallies[:agents]
        rows[:, tables.first_rank :] = self.attributes.fresh_ranks(agents, rng)
        if not self.attributes.seeding:
            return
        if self.attributes.given:
            rows[:, tables.tally_count : tables.first_rank] = self.founders.given_attributes
        counts = initial_counts(self.process, sizes, agents)
        columns = self.columns(population, agents)
        set_states(population, self.attributes.seeded_states(counts, columns, values, rng))

    def subgroup_sizes(self, population: Population, values: LeafValues) -> list[float]:
        places = population.scalars[0]["places"]
        counts = population.counts[: self.tables.state_count]
        columns = self.columns(population, places)
        return self.attributes.subgroup_sizes(
            population.state[:places].astype(np.int64), counts, columns, values
        )

    def targeted(
        self,
        population: Population,
        source: int,
        head_counts: tuple[int, int],
        score: Node,
        values: LeafValues,
    ) -> Indices:
        """The places, if there are any, of those whom a lever moves: see `Attributes.targeted`."""
        places = population.scalars[0]["places"]
        members = np.flatnonzero(population.state[:places] == source)
        rng = np.random.default_rng(population.stream)
        population.stream[:] = rng.bit_generator.random_raw(len(population.stream))
        columns = self.columns(population, places)
        chosen = self.attributes.targeted(score, source, members, head_counts, columns, values, rng)
        return chosen.astype(np.int32)


def _without_ties(people: int) -> Network:
    return Network(np.zeros(people + 1, np.int32), np.empty(0, np.int32), mixed=True)


def set_states(population: Population, states: Integers) -> None:
    """From now on, runs begin with everyone in the state that this was last given."""
    population.state[: len(states)] = states
    population.scalars["states_are_set"] = True


class CompiledSimulator(BaseAgentSimulator):
    """Holds the engines that its runs and its Levels share, and compiles each on first use."""

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.model, self.network, logs=self.logs_events)

    @cached_property
    def steered_engine(self) -> Engine:
        return Engine(self.model, self.network, steered=True)


class Run:
    """The run under way. `begin` starts another in the same arrays."""

    def __init__(self, engine: Engine, population: Population) -> None:
        self.engine = engine
        self.population = population
        self.slow_tries = 0
        self._logged: list[Events] = []

    def begin(self, constants: Floats, sizes: Floats, agents: int, seed: int) -> None:
        engine = self.engine
        self.slow_tries = 0
        self._logged = []
        self.population.constants[:] = constants
        restore_ties(self.population, engine.ties, engine.links)
        if engine.process.mixing:
            sizes = initial_counts(engine.process, sizes, agents)
        begin(engine.tables, self.population, sizes, agents, seed)

    def record(
        self,
        times: Floats,
        out: Floats,
        stop: Callable[[], bool] | None = None,
        tries: int = TRIES_BETWEEN_PAUSES,
        first: int = 0,
    ) -> int:
        """Run through `times`, and write a record to `out` for each. Returns how many there are.

        After every so many `tries` the kernel pauses, and `stop` is asked whether to end early.
        The times before the `first` have been recorded already.
        """
        engine = self.engine
        scalars = self.population.scalars[0]
        scalars["recorded"] = first
        while True:
            before = scalars["time"]
            status = _record(engine.tables, self.population, times, out, engine.most_people, tries)
            if status == RUNNING:
                return len(times)
            if status == PAUSED and stop is not None and stop():
                scalars["status"] = RUNNING
                return int(scalars["recorded"])
            self.make_way(before, times, tries)

    def record_with_subgroups(self, times: Floats, out: Floats, values: LeafValues) -> None:
        """`record`, with a halt at each time to count the subgroups, if there are any."""
        subgroups = len(self.engine.process.subgroups)
        if not subgroups:
            self.record(times, out)
            return
        for index in range(len(times)):
            self.record(times[: index + 1], out, first=index)
            out[index, -subgroups:] = self.engine.subgroup_sizes(self.population, values)

    def events(self) -> Events:
        """The whole log so far."""
        self._empty_log()
        founders = self.population.scalars[0]["founders"]
        return by_person(np.concatenate(self._logged), self.engine.tables, founders)

    def _empty_log(self) -> None:
        scalars = self.population.scalars[0]
        self._logged.append(self.population.log[: scalars["logged"]].copy())
        scalars["logged"] = 0
        if sum(map(len, self._logged)) > limits.LOGGED_EVENTS:
            raise PeerfieldError(too_many_logged())

    def make_way(self, before: float, times: Floats, tries: int) -> None:
        """Deal with what stopped a kernel that set out at the time `before`, or raise it."""
        scalars = self.population.scalars[0]
        status = scalars["status"]
        if status not in (OUT_OF_ROOM, PAUSED, LOG_FULL):
            raise PeerfieldError(self._failure())
        scalars["status"] = RUNNING
        if status == OUT_OF_ROOM:
            self.population = enlarged(self.population)
            return
        if status == LOG_FULL:
            self._empty_log()
            stop_if_abandoned()
            return
        now = scalars["time"]
        self._check_pace(now - before, times[-1] - now, tries)
        stop_if_abandoned()
        report_part((now - times[0]) / max(times[-1] - times[0], _LEAST_DIVISOR))

    def _check_pace(self, covered: float, remaining: float, tries: int) -> None:
        """Refuse a run that has long been too slow to ever end."""
        if self.engine.process.step or not guards.is_too_slow(covered, remaining, tries):
            self.slow_tries = 0
            return
        self.slow_tries += tries
        scalars = self.population.scalars[0]
        if self.slow_tries > guards.SLOW_TRIES_PER_PERSON * scalars["people"] + _LEAST_SLOW_TRIES:
            raise PeerfieldError(guards.too_many_events(scalars["time"]))

    def _failure(self) -> str:
        process = self.engine.process
        scalars = self.population.scalars[0]
        time = scalars["time"]
        if scalars["status"] == OVERFULL_STEP:
            return process.overfull_step(scalars["overfull_state"], scalars["overfull_share"], time)
        if scalars["status"] == BAD_WAIT:
            return process.bad_wait(scalars["bad_wait"], scalars["bad_wait_time"])
        if scalars["status"] == TOO_MANY_PEOPLE:
            return guards.too_many_people(self.engine.most_people, time)
        return process.bad_rate(scalars["bad_move"], scalars["bad_rate"], time)


@inlined
def run_until(
    tables: TransitionTables, population: Population, until: float, most_people: int, tries: int
) -> int:
    """Run to `until`, or until the status changes. Returns how many of the `tries` are left."""
    scalars = population.scalars[0]
    waits.rescale(tables.extended, tables, population)
    if tables.step > 0:
        tries = run_steps(tables, population, until, most_people, tries)
    else:
        tries = run_events(tables, population, until, most_people, tries)
        if tables.integrands and scalars["status"] == RUNNING:
            accumulate(tables, population, until)
    if scalars["bad_wait"] != NO_MOVE:
        scalars["status"] = BAD_WAIT
    return tries


@kernel
def _record(
    tables: TransitionTables,
    population: Population,
    times: Floats,
    out: Floats,
    most_people: int,
    tries: int,
) -> int:
    """Go on from the last time recorded. Returns the status: RUNNING if it got through them all."""
    tables = refer(tables)
    population = refer(population)
    scalars = population.scalars[0]
    first_move = tables.state_count
    first_integral = first_move + len(population.moved)
    while scalars["recorded"] < len(times):
        until = times[scalars["recorded"]]
        tries = run_until(tables, population, until, most_people, tries)
        if scalars["status"] != RUNNING:
            return int(scalars["status"])
        record = out[scalars["recorded"]]
        for state in range(tables.state_count):
            record[state] = population.counts[state]
        for move in range(len(population.moved)):
            record[first_move + move] = population.moved[move]
        for index in range(len(population.integrals)):
            record[first_integral + index] = population.integrals[index]
        scalars["recorded"] += 1
    return RUNNING

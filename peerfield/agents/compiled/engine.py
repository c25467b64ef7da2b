"""Driving the kernels from Python: pauses, room for arrivals, and errors in words.

The one kernel here runs `direct_method` or `discrete_time` up to each output time in turn. Its
`out` gets a row for each time: the counts by state, the moves so far by transition, and the
integrals. `population` says what the other arrays hold.
"""

from collections.abc import Callable
from functools import cached_property

from peerfield.agents import guards
from peerfield.agents.compiled.direct_method import run_events
from peerfield.agents.compiled.discrete_time import run_steps
from peerfield.agents.compiled.founders import founders_of
from peerfield.agents.compiled.half_edges import lay_out
from peerfield.agents.compiled.population import Population, enlarged, new_population, restore_ties
from peerfield.agents.compiled.scalars import (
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
from peerfield.agents.simulator import BaseAgentSimulator
from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.support import limits
from peerfield.support.arrays import Floats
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

    def __init__(self, model: Model, network: Network | None, steered: bool = False) -> None:
        """In a `steered` run, people are also added, removed and moved from outside."""
        compiled = compile_model(model, network)
        self.process = model.process
        self.tables = for_steering(compiled.tables) if steered else compiled.tables
        self.code = compiled.code
        self.founders = founders_of(self.process, network, compiled.tallies)
        self.ties = lay_out(network, rewired=self.tables.has_turnover)
        self.most_people = limits.MIXED_AGENTS if network is None else limits.NETWORK_AGENTS

    def new_population(self, constant_count: int) -> Population:
        return new_population(self.tables, self.founders, self.ties, constant_count)


class CompiledSimulator(BaseAgentSimulator):
    """Holds the engines that its runs and its Levels share, and compiles each on first use."""

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.model, self.network)

    @cached_property
    def steered_engine(self) -> Engine:
        return Engine(self.model, self.network, steered=True)


class Run:
    """The run under way. `begin` starts another in the same arrays."""

    def __init__(self, engine: Engine, population: Population) -> None:
        self.engine = engine
        self.population = population
        self.slow_tries = 0

    def begin(self, constants: Floats, sizes: Floats, agents: int, seed: int) -> None:
        engine = self.engine
        self.slow_tries = 0
        self.population.constants[:] = constants
        restore_ties(self.population, engine.ties)
        if engine.process.mixing:
            sizes = initial_counts(engine.process, sizes, agents)
        begin(engine.tables, self.population, sizes, agents, seed)

    def record(
        self,
        times: Floats,
        out: Floats,
        stop: Callable[[], bool] | None = None,
        tries: int = TRIES_BETWEEN_PAUSES,
    ) -> int:
        """Run through `times`, and write a record to `out` for each. Returns how many there are.

        After every so many `tries` the kernel pauses, and `stop` is asked whether to end early.
        """
        engine = self.engine
        scalars = self.population.scalars[0]
        scalars["recorded"] = 0
        while True:
            before = scalars["time"]
            status = _record(engine.tables, self.population, times, out, engine.most_people, tries)
            if status == RUNNING:
                return len(times)
            if status == PAUSED and stop is not None and stop():
                scalars["status"] = RUNNING
                return int(scalars["recorded"])
            self.make_way(before, times, tries)

    def make_way(self, before: float, times: Floats, tries: int) -> None:
        """Deal with what stopped a kernel that set out at the time `before`, or raise it."""
        scalars = self.population.scalars[0]
        status = scalars["status"]
        if status not in (OUT_OF_ROOM, PAUSED):
            raise PeerfieldError(self._failure())
        scalars["status"] = RUNNING
        if status == OUT_OF_ROOM:
            self.population = enlarged(self.population)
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
        if scalars["status"] == TOO_MANY_PEOPLE:
            return guards.too_many_people(self.engine.most_people, time)
        return process.bad_rate(scalars["bad_move"], scalars["bad_rate"], time)


@inlined
def run_until(
    tables: TransitionTables, population: Population, until: float, most_people: int, tries: int
) -> int:
    """Run to `until`, or until the status changes. Returns how many of the `tries` are left."""
    if tables.step > 0:
        return run_steps(tables, population, until, most_people, tries)
    tries = run_events(tables, population, until, most_people, tries)
    if tables.integrands and population.scalars[0]["status"] == RUNNING:
        accumulate(tables, population, until)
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

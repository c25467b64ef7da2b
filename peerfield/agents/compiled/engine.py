"""Driving the compiled kernels from Python: pauses, room for arrivals, and errors in words."""

from collections.abc import Callable

import numpy as np

from peerfield.agents.compiled import shelves
from peerfield.agents.compiled.changes import begin
from peerfield.agents.compiled.crowd import (
    Crowd,
    enlarged,
    lay_out,
    new_crowd,
    restore_ties,
    roster_of,
)
from peerfield.agents.compiled.events import run_events
from peerfield.agents.compiled.rules import Rules, compile_rules
from peerfield.agents.compiled.stepping import run_steps
from peerfield.agents.compiled.totals import accumulate
from peerfield.agents.head_counts import initial_counts
from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.model.process import Process
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.jit import kernel
from peerfield.support.progress import report_part
from peerfield.support.reference import refer
from peerfield.support.workers import stop_if_abandoned

_TRIES_BETWEEN_PAUSES = 2_000_000


class Engine:
    """A model and a network, compiled. Any number of runs can share one."""

    def __init__(self, model: Model, network: Network | None, steered: bool = False) -> None:
        """In a `steered` run, people are also added, removed and moved from outside."""
        self.process, self.start = model.process, model.start
        self.rules, self.code, tallies = compile_rules(model, network)
        self.roster = roster_of(self.process, network, tallies)
        self.ties = (
            None if network is None else lay_out(network, self.process.has_turnover or steered)
        )
        if steered:
            every_tally = np.full_like(self.rules.keeps, (1 << len(tallies)) - 1)
            self.rules = self.rules._replace(keeps=every_tally, has_turnover=True)
        self.most_people = limits.MIXED_AGENTS if network is None else limits.NETWORK_AGENTS


class Run:
    """One crowd, used for one run after another."""

    def __init__(self, engine: Engine, constant_count: int) -> None:
        self.engine = engine
        self.crowd = new_crowd(engine.rules, engine.roster, constant_count, engine.ties)
        self._slow_tries = 0

    def begin(self, constants: Floats, sizes: Floats, agents: int, seed: int) -> None:
        self.crowd.constants[:] = constants
        self._slow_tries = 0
        if self.engine.ties is not None:
            restore_ties(self.crowd, self.engine.ties)
        if self.engine.process.mixing:
            sizes = initial_counts(self.engine.process, sizes, agents)
        begin(self.engine.rules, self.crowd, sizes, agents, self.engine.start, seed)

    def record(
        self,
        times: Floats,
        out: Floats,
        stop: Callable[[], bool] | None = None,
        budget: int = _TRIES_BETWEEN_PAUSES,
    ) -> int:
        """Run through `times`. A row of `out` gets the counts, the moves and the integrals.

        `stop` is asked after each `budget` of tries whether to end early. Returns how many rows
        were written.
        """
        engine, clock = self.engine, self.crowd.clock[0]
        clock["recorded"] = 0
        while True:
            before = clock["time"]
            status = _record(engine.rules, self.crowd, times, out, engine.most_people, budget)
            if status == shelves.RUNNING:
                return len(times)
            if status not in (shelves.FULL_HOUSE, shelves.PAUSED):
                raise PeerfieldError(self._explain())
            clock["status"] = shelves.RUNNING
            if status == shelves.FULL_HOUSE:
                self.crowd = enlarged(self.crowd)
                continue
            if stop is not None and stop():
                return int(clock["recorded"])
            self._check_pace(clock["time"] - before, times[-1] - clock["time"], budget)
            stop_if_abandoned()
            report_part((clock["time"] - times[0]) / max(times[-1] - times[0], 1e-300))

    def _check_pace(self, covered: float, remaining: float, tries: int) -> None:
        """Refuse a run that has long been too slow to ever end; a brief rush is no reason to."""
        too_slow = not self.engine.process.step and covered * limits.EVENTS < remaining * tries
        self._slow_tries = (self._slow_tries + tries) * too_slow
        if self._slow_tries > 10 * self.crowd.clock[0]["people"] + 5e6:
            raise PeerfieldError(too_many_events(self.crowd.clock[0]["time"]))

    def _explain(self) -> str:
        process, clock = self.engine.process, self.crowd.clock[0]
        time, culprit, fault = clock["time"], clock["culprit"], clock["fault"]
        if clock["status"] == shelves.OVERFULL_STEP:
            return process.overfull_step(culprit, fault, time)
        if clock["status"] == shelves.TOO_MANY:
            return too_many_people(self.engine.most_people, time)
        return process.bad_rate(culprit, fault, time)


def blank_record(process: Process, times: int) -> Floats:
    """What `Run.record` writes to."""
    return np.zeros((times, len(process.states) + len(process.moves) + len(process.integrands)))


def traced_from(process: Process, record: Floats) -> Floats:
    """The states and the running totals, in persons, from a record's columns."""
    states, moves = len(process.states), len(process.moves)
    counters = [record[states:][list(counter)].sum(axis=0) for counter in process.counters]
    return np.array([*record[:states], *counters, *record[states + moves :]])


def too_many_people(limit: int, time: float) -> str:
    return (
        f"the population blows up: it passes the limit of {limit:,} agents at time {time:.6g}. "
        "Check the arrival rates, start with fewer agents, or end sooner."
    )


def too_many_events(time: float) -> str:
    return (
        f"at its pace at time {time:.6g}, this run would need more than {limits.EVENTS:.0e} "
        "events. "
        "Check the rates, use fewer agents, or use the level ode."
    )


@kernel
def _record(
    rules: Rules, crowd: Crowd, times: Floats, out: Floats, most_people: int, budget: int
) -> int:
    rules, crowd = refer(rules), refer(crowd)
    clock = crowd.clock[0]
    while clock["recorded"] < len(times):
        row, until = out[clock["recorded"]], times[clock["recorded"]]
        if rules.step > 0:
            budget = run_steps(rules, crowd, until, most_people, budget)
        else:
            budget = run_events(rules, crowd, until, most_people, budget)
        if clock["status"] != shelves.RUNNING:
            return int(clock["status"])
        if rules.integrands and rules.step == 0:
            accumulate(rules, crowd, until)
        for index in range(len(crowd.integrals)):
            row[rules.nobody + len(crowd.moved) + index] = crowd.integrals[index]
        for state in range(rules.nobody):
            row[state] = crowd.counts[state]
        for move in range(len(crowd.moved)):
            row[rules.nobody + move] = crowd.moved[move]
        clock["recorded"] += 1
    return shelves.RUNNING

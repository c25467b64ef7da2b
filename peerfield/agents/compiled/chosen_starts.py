"""Runs in which chosen people start in one state, all from one compiled engine."""

from typing import NamedTuple

import numpy as np

from peerfield.agents.compiled.engine import Run, set_states
from peerfield.agents.compiled.simulator import AgentSimulator
from peerfield.agents.head_counts import AGENTS_PER_UNIT, agents_per_unit, initial_counts
from peerfield.agents.records import blank_records, traced_from
from peerfield.expressions.tree import of_rows
from peerfield.support.arrays import Floats, Integers
from peerfield.support.errors import PeerfieldError
from peerfield.support.workers import stop_if_abandoned


class Trial(NamedTuple):
    """What all the runs of one search share."""

    simulator: AgentSimulator
    state: int
    """In which the chosen start."""
    sizes: Floats
    """By which the others are dealt their states, unless the network gives them."""
    variable: str
    time: float


class Starts(NamedTuple):
    """Some runs. Those with the same seed have the same people, in the same states."""

    chosen: Integers
    """By run: the people who start in the trial's state."""
    seeds: Integers


def outcomes(trial: Trial, starts: Starts) -> Floats:
    """The trial's variable in each run."""
    simulator = trial.simulator
    process = simulator.process
    engine = simulator.engine
    people = simulator.persons
    parameters = process.leaf_values({})
    scale = agents_per_unit(trial.sizes[None], people)
    constants = engine.code.constants({**parameters, AGENTS_PER_UNIT: scale}, 1)[0]
    values = of_rows({**parameters, AGENTS_PER_UNIT: scale}, 0)
    counts = initial_counts(process, trial.sizes, people)
    wanted = np.array([trial.time])
    times = simulator.observer.times_needed(wanted)
    records = np.repeat(blank_records(process, len(times))[None], len(starts.seeds), axis=0)
    run = Run(engine, engine.new_population(len(constants), people))

    dealt_for = None
    states = engine.founders.given_state.astype(np.int64)
    for chosen, seed, out in zip(starts.chosen, starts.seeds.tolist(), records, strict=True):
        # Newcomers draw ranks of their own in the places that they take.
        if seed != dealt_for or (process.has_turnover and engine.attributes.drawn):
            stop_if_abandoned()
            dealt_for = seed
            if engine.deals_people:
                engine.deal(run.population, trial.sizes, people, seed, values)
            if engine.attributes.seeding:
                states = run.population.state[:people].astype(np.int64)
            elif not len(engine.founders.given_state):
                states = _at_random(counts, seed)
        set_states(run.population, states)
        run.population.state[chosen] = trial.state
        run.begin(constants, trial.sizes, people, seed)
        run.record_with_subgroups(times, out, values)

    traces = traced_from(process, records.transpose(2, 0, 1)) / scale
    batch = simulator.observer.batch(traces, times, wanted, parameters, {})
    for problem in batch.failures.values():
        raise PeerfieldError(problem)
    return batch.values[trial.variable][:, 0]


def _at_random(counts: Floats, seed: int) -> Integers:
    states = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    if states[0] == states[-1]:
        return states
    return np.random.default_rng([seed, 1]).permutation(states)  # Apart from the ranks' stream.

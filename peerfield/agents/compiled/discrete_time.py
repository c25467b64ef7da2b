"""Discrete time, as a chain-binomial model: everyone decides on the same state, then all move.

A person takes a transition with the chance rate * step, and arrivals are Poisson. Someone who
takes none, and whose wait ends within the step, takes that transition.

- `shared_rates`: each shared transition's rate for the population, as the step begins.
- `chosen`: by place, the transition that the person takes, or NO_MOVE.
- `due`: by transition, the moves that were drawn in bulk and are yet to be made. These are the
  arrivals, for which the arrays may have to grow first, and without places all other moves too.
"""

import math

from peerfield.agents.compiled import rates, waits
from peerfield.agents.compiled.changes import move_counts, move_person, random_place
from peerfield.agents.compiled.event_log import log_is_full, log_move
from peerfield.agents.compiled.extensions import NO_MOVE, Extended
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.rewiring import has_room, vacant_place
from peerfield.agents.compiled.scalars import (
    LOG_FULL,
    OUT_OF_ROOM,
    OVERFULL_STEP,
    PAUSED,
    RUNNING,
    TOO_MANY_PEOPLE,
)
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.compiled.totals import accumulate_step
from peerfield.support.draws import binomial, poisson, uniform
from peerfield.support.jit import helper
from peerfield.support.steps import MOST_LEAVING, NEARLY_COMPLETE, step_time, steps_by

# What a step costs, in tries of the direct method, so that both pause about equally often.
_PLACES_PER_TRY = 4
_TRIES_PER_STEP = 10
_LEAST_DIVISOR = 1e-300


@helper
def run_steps(
    tables: TransitionTables, population: Population, until: float, most_people: int, tries: int
) -> int:
    """Run to `until`, or until the status changes. Returns how many of the `tries` are left."""
    scalars = population.scalars[0]
    last_step = steps_by(tables.start, tables.step, until)
    while scalars["status"] == RUNNING:
        _make_due_moves(tables, population)
        if scalars["status"] != RUNNING or scalars["steps"] >= last_step:
            break
        if scalars["people"] > most_people:
            scalars["status"] = TOO_MANY_PEOPLE
        elif tries <= 0:
            scalars["status"] = PAUSED
        elif log_is_full(tables.extended, tables, population, scalars["places"]):
            scalars["status"] = LOG_FULL
        else:
            tries -= scalars["places"] // _PLACES_PER_TRY + _TRIES_PER_STEP
            _take_step(tables, population, most_people)
    return tries


@helper
def _take_step(tables: TransitionTables, population: Population, most_people: int) -> None:
    scalars = population.scalars[0]
    total = rates.shared_rates(tables, population, scalars["time"], population.shared_rates)
    if not total < math.inf:
        rates.stop_at_shared_rate(tables, population)
        return
    for index in range(len(tables.shared)):
        move = tables.shared[index]
        if tables.source[move] == tables.outside:
            expected = tables.step * population.shared_rates[index]
            if expected > most_people:
                scalars["status"] = TOO_MANY_PEOPLE
                return
            population.due[move] = poisson(population.stream, expected)
    if tables.integrands:
        accumulate_step(tables, population)
    if population.networked and not tables.anonymous:
        _decide_by_person(tables, population)
    else:
        _decide_by_state(tables, population)
    if scalars["status"] != RUNNING:
        return
    _name_the_movers(tables.extended, tables, population)
    end = step_time(tables.start, tables.step, scalars["steps"] + 1)
    if tables.logs:  # Sources are drawn from what everyone decided on.
        for person in range(scalars["places"]):
            if population.chosen[person] != NO_MOVE:
                log_move(
                    tables.extended, tables, population, population.chosen[person], person, end
                )
    scalars["steps"] += 1
    scalars["time"] = end
    for person in range(scalars["places"]):
        chosen = population.chosen[person]
        if chosen != NO_MOVE:
            population.moved[chosen] += 1
            move_person(tables, population, person, tables.target[chosen])


@helper
def _name_the_movers(extended: Extended, tables: TransitionTables, population: Population) -> None:
    """Give the moves that were drawn in bulk to random people."""
    if extended is None or not tables.anonymous:
        return
    for person in range(population.scalars[0]["places"]):
        population.chosen[person] = NO_MOVE
    for move in range(len(population.due)):
        while tables.source[move] != tables.outside and population.due[move]:
            person = random_place(tables, population, tables.source[move])
            if population.chosen[person] == NO_MOVE:
                population.chosen[person] = move
                population.due[move] -= 1


@helper
def _decide_by_state(tables: TransitionTables, population: Population) -> None:
    """A multinomial draw for each state, as a binomial for each of its transitions in turn."""
    for state in range(tables.state_count):
        staying = int(population.counts[state])
        if staying == 0:
            continue
        leaving = 0.0
        for index in range(len(tables.shared)):
            move = tables.shared[index]
            if tables.source[move] == state:
                chance = tables.step * population.shared_rates[index] / population.counts[state]
                chance_if_staying = chance / max(1 - leaving, _LEAST_DIVISOR)
                movers = binomial(population.stream, staying, chance_if_staying)
                population.due[move] = movers
                staying -= movers
                leaving += chance
        if not _fits_in_step(population, state, leaving):
            return


@helper
def _decide_by_person(tables: TransitionTables, population: Population) -> None:
    """Each person's chances are laid end to end, and a uniform mark falls on one or on none."""
    for person in range(population.scalars[0]["places"]):
        state = int(population.state[person])
        population.chosen[person] = NO_MOVE
        if state == tables.outside:
            continue
        total = rates.personal_rates(tables, population, person)
        if not total < math.inf:
            rates.stop_at_personal_rate(tables, population, person)
            return
        mark = uniform(population.stream)
        leaving = 0.0
        first = tables.first_personal[state]
        for index in range(first, tables.first_personal[state + 1]):
            chance = tables.step * population.scratch[index - first]
            if leaving <= mark < leaving + chance:
                population.chosen[person] = tables.personal[index]
            leaving += chance
        for index in range(len(tables.shared)):
            move = tables.shared[index]
            if tables.source[move] == state:
                chance = tables.step * population.shared_rates[index] / population.counts[state]
                if leaving <= mark < leaving + chance:
                    population.chosen[person] = move
                leaving += chance
        if not _fits_in_step(population, state, leaving):
            return
        if tables.has_waits and population.chosen[person] == NO_MOVE:
            end = population.scalars[0]["time"] + tables.step * (1 + NEARLY_COMPLETE)
            population.chosen[person] = waits.due_move(
                tables.extended, tables, population, person, end
            )


@helper
def _fits_in_step(population: Population, state: int, leaving: float) -> bool:
    """Stops the run if the chance of `leaving` the state is more than certainty."""
    if leaving > MOST_LEAVING:
        scalars = population.scalars[0]
        scalars["status"] = OVERFULL_STEP
        scalars["overfull_state"] = state
        scalars["overfull_share"] = leaving
    return leaving <= MOST_LEAVING


@helper
def _make_due_moves(tables: TransitionTables, population: Population) -> None:
    for move in range(len(population.due)):
        target = tables.target[move]
        while population.due[move]:
            if not has_room(tables, population):
                population.scalars[0]["status"] = OUT_OF_ROOM
                return
            if log_is_full(tables.extended, tables, population, 1):
                population.scalars[0]["status"] = LOG_FULL
                return
            if population.networked:
                people = 1
                place = vacant_place(tables, population)
                log_move(
                    tables.extended, tables, population, move, place, population.scalars[0]["time"]
                )
                move_person(tables, population, place, target)
            else:
                people = population.due[move]
                move_counts(tables, population, tables.source[move], target, people)
            population.moved[move] += people
            population.due[move] -= people

"""Discrete time for the compiled engine: everyone decides on the same state, then all move."""

import math

from peerfield.agents.compiled import shelves
from peerfield.agents.compiled.changes import move_counts, move_person
from peerfield.agents.compiled.crowd import Crowd
from peerfield.agents.compiled.events import NO_MOVE, blame_shared
from peerfield.agents.compiled.rewiring import has_room, vacant_place
from peerfield.agents.compiled.rules import Rules
from peerfield.agents.compiled.shelves import FULL_HOUSE, OVERFULL_STEP, PAUSED, RUNNING, TOO_MANY
from peerfield.agents.compiled.totals import accumulate_step
from peerfield.support.draws import binomial, poisson, uniform
from peerfield.support.jit import call, helper
from peerfield.support.steps import FULL, step_time, steps_by


@helper
def _fits_in_step(crowd: Crowd, state: int, leaving: float) -> bool:
    if leaving > FULL:
        clock = crowd.clock[0]
        clock["status"], clock["culprit"], clock["fault"] = OVERFULL_STEP, state, leaving
    return leaving <= FULL


@helper
def _decide_counts(rules: Rules, crowd: Crowd) -> None:
    """A multinomial draw for each state, as a binomial for each of its transitions in turn."""
    for state in range(rules.nobody):
        staying, leaving = int(crowd.counts[state]), 0.0
        for index in range(len(rules.shared) if staying else 0):
            if rules.source[rules.shared[index]] == state:
                chance = rules.step * crowd.shared_rates[index] / crowd.counts[state]
                movers = binomial(crowd.stream, staying, chance / max(1 - leaving, 1e-300))
                crowd.due[rules.shared[index]] = movers
                staying -= movers
                leaving += chance
        if not _fits_in_step(crowd, state, leaving):
            return


@helper
def _decide_people(rules: Rules, crowd: Crowd) -> None:
    clock = crowd.clock[0]
    for person in range(clock["places"]):
        state = int(crowd.state[person])
        crowd.chosen[person] = NO_MOVE
        if state == rules.nobody:
            continue
        address, rates = rules.personal_rates[state], crowd.scratch
        if (
            not call(
                address, clock["time"], crowd.counts, crowd.constants, crowd.tallies[person], rates
            )
            < math.inf
        ):
            shelves.blame_personal(rules, crowd, state)
            return
        mark, leaving, first = uniform(crowd.stream), 0.0, rules.first_personal[state]
        for index in range(first, rules.first_personal[state + 1]):
            if leaving <= mark < leaving + rules.step * rates[index - first]:
                crowd.chosen[person] = rules.personal[index]
            leaving += rules.step * rates[index - first]
        for index in range(len(rules.shared)):
            if rules.source[rules.shared[index]] == state:
                chance = rules.step * crowd.shared_rates[index] / crowd.counts[state]
                if leaving <= mark < leaving + chance:
                    crowd.chosen[person] = rules.shared[index]
                leaving += chance
        if not _fits_in_step(crowd, state, leaving):
            return


@helper
def _take_step(rules: Rules, crowd: Crowd, most_people: int) -> None:
    clock = crowd.clock[0]
    total = call(
        rules.shared_rates,
        clock["time"],
        crowd.counts,
        crowd.constants,
        crowd.window,
        crowd.shared_rates,
    )
    if not total < math.inf:
        blame_shared(rules, crowd)
        return
    for index in range(len(rules.shared)):
        if rules.source[rules.shared[index]] == rules.nobody:
            expected = rules.step * crowd.shared_rates[index]
            if expected > most_people:
                clock["status"] = TOO_MANY
                return
            crowd.due[rules.shared[index]] = poisson(crowd.stream, expected)
    if rules.integrands:
        accumulate_step(rules, crowd)
    if crowd.networked:
        _decide_people(rules, crowd)
    else:
        _decide_counts(rules, crowd)
    if clock["status"] != RUNNING:
        return
    for person in range(clock["places"]):
        if crowd.chosen[person] != NO_MOVE:
            crowd.moved[crowd.chosen[person]] += 1
            move_person(rules, crowd, person, rules.target[crowd.chosen[person]])
    clock["steps"] += 1
    clock["time"] = step_time(rules.origin, rules.step, clock["steps"])


@helper
def _settle_due(rules: Rules, crowd: Crowd) -> None:
    for move in range(len(crowd.due)):
        while crowd.due[move]:
            if not has_room(rules, crowd):
                crowd.clock[0]["status"] = FULL_HOUSE
                return
            people = 1 if crowd.networked else crowd.due[move]
            if crowd.networked:
                move_person(rules, crowd, vacant_place(rules, crowd), rules.target[move])
            else:
                move_counts(rules, crowd, rules.source[move], rules.target[move], people)
            crowd.moved[move] += people
            crowd.due[move] -= people


@helper
def run_steps(rules: Rules, crowd: Crowd, until: float, most_people: int, budget: int) -> int:
    """Run to `until`, or until the status changes. Returns what is left of the budget."""
    clock = crowd.clock[0]
    while clock["status"] == RUNNING:
        _settle_due(rules, crowd)
        if clock["status"] != RUNNING or clock["steps"] >= steps_by(
            rules.origin, rules.step, until
        ):
            break
        if clock["people"] > most_people:
            clock["status"] = TOO_MANY
        elif budget <= 0:
            clock["status"] = PAUSED
        else:
            budget -= clock["places"] // 4 + 10
            _take_step(rules, crowd, most_people)
    return budget

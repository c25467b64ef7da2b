"""Changing one person's state in the compiled engine, and setting a whole crowd up."""

import math

from peerfield.agents.compiled import rewiring
from peerfield.agents.compiled.crowd import Crowd
from peerfield.agents.compiled.rules import Rules
from peerfield.agents.compiled.shelves import (
    RUNNING,
    anyone_in,
    frame_window,
    put,
    reshelve,
    shelf_for,
)
from peerfield.support.arrays import Floats
from peerfield.support.draws import below, seed_stream
from peerfield.support.jit import helper, inlined, kernel
from peerfield.support.prefetch import prefetch
from peerfield.support.reference import refer


@inlined
def _tell(
    rules: Rules, crowd: Crowd, viewer: int, changed: int, gained: int, weight: float, shelved: bool
) -> None:
    state = crowd.state[viewer]
    bits, tally = changed & rules.keeps[state], 0
    while bits:
        if bits & 1:
            crowd.tallies[viewer, tally] += weight if gained >> tally & 1 else -weight
        bits >>= 1
        tally += 1
    if shelved and changed & rules.reads[state]:
        reshelve(rules, crowd, viewer)


@helper
def _tell_groups(
    rules: Rules, crowd: Crowd, person: int, changed: int, gained: int, shelved: bool
) -> None:
    for kind in range(crowd.group.shape[1]):
        bits, group = changed & crowd.heard_as[person, kind], crowd.group[person, kind]
        if bits:
            for index in range(crowd.group_start[group], crowd.group_start[group + 1]):
                if crowd.members[index] != person:
                    _tell(rules, crowd, crowd.members[index], bits, gained, 1.0, shelved)


@inlined
def _tell_audience(
    rules: Rules, crowd: Crowd, person: int, old: int, new: int, shelved: bool
) -> None:
    gained = rules.counted_in[new] & ~rules.counted_in[old]
    changed = rules.counted_in[new] ^ rules.counted_in[old]
    if changed & ~rules.by_ties and person < len(crowd.group):
        _tell_groups(rules, crowd, person, changed, gained, shelved)
    changed &= rules.by_ties
    if changed == 0:
        return
    for end in range(crowd.place[person]["first"], crowd.place[person]["last"]):
        prefetch(crowd.state, crowd.audience[end])
        prefetch(crowd.tallies, crowd.audience[end])
        prefetch(crowd.place, crowd.audience[end])
    for end in range(crowd.place[person]["first"], crowd.place[person]["last"]):
        viewer = crowd.audience[end]
        if changed & rules.keeps[crowd.state[viewer]] and viewer != person:
            _tell(
                rules,
                crowd,
                viewer,
                changed,
                gained,
                crowd.weight[end] if len(crowd.weight) else 1.0,
                shelved,
            )


@inlined
def set_state(rules: Rules, crowd: Crowd, person: int, new: int) -> None:
    prefetch(crowd.audience, crowd.place[person]["first"])
    old = int(crowd.state[person])
    crowd.counts[old] -= 1
    crowd.counts[new] += 1
    crowd.state[person] = new
    reshelve(rules, crowd, person)
    _tell_audience(rules, crowd, person, old, new, True)


@helper
def move_person(rules: Rules, crowd: Crowd, person: int, new: int) -> None:
    """Any change of a place's state, arrivals and departures included."""
    old = crowd.state[person]
    if new == rules.nobody:
        rewiring.untie(rules, crowd, person)
        crowd.clock[0]["people"] -= 1
    for tally in range(rules.tally_count if old == rules.nobody else 0):
        if rules.by_ties >> tally & 1 or person >= len(crowd.group):
            crowd.tallies[person, tally] = 0
    set_state(rules, crowd, person, new)
    if old == rules.nobody:
        rewiring.offer_ends(crowd, person)
        crowd.clock[0]["people"] += 1
    if old == rules.nobody or new == rules.nobody:
        rewiring.mend(rules, crowd)


@inlined
def move_counts(rules: Rules, crowd: Crowd, old: int, new: int, people: int) -> None:
    """Move people in a crowd that has no places."""
    crowd.counts[old] -= people
    crowd.counts[new] += people
    crowd.clock[0]["people"] += people * (int(old == rules.nobody) - int(new == rules.nobody))


@inlined
def pick(rules: Rules, crowd: Crowd, state: int) -> int:
    """A random place in this state."""
    return rewiring.vacant_place(rules, crowd) if state == rules.nobody else anyone_in(crowd, state)


@kernel
def apportion(sizes: Floats, agents: int, counts: Floats, remainders: Floats) -> None:
    """Round shares to counts by largest remainder; the earlier state wins a tie."""
    total, left = 0.0, agents
    for size in sizes:
        total += size
    for state in range(len(sizes)):
        exact = sizes[state] / total * agents if total > 0 else 0.0
        counts[state] = math.floor(exact)
        remainders[state] = exact - counts[state]
        left -= int(counts[state])
    for _ in range(left):
        best = 0
        for state in range(len(sizes)):
            if remainders[state] > remainders[best] + 1e-9:
                best = state
        counts[best] += 1
        remainders[best] = -1


@helper
def _deal(rules: Rules, crowd: Crowd) -> None:
    """Everyone starts in the commonest state, and random people are moved to the others."""
    size, commonest = crowd.clock[0]["places"], 0
    if len(crowd.given_state):
        for state in range(rules.nobody):
            crowd.counts[state] = 0
        for person in range(size):
            crowd.state[person] = crowd.given_state[person]
            crowd.counts[crowd.state[person]] += 1
        return
    for state in range(rules.nobody):
        if crowd.counts[state] > crowd.counts[commonest]:
            commonest = state
    for person in range(size):
        crowd.state[person] = commonest
    for state in range(rules.nobody):
        left = 0 if state == commonest else int(crowd.counts[state])
        while left:
            person = below(crowd.stream, size)
            if crowd.state[person] == commonest:
                crowd.state[person] = state
                left -= 1


@kernel
def begin(rules: Rules, crowd: Crowd, sizes: Floats, agents: int, start: float, seed: int) -> None:
    """Start a run with `agents` people, in proportion to `sizes`."""
    rules, crowd = refer(rules), refer(crowd)
    clock = crowd.clock[0]
    seed_stream(crowd.stream, seed)
    apportion(sizes, agents, crowd.counts, crowd.scratch)
    crowd.counts[rules.nobody] = 0
    for move in range(len(crowd.moved)):
        crowd.moved[move] = crowd.due[move] = 0
    clock["time"], clock["next_time"], clock["status"] = start, math.nan, RUNNING
    clock["integrated_to"] = start
    for index in range(len(crowd.integrals)):
        crowd.integrals[index] = 0
    clock["shared_horizon"], clock["horizon"], clock["slack"] = 1.0, 1.0, 0.25
    clock["steps"] = clock["recorded"] = 0
    clock["people"], clock["places"] = agents, clock["founders"]
    frame_window(rules, crowd)
    if not crowd.networked:
        return
    for index in range(clock["shelves"]):
        crowd.shelf_size[crowd.shelves_in_use[index]] = 0
        crowd.shelf_is_in_use[crowd.shelves_in_use[index]] = False
    clock["shelves"], clock["free_pages"] = 0, len(crowd.free_pages)
    for page in range(len(crowd.free_pages)):
        crowd.free_pages[page] = page
    crowd.loose_count[0] = crowd.loose_count[1] = 0
    _deal(rules, crowd)
    for person in range(agents):
        for tally in range(rules.tally_count):
            crowd.tallies[person, tally] = 0
        for index in range(crowd.given_attributes.shape[1]):
            crowd.tallies[person, rules.tally_count + index] = crowd.given_attributes[person, index]
    for person in range(agents):
        _tell_audience(rules, crowd, person, rules.nobody, crowd.state[person], False)
    for person in range(agents):
        put(crowd, person, shelf_for(rules, crowd, person))

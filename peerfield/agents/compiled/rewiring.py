"""Ties when people come and go, in the compiled engine. docs/levels.md gives the rule."""

from peerfield.agents.compiled.crowd import UNUSED, Crowd
from peerfield.agents.compiled.rules import RUNGS, Rules
from peerfield.agents.compiled.shelves import anyone_in, put, reshelve_one
from peerfield.support.draws import below
from peerfield.support.jit import helper, inlined

PATIENCE = 20
"""After this many failed tries in a row, loose ends wait for the next arrival or departure."""


@inlined
def _looks(crowd: Crowd, end: int) -> int:
    """1 for the looking end of an arc, and 0 for any other end."""
    return int(end >= crowd.place[crowd.owner[end]]["last"])


@helper
def _notice(rules: Rules, crowd: Crowd, end: int, sign: float) -> None:
    """Add the owner of a tied `end` to the tallies of whoever looks along it, or take them off."""
    if _looks(crowd, end):
        return
    viewer = crowd.audience[end]
    bits = (
        rules.counted_in[crowd.state[crowd.owner[end]]]
        & rules.keeps[crowd.state[viewer]]
        & rules.by_ties
    )
    for tally in range(rules.tally_count):
        if bits >> tally & 1:
            crowd.tallies[viewer, tally] += sign * (crowd.weight[end] if len(crowd.weight) else 1.0)


@helper
def _loosen(crowd: Crowd, end: int) -> None:
    pool = _looks(crowd, end)
    crowd.loose[pool, crowd.loose_count[pool]] = end
    crowd.mate[end] = -2 - crowd.loose_count[pool]
    crowd.audience[end] = crowd.owner[end]
    crowd.loose_count[pool] += 1


@helper
def _claim(crowd: Crowd, end: int) -> None:
    pool, index = _looks(crowd, end), -2 - crowd.mate[end]
    crowd.loose_count[pool] -= 1
    filler = crowd.loose[pool, crowd.loose_count[pool]]
    crowd.loose[pool, index] = filler
    crowd.mate[filler] = -2 - index
    crowd.mate[end] = UNUSED


@helper
def _cut(rules: Rules, crowd: Crowd, end: int) -> None:
    mate = crowd.mate[end]
    for side in (crowd.mate[mate], mate):
        _notice(rules, crowd, side, -1.0)
        _loosen(crowd, side)
        reshelve_one(rules, crowd, crowd.owner[side])


@helper
def _join(rules: Rules, crowd: Crowd, looking: int, seen: int) -> None:
    if len(crowd.weight):
        crowd.weight[seen] = crowd.weight[looking]
    _claim(crowd, looking)
    _claim(crowd, seen)
    for end, mate in ((looking, seen), (seen, looking)):
        crowd.mate[end], crowd.audience[end] = mate, crowd.owner[mate]
        _notice(rules, crowd, end, 1.0)
        reshelve_one(rules, crowd, crowd.owner[mate])


@helper
def _can_join(crowd: Crowd, looking: int, seen: int) -> bool:
    viewer, viewed = crowd.owner[looking], crowd.owner[seen]
    if viewer == viewed:
        return False
    # Search the shorter list, so that a hub costs no more than anyone else.
    first, last, wanted = crowd.place[viewed]["first"], crowd.place[viewed]["last"], viewer
    own_first = crowd.place[viewer]["last"] if crowd.directed else crowd.place[viewer]["first"]
    if crowd.last_end[viewer] - own_first < last - first:
        first, last, wanted = own_first, crowd.last_end[viewer], viewed
    while first < last and crowd.audience[first] != wanted:
        first += 1
    return bool(first == last)


@helper
def _any_tie(crowd: Crowd) -> int:
    """The looking end of a random tie, or UNUSED if none turns up."""
    ends = crowd.clock[0]["ends"]
    for _ in range(min(4 * ends, 1000)):
        end = below(crowd.stream, ends)
        if crowd.mate[end] >= 0:
            return end if _looks(crowd, end) or not crowd.directed else int(crowd.mate[end])
    return UNUSED


@helper
def mend(rules: Rules, crowd: Crowd) -> None:
    """Join loose ends at random. Two that cannot be joined split a random tie between them."""
    pool, failures = int(crowd.directed), 0
    while failures < PATIENCE and crowd.loose_count[pool] and crowd.loose_count[0] > 1 - pool:
        first = below(crowd.stream, crowd.loose_count[pool])
        second = below(crowd.stream, crowd.loose_count[0] - 1 + pool)
        second += not crowd.directed and second >= first
        looking, seen = crowd.loose[pool, first], crowd.loose[0, second]
        failures += 1
        if not _can_join(crowd, looking, seen):
            tie = _any_tie(crowd)
            other = crowd.mate[tie]
            if tie == UNUSED or not (
                _can_join(crowd, looking, other) and _can_join(crowd, tie, seen)
            ):
                continue
            _cut(rules, crowd, tie)
            _join(rules, crowd, looking, other)
            looking = tie
        _join(rules, crowd, looking, seen)
        failures = 0


@helper
def untie(rules: Rules, crowd: Crowd, person: int) -> None:
    for end in range(crowd.place[person]["first"], crowd.last_end[person]):
        if crowd.mate[end] >= 0:
            _cut(rules, crowd, end)
        _claim(crowd, end)


@helper
def offer_ends(crowd: Crowd, person: int) -> None:
    for end in range(crowd.place[person]["first"], crowd.last_end[person]):
        _loosen(crowd, end)


@inlined
def has_room(rules: Rules, crowd: Crowd) -> bool:
    clock = crowd.clock[0]
    if not crowd.networked or crowd.counts[rules.nobody] > 0:
        return True
    return bool(
        clock["places"] < len(crowd.state) and clock["ends"] + clock["widest"] <= len(crowd.mate)
    )


@helper
def vacant_place(rules: Rules, crowd: Crowd) -> int:
    """A random place that someone left, or else a new one shaped like a random founder's."""
    if crowd.counts[rules.nobody] > 0:
        return anyone_in(crowd, rules.nobody)
    clock = crowd.clock[0]
    person, founder = int(clock["places"]), below(crowd.stream, clock["founders"])
    shift = clock["ends"] - crowd.place[founder]["first"]
    crowd.place[person]["first"] = clock["ends"]
    crowd.place[person]["last"] = crowd.place[founder]["last"] + shift
    crowd.last_end[person] = clock["ends"] = crowd.last_end[founder] + shift
    for end in range(crowd.place[person]["first"], crowd.last_end[person]):
        crowd.owner[end] = crowd.audience[end] = person
        crowd.mate[end] = UNUSED
        if len(crowd.weight):
            crowd.weight[end] = crowd.weight[end - shift]
    for index in range(crowd.given_attributes.shape[1]):
        crowd.tallies[person, rules.tally_count + index] = crowd.given_attributes[founder, index]
    crowd.state[person] = rules.nobody
    crowd.counts[rules.nobody] += 1
    clock["places"] += 1
    put(crowd, person, rules.nobody * RUNGS)
    return person

"""Ties when people come and go. docs/levels.md gives the rule.

Everyone keeps their half-edges, and so their degree. Those that lose their mate are *loose*, and
are paired at random, as in the configuration model (Bollobás 1980). A pair that would make a
self-loop or a repeated tie swaps partners with a random tie instead.

- `owner`, `neighbour`, `weight`: by half-edge, its place, the place at the other end, the weight.
- `mate`: by half-edge, the other half of its tie. It is negative if there is none: `_UNUSED` in a
  vacant place, and `_FIRST_LOOSE - i` for the half-edge at `loose[side, i]`.
- `loose[side, :loose_count[side]]`: the loose half-edges, the in and the out ones apart.
"""

from peerfield.agents.compiled import bins
from peerfield.agents.compiled.population import BINS_PER_STATE, Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.guards import REWIRING_TRIES
from peerfield.support.draws import below
from peerfield.support.jit import helper, inlined

_IN = 0
_OUT = 1
_UNUSED = -1
_FIRST_LOOSE = -2

_NO_TIE = -1
# The search for a random tie gives up, since nearly all half-edges may be loose or unused.
_DRAWS_PER_HALF_EDGE = 4
_MOST_DRAWS = 1000


@inlined
def _side(population: Population, half_edge: int) -> int:
    place = population.place[population.owner[half_edge]]
    return _OUT if half_edge >= place["last"] else _IN


@helper
def _count_tie(
    tables: TransitionTables, population: Population, half_edge: int, sign: float
) -> None:
    """Add the owner of a tied in half-edge to its in-neighbour's tallies, or take them off."""
    if _side(population, half_edge) == _OUT:
        return
    in_neighbour = population.neighbour[half_edge]
    counted_in = tables.counted_in[population.state[population.owner[half_edge]]]
    bits = counted_in & tables.keeps[population.state[in_neighbour]] & tables.tie_tallies
    weight = population.weight[half_edge] if len(population.weight) else 1.0
    for tally in range(tables.tally_count):
        if (bits >> tally) & 1:
            population.tallies[in_neighbour, tally] += sign * weight


@helper
def _add_to_loose(population: Population, half_edge: int) -> None:
    side = _side(population, half_edge)
    index = population.loose_count[side]
    population.loose[side, index] = half_edge
    population.mate[half_edge] = _FIRST_LOOSE - index
    population.neighbour[half_edge] = population.owner[half_edge]
    population.loose_count[side] += 1


@helper
def _take_from_loose(population: Population, half_edge: int) -> None:
    """The last of the loose ones fills the gap."""
    side = _side(population, half_edge)
    index = _FIRST_LOOSE - population.mate[half_edge]
    population.loose_count[side] -= 1
    filler = population.loose[side, population.loose_count[side]]
    population.loose[side, index] = filler
    population.mate[filler] = _FIRST_LOOSE - index
    population.mate[half_edge] = _UNUSED


@helper
def _detach(tables: TransitionTables, population: Population, half_edge: int) -> None:
    _count_tie(tables, population, half_edge, -1.0)
    _add_to_loose(population, half_edge)
    bins.rebin_out_of_line(tables, population, population.owner[half_edge])


@helper
def _cut(tables: TransitionTables, population: Population, half_edge: int) -> None:
    mate = population.mate[half_edge]
    _detach(tables, population, half_edge)
    _detach(tables, population, mate)


@helper
def _attach(tables: TransitionTables, population: Population, half_edge: int, mate: int) -> None:
    population.mate[half_edge] = mate
    population.neighbour[half_edge] = population.owner[mate]
    _count_tie(tables, population, half_edge, 1.0)
    bins.rebin_out_of_line(tables, population, population.owner[mate])


@helper
def _join(tables: TransitionTables, population: Population, tail: int, head: int) -> None:
    """Tie two loose half-edges, with the weight of `tail`. Of an arc, that is the out half."""
    if len(population.weight):
        population.weight[head] = population.weight[tail]
    _take_from_loose(population, tail)
    _take_from_loose(population, head)
    _attach(tables, population, tail, head)
    _attach(tables, population, head, tail)


@helper
def _can_join(population: Population, tail: int, head: int) -> bool:
    """Whether the tie would be neither a self-loop nor a repeat."""
    viewer = population.owner[tail]
    viewed = population.owner[head]
    if viewer == viewed:
        return False
    in_first = population.place[viewed]["first"]
    in_last = population.place[viewed]["last"]
    viewer_place = population.place[viewer]
    out_first = viewer_place["last"] if population.directed else viewer_place["first"]
    out_last = population.last_out[viewer]
    # Search the shorter list, so that a hub costs no more than anyone else.
    if out_last - out_first < in_last - in_first:
        return not _leads_to(population, out_first, out_last, viewed)
    return not _leads_to(population, in_first, in_last, viewer)


@inlined
def _leads_to(population: Population, first: int, last: int, person: int) -> bool:
    half_edge = first
    while half_edge < last and population.neighbour[half_edge] != person:
        half_edge += 1
    return half_edge < last


@helper
def _random_tie(population: Population) -> int:
    """The tail of a random tie, or _NO_TIE if none turns up."""
    half_edges = population.scalars[0]["half_edges"]
    for _ in range(min(_DRAWS_PER_HALF_EDGE * half_edges, _MOST_DRAWS)):
        half_edge = below(population.stream, half_edges)
        if population.mate[half_edge] >= 0:
            if population.directed and _side(population, half_edge) == _IN:
                return int(population.mate[half_edge])
            return half_edge
    return _NO_TIE


@inlined
def _has_loose_pair(population: Population) -> bool:
    if population.directed:
        return bool(population.loose_count[_OUT] > 0 and population.loose_count[_IN] > 0)
    return bool(population.loose_count[_IN] > 1)


@inlined
def _random_loose_pair(population: Population) -> tuple[int, int]:
    """A tail and a head."""
    if population.directed:
        first = below(population.stream, population.loose_count[_OUT])
        second = below(population.stream, population.loose_count[_IN])
        return population.loose[_OUT, first], population.loose[_IN, second]
    first = below(population.stream, population.loose_count[_IN])
    second = below(population.stream, population.loose_count[_IN] - 1)
    if second >= first:
        second += 1
    return population.loose[_IN, first], population.loose[_IN, second]


@helper
def _try_to_join(tables: TransitionTables, population: Population, tail: int, head: int) -> bool:
    """Join them to each other, or else each to one half of a random tie."""
    if _can_join(population, tail, head):
        _join(tables, population, tail, head)
        return True
    other_tail = _random_tie(population)
    if other_tail == _NO_TIE:
        return False
    other_head = population.mate[other_tail]
    if not (_can_join(population, tail, other_head) and _can_join(population, other_tail, head)):
        return False
    _cut(tables, population, other_tail)
    _join(tables, population, tail, other_head)
    _join(tables, population, other_tail, head)
    return True


@helper
def join_loose(tables: TransitionTables, population: Population) -> None:
    failures = 0
    while failures < REWIRING_TRIES and _has_loose_pair(population):
        tail, head = _random_loose_pair(population)
        if _try_to_join(tables, population, tail, head):
            failures = 0
        else:
            failures += 1


@helper
def untie(tables: TransitionTables, population: Population, person: int) -> None:
    """For a leaver: their half-edges become unused, and the mates of these become loose."""
    for half_edge in range(population.place[person]["first"], population.last_out[person]):
        if population.mate[half_edge] >= 0:
            _cut(tables, population, half_edge)
        _take_from_loose(population, half_edge)


@helper
def offer_half_edges(population: Population, person: int) -> None:
    """For a newcomer: the half-edges of their place become loose."""
    for half_edge in range(population.place[person]["first"], population.last_out[person]):
        _add_to_loose(population, half_edge)


@inlined
def has_room(tables: TransitionTables, population: Population) -> bool:
    """Whether one more person can arrive before the arrays must grow."""
    if not population.networked or population.counts[tables.outside] > 0:
        return True
    scalars = population.scalars[0]
    half_edges_needed = scalars["half_edges"] + scalars["most_half_edges"]
    has_place = scalars["places"] < len(population.state)
    return bool(has_place and half_edges_needed <= len(population.mate))


@helper
def vacant_place(tables: TransitionTables, population: Population) -> int:
    """A random place that someone left, or else a new one shaped like a random founder's."""
    if population.counts[tables.outside] > 0:
        return bins.anyone_in(tables, population, tables.outside)
    scalars = population.scalars[0]
    person = int(scalars["places"])
    founder = bins.pick(tables.extended, tables, population, scalars["founders"])
    shift = scalars["half_edges"] - population.place[founder]["first"]
    population.place[person]["first"] = scalars["half_edges"]
    population.place[person]["last"] = population.place[founder]["last"] + shift
    population.last_out[person] = population.last_out[founder] + shift
    scalars["half_edges"] = population.last_out[person]
    for half_edge in range(population.place[person]["first"], population.last_out[person]):
        population.owner[half_edge] = person
        population.neighbour[half_edge] = person
        population.mate[half_edge] = _UNUSED
        if len(population.weight):
            population.weight[half_edge] = population.weight[half_edge - shift]
    for index in range(population.given_attributes.shape[1]):
        attribute = population.given_attributes[founder, index]
        population.tallies[person, tables.tally_count + index] = attribute
    population.state[person] = tables.outside
    population.counts[tables.outside] += 1
    scalars["places"] += 1
    bins.insert(population, person, tables.outside * BINS_PER_STATE)
    return person

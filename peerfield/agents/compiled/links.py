"""Ties in layers, and ties that change by a timetable or by rules. `link_layout` has their form.

- `listed[rule]`: the ties that the rule applies to now, in its field `tie`; and for each tie, its
  `position` there. Their number is `counts[outside + 1 + rule]`, so that a rule's rate is that of a
  shared transition.
- `rule_states[rule, state]`: the bits FIRST, SECOND and REWIRED_TO.
"""

import math

from peerfield.agents.compiled.bins import anyone_in
from peerfield.agents.compiled.extensions import FIRST, REWIRED_TO, SECOND, Extended
from peerfield.agents.compiled.link_layout import END_OF_LIST, OFF
from peerfield.agents.compiled.population import Population
from peerfield.agents.compiled.tables import TransitionTables
from peerfield.agents.compiled.tallies import update_viewer
from peerfield.support.draws import below, uniform
from peerfield.support.jit import helper, inlined

_UNLISTED = -1
_NOBODY = -1


@inlined
def _owner(population: Population, link: int) -> int:
    return int(population.links[link ^ 1]["neighbour"])


@helper
def pass_on(
    extended: Extended,
    tables: TransitionTables,
    population: Population,
    person: int,
    changed: int,
    gained: int,
    binned: bool,
) -> None:
    """A person's state has changed, and with it these tallies of those who look to them."""
    if extended is None or not tables.has_links:
        return
    link = population.first_link[person]
    while link != END_OF_LIST:
        own = population.links[link]
        changed_here = changed & own["tallies"]
        if changed_here and population.links[link ^ 1]["looks"]:
            viewer = own["neighbour"]
            update_viewer(tables, population, viewer, changed_here, gained, own["weight"], binned)
        if own["rules"]:
            _relist(tables, population, link >> 1)
        link = own["next"]


@helper
def clear_rules(extended: Extended, tables: TransitionTables, population: Population) -> None:
    if extended is None:
        return
    for rule in range(len(tables.rule_states)):
        population.counts[tables.outside + 1 + rule] = 0
        for tie in range(population.listed.shape[1]):
            population.listed[rule, tie]["position"] = _UNLISTED


@inlined
def _fits(tables: TransitionTables, population: Population, rule: int, link: int) -> bool:
    """Whether the link's owner can be the first of the rule's two people."""
    own = population.links[link]
    is_first = tables.rule_states[rule, population.state[_owner(population, link)]] & FIRST
    is_second = tables.rule_states[rule, population.state[own["neighbour"]]] & SECOND
    return bool(own["looks"] and is_first != 0 and is_second != 0)


@helper
def _relist(tables: TransitionTables, population: Population, tie: int) -> None:
    link = population.links[2 * tie]
    for rule in range(len(tables.rule_states)):
        applies = (link["rules"] >> rule) & 1 != 0 and link["previous"] != OFF
        applies = applies and (
            _fits(tables, population, rule, 2 * tie) or _fits(tables, population, rule, 2 * tie + 1)
        )
        listed = population.listed[rule]
        position = listed[tie]["position"]
        counted_at = tables.outside + 1 + rule
        count = int(population.counts[counted_at])
        if applies and position == _UNLISTED:
            listed[count]["tie"] = tie
            listed[tie]["position"] = count
            population.counts[counted_at] += 1
        elif not applies and position != _UNLISTED:  # The last one fills the gap.
            filler = listed[count - 1]["tie"]
            listed[position]["tie"] = filler
            listed[filler]["position"] = position
            listed[tie]["position"] = _UNLISTED
            population.counts[counted_at] -= 1


@helper
def _switch(tables: TransitionTables, population: Population, tie: int, on: bool) -> None:
    """Make a tie that was off, or cut one that was on."""
    for link in range(2 * tie, 2 * tie + 2):
        own = population.links[link]
        owner = _owner(population, link)
        if on:
            _link(population, owner, link)
        else:
            _unlink(population, owner, link)
        if own["looks"]:
            counted_in = tables.counted_in[population.state[own["neighbour"]]] & own["tallies"]
            gained = counted_in if on else 0
            update_viewer(tables, population, owner, counted_in, gained, own["weight"], True)
    _relist(tables, population, tie)


@inlined
def _link(population: Population, owner: int, link: int) -> None:
    following = population.first_link[owner]
    population.links[link]["previous"] = END_OF_LIST
    population.links[link]["next"] = following
    if following != END_OF_LIST:
        population.links[following]["previous"] = link
    population.first_link[owner] = link


@inlined
def _unlink(population: Population, owner: int, link: int) -> None:
    previous = population.links[link]["previous"]
    following = population.links[link]["next"]
    if previous == END_OF_LIST:
        population.first_link[owner] = following
    else:
        population.links[previous]["next"] = following
    if following != END_OF_LIST:
        population.links[following]["previous"] = previous
    population.links[link]["previous"] = OFF


@inlined
def next_change(population: Population) -> float:
    """The time at which the next timed contact begins or ends."""
    index = population.scalars[0]["changes"]
    return float(population.changes[index]["time"]) if index < len(population.changes) else math.inf


@helper
def make_due_changes(tables: TransitionTables, population: Population) -> None:
    scalars = population.scalars[0]
    while next_change(population) <= scalars["time"]:
        change = population.changes[scalars["changes"]]
        _switch(tables, population, change["tie"], change["on"])
        scalars["changes"] += 1


@helper
def apply_rule(
    extended: Extended, tables: TransitionTables, population: Population, rule: int
) -> None:
    """Drop or rewire a random one of the ties that it applies to."""
    if extended is None:
        return
    position = below(population.stream, int(population.counts[tables.outside + 1 + rule]))
    tie = population.listed[rule, position]["tie"]
    if not (tables.rewiring_rules >> rule) & 1:
        _switch(tables, population, tie, False)
        return
    kept = 2 * tie
    if _fits(tables, population, rule, kept + 1):
        is_either = _fits(tables, population, rule, kept)
        if not is_either or uniform(population.stream) < 0.5:
            kept += 1
    partner = _new_partner(tables, population, rule, kept)
    if partner != _NOBODY:
        _switch(tables, population, tie, False)
        population.links[kept]["neighbour"] = partner
        _switch(tables, population, tie, True)


@helper
def _new_partner(tables: TransitionTables, population: Population, rule: int, kept: int) -> int:
    """For the owner of `kept`: someone whom they do not yet look to in its layer, or _NOBODY."""
    keeper = _owner(population, kept)
    layer = population.links[kept]["layer"]
    wanted = tables.rule_states[rule]
    candidates = 0
    for state in range(tables.state_count):
        if wanted[state] & REWIRED_TO:
            candidates += int(population.counts[state])
    excluded = 1 if wanted[population.state[keeper]] & REWIRED_TO else 0
    link = population.first_link[keeper]
    while link != END_OF_LIST:
        own = population.links[link]
        is_wanted = wanted[population.state[own["neighbour"]]] & REWIRED_TO
        if own["looks"] and own["layer"] == layer and is_wanted:
            excluded += 1
        link = own["next"]
    while candidates > excluded:
        mark = below(population.stream, candidates)
        for state in range(tables.state_count):
            if wanted[state] & REWIRED_TO:
                mark -= int(population.counts[state])
                if mark < 0:
                    break
        person = anyone_in(tables, population, state)
        if person != keeper and not _looks_to(population, keeper, person, layer):
            return person
    return _NOBODY


@helper
def _looks_to(population: Population, viewer: int, viewed: int, layer: int) -> bool:
    link = population.first_link[viewer]
    while link != END_OF_LIST:
        own = population.links[link]
        if own["looks"] and own["layer"] == layer and own["neighbour"] == viewed:
            return True
        link = own["next"]
    return False

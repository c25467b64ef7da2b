"""What each equation level does with each feature of a run."""

import graphlib
from collections.abc import Iterable, Sequence

from peerfield.core.features import HOLDS, Support, Usage, approximates, refuses
from peerfield.expressions.tree import ZERO, Node, leaves
from peerfield.meanfield import cohort_features
from peerfield.meanfield.neighbourhood import is_linear
from peerfield.meanfield.network_statistics import is_structured
from peerfield.model.process import LOCAL, Process


def _has_cycle(process: Process) -> bool:
    """Whether anyone can return to a state that they have left."""
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for move in process.moves:
        if move.source is not None and move.target is not None:
            order.add(move.target, move.source)
    try:
        order.prepare()
    except graphlib.CycleError:
        return True
    return False


def _is_beyond_pairs(usage: Usage) -> bool:
    """Pairs miss what builds up around a person: by complex contagion, or by catching it again."""
    if _has_cycle(usage.model.process):
        return True
    return not all(map(is_linear, usage.rates)) or is_structured(usage.ties)


def _changes_beyond_pairs(usage: Usage) -> bool:
    """Ties are dropped independently, but `peers` makes each one's pull depend on the others."""
    rules = [rule for rule in usage.model.process.tie_rules if rule.rate is not ZERO]
    if any(rule.rewired_to for rule in rules):
        return True
    return bool(rules and leaves(usage.rates, "peers"))


def looking_states(process: Process, rates: Sequence[Node], more: Iterable[int] = ()) -> set[int]:
    """Those from which a rate that looks at contacts, or one of `more`, can be reached."""
    moves = [(move.source, move.target) for move in process.moves]
    found = {
        source for (source, _), rate in zip(moves, rates, strict=True) if leaves([rate], *LOCAL)
    }
    found.update(more)
    while earlier := {source for source, target in moves if target in found} - {None, *found}:
        found |= earlier
    return {state for state in found if state is not None}


_NO_NOISE = approximates("it follows the drift, and ignores the noise", "sde")
_NO_BEHAVIOUR = refuses("it has equations only for transitions", "ode")

ODE: dict[str, Support] = {
    "discrete": HOLDS,
    "turnover": HOLDS,
    "mixing": HOLDS,
    "network": approximates("it draws each contact's state independently of the person's own"),
    "directed": approximates("it knows how many others each person looks to, but not whom"),
    "weighted": approximates("it gives every tie the mean weight"),
    "isolated": HOLDS,
    "given_states": HOLDS,
    "attributes": HOLDS,
    **cohort_features.ODE,
    # Which times are inexact goes by each run's values, so `staged.py` gives these warnings.
    "after": approximates("it has stages in its place", matters=lambda usage: False),
    "timed": refuses("it knows ties only by their numbers"),
    "ties": refuses("it does not follow who is tied to whom", "pair or agents"),
    "events": refuses("it has no individuals"),
    "groups": approximates("it draws the others in a group from the members of all such groups"),
    "totals": HOLDS,
    "noise": _NO_NOISE,
    "behaviour": approximates("it takes opinions to be independent of contacts' adoption"),
}

SDE: dict[str, Support] = ODE | {
    "discrete": refuses("it is for continuous time", "ode or agents"),
    "noise": HOLDS,
    "behaviour": _NO_BEHAVIOUR,
}

PAIR: dict[str, Support] = {
    "discrete": refuses("both ends of a tie can change at once", "ode or agents"),
    "turnover": HOLDS,
    "mixing": refuses("it needs a network, such as --network regular:6", "one, or ode"),
    "network": approximates(
        "it follows pairs of neighbours, and misses wider patterns", matters=_is_beyond_pairs
    ),
    "directed": refuses("it takes every tie to be mutual", "ode or agents"),
    "weighted": refuses("it only counts contacts", "ode or agents"),
    "isolated": HOLDS,
    "given_states": HOLDS,
    "attributes": refuses("it tells people apart only by state and degree", "ode or agents"),
    **cohort_features.PAIR,
    "seeding": HOLDS,
    "after": ODE["after"],
    "timed": ODE["timed"],
    "ties": approximates(
        "it takes people's remaining and new ties to be independent of each other",
        matters=_changes_beyond_pairs,
    ),
    "events": ODE["events"],
    "groups": refuses("it follows only the network's ties", "ode or agents"),
    "totals": HOLDS,
    "noise": _NO_NOISE,
    "behaviour": _NO_BEHAVIOUR,
}

DEGREE: dict[str, Support] = PAIR | {
    "network": approximates(
        "it takes ties to be random, with no short cycles and no sorting of people",
        matters=lambda usage: is_structured(usage.ties),
    ),
    **cohort_features.DEGREE,
    "ties": refuses("its ties never change", "pair or agents"),
    "given_states": refuses("it starts from states dealt at random", "pair or agents"),
}

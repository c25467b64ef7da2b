"""`[[ties]]`: ties that are dropped or rewired according to the states at their ends."""

from collections.abc import Sequence
from typing import NamedTuple

from peerfield.expressions.tree import Node
from peerfield.model.schema import ModelTable, TieTable
from peerfield.model.scope import ARRIVAL, Scope, Use, at
from peerfield.support.errors import DefinitionError

_OF_A_TIE = Use("in the rate of a tie, which is no one person's; use share()", ARRIVAL.allowed)


class TieRule(NamedTuple):
    """Each tie between someone in `first` and someone in `second` changes at the `rate`.

    On an arc, the one in `first` looks to the other. A mutual tie that fits both ways round changes
    at that same rate, and either end is as likely to be taken for the first.
    """

    first: tuple[int, ...]
    second: tuple[int, ...]
    rate: Node
    rewired_to: tuple[int, ...]
    """No state if the tie is dropped. Otherwise the first keeps it, and ties it to a random person
    in these states who is not yet their contact. With no such person, it stays as it is.
    """
    layer: str | None
    """None for every layer."""
    label: str


def build_tie_rules(table: ModelTable, scope: Scope) -> tuple[TieRule, ...]:
    if table.ties and not table.moves_by_transitions():
        raise DefinitionError(("ties",), "with [behaviour], ties do not change. Remove this.")
    if table.ties and table.step is not None:
        raise DefinitionError(("ties",), "ties change in continuous time. Remove `step`.")
    return tuple(_rule(table, scope, index) for index in range(len(table.ties)))


def _rule(table: ModelTable, scope: Scope, index: int) -> TieRule:
    entry = table.ties[index]
    strata = table.stratified.names if table.stratified else []
    with at("ties", index, "between"):
        first, second = (scope.states_named(end, strata) for end in entry.between)
    with at("ties", index, "rate"):
        rate = scope.expression(entry.rate, _OF_A_TIE)
    if entry.action == "drop" and entry.to is not None:
        problem = 'a dropped tie leads to nobody. Remove this, or write action = "rewire".'
        raise DefinitionError(("ties", index, "to"), problem)
    rewired_to = first if entry.action == "rewire" else ()
    if entry.to is not None:
        with at("ties", index, "to"):
            rewired_to = scope.states_named(entry.to, strata)
    return TieRule(first, second, rate, rewired_to, entry.layer, rule_label(entry))


def rule_label(entry: TieTable) -> str:
    """Such as `rewire S - I to S`."""
    first, second = map(_either, entry.between)
    words = f"{entry.action} {first} - {second}"
    if entry.action == "rewire":
        words += f" to {_either(entry.to or entry.between[0])}"
    return f"{words} in {entry.layer}" if entry.layer else words


def _either(states: str | Sequence[str]) -> str:
    return states if isinstance(states, str) else f"({' or '.join(states)})"

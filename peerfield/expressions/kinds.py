"""The kind of a quantity: inferring it from an expression, and converting between kinds."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import ONE, TIME, ZERO, Node, leaves, walk
from peerfield.support.errors import warn

Kind = Literal["persons", "size", "share", "time", "scaled", "other"]
"""`size` is in the units of the model's states, and `other` is a plain number.

`scaled` is a size times a factor, such as `rho * I`, which may be people or money. It is a plain
number until something asks for it in persons or as a share, and then it warns.
"""

DECLARED: dict[str, Kind] = {"number": "other", "other": "other", "share": "share", "size": "size"}
"""The kinds that a user can declare, by the word for each."""

WORDS: dict[Kind, str] = {
    "persons": "persons",
    "size": "a size",
    "share": "a share",
    "time": "a time",
    "scaled": "a multiple of a size",
    "other": "a plain number",
}
"""For messages."""


def convert(
    value: Any,
    have: Kind,
    want: Kind,
    *,
    name: str,
    total: Any = None,
    persons_per_unit: float = 1.0,
) -> Any:
    """The quantity `name` as another kind. Times and plain numbers stay as they are.

    `total` is everyone, as a size.
    """
    if have == want or {have, want} & {"time", "other"}:
        return value
    if "scaled" in (have, want) and ("share" in (have, want) or persons_per_unit != 1):
        warn(
            f"{name} is a multiple of a size, and is taken to count people. Declare its kind, "
            'as in { value = "...", kind = "size" } or kind = "number".'
        )
    if have == "persons":
        value = value / persons_per_unit
    elif have == "share":
        value = value * total
    if want == "persons":
        return value * persons_per_unit
    return share_of(value, total) if want == "share" else value


def share_of(size: Any, total: Any) -> NDArray[np.float64]:
    """`size / total`, and 0 of nobody."""
    return np.asarray(size / np.where(total == 0, 1, total))


class _Dimension(NamedTuple):
    power: int | None
    """The power of the population's size with which it grows; None if there is none."""
    exact: bool = False
    """Whether it is made of people alone, with no factor of unknown units."""
    divided: bool = False
    """Whether a size was divided by such a factor, which may well be the population."""
    members: frozenset[int] | None = None
    """The states that it adds up, if it is no more than that."""


class _Population(NamedTuple):
    members: frozenset[int] = frozenset({0})
    may_be: Callable[[Node], bool] = lambda divisor: True


_ANYONE = _Population()
_Known = Callable[[Node], _Dimension | None]
_NUMBER = _Dimension(0)
_SHARE = _Dimension(0, exact=True)
_UNKNOWN = _Dimension(None)
_OF_KIND = {"persons": _Dimension(1, True), "size": _Dimension(1, True), "scaled": _Dimension(1)}
_OF_KIND |= {"share": _SHARE, "time": _NUMBER, "other": _NUMBER}


def kinds_of(
    observables: Mapping[str, Node],
    declared: Mapping[str, Kind],
    state_count: int,
    may_be_everyone: Callable[[Node], bool],
) -> dict[str, Kind]:
    """Each observable's kind. A declared one also serves the observables that use it.

    A size over a constant is never certain. `may_be_everyone` tells `I / N`, which nothing should
    convert, from `I / 2`, which is as doubtful as `0.5 * I`.
    """
    stated = {observables[name]: kind for name, kind in declared.items()}

    def known(node: Node) -> _Dimension | None:
        if node.op == "size":
            return _Dimension(1, exact=True, members=frozenset(node.value))
        if node.op in ("moved", "share"):
            return _OF_KIND["size" if node.op == "moved" else "share"]
        return _OF_KIND[stated[node]] if node in stated else None

    population = _Population(frozenset(range(state_count)), may_be_everyone)
    return {
        name: declared.get(name) or _kind(tree, known, population)
        for name, tree in observables.items()
    }


def is_of_a_subgroup(tree: Node, state_count: int) -> bool:
    """Whether it divides by fewer than everyone, as I / (S + I) does."""
    wholes = [node.args[1] for node in walk([tree]) if node.op == "/"]
    counted = [
        {state for size in leaves([whole], "size") for state in size.value} for whole in wholes
    ]
    return any(0 < len(states) < state_count for states in counted)


def kind_of_formula(tree: Node, kinds: Mapping[str, Kind], total: str | None) -> Kind:
    """The kind of an expression of names, given theirs. `total` is the name of everyone."""

    def known(node: Node) -> _Dimension | None:
        if node.op != "name":
            return None
        members = _ANYONE.members if node.value == total else None
        return _OF_KIND[kinds[node.value]]._replace(members=members)

    return kinds[tree.value] if tree.op == "name" else _kind(tree, known)


def power_of(tree: Node, sizes: Collection[str]) -> int | None:
    """The power of the population with which an expression of names grows; None if it has none."""
    return _measure(tree, lambda node: _OF_KIND["size"] if node.value in sizes else None).power


def _measure(tree: Node, known: _Known, population: _Population = _ANYONE) -> _Dimension:
    found: dict[Node, _Dimension] = {}
    for node in walk([tree]):
        inferred = _dimension(node, found, population)
        found[node] = inferred if inferred.exact else known(node) or inferred
    return found[tree]


def _kind(tree: Node, known: _Known, population: _Population = _ANYONE) -> Kind:
    power, exact, divided, _ = _measure(tree, known, population)
    if power == 1 and not divided:
        return "size" if exact else "scaled"
    if power == 0 and exact:
        return "share"
    return "time" if tree is TIME else "other"


def _is_test(node: Node) -> bool:
    parts = walk([node], stop=lambda part: part.op not in ("*", "max"))
    return all(part.op in (*COMPARISONS, "*", "max") for part in parts)


def _dimension(node: Node, found: Mapping[Node, _Dimension], population: _Population) -> _Dimension:
    if not node.args or node.op in COMPARISONS:
        return _NUMBER
    first, last = found[node.args[0]], found[node.args[-1]]
    if node.op in ("+", "-", "min", "max", "abs", "if"):
        return _of_like_terms(node, found)
    if node.op == "*" and (_is_test(node.args[0]) or _is_test(node.args[1])):
        return (last if _is_test(node.args[0]) else first)._replace(members=None)
    if first.power is None or last.power is None:
        return _UNKNOWN
    divided = first.divided or last.divided
    if node.op == "*":
        return _Dimension(first.power + last.power, first.exact and last.exact, divided)
    if node.op != "/":
        return _NUMBER if first.power == last.power == 0 else _UNKNOWN
    # Only a part of a whole is a share: S / I is odds.
    of_whole = last.members is not None and (
        last.members == population.members
        or (first.members is not None and first.members <= last.members)
    )
    by_a_factor = first.power > 0 and last.power == 0 and population.may_be(node.args[1])
    return _Dimension(first.power - last.power, first.exact and of_whole, divided or by_a_factor)


def _of_like_terms(node: Node, found: Mapping[Node, _Dimension]) -> _Dimension:
    """Of a sum, a difference or a choice."""
    terms = [arg for arg in (node.args[1:] if node.op == "if" else node.args) if arg is not ZERO]
    if node.op != "+" and [found[term] for term in terms if term is not ONE] == [_SHARE]:
        return _SHARE  # As in 1 - share(A), or min(share(A), 1).
    parts = [found[term] for term in terms]
    if len({part.power for part in parts}) != 1:
        return _UNKNOWN
    members = None
    first, last = parts[0].members, parts[-1].members
    if len(parts) == 2 and first is not None and last is not None:
        if node.op == "+" and not first & last:
            members = first | last
        elif node.op == "-" and last <= first:
            members = first - last
    exact = all(part.exact for part in parts)
    return _Dimension(parts[0].power, exact, any(part.divided for part in parts), members)

"""The kind of a quantity: inferring it from an expression, and converting between kinds."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from peerfield.expressions.operations import COMPARISONS
from peerfield.expressions.tree import ONE, TIME, ZERO, Node, leaves, walk
from peerfield.support.arrays import Floats, Numbers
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

    `value` is a number or an array. So is `total`: everyone, as a size, which only a share needs.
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


def share_of(size: Numbers, total: Numbers) -> Floats:
    """`size / total`, and 0 of nobody."""
    return np.asarray(size / np.where(total == 0, 1, total))


class _Dimension(NamedTuple):
    """What dimensional analysis knows of an expression."""

    power: int | None
    """The power of the population's size with which it grows; None if there is none."""
    exact: bool = False
    """Whether it is made of people alone, with no factor of unknown units."""
    divided: bool = False
    """Whether a size was divided by such a factor, which may well be the population."""
    members: frozenset[Hashable] | None = None
    """The states, or their parts in a subgroup, that it adds up, if it is no more than that."""


class _Everyone(NamedTuple):
    """How to recognise the whole population."""

    members: frozenset[Hashable]
    may_be: Callable[[Node], bool]
    """Whether a constant divisor may be its size."""


_UNSPECIFIED = _Everyone(members=frozenset({0}), may_be=lambda divisor: True)
"""For expressions of names, where no states are known."""

_Known = Callable[[Node], _Dimension | None]
"""The dimension of a leaf, or of what has a declared kind."""

_NUMBER = _Dimension(0)
_SHARE = _Dimension(0, exact=True)
_SIZE = _Dimension(1, exact=True)
_UNKNOWN = _Dimension(None)
_OF_KIND: dict[Kind, _Dimension] = {
    "persons": _SIZE,
    "size": _SIZE,
    "scaled": _Dimension(1),
    "share": _SHARE,
    "time": _NUMBER,
    "other": _NUMBER,
}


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
        if node.op == "subgroup":
            parts = frozenset((state, node.value.condition) for state in node.value.states)
            return _Dimension(1, exact=True, members=parts)
        if node.op == "moved":
            return _SIZE
        if node.op == "share":
            return _SHARE
        return _OF_KIND[stated[node]] if node in stated else None

    everyone = _Everyone(frozenset(range(state_count)), may_be_everyone)
    return {
        name: declared.get(name) or _kind(tree, known, everyone)
        for name, tree in observables.items()
    }


def is_of_a_subgroup(tree: Node, state_count: int) -> bool:
    """Whether it divides by fewer than everyone, as I / (S + I) does."""
    for quotient in leaves([tree], "/"):
        divisor = quotient.args[1]
        states = {state for size in leaves([divisor], "size") for state in size.value}
        if 0 < len(states) < state_count or leaves([divisor], "subgroup"):
            return True
    return False


def kind_of_formula(tree: Node, kinds: Mapping[str, Kind], total: str | None) -> Kind:
    """The kind of an expression of names, given theirs. `total` is the name of everyone."""

    def known(node: Node) -> _Dimension | None:
        if node.op != "name":
            return None
        members = _UNSPECIFIED.members if node.value == total else None
        return _OF_KIND[kinds[node.value]]._replace(members=members)

    return kinds[tree.value] if tree.op == "name" else _kind(tree, known)


def power_of(tree: Node, sizes: Collection[str]) -> int | None:
    """The power of the population with which an expression of names grows; None if it has none."""
    return _measure(tree, lambda node: _SIZE if node.value in sizes else None).power


def _measure(tree: Node, known: _Known, everyone: _Everyone = _UNSPECIFIED) -> _Dimension:
    found: dict[Node, _Dimension] = {}
    for node in walk([tree]):
        inferred = _dimension(node, found, everyone)
        stated = None if inferred.exact else known(node)
        found[node] = inferred if stated is None else stated
    return found[tree]


def _kind(tree: Node, known: _Known, everyone: _Everyone = _UNSPECIFIED) -> Kind:
    dimension = _measure(tree, known, everyone)
    if dimension.power == 1 and not dimension.divided:
        return "size" if dimension.exact else "scaled"
    if dimension.power == 0 and dimension.exact:
        return "share"
    return "time" if tree is TIME else "other"


def _is_test(node: Node) -> bool:
    """Whether it is made of comparisons by `and` and `or`, and so is 1 or 0."""
    parts = walk([node], stop=lambda part: part.op not in ("*", "max"))
    return all(part.op in (*COMPARISONS, "*", "max") for part in parts)


def _dimension(node: Node, found: Mapping[Node, _Dimension], everyone: _Everyone) -> _Dimension:
    if not node.args or node.op in COMPARISONS:
        return _NUMBER
    if node.op in ("+", "-", "min", "max", "abs", "if"):
        return _of_like_terms(node, found)
    first = found[node.args[0]]
    last = found[node.args[-1]]
    if node.op == "*" and _is_test(node.args[0]):
        return last._replace(members=None)
    if node.op == "*" and _is_test(node.args[1]):
        return first._replace(members=None)
    if first.power is None or last.power is None:
        return _UNKNOWN
    divided = first.divided or last.divided
    if node.op == "*":
        return _Dimension(first.power + last.power, first.exact and last.exact, divided)
    if node.op == "/":
        exact = first.exact and _is_part_of(first, last, everyone)
        by_a_factor = first.power > 0 and last.power == 0 and everyone.may_be(node.args[1])
        return _Dimension(first.power - last.power, exact, divided or by_a_factor)
    return _NUMBER if first.power == last.power == 0 else _UNKNOWN


def _is_part_of(part: _Dimension, whole: _Dimension, everyone: _Everyone) -> bool:
    """Only a part over its whole is a share: S / I is odds."""
    if whole.members is None:
        return False
    if whole.members == everyone.members:
        return True
    return part.members is not None and part.members <= whole.members


def _of_like_terms(node: Node, found: Mapping[Node, _Dimension]) -> _Dimension:
    """Of a sum, a difference or a choice."""
    operands = node.args[1:] if node.op == "if" else node.args
    terms = [operand for operand in operands if operand is not ZERO]
    besides_one = [found[term] for term in terms if term is not ONE]
    if node.op != "+" and besides_one == [_SHARE]:
        return _SHARE  # As in 1 - share(A), or min(share(A), 1).
    parts = [found[term] for term in terms]
    if len({part.power for part in parts}) != 1:
        return _UNKNOWN
    return _Dimension(
        power=parts[0].power,
        exact=all(part.exact for part in parts),
        divided=any(part.divided for part in parts),
        members=_members(node.op, *parts) if len(parts) == 2 else None,
    )


def _members(op: str, left: _Dimension, right: _Dimension) -> frozenset[Hashable] | None:
    """The states that a sum or a difference adds up, if it counts each just once."""
    if left.members is None or right.members is None:
        return None
    if op == "+" and left.members.isdisjoint(right.members):
        return left.members | right.members
    if op == "-" and right.members <= left.members:
        return left.members - right.members
    return None

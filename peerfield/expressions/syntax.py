"""An expression as it was written: a tree to transform, and to write as text again.

The leaves are `number`, `name` and `call`. The other nodes are the binary operators, `and`, `or`,
`not`, `negate`, a `chain` of comparisons, and a `function`. Nothing is folded or expanded.
"""

import math
from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

from peerfield.expressions.tree import Node, as_node, leaf, walk

# How tightly each node binds, from the loosest. Leaves and functions bind tightest of all.
_BINDING = {
    "or": 1,
    "and": 2,
    "not": 3,
    "chain": 4,
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "^": 7,
    "negate": 7,
}
_TIGHTEST = 8


class StateCall(NamedTuple):
    """A call such as `peers(A, B)` or `moved(S, I, over = 7)`, before its names are checked."""

    function: str
    states: tuple[str, ...]
    options: tuple[tuple[str, str], ...] = ()


def name(text: str) -> Node:
    return leaf("name", text)


def binary(op: str, left: Node, right: Node) -> Node:
    return Node(op, (left, right))


def function(called: str, *args: Node) -> Node:
    return Node("function", args, called)


def restricted(tree: Node, condition: Node) -> Node:
    """The tree, counting only the people who meet the condition."""
    return function("subgroup", tree, condition)


def sum_of(terms: Iterable[Node]) -> Node:
    return reduce(lambda left, right: binary("+", left, right), terms)


def share_in(part: Node, whole: Node) -> Node:
    """`part / whole`, and 0 of nothing."""
    anyone = Node("chain", (whole, as_node(0)), (">",))
    return function("if", anyone, binary("/", part, whole), as_node(0))


def names_in(tree: Node) -> set[str]:
    return {node.value for node in walk([tree]) if node.op == "name"}


def substitute(tree: Node, replace: Callable[[Node], Node | None]) -> Node:
    """The tree with each node swapped for what `replace` gives; None keeps it."""
    new: dict[Node, Node] = {}
    for node in walk([tree]):
        args = tuple(new[arg] for arg in node.args)
        new[node] = replace(node) or Node(node.op, args, node.value)
    return new[tree]


def as_formula(tree: Node) -> float | str:
    """What a model file holds for this tree. It parses to the same tree."""
    if tree.op == "number":
        return float(tree.value)
    texts: dict[Node, str] = {}
    for node in walk([tree]):
        texts[node] = _text(node, texts)
    return texts[tree]


def _text(node: Node, texts: dict[Node, str]) -> str:
    binding = _BINDING.get(node.op, _TIGHTEST)

    def operand(index: int, least: int) -> str:
        """In brackets, unless it binds at least this tightly."""
        arg = node.args[index]
        is_tight = _BINDING.get(arg.op, _TIGHTEST) >= least
        return texts[arg] if is_tight else f"({texts[arg]})"

    match node.op:
        case "number":
            return _number(node.value)
        case "name":
            return str(node.value)
        case "call":
            options = [f"{key} = {value}" for key, value in node.value.options]
            return f"{node.value.function}({', '.join([*node.value.states, *options])})"
        case "function" if node.value == "accumulated" and len(node.args) == 2:
            return f"accumulated({texts[node.args[0]]}, discount = {texts[node.args[1]]})"
        case "function" if node.value == "subgroup" and len(node.args) == 2:
            counted = node.args[0]
            is_a_share = counted.op == "call" and counted.value.function == "share"
            opening = texts[counted][:-1] if is_a_share else f"subgroup({texts[counted]}"
            return f"{opening}, where = {texts[node.args[1]]})"
        case "function":
            return f"{node.value}({', '.join(texts[arg] for arg in node.args)})"
        case "not":
            return f"not {operand(0, binding)}"
        case "negate":
            return f"-{operand(0, binding)}"
        case "chain":
            links = [f"{op} {operand(i, binding + 1)}" for i, op in enumerate(node.value, 1)]
            return " ".join([operand(0, binding + 1), *links])
        case "^":
            return f"{operand(0, _TIGHTEST)}^{operand(1, binding)}"
    return f"{operand(0, binding)} {node.op} {operand(1, binding + 1)}"


def _number(value: float) -> str:
    # The grammar has no word for infinity, but a number this large reads as it.
    digits = "1e999" if math.isinf(value) else repr(abs(value)).removesuffix(".0")
    return f"(-{digits})" if value < 0 else digits

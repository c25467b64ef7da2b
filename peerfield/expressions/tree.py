"""Expressions as graphs of shared nodes.

Equal expressions are the same object, so comparing is cheap and common parts are computed once.
"""

import operator
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from peerfield.expressions.curves import Curve
from peerfield.expressions.operations import CURVE_AT, OPERATIONS
from peerfield.support.arrays import Floats, Numbers


class Node:
    """An operation on `args`, or a leaf of the kind `op` that `value` identifies.

    The leaves of a model, with what their `value` holds:

    - `number`: a float; `time`: nothing; `parameter` and `attribute`: a name.
    - `rank`: the name of a drawn attribute. It is the person's quantile in its distribution.
    - `size`, `share` and `in_state`: the numbers of some states; `subgroup`: a `Subgroup`.
    - `peers` and `contacts`: a `ContactSet`; `moved`: a `Moves`. See `model/scope.py`.
    - `accumulated`: the integrand; `curve`: a `Curve`, which `at_time` reads.
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    _known: ClassVar["weakref.WeakValueDictionary[Hashable, Node]"] = weakref.WeakValueDictionary()
    _lock = threading.Lock()

    op: str
    args: tuple["Node", ...]
    value: Any

    def __new__(cls, op: str, args: tuple["Node", ...] = (), value: Hashable = None) -> "Node":
        with cls._lock:
            node = cls._known.get((op, args, value))
            if node is None:
                node = super().__new__(cls)
                node.op = op
                node.args = args
                node.value = value
                cls._known[op, args, value] = node
            return node

    def __reduce__(self) -> tuple[object, ...]:
        return Node, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        return f"{self.op}{self.args}" if self.args else f"{self.op}:{self.value}"

    def __add__(self, other: "Term") -> "Node":
        return apply("+", self, other)

    def __radd__(self, other: "Term") -> "Node":
        return apply("+", other, self)

    def __sub__(self, other: "Term") -> "Node":
        return apply("-", self, other)

    def __rsub__(self, other: "Term") -> "Node":
        return apply("-", other, self)

    def __mul__(self, other: "Term") -> "Node":
        return apply("*", self, other)

    def __rmul__(self, other: "Term") -> "Node":
        return apply("*", other, self)

    def __truediv__(self, other: "Term") -> "Node":
        return apply("/", self, other)

    def __rtruediv__(self, other: "Term") -> "Node":
        return apply("/", other, self)

    def __neg__(self) -> "Node":
        return apply("-", 0, self)


Term = Node | float

LeafValues = Mapping[Node, Numbers]
"""The value of each leaf of some expressions, such as a model's parameters."""


def leaf(kind: str, value: Hashable = None) -> Node:
    return Node(kind, (), value)


def as_node(term: Term) -> Node:
    return term if isinstance(term, Node) else leaf("number", float(term))


ZERO = as_node(0)
ONE = as_node(1)
TIME = leaf("time")

LITERALS = ("number", "curve")
"""The leaves that hold their own value."""


def apply(op: str, *terms: Term) -> Node:
    """The node for an operation, with constants folded and zeros and ones dropped."""
    args = tuple(map(as_node, terms))
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return as_node(OPERATIONS[op].on_arrays(*(arg.value for arg in args)))
    first = args[0]
    last = args[-1]
    if op == "if" and (first.op == "number" or args[1] is last):
        return last if first is ZERO else args[1]
    if (op in ("+", "-") and last is ZERO) or (op in ("*", "/", "^") and last is ONE):
        return first
    if (op == "+" and first is ZERO) or (op == "*" and first is ONE):
        return last
    if op == "*" and ZERO in args:
        return ZERO
    if op in ("min", "max") and first is last:
        return first
    return Node(op, args)


def at_time(curve: Curve) -> Node:
    """Its value at `t`. Solvers rely on a curve being read at no other time."""
    return apply(CURVE_AT, leaf("curve", curve), TIME)


def add_up(terms: Iterable[Term]) -> Node:
    return reduce(operator.add, terms, ZERO)


def ratio(part: Term, whole: Term) -> Node:
    """`part / whole`, and 0 of nothing."""
    return apply("if", apply(">", whole, 0), apply("/", part, whole), 0)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] | None = None) -> list[Node]:
    """Every node once, arguments first. Does not look inside the nodes that `stop` picks."""
    done: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, args_are_done = stack.pop()
        if args_are_done or not node.args or (stop and stop(node)):
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(done)


def leaves(roots: Iterable[Node], *kinds: str) -> list[Node]:
    """The nodes of these kinds, each once."""
    return [node for node in walk(roots) if node.op in kinds]


def containing(roots: Iterable[Node], picked: Callable[[Node], bool]) -> set[Node]:
    """The nodes that are picked, or have a picked node somewhere inside."""
    found: set[Node] = set()
    for node in walk(roots):
        if picked(node) or not found.isdisjoint(node.args):
            found.add(node)
    return found


def rewrite(roots: Sequence[Node], replace: Callable[[Node], Term | None]) -> list[Node]:
    """`roots` with each node swapped for what `replace` gives; None keeps it."""
    new: dict[Node, Node] = {}
    for node in walk(roots):
        replacement = replace(node)
        args = tuple(new[arg] for arg in node.args)
        if replacement is not None:
            new[node] = as_node(replacement)
        elif node.op in OPERATIONS:
            new[node] = apply(node.op, *args)
        else:
            new[node] = Node(node.op, args, node.value)
    return [new[root] for root in roots]


NUDGES = 3
_LARGEST_NUDGE = 0.1  # Relative to the value.


def nudged(values: LeafValues) -> dict[Node, Floats]:
    """Each number, and then a few others near it: to see whether a formula depends on any at all.

    That cannot be read off the tree, since 1 - I0 and I0 add up to 1 whatever I0 is.
    """
    rng = np.random.default_rng(0)
    nearby = {}
    for node, value in values.items():
        scale = abs(float(value)) or 1.0
        nearby[node] = np.r_[value, value + scale * rng.uniform(0, _LARGEST_NUDGE, NUDGES)]
    return nearby


class Program:
    """Expressions made ready to evaluate many times, given the values of their leaves.

    Its registers hold the inputs, then the literals, and then the result of each step in turn.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = walk(outputs)
        self.inputs = [node for node in nodes if not node.args and node.op not in LITERALS]
        numbers = [node for node in nodes if node.op in LITERALS]
        steps = [node for node in nodes if node.args]
        register = {node: index for index, node in enumerate(self.inputs + numbers + steps)}
        self._numbers = [node.value for node in numbers]
        self._steps = [(node.op, [register[arg] for arg in node.args]) for node in steps]
        self._outputs = [register[node] for node in outputs]

    def on_arrays(self, values: LeafValues) -> list[Any]:
        """Each output is a number or an array, as its leaves are. Nothing raises or warns."""
        registers = [values[node] for node in self.inputs] + self._numbers
        with np.errstate(all="ignore"):
            for op, args in self._steps:
                registers.append(OPERATIONS[op].on_arrays(*[registers[i] for i in args]))
        return [registers[index] for index in self._outputs]

    def on_floats(self, inputs: list[float]) -> list[float]:
        """Quicker for single numbers, given in the order of `self.inputs`."""
        registers = inputs + self._numbers
        try:
            for op, args in self._steps:
                registers.append(OPERATIONS[op].on_floats(*[registers[i] for i in args]))
        except (ArithmeticError, ValueError):  # Python raises where arrays give inf or NaN.
            values = dict(zip(self.inputs, inputs, strict=True))
            return [float(value) for value in self.on_arrays(values)]
        return [registers[index] for index in self._outputs]


def of_rows(values: LeafValues, rows: slice | int) -> dict[Node, Numbers]:
    """The values of one run of many, or of some. A single number is that of every run."""
    return {
        node: np.ravel(value)[rows if np.size(value) > 1 else 0] for node, value in values.items()
    }

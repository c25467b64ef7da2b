"""Text to expression. Only arithmetic and the listed functions parse, so no model runs code."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from peerfield.expressions.operations import COMPARISONS, OPERATIONS, SHORTHANDS
from peerfield.expressions.syntax import StateCall, binary, function, restricted
from peerfield.expressions.tree import ONE, ZERO, Node, apply, as_node, leaf, leaves, walk
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, shorten, unknown

NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")
KEYWORDS = ("and", "or", "not")
STATE_FUNCTIONS = ("share", "peers", "contacts", "moved")
CENTRALITIES = (
    "degree",
    "in_degree",
    "out_degree",
    "betweenness",
    "closeness",
    "eigenvector",
    "pagerank",
    "coreness",
    "clustering",
)

_OPTION_OF = {"accumulated": "discount", "subgroup": "where"}
"""The functions whose second argument is named."""

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|\*\*|[<>=!]=|\S")
_SYMBOLS = {*"+-*/^(),=", "**", *COMPARISONS}
# What formulas pasted from a paper have: minus, en dash, times and middle dot.
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "≤": "<=", "≥": ">="}
)


def function_names() -> list[str]:
    """Every function that a formula may call."""
    operations = filter(NAME.fullmatch, OPERATIONS)
    return sorted([*operations, *SHORTHANDS, *STATE_FUNCTIONS, *CENTRALITIES, *_OPTION_OF])


class Parsed(NamedTuple):
    tree: Node
    mentions: list[Node]
    """Every `name` and `call` leaf in the text, even one that `0 * x` folded out of the tree."""


def parse(formula: float | str) -> Parsed:
    """The formula in the basic operations, with its constants folded."""
    written = parse_syntax(formula)
    return Parsed(lower(written), leaves([written], "name", "call"))


def lower(written: Node, arguments: Mapping[Node, Node] | None = None) -> Node:
    """A syntax tree in the basic operations, with `arguments` in place of those names."""
    lowered = dict(arguments or {})
    for node in walk([written]):
        if node not in lowered:
            lowered[node] = _lower(node, [lowered[arg] for arg in node.args])
    return lowered[written]


def parse_syntax(formula: float | str) -> Node:
    """The formula as it was written: see `syntax`."""
    if not isinstance(formula, str):
        return as_node(formula)
    if len(formula) > limits.EXPRESSION_CHARACTERS:
        raise PeerfieldError(
            f"the expression is longer than {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Name its parts under [parameters]."
        )
    parser = _Parser(formula)
    tree = parser.disjunction()
    if parser.next:
        raise parser.unexpected("an operator such as * or +")
    return tree


def _lower(node: Node, args: list[Node]) -> Node:
    match node.op:
        case "number" | "name" | "call":
            return node
        case "or":
            return apply("max", *map(_truth, args))
        case "and":
            return apply("*", *map(_truth, args))
        case "not":
            return apply("==", *args, 0)
        case "negate":
            return -args[0]
        case "chain":
            tests = map(apply, node.value, args, args[1:])
            return math.prod(tests, start=ONE)
        case "function":
            return _call(node.value, args)
    return apply(node.op, *args)


def _truth(node: Node) -> Node:
    return node if node.op in COMPARISONS else apply("!=", node, 0)


def _call(name: str, args: Sequence[Node]) -> Node:
    if name == "accumulated":
        if len(args) > 2:
            raise PeerfieldError(
                "write this as accumulated(x), or accumulated(x, discount = 0.03)."
            )
        discount = args[1] if len(args) == 2 else ZERO
        return Node(name, (args[0], discount))
    if name == "subgroup":
        if len(args) != 2:
            raise PeerfieldError("write this as subgroup(I, where = age > 30).")
        return Node(name, tuple(args))
    if name in ("min", "max") and len(args) >= 2:
        return reduce(lambda a, b: apply(name, a, b), args)
    shorthand = SHORTHANDS.get(name)
    arity = len(shorthand.arguments) if shorthand else OPERATIONS[name].arity
    if len(args) != arity:
        raise PeerfieldError(f"{name}() takes {arity} argument(s), not {len(args)}.")
    if shorthand is None:
        return apply(name, *args)
    names = [leaf("name", argument) for argument in shorthand.arguments]
    return lower(parse_syntax(shorthand.formula), dict(zip(names, args, strict=True)))


class _Parser:
    """Recursive descent, one method for each level of precedence from the loosest."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[str] = _TOKEN.findall(text.translate(_TYPOGRAPHY))[::-1]
        """Those still to be read, with the next one last."""
        self.depth = 0
        for token in reversed(self.tokens):
            if len(token) == 1 and token not in _SYMBOLS and not re.fullmatch(r"\w", token):
                raise PeerfieldError(
                    f'{token!r} is not allowed in "{shorten(text)}". An expression holds only '
                    "numbers, names, arithmetic and the built-in functions, never code."
                )

    @property
    def next(self) -> str:
        return self.tokens[-1] if self.tokens else ""

    def take(self, *wanted: str) -> str:
        """Read the next token if it is one of these. Otherwise returns no text."""
        return self.tokens.pop() if self.next in wanted else ""

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            raise self.unexpected(f"'{wanted}'")

    def unexpected(self, expected: str) -> PeerfieldError:
        found = f"'{shorten(self.next)}'" if self.next else "the end"
        return PeerfieldError(f'expected {expected} but found {found} in "{shorten(self.text)}".')

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise PeerfieldError(
                f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep. "
                "Name its parts under [parameters]."
            )
        node = rule()
        self.depth -= 1
        return node

    def disjunction(self) -> Node:
        node = self.conjunction()
        while self.take("or"):
            node = binary("or", node, self.conjunction())
        return node

    def conjunction(self) -> Node:
        node = self.comparison()
        while self.take("and"):
            node = binary("and", node, self.comparison())
        return node

    def comparison(self) -> Node:
        if self.take("not"):
            return Node("not", (self.nested(self.comparison),))
        operands = [self.sum()]
        ops = []
        while op := self.take(*COMPARISONS):
            ops.append(op)
            operands.append(self.sum())
        return Node("chain", tuple(operands), tuple(ops)) if ops else operands[0]

    def sum(self) -> Node:
        node = self.product()
        while op := self.take("+", "-"):
            node = binary(op, node, self.product())
        return node

    def product(self) -> Node:
        node = self.power()
        while op := self.take("*", "/"):
            node = binary(op, node, self.power())
        return node

    def power(self) -> Node:
        if sign := self.take("+", "-"):
            signed = self.nested(self.power)
            return Node("negate", (signed,)) if sign == "-" else signed
        base = self.atom()
        if self.take("^", "**"):
            return binary("^", base, self.nested(self.power))
        return base

    def atom(self) -> Node:
        if self.take("("):
            node = self.nested(self.disjunction)
            self.expect(")")
            return node
        if re.match(r"[0-9.]", self.next):
            return as_node(float(self.tokens.pop()))
        name = self.name("a number, a name or '('")
        if not self.take("("):
            return leaf("name", name)
        if name in CENTRALITIES and self.take(")"):
            return leaf("call", StateCall(name, ()))
        if name in (*STATE_FUNCTIONS, *CENTRALITIES):
            return self.state_call(name)
        return self.function_call(name)

    def function_call(self, name: str) -> Node:
        if name not in function_names():
            raise PeerfieldError(unknown("function", name, function_names()))
        args = [self.nested(self.disjunction)]
        while self.take(","):
            if name in _OPTION_OF:
                self.expect(_OPTION_OF[name])
                self.expect("=")
            args.append(self.nested(self.disjunction))
        self.expect(")")
        return function(name, *args)

    def name(self, expected: str) -> str:
        if not NAME.fullmatch(self.next) or self.next in KEYWORDS:
            raise self.unexpected(expected)
        return self.tokens.pop()

    def state_call(self, called: str) -> Node:
        states = []
        options: list[tuple[str, str]] = []
        condition = None
        while True:
            name = self.name("a state's name")
            if not self.take("="):
                states.append(name)
            elif name in dict(options) or (name == "where" and condition):
                raise PeerfieldError(f"{called}() is given `{name}` twice. Remove one.")
            elif name == "where":
                condition = self.nested(self.disjunction)
            elif self.next and self.next not in _SYMBOLS:
                options.append((name, self.tokens.pop()))
            else:
                raise self.unexpected(f"a value for '{name}'")
            if not self.take(","):
                break
        self.expect(")")
        call = leaf("call", StateCall(called, tuple(states), tuple(options)))
        if condition is not None and called != "share":
            raise PeerfieldError(
                f"{called}() takes no `where`. Only share() and subgroup() look at a subgroup."
            )
        return call if condition is None else restricted(call, condition)

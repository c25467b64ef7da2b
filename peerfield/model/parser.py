"""Text to expression. Only arithmetic and the listed functions parse, so no model runs code."""

import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from peerfield.model.expression import COMPARISONS, ONE, OPERATIONS, Node, apply, as_node, leaf
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError, shorten, unknown

NAME = re.compile(r"[^\W\d]\w*(?:\.\w+)*")
KEYWORDS = ("and", "or", "not")
STATE_FUNCTIONS = ("share", "peers", "contacts", "moved")

_TOKEN = re.compile(
    rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=!]=|\S"
)
_SYMBOLS = {*"+-*/^(),=", "**", *COMPARISONS}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "≤": "<=", "≥": ">="}
)

# Functions that are shorthand for others, so that no back end needs to know them.
_SHORTHAND: dict[str, tuple[int, Callable[..., Node]]] = {
    "ceil": (1, lambda x: -apply("floor", -x)),
    "clip": (3, lambda x, low, high: apply("min", apply("max", x, low), high)),
    "ln": (1, lambda x: apply("log", x)),
    "log10": (1, lambda x: apply("log", x) / math.log(10)),
    "logistic": (1, lambda x: 1 / (1 + apply("exp", -x))),
    "mod": (2, lambda x, period: x - period * apply("floor", x / period)),
    "pow": (2, lambda x, power: apply("^", x, power)),
}
FUNCTIONS = sorted([*filter(str.isalpha, OPERATIONS), *_SHORTHAND, *STATE_FUNCTIONS])


class StateCall(NamedTuple):
    """A call such as `peers(A, B)` or `moved(S, I, over = 7)`, before its names are checked."""

    function: str
    states: tuple[str, ...]
    options: tuple[tuple[str, str], ...]


class Parsed(NamedTuple):
    tree: Node
    mentions: list[Node]
    """Every `name` and `call` leaf in the text, even one that `0 * x` folded out of the tree."""


def parse(text: str) -> Parsed:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise PeerfieldError(
            f"the expression is longer than {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Name its parts under [parameters]."
        )
    parser = _Parser(text)
    tree = parser.either()
    if parser.next:
        raise parser.surprise("an operator such as * or +")
    return Parsed(tree, parser.mentions)


def _truth(node: Node) -> Node:
    return node if node.op in COMPARISONS else apply("!=", node, 0)


def _call(name: str, args: Sequence[Node]) -> Node:
    if name in ("min", "max") and len(args) >= 2:
        return reduce(lambda a, b: apply(name, a, b), args)
    arity = _SHORTHAND[name][0] if name in _SHORTHAND else OPERATIONS[name].arity
    if len(args) != arity:
        raise PeerfieldError(f"{name}() takes {arity} argument(s), not {len(args)}.")
    return _SHORTHAND[name][1](*args) if name in _SHORTHAND else apply(name, *args)


class _Parser:
    """Recursive descent, one method for each level of precedence from the loosest."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _TOKEN.findall(text.translate(_TYPOGRAPHY))[::-1]
        self.mentions: list[Node] = []
        self.depth = 0
        for token in reversed(self.tokens):
            if len(token) == 1 and token not in _SYMBOLS and not re.fullmatch(r"\w", token):
                raise PeerfieldError(
                    f'{token!r} is not allowed in "{shorten(text)}". An expression holds only '
                    "numbers, names, arithmetic and the built-in functions, never code."
                )

    @property
    def next(self) -> str:
        return str(self.tokens[-1]) if self.tokens else ""

    def take(self, *wanted: str) -> str:
        return str(self.tokens.pop()) if self.next in wanted else ""

    def expect(self, wanted: str) -> None:
        if not self.take(wanted):
            raise self.surprise(f"'{wanted}'")

    def surprise(self, expected: str) -> PeerfieldError:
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

    def either(self) -> Node:
        node = self.both()
        while self.take("or"):
            node = apply("max", _truth(node), _truth(self.both()))
        return node

    def both(self) -> Node:
        node = self.comparison()
        while self.take("and"):
            node = _truth(node) * _truth(self.comparison())
        return node

    def comparison(self) -> Node:
        if self.take("not"):
            return apply("==", self.nested(self.comparison), 0)
        left = self.sum()
        if self.next not in COMPARISONS:
            return left
        chain = ONE
        while op := self.take(*COMPARISONS):
            right = self.sum()
            chain, left = chain * apply(op, left, right), right
        return chain

    def sum(self) -> Node:
        node = self.product()
        while op := self.take("+", "-"):
            node = apply(op, node, self.product())
        return node

    def product(self) -> Node:
        node = self.power()
        while op := self.take("*", "/"):
            node = apply(op, node, self.power())
        return node

    def power(self) -> Node:
        if sign := self.take("+", "-"):
            return apply(sign, 0, self.nested(self.power))
        base = self.atom()
        return apply("^", base, self.nested(self.power)) if self.take("^", "**") else base

    def atom(self) -> Node:
        if self.take("("):
            node = self.nested(self.either)
            self.expect(")")
            return node
        if re.match(r"[0-9.]", self.next):
            return as_node(float(self.tokens.pop()))
        name = self.name("a number, a name or '('")
        if not self.take("("):
            return self.mention(leaf("name", name))
        if name in STATE_FUNCTIONS:
            return self.state_call(name)
        if name not in FUNCTIONS:
            raise PeerfieldError(unknown("function", name, FUNCTIONS))
        args = [self.nested(self.either)]
        while self.take(","):
            args.append(self.nested(self.either))
        self.expect(")")
        return _call(name, args)

    def name(self, expected: str) -> str:
        if not NAME.fullmatch(self.next) or self.next in KEYWORDS:
            raise self.surprise(expected)
        return str(self.tokens.pop())

    def mention(self, node: Node) -> Node:
        self.mentions.append(node)
        return node

    def state_call(self, function: str) -> Node:
        states, options = [], []
        while True:
            name = self.name("a state's name")
            if not self.take("="):
                states.append(name)
            elif self.next and self.next not in _SYMBOLS:
                options.append((name, self.tokens.pop()))
            else:
                raise self.surprise(f"a value for '{name}'")
            if not self.take(","):
                break
        self.expect(")")
        return self.mention(leaf("call", StateCall(function, tuple(states), tuple(options))))

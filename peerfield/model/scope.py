"""Giving the names in a model's expressions their meaning."""

import graphlib
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from peerfield.expressions.operations import OPERATIONS
from peerfield.expressions.parser import CENTRALITIES, KEYWORDS, NAME, Parsed, parse
from peerfield.expressions.syntax import StateCall
from peerfield.expressions.tree import (
    LITERALS,
    TIME,
    ZERO,
    Node,
    apply,
    as_node,
    leaf,
    leaves,
    ratio,
    rewrite,
    walk,
)
from peerfield.model.schema import Transition
from peerfield.support.errors import DefinitionError, PeerfieldError, Place, shorten, unknown


class Channel(NamedTuple):
    """Who a person's contacts are: a kind of group and a role, a layer, or else all ties."""

    group: str | None = None
    role: str | None = None
    layer: str | None = None


class ContactSet(NamedTuple):
    """Whom `peers` or `contacts` counts: contacts in these states, by ties or in a group."""

    states: tuple[int, ...]
    group: str | None = None
    role: str | None = None
    layer: str | None = None

    @property
    def channel(self) -> Channel:
        """Who the contacts are, whatever their state."""
        return Channel(self.group, self.role, self.layer)


class Subgroup(NamedTuple):
    """The people in these states for whom an expression of their attributes is not zero."""

    states: tuple[int, ...]
    condition: Node


class Centrality(NamedTuple):
    """A measure of a person's place in the network. It counts as an attribute, by its `name`."""

    measure: str
    layer: str | None

    @property
    def name(self) -> str:
        return f"{self.measure}(layer = {self.layer})" if self.layer else f"{self.measure}()"

    @classmethod
    def named(cls, name: str) -> "Centrality | None":
        """None for an ordinary attribute."""
        measure, bracket, option = name.removesuffix(")").partition("(")
        return cls(measure, option.removeprefix("layer = ") or None) if bracket else None


class Moves(NamedTuple):
    """What `moved` counts: moves by these transitions, since the start or in a last period."""

    transitions: tuple[int, ...]
    over: float | None


class Use(NamedTuple):
    """A place where expressions stand, and the kinds of leaf that make sense there."""

    description: str
    allowed: tuple[str, ...]


CONSTANT = Use("here, where only parameters and numbers can stand", ("parameter",))
ARRIVAL = Use(
    "in an arrival rate, which is no one person's; use share()",
    ("parameter", "time", "size", "share"),
)
RATE = Use("in a rate", (*ARRIVAL.allowed, "peers", "contacts", "attribute"))
OBSERVABLE = Use(
    "in an observable, which is no one person's",
    (*ARRIVAL.allowed, "moved", "accumulated", "subgroup"),
)
OF_A_PERSON = Use(
    "here, where only attributes, centralities, parameters and numbers can stand",
    ("parameter", "attribute"),
)
_IN_A_SUBGROUP = Use("for a subgroup, of which only sizes and shares are known", ARRIVAL.allowed)
_ACCUMULATED = Use("inside accumulated(), which adds up what holds at each moment", ARRIVAL.allowed)
_IN_WHERE = "in `where`, which picks people by their attributes and centralities"
_DISCOUNT = Use("in a discount rate, where only parameters and numbers can stand", ("parameter",))

_LEAF_WORDS = {
    "time": "t",
    "size": "a state's size",
    "attribute": "a person's attribute",
    "subgroup": "a subgroup",
}
_OPTIONS = {
    "moved": ("over",),
    "peers": Channel._fields,
    "contacts": Channel._fields,
    **dict.fromkeys(CENTRALITIES, ("layer",)),
}


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Turn an error raised inside into one that names this place in the model."""
    try:
        yield
    except DefinitionError:
        raise
    except PeerfieldError as error:
        raise DefinitionError(place, str(error)) from None


class Scope:
    """The names of one model. Named expressions are written out wherever they are used."""

    def __init__(
        self,
        states: Sequence[str],
        transitions: Sequence[Transition],
        start: float,
        step: float | None,
    ) -> None:
        self._start = start
        self._step = step
        self._states = {state: index for index, state in enumerate(states)}
        self._transitions = transitions
        self._meanings = {"t": TIME, "total": leaf("size", tuple(range(len(states))))}
        self._taken = dict.fromkeys([*self._meanings, *KEYWORDS], "reserved")
        for state, index in self._states.items():
            self.declare(("states", state), leaf("size", (index,)))

    @staticmethod
    def check_name(name: str) -> None:
        if not NAME.fullmatch(name):
            problem = "a name has letters, digits and _, and does not start with a digit."
            raise PeerfieldError(f"'{shorten(name)}' cannot be a name: {problem}")

    def declare(self, place: Place, meaning: Node | None = None) -> None:
        """Take the name at the end of `place`. Without a meaning, it is only reserved."""
        name = str(place[-1])
        with at(*place):
            self.check_name(name)
        if name in self._taken:
            raise DefinitionError(place, f"the name '{name}' is {self._taken[name]}. Rename it.")
        self._taken[name] = f"already used under [{place[0]}]"
        if meaning is not None:
            self._meanings[name] = meaning

    def define(self, section: str, formulas: Mapping[str, float | str]) -> dict[str, Node]:
        """Add named expressions, which may use each other in any order."""
        parsed = {}
        for name, formula in formulas.items():
            self.declare((section, name))
            with at(section, name):
                parsed[name] = parse(formula)
        needs = {
            name: [node.value for node in expression.mentions if node.value in parsed]
            for name, expression in parsed.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            problem = f"this is defined in a circle ({shorten(' -> '.join(cycle))}). Break it."
            raise DefinitionError((section, cycle[0]), problem) from None
        for name in order:
            with at(section, name):
                self._meanings[name] = self._bind(parsed[name])
        return {name: self._meanings[name] for name in formulas}

    def expression(self, formula: float | str, use: Use, **local: Node) -> Node:
        """`local` gives names that have a meaning only here."""
        return check_use(self._bind(parse(formula), **local), use)

    def score(self, formula: float | str, use: Use = OF_A_PERSON) -> Node:
        """What people are ranked by. It may name columns of a table of people, as `where` may."""
        parsed = parse(formula)
        return check_use(self._bind(parsed, **self._undeclared(parsed.mentions)), use)

    def _undeclared(self, mentions: Sequence[Node]) -> dict[str, Node]:
        """The names that the model lacks, as attributes that the population must then have."""
        names = [node.value for node in mentions if node.op == "name"]
        return {name: leaf("attribute", name) for name in names if name not in [*self._taken, "pi"]}

    def state(self, name: str) -> int:
        """The number of the state with this name."""
        if name not in self._states:
            raise PeerfieldError(unknown("state", name, self._states))
        return self._states[name]

    def states_named(self, names: str | Sequence[str], strata: Sequence[str]) -> tuple[int, ...]:
        """The numbers of one state or of several. A name may stand for its copies in all strata."""
        states: set[int] = set()
        for name in [names] if isinstance(names, str) else names:
            copies = [f"{name}.{stratum}" for stratum in strata]
            states.update(map(self.state, [one for one in copies if one in self._states] or [name]))
        return tuple(sorted(states))

    def _bind(self, parsed: Parsed, **local: Node) -> Node:
        conditions = [node.args[1] for node in leaves([parsed.tree], "subgroup")]
        local = self._undeclared(leaves(conditions, "name")) | local
        meanings = {}
        for node in parsed.mentions:
            if node.op == "call":
                meanings[node] = self._call(node.value)
            else:
                meanings[node] = local.get(node.value) or self._name(node.value)
        tree = rewrite([parsed.tree], meanings.get)[0]
        # One without arguments came from a named expression, and is a leaf already.
        subgroups = {node: self._subgroup(node) for node in leaves([tree], "subgroup") if node.args}
        tree = rewrite([tree], subgroups.get)[0]
        totals = {
            node: self._accumulated(node) for node in leaves([tree], "accumulated") if node.args
        }
        return rewrite([tree], totals.get)[0]

    def _subgroup(self, call: Node) -> Node:
        """The first argument, with its sizes and shares taken among those who meet the second."""
        counted = check_use(call.args[0], _IN_A_SUBGROUP)
        condition = check_use(call.args[1], OF_A_PERSON._replace(description=_IN_WHERE))
        if not leaves([counted], "size", "share"):
            raise PeerfieldError("subgroup() needs a state, as in subgroup(I, where = age > 30).")
        everyone = leaf("subgroup", Subgroup(tuple(self._states.values()), condition))

        def replace(node: Node) -> Node | None:
            if node.op not in ("size", "share"):
                return None
            size = leaf("subgroup", Subgroup(node.value, condition))
            return size if node.op == "size" else ratio(size, everyone)

        return rewrite([counted], replace)[0]

    def _accumulated(self, call: Node) -> Node:
        """A leaf whose value is the discounted integrand."""
        integrand = check_use(call.args[0], _ACCUMULATED)
        discount = check_use(call.args[1], _DISCOUNT)
        if self._step and discount is not ZERO:  # Compounded once a step.
            discount = apply("log", 1 + discount * self._step) / self._step
        return leaf("accumulated", integrand * apply("exp", -discount * (TIME - self._start)))

    def _name(self, name: str) -> Node:
        if name in self._meanings:
            return self._meanings[name]
        if name == "pi":
            return as_node(math.pi)
        known = [taken for taken in self._taken if taken not in KEYWORDS]
        raise PeerfieldError(unknown("name", name, known))

    def _call(self, call: StateCall) -> Node:
        options = dict(call.options)
        allowed = _OPTIONS.get(call.function, ())
        for option in options:
            if option not in allowed:
                raise PeerfieldError(unknown(f"option of {call.function}()", option, allowed))
        if call.function in CENTRALITIES:
            if call.states:
                raise PeerfieldError(
                    f"{call.function}() takes no state. To count contacts in one, use contacts()."
                )
            return leaf("attribute", Centrality(call.function, options.get("layer")).name)
        if call.function == "moved":
            return self._moved(call.states, options.get("over"))
        states = tuple(sorted(set(map(self.state, call.states))))
        if not states:
            raise PeerfieldError(f"{call.function}() needs at least one state.")
        if "role" in options and "group" not in options:
            raise PeerfieldError(
                "a role is held in a group. Name both, as in group = school, role = teacher."
            )
        if "layer" in options and "group" in options:
            raise PeerfieldError("contacts are those of a layer or of a group. Name one of them.")
        if call.function == "share":
            return leaf("share", states)
        return leaf(call.function, ContactSet(states, **options))

    def _moved(self, names: tuple[str, ...], over: str | None) -> Node:
        if len(names) == 2:
            for name in names:
                self.state(name)
        chosen = tuple(
            index
            for index, move in enumerate(self._transitions)
            if names in ((move.source, move.target), (move.name,))
        )
        if not chosen:
            raise PeerfieldError(
                f"moved({', '.join(names)}) matches no transition. "
                "Give its two states, as in moved(S, I), or its name."
            )
        if over is None:
            return leaf("moved", Moves(chosen, None))
        period = parse(over).tree
        if period.op != "number" or not 0 < period.value < math.inf:
            raise PeerfieldError("`over` is a positive length of time, as in over = 7.")
        return leaf("moved", Moves(chosen, period.value))


def check_use(expression: Node, use: Use) -> Node:
    """The expression, unless it has a leaf that makes no sense in this use."""
    for node in walk([expression]):
        if node.op == "curve" and "time" not in use.allowed:
            raise PeerfieldError(f"the series {node.value.name} cannot be used {use.description}.")
        if node.op not in OPERATIONS and node.op not in (*LITERALS, *use.allowed):
            word = _LEAF_WORDS.get(node.op, f"{node.op}()")
            raise PeerfieldError(f"{word} cannot be used {use.description}.")
    return expression

"""A definition with `[strata]`, checked, and read as one model for each stratum."""

import re
from collections.abc import Collection, Mapping, Sized
from typing import Any

from pydantic import Field, StrictBool, StrictStr

from peerfield.expressions import syntax
from peerfield.expressions.parser import lower, parse_syntax
from peerfield.expressions.tree import Node
from peerfield.model.schema import (
    Formula,
    ModelTable,
    StratifiedTable,
    TomlTable,
    transition_table,
)
from peerfield.model.scope import at
from peerfield.model.strata.names import StratumNames
from peerfield.model.validation import validate, validate_table
from peerfield.support import limits
from peerfield.support.errors import DefinitionError, warn

_SHARES_ROUNDING = 1e-6  # Enough for thirds written with seven digits.


class FlowTable(TomlTable):
    states: list[StrictStr] | None = None
    matrix: list[list[Formula]]
    rate: Formula = 1.0
    reverse: StrictBool = False


class StrataTable(StratifiedTable):
    shares: list[Formula] | None = None
    flows: list[FlowTable] = Field(default_factory=list)


class StratifiedDefinition:
    """What the user wrote. A *listed* value is a list, with an entry for each stratum."""

    def __init__(self, definition: Mapping[str, Any]) -> None:
        self.strata = validate_table(StrataTable, definition["strata"], ("strata",))
        self.given = {key: value for key, value in definition.items() if key != "strata"}
        """The other keys, with their lists."""
        if isinstance(self.given.get("transitions"), list | tuple):
            self.given["transitions"] = list(map(transition_table, self.given["transitions"]))
        self._check_strata()
        self._warn_unless_shares_add_up()

        self.tables = {name: self._table(index) for index, name in enumerate(self.strata.names)}
        """By stratum: the model with that stratum's entry of each list."""
        self.table = self.tables[self.strata.names[0]]
        """Any one of them, for what they all share."""
        self._check_size()

        parameters = self.given.get("parameters", {})
        self.listed = {name for name, entry in parameters.items() if isinstance(entry, list)}
        """The listed parameters."""
        self.formulas = {
            name: tree_at(entry.value, "parameters", name)
            for name, entry in self.table.parameters.items()
            if isinstance(entry.value, str) and name not in self.listed
        }
        """The other parameters that are expressions."""
        transitions = [move.name for move in self.table.transitions if move.name]
        repeated = [*transitions, *self.table.observables, *self.listed]
        self.names = StratumNames(
            self.strata.names, list(self.table.states), repeated, self.formulas
        )

    def within(self, formula: float | str, stratum: str, *place: str | int) -> float | str:
        """The formula as a person of this stratum sees it."""
        return syntax.as_formula(self.names.within(tree_at(formula, *place), stratum))

    def overall(self, formula: float | str, *place: str | int) -> float | str:
        """The formula for all strata together."""
        tree = self.substituted(tree_at(formula, *place), self.names.repeated)
        return syntax.as_formula(self.names.overall(tree))

    def substituted(self, tree: Node, names: Collection[str]) -> Node:
        """With these named expressions in place of their names."""
        formulas = {
            syntax.name(name): self.formulas[name] for name in names if name in self.formulas
        }
        for _ in formulas:  # A circle among them is refused when the model is built.
            deeper = syntax.substitute(tree, formulas.get)
            if deeper is tree:
                break
            tree = deeper
        return tree

    def _check_strata(self) -> None:
        strata = self.strata
        if strata.shares is not None:
            self._check_length(strata.shares, "strata", "shares")
        if strata.contacts is not None:
            self._check_matrix(strata.contacts, "contacts")
        for flow in strata.flows:
            self._check_matrix(flow.matrix, "flows")
        are_distinct = len(set(strata.names)) == len(strata.names)
        are_words = all(re.fullmatch(r"\w+", name) for name in strata.names)
        if not (are_distinct and are_words):
            raise DefinitionError(
                ("strata", "names"), "these must differ, and have only letters, digits and _."
            )
        if "stratified" in self.given:
            raise DefinitionError(
                ("strata",), "this model has strata already. Give all in one list."
            )

    def _warn_unless_shares_add_up(self) -> None:
        shares = [lower(tree_at(share, "strata", "shares")) for share in self.strata.shares or ()]
        if not shares or any(share.op != "number" for share in shares):
            return
        total = sum(share.value for share in shares)
        if abs(total - 1) > _SHARES_ROUNDING:
            warn(f"The strata's shares add up to {total:g}, not 1, which scales the population.")

    def _check_matrix(self, rows: Collection[Sized], key: str) -> None:
        self._check_length(rows, "strata", key)
        for row in rows:
            self._check_length(row, "strata", key)

    def _check_length(self, values: Sized, *place: str | int) -> None:
        count = len(self.strata.names)
        if len(values) != count:
            problem = f"this needs one entry for each of the {count} strata, in every row."
            raise DefinitionError(place, problem)

    def _check_size(self) -> None:
        states = len(self.strata.names) * len(self.table.states)
        transitions = len(self.strata.names) * len(self.table.transitions)
        too_many = states > limits.STATES or transitions > limits.TRANSITIONS
        if too_many or not self.table.moves_by_transitions():
            raise DefinitionError(
                ("strata",),
                f"strata need transitions, and may give at most {limits.STATES} states and "
                f"{limits.TRANSITIONS:,} transitions.",
            )

    def _table(self, index: int) -> ModelTable:
        """The model with this stratum's entry of each list, checked in the user's own terms."""

        def pick(value: object, *place: str | int) -> object:
            if not isinstance(value, list):
                return value
            self._check_length(value, *place)
            return value[index]

        own = dict(self.given)
        for key in ("states", "parameters"):
            if isinstance(own.get(key), Mapping):
                own[key] = {name: pick(value, key, name) for name, value in own[key].items()}
        if isinstance(own.get("transitions"), list):
            own["transitions"] = list(own["transitions"])
            for number, move in enumerate(self.given["transitions"]):
                if isinstance(move, Mapping):
                    listable = [key for key in ("rate", "after") if key in move]
                    picked = {key: pick(move[key], "transitions", number, key) for key in listable}
                    own["transitions"][number] = {**move, **picked}
        return validate(own)


def has_listed_rate(transition: object) -> bool:
    return isinstance(transition, Mapping) and isinstance(transition.get("rate"), list)


def tree_at(formula: float | str, *place: str | int) -> Node:
    """Its syntax tree, or an error that names this place."""
    with at(*place):
        return parse_syntax(formula)

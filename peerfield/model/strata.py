"""Repeating a model over age groups or regions: `[strata]` is written out as plain states."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from pydantic import Field, StrictBool, StrictStr

from peerfield.expressions import syntax
from peerfield.expressions.kinds import power_of
from peerfield.expressions.parser import lower, parse_syntax
from peerfield.expressions.tree import ZERO, Node, as_node
from peerfield.model.schema import (
    Formula,
    ModelTable,
    StratifiedTable,
    Table,
    transition_table,
    validate,
    validate_table,
)
from peerfield.model.scope import at
from peerfield.model.stratum_names import StratumNames
from peerfield.support import limits
from peerfield.support.errors import DefinitionError, Place, describe, listing, unknown, warn


class FlowTable(Table):
    states: list[StrictStr] | None = None
    matrix: list[list[Formula]]
    rate: Formula = 1.0
    reverse: StrictBool = False


class StrataTable(StratifiedTable):
    shares: list[Formula] | None = None
    flows: list[FlowTable] = Field(default_factory=list)


def write_out(definition: Mapping[str, Any]) -> dict[str, Any]:
    """The same model with a state, a transition and an observable for each stratum."""
    return _Expansion(definition).definition()


class _Expansion:
    def __init__(self, definition: Mapping[str, Any]) -> None:
        self.strata = validate_table(StrataTable, definition["strata"], ("strata",))
        self.given = {key: value for key, value in definition.items() if key != "strata"}
        if isinstance(self.given.get("transitions"), list | tuple):
            self.given["transitions"] = list(map(transition_table, self.given["transitions"]))
        self._check_strata()
        self.tables = {name: self._table(index) for index, name in enumerate(self.strata.names)}
        self.table = self.tables[self.strata.names[0]]
        self._check_size()
        self.listed = {
            name
            for name, entry in self.given.get("parameters", {}).items()
            if isinstance(entry, list)
        }
        self.formulas = {
            name: _tree(entry.value, "parameters", name)
            for name, entry in self.table.parameters.items()
            if isinstance(entry.value, str) and name not in self.listed
        }
        moves = [move.name for move in self.table.transitions if move.name]
        self.names = StratumNames(
            self.strata.names,
            list(self.table.states),
            [*moves, *self.table.observables, *self.listed],
            self.formulas,
        )
        self.doubtful: dict[str, None] = {}
        """The places where a listed parameter leaves two readings."""

    def _check_strata(self) -> None:
        strata = self.strata
        self._check_length(strata.shares, "strata", "shares")
        for key, rows in [
            ("contacts", strata.contacts),
            *(("flows", f.matrix) for f in strata.flows),
        ]:
            for values in (rows, *(rows or ())):
                self._check_length(values, "strata", key)
        if len(set(strata.names)) < len(strata.names) or not all(
            re.fullmatch(r"\w+", name) for name in strata.names
        ):
            raise DefinitionError(
                ("strata", "names"), "these must differ, and have only letters, digits and _."
            )
        if "stratified" in self.given:
            raise DefinitionError(
                ("strata",), "this model has strata already. Give all in one list."
            )
        shares = [lower(_tree(share, "strata", "shares")) for share in strata.shares or ()]
        if shares and all(share.op == "number" for share in shares):
            total = sum(share.value for share in shares)
            if abs(total - 1) > 1e-6:
                warn(
                    f"The strata's shares add up to {total:g}, not 1, which scales the population."
                )

    def _check_length(self, values: Any, *place: str | int) -> None:
        if values is not None and len(values) != len(self.strata.names):
            raise DefinitionError(
                place,
                f"this needs one entry for each of the {len(self.strata.names)} strata, "
                "in every row.",
            )

    def _check_size(self) -> None:
        count, table = len(self.strata.names), self.table
        if (
            count * len(table.states) > limits.STATES
            or count * len(table.transitions) > limits.TRANSITIONS
            or table.behaviour
        ):
            raise DefinitionError(
                ("strata",),
                f"strata need transitions, and may give at most {limits.STATES} states and "
                f"{limits.TRANSITIONS:,} transitions.",
            )

    def _table(self, index: int) -> ModelTable:
        """The model with this stratum's entry of each list, checked in the user's own terms."""

        def pick(value: Any, *place: str | int) -> Any:
            if not isinstance(value, list):
                return value
            self._check_length(value, *place)
            return value[index]

        own = dict(self.given)
        for key in ("states", "parameters"):
            if isinstance(own.get(key), Mapping):
                own[key] = {name: pick(value, key, name) for name, value in own[key].items()}
        if isinstance(own.get("transitions"), list):
            own["transitions"] = [
                {**move, "rate": pick(move["rate"], "transitions", number, "rate")}
                if _has_listed_rate(move)
                else move
                for number, move in enumerate(own["transitions"])
            ]
        return validate(own)

    def within(self, formula: float | str, stratum: str, *place: str | int) -> float | str:
        return syntax.as_formula(self.names.within(_tree(formula, *place), stratum))

    def overall(self, formula: float | str, *place: str | int) -> float | str:
        tree = self._written_out(_tree(formula, *place), self.names.repeated)
        return syntax.as_formula(self.names.overall(tree))

    def _written_out(self, tree: Node, names: Collection[str]) -> Node:
        """With these named expressions in place of their names."""
        formulas = {
            syntax.name(name): self.formulas[name] for name in names if name in self.formulas
        }
        for _ in formulas:  # A circle among them is refused when the model is built.
            tree, before = syntax.substitute(tree, formulas.get), tree
            if tree is before:
                break
        return tree

    def part_of(self, formula: float | str, stratum: str, *place: str | int) -> float | str:
        """The stratum's part of an initial size or an arrival rate: the one rule for `shares`.

        It is its share of what the formula gives for a whole population made like that stratum.
        """
        tree, shares = _tree(formula, *place), self.strata.shares
        share = as_node(1 / len(self.strata.names))
        if shares is not None:
            share = _tree(shares[self.strata.names.index(stratum)], "strata", "shares")
        full = self._written_out(tree, self.formulas)
        sizes = {*self.table.states, "total"}
        with at(*place):
            power = power_of(lower(full), sizes)
        own = power == 1 or tree is ZERO
        if not own and syntax.names_in(full) & self.listed:
            own = self._lists_give_own_numbers(full, sizes, place)
        if not own and power != 0:
            whole = {node: syntax.binary("/", node, share) for node in map(syntax.name, sizes)}
            tree = syntax.substitute(full, whole.get)
        part = tree if own else syntax.binary("*", tree, share)
        return syntax.as_formula(self.names.within(part, stratum))

    def _lists_give_own_numbers(self, tree: Node, sizes: set[str], place: Place) -> bool:
        """Whether a formula with a listed parameter is each stratum's own, and so is not split."""
        named = {name for name in syntax.names_in(tree) if name.partition(".")[0] in sizes}
        nobody = dict.fromkeys(map(syntax.name, named), ZERO)
        if named and lower(syntax.substitute(tree, nobody.get)) is ZERO:
            return True  # It comes from people, as births do, and so has their scale.
        own = self.strata.shares is None  # Then only the lists say how large the strata are.
        if named or own != self._is_all_lists(tree, place):
            self.doubtful[describe(place)] = None
        return own

    def _is_all_lists(self, tree: Node, place: Place) -> bool:
        """Whether the formula, and for an initial size the others too, names nothing but lists."""
        trees = [tree]
        if place[0] == "states":
            trees = [
                self._written_out(_tree(size, "states", name), self.formulas)
                for name, size in self.table.states.items()
                if size != 0 and not isinstance(self.given["states"][name], list)
            ]
        return all(names and names <= self.listed for names in map(syntax.names_in, trees))

    def definition(self) -> dict[str, Any]:
        table, names = self.table, self.strata.names
        constraints = [
            str(self.within(text, stratum, "constraints", index))
            for index, text in enumerate(table.constraints)
            for stratum in names
        ]
        written_out = {
            "states": self._states(),
            "parameters": self._parameters(),
            "transitions": self._transitions() + self._flows(),
            "observables": self._observables(),
            "constraints": list(dict.fromkeys(constraints)),
            "noise": {
                f"{name}.{stratum}": self.within(formula, stratum, "noise", name)
                for name, formula in table.noise.items()
                for stratum in names
            },
            "levers": {name: self._lever(name) for name in table.levers},
            "stratified": {"names": names, "contacts": self._contacts()},
        }
        if table.policy:
            policy = table.policy.model_dump(exclude_defaults=True).items()
            written_out["policy"] = {key: self.overall(text, "policy", key) for key, text in policy}
        if self.doubtful:
            self._warn_of_two_readings()
        return self.given | written_out

    def _warn_of_two_readings(self) -> None:
        if self.strata.shares:
            reading = "split by `shares`. For each stratum's own number, write it as a list itself."
        else:
            reading = "taken as each stratum's own number. To split it, give the strata `shares`."
        warn(f"What uses a listed parameter ({listing(self.doubtful)}) is {reading}")

    def _states(self) -> dict[str, float | str]:
        states = {}
        for name, given in self.given["states"].items():
            size_in = self.within if isinstance(given, list) else self.part_of
            for stratum, table in self.tables.items():
                states[f"{name}.{stratum}"] = size_in(table.states[name], stratum, "states", name)
        return states

    def _parameters(self) -> dict[str, Any]:
        parameters: dict[str, Any] = {}
        for name in self.table.parameters:
            if name not in self.names.repeated:
                parameters[name] = self.given["parameters"][name]
                continue
            for stratum, table in self.tables.items():
                entry = table.parameters[name].model_dump(exclude_defaults=True)
                if isinstance(entry.get("value"), str):
                    entry["value"] = self.within(entry["value"], stratum, "parameters", name)
                parameters[f"{name}.{stratum}"] = entry
        for stratum in self.tables:
            sizes = (syntax.name(f"{name}.{stratum}") for name in self.table.states)
            parameters[f"total.{stratum}"] = syntax.as_formula(syntax.sum_of(sizes))
        return parameters

    def _transitions(self) -> list[dict[str, Any]]:
        transitions = []
        for index, given in enumerate(self.given.get("transitions", ())):
            for stratum, table in self.tables.items():
                move, place = table.transitions[index], ("transitions", index)
                ends = {"name": move.name, "from": move.source, "to": move.target}
                entry: dict[str, Any] = {k: f"{end}.{stratum}" for k, end in ends.items() if end}
                of_the_whole = move.source is None and not _has_listed_rate(given)
                rate_in = self.part_of if of_the_whole else self.within
                entry["rate"] = rate_in(move.rate, stratum, *place, "rate")
                if move.noise is not None:
                    entry["noise"] = self.within(move.noise, stratum, *place, "noise")
                transitions.append(entry)
        return transitions

    def _flows(self) -> list[dict[str, Any]]:
        transitions, names = [], self.strata.names
        for flow in self.strata.flows:
            for state in set(flow.states or ()) - set(self.table.states):
                raise DefinitionError(
                    ("strata", "flows"), unknown("state", state, self.table.states)
                )
            for row, first in zip(flow.matrix, names, strict=True):
                for weight, second in zip(row, names, strict=True):
                    source, target = (second, first) if flow.reverse else (first, second)
                    if weight == 0 or source == target:
                        continue
                    factors = (_tree(text, "strata", "flows") for text in (weight, flow.rate))
                    tree = self.names.within(syntax.binary("*", *factors), source, target)
                    rate = syntax.as_formula(tree)
                    transitions += [
                        {"from": f"{state}.{source}", "to": f"{state}.{target}", "rate": rate}
                        for state in flow.states or self.table.states
                    ]
        return transitions

    def _observables(self) -> dict[str, Any]:
        observables: dict[str, Any] = {}
        for name in self.table.states:
            sizes = (syntax.name(f"{name}.{stratum}") for stratum in self.tables)
            observables[name] = syntax.as_formula(syntax.sum_of(sizes))
        for_everyone = {
            name: self.overall(entry.value, "observables", name)
            for name, entry in self.table.observables.items()
        }
        # One that uses a listed parameter has a value in each stratum, but none for everyone.
        lacking = set(self.listed)
        for _ in for_everyone:
            lacking |= {
                n for n, text in for_everyone.items() if lacking & syntax.names_in(_tree(text))
            }
        for name, entry in self.table.observables.items():
            if name not in lacking:
                observables[name] = {"value": for_everyone[name], "kind": entry.kind}
            for stratum in self.tables:
                value = self.within(entry.value, stratum, "observables", name)
                observables[f"{name}.{stratum}"] = {"value": value, "kind": entry.kind}
        return observables

    def _lever(self, name: str) -> dict[str, Any]:
        lever = self.table.levers[name]
        entry = lever.model_dump(by_alias=True, exclude_defaults=True)
        for key in entry.keys() & {"cost", "success"}:
            entry[key] = self.overall(entry[key], "levers", name, key)
        for parameter in lever.set.keys() & self.names.repeated:
            formula = entry["set"].pop(parameter)
            for stratum in self.tables:
                entry["set"][f"{parameter}.{stratum}"] = self.within(
                    formula, stratum, "levers", name
                )
        return entry

    def _contacts(self) -> list[list[float | str]] | None:
        if self.strata.contacts is None:
            return None
        return [
            [self.within(entry, stratum, "strata", "contacts") for entry in row]
            for stratum, row in zip(self.strata.names, self.strata.contacts, strict=True)
        ]


def _has_listed_rate(move: Any) -> bool:
    return isinstance(move, Mapping) and isinstance(move.get("rate"), list)


def _tree(formula: float | str, *place: str | int) -> Node:
    with at(*place):
        return parse_syntax(formula)


def as_written(error: DefinitionError, definition: Mapping[str, Any]) -> DefinitionError:
    """The same mistake, at its place in the definition with strata."""
    place, names = list(error.place), definition["strata"]["names"]
    if place[:1] == ["stratified"]:
        place[0] = "strata"
    elif len(place) > 1 and place[0] == "transitions":
        place[1] = int(place[1]) // len(names)
        if int(place[1]) >= len(definition.get("transitions", ())):
            place = ["strata", "flows"]
    elif len(place) > 1 and isinstance(place[1], str) and place[1].rpartition(".")[2] in names:
        place[1] = place[1].rpartition(".")[0] or place[1]
    return DefinitionError(tuple(place), error.problem)

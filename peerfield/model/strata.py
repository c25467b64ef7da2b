"""Repeating a model over age groups or regions: `[strata]` is written out as plain states."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import Field, StrictBool, StrictStr

from peerfield.model.parser import NAME
from peerfield.model.schema import Formula, Table, validate, validate_table
from peerfield.support import limits
from peerfield.support.errors import DefinitionError, unknown

_CALL_OR_NAME = re.compile(
    rf"(?<![\w.])(?:(share|peers|contacts)\s*\(([^()]*)\)|(moved\s*\([^()]*\))|({NAME.pattern})(?![\w.]|\s*\())"
)


class FlowTable(Table):
    states: list[StrictStr] | None = None
    matrix: list[list[Formula]]
    rate: Formula = 1.0
    reverse: StrictBool = False


class StrataTable(Table):
    names: list[StrictStr] = Field(min_length=1, max_length=limits.STATES)
    shares: list[Formula] | None = None
    contacts: list[list[Formula]] | None = None
    flows: list[FlowTable] = Field(default_factory=list)


class _Expansion:
    def __init__(self, definition: Mapping[str, Any]) -> None:
        self.strata = validate_table(StrataTable, definition["strata"], ("strata",))
        self.names, self.given = (
            self.strata.names,
            {key: value for key, value in definition.items() if key != "strata"},
        )
        square = [
            ("contacts", self.strata.contacts),
            *(("flows", flow.matrix) for flow in self.strata.flows),
        ]
        for key, rows in [
            ("shares", self.strata.shares),
            *square,
            *((key, row) for key, matrix in square for row in matrix or ()),
        ]:
            self._check_length(rows, "strata", key)
        if len(set(self.names)) < len(self.names) or not all(
            re.fullmatch(r"\w+", name) for name in self.names
        ):
            raise DefinitionError(
                ("strata", "names"), "these must differ, and have only letters, digits and _."
            )
        # Checked once as a model of one stratum, so that mistakes in keys are named as the user
        # wrote them.
        firsts = {
            key: {name: self._pick(value, 0, key, name) for name, value in self.given[key].items()}
            for key in ("states", "parameters")
            if isinstance(self.given.get(key), Mapping)
        }
        self.table = validate({**self.given, **firsts})
        if (
            len(self.names)
            * max(
                len(self.table.states) / limits.STATES,
                len(self.table.transitions) / limits.TRANSITIONS,
            )
            > 1
            or self.table.behaviour
        ):
            raise DefinitionError(
                ("strata",),
                f"strata need transitions, and may give at most {limits.STATES} states and "
                f"{limits.TRANSITIONS:,} transitions.",
            )
        self.repeated = {
            *self.table.states,
            "total",
            *self.table.observables,
            *(t.name for t in self.table.transitions if t.name),
        }
        self.repeated |= {
            name
            for name, value in self.given.get("parameters", {}).items()
            if isinstance(value, list)
        }
        for _ in self.table.parameters:
            found = {
                name
                for name, entry in self.table.parameters.items()
                if isinstance(entry.value, str) and self.repeated & set(NAME.findall(entry.value))
            }
            if found <= self.repeated:
                break
            self.repeated |= found

    def _check_length(self, values: Any, *place: str) -> None:
        if values is not None and len(values) != len(self.names):
            raise DefinitionError(
                place,
                f"this needs one entry for each of the {len(self.names)} strata, in every row.",
            )

    def _pick(self, value: Any, index: int, *place: str) -> Any:
        if not isinstance(value, list):
            return value
        self._check_length(value, *place)
        return value[index]

    def copies(self, states: str, strata: list[str]) -> str:
        names = [name.strip() for name in states.split(",")]
        return ", ".join(
            copy
            for name in names
            for copy in ([f"{name}.{s}" for s in strata] if name in self.table.states else [name])
        )

    def within(self, formula: Any, stratum: str) -> Any:
        """The formula as a person of this stratum sees it."""

        def replace(match: re.Match[str]) -> str:
            function, states, moved, name = match.groups()
            if name or moved:
                return NAME.sub(
                    lambda word: f"{word[0]}.{stratum}" if word[0] in self.repeated else word[0],
                    match[0],
                )
            if function == "share":
                return self._share(states, stratum)
            if function == "contacts" or self.strata.contacts is None or "=" in states:
                return f"{function}({self.copies(states, self.names)})"
            weights = zip(self.strata.contacts[self.names.index(stratum)], self.names, strict=True)
            return (
                "("
                + (
                    " + ".join(
                        f"({weight}) * {self._share(states, other)}"
                        for weight, other in weights
                        if weight != 0
                    )
                    or "0"
                )
                + ")"
            )

        return _CALL_OR_NAME.sub(replace, formula) if isinstance(formula, str) else formula

    def _share(self, states: str, stratum: str) -> str:
        return (
            f"(({self.copies(states, [stratum]).replace(',', ' +')}) / max(total.{stratum}, "
            "1e-300))"
        )

    def overall(self, formula: Any) -> Any:
        """The formula for everyone together, where a state's bare name is the observable of
        its sum.
        """

        def replace(match: re.Match[str]) -> str:
            if match[3]:
                return (
                    "(" + " + ".join(self.within(match[0], stratum) for stratum in self.names) + ")"
                )
            return f"{match[1]}({self.copies(match[2], self.names)})" if match[1] else match[0]

        return _CALL_OR_NAME.sub(replace, formula) if isinstance(formula, str) else formula

    def definition(self) -> dict[str, Any]:
        table, given, numbered = self.table, self.given, list(enumerate(self.names))
        states: dict[str, Any] = {}
        parameters: dict[str, Any] = {}
        for name, size in given["states"].items():
            for index, stratum in numbered:
                own, share = (
                    self.within(self._pick(size, index), stratum),
                    self.strata.shares[index] if self.strata.shares else 1 / len(self.names),
                )
                states[f"{name}.{stratum}"] = (
                    own
                    if isinstance(size, list) or self.repeated & set(NAME.findall(str(size)))
                    else f"({own}) * ({share})"
                )
        for name, value in given.get("parameters", {}).items():
            parameters |= (
                {f"{name}.{s}": self.within(self._pick(value, i), s) for i, s in numbered}
                if name in self.repeated
                else {name: value}
            )
        parameters |= {
            f"total.{s}": " + ".join(f"{name}.{s}" for name in table.states) for s in self.names
        }
        transitions = []
        for move in table.transitions:
            for stratum in self.names:
                ends = {
                    key: name and f"{name}.{stratum}"
                    for key, name in (
                        ("name", move.name),
                        ("from", move.source),
                        ("to", move.target),
                    )
                }
                # People who arrive at a rate of the whole are shared out like the initial sizes.
                whole = move.source is None and not self.repeated & set(
                    NAME.findall(str(move.rate))
                )
                share = (
                    self.strata.shares[self.names.index(stratum)]
                    if self.strata.shares
                    else 1 / len(self.names)
                )
                noise = {} if move.noise is None else {"noise": self.within(move.noise, stratum)}
                transitions.append(
                    {
                        **ends,
                        **noise,
                        "rate": f"({move.rate}) * ({share})"
                        if whole
                        else self.within(move.rate, stratum),
                    }
                )
        observables = {name: " + ".join(f"{name}.{s}" for s in self.names) for name in table.states}
        for name, formula in table.observables.items():
            if not (
                self.repeated & set(table.parameters) | set(table.observables) - set(observables)
            ) & set(NAME.findall(str(formula))):
                observables[name] = self.overall(formula)
            observables |= {f"{name}.{s}": self.within(formula, s) for s in self.names}
        written_out = {
            "states": states,
            "parameters": parameters,
            "transitions": transitions + self._flows(),
            "observables": observables,
            "constraints": list(
                dict.fromkeys(
                    self.within(text, s) for text in table.constraints for s in self.names
                )
            ),
            "noise": {
                f"{name}.{s}": self.within(formula, s)
                for name, formula in table.noise.items()
                for s in self.names
            },
        }
        return (
            given
            | written_out
            | (
                {"policy": {key: self.overall(value) for key, value in given["policy"].items()}}
                if table.policy
                else {}
            )
        )

    def _flows(self) -> list[dict[str, str]]:
        transitions = []
        for flow in self.strata.flows:
            for state in set(flow.states or ()) - set(self.table.states):
                raise DefinitionError(
                    ("strata", "flows"), unknown("state", state, self.table.states)
                )
            for row, first in zip(flow.matrix, self.names, strict=True):
                for weight, second in zip(row, self.names, strict=True):
                    source, target = (second, first) if flow.reverse else (first, second)
                    rate = self.within(re.sub(r"\.target\b", f".{target}", str(flow.rate)), source)
                    if weight != 0 and source != target:
                        transitions += [
                            {
                                "from": f"{s}.{source}",
                                "to": f"{s}.{target}",
                                "rate": f"({weight}) * ({rate})",
                            }
                            for s in flow.states or self.table.states
                        ]
        return transitions


def write_out(definition: Mapping[str, Any]) -> dict[str, Any]:
    return _Expansion(definition).definition()


def as_written(error: DefinitionError, definition: Mapping[str, Any]) -> DefinitionError:
    """The same mistake, at its place in the definition with strata."""
    place = list(error.place)
    if len(place) > 1 and place[0] == "transitions":
        place[1] = int(place[1]) // len(definition["strata"]["names"])
        place = (
            place if int(place[1]) < len(definition.get("transitions", ())) else ["strata", "flows"]
        )
    elif (
        len(place) > 1
        and isinstance(place[1], str)
        and place[0] in ("states", "parameters", "observables")
    ):
        place[1] = place[1].rpartition(".")[0] or place[1]
    return DefinitionError(tuple(place), error.problem)

"""Writing out a definition with `[strata]`, section by section."""

from collections.abc import Iterable, Mapping
from typing import Any

from peerfield.expressions import syntax
from peerfield.model.formulas import names_used
from peerfield.model.prior import names_a_distribution, split_distribution
from peerfield.model.schema import TransitionTable
from peerfield.model.scope import at
from peerfield.model.strata.reading import (
    FlowTable,
    StratifiedDefinition,
    has_listed_rate,
    tree_at,
)
from peerfield.model.strata.shares import Shares
from peerfield.model.waits import WAIT_FAMILIES
from peerfield.support.errors import DefinitionError, PeerfieldError, Place, unknown


def write_out(definition: Mapping[str, Any]) -> dict[str, Any]:
    """The same model with a state, a transition and an observable for each stratum."""
    source = StratifiedDefinition(definition)
    _check_nothing_listed_is_for_all(source)
    shares = Shares(source)
    constraints = _constraints(source)
    written_out = {
        "states": _states(source, shares),
        "parameters": _parameters(source),
        "transitions": _transitions(source, shares),
        "observables": _observables(source),
        "constraints": constraints,
        "noise": _noise(source),
        "levers": {name: _lever(source, name) for name in source.table.levers},
        "stratified": {"names": source.strata.names, "contacts": _contacts(source)},
    }
    if source.table.ties:
        written_out["ties"] = [_tie_rule(source, index) for index in range(len(source.table.ties))]
    if source.table.policy:
        policy = source.table.policy.model_dump(exclude_defaults=True)
        for key in [key for key in policy if key not in ("observe", "survey")]:  # The formulas.
            policy[key] = source.overall(policy[key], "policy", key)
        written_out["policy"] = policy
    shares.warn_of_two_readings()
    return source.given | written_out


def as_written(error: DefinitionError, definition: Mapping[str, Any]) -> DefinitionError:
    """A mistake in the model written out, at its place in the definition with strata."""
    return DefinitionError(_place_as_written(error.place, definition), error.problem)


def _place_as_written(place: Place, definition: Mapping[str, Any]) -> Place:
    strata = definition["strata"]["names"]
    match place:
        case ("stratified", *rest):
            return ("strata", *rest)
        case ("transitions", index, *rest):
            written = int(index) // len(strata)
            if written >= len(definition.get("transitions", ())):
                return ("strata", "flows")
            return ("transitions", written, *rest)
        case (section, str(name), *rest):
            stem, _, stratum = name.rpartition(".")
            if stem and stratum in strata:
                return (section, stem, *rest)
    return tuple(place)


def _check_nothing_listed_is_for_all(source: StratifiedDefinition) -> None:
    """Attributes, scores and ties belong to no one stratum."""
    table = source.table
    formulas: dict[Place, float | str] = {
        ("attributes", name): one for name, one in table.attributes.items()
    }
    formulas |= {("seeding", name): score for name, score in table.seeding.items()}
    formulas |= {("ties", index, "rate"): rule.rate for index, rule in enumerate(table.ties)}
    for place, formula in formulas.items():
        with at(*place):
            if listed := source.listed & names_used(str(formula)):
                raise PeerfieldError(
                    f"this is the same in all strata, but {min(listed)} is a list. Give one value."
                )


def _sum_of(names: Iterable[str]) -> float | str:
    return syntax.as_formula(syntax.sum_of(map(syntax.name, names)))


def _constraints(source: StratifiedDefinition) -> list[str]:
    constraints = [
        str(source.within(text, stratum, "constraints", index))
        for index, text in enumerate(source.table.constraints)
        for stratum in source.strata.names
    ]
    return list(dict.fromkeys(constraints))


def _states(source: StratifiedDefinition, shares: Shares) -> dict[str, float | str]:
    states = {}
    for name, given in source.given["states"].items():
        size_in = source.within if isinstance(given, list) else shares.part_of
        for stratum, table in source.tables.items():
            states[f"{name}.{stratum}"] = size_in(table.states[name], stratum, "states", name)
    return states


def _parameters(source: StratifiedDefinition) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for name in source.table.parameters:
        if name not in source.names.repeated:
            parameters[name] = source.given["parameters"][name]
            continue
        for stratum, table in source.tables.items():
            entry = table.parameters[name].model_dump(exclude_defaults=True)
            if isinstance(entry.get("value"), str):
                entry["value"] = source.within(entry["value"], stratum, "parameters", name)
            parameters[f"{name}.{stratum}"] = entry
    for stratum in source.strata.names:
        states = [f"{state}.{stratum}" for state in source.table.states]
        parameters[f"total.{stratum}"] = _sum_of(states)
    return parameters


def _transitions(source: StratifiedDefinition, shares: Shares) -> list[dict[str, Any]]:
    """Each transition in every stratum, and then the flows between strata."""
    transitions = []
    for index, given in enumerate(source.given.get("transitions", ())):
        place = ("transitions", index)
        for stratum, table in source.tables.items():
            move = table.transitions[index]
            entry: dict[str, Any] = _names_within(move, stratum)
            is_of_the_whole = move.source is None and not has_listed_rate(given)
            rate_in = shares.part_of if is_of_the_whole else source.within
            if move.rate is not None:
                entry["rate"] = rate_in(move.rate, stratum, *place, "rate")
            if move.after is not None:
                entry["after"] = _after_within(source, move.after, stratum, *place, "after")
            if move.noise is not None:
                entry["noise"] = source.within(move.noise, stratum, *place, "noise")
            transitions.append(entry)
    for flow in source.strata.flows:
        transitions += _flow(source, flow)
    return transitions


def _after_within(
    source: StratifiedDefinition, after: float | str, stratum: str, *place: str | int
) -> float | str:
    if not (isinstance(after, str) and names_a_distribution(after)):
        return source.within(after, stratum, *place)
    with at(*place):
        family, arguments = split_distribution(after, WAIT_FAMILIES)
    own = [str(source.within(text, stratum, *place)) for text in arguments.values()]
    return f"{family}({', '.join(own)})"


def _tie_rule(source: StratifiedDefinition, index: int) -> dict[str, Any]:
    rule = source.table.ties[index]
    rate = source.overall(rule.rate, "ties", index, "rate")
    return rule.model_dump(exclude_defaults=True) | {"rate": rate}


def _names_within(move: TransitionTable, stratum: str) -> dict[str, str]:
    names = {"name": move.name, "from": move.source, "to": move.target}
    return {key: f"{name}.{stratum}" for key, name in names.items() if name}


def _flow(source: StratifiedDefinition, flow: FlowTable) -> list[dict[str, Any]]:
    place = ("strata", "flows")
    states = flow.states or list(source.table.states)
    if missing := [state for state in states if state not in source.table.states]:
        raise DefinitionError(place, unknown("state", missing[0], source.table.states))
    transitions = []
    for row, of_row in zip(flow.matrix, source.strata.names, strict=True):
        for weight, of_column in zip(row, source.strata.names, strict=True):
            if weight == 0 or of_row == of_column:
                continue
            origin = of_column if flow.reverse else of_row
            target = of_row if flow.reverse else of_column
            product = syntax.binary("*", tree_at(weight, *place), tree_at(flow.rate, *place))
            rate = syntax.as_formula(source.names.within(product, origin, target))
            transitions += [
                {"from": f"{state}.{origin}", "to": f"{state}.{target}", "rate": rate}
                for state in states
            ]
    return transitions


def _observables(source: StratifiedDefinition) -> dict[str, Any]:
    strata = source.strata.names
    observables: dict[str, Any] = {
        state: _sum_of(f"{state}.{stratum}" for stratum in strata) for state in source.table.states
    }
    overall = {
        name: source.overall(entry.value, "observables", name)
        for name, entry in source.table.observables.items()
    }
    # One that uses a listed parameter has a value in each stratum, but none for everyone.
    only_by_stratum = set(source.listed)
    for _ in overall:  # Enough passes for the longest chain of observables.
        for name, formula in overall.items():
            if only_by_stratum & syntax.names_in(tree_at(formula)):
                only_by_stratum.add(name)
    for name, entry in source.table.observables.items():
        if name not in only_by_stratum:
            observables[name] = {"value": overall[name], "kind": entry.kind}
        for stratum in strata:
            value = source.within(entry.value, stratum, "observables", name)
            observables[f"{name}.{stratum}"] = {"value": value, "kind": entry.kind}
    return observables


def _noise(source: StratifiedDefinition) -> dict[str, float | str]:
    return {
        f"{state}.{stratum}": source.within(formula, stratum, "noise", state)
        for state, formula in source.table.noise.items()
        for stratum in source.strata.names
    }


def _lever(source: StratifiedDefinition, name: str) -> dict[str, Any]:
    lever = source.table.levers[name]
    entry = lever.model_dump(by_alias=True, exclude_defaults=True)
    for key in ("cost", "success", "target"):
        if key in entry:
            entry[key] = source.overall(entry[key], "levers", name, key)
    for parameter in lever.set.keys() & source.names.repeated:
        formula = entry["set"].pop(parameter)
        for stratum in source.strata.names:
            entry["set"][f"{parameter}.{stratum}"] = source.within(formula, stratum, "levers", name)
    return entry


def _contacts(source: StratifiedDefinition) -> list[list[float | str]] | None:
    if source.strata.contacts is None:
        return None
    return [
        [source.within(entry, stratum, "strata", "contacts") for entry in row]
        for stratum, row in zip(source.strata.names, source.strata.contacts, strict=True)
    ]

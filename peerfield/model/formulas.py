"""Every formula in a model's definition, to search or to rewrite."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from peerfield.expressions import syntax
from peerfield.expressions.parser import parse_syntax
from peerfield.expressions.tree import Node
from peerfield.model.building import implied_parameters
from peerfield.model.prior import distribution_arguments, names_a_distribution
from peerfield.model.schema import ModelTable, to_definition

# The paths to formulas in a definition. A star stands for every key or index.
_PATHS = (
    "states.*",
    "parameters.*",
    "parameters.*.value",
    "transitions.*.rate",
    "transitions.*.after",
    "transitions.*.noise",
    "attributes.*",
    "seeding.*",
    "ties.*.rate",
    "observables.*",
    "observables.*.value",
    "noise.*",
    "stratified.contacts.*.*",
    "levers.*.cost",
    "levers.*.success",
    "levers.*.target",
    "levers.*.set.*",
    "policy.*",
    "behaviour.*",
    "behaviour.*.*.*",
)


class _Text(NamedTuple):
    """A text in a definition, and the table or list that holds it."""

    text: str
    holder: Any
    key: str | int


def _texts_at(holder: Any, path: list[str]) -> Iterator[_Text]:
    if not isinstance(holder, Mapping | list):
        return
    wanted, *deeper = path
    keys = list(holder) if isinstance(holder, Mapping) else range(len(holder))
    for key in keys:
        if wanted not in ("*", key):
            continue
        if deeper:
            yield from _texts_at(holder[key], deeper)
        elif isinstance(holder[key], str):
            yield _Text(holder[key], holder, key)


def rewrite_formulas(
    definition: Mapping[str, Any], replace: Callable[[Node], Node | None]
) -> dict[str, Any]:
    """A copy with each node of each formula swapped for what `replace` gives; None keeps it."""
    changed = copy.deepcopy(dict(definition))
    for path in _PATHS:
        for text, holder, key in _texts_at(changed, path.split(".")):
            if names_a_distribution(text):
                continue
            tree = parse_syntax(text)
            rewritten = syntax.substitute(tree, replace)
            if rewritten is not tree:
                holder[key] = syntax.as_formula(rewritten)
    return changed


def names_used(text: str) -> set[str]:
    """In an expression, or in the arguments of a distribution."""
    parts = distribution_arguments(text) if names_a_distribution(text) else [text]
    return {name for part in parts for name in syntax.names_in(parse_syntax(part))}


def unused_names(table: ModelTable) -> set[str]:
    """The parameters and series that no formula uses, even through others. Constraints aside."""
    definition = to_definition(table)
    mentioned: set[str] = set()
    for path in _PATHS:
        if not path.startswith("parameters"):
            for found in _texts_at(definition, path.split(".")):
                mentioned |= names_used(found.text)
    unused = set(table.parameters)
    while reached := mentioned & unused:
        unused -= reached
        for name in reached:
            value = table.parameters[name].value
            if isinstance(value, str):
                mentioned |= names_used(value)
    # Engines read a lever's constant setting, and an open model's inputs, by their names.
    return (unused - set(implied_parameters(table))) | (table.series.keys() - mentioned)

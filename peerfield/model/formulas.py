"""Every formula in a model's definition, to search or to rewrite."""

import copy
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from peerfield.expressions import syntax
from peerfield.expressions.parser import parse_syntax
from peerfield.expressions.tree import Node
from peerfield.model.building import implied_parameters
from peerfield.model.prior import names_a_distribution, split_distribution
from peerfield.model.schema import ModelTable, to_definition

# The paths to formulas in a definition. A star stands for every key or index.
_PATHS = (
    "states.*",
    "parameters.*",
    "parameters.*.value",
    "transitions.*.rate",
    "transitions.*.noise",
    "observables.*",
    "observables.*.value",
    "noise.*",
    "stratified.contacts.*.*",
    "levers.*.cost",
    "levers.*.success",
    "levers.*.set.*",
    "policy.*",
    "behaviour.*",
    "behaviour.*.*.*",
)


def _places(holder: Any, path: list[str]) -> Iterator[tuple[Any, Any]]:
    """Each container with the key at which it holds a text."""
    if not isinstance(holder, Mapping | list):
        return
    keys = list(holder) if isinstance(holder, Mapping) else range(len(holder))
    for key in keys:
        if path[0] not in ("*", key):
            continue
        if path[1:]:
            yield from _places(holder[key], path[1:])
        elif isinstance(holder[key], str):
            yield holder, key


def rewrite_formulas(
    definition: Mapping[str, Any], replace: Callable[[Node], Node | None]
) -> dict[str, Any]:
    """A copy with each node of each formula swapped for what `replace` gives; None keeps it."""
    changed = copy.deepcopy(dict(definition))
    for path in _PATHS:
        for holder, key in _places(changed, path.split(".")):
            if not names_a_distribution(holder[key]):
                tree = parse_syntax(holder[key])
                if (new := syntax.substitute(tree, replace)) is not tree:
                    holder[key] = syntax.as_formula(new)
    return changed


def _names_in(text: str) -> set[str]:
    parts = split_distribution(text)[1].values() if names_a_distribution(text) else [text]
    return {name for part in parts for name in syntax.names_in(parse_syntax(part))}


def unused_parameters(table: ModelTable) -> set[str]:
    """Those that no formula uses, even through others. Constraints do not count."""
    definition = to_definition(table)
    waiting: set[str] = set()
    for path in _PATHS:
        if not path.startswith("parameters"):
            for holder, key in _places(definition, path.split(".")):
                waiting |= _names_in(holder[key])
    unused = set(table.parameters)
    while reached := waiting & unused:
        unused -= reached
        formulas = [table.parameters[name].value for name in reached]
        waiting = {name for text in formulas if isinstance(text, str) for name in _names_in(text)}
    # Engines read a lever's constant setting, and an open model's inputs, by their names.
    return unused - set(implied_parameters(table))

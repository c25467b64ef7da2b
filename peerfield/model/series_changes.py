"""Giving a model's series other values."""

from collections.abc import Mapping
from typing import Any

from peerfield.expressions import syntax
from peerfield.expressions.parser import parse_syntax
from peerfield.model.scope import at
from peerfield.model.series_sources import as_entry, gives_a_series
from peerfield.support.errors import listing, warn


def with_series_set(definition: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """Each of these series gets another table, or else becomes a parameter with this value."""
    series = dict(definition["series"])
    parameters = dict(definition.get("parameters", {}))
    for name, value in wanted.items():
        if gives_a_series(value):
            entry = as_entry(value)
            if dropped := [key for key in series[name].get("read_with", ()) if key not in entry]:
                warn(
                    f"The series {name} was read with {listing(dropped)}, and its new values are "
                    "not. If they need the same, name their file in the model instead."
                )
            series[name] = {"between": series[name].get("between", "step"), **entry}
            continue
        before = series.pop(name)
        parameters[name] = value
        if not isinstance(value, str):
            continue
        with at("series", name):
            tree = parse_syntax(value)
        if name in syntax.names_in(tree):  # As in price = "0.9 * price".
            former = f"{name}_as_given"
            while former in series or former in parameters:
                former += "_"
            series[former] = before
            renamed = syntax.substitute(tree, {syntax.name(name): syntax.name(former)}.get)
            parameters[name] = syntax.as_formula(renamed)
    return {**definition, "series": series, "parameters": parameters}

"""Checking a definition against the schema, with one message in the user's own terms."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from peerfield.model.schema import ModelTable, TomlTable
from peerfield.support.errors import DefinitionError, Place, unknown

AnyTable = TypeVar("AnyTable", bound=TomlTable)

_EXPECTED = {
    "missing": "this key is missing. Add it.",
    "string_type": "expected text in quotes.",
    "list_type": "expected a list: [a, b] on one line, or tables under [[double brackets]].",
    "dict_type": "expected a table of name = value lines, under [single brackets].",
    "model_type": "expected a table of name = value lines.",
    "too_short": "this cannot be empty.",
}


def validate(definition: Mapping[str, Any]) -> ModelTable:
    return validate_table(ModelTable, definition)


def validate_table(kind: type[AnyTable], definition: object, within: Place = ()) -> AnyTable:
    """The table at the place `within`, or a `DefinitionError` for one of its mistakes."""
    try:
        return kind.model_validate(definition)
    except ValidationError as failure:
        errors = failure.errors()
    # A misspelt key is also a missing one, and the misspelling is the better message.
    misspelt = [error for error in errors if error["type"] == "extra_forbidden"]
    error = (misspelt or errors)[0]
    place: Place = (*within, *error["loc"])
    if misspelt:
        raise DefinitionError(place, unknown("key", place[-1], _keys_at(kind, error["loc"][:-1])))
    if error["type"] == "too_long":
        raise DefinitionError(place, f"the limit is {error['ctx']['max_length']:,} of these.")
    problem = _EXPECTED.get(error["type"], error["msg"].removeprefix("Value error, "))
    raise DefinitionError(place, problem)


def _keys_at(table: type[TomlTable], place: Place) -> list[str]:
    for key in place:
        if key in table.model_fields:
            table = _table_in(table.model_fields[str(key)].annotation) or table
    keys = [entry.alias or name for name, entry in table.model_fields.items()]
    if table is ModelTable:
        keys.append("strata")  # It is written out before validation.
    return keys


def _table_in(annotation: object) -> type[TomlTable] | None:
    """The first kind of table that a field's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, TomlTable):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)

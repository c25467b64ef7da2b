"""Which of a table's series measures which variable."""

from collections.abc import Collection, Mapping

from peerfield.data.tables.layout import plain_name
from peerfield.data.tables.table import Table
from peerfield.support.errors import PeerfieldError, unknown


def column_named(table: Table, name: str) -> str:
    known = {**table.aliases, **{variable: variable for variable in table.variables}}
    alike = (
        {known[name]}
        if name in known
        else {v for key, v in known.items() if key.casefold() == name.casefold()}
    )
    if len(alike) != 1:
        raise PeerfieldError(
            f"{table.source}: {unknown('series', name, [*table.variables, *table.aliases])}"
        )
    return alike.pop()


def matched_columns(
    table: Table, variables: Collection[str], observe: Mapping[str, str] | None
) -> dict[str, str]:
    """The series for each of these variables that has one: by `observe`, or else by its name."""
    if observe:
        return {
            name: column_named(table, column)
            for name, column in observe.items()
            if name in variables
        }
    known = {**table.aliases, **{variable: variable for variable in table.variables}}
    columns = {variable: known[variable] for variable in variables if variable in known}
    for variable in variables:
        alike = {
            v
            for key, v in known.items()
            if plain_name(key) == plain_name(variable) and v not in columns.values()
        }
        rivals = [
            other
            for other in variables
            if other not in columns and plain_name(other) == plain_name(variable)
        ]
        if len(alike) == 1 and rivals == [variable]:
            columns[variable] = alike.pop()
    return {variable: columns[variable] for variable in variables if variable in columns}

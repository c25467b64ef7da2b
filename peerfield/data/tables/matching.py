"""Which of a table's series measures which variable."""

from collections.abc import Collection, Mapping

from peerfield.data.grid.cells import plain_name
from peerfield.data.tables.table import Table
from peerfield.support.errors import PeerfieldError, unknown


def _series_by_name(table: Table) -> dict[str, str]:
    """Each series under its own name, and under any alias."""
    return table.aliases | {series: series for series in table.variables}


def column_named(table: Table, name: str) -> str:
    """The series with this name or alias, in another case if that leaves only one."""
    known = _series_by_name(table)
    if name in known:
        return known[name]
    alike = {series for key, series in known.items() if key.casefold() == name.casefold()}
    if len(alike) != 1:
        choices = [*table.variables, *table.aliases]
        raise PeerfieldError(f"{table.source}: {unknown('series', name, choices)}")
    return alike.pop()


def matched_columns(
    table: Table, variables: Collection[str], observe: Mapping[str, str] | None
) -> dict[str, str]:
    """The series for each of these variables that has one: by `observe`, or else by its name."""
    if observe:
        return {
            variable: column_named(table, column)
            for variable, column in observe.items()
            if variable in variables
        }
    known = _series_by_name(table)
    columns = {variable: known[variable] for variable in variables if variable in known}
    # Names that are only alike match if no other series, and no other variable, could be meant.
    for variable in variables:
        name = plain_name(variable)
        alike = {series for key, series in known.items() if plain_name(key) == name}
        free = alike.difference(columns.values())
        unmatched = [other for other in variables if other not in columns]
        rivals = [other for other in unmatched if plain_name(other) == name]
        if len(free) == 1 and rivals == [variable]:
            columns[variable] = free.pop()
    return {variable: columns[variable] for variable in variables if variable in columns}

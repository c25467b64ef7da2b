"""Reading a table for a model's `[series]`."""

import datetime
from collections.abc import Mapping
from typing import Any, cast

import pandas as pd

from peerfield.data.grid.cells import plain_name
from peerfield.data.grid.reading import TableLike
from peerfield.data.tables.matching import column_named, matched_columns
from peerfield.data.tables.table import Table, read_table
from peerfield.data.tables.timing import with_header_checked
from peerfield.model.calendar import FIRST_YEAR, counts_years, date_text
from peerfield.model.units import unit_name
from peerfield.support.errors import PeerfieldError, listing, shorten, warn

_AS_KEYS = 'In a series, such an option is a key: dates = "dmy", or where = { region = "north" }.'


def read_series(
    name: str, source: object, options: Mapping[str, Any], time_unit: str
) -> dict[str, Any]:
    """Its `times`, `values` and `notes`. The options are `column` and those of `read_table`."""
    reading = {key: value for key, value in options.items() if key != "column"}
    table = _table(name, source, reading)
    column = _column(table, name, options.get("column"))
    rows = table.rows[table.rows["variable"] == column]
    notes = list(table.notes)
    if len(table.variables) > 1:
        notes.append(f"Of {listing(table.variables)}, it is {column}.")
    if gaps := table.rows["time"].nunique() - rows["time"].nunique():
        notes.append(f"It has no value at {gaps} of the table's times.")

    times: list[float] | list[str] = rows["time"].tolist()
    if dates := _dates(table, rows, time_unit):
        times = list(map(date_text, dates))
    elif (unit := unit_name(time_unit)) and rows["date"].isna().any():
        doubts = with_header_checked(table, unit).warnings
        warn(*(f"The series {name}: {doubt}" for doubt in doubts))
        notes += doubts
    return {"times": times, "values": rows["value"].tolist(), "notes": notes}


def _table(name: str, source: object, options: Mapping[str, Any]) -> Table:
    if isinstance(source, Table):
        if options:
            raise PeerfieldError(
                f"this table has been read already. Give {listing(options)} to read_table."
            )
        return source
    if isinstance(source, pd.Series):  # Its index holds the times, even if that just counts.
        source = {source.index.name or "time": source.index, name: source.to_numpy()}
    try:
        return read_table(cast(TableLike, source), **options)
    except PeerfieldError as error:
        raise PeerfieldError(f"{error} {_AS_KEYS}" if " --" in str(error) else str(error)) from None


def _column(table: Table, name: str, column: str | None) -> str:
    if column is not None:
        return column_named(table, column)
    if matched := matched_columns(table, [name], None):
        return matched[name]
    if len(table.variables) == 1:
        only = table.variables[0]
        if plain_name(only) != "value":  # The column that was meant may not have read as numbers.
            warn(
                f"The series {name} is taken to be {shorten(only)}, the only numbers in its table. "
                "If that is meant, say so with `column`."
            )
        return only
    raise PeerfieldError(
        f"{table.source}: has several series ({listing(table.variables)}), and none is named "
        f"{name}. Say which with `column`."
    )


def _dates(table: Table, rows: pd.DataFrame, time_unit: str) -> list[datetime.datetime]:
    """Its times as dates, if they are of the calendar and the model counts in less than years."""
    if counts_years(time_unit):
        return []
    if rows["date"].notna().all():
        return [date.to_pydatetime() for date in pd.to_datetime(rows["date"])]
    years = rows["time"]
    are_years = years.between(FIRST_YEAR, datetime.MAXYEAR).all() and not (years % 1).any()
    if are_years and unit_name(table.time_name) == "year":
        return [datetime.datetime(int(year), 1, 1) for year in years]
    return []

"""From each way to give a series to its values, which the model then holds in place of a file."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, StrictBool, StrictStr

from peerfield.model import series_reader
from peerfield.model.calendar import counts_years, parse_date
from peerfield.model.schema import TomlTable
from peerfield.model.scope import at
from peerfield.model.validation import validate_table
from peerfield.support import limits
from peerfield.support.errors import DefinitionError, PeerfieldError, shorten

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".dta", ".sav", ".gz")
_SOURCES = ("file", "table", "times", "values")
_KEPT = ("between", "credit", "notes", "read_with")


class _Given(TomlTable):
    """The keys that a user may write. Those after `read_with` say how to read a table."""

    file: Any = None
    table: Any = None
    times: Any = None
    values: Any = None
    between: Literal["step", "linear"] = "step"
    credit: StrictStr = ""
    notes: list[StrictStr] = Field(default_factory=list)
    read_with: list[StrictStr] = Field(default_factory=list)
    column: StrictStr | None = None
    where: dict[StrictStr, Any] | None = None
    percent: StrictBool = False
    time: StrictStr | None = None
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy", "excel", "numbers"] | None = None
    weeks: Literal["iso", "cdc"] | None = None
    sheet: StrictStr | None = None
    encoding: StrictStr | None = None


def with_series_read(definition: dict[str, Any]) -> dict[str, Any]:
    """The definition, with `times` and `values` for each series. Validation checks the rest."""
    given = definition.get("series")
    if not isinstance(given, Mapping):
        return definition
    if len(given) > limits.SERIES:
        raise DefinitionError(("series",), f"the limit is {limits.SERIES} of these.")
    time_unit = str(definition.get("time_unit", ""))
    series = {}
    for name, entry in given.items():
        with at("series", str(name)):
            series[name] = _read(str(name), as_entry(entry), time_unit)
    return {**definition, "series": series}


def as_entry(given: object) -> dict[str, Any]:
    """A bare file or data frame as the keys that stand for it."""
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, str | os.PathLike):
        return {"file": given}
    if isinstance(given, list | tuple | Real) or given is None:
        raise PeerfieldError(
            'write a series as { file = "price.csv" }, or as { times = [0, 5], values = [3, 2] }. '
            "A number goes under [parameters], and so does a list with a series' name for each "
            "stratum."
        )
    return {"table": given}


def gives_a_series(value: object) -> bool:
    """Whether it is a file, a data frame or the keys of a series, and so no parameter's value."""
    if isinstance(value, str):
        return value.lower().endswith(_TABLE_SUFFIXES)
    if isinstance(value, Mapping):
        return not value.keys().isdisjoint(_SOURCES)
    return isinstance(value, os.PathLike) or type(value).__name__ in (
        "DataFrame",
        "Series",
        "Table",
    )


def relative_to(folder: Path, entry: object) -> object:
    """A model file's series, with its file looked for in this folder."""
    if isinstance(entry, str):
        return str(folder / entry)
    if isinstance(entry, dict) and isinstance(entry.get("file"), str):
        return {**entry, "file": str(folder / entry["file"])}
    return entry


def _read(name: str, entry: dict[str, Any], time_unit: str) -> dict[str, Any]:
    given = validate_table(_Given, entry, ("series", name))
    kept = {key: entry[key] for key in _KEPT if key in entry}
    options = {key: entry[key] for key in entry if key not in (*_SOURCES, *_KEPT)}
    table: object
    match [key for key in _SOURCES if entry.get(key) is not None]:
        case ["file"] if isinstance(given.file, str | os.PathLike):
            table = given.file
        case ["table"] if not isinstance(given.table, str | os.PathLike):
            table = given.table
        case ["times", "values"]:
            times = _as_list("times", given.times)
            values = _as_list("values", given.values)
            if len(times) != len(values):
                raise PeerfieldError(
                    f"it has {len(times)} times and {len(values)} values. Give one for each time."
                )
            if not options and _need_no_reading(times, time_unit):
                return {"times": times, "values": values, **kept}
            table = {"time": times, name: values}
        case _:
            raise PeerfieldError(
                "give the name of a `file`, or `times` and `values`, or from Python a data frame "
                "as `table`: just one of these."
            )
    found = series_reader.installed()(name, table, options, time_unit)
    return {**kept, **found, "notes": [*given.notes, *found["notes"]], "read_with": list(options)}


def _as_list(key: str, given: Any) -> list[Any]:
    if not isinstance(given, str | Mapping):
        try:
            return list(given)
        except TypeError:
            pass
    raise PeerfieldError(f"its `{key}` must be a list, not {shorten(repr(given))}.")


def _need_no_reading(times: list[Any], time_unit: str) -> bool:
    """Whether they are as a model holds them: numbers, or on a clock shorter than years, dates."""
    if all(isinstance(time, Real) for time in times):
        return True
    return not counts_years(time_unit) and all(
        isinstance(time, str) and parse_date(time) for time in times
    )

"""A table's series matched to a model's variables, in the model's time and units."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.tables.layout import plain_name
from peerfield.data.tables.readings import Series, read_units
from peerfield.data.tables.series import column_named, matched_columns
from peerfield.data.tables.table import Table
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import Model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, unknown


@dataclass(frozen=True, eq=False)
class Observations:
    """`values[time, variable]`, with NaN where nothing was observed."""

    times: Floats
    variables: tuple[str, ...]
    values: Floats
    as_shares: tuple[bool, ...]
    """For each variable, whether the data are shares of everyone rather than sizes."""
    sample_sizes: Floats
    notes: tuple[str, ...] = ()
    """Among others, how each column was read."""
    warnings: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    """For each variable: share, size or number."""

    @property
    def observed(self) -> Any:
        return ~np.isnan(self.values)

    def points(self, variable: str) -> tuple[Floats, Floats]:
        column = self.variables.index(variable)
        seen = self.observed[:, column]
        return self.times[seen], self.values[seen, column]

    def at(self, rows: Any) -> "Observations":
        return replace(
            self,
            times=self.times[rows],
            values=self.values[rows],
            sample_sizes=self.sample_sizes[rows],
        )

    def to_frame(self) -> pd.DataFrame:
        rows, columns = np.nonzero(self.observed)
        return pd.DataFrame(
            {
                "time": self.times[rows],
                "variable": np.array(self.variables)[columns],
                "value": self.values[rows, columns],
                "unit": np.array(self.units)[columns],
                "sample_size": self.sample_sizes[rows, columns],
            }
        )


def match(
    table: Table,
    kinds: Mapping[str, Kind],
    model: Model | None,
    *,
    observe: Mapping[str, str] | None = None,
    units: str | None = None,
    sample_size: float | str | None = None,
    total: float | None = None,
) -> Observations:
    """`observe` gives the column for each variable; without it, like names are matched.

    The table must be on the model's clock: see `timing.line_up`. With no model, `total` is
    the population at the start, if the sizes are known to count people.
    """
    if units not in (None, "shares", "sizes"):
        raise PeerfieldError(unknown("units", units, ["shares", "sizes"]))
    columns = _columns(table, kinds, observe)
    rows, used = table.rows.copy(), set(columns.values())
    if sample_size is None:
        sample_size = next((n for n in table.variables if plain_name(n) == "sample size"), None)
    if isinstance(sample_size, str):
        used.add(named := column_named(table, sample_size))
        sizes = rows[rows["variable"] == named].set_index("as_read")["value"]
        rows["sample_size"] = rows["as_read"].map(sizes)
    elif sample_size is not None:
        rows["sample_size"] = float(sample_size)
    rows = rows[rows["variable"].isin(columns.values())]
    if (rows["sample_size"] < 1).any() or np.isinf(rows["sample_size"]).any():
        raise PeerfieldError(f"{table.source}: a sample size must be at least 1, and finite.")
    values, samples = (
        rows.pivot(index="time", columns="variable", values=name)[list(columns.values())]
        for name in ("value", "sample_size")
    )
    series = [
        Series(name, kinds[name], column, column in table.percent, *pair)
        for (name, column), *pair in zip(
            columns.items(), values.to_numpy(float).T, samples.to_numpy(float).T, strict=True
        )
    ]
    total = float(model.process.own_sizes.sum()) if model else total
    readings = read_units(series, model, total, units, table.source)
    notes = [*table.notes, *(reading.note for reading in readings)]
    if unused := [name for name in table.variables if name not in used]:
        why = "--observe leaves them out" if observe else "the model has no such variable"
        notes.append(f"Not used, since {why}: {listing(unused)}.")
    return Observations(
        values.index.to_numpy(float),
        tuple(columns),
        np.column_stack([reading.values for reading in readings]),
        tuple(reading.unit == "share" for reading in readings),
        samples.to_numpy(float),
        tuple(notes),
        (*table.warnings, *(doubt for reading in readings for doubt in reading.doubts)),
        tuple(reading.unit for reading in readings),
    )


def _columns(
    table: Table, variables: Collection[str], observe: Mapping[str, str] | None
) -> dict[str, str]:
    for variable in observe or ():
        if variable not in variables:
            raise PeerfieldError(unknown("variable to observe", variable, variables))
    if columns := matched_columns(table, variables, observe):
        return columns
    several = (
        "several series are left, and none of them" if len(table.variables) > 1 else "no series"
    )
    raise PeerfieldError(
        f"{table.source}: {several} ({listing(table.variables)}) is named after a variable of "
        f"the model ({listing(variables)}). Say which is which with --observe VARIABLE=COLUMN, "
        "or pick with --where."
    )

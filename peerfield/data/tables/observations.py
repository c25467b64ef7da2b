"""A table's series matched to a model's variables, in the model's time and units."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from peerfield.data.grid.cells import plain_name
from peerfield.data.tables.matching import column_named, matched_columns
from peerfield.data.tables.table import Table
from peerfield.data.tables.units import Series, read_units
from peerfield.expressions.kinds import Kind
from peerfield.model.definition import Model
from peerfield.support.arrays import Flags, Floats, Integers
from peerfield.support.errors import PeerfieldError, listing, unknown


@dataclass(frozen=True, eq=False)
class Observations:
    """`values[time, variable]`, with NaN where nothing was observed.

    The times are in order. One with several surveys has a row for each.
    """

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
    def observed(self) -> Flags:
        """By time and variable, whether there is a value."""
        return ~np.isnan(self.values)

    def points(self, variable: str) -> tuple[Floats, Floats]:
        """The times at which a variable was observed, and its values."""
        column = self.variables.index(variable)
        seen = self.observed[:, column]
        return self.times[seen], self.values[seen, column]

    def at(self, rows: Flags | Integers | slice | np.bool_) -> "Observations":
        """Only these times."""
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
    size_column = sample_size_column(table, sample_size)
    rows = table.rows.copy()
    if size_column is not None:
        # By the times as read, since counts may since have moved to the ends of their periods.
        sizes = rows[rows["variable"] == size_column].set_index(["as_read", "repeat"])["value"]
        surveys = pd.MultiIndex.from_frame(rows[["as_read", "repeat"]])
        rows["sample_size"] = sizes.reindex(surveys).to_numpy()
    elif sample_size is not None:
        rows["sample_size"] = float(sample_size)
    rows = rows[rows["variable"].isin(columns.values())]
    if (rows["sample_size"] < 1).any() or np.isinf(rows["sample_size"]).any():
        raise PeerfieldError(f"{table.source}: a sample size must be at least 1, and finite.")

    by_time = _by_time(rows, "value", columns)
    values = by_time.to_numpy(float)
    sample_sizes = _by_time(rows, "sample_size", columns).to_numpy(float)
    series = [
        Series(
            variable=variable,
            kind=kinds[variable],
            column=column,
            percent=column in table.percent,
            values=values[:, index],
            sample_sizes=sample_sizes[:, index],
        )
        for index, (variable, column) in enumerate(columns.items())
    ]
    if model:
        total = float(model.process.own_sizes.sum())
    readings = read_units(series, model, total, units, table.source)

    notes = [*table.notes, *(reading.note for reading in readings)]
    used = {*columns.values(), size_column}
    if unused := [name for name in table.variables if name not in used]:
        why = "--observe leaves them out" if observe else "the model has no such variable"
        notes.append(f"Not used, since {why}: {listing(unused)}.")
    warnings = [warning for reading in readings for warning in reading.warnings]
    return Observations(
        times=by_time.index.get_level_values("time").to_numpy(float),
        variables=tuple(columns),
        values=np.column_stack([reading.values for reading in readings]),
        as_shares=tuple(reading.unit == "share" for reading in readings),
        sample_sizes=sample_sizes,
        notes=tuple(notes),
        warnings=(*table.warnings, *warnings),
        units=tuple(reading.unit for reading in readings),
    )


def sample_size_column(table: Table, sample_size: float | str | None) -> str | None:
    """The series that the user names; or if they give nothing, one that is called so."""
    if sample_size is None:
        return next((name for name in table.variables if plain_name(name) == "sample size"), None)
    return column_named(table, sample_size) if isinstance(sample_size, str) else None


def _by_time(rows: pd.DataFrame, field: str, columns: Mapping[str, str]) -> pd.DataFrame:
    """One field of the rows, by time and variable."""
    by_survey = rows.pivot(index=["time", "repeat"], columns="variable", values=field)
    return by_survey[list(columns.values())]


def _columns(
    table: Table, variables: Collection[str], observe: Mapping[str, str] | None
) -> dict[str, str]:
    for variable in observe or ():
        if variable not in variables:
            raise PeerfieldError(unknown("variable to observe", variable, variables))
    if columns := matched_columns(table, variables, observe):
        return columns
    which = "no series"
    if len(table.variables) > 1:
        which = "several series are left, and none of them"
    raise PeerfieldError(
        f"{table.source}: {which} ({listing(table.variables)}) is named after a variable of "
        f"the model ({listing(variables)}). Say which is which with --observe VARIABLE=COLUMN, "
        "or pick with --where."
    )

"""A table's series matched to a model's variables, in the model's time and units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from peerfield.data.layout import plain_name
from peerfield.data.table import Table
from peerfield.model.definition import Model
from peerfield.model.protocols import Floats, Scale
from peerfield.model.units import UNIT_DAYS, unit_name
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
                "unit": np.where(self.as_shares, "share", "size")[columns],
                "sample_size": self.sample_sizes[rows, columns],
            }
        )


def match(
    table: Table,
    scales: Mapping[str, Scale],
    model: Model | None,
    *,
    observe: Mapping[str, str] | None = None,
    units: str | None = None,
    sample_size: float | str | None = None,
) -> Observations:
    """`observe` gives the column for each variable; without it, like names are matched."""
    if units not in (None, "shares", "sizes"):
        raise PeerfieldError(unknown("units", units, ["shares", "sizes"]))
    notes = list(table.notes)
    rows = table.rows.assign(time=_model_times(table, model, notes))
    columns = _columns(table, scales, observe)
    if isinstance(sample_size, str):
        sizes = rows[rows["variable"] == _column(table, sample_size)].set_index("time")["value"]
        rows["sample_size"] = rows["time"].map(sizes)
    elif sample_size is not None:
        rows["sample_size"] = float(sample_size)
    elif named := [name for name in table.variables if plain_name(name) == "sample size"]:
        return match(table, scales, model, observe=observe, units=units, sample_size=named[0])
    elif observe is None and (
        unused := [name for name in table.variables if name not in columns.values()]
    ):
        notes.append(f"Not used, since the model has no such variable: {listing(unused)}.")
    rows = rows[rows["variable"].isin(columns.values())]
    if (rows["sample_size"] < 1).any() or np.isinf(rows["sample_size"]).any():
        raise PeerfieldError(f"{table.source}: a sample size must be at least 1, and finite.")
    values, samples = (
        rows.pivot(index="time", columns="variable", values=name)[list(columns.values())]
        for name in ("value", "sample_size")
    )
    observations = Observations(
        values.index.to_numpy(float),
        tuple(columns),
        values.to_numpy(float, copy=True),
        (),
        samples.to_numpy(float),
        tuple(notes),
    )
    return _in_units(observations, table, columns, scales, model, units)


def _column(table: Table, name: str) -> str:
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


def _columns(
    table: Table, scales: Mapping[str, Scale], observe: Mapping[str, str] | None
) -> dict[str, str]:
    for variable in observe or ():
        if variable not in scales:
            raise PeerfieldError(unknown("variable to observe", variable, scales))
    if observe:
        return {variable: _column(table, column) for variable, column in observe.items()}
    known = {**table.aliases, **{variable: variable for variable in table.variables}}
    columns = {variable: known[variable] for variable in scales if variable in known}
    for variable in scales:
        alike = {
            v
            for key, v in known.items()
            if plain_name(key) == plain_name(variable) and v not in columns.values()
        }
        rivals = [
            other
            for other in scales
            if other not in columns and plain_name(other) == plain_name(variable)
        ]
        if len(alike) == 1 and rivals == [variable]:
            columns[variable] = alike.pop()
    if not columns:
        several = (
            "several series are left, and none of them" if len(table.variables) > 1 else "no series"
        )
        raise PeerfieldError(
            f"{table.source}: {several} ({listing(table.variables)}) is named after a variable of "
            "the model "
            f"({listing(scales)}). Say which is which with --observe VARIABLE=COLUMN, or pick with "
            "--where."
        )
    return {variable: columns[variable] for variable in scales if variable in columns}


def _model_times(table: Table, model: Model | None, notes: list[str]) -> Any:
    """Dates count in years, unless the model has a shorter unit: then from the first date."""
    rows = table.rows
    unit = unit_name(model.time_unit) if model else None
    if model is None or unit in (None, "year") or rows["date"].isna().any():
        return rows["time"]
    dates = pd.to_datetime(rows["date"])
    notes.append(
        f"The first date, {dates.min():%Y-%m-%d}, is taken as {unit} {model.start:g} of the model."
    )
    days = (dates - dates.min()).dt.total_seconds() / 86400
    if unit in ("month", "quarter") and (
        dates.dt.day.nunique() == 1 or dates.dt.is_month_end.all()
    ):
        return model.start + (days / UNIT_DAYS["month"]).round() / (3 if unit == "quarter" else 1)
    return model.start + days / UNIT_DAYS[str(unit)]


def _in_units(
    data: Observations,
    table: Table,
    columns: Mapping[str, str],
    scales: Mapping[str, Scale],
    model: Model | None,
    units: str | None,
) -> Observations:
    """Decide for each variable whether its data are shares or sizes."""
    everyone = float(model.process.own_sizes.sum()) if model else math.nan
    model_in_shares = abs(everyone - 1) < 0.01
    sized = [index for index, variable in enumerate(data.variables) if scales[variable] == "size"]
    sizes = data.values[:, sized][data.observed[:, sized]]
    fractions = bool((sizes <= 1).all()) and (model_in_shares or bool((sizes % 1 != 0).any()))
    as_shares, notes = [], list(data.notes)
    for index, variable in enumerate(data.variables):
        values, scale = data.values[:, index], scales[variable]
        if scale == "size" and np.nanmin(values) < 0:
            notes.append(
                f"{variable} has negative values. If they stand for missing ones, empty "
                "those cells."
            )
        counted = (
            np.nanmax(values) > 1.5
            and not np.nansum(values % 1)
            and columns[variable] not in table.percent
        )
        wants_share = scale == "share" or (
            scale == "size" and (units == "shares" or (model_in_shares and not units))
        )
        if (
            wants_share
            and counted
            and not np.isnan(data.sample_sizes[data.observed[:, index], index]).any()
        ):
            values /= data.sample_sizes[:, index]
            notes.append(f"{variable} is read as counts out of the sample size.")
        elif (
            wants_share
            and np.nanmax(values) > 1.5
            and columns[variable] not in table.percent
            and units != "sizes"
        ):
            raise PeerfieldError(
                f"{table.source}: {columns[variable]} reaches {np.nanmax(values):g}, but "
                f"{variable} is a share in the "
                "model. Add --percent for percentages, or --sample-size N for counts out of N."
            )
        guessed = (
            scale == "size"
            and not units
            and model is not None
            and (fractions or columns[variable] in table.percent)
        )
        as_shares.append(wants_share or guessed)
        if guessed and not model_in_shares and columns[variable] not in table.percent:
            notes.append(
                f"{variable} is read as a share of everyone. If it is a size, add --units sizes."
            )
    return replace(data, as_shares=tuple(as_shares), notes=tuple(notes))

"""The one series of a table that the bundled models forecast, and whether it is a share."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from peerfield.data.tables.matching import matched_columns
from peerfield.data.tables.observations import Observations, match, sample_size_column
from peerfield.data.tables.table import Table
from peerfield.support.errors import PeerfieldError, listing, unknown

_ADOPTED = "adopted"


def lone_series(
    table: Table,
    observe: Mapping[str, str] | None,
    units: str | None,
    sample_size: float | str | None,
) -> Observations:
    """It keeps the name that it has in the table."""
    if units not in (None, "shares", "sizes"):
        raise PeerfieldError(unknown("units", units, ["shares", "sizes"]))
    size_column = sample_size_column(table, sample_size)
    name = _chosen(table, observe, size_column)
    read = partial(match, table, model=None, observe={name: name}, sample_size=sample_size)
    data = read({name: "other"}, units="sizes")
    values = data.values[:, 0]
    sizes = data.sample_sizes[:, 0]
    is_whole = name not in table.percent and not (values % 1).any()
    are_counts = is_whole and bool((values <= sizes).all())
    may_be_share = values.min() >= 0 and (values.max() <= 1 or are_counts)
    if units == "shares" or (units is None and may_be_share):
        data = read({name: "share"})
        _check_shares(data, table.source)
        advice = " If it can pass 1, add --units sizes." if units is None else ""
    else:
        advice = _about_a_number(data, name in table.percent, units)
    notes = [*table.notes, f"{name} is read as {_unit(data, name in table.percent)}.{advice}"]
    if unused := [other for other in table.variables if other not in (name, size_column)]:
        notes.append(f"Not used: {listing(unused)}. To forecast each series, add --by.")
    warnings = list(data.warnings)
    if not (data.as_shares[0] or np.isnan(sizes).all()):
        warnings.append(f"{name} is no share, so its sample sizes are not used.")
    return replace(data, notes=tuple(notes), warnings=tuple(warnings))


def _chosen(table: Table, observe: Mapping[str, str] | None, sample_sizes: str | None) -> str:
    if others := [name for name in observe or () if name != _ADOPTED]:
        raise PeerfieldError(
            f"with no --model there is no variable {listing(others)}. Pick a series with "
            f"--observe {_ADOPTED}=COLUMN."
        )
    names = [name for name in table.variables if name != sample_sizes]
    if len(names) == 1 and not observe:
        return names[0]
    if found := matched_columns(table, [_ADOPTED], observe):
        return found[_ADOPTED]
    raise PeerfieldError(
        f"{table.source}: holds {len(names)} series ({listing(names)}), and none is named "
        f"{_ADOPTED}. Pick one with --where or --observe {_ADOPTED}=COLUMN. If just one "
        "column tells them apart, --by forecasts each."
    )


def _check_shares(data: Observations, source: str) -> None:
    outside = np.flatnonzero((data.values[:, 0] < 0) | (data.values[:, 0] > 1))
    if outside.size:
        row = outside[0]
        raise PeerfieldError(
            f"{source}: {data.variables[0]} is {data.values[row, 0]:g} at {data.times[row]:g}, "
            "but a share lies from 0 to 1. Mend that value, or use --units sizes."
        )


def _unit(data: Observations, was_percent: bool) -> str:
    if data.as_shares[0]:
        return "a share, which stays from 0 to 1"
    return "a plain number" + (", divided by 100" if was_percent else "")


def _about_a_number(data: Observations, was_percent: bool, units: str | None) -> str:
    if units is None and not was_percent and may_be_percentages(data):
        return " If it holds percentages, add --percent."
    return ""


def may_be_percentages(data: Observations) -> bool:
    return not data.as_shares[0] and data.values.min() >= 0 and 1 < data.values.max() <= 100

"""The tables of many series in a result folder, as they were read, so that work can be repeated."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from peerfield.data.tables.groups import Groups, stacked
from peerfield.data.tables.table import Table
from peerfield.support.errors import PeerfieldError

_NUMBERS = dict.fromkeys(["time", "value", "sample_size", "days", "as_read"], float)


def series_to_store(
    groups: Mapping[str, Table | PeerfieldError], by: str
) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    """What run.json says of each series, and the rows of all. Neither names a folder."""
    tables = {label: table for label, table in groups.items() if isinstance(table, Table)}
    source = next(iter(tables.values())).source
    entries: list[dict[str, Any]] = []
    for label, table in groups.items():
        if isinstance(table, PeerfieldError):
            entries.append({"label": label, "error": _without_folder(str(table), source)})
            continue
        entry = {
            "label": label,
            "source": os.path.basename(table.source),
            "variables": table.variables,
            "aliases": table.aliases,
            "percent": sorted(table.percent),
            "time_name": table.time_name,
            "first_time": table.first_time,
            "cumulative": table.cumulative,
        }
        entries.append(entry)
    return entries, stacked({label: table.rows for label, table in tables.items()}, by)


def stored_series(entries: Sequence[Mapping[str, Any]], rows: pd.DataFrame) -> Groups:
    """From what `series_to_store` gave."""
    by = rows.columns[0]
    parts = dict(list(rows.astype(_NUMBERS).groupby(by)))
    groups: Groups = {}
    for entry in entries:
        label = entry["label"]
        if "error" in entry:
            groups[label] = PeerfieldError(entry["error"])
            continue
        own = parts[label].drop(columns=by).reset_index(drop=True)
        # In a CSV file, a name such as 007 has become a number.
        names = dict(zip(own["variable"].unique(), entry["variables"], strict=True))
        own["variable"] = own["variable"].map(names)
        own["date"] = (
            pd.to_datetime(own["date"], format="ISO8601") if own["date"].notna().all() else None
        )
        groups[label] = Table(
            own,
            entry["source"],
            aliases=entry["aliases"],
            percent=frozenset(entry["percent"]),
            time_name=entry["time_name"],
            first_time=entry["first_time"],
            cumulative=entry["cumulative"],
        )
    return groups


def column_without_folders(table: pd.DataFrame, column: str, *paths: object) -> pd.DataFrame:
    return table.assign(**{column: [_without_folder(text, *paths) for text in table[column]]})


def _without_folder(text: str, *paths: object) -> str:
    """With each of these paths, if it is absolute, cut to the file's name."""
    for path in paths:
        if isinstance(path, str) and os.path.isabs(path):
            text = text.replace(path, os.path.basename(path))
    return text

"""`load_results`: a result folder, back in Python."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from peerfield.core.result import Result
from peerfield.data.folder import read_record, read_tables, stored_network
from peerfield.model.definition import Model
from peerfield.support.files import PathLike


@dataclass(frozen=True, repr=False)
class SavedResults:
    """What a folder holds: `tables` by name, and trajectories as `results` by level."""

    record: dict[str, Any]
    """The content of run.json: command, seed, options, versions, and a fit's statistics."""
    model: Model | None
    network: Any
    """What to pass as `network` to run again."""
    tables: dict[str, pd.DataFrame]
    results: dict[str, Result]

    def __repr__(self) -> str:
        return f"<Saved results of {self.record['command']}: {', '.join(self.tables)}>"


def load_results(folder: PathLike) -> SavedResults:
    """Read any folder that `--out` or `save` wrote."""
    record = read_record(folder)
    model = Model(**record["model"]) if record["model"] else None
    tables, options = read_tables(Path(folder), record), record["options"]
    by_level = tables["trajectories"].groupby("level", sort=False) if "scales" in record else ()
    return SavedResults(
        record,
        model,
        stored_network(Path(folder), {"network": "mixed", **options}),
        tables,
        {str(level): _result(str(level), rows, record, model, tables) for level, rows in by_level},
    )


def _result(
    level: str, rows: pd.DataFrame, record: dict[str, Any], model: Model | None, tables: Any
) -> Result:
    times, names = rows["time"].unique(), list(rows["variable"].unique())
    values, shares = (
        dict(
            zip(
                names,
                np.moveaxis(rows[column].to_numpy(float).reshape(-1, len(times), len(names)), 2, 0),
                strict=True,
            )
        )
        for column in ("value", "share")
    )
    scales = {name: record["scales"].get(name, "size") for name in names}
    sized = [name for name in names if scales[name] == "size" and not np.isnan(shares[name]).all()]
    total = None
    if sized:
        total = sum(abs(values[n]) for n in sized) / np.maximum(
            sum(abs(shares[n]) for n in sized), 1e-300
        )
    random = record["options"].get("random") and (
        record["command"] == "run" or rows["replicate"].any()
    )
    return Result(
        level,
        times.astype(float),
        values,
        scales,
        total,
        model,
        {**record["options"], "seed": record["seed"], "random": bool(random)},
        tuple(record["notes"]),
        tables.get("switches"),
        model.time_unit if model else "time",
    )

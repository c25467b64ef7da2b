"""`load_results`: a result folder, back in Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from peerfield.core.result import Result
from peerfield.data.folder import read_record, read_tables, stored_network
from peerfield.data.networks.network import Network
from peerfield.model.definition import Model
from peerfield.report.contents import recorded_model
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.files import PathLike
from peerfield.support.workers import Workers

if TYPE_CHECKING:
    from peerfield.report.repeating import Repeated

_TINY = 1e-300  # Keeps the total at zero, and not 0 / 0, where nobody is left.


@dataclass(frozen=True, repr=False)
class SavedResults:
    """What a result folder holds.

    Attributes
    ----------
    record : dict
        The content of run.json: command, seed, options, versions, and a fit's statistics.
    model : Model or None
        The model as it was given. None if a Simulator without a model was used. Only a bundled
        model still has its `data_file`.
    network : Network, str or None
        What to pass as `network` to run again.
    tables : dict of str to pandas.DataFrame
        Each CSV file, by its name without the ending.
    results : dict of str to Result
        The trajectories of a run or a comparison, by level. Empty for other folders.
    folder : pathlib.Path
        Where it was read from.
    """

    record: dict[str, Any]
    model: Model | None
    network: Network | str | None
    tables: dict[str, pd.DataFrame]
    results: dict[str, Result]
    folder: Path = field(default=Path(), kw_only=True)

    def repeat(self, *, workers: Workers = None) -> "Repeated":
        """Do the work again, from nothing but the folder.

        It warns if the numbers are not the saved ones, and names the versions that have changed.

        Parameters
        ----------
        workers : int or executor, optional
            How many cores to use, or where to run. By default all cores. No number depends on it.

        Returns
        -------
        Result, Comparison, Fit, GroupFit, Forecast, Sensitivity, Seeds or Evaluation
            What was saved, which `save` takes again. A training gives its policy's `Evaluation`.

        Examples
        --------
        >>> saved = pf.load_results(pf.save(pf.run("bass", until=10), "first"))
        >>> print(saved.repeat()["adopted"][0, -1].round(3))
        0.813
        """
        from peerfield.report.repeating import Stored, repeat

        built_from_model = "agents" in self.record["options"] or self.record["command"] == "analyse"
        is_whole = self.model is not None and built_from_model
        if self.record["command"] == "forecast":
            is_whole = self.record["arguments"] is not None
        if not is_whole:
            raise PeerfieldError(
                f"{self.folder}: came from a Simulator, Level or function of your own, and a "
                "folder holds no code. Run that program again, with the seed and the options in "
                "run.json."
            )
        stored = Stored(self.folder, self.record, self.network, self.tables, self.model)
        return repeat(stored, workers)

    def __repr__(self) -> str:
        return f"<Saved results of {self.record['command']}: {', '.join(self.tables)}>"


def load_results(folder: PathLike) -> SavedResults:
    """Read a folder that `save` wrote, or a command's `--out`.

    Parameters
    ----------
    folder : str or path
        The folder, which must hold a run.json.

    Returns
    -------
    SavedResults
        Its `record` (run.json), `model`, `network`, `tables` by name, and `results` by level.

    Examples
    --------
    >>> saved = pf.load_results(pf.save(pf.run("bass", until=10), "ten_years"))
    >>> saved
    <Saved results of run: trajectories>
    >>> print(saved.results["ode"]["adopted"][0, -1].round(3))
    0.813
    """
    record = read_record(folder)
    model = recorded_model(record)
    tables = read_tables(Path(folder), record)
    network = stored_network(Path(folder), {"network": "mixed", **record["options"]})
    if "labels" in tables and isinstance(network, Network):
        network = replace(network, labels=tables["labels"]["person"].tolist())
    results = {}
    has_trajectories = "scales" in record
    if has_trajectories:
        for level, rows in tables["trajectories"].groupby("level", sort=False):
            results[str(level)] = _result(str(level), rows, record, model, tables)
    return SavedResults(record, model, network, tables, results, folder=Path(folder))


def _result(
    level: str,
    rows: pd.DataFrame,
    record: Mapping[str, Any],
    model: Model | None,
    tables: Mapping[str, pd.DataFrame],
) -> Result:
    """One level's rows of trajectories.csv, as the Result that they came from."""
    values = _by_variable(rows, "value")
    shares = _by_variable(rows, "share")
    scales = {name: record["scales"].get(name, "size") for name in values}

    # The total is not stored, but the sizes over their shares give it back.
    sizes = [name for name in values if scales[name] == "size" and not np.isnan(shares[name]).all()]
    total = None
    if sizes:
        summed_sizes = sum(abs(values[name]) for name in sizes)
        summed_shares = sum(abs(shares[name]) for name in sizes)
        total = summed_sizes / np.maximum(summed_shares, _TINY)

    random = bool(record["options"].get("random"))
    if record["command"] != "run":
        # A comparison records the options of its reference level alone.
        random = random and bool(rows["replicate"].any())
    return Result(
        level=level,
        times=rows["time"].unique().astype(float),
        values=values,
        scales=scales,
        total=total,
        model=model,
        options={**record["options"], "seed": record["seed"], "random": random},
        notes=tuple(record["notes"]),
        switches=tables.get("switches"),
        events=tables.get("events"),
        time_unit=model.time_unit if model else "time",
    )


def _by_variable(rows: pd.DataFrame, column: str) -> dict[str, Floats]:
    """An array by replicate and time for each variable. The rows are sorted in that order."""
    times = rows["time"].unique()
    names = rows["variable"].unique()
    numbers = rows[column].to_numpy(float).reshape(-1, len(times), len(names))
    return {name: numbers[:, :, index] for index, name in enumerate(names)}

"""Doing the work of a result folder again, from nothing but the folder."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from peerfield.core.result import Result
from peerfield.data.folder import versions
from peerfield.data.networks.network import Network
from peerfield.data.tables.table import Table
from peerfield.meanfield.ode import TOLERANCE
from peerfield.model.definition import Model
from peerfield.policy_rl.evaluation import Evaluation, evaluate
from peerfield.policy_rl.policy import load_policy
from peerfield.policy_rl.training import train
from peerfield.report.analysis import Analysis, analyse
from peerfield.report.stored_series import stored_series
from peerfield.simulation.comparing import compare
from peerfield.simulation.comparison import Comparison
from peerfield.simulation.registry import simulator_class
from peerfield.simulation.running import run
from peerfield.simulation.seeding.result import Seeds
from peerfield.simulation.seeding.searching import best_seeds
from peerfield.simulation.setting import Setting
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.workers import Workers
from peerfield.uq.event_times.fitting import fit_again
from peerfield.uq.fit import Fit
from peerfield.uq.fitting import fit
from peerfield.uq.forecasting.making import forecast
from peerfield.uq.forecasting.result import Forecast
from peerfield.uq.groups.result import GroupFit
from peerfield.uq.likelihoods.registry import EVENT_TIMES
from peerfield.uq.methods.mcmc import REPLICATES
from peerfield.uq.sensitivity import Sensitivity, sensitivity

Repeated = (
    Result | Comparison | Analysis | Fit | GroupFit | Forecast | Sensitivity | Seeds | Evaluation
)

_SAME = 1e-6  # Relative to a column's largest number. Processors differ in their rounding.
_TRAINING_OPTIONS = ("method", "episodes", "warm_start", "recurrent", "spending_penalty")
_POPULATION_OPTIONS = ("agents", "network", "directed", "tolerance", "switch_at")
_SEED_OPTIONS = ("count", "state", "maximise", "minimise", "at", "candidates", "replicates")
_FORECAST_OPTIONS = ("until", "every")


class Stored(NamedTuple):
    """A result folder, read."""

    folder: Path
    record: Mapping[str, Any]
    network: Network | str | None
    tables: Mapping[str, pd.DataFrame]
    own_model: Model | None
    """A forecast needs none."""

    @property
    def model(self) -> Model:
        assert self.own_model is not None
        return self.own_model

    def options(self, *names: str) -> dict[str, Any]:
        """Those of these options that were recorded."""
        recorded = self.record["options"]
        return {name: recorded[name] for name in names if name in recorded}


def repeat(stored: Stored, workers: Workers) -> Repeated:
    """The result anew, with a warning if its main table is not the saved one."""
    common = {"network": stored.network, "seed": stored.record["seed"], "workers": workers}
    result: Repeated
    match stored.record["command"]:
        case "run":
            result = _run(stored, common)
            _check(stored, "trajectories", result.to_frame())
        case "compare":
            result = _compare(stored, common)
            _check(stored, "trajectories", result.to_frame())
        case "analyse":
            result = analyse(
                stored.model, network=stored.network, **stored.options("infected", "at", "seed")
            )
            _check(stored, "equilibria", result.table)
        case "fit" if "by" in stored.record["options"]:
            result = _fit_of_many(stored, common)
            _check(stored, "parameters", result.parameters)
        case "fit" if stored.record["options"].get("likelihood") == EVENT_TIMES:
            people = stored.tables["people"]
            result = fit_again(stored.model, people, stored.network, stored.record, workers)
            _check(stored, "parameters", result.parameters)
        case "fit":
            result = _fit(stored, common)
            _check(stored, "parameters", result.parameters)
        case "forecast":
            result = _forecast(stored, common)
            _check(stored, "forecast", result.table)
        case "sensitivity":
            result = _sensitivity(stored, common)
            _check(stored, "sensitivity", result.table)
        case "seeds":
            options = stored.options("agents", *_SEED_OPTIONS)
            result = best_seeds(stored.model, **options, **common)
            _check(stored, "gains", result.table)
        case "train":
            result = _train(stored, common)
            # An older folder has fewer rows.
            saved = result.table["policy"].isin(stored.tables["evaluation"]["policy"])
            _check(stored, "evaluation", result.table[saved])
        case other:
            raise PeerfieldError(
                f"{stored.folder}: `{other}` cannot be repeated. Upgrade Peerfield."
            )
    return result


def _check(stored: Stored, name: str, table: pd.DataFrame) -> None:
    saved = stored.tables[name]
    columns = [column for column in saved.select_dtypes("number") if column in table]
    then = saved[columns].to_numpy(float)
    now = table[columns].to_numpy(float)
    largest = np.abs(then).max(axis=0, initial=0, where=np.isfinite(then))
    if then.shape == now.shape and np.allclose(now, then, 0, _SAME * largest, equal_nan=True):
        return
    present = versions()
    changed = [
        f"{package} {version}"
        for package, version in stored.record.get("versions", {}).items()
        if present.get(package) != version
    ]
    cause = f" It was written with other versions: {listing(changed)}." if changed else ""
    warn(f"{stored.folder}: the numbers differ from those in {name}.csv.{cause}")


def _agents(stored: Stored, rows: Mapping[str, Any] | None = None) -> int | None:
    """None if the head count was left to the model, since it may then follow each run's sizes."""
    agents: int = stored.record["options"]["agents"]
    if stored.network is not None or stored.record.get("agents_follow_sizes") is False:
        return agents
    columns = {name: np.array(values, float) for name, values in (rows or {}).items()}
    default = Setting.of(stored.model, seed=stored.record["seed"], rows=columns).agents
    return None if agents == default else agents


def _tolerance(stored: Stored) -> float | None:
    """None for the default, so that a level with no use for one does not warn."""
    tolerance: float | None = stored.record["options"].get("tolerance")
    return None if tolerance == TOLERANCE else tolerance


def _run(stored: Stored, common: dict[str, Any]) -> Result:
    options = stored.options(
        "level", "replicates", "until", "every", "times", "parameters", "switch_at", "events"
    )
    agents = _agents(stored, options.get("parameters"))
    return run(stored.model, agents=agents, tolerance=_tolerance(stored), **options, **common)


def _compare(stored: Stored, common: dict[str, Any]) -> Comparison:
    options = stored.options("levels", "until", "every", "within")
    # The record counts the runs of the reference level, which may be one without chance.
    replicates = max(2, int(stored.tables["trajectories"]["replicate"].max()) + 1)
    return compare(
        stored.model,
        agents=_agents(stored),
        replicates=replicates,
        data=_table(stored, units=None) if "data" in stored.tables else None,
        tolerance=_tolerance(stored),
        **options,
        **common,
    )


def _fit_of_many(stored: Stored, common: dict[str, Any]) -> GroupFit:
    by: str = stored.record["options"]["by"]
    tables = stored_series(stored.record["series"], stored.tables["as_read"])
    found = fit(stored.model, tables, by=by, **(common | stored.record["arguments"]))
    found.options.update(stored.options(*_FORECAST_OPTIONS))
    return found


def _fit(stored: Stored, common: dict[str, Any]) -> Fit:
    if "among" in stored.record["options"]:
        raise PeerfieldError(
            f"{stored.folder}: is one series of a joint fit, and lacks the others. Save and repeat "
            "the whole fit."
        )
    not_for_fit = {"data", *_POPULATION_OPTIONS, *_FORECAST_OPTIONS}
    options = stored.options(*(set(stored.record["options"]) - not_for_fit))
    options = dict(sorted(options.items()))
    # Before there was a particle filter, mcmc averaged whole runs without being asked to.
    unfiltered = "particles" not in stored.record.get("statistics", {})
    if options["method"] == "mcmc" and unfiltered and simulator_class(options["level"]).random:
        options.setdefault("replicates", REPLICATES)
    units = _units(stored)
    table = _table(stored, units)
    found: Fit = fit(stored.model, table, units=units, agents=_agents(stored), **options, **common)
    found.subject.options.update(stored.options(*_FORECAST_OPTIONS))
    return found


def _forecast(stored: Stored, common: dict[str, Any]) -> Forecast:
    by = stored.record["options"].get("by")
    tables = stored_series(stored.record["series"], stored.tables["as_read"])
    data = tables if by else tables["series"]
    return forecast(data, stored.own_model, by=by, **(common | stored.record["arguments"]))


def _observations(stored: Stored) -> pd.DataFrame:
    parts = [stored.tables[name] for name in ("data", "held_out") if name in stored.tables]
    return pd.concat(parts, ignore_index=True)


def _units(stored: Stored) -> str | None:
    """What makes `fit` take the saved values as they are; None if some are shares and some not."""
    rows = _observations(stored)
    in_shares = rows["unit"] == "share"
    if in_shares.all():
        return "shares"
    kinds = stored.model.process.kinds
    are_shares = rows["variable"].map(lambda name: kinds.get(name) == "share")
    return "sizes" if (in_shares == are_shares).all() else None


def _table(stored: Stored, units: str | None) -> Table:
    """The saved data, which are already under the model's names and on its clock."""
    rows = _observations(stored).astype({"time": float, "value": float, "sample_size": float})
    shares = rows[rows["unit"] == "share"].groupby("variable")["value"]
    # Marked as former percentages, shares are never taken for sizes, nor 0 and 1 for counts.
    marked = [name for name, values in shares if units is None or not (values % 1).any()]
    rows = rows.drop(columns="unit").assign(date=None, days=np.nan, as_read=rows["time"])
    rows["repeat"] = rows.groupby(["time", "variable"]).cumcount()
    source = stored.record["options"].get("data", "data.csv")
    return Table(rows, source, percent=frozenset(map(str, marked)))


def _sensitivity(stored: Stored, common: dict[str, Any]) -> Sensitivity:
    options = stored.options("level", "output", "method", "at", "samples")
    if "output" not in options:
        raise PeerfieldError(
            f"{stored.folder}: is the sensitivity of a fit. Repeat the fit, and pass that to "
            "`sensitivity`."
        )
    return sensitivity(stored.model, agents=_agents(stored), **options, **common)


def _train(stored: Stored, common: dict[str, Any]) -> Evaluation:
    policy = load_policy(stored.folder, workers=common["workers"])
    options = stored.record["options"]
    if stored.record.get("trained"):
        policy = train(
            stored.model,
            agents=_agents(stored),
            draws=policy.task.draws or None,
            **stored.options("level", "network_seed", *_TRAINING_OPTIONS),
            **common,
        )
    return evaluate(policy, options["evaluation_episodes"], seed=options["evaluation_seed"])

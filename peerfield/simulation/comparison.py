"""`compare`: the same model at several levels, and whether the cheap ones are good enough."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from peerfield.core.result import Result
from peerfield.data.networks.population import NetworkLike
from peerfield.data.tables.observations import Observations, match
from peerfield.data.tables.table import Table, read_table
from peerfield.data.tables.timing import line_up
from peerfield.model.definition import Model
from peerfield.model.file import load
from peerfield.simulation.registry import deterministic_levels
from peerfield.simulation.running import output_times, run_simulator
from peerfield.simulation.setting import Setting
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, listing, warn
from peerfield.support.files import PathLike
from peerfield.support.notebook import notebook_html
from peerfield.support.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FALSE_ALARMS = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    results: dict[str, Result]
    reference: str
    """The level that the others are measured against."""
    gaps: pd.DataFrame
    """For each level and variable: the largest gap, its time, its Monte Carlo error, and a verdict.
    """
    within: float
    seconds: dict[str, float]
    """What each level took here, after compiling. Unlike all else, it differs from run to run."""
    data: Observations | None = None
    skipped: tuple[str, ...] = ()

    def adequate(self, level: str) -> bool | None:
        """Whether the level stays `within` the reference; None if the replicates cannot tell."""
        verdicts = set(self.gaps[self.gaps["level"] == level]["verdict"])
        if not verdicts:
            raise PeerfieldError(f"{level} was not measured against {self.reference}.")
        return False if "too far" in verdicts else None if "undecided" in verdicts else True

    @property
    def findings(self) -> list[str]:
        """The verdict on each level, in words."""
        found = [self._finding(level) for level in self.results if level != self.reference]
        return found + [
            f"The cheapest level within {self.within:g} of {self.reference} is {self.cheapest}."
        ] * (len(found) > 1)

    @property
    def ranking(self) -> pd.DataFrame:
        """Each level's largest gap, its cost in seconds, and whether it is adequate;
        closest first.
        """
        errors = (
            self.gaps[self.gaps["verdict"] != "not judged"]
            .groupby("level")["gap"]
            .agg(lambda gaps: gaps.abs().max())
        )
        words = {True: "yes", False: "no", None: "undecided"}
        rows = [
            (
                level,
                errors.get(level, 0.0),
                cost,
                words[level == self.reference or self.adequate(level)],
            )
            for level, cost in self.seconds.items()
        ]
        return pd.DataFrame(rows, columns=["level", "error", "seconds", "adequate"]).sort_values(
            "error", ignore_index=True
        )

    @property
    def cheapest(self) -> str:
        """Of the adequate levels, the reference among them."""
        return str(self.ranking.query("adequate == 'yes'").sort_values("seconds")["level"].iloc[0])

    def _finding(self, level: str) -> str:
        gaps = self.gaps[(self.gaps["level"] == level) & (self.gaps["verdict"] != "not judged")]
        worst = gaps.loc[gaps["gap"].abs().idxmax()]
        subject = (
            f"The level {level}"
            if self.results[level].replicates > 1
            else f"The mean field ({level})"
        )
        size = (
            f"its largest gap to {self.reference} is {abs(worst['gap']):.2g} of the "
            "population, for "
            f"{worst['variable']} at time {worst['time']:g}, with a Monte Carlo error of "
            f"{worst['mc_error']:.2g}"
        )
        real = gaps[gaps["beyond_chance"]]["variable"]
        chance = (
            f"The gap is beyond chance for {listing(real)}."
            if len(real)
            else "Chance alone can explain every gap."
        )
        adequate = self.adequate(level)
        if adequate is None:
            return (
                f"{subject} is undecided at a tolerance of {self.within:g}: {size}. {chance} More "
                "replicates would settle it."
            )
        return (
            f"{subject} is {'adequate' if adequate else 'not adequate'} at a tolerance of "
            f"{self.within:g}: {size}. {chance}"
        )

    @property
    def notes(self) -> list[str]:
        notes = [note for result in self.results.values() for note in result.notes]
        return list(
            dict.fromkeys(
                [
                    *notes,
                    *self.skipped,
                    *((*self.data.warnings, *self.data.notes) if self.data else ()),
                ]
            )
        )

    def to_frame(self) -> pd.DataFrame:
        return pd.concat([result.to_frame() for result in self.results.values()], ignore_index=True)

    def plot(self, variables: Sequence[str] | None = None) -> "Figure":
        """Every level and the data over each other, as shares unless the data are sizes."""
        from peerfield.figures.trajectories import plot_results

        data = self.data
        points = {name: data.points(name) for name in data.variables} if data else {}
        scales = self.results[self.reference].scales
        sizes = data and any(
            scales[v] == "size" and not s
            for v, s in zip(data.variables, data.as_shares, strict=True)
        )
        return plot_results(list(self.results.values()), variables, shares=not sizes, points=points)

    def _repr_html_(self) -> str:
        return notebook_html(" against ".join(self.results), self.ranking, *self.findings)

    def __repr__(self) -> str:
        return "\n".join(self.findings)


def compare(
    model: Model | PathLike,
    levels: Sequence[str] = ("ode", "agents"),
    *,
    agents: int | None = None,
    network: NetworkLike = None,
    replicates: int = 100,
    until: float | None = None,
    every: float = 1.0,
    within: float = 0.01,
    data: Any = None,
    observe: dict[str, str] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    workers: Workers = None,
) -> Comparison:
    """Run each level on the same population, and measure each against the agents' mean.

    A level is adequate if every state stays `within` this share of the population.
    `data` is a table to draw; by default the model's own. The `levels` "all" are the
    deterministic ones that can hold the model, and the agents.
    """
    levels = list(dict.fromkeys(levels.split(",") if isinstance(levels, str) else levels))
    everything = levels == ["all"]
    levels = [*deterministic_levels(), "agents"] if everything else levels
    if len(levels) < 2:
        raise PeerfieldError("a comparison needs two or more different levels, such as ode,agents.")
    if not 0 < within < 1:
        raise PeerfieldError(
            f"the tolerated gap is a share between 0 and 1, such as 0.01, not {within}."
        )
    limits.whole_number("the number of replicates in a comparison", replicates, least=2)
    model, table = load(model), None
    if data is not None or model.data_file:
        table = (
            data
            if isinstance(data, Table)
            else read_table(model.data_file if data is None else data)
        )
        model, table = line_up(model, table, observe)
    elif observe:
        warn("There is no table to draw, so --observe is not used.")
    setting = Setting.of(model, agents, network, seed, tolerance)
    model = setting.model
    simulators, skipped = {}, []
    for level in levels:
        try:
            simulators[level] = setting.build(level)
        except PeerfieldError as error:
            if not everything or level in ("ode", "agents"):
                raise
            skipped.append(f"Left out, because {error}")
    levels = list(simulators)
    observations = None
    if table is not None:
        observations = match(table, simulators[levels[0]].variables, model, observe=observe)
    times = output_times(model.start, model.end if until is None else until, every)
    options = {**setting.options, "until": until, "every": every}
    results, seconds = {}, {}
    for level, simulator in simulators.items():
        simulator.simulate(
            {}, times[:1], np.zeros(1, np.int64)
        )  # Compiling is no part of the cost.
        began = time.perf_counter()
        results[level] = run_simulator(
            simulator, level, times, replicates, {}, seed, workers, options
        )
        seconds[level] = time.perf_counter() - began
    reference = next((level for level in ("agents", "mesa") if level in levels), levels[-1])
    gaps = [
        {"level": level, "variable": variable, **_gap(result, results[reference], variable, within)}
        for level, result in results.items()
        if level != reference
        for variable in result.variables
    ]
    return Comparison(
        results, reference, pd.DataFrame(gaps), within, seconds, observations, tuple(skipped)
    )


def mean_gap(result: Result, reference: Result, variable: str) -> tuple[Floats, Floats]:
    """At each time: the mean share less the reference's, and the standard error of that."""
    ours, theirs = result.series(variable, True), reference.series(variable, True)
    variance = sum(runs.var(axis=0, ddof=1) / len(runs) for runs in (ours, theirs) if len(runs) > 1)
    return ours.mean(axis=0) - theirs.mean(axis=0), np.sqrt(variance + np.zeros(len(result.times)))


def _gap(result: Result, reference: Result, variable: str, within: float) -> dict[str, Any]:
    from scipy.special import stdtrit

    gap, error = mean_gap(result, reference, variable)
    # The largest of many gaps is large by chance alone, so the margin is Bonferroni's.
    looks = len(gap) * len(result.variables)
    replicates = max(result.replicates, reference.replicates, 2)
    margin = stdtrit(replicates - 1, 1 - _FALSE_ALARMS / (2 * looks)) * error
    one_agent = 1 / max(reference.options["agents"], 1)  # No finer gap can be resolved.
    if not result.has_share(variable):
        verdict = "not judged"
    elif (np.abs(gap) - margin > within).any():
        verdict = "too far"
    else:
        # To show that all gaps are small, each need only pass its own test.
        shown = np.abs(gap) + stdtrit(replicates - 1, 1 - _FALSE_ALARMS) * error <= within
        verdict = "close" if shown.all() else "undecided"
    worst = np.abs(gap).argmax()
    return {
        "gap": gap[worst],
        "time": result.times[worst],
        "mc_error": error[worst],
        "beyond_chance": bool((np.abs(gap) > margin + one_agent).any()),
        "verdict": verdict,
    }
